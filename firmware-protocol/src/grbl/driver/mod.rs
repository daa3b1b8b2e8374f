//! The conversation with a Grbl controller.
//!
//! Moves are jogs, because only a jog can be cancelled without losing the position. One line is in
//! flight at a time, and an `ok` proves nothing: status reports (`readings.rs`) decide.

mod handshake;
mod readings;

use std::time::Duration;

use handshake::Listing;

use super::codec::{self, Line, Mode, StatusReport};
use super::gauge::Gauge;
use super::poller::Poller;
use super::settings::Settings;
use crate::driver::protocol::{CRUISE_POLL, Io, Order, Protocol, Report, SILENCE, Witness};
use crate::spec::Point;
use crate::{Spec, State};

/// How long a line may go unacknowledged before it is taken for lost.
const ACKNOWLEDGEMENT: Duration = Duration::from_secs(1);
/// How long an answer to `?` is waited for, unless a move has far to go.
const PATIENCE: Duration = Duration::from_millis(200);
/// Grbl discards a reset for half a second after an alarm, so resets are repeated.
const RESET_REPEAT: Duration = Duration::from_millis(400);
/// After a limit alarm Grbl is mute until it is reset, so a long silence is met with one.
const WAKE_UP: Duration = Duration::from_secs(3);

#[derive(Debug)]
enum Phase {
    /// Waiting for a report that shows the controller at rest.
    Hailing,
    Listing(Listing),
    Online,
    /// The controller cannot be used, and the pilot knows why.
    Rejected,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Sent {
    Settings,
    Jog,
    Home,
    Spoiler,
}

#[derive(Clone, Copy, Debug)]
enum Task {
    Watch,
    Jog(Point),
    Halt,
    Home(Cycle),
}

/// The evidence that a homing cycle has run. `$H` is one bit away from `$X`, which also says `ok`.
#[derive(Clone, Copy, Debug)]
struct Cycle {
    from: Option<Point>,
    /// Only an unlock was asked for.
    unlock: bool,
    seen_running: bool,
    acknowledged: bool,
    chatter: bool,
    error: Option<u16>,
}

#[derive(Debug)]
pub(crate) struct Grbl {
    spec: Spec,
    phase: Phase,
    task: Task,
    /// The line in flight, and when to give it up.
    line: Option<(Sent, Duration)>,
    sent_at: Duration,
    /// How many lines running have got no reply.
    lines_lost: u32,
    /// A jog has been cancelled since the controller was last seen at rest.
    cancelled: bool,
    /// An order that waits for that line.
    queued: Option<Order>,
    /// The controller holds the head of a jog.
    armed: bool,
    /// A `Go` may yet complete it.
    stays_armed: bool,
    poller: Poller,
    settings: Settings,
    gauge: Gauge,
    witness: Witness,
    mode: Mode,
    last_rest: Option<Point>,
    last_seen: Option<Point>,
    /// Since when the handshake has been waiting for motion to end.
    moving_since: Option<Duration>,
    /// No question has gone unanswered since the controller last showed that it was not reset.
    unbroken: bool,
    /// When to reset a controller that has not been heard from.
    reset_due: Duration,
    needs_reset: bool,
    held_since: Option<Duration>,
    /// The hold is this driver's way of stopping motion that is not a jog.
    own_hold: bool,
    /// Switches that were closed from the start, as unwired inputs are.
    usual_switches: Option<u8>,
    last_switches: u8,
}

impl Grbl {
    pub fn new(spec: Spec) -> Self {
        Grbl {
            spec,
            phase: Phase::Hailing,
            task: Task::Watch,
            line: None,
            sent_at: Duration::ZERO,
            lines_lost: 0,
            cancelled: false,
            queued: None,
            armed: false,
            stays_armed: false,
            poller: Poller::default(),
            settings: Settings::default(),
            gauge: Gauge::default(),
            witness: Witness::default(),
            mode: Mode::Idle,
            last_rest: None,
            last_seen: None,
            moving_since: None,
            unbroken: false,
            reset_due: Duration::MAX,
            needs_reset: false,
            held_since: None,
            own_hold: false,
            usual_switches: None,
            last_switches: 0,
        }
    }

    fn is_online(&self) -> bool {
        matches!(self.phase, Phase::Online)
    }

    fn send(&mut self, kind: Sent, bytes: &[u8], io: &mut Io) {
        io.write(bytes);
        // The first line of all cannot know how slow the link is.
        let slow = kind == Sent::Settings || self.poller.may_be_slow();
        let wait = if slow { SILENCE } else { ACKNOWLEDGEMENT };
        (self.line, self.sent_at) = (Some((kind, io.now + wait)), io.now);
    }

    fn read_anew(&mut self) {
        self.poller.fence();
        self.poller.hurry();
    }

    /// Starts the conversation again.
    fn restart(&mut self, io: &mut Io) {
        (self.phase, self.task, self.line, self.queued) = (Phase::Hailing, Task::Watch, None, None);
        (self.armed, self.stays_armed, self.unbroken) = (false, false, false);
        (self.reset_due, self.needs_reset) = (io.now + WAKE_UP, false);
        self.poller.insist();
        io.report(0, Report::Restarted);
    }

    fn reset(&mut self, io: &mut Io) {
        self.restart(io);
        io.intervene(codec::RESET);
        (self.reset_due, self.needs_reset) = (io.now + RESET_REPEAT, true);
        (self.held_since, self.moving_since, self.own_hold) = (None, None, false);
    }

    fn halt(&mut self, io: &mut Io) {
        self.stays_armed = false;
        self.queued = None;
        match self.task {
            Task::Home(_) => return self.reset(io),
            Task::Jog(_) => (self.task, self.cancelled) = (Task::Halt, true),
            Task::Watch | Task::Halt => {}
        }
        io.intervene(codec::JOG_CANCEL);
        self.poller.hurry();
    }

    fn home(&mut self, unlock: bool, io: &mut Io) {
        let (seen_running, acknowledged, chatter) = (false, false, false);
        self.task =
            Task::Home(Cycle { from: self.last_rest, unlock, seen_running, acknowledged, chatter, error: None });
        self.witness.expect(None);
        if !unlock {
            self.send(Sent::Home, codec::HOME, io);
        } else if self.mode == Mode::Alarm {
            self.send(Sent::Home, codec::UNLOCK, io);
        }
        self.read_anew();
    }

    fn on_acknowledgement(&mut self, error: Option<u16>, io: &mut Io) {
        let Some((sent, _)) = self.line.take() else { return };
        self.lines_lost = 0;
        if matches!(sent, Sent::Jog | Sent::Spoiler) {
            self.poller.note_acknowledgement(io.now - self.sent_at);
        }
        match (sent, &mut self.task) {
            (Sent::Settings, _) => return self.end_listing(io),
            // A cancel that overtook its jog did nothing.
            (Sent::Jog, Task::Halt) => io.intervene(codec::JOG_CANCEL),
            (Sent::Jog, _) => {
                if let Some(code) = error {
                    io.report(0, Report::Refused(format!("moves are refused with {}", codec::explain_error(code))));
                }
            }
            (Sent::Home, Task::Home(cycle)) => {
                (cycle.acknowledged, cycle.error, self.unbroken) = (error.is_none(), error, true);
                self.poller.insist();
                self.poller.forget_older(SILENCE, PATIENCE);
            }
            (Sent::Home | Sent::Spoiler, _) => {}
        }
        self.witness.interrupt();
        self.poller.hurry();
        if let Some(order) = self.queued.take() {
            self.order(0, order, io);
        }
    }

    fn on_alarm(&mut self, code: u16, io: &mut Io) {
        let (state, what, waits) = match code {
            3 | 6 => {
                io.report(0, Report::Lost("the controller was reset while it moved"));
                return self.restart(io);
            }
            1 => (State::Limit, "a limit switch was hit", true),
            2 => (State::Alarm, "a line from elsewhere, or a garbled one, went past the soft limits", false),
            4 | 5 => (State::Alarm, "a probing cycle failed", false),
            7 => (State::HomingFailed, "the safety door opened during homing", true),
            8 => (State::HomingFailed, "a switch stayed closed after homing pulled off it", true),
            9 => (State::HomingFailed, "homing did not find a switch", true),
            // grblHAL's way of saying that it has just started. FluidNC's is 14.
            11 | 14 if !self.is_online() => return,
            _ => (State::Alarm, "the controller raised an alarm", true),
        };
        io.report(0, Report::Fault { state, what: format!("{what} (ALARM:{code})"), waits });
        self.reset(io);
    }

    fn give_up_line(&mut self, sent: Sent, io: &mut Io) {
        let homes = sent == Sent::Home && (self.mode == Mode::Home || !self.poller.unanswered.is_zero());
        if homes || self.held_since.is_some() {
            self.line = Some((sent, io.now + ACKNOWLEDGEMENT));
            return;
        }
        self.lines_lost += 1;
        if self.lines_lost >= 2 && self.mode == Mode::Idle && self.poller.unanswered.is_zero() {
            // It reports but takes no lines: see `unwedge`. A cycle start would run those lines late.
            self.lines_lost = 0;
            self.reset(io);
        } else if sent == Sent::Settings {
            (self.phase, self.line) = (Phase::Hailing, None);
        } else {
            // If only its end was lost, the line is still there, waiting for the next one.
            self.send(if sent == Sent::Jog { Sent::Jog } else { Sent::Spoiler }, codec::SPOIL, io);
        }
    }

    fn patience(&self) -> Duration {
        match self.task {
            Task::Jog(target) if !self.is_closing_in(target) => Duration::from_millis(50),
            _ => PATIENCE,
        }
    }

    fn on_status(&mut self, report: StatusReport, io: &mut Io) {
        let fresh = self.poller.answered();
        self.mode = report.mode;
        if !self.needs_reset {
            self.reset_due = io.now + WAKE_UP;
        }
        if !matches!(report.mode, Mode::Hold { .. }) {
            self.held_since = None;
        }
        match self.phase {
            Phase::Online => self.read(report, fresh, io),
            _ => self.greet(report, io),
        }
    }
}

impl Protocol for Grbl {
    fn open(&mut self, io: &mut Io) {
        *self = Grbl::new(self.spec.clone());
        self.restart(io);
    }

    fn receive(&mut self, line: &[u8], io: &mut Io) {
        match codec::parse(line) {
            Line::Status(report) => self.on_status(report, io),
            Line::Ok => self.on_acknowledgement(None, io),
            Line::Error(code) => self.on_acknowledgement(Some(code), io),
            Line::Alarm(code) => self.on_alarm(code, io),
            // Only a limit is left when the alarm's own line was lost.
            Line::NeedsReset if self.is_online() => self.on_alarm(1, io),
            Line::NeedsReset => self.reset(io),
            Line::Banner => {
                // During the handshake a banner is usual, and the counters will tell what it meant.
                if self.is_online() {
                    io.report(0, Report::Lost("the controller was reset"));
                }
                self.restart(io);
            }
            Line::Setting(number, value) if !self.is_online() => self.list(number, value, io),
            Line::Setting(..) | Line::Other => {
                if let Task::Home(cycle) = &mut self.task {
                    cycle.chatter |= !cycle.acknowledged;
                }
            }
        }
    }

    fn order(&mut self, _slide: usize, order: Order, io: &mut Io) {
        match order {
            Order::Halt => self.halt(io),
            Order::Abort => self.reset(io),
            Order::Identify => self.restart(io),
            _ if !self.is_online() => {}
            Order::Read => self.read_anew(),
            Order::Go(target) => {
                codec::put_jog_tail(&mut io.bytes, target, self.spec.speed_mm_s);
                self.send(Sent::Jog, b"", io);
                (self.task, self.armed) = (Task::Jog(target), false);
                self.witness.expect(Some(target));
                self.poller.fence();
                self.poller.rest(CRUISE_POLL);
            }
            _ if self.line.is_some() || (self.armed && order != Order::Arm) => {
                (self.queued, self.stays_armed) = (Some(order), false);
            }
            Order::Arm => {
                if !self.armed {
                    io.write(codec::JOG_HEAD);
                    io.report(0, Report::MoveStarted);
                }
                (self.armed, self.stays_armed) = (true, true);
                self.read_anew();
            }
            Order::Home => self.home(false, io),
            Order::Unlock => self.home(true, io),
        }
    }

    fn tick(&mut self, io: &mut Io) {
        if self.armed && !self.stays_armed {
            self.armed = false;
            self.send(Sent::Spoiler, codec::SPOIL, io);
        }
        if let Some((sent, _)) = self.line.filter(|&(_, due)| io.now >= due) {
            self.give_up_line(sent, io);
        }
        if !self.is_online() && io.now >= self.reset_due {
            io.intervene(codec::RESET);
            self.restart(io);
        }
        if self.poller.tick(self.patience(), io) {
            self.unbroken = false;
            // Grbl does not answer while it homes.
            if self.is_online() && self.poller.unanswered >= SILENCE && !matches!(self.task, Task::Home(_)) {
                io.intervene(codec::JOG_CANCEL);
                io.report(0, Report::Silent);
                self.restart(io);
            }
        }
    }

    fn deadline(&self) -> Duration {
        let reset = if self.is_online() { Duration::MAX } else { self.reset_due };
        self.poller.deadline().min(reset).min(self.line.map_or(Duration::MAX, |(_, due)| due))
    }
}
