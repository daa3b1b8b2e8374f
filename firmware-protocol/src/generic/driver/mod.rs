//! The conversation with a generic stage.
//!
//! Little is known of what stands behind such a stage. So an error, a move that ends elsewhere and
//! one that never ends all cost the position, and wait for the operator.

mod link;
mod states;

use std::time::Duration;

use link::Link;

use super::codec::{self, Description, Greeting, Request};
use super::{GenericSlide, judge};
use crate::finding::{Requirements, Severity};
use crate::protocol::{Conversation, Io, Machine, Observation, Order, SILENCE};
use crate::spec::{PointMm, distance, seconds};

/// The pilot times homing itself, and should be the first to give up.
const HOMING_MARGIN: Duration = Duration::from_secs(1);

#[derive(Debug)]
enum Phase {
    /// The last answer to `hello`. It counts once it has come twice.
    Greeting(Option<Greeting>),
    /// The slide cannot be used, and the pilot knows why.
    Rejected,
    Online,
}

/// A move or a homing cycle that has been asked for.
#[derive(Clone, Copy, Debug)]
struct Motion {
    /// Homing has none.
    target: Option<PointMm>,
    from: Option<PointMm>,
    request_id: u16,
    /// The stage has answered the request, or has been busy since.
    began: bool,
    /// It has been told to stop, and is able to.
    halted: bool,
    started: Duration,
    allowance: Duration,
}

#[derive(Debug)]
pub(crate) struct StageConversation {
    slide: GenericSlide,
    requirements: Requirements,
    link: Link,
    phase: Phase,
    stage: Description,
    motion: Option<Motion>,
    /// The stage is busy with something that is no `motion`, or that has been given up.
    is_runaway: bool,
    /// The reading that stands for this rest. Later ones within the tolerance of it are its noise.
    rest: Option<PointMm>,
    /// A new reading that the next has to confirm, and how many before it were not confirmed.
    unconfirmed: Option<(PointMm, u32)>,
}

impl StageConversation {
    pub fn new(slide: GenericSlide) -> Self {
        StageConversation {
            link: Link::new(slide.token.clone()),
            slide,
            requirements: Requirements::default(),
            phase: Phase::Greeting(None),
            stage: Description::default(),
            motion: None,
            is_runaway: false,
            rest: None,
            unconfirmed: None,
        }
    }

    fn machine(&self) -> Machine {
        self.stage.machine(&self.slide)
    }

    fn restart(&mut self, io: &mut Io) {
        (self.phase, self.motion, self.is_runaway, self.unconfirmed) = (Phase::Greeting(None), None, false, None);
        self.link.unanswered = Duration::ZERO;
        self.link.ask(Request::Hello, io);
        io.report(0, Observation::Restarted);
    }

    fn on_greeting(&mut self, greeting: Greeting, io: &mut Io) {
        self.link.close(Duration::MAX);
        if !matches!(&self.phase, Phase::Greeting(Some(before)) if *before == greeting) {
            self.phase = Phase::Greeting(Some(greeting));
            return self.link.ask(Request::Hello, io);
        }
        let findings = match greeting {
            Greeting::Denied => vec![judge::denied(&self.slide)],
            Greeting::Stage(stage) => {
                self.stage = stage;
                self.stage.findings(&self.slide, &self.requirements)
            }
        };
        if findings.iter().any(|finding| finding.severity == Severity::Fatal) {
            self.phase = Phase::Rejected;
        } else {
            self.phase = Phase::Online;
            self.link.ask(Request::Status, io);
        }
        let starts_unvouched = !self.stage.homes && !io.passive;
        io.report(0, Observation::Identified(Machine { starts_unvouched, ..self.machine() }, findings));
    }

    fn stop_request(&self, io: &Io) -> Request {
        if self.stage.stops && !io.passive { Request::Stop } else { Request::Status }
    }

    /// A stop is repeated until the stage is at rest, since it may have overtaken the move's start.
    fn poll_request(&self, io: &Io) -> Request {
        let wants_rest = self.is_runaway || self.motion.is_some_and(|motion| motion.halted);
        if wants_rest { self.stop_request(io) } else { Request::Status }
    }

    /// For a stage that may hear, though it does not answer.
    fn stop_unconfirmed(&mut self, io: &mut Io) {
        if self.stop_request(io) == Request::Stop {
            self.link.ask(Request::Stop, io);
        }
    }

    fn start(&mut self, target: Option<PointMm>, io: &mut Io) {
        let (from, speed_mm_s) = (self.rest.take(), self.slide.spec.speed_mm_s);
        let (request, allowance) = match target {
            Some(to) => {
                let distance_mm = from.map_or(0.0, |from| distance(from, to));
                (Request::Move { to, speed_mm_s }, self.stage.move_allowance(distance_mm, speed_mm_s))
            }
            None => {
                (Request::Home, self.slide.spec.homing_timeout.unwrap_or(self.machine().homing_time) + HOMING_MARGIN)
            }
        };
        self.link.ask(request, io);
        let (request_id, started) = (self.link.id, io.now);
        self.motion = Some(Motion { target, from, request_id, began: false, halted: false, started, allowance });
        self.unconfirmed = None;
    }

    fn motion_deadline(&self) -> Duration {
        self.motion.map_or(Duration::MAX, |motion| motion.started + motion.allowance)
    }

    /// A stage that cannot stop need not listen while it moves.
    fn is_silent(&self, now: Duration) -> bool {
        let may_be_deaf = !self.stage.stops && self.motion.is_some() && now < self.motion_deadline();
        self.link.unanswered >= SILENCE.max(seconds(self.stage.patience_s.unwrap_or(0.0))) && !may_be_deaf
    }
}

impl Conversation for StageConversation {
    fn require(&mut self, _slide: usize, requirements: Requirements) {
        self.requirements = requirements;
    }

    fn open(&mut self, io: &mut Io) {
        self.restart(io);
    }

    fn receive(&mut self, line: &[u8], io: &mut Io) {
        let sealed = codec::unseal(line.trim_ascii());
        let reply = codec::split_id(sealed.unwrap_or(line));
        match self.phase {
            Phase::Greeting(_) => {
                match reply.and_then(|(id, text)| Some((id, codec::parse_greeting(text, sealed.is_some())?))) {
                    Some((id, greeting)) if self.link.awaits(id) => self.on_greeting(greeting, io),
                    Some(_) => {}
                    None => io.report(0, Observation::Overheard { line: line.to_vec(), expected: "generic" }),
                }
            }
            // Noise has cost both greetings their checksums.
            Phase::Online if sealed.is_some() && !self.stage.has_checksums => self.restart(io),
            Phase::Online if sealed.is_some() == self.stage.has_checksums => {
                let Some((id, text)) = reply else { return };
                self.motion.iter_mut().for_each(|motion| motion.began |= motion.request_id == id);
                if self.link.awaits(id) {
                    self.on_state(text, io);
                }
            }
            Phase::Online | Phase::Rejected => {}
        }
    }

    fn order(&mut self, _slide: usize, order: Order, io: &mut Io) {
        match order {
            Order::Abort => {
                self.stop_unconfirmed(io);
                self.restart(io);
            }
            Order::Identify => self.restart(io),
            // A stage that is found busy is stopped then.
            _ if !matches!(self.phase, Phase::Online) => {}
            Order::Halt => {
                self.motion.iter_mut().for_each(|motion| motion.halted = self.stage.stops);
                self.link.ask(self.stop_request(io), io);
            }
            // The end of the motion will answer it.
            _ if self.motion.is_some() => {}
            _ if self.is_runaway => self.on_runaway(io),
            Order::Read | Order::Arm => self.link.ask(Request::Status, io),
            Order::Go(target) => {
                self.start(Some(target), io);
                io.report(0, Observation::MoveStarted);
            }
            Order::Home { .. } | Order::Unlock => self.start(None, io),
        }
    }

    fn tick(&mut self, io: &mut Io) {
        if io.now < self.deadline() {
            return;
        }
        if self.is_silent(io.now) {
            if self.motion.is_some() || self.is_runaway {
                self.stop_unconfirmed(io);
            }
            io.report(0, Observation::Silent);
            return self.restart(io);
        }
        if let Some(motion) = self.motion.take_if(|motion| io.now >= motion.started + motion.allowance) {
            self.on_overdue(motion, io);
            return self.link.ask(self.poll_request(io), io);
        }
        self.link.go_on(self.poll_request(io), io);
    }

    fn deadline(&self) -> Duration {
        self.link.due.min(self.motion_deadline())
    }
}
