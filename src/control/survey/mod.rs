//! Surveys: which one is running, how each ends, and the refreshes that follow one.

mod members;
mod question;
mod refresh;
mod request;
mod run;
mod setup;

use std::sync::Arc;

use message::{Code, MeasuredChannels, Placement, Refusal, Seq, Subcarriers, SurveyRequest};
use optimizer::channel::Point;
use optimizer::estimate::Measurement;
use optimizer::survey::{Refreshed, Step, Survey, Tracking};

use super::action::Asker;
use super::cell::Cell;
use super::conclusion::Conclusion;
use super::event::Source;
use super::notes::ModelNotes;
use super::testbed::Testbed;
use super::updates::NewUpdate;
use question::OpenMeasure;
use refresh::Refreshes;
use run::SurveyRun;
use setup::SurveySetup;

pub struct Surveys<C> {
    begun: u64,
    running: Option<SurveyRun<C>>,
    /// What the last survey was waiting for when it was broken off. The answer may still be worth keeping.
    unanswered: Option<OpenMeasure<C>>,
    /// From the last survey that was concluded.
    refreshes: Option<Refreshes<C>>,
}

/// A survey that has come to its end, and is yet to be answered.
pub struct Surveyed<C> {
    /// With the models as the users' FRI.
    pub cell: Cell,
    pub update: NewUpdate<C>,
    pub outcome: Result<Placement, Refusal>,
}

impl<C: Clone + PartialEq> Surveys<C> {
    pub fn new() -> Self {
        Surveys { begun: 0, running: None, unanswered: None, refreshes: None }
    }

    pub fn running(&self) -> Option<&SurveyRun<C>> {
        self.running.as_ref()
    }

    /// The client from whom a measurement is, or was, expected.
    pub fn client(&self) -> Option<&C> {
        let asker = self.running.as_ref().map(|run| &run.asker).or(self.unanswered.as_ref().map(|late| &late.asker));
        asker.map(|asker| &asker.client)
    }

    /// Starts a survey in the place of any other. A refusal changes nothing.
    pub fn start(
        &mut self,
        asker: &Asker<C>,
        request: SurveyRequest,
        (cell, notes): (&Cell, &ModelNotes),
        testbed: &mut Testbed<C>,
    ) -> Result<(), Refusal> {
        let last = self.refreshes.as_ref().map(|refreshes| &refreshes.setup);
        let accepted = request::accept(request, self.begun + 1, last, cell, &testbed.config)?;
        self.supersede(asker.seq, testbed);
        self.unanswered.take_if(|late| late.asker.client != asker.client);
        self.begun += 1;
        self.running = Some(SurveyRun::new(asker.clone(), accepted, notes, testbed));
        Ok(())
    }

    pub fn recalled(&mut self, survey: u64, found: Result<Vec<Vec<Measurement>>, String>) {
        if let Some(run) = self.running.as_mut().filter(|run| run.setup.number == survey) {
            run.recalled(found);
        }
    }

    /// Gives the running survey's asker, who is still owed a reply.
    fn break_off(&mut self, testbed: &mut Testbed<C>) -> Option<Asker<C>> {
        let run = self.running.take()?;
        let asker = run.asker.clone();
        self.unanswered = run.break_off(testbed);
        Some(asker)
    }

    /// Gives up the survey and the refreshes, and gives those who are still owed a reply.
    pub fn abandon(&mut self, testbed: &mut Testbed<C>) -> Vec<Asker<C>> {
        let refreshers = self.refreshes.as_mut().map(|refreshes| refreshes.abandon(testbed));
        self.break_off(testbed).into_iter().chain(refreshers.into_iter().flatten()).collect()
    }

    /// A newer `fri` or `survey` takes over.
    pub fn supersede(&mut self, by: Seq, testbed: &mut Testbed<C>) {
        self.supersede_running(by, testbed);
        self.refreshes.iter_mut().for_each(|refreshes| refreshes.supersede(by, testbed));
    }

    /// A survey needs every slide, so a `move` or a `home` takes over from it too.
    pub fn supersede_running(&mut self, by: Seq, testbed: &mut Testbed<C>) {
        if let Some(asker) = self.break_off(testbed) {
            testbed.actions.supersede(&asker, by);
        }
    }

    /// Ends the running survey with an error.
    fn fail(&mut self, mut refusal: Refusal, testbed: &mut Testbed<C>) {
        if let Some(steps) = self.running.as_ref().map(|run| run.steps).filter(|steps| *steps > 0) {
            refusal.message += &format!(". The survey has ended after {steps} of its steps");
            if testbed.config.journal.is_some() {
                refusal.message += ": one with from_journal can start from those that the journal holds";
            }
        }
        if let Some(asker) = self.break_off(testbed) {
            testbed.actions.refuse(&asker, refusal);
        }
    }

    pub fn client_left(&mut self, client: &C, testbed: &mut Testbed<C>) {
        if self.running.as_ref().is_some_and(|run| run.asker.client == *client) {
            let message = "the survey's client has closed its connection: keep it open until `settled`";
            self.fail(Refusal::new(Code::Unanswered, message), testbed);
        }
        self.unanswered.take_if(|late| late.asker.client == *client);
    }

    /// Takes a measurement that has a `step`.
    pub fn answer(
        &mut self,
        from: &Asker<C>,
        answer: MeasuredChannels,
        testbed: &mut Testbed<C>,
    ) -> Result<(), Refusal> {
        let has_seq_of = |asker: &Asker<C>| from.seq.is_some() && from.seq == asker.seq;
        let is_for_ended = self.unanswered.as_ref().is_some_and(|late| has_seq_of(&late.asker));
        let is_meant =
            |run: &&mut SurveyRun<C>| run.asker.client == from.client && (has_seq_of(&run.asker) || !is_for_ended);
        let Some(run) = self.running.as_mut().filter(is_meant) else {
            return Err(self.keep_late_answer(from, answer, testbed));
        };
        match run.take_answer(answer, testbed) {
            // An error with the survey's `seq` reads as its final reply, so it has to be that.
            Err(refusal) if has_seq_of(&run.asker) => self.fail(refusal, testbed),
            outcome => outcome?,
        }
        Ok(())
    }

    /// Gives the refusal. If no carriage has moved since the question, the journal gets the answer all the same.
    fn keep_late_answer(&mut self, from: &Asker<C>, answer: MeasuredChannels, testbed: &mut Testbed<C>) -> Refusal {
        let Some(question) = self.unanswered.take_if(|late| late.asker.client == from.client) else {
            return Refusal::invalid(
                "step answers no survey of this connection: send a survey, or a refresh with no step",
            );
        };
        if !question.still_stands(testbed) {
            return Refusal::invalid("step answers a survey that has ended, and a slide has moved since: survey again");
        }
        let meta = answer.fri.meta.clone();
        if let Ok(measurements) = question.read(answer) {
            question.setup.record(from, Some(question.step), meta, measurements, testbed);
        }
        Refusal::invalid("step answers a survey that has ended: survey again")
    }

    pub fn advance(&mut self, testbed: &mut Testbed<C>) {
        if let Some(Err(refusal)) = self.running.as_mut().map(|run| run.advance(testbed)) {
            self.fail(refusal, testbed);
        }
    }

    /// Takes a measurement that has no `step`. `measured_at_m` is as `Updates::measured_at_m` gives it.
    pub fn refresh(
        &mut self,
        asker: &Asker<C>,
        message: MeasuredChannels,
        measured_at_m: Option<Vec<Option<Point>>>,
        cell: &Cell,
        testbed: &mut Testbed<C>,
    ) -> Result<(), Refusal> {
        let complaint = match (&mut self.refreshes, measured_at_m) {
            _ if message.has_positions() => {
                "a measurement with positions_m is for `movant estimate`: send the fri that it prints, or run a survey"
            }
            _ if self.running.is_some() => "step is missing, and a survey is running: repeat the step of its `measure`",
            (None, _) => "a measurement with no step follows up a survey, and none has settled yet: run one first",
            (Some(refreshes), Some(at_m)) => return refreshes.accept(asker, message, &at_m, cell, testbed),
            (Some(_), None) => {
                return Err(Refusal::new(Code::Busy, "a slide is moving: measure again when all are at rest"));
            }
        };
        Err(Refusal::invalid(complaint))
    }

    pub fn advance_refreshes(&mut self, cell: &Cell, testbed: &mut Testbed<C>) {
        if let Some(refreshes) = &mut self.refreshes {
            refreshes.advance(cell, testbed);
        }
    }

    pub fn tracked(
        &mut self,
        tracking: Arc<Tracking>,
        refreshed: &Refreshed,
        known: (&Cell, &ModelNotes),
        testbed: &mut Testbed<C>,
    ) -> Option<(Cell, NewUpdate<C>)> {
        self.refreshes.as_mut()?.tracked(tracking, refreshed, known, testbed)
    }

    /// Whether the job that is out, if it is still wanted, is a survey's or a refresh's.
    pub fn has_job(&self) -> bool {
        self.running.is_some() || self.refreshes.as_ref().is_some_and(Refreshes::has_job)
    }

    pub fn job_failed(&mut self, refusal: Refusal, testbed: &mut Testbed<C>) {
        match &mut self.refreshes {
            Some(refreshes) if refreshes.has_job() => refreshes.job_failed(refusal, testbed),
            _ => self.fail(refusal, testbed),
        }
    }

    pub fn take_step(&mut self, survey: Box<Survey>, step: Step, testbed: &mut Testbed<C>) {
        if let Some(run) = &mut self.running {
            run.take_step(survey, step, testbed);
        }
    }

    /// Makes the survey's models the FRI of its users, who are then the whole cell unless it has kept the others.
    pub fn conclude(&mut self, conclusion: Conclusion, cell: &Cell, testbed: &Testbed<C>) -> Option<Surveyed<C>> {
        let (run, config) = (self.running.take()?, &testbed.config);
        let Conclusion { placement: mut outcome, has_converged, model, notes, tracking } = conclusion;
        run.describe(&mut outcome, has_converged);
        let (fri, mut warnings) = (run.setup.fri(&model, config), Vec::new());
        let updated = if run.kept.is_some() {
            cell.updated(fri, config)
        } else {
            let dropped = cell.ids().filter(|id| !notes.has(id));
            warnings.extend(dropped.map(|id| format!("{id} was not in the survey, and is served no more: see keep")));
            cell.replaced(fri, config)
        };
        let (cell, problem) = updated.unwrap_or_else(|refusal| {
            warnings.push(format!("the models cannot be kept for a later fri: {refusal}"));
            (Cell::default(), model.into())
        });
        if let Ok(settled) = &mut outcome {
            let users = &problem.scene().users;
            settled.users.sort_by_cached_key(|served| users.iter().position(|user| user.id == served.id));
            settled.warnings.append(&mut warnings);
            notes.annotate(settled);
        }

        let is_continued = |last: &Refreshes<C>| {
            run.kept.is_some() && Subcarriers::are_same(&last.setup.subcarriers_hz, &run.setup.subcarriers_hz)
        };
        self.refreshes = Some(match self.refreshes.take().filter(is_continued) {
            Some(last) => Refreshes::new(last.setup.joined(&run.setup), last.tracking.merged(&tracking)),
            None => Refreshes::new(SurveySetup::clone(&run.setup), tracking),
        });
        let source = Source { survey: Some(run.setup.number), meta: run.setup.keys.meta.clone() };
        let update = NewUpdate { asker: run.asker, received: run.began, problem, notes, source };
        Some(Surveyed { cell, update, outcome })
    }
}
