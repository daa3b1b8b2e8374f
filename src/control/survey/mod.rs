//! Surveys: which one is running, how each ends, and the refreshes that follow one.

mod question;
mod refresh;
mod run;
mod setup;

use std::sync::Arc;
use std::time::Duration;

use message::{Code, Fri, MeasuredChannels, Placement, Refusal, Seq, SurveyRequest};
use optimizer::channel::{Point, Scene};
use optimizer::survey::{Refreshed, Step, StepLimits, Survey, Tracking};

use super::action::Asker;
use super::cell::Cell;
use super::job::Conclusion;
use super::notes::{ModelNote, ModelNotes};
use super::testbed::Testbed;
use question::OpenMeasure;
use refresh::Refreshes;
pub use refresh::TrackedFri;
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
    pub asker: Asker<C>,
    pub began: Duration,
    pub outcome: Result<Placement, Refusal>,
    pub model: Scene,
    /// The model, as a message that gives it.
    pub fri: Fri,
    pub notes: ModelNotes,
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
        cell: &Cell,
        testbed: &mut Testbed<C>,
    ) -> Result<(), Refusal> {
        let SurveyRequest { fri, subcarriers_hz, points, refinements } = request;
        let (_, scene) = cell.replaced(fri.clone(), &testbed.config)?;
        self.supersede(asker.seq, testbed);
        self.unanswered.take_if(|late| late.asker.client != asker.client);
        self.begun += 1;
        // The models hold at this wavelength, whatever a later message or a reload says.
        let keys = Fri { wavelength_m: Some(scene.wavelength_m), ..fri };
        let setup = SurveySetup { number: self.begun, keys, scene: scene.into(), subcarriers_hz, left_out: Vec::new() };
        self.running = Some(SurveyRun::new(asker.clone(), setup, StepLimits { points, refinements }, testbed));
        Ok(())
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
                refusal.message += ", which `movant estimate` can read from the journal";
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
        if let Ok(measurements) = question.read(answer) {
            question.keep(measurements, testbed);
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

    pub fn advance_refreshes(&mut self, testbed: &mut Testbed<C>) {
        if let Some(refreshes) = &mut self.refreshes {
            refreshes.advance(testbed);
        }
    }

    pub fn tracked(
        &mut self,
        tracking: Arc<Tracking>,
        refreshed: &Refreshed,
        testbed: &Testbed<C>,
    ) -> Option<TrackedFri<C>> {
        self.refreshes.as_mut()?.tracked(tracking, refreshed, testbed)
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

    pub fn conclude(&mut self, conclusion: Conclusion, testbed: &Testbed<C>) -> Option<Surveyed<C>> {
        let (run, Conclusion { placement: mut outcome, model, fits, tracking }) = (self.running.take()?, conclusion);
        let (setup, mut notes) = (&run.setup, ModelNotes::default());
        for (index, user) in model.users.iter().enumerate() {
            let is_misfit = user.region_m.min == user.region_m.max && run.could_move(index);
            notes.set(&user.id, if is_misfit { ModelNote::Misfit } else { ModelNote::Fits });
        }
        setup.left_out.iter().for_each(|user| notes.set(&user.id, ModelNote::NotSurveyed(user.reason.clone())));
        let warnings = model.users.iter().zip(&fits);
        let warnings = warnings.flat_map(|(user, fit)| fit.warnings.iter().map(|text| format!("{}: {text}", user.id)));
        match &mut outcome {
            Ok(settled) => {
                run.describe(settled);
                for served in &mut settled.users {
                    let fit = model.users.iter().zip(&fits).find(|(user, _)| user.id == served.id);
                    served.error_db = fit.and_then(|(_, fit)| fit.error_db).or(served.error_db);
                }
                settled.warnings.extend(warnings);
                notes.annotate(settled);
            }
            Err(refusal) => {
                refusal.message = warnings.take(1).fold(refusal.message.clone(), |all, one| format!("{all}. {one}"));
                refusal.unserved.extend(setup.left_out.iter().cloned());
            }
        }
        self.refreshes = Some(Refreshes::new(SurveySetup::clone(setup), tracking));
        let fri = setup.fri(&model, &testbed.config);
        Some(Surveyed { asker: run.asker.clone(), began: run.began, outcome, model, fri, notes })
    }
}
