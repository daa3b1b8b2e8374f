//! The driver of one port: a protocol, a pilot for each slide on it, and reconnection.

mod belief;
mod pilot;
mod route;
mod stranger;

use std::collections::VecDeque;
use std::time::Duration;

pub use belief::Memory;
use pilot::Pilot;

use crate::finding::{Finding, Requirements};
use crate::generic::StageConversation;
use crate::grbl::Grbl;
use crate::port::{Equipment, Port};
use crate::protocol::{Conversation, Io, Observation};
use crate::slide::{Abilities, Command, State, Status};
use crate::text::Lines;
use crate::zaber::Chain;

const FIRST_BACKOFF: Duration = Duration::from_millis(100);
const LONGEST_BACKOFF: Duration = Duration::from_secs(2);
/// How long a silent port is left open. Opening it anew may restart a controller that is booting.
const REOPEN_SILENT: Duration = Duration::from_secs(8);
/// The least time between statuses that differ only in a moving carriage's position.
const POSITION_INTERVAL: Duration = Duration::from_millis(50);

/// What the driver wants done or known. A number is the index of a slide on the port.
#[derive(Clone, Debug, PartialEq)]
pub enum Event {
    /// Open the port, closing it first if it is open. Answer with `opened` or `closed`.
    Open,
    /// A slide's status has changed.
    Status(usize, Status),
    /// The controller's settings have been read, with these objections.
    Surveyed(usize, Vec<Finding>),
    /// Something went wrong and was dealt with.
    Warning(usize, Finding),
    /// Store this for the daemon's next run, then call `remembered`.
    Remember(usize, Memory),
    /// The output holds the first bytes of a move.
    MoveStarted(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum PortState {
    Closed { retry: Duration },
    Opening,
    Open { silent_since: Option<Duration> },
}

struct Seat {
    pilot: Pilot,
    published: Status,
    published_at: Duration,
    surveyed: Option<Vec<Finding>>,
}

/// Drives the slides on one port. After every call, write [`Driver::output`] to the port, drain
/// [`Driver::next_event`], and arrange to call [`Driver::tick`] at [`Driver::deadline`].
///
/// Times count from any fixed instant, and never go back.
pub struct Driver {
    protocol: Box<dyn Conversation>,
    seats: Vec<Seat>,
    io: Io,
    lines: Lines,
    events: VecDeque<Event>,
    connection: PortState,
    backoff: Duration,
}

impl Driver {
    /// A driver that wants its port opened. `memories` holds what was last stored for each slide.
    pub fn new(port: &Port, memories: &[Memory], now: Duration) -> Self {
        Driver::of(&port.clone().into(), memories, now)
    }

    /// As [`Driver::new`], for any protocol.
    pub fn of(equipment: &Equipment, memories: &[Memory], now: Duration) -> Self {
        let seats = equipment.specs().into_iter().enumerate().map(|(slide, spec)| Seat {
            pilot: Pilot::new(spec.clone(), memories.get(slide).copied().unwrap_or_default(), now),
            published: Status::default(),
            published_at: now,
            surveyed: None,
        });
        Driver {
            protocol: match equipment {
                Equipment::Grbl(spec) => Box::new(Grbl::new(spec.clone())),
                Equipment::Zaber(slides) => Box::new(Chain::new(slides)),
                Equipment::Generic(slide) => Box::new(StageConversation::new(slide.clone())),
            },
            seats: seats.collect(),
            io: Io { now, ..Io::default() },
            lines: Lines::default(),
            events: VecDeque::from([Event::Open]),
            connection: PortState::Opening,
            backoff: FIRST_BACKOFF,
        }
    }

    /// A driver that only reads: it neither starts nor stops any motion.
    pub fn passive(port: &Port, now: Duration) -> Self {
        Driver::passive_of(&port.clone().into(), now)
    }

    /// As [`Driver::passive`], for any protocol.
    pub fn passive_of(equipment: &Equipment, now: Duration) -> Self {
        let mut driver = Driver::of(equipment, &[], now);
        driver.io.passive = true;
        for slide in 0..driver.seats.len() {
            driver.command(now, slide, 0, Command::Stop);
        }
        driver
    }

    /// Judges each slide's controller against its entry of `requirements`, in place of the defaults.
    #[must_use]
    pub fn requiring(mut self, requirements: &[Requirements]) -> Self {
        for (slide, requirements) in requirements.iter().enumerate().take(self.seats.len()) {
            self.protocol.require(slide, requirements.clone());
        }
        self
    }

    /// The port is open.
    pub fn opened(&mut self, now: Duration) {
        self.io.now = now;
        self.connection = PortState::Open { silent_since: None };
        self.lines = Lines::default();
        self.seats.iter_mut().for_each(|seat| seat.pilot.connect(now));
        self.protocol.open(&mut self.io);
        self.tick(now);
    }

    /// The port could not be opened, or has failed. `busy` says that another program holds it.
    pub fn closed(&mut self, now: Duration, busy: bool, advice: &str) {
        self.connection = PortState::Closed { retry: now + self.backoff };
        self.backoff = (2 * self.backoff).min(LONGEST_BACKOFF);
        self.io.bytes.clear();
        let state = if busy { State::PortBusy } else { State::Disconnected };
        self.seats.iter_mut().for_each(|seat| seat.pilot.disconnect(state, advice.into()));
        self.tick(now);
    }

    /// Bytes have come from the port.
    pub fn receive(&mut self, now: Duration, mut bytes: &[u8]) {
        self.io.now = now;
        while self.is_open() {
            let Some(line) = self.lines.next(&mut bytes) else { break };
            self.protocol.receive(line, &mut self.io);
            self.converse();
            // A fault that the next line clears must still be seen, or the command that it ended
            // would seem to have succeeded.
            for slide in 0..self.seats.len() {
                let Seat { pilot, published, .. } = &self.seats[slide];
                if pilot.finished() != published.finished && !pilot.state().is_usable() {
                    self.publish(slide, now);
                }
            }
        }
        self.tick(now);
    }

    /// Gives a slide a command. Ids must rise.
    pub fn command(&mut self, now: Duration, slide: usize, id: u64, command: Command) {
        if let Some(seat) = self.seats.get_mut(slide) {
            seat.pilot.command(now, id, command);
        }
        self.tick(now);
    }

    /// Says whether slides with [`crate::Homing::Auto`] may start homing by themselves, as at first they may.
    /// Commands are obeyed either way, and a cycle that has begun runs to its end.
    pub fn allow_unasked_homing(&mut self, now: Duration, is_allowed: bool) {
        self.seats.iter_mut().for_each(|seat| seat.pilot.may_home_unasked = is_allowed);
        self.tick(now);
    }

    /// One [`Event::Remember`] for this slide has been dealt with.
    pub fn remembered(&mut self, now: Duration, slide: usize) {
        if let Some(seat) = self.seats.get_mut(slide) {
            seat.pilot.remembered();
        }
        self.tick(now);
    }

    /// Does whatever is due.
    pub fn tick(&mut self, now: Duration) {
        self.io.now = now;
        self.converse();
        if self.is_open() {
            self.protocol.tick(&mut self.io);
            if !self.io.reports.is_empty() {
                self.converse();
            }
        }
        self.mind_connection(now);
        for slide in 0..self.seats.len() {
            self.publish(slide, now);
        }
    }

    /// When `tick` is next needed.
    pub fn deadline(&self) -> Duration {
        let protocol = if self.is_open() { self.protocol.deadline() } else { Duration::MAX };
        self.seats.iter().map(|seat| seat.pilot.deadline()).fold(protocol.min(self.reopening()), Duration::min)
    }

    /// Bytes for the port. Remove those that have been written.
    pub fn output(&mut self) -> &mut Vec<u8> {
        &mut self.io.bytes
    }

    /// The next thing to do or to pass on.
    pub fn next_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// What a slide's controller can do, as of the last [`Event::Surveyed`].
    pub fn abilities(&self, slide: usize) -> Option<Abilities> {
        let machine = &self.seats.get(slide).filter(|seat| seat.surveyed.is_some())?.pilot.machine;
        Some(Abilities { tolerance_mm: machine.tolerance_mm, stops: machine.stops })
    }

    pub(crate) fn has_events(&self) -> bool {
        !self.events.is_empty()
    }

    pub(crate) fn wants_home(&self, slide: usize) -> bool {
        self.seats[slide].pilot.wants_home()
    }

    fn is_open(&self) -> bool {
        matches!(self.connection, PortState::Open { .. })
    }

    fn reopening(&self) -> Duration {
        match self.connection {
            PortState::Closed { retry } => retry,
            PortState::Open { silent_since: Some(since) } => since + REOPEN_SILENT,
            PortState::Open { silent_since: None } | PortState::Opening => Duration::MAX,
        }
    }

    /// Passes reports to the pilots and orders to the protocol until neither has more to say.
    fn converse(&mut self) {
        let (now, open) = (self.io.now, self.is_open());
        loop {
            while let Some((slide, report)) = self.io.reports.pop_front() {
                let seat = &mut self.seats[slide];
                match &report {
                    Observation::MoveStarted => self.events.push_back(Event::MoveStarted(slide)),
                    Observation::Identified(_, findings) if seat.surveyed.as_ref() != Some(findings) => {
                        seat.surveyed = Some(findings.clone());
                        self.events.push_back(Event::Surveyed(slide, findings.clone()));
                    }
                    _ => {}
                }
                seat.pilot.report(now, report);
            }
            for (slide, seat) in self.seats.iter_mut().enumerate() {
                seat.pilot.steer(now);
                while let Some(order) = seat.pilot.orders.pop_front() {
                    if open {
                        self.protocol.order(slide, order, &mut self.io);
                    }
                }
            }
            self.io.may_home = self.seats.iter().any(|seat| seat.pilot.may_home());
            if self.io.reports.is_empty() {
                return;
            }
        }
    }

    fn mind_connection(&mut self, now: Duration) {
        if let PortState::Open { silent_since } = &mut self.connection {
            let silent = self.seats.iter().all(|seat| seat.pilot.is_silent());
            *silent_since = silent.then_some(silent_since.unwrap_or(now));
            if self.seats.iter().any(|seat| seat.pilot.is_online()) {
                self.backoff = FIRST_BACKOFF;
            }
        }
        if now >= self.reopening() {
            self.connection = PortState::Opening;
            self.io.bytes.clear();
            self.events.push_back(Event::Open);
        }
    }

    fn publish(&mut self, slide: usize, now: Duration) {
        let Seat { pilot, published, published_at, .. } = &mut self.seats[slide];
        if !pilot.findings.is_empty() {
            self.events.extend(pilot.findings.drain(..).map(|finding| Event::Warning(slide, finding)));
        }
        if let Some(memory) = pilot.take_memory() {
            self.events.push_back(Event::Remember(slide, memory));
        }
        let state = pilot.state();
        let (finished, advice) = (pilot.finished(), pilot.advice(state));
        let news =
            (state, finished, advice.as_deref()) != (published.state, published.finished, published.advice.as_deref());
        if !news && state == State::Moving && now < *published_at + POSITION_INTERVAL {
            return;
        }
        let position_mm = pilot.position_mm(state);
        if news || position_mm != published.position_mm {
            *published = Status { state, position_mm, finished, advice: advice.map(String::from) };
            *published_at = now;
            self.events.push_back(Event::Status(slide, published.clone()));
        }
    }
}
