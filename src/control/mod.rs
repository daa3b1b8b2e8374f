//! What to do when FRI, an arrival, a fault or a command comes. Takes an input and the time, and
//! gives actions: no I/O, no clock and no solving happen here.

pub mod cell;
mod event;
mod job;
mod manual;
pub mod planning;
mod round;
#[cfg(test)]
mod simulation;
mod slide;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::time::Duration;

use firmware_protocol::{Command, State, Status};

pub use event::{Event, Update};
pub use job::{Job, Outcome, Problem};

use crate::config::Config;
use crate::control::cell::Cell;
use crate::message::{Body, Code, Fri, Overview, Placement, Refusal, Reply, Request, Seq, SlideStatus};
use crate::text::quoted;
use manual::Errand;
use round::Round;
use slide::{Mobility, Slide};

pub const SHUTTING_DOWN: &str = "the daemon is shutting down";
pub const ENDED_BY_STOP: &str = "a stop ended this request: run `movant resume`, then send it again";

/// `C` is whatever lets the caller reach a client.
pub enum Input<C> {
    Request {
        client: C,
        seq: Seq,
        request: Request,
    },
    Slide(usize, Status),
    /// The result of the one `Job` that is out.
    Done(Outcome),
    /// Due at `Control::deadline`.
    Tick,
    Reconfigure(Arc<Config>),
    /// Stop ahead of the queue, giving pending requests this reason.
    Halt(&'static str),
}

/// To be carried out in order: commands come before the replies that announce them.
pub enum Action<C> {
    Command {
        slide: usize,
        id: u64,
        command: Command,
    },
    /// No other job starts until this one is `Done`.
    Start(Job),
    /// Cut the running job short.
    Interrupt,
    Reply(C, Reply),
    Subscribe(C),
    /// For logs, metrics, the journal and subscribers. The client has had it as a reply already.
    Tell(Event, Option<C>),
}

/// Who is owed a final reply.
#[derive(Clone)]
struct Asker<C> {
    client: C,
    seq: Seq,
}

pub struct Control<C> {
    config: Arc<Config>,
    now: Duration,
    actions: Vec<Action<C>>,
    slides: Vec<Slide>,
    last_command: u64,
    stopped: bool,
    errands: Vec<Errand<C>>,

    cell: Cell,
    newest: Option<Update>,
    /// The sender of `newest`, until its round begins.
    waiting: Option<Asker<C>>,
    round: Option<Round<C>>,
    job_is_out: bool,
    /// Since when refreshes have been overtaking one another, and how many have.
    backlog: Option<(Duration, u32)>,
    /// What each slide could do in the last round. A change calls for another.
    assumed: Vec<(usize, Mobility)>,
    replan_wanted: bool,
    settled: Option<Arc<Placement>>,
}

impl<C: Clone> Control<C> {
    /// Time counts from the daemon's start.
    pub fn new(config: Arc<Config>) -> Self {
        Control {
            slides: config.slides.iter().map(|slide| Slide::new(&slide.user)).collect(),
            config,
            now: Duration::ZERO,
            actions: Vec::new(),
            last_command: 0,
            stopped: false,
            errands: Vec::new(),
            cell: Cell::default(),
            newest: None,
            waiting: None,
            round: None,
            job_is_out: false,
            backlog: None,
            assumed: Vec::new(),
            replan_wanted: false,
            settled: None,
        }
    }

    pub fn handle(&mut self, now: Duration, input: Input<C>) -> Vec<Action<C>> {
        self.now = now;
        match input {
            Input::Request { client, seq, request } => self.request(Asker { client, seq }, request),
            Input::Slide(slide, status) => self.slide_reported(slide, status),
            Input::Done(outcome) => self.job_done(outcome),
            Input::Tick => {}
            Input::Reconfigure(config) => self.config = config,
            Input::Halt(why) => self.stop(why),
        }
        self.advance();
        std::mem::take(&mut self.actions)
    }

    pub fn deadline(&self) -> Option<Duration> {
        let end = Duration::from_secs(self.config.control.startup_wait_s.into());
        (self.now < end && self.slides.iter().any(|slide| slide.starting)).then_some(end)
    }

    pub fn overview(&self, now: Duration) -> Overview {
        let stands_still = |placement: &&Arc<Placement>| {
            placement.users.iter().all(|user| {
                let slide = self.config.slide_of(&user.id).map(|slide| &self.slides[slide]);
                slide.and_then(Slide::standing_m) == Some(user.position_m.into())
            })
        };
        Overview {
            version: env!("CARGO_PKG_VERSION").into(),
            stopped: self.stopped,
            fri_seq: self.newest.as_ref().and_then(|update| update.seq),
            fri_age_s: self.newest.as_ref().map(|update| now.saturating_sub(update.received).as_secs_f64()),
            total_power_dbm: self.settled.as_ref().filter(stands_still).and_then(|settled| settled.total_power_dbm),
            slides: self.slides.iter().map(Slide::report).collect(),
        }
    }

    fn request(&mut self, asker: Asker<C>, request: Request) {
        let answer = match request {
            Request::Fri(_) | Request::Move { .. } | Request::Home { .. } if self.stopped => {
                Err(Refusal::new(Code::Stopped, "a stop is latched: run `movant resume`, then send this again"))
            }
            Request::Fri(fri) => self.accept(&asker, fri).map(|()| None),
            Request::Move { user, position_m } => self.move_slide(&asker, &user, position_m).map(|()| None),
            Request::Home { user } => self.home(&asker, user.as_deref()).map(|()| None),
            Request::Status => Ok(Some(Body::Status(self.overview(self.now)))),
            Request::Stop => {
                self.stop(ENDED_BY_STOP);
                self.tell(Event::Stopped, Some(&asker));
                Ok(Some(Body::Stopped))
            }
            Request::Resume => {
                self.resume();
                self.tell(Event::Resumed, Some(&asker));
                Ok(Some(Body::Resumed))
            }
            Request::Subscribe => {
                self.actions.push(Action::Subscribe(asker.client.clone()));
                Ok(Some(Body::Subscribed))
            }
            // The server has checked the token, if there is one.
            Request::Auth { .. } => Ok(Some(Body::Authenticated)),
        };
        match answer {
            Ok(Some(body)) => self.reply(&asker, body),
            Ok(None) => {}
            Err(refusal) => self.refuse(&asker, refusal),
        }
    }

    fn accept(&mut self, asker: &Asker<C>, fri: Fri) -> Result<(), Refusal> {
        for (index, user) in fri.users.iter().enumerate() {
            self.slide_of(&format!("users[{index}].id"), &user.id)?;
        }
        let (cell, scene) = self.cell.updated(fri, &self.config)?;
        let number = self.newest.as_ref().map_or(1, |update| update.number + 1);
        let update = Update { number, seq: asker.seq, received: self.now, scene: Arc::new(scene) };
        self.tell(Event::Accepted(update.clone()), Some(asker));
        self.make_way(asker.seq);
        (self.cell, self.newest, self.waiting) = (cell, Some(update), Some(asker.clone()));
        Ok(())
    }

    fn slide_of(&self, field: &str, user: &str) -> Result<usize, Refusal> {
        self.config.slide_of(user).ok_or_else(|| {
            let cure = self.config.suggest_user(user);
            Refusal::invalid(format!("{field} is {}, an unknown user with no [[slide]] here: {cure}", quoted(user)))
        })
    }

    fn slide_reported(&mut self, index: usize, status: Status) {
        let slide = &mut self.slides[index];
        let before = slide.take_status(status);
        let (was, is) = (before.state, slide.status.state);
        let seq = self.round.as_ref().and_then(Round::asked_seq);
        let advice_changed = before.advice != slide.status.advice;
        if (was, is) == (State::Moving, State::Ready) {
            let slide = slide.report();
            self.tell(Event::Arrived { slide, seq }, None);
        } else if (was != is && (was, is) != (State::Ready, State::Moving)) || advice_changed {
            let slide: SlideStatus = slide.report();
            self.tell(Event::StateChanged { slide, state: is }, None);
        }
        if (was, is) == (State::MoveFailed, State::Ready) {
            // This is only leave to try again. With a jammed slide, trying unasked would shuffle
            // the other antennas all night.
            self.assumed
                .iter_mut()
                .filter(|(slide, _)| *slide == index)
                .for_each(|(_, assumed)| *assumed = Mobility::Free);
        }
        self.conclude_errands();
        self.reconsider(index, false);
    }

    /// Ends every request that wants motion, and latches.
    fn stop(&mut self, why: &str) {
        for slide in 0..self.slides.len() {
            self.command(slide, Command::Stop);
        }
        self.stopped = true;
        self.backlog = None;
        let errands = std::mem::take(&mut self.errands).into_iter().map(|errand| errand.asker);
        let askers: Vec<_> = self.abandon_round().into_iter().chain(self.waiting.take()).chain(errands).collect();
        for asker in askers {
            self.refuse(&asker, Refusal::new(Code::Stopped, why));
        }
    }

    fn resume(&mut self) {
        let was_stopped = std::mem::take(&mut self.stopped);
        for slide in 0..self.slides.len() {
            if was_stopped {
                self.command(slide, Command::Resume);
            }
            self.replan_wanted |= std::mem::take(&mut self.slides[slide].held) || was_stopped;
            self.reconsider(slide, false);
        }
    }

    fn command(&mut self, slide: usize, command: Command) -> u64 {
        self.last_command += 1;
        let id = self.last_command;
        self.slides[slide].commanded(id, command);
        self.actions.push(Action::Command { slide, id, command });
        id
    }

    fn reply(&mut self, asker: &Asker<C>, body: Body) {
        self.actions.push(Action::Reply(asker.client.clone(), Reply::new(asker.seq, body)));
    }

    fn refuse(&mut self, asker: &Asker<C>, refusal: Refusal) {
        self.reply(asker, Body::Error(refusal.clone()));
        self.tell(Event::Refused { seq: asker.seq, refusal }, Some(asker));
    }

    fn supersede(&mut self, asker: &Asker<C>, by: Seq) {
        self.reply(asker, Body::Superseded { by });
        self.tell(Event::Superseded { seq: asker.seq, by }, Some(asker));
    }

    fn tell(&mut self, event: Event, asker: Option<&Asker<C>>) {
        self.actions.push(Action::Tell(event, asker.map(|asker| asker.client.clone())));
    }
}
