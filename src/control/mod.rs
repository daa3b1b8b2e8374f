//! What to do when FRI, an arrival, a fault or a command comes. Takes an input and the time, and
//! gives actions: no I/O, no clock and no solving happen here.
//!
//! This file hands each input to the part that it concerns. `updates` chooses what to serve next,
//! and a `round` serves it. They work on the `testbed`, which commands the slides and starts jobs.

mod action;
pub mod cell;
mod event;
mod job;
mod latch;
mod manual;
pub mod planning;
mod round;
#[cfg(test)]
mod simulation;
mod slide;
mod testbed;
#[cfg(test)]
mod tests;
mod updates;

use std::sync::Arc;
use std::time::Duration;

use firmware_protocol::{Command, State, Status};

pub use action::{Action, Input};
pub use event::{Event, MeasuredStep, Update};
pub use job::{Job, JobOutcome, PlanInput};

use crate::config::Config;
use crate::message::{Body, Code, Fri, Overview, Placement, Refusal, Request};
use action::Asker;
use cell::Cell;
use latch::StopLatch;
use slide::SlideView;
use testbed::Testbed;
use updates::Updates;

pub const SHUTTING_DOWN: &str = "the daemon is shutting down";
pub const ENDED_BY_STOP: &str = "a stop ended this request: run `movant resume`, then send it again";

pub struct Control<C> {
    testbed: Testbed<C>,
    latch: StopLatch<C>,
    /// What the drivers were last told.
    allows_unasked_homing: bool,
    cell: Cell,
    updates: Updates<C>,
}

/// Whether a stop refuses this request.
pub fn wants_motion(request: &Request) -> bool {
    matches!(request, Request::Fri(_) | Request::Move { .. } | Request::Home { .. })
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
            Input::Slide(slide, status) => self.slide_reported(slide, status),
            Input::Done(outcome) => self.job_done(outcome),
            Input::StopStored(outcome) => self.latch.stored(outcome, &mut self.testbed.actions),
            Input::Tick => self.latch.tick(now, &mut self.testbed.actions),
            Input::Reconfigure(config) => self.testbed.config = config,
            Input::Halt(why) => self.halt(why),
        }
        self.mind_holds();
        if !self.latch.is_set() {
            self.updates.advance(&mut self.testbed);
        }
        self.latch.withhold(self.testbed.actions.take())
    }

    /// When a `Tick` is next due.
    pub fn deadline(&self) -> Option<Duration> {
        self.testbed.startup_deadline().into_iter().chain(self.latch.deadline()).min()
    }

    /// Whether a `stop` or a `resume` is waiting for the state file.
    pub fn owes_acknowledgement(&self) -> bool {
        self.latch.deadline().is_some()
    }

    pub fn overview(&self, now: Duration) -> Overview {
        let Testbed { config, slides, .. } = &self.testbed;
        let stands_still = |placement: &&Arc<Placement>| {
            placement.users.iter().all(|user| {
                config.slide_of(&user.id).and_then(|slide| slides[slide].standing_m()) == Some(user.position_m.into())
            })
        };
        let (newest, settled) = (self.updates.newest.as_ref(), self.updates.settled.as_ref());
        Overview {
            version: env!("CARGO_PKG_VERSION").into(),
            stopped: self.latch.is_set(),
            fri_seq: newest.and_then(|update| update.seq),
            fri_age_s: newest.map(|update| now.saturating_sub(update.received).as_secs_f64()),
            total_power_dbm: settled.filter(stands_still).and_then(|settled| settled.total_power_dbm),
            slides: slides.iter().map(SlideView::report).collect(),
        }
    }

    fn request(&mut self, asker: &Asker<C>, request: Request) -> Result<(), Refusal> {
        if self.latch.is_set() && wants_motion(&request) {
            return Err(Refusal::new(Code::Stopped, "a stop is latched: run `movant resume`, then send this again"));
        }
        match request {
            Request::Fri(fri) => self.accept(asker, fri)?,
            Request::Survey(_) | Request::Measurement(_) => {
                return Err(Refusal::invalid("this daemon takes no measurements: send an fri"));
            }
            Request::Move { user, position_m } => {
                let slide = self.testbed.move_and_hold(asker, &user, position_m)?;
                self.updates.slide_taken(slide, &mut self.testbed);
            }
            Request::Home { user } => {
                for slide in self.testbed.home(asker, user.as_deref())? {
                    self.updates.slide_taken(slide, &mut self.testbed);
                }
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

    fn accept(&mut self, asker: &Asker<C>, fri: Fri) -> Result<(), Refusal> {
        for (index, user) in fri.users.iter().enumerate() {
            self.testbed.slide_of(&format!("users[{index}].id"), &user.id)?;
        }
        let (cell, scene) = self.cell.updated(fri, &self.testbed.config)?;
        self.cell = cell;
        self.updates.accept(asker, scene, &mut self.testbed);
        Ok(())
    }

    fn job_done(&mut self, outcome: JobOutcome) {
        if self.testbed.job_ended() {
            self.updates.job_done(outcome, &mut self.testbed);
        }
    }

    fn slide_reported(&mut self, index: usize, status: Status) {
        let view = &mut self.testbed.slides[index];
        let before = view.take_status(status);
        let (was, is) = (before.state, view.status.state);
        let has_set_off = (was, is) == (State::Ready, State::Moving);
        if (was, is) == (State::Moving, State::Ready) {
            self.testbed.actions.tell(Event::Arrived { slide: view.report(), seq: self.updates.serving() }, None);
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
        if self.allows_unasked_homing == is_held {
            self.allows_unasked_homing = !is_held;
            self.testbed.actions.push(Action::AllowUnaskedHoming(!is_held));
        }
    }

    /// Stops every slide, ends every request that wants motion, and refuses new ones.
    fn halt(&mut self, why: &str) {
        let manual_askers = self.testbed.stop_slides();
        self.latch.set();
        for asker in self.updates.abandon(&mut self.testbed).into_iter().chain(manual_askers) {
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
        if self.testbed.lift_holds() || was_stopped {
            self.updates.plan_again();
        }
        slides.for_each(|slide| self.updates.slide_changed(slide, &mut self.testbed));
        self.testbed.actions.tell(Event::Resumed, Some(asker));
    }
}
