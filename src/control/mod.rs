//! What to do when FRI, an arrival, a fault or a command comes. Takes an input and the time, and
//! gives actions: no I/O, no clock and no solving happen here.
//!
//! This file hands each input to the part that it concerns. `updates` chooses what to serve next,
//! and a `round` serves it. A `survey` takes the slides from them. All work on the `testbed`, which commands the slides and starts jobs.

mod action;
pub mod cell;
mod event;
mod job;
mod latch;
mod manual;
pub mod mount;
pub mod notes;
pub mod planning;
mod receipts;
mod round;
#[cfg(test)]
mod simulation;
mod slide;
mod survey;
mod testbed;
#[cfg(test)]
mod tests;
mod updates;

use std::sync::Arc;
use std::time::Duration;

use firmware_protocol::{Command, State, Status};
use message::{Body, Code, Fri, Overview, Refusal, Request};

pub use action::{Action, Input, Receipt};
pub use event::{Event, Update};
pub use job::{Job, JobOutcome, PlanInput};
#[cfg(feature = "python")]
pub use survey::with_stand_ins;
pub use survey::{EarlierStep, MeasuredStep, Recall};

use crate::config::Config;
use action::Asker;
use cell::Cell;
use event::Source;
use job::JobOutput;
use latch::StopLatch;
use mount::check_driven;
use notes::ModelNotes;
use planning::check_servable;
use slide::SlideView;
use survey::{Surveyed, Surveys};
use testbed::Testbed;
use updates::{NewUpdate, Updates};

pub const SHUTTING_DOWN: &str = "the daemon is shutting down";
pub const ENDED_BY_STOP: &str = "a stop ended this request: run `movant resume`, then send it again";

pub struct Control<C> {
    testbed: Testbed<C>,
    latch: StopLatch<C>,
    /// What the drivers were last told.
    allows_unasked_homing: bool,
    cell: Cell,
    updates: Updates<C>,
    surveys: Surveys<C>,
}

/// Whether a stop refuses this request.
pub fn wants_motion(request: &Request) -> bool {
    match request {
        Request::Fri(_) | Request::Survey(_) | Request::Move { .. } | Request::Home { .. } => true,
        Request::Measurement(measurement) => measurement.step.is_none(),
        Request::Status | Request::Subscribe | Request::Stop | Request::Resume | Request::Auth { .. } => false,
    }
}

impl<C: Clone + PartialEq> Control<C> {
    /// Time counts from the daemon's start. If an earlier run left it `stopped`, the first input,
    /// which may be a `Tick`, gives the commands that say so.
    pub fn new(config: Arc<Config>, stopped: bool) -> Self {
        let mut control = Control {
            testbed: Testbed::new(config),
            latch: StopLatch::new(stopped),
            allows_unasked_homing: true,
            cell: Cell::default(),
            updates: Updates::new(),
            surveys: Surveys::new(),
        };
        if stopped {
            control.halt(ENDED_BY_STOP);
            control.testbed.actions.tell(Event::Stopped, None);
        }
        control
    }

    pub fn handle(&mut self, now: Duration, input: Input<C>) -> Vec<Action<C>> {
        self.testbed.now = now;
        match input {
            Input::Request { client, seq, request } => {
                let asker = Asker { client, seq };
                if let Err(refusal) = self.request(&asker, request) {
                    self.testbed.actions.refuse(&asker, refusal);
                }
            }
            Input::ClientLeft(client) => self.surveys.client_left(&client, &mut self.testbed),
            Input::Slide(slide, status) => self.slide_reported(slide, status),
            Input::Done(outcome) => self.job_done(outcome),
            Input::StopStored(outcome) => self.latch.stored(outcome, &mut self.testbed.actions),
            Input::Receipt(receipt) => self.testbed.receipts.take(&receipt),
            Input::Recalled(survey, found) => self.surveys.recalled(survey, found),
            Input::Tick => self.latch.tick(now, &mut self.testbed.actions),
            Input::Reconfigure(config) => self.testbed.config = config,
            Input::Halt(why) => self.halt(why),
        }
        self.surveys.advance(&mut self.testbed);
        self.mind_holds();
        if !self.latch.is_set() && self.surveys.running().is_none() {
            // A round goes first, so that a stream of refreshes cannot keep it from the solver's thread.
            self.updates.advance(&mut self.testbed);
            self.surveys.advance_refreshes(&mut self.testbed);
        }
        // The latch goes first, since it adds a warning only to the replies that it holds.
        let actions = self.latch.withhold(self.testbed.actions.take());
        self.testbed.receipts.withhold(now, actions)
    }

    /// When a `Tick` is next due.
    pub fn deadline(&self) -> Option<Duration> {
        let measurement = self.surveys.running().and_then(|survey| survey.deadline());
        [self.testbed.startup_deadline(), self.latch.deadline(), self.testbed.receipts.deadline(), measurement]
            .into_iter()
            .flatten()
            .min()
    }

    /// The client whose leaving is an `Input::ClientLeft`.
    pub fn measuring_client(&self) -> Option<&C> {
        self.surveys.client()
    }

    /// Whether a reply is waiting for the state file or the journal.
    pub fn owes_acknowledgement(&self) -> bool {
        self.latch.deadline().or(self.testbed.receipts.deadline()).is_some()
    }

    pub fn overview(&self, now: Duration) -> Overview {
        let (newest, standing) = (self.updates.newest.as_ref(), self.updates.standing(&self.testbed));
        Overview {
            version: env!("CARGO_PKG_VERSION").into(),
            stopped: self.latch.is_set(),
            fri_seq: newest.and_then(|update| update.seq),
            fri_age_s: newest.map(|update| now.saturating_sub(update.received).as_secs_f64()),
            total_power_dbm: standing.and_then(|settled| settled.total_power_dbm),
            sum_rate_bps_hz: standing.and_then(|settled| settled.sum_rate_bps_hz),
            min_rate_bps_hz: standing.and_then(|settled| settled.min_rate_bps_hz),
            slides: self.testbed.slides.iter().map(SlideView::report).collect(),
            computing_s: self.testbed.working_since().map(|since| now.saturating_sub(since).as_secs_f64()),
        }
    }

    fn request(&mut self, asker: &Asker<C>, request: Request) -> Result<(), Refusal> {
        if self.latch.is_set() && wants_motion(&request) {
            return Err(Refusal::new(Code::Stopped, "a stop is latched: run `movant resume`, then send this again"));
        }
        match request {
            Request::Fri(fri) => self.accept_fri(asker, fri)?,
            Request::Survey(survey) => {
                self.surveys.start(asker, survey, (&self.cell, &self.updates.notes), &mut self.testbed)?;
                self.updates.yield_to_survey(asker.seq, &mut self.testbed);
            }
            Request::Measurement(answer) if answer.step.is_some() => {
                self.surveys.answer(asker, answer, &mut self.testbed)?
            }
            Request::Measurement(refresh) => {
                let measured_at_m = self.updates.measured_at_m(&self.testbed);
                self.surveys.refresh(asker, refresh, measured_at_m, &self.cell, &mut self.testbed)?;
            }
            Request::Move { user, position_m } => {
                let slide = self.testbed.move_and_hold(asker, &user, position_m)?;
                self.surveys.supersede_running(asker.seq, &mut self.testbed);
                self.updates.slide_taken(slide, &mut self.testbed);
            }
            Request::Home { user } => {
                for slide in self.testbed.home(asker, user.as_deref())? {
                    self.updates.slide_taken(slide, &mut self.testbed);
                }
                self.surveys.supersede_running(asker.seq, &mut self.testbed);
                self.updates.plan_again();
            }
            Request::Status => {
                let overview = self.overview(self.testbed.now);
                self.testbed.actions.reply(asker, Body::Status(overview));
            }
            Request::Stop => {
                self.halt(ENDED_BY_STOP);
                self.latch.store(true, asker, self.testbed.now, &mut self.testbed.actions);
                self.testbed.actions.tell(Event::Stopped, Some(asker));
            }
            Request::Resume => self.resume(asker),
            Request::Subscribe => {
                self.testbed.actions.push(Action::Subscribe(asker.client.clone()));
                self.testbed.actions.reply(asker, Body::Subscribed);
            }
            // The server has checked the token, if there is one.
            Request::Auth { .. } => self.testbed.actions.reply(asker, Body::Authenticated),
        }
        Ok(())
    }

    fn accept_fri(&mut self, asker: &Asker<C>, fri: Fri) -> Result<(), Refusal> {
        let mut notes = ModelNotes::clone(&self.updates.notes);
        fri.users.iter().map(|user| &user.id).chain(&fri.remove).for_each(|id| notes.forget(id));
        let source = Source { survey: None, meta: fri.meta.clone() };
        let (cell, problem) = self.cell.updated(fri.clone(), &self.testbed.config)?;
        check_driven(&problem, &fri, &self.testbed.config)?;
        check_servable(&problem, &self.testbed.config.solver)?;

        self.cell = cell;
        self.surveys.supersede(asker.seq, &mut self.testbed);
        let update = NewUpdate { asker: asker.clone(), received: self.testbed.now, problem, notes, source };
        self.updates.accept(update, &mut self.testbed);
        Ok(())
    }

    fn job_done(&mut self, outcome: JobOutcome) {
        let testbed = &mut self.testbed;
        if !testbed.job_ended() {
            return;
        }
        match outcome {
            Ok(JobOutput::Placement(placement)) => self.updates.job_done(Ok(*placement), testbed),
            Ok(JobOutput::Survey(output)) => {
                let surveyed = self.surveys.job_done(output, (&self.cell, &self.updates.notes), testbed);
                let Some(Surveyed { cell, update, outcome }) = surveyed else { return };
                self.cell = cell;
                match outcome {
                    Some(outcome) => self.updates.adopt(update, outcome, testbed),
                    None => self.updates.accept(update, testbed),
                }
            }
            Err(refusal) if self.surveys.has_job() => self.surveys.job_failed(refusal, testbed),
            Err(refusal) => self.updates.job_done(Err(refusal), testbed),
        }
    }

    fn slide_reported(&mut self, index: usize, status: Status) {
        let view = &mut self.testbed.slides[index];
        let before = view.take_status(status);
        let (was, is) = (before.state, view.status.state);
        let has_set_off = (was, is) == (State::Ready, State::Moving);
        if (was, is) == (State::Moving, State::Ready) {
            let seq = self.surveys.running().map_or(self.updates.serving(), |survey| survey.asker.seq);
            self.testbed.actions.tell(Event::Arrived { slide: view.report(), seq }, None);
        } else if (was != is && !has_set_off) || before.advice != view.status.advice {
            self.testbed.actions.tell(Event::StateChanged { slide: view.report(), state: is }, None);
        }
        if (was, is) == (State::MoveFailed, State::Ready) {
            self.updates.overlook_recovery(index);
        }
        self.testbed.answer_manual_requests();
        self.updates.slide_changed(index, &mut self.testbed);
    }

    /// While a hold lasts nothing moves unasked: no slide homes by itself, and none is placed anew.
    fn mind_holds(&mut self) {
        let is_held = self.testbed.is_held();
        if is_held {
            self.updates.postpone_unasked(&mut self.testbed);
        }
        // A survey needs even the slides that are not in it to stand still.
        let is_allowed = !is_held && !self.surveys.running().is_some_and(|survey| survey.has_started());
        if std::mem::replace(&mut self.allows_unasked_homing, is_allowed) != is_allowed {
            self.testbed.actions.push(Action::AllowUnaskedHoming(is_allowed));
        }
    }

    /// Stops every slide, ends every request that wants motion, and refuses new ones.
    fn halt(&mut self, why: &str) {
        let manual_askers = self.testbed.stop_slides();
        self.latch.set();
        let askers = [self.updates.abandon(&mut self.testbed), self.surveys.abandon(&mut self.testbed), manual_askers];
        for asker in askers.into_iter().flatten() {
            self.testbed.actions.refuse(&asker, Refusal::new(Code::Stopped, why));
        }
    }

    fn resume(&mut self, asker: &Asker<C>) {
        let (was_stopped, slides) = (self.latch.is_set(), 0..self.testbed.slides.len());
        if was_stopped {
            slides.clone().for_each(|slide| _ = self.testbed.command(slide, Command::Resume));
            self.latch.store(false, asker, self.testbed.now, &mut self.testbed.actions);
        } else {
            self.testbed.actions.reply(asker, Body::Resumed { warning: None });
        }
        if self.testbed.lift_holds() || was_stopped || self.updates.has_left_last_plan() {
            self.updates.plan_again();
        }
        slides.for_each(|slide| self.updates.slide_changed(slide, &mut self.testbed));
        self.testbed.actions.tell(Event::Resumed, Some(asker));
    }
}
