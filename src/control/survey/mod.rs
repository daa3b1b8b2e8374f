//! Surveys and scans: which one is running, how each ends, and the refreshes that follow one.

mod conclusion;
mod job;
mod measured;
mod members;
mod method;
mod question;
mod refresh;
mod report;
mod request;
mod run;
mod scan;
mod setup;
mod start;

use std::sync::Arc;

pub use job::{SurveyJob, SurveyOutput};
pub use measured::{EarlierStep, MeasuredStep, Recall};
use message::{Code, MeasuredChannels, Refusal, Seq, Subcarriers, SurveyRequest};
use optimizer::channel::Point;
pub use report::Surveyed;
#[cfg(feature = "python")]
pub use request::with_stand_ins;

use super::action::{Action, Asker};
use super::cell::Cell;
use super::notes::ModelNotes;
use super::testbed::Testbed;
use conclusion::Conclusion;
use question::OpenMeasure;
use refresh::Refreshes;
use run::SurveyRun;
use setup::{SurveySetup, journal};

pub struct Surveys<C> {
    begun: u64,
    running: Option<SurveyRun<C>>,
    /// What the last survey was waiting for when it was broken off. The answer may still be worth keeping.
    unanswered: Option<OpenMeasure<C>>,
    /// From the last survey that was concluded.
    refreshes: Option<Refreshes<C>>,
    /// The steps of the newest scan that has any, so that it can be taken up again with no journal.
    scanned: Vec<EarlierStep>,
    scanned_name: Option<String>,
}

impl<C: Clone + PartialEq> Surveys<C> {
    pub fn new() -> Self {
        Surveys { begun: 0, running: None, unanswered: None, refreshes: None, scanned: Vec::new(), scanned_name: None }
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
        // A scan that goes on must not meet a step twice.
        self.unanswered.take_if(|late| late.asker.client != asker.client || late.setup.scan.is_some());
        self.begun += 1;
        let wanted = accepted.recalls.then(|| accepted.setup.recall());
        self.running = Some(SurveyRun::new(asker.clone(), accepted, notes, testbed));
        match wanted {
            Some(wanted) if wanted.scan.is_some() && wanted.scan == self.scanned_name => {
                self.recalled(wanted.survey, Ok(self.scanned.clone()));
            }
            Some(wanted) if testbed.config.journal.is_some() => testbed.actions.push(Action::Recall(wanted)),
            Some(wanted) => self.recalled(wanted.survey, Ok(Vec::new())),
            None => {}
        }
        Ok(())
    }

    pub fn recalled(&mut self, survey: u64, found: Result<Vec<EarlierStep>, String>) {
        let Some(run) = self.running.as_mut().filter(|run| run.setup.number == survey) else { return };
        if let Ok(steps) = &found
            && run.setup.scan.is_some()
            && !steps.is_empty()
        {
            (self.scanned, self.scanned_name) = (steps.clone(), run.setup.scan.clone());
        }
        run.recalled(found);
    }

    /// Keeps a step of a scan. Its first takes the place of the last scan's.
    fn remember(&mut self, measured: &MeasuredStep) {
        let Some(step) = measured.step.filter(|_| measured.scan.is_some()) else { return };
        if step == 0 {
            (self.scanned, self.scanned_name) = (Vec::new(), measured.scan.clone());
        }
        self.scanned.push(EarlierStep { step, point: measured.point, measurements: measured.measurements.clone() });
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
        if let Some(run) = self.running.as_ref().filter(|run| run.steps > 0) {
            refusal.message += &format!(". The survey has ended after {} of its steps", run.steps);
            if run.setup.scan.is_some() {
                refusal.message += ": the same scan with resume goes on from there";
            } else if testbed.config.journal.is_some() {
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
            outcome => self.remember(&*outcome?),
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
        if let Ok(measured) = question.read(answer) {
            self.remember(&journal(measured, from, testbed));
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
            (None, _) => {
                "a measurement with no step follows up a survey, and none has settled yet: run one first, with rates \
                 and the noise. A scan leaves no model to follow"
            }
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

    /// `known` is the cell as it is, with its notes.
    pub fn job_done(
        &mut self,
        output: SurveyOutput,
        known: (&Cell, &ModelNotes),
        testbed: &mut Testbed<C>,
    ) -> Option<Surveyed<C>> {
        match output {
            SurveyOutput::Step(method, step) => self.running.as_mut()?.take_step(method, step, testbed),
            SurveyOutput::Tracked(tracking, refreshed) => {
                return self.refreshes.as_mut()?.tracked(tracking, &refreshed, known, testbed);
            }
            SurveyOutput::Concluded(Conclusion::Placed(placed)) => {
                // The last survey's users have been moved, and nobody means to follow them there.
                self.refreshes = None;
                self.running.take()?.report_placed(placed, testbed);
            }
            SurveyOutput::Concluded(Conclusion::Modelled(mut modelled)) => {
                let mut run = self.running.take()?;
                Arc::make_mut(&mut run.setup).array_m = std::mem::take(&mut modelled.array_m);
                let is_continued = |last: &Refreshes<C>| {
                    run.keeps
                        && !run.members.moves_array
                        && Subcarriers::are_same(&last.setup.subcarriers_hz, &run.setup.subcarriers_hz)
                };
                let last = self.refreshes.take().filter(is_continued);
                self.refreshes = modelled.tracking.take().map(|(tracking, reads)| {
                    let setup = SurveySetup { reads, ..SurveySetup::clone(&run.setup) };
                    match last {
                        Some(last) => Refreshes::new(last.setup.joined(&setup), last.tracking.merged(&tracking)),
                        None => Refreshes::new(setup, tracking),
                    }
                });
                return Some(run.report_modelled(*modelled, known.0, testbed));
            }
        }
        None
    }
}
