//! The conversation with a Grbl controller.
//!
//! Moves are jogs, because only a jog can be cancelled without losing the position. One line is in
//! flight at a time, and an `ok` proves nothing: status reports (`readings.rs`) decide.

mod handshake;
mod holds;
mod homing;
mod lines;
mod readings;

use std::time::Duration;

use handshake::Interview;
use holds::Holds;
use homing::Cycle;

use super::answers;
use super::codec::{self, GrblLine, Letters, RealTimeBytes, ReportedState, StatusReport};
use super::description::Description;
use super::dialect::{AlarmMeaning, Dialect};
use super::judge::Judge;
use super::poller::Poller;
use super::position::PositionReader;
use crate::finding::Requirements;
use crate::protocol::{CRUISE_POLL, Conversation, Io, Observation, Order, ReadingFilter, SILENCE};
use crate::spec::{PointMm, Spec};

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
    /// Asking the controller about its settings and its build.
    Interview(Box<Interview>),
    Online,
    /// The controller cannot be used, and the pilot knows why.
    Rejected,
}

/// The kind of a line in flight.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Sent {
    Question,
    Jog,
    Home,
    Spoiler,
    EndScaling { again: bool },
    ForgetError,
}

#[derive(Clone, Copy, Debug)]
enum GrblTask {
    Watch,
    Jog(PointMm),
    Halt,
    /// Waiting for a new reading to show that nothing forbids homing.
    AwaitHoming,
    Home(Cycle),
}

#[derive(Debug)]
pub(crate) struct Grbl {
    spec: Spec,
    requirements: Requirements,
    description: Description,
    /// `$I` has been answered in this run, so a position may rest on the order of the axes.
    had_build_info: bool,
    dialect: Dialect,
    real_time: RealTimeBytes,
    /// Fixed axes that homing has shown to be unfit for driving.
    left_out: [bool; 3],
    /// FluidNC has said, since it last started, that it could not load its configuration.
    configuration_is_invalid: bool,
    /// The controller's start-up messages have been heard, or asked for, since the port was opened.
    heard_start: bool,
    /// A critical alarm stands, and only a reset lets the controller move again.
    locked: bool,
    /// `G51` may be in force.
    may_scale: bool,
    phase: Phase,
    task: GrblTask,
    /// The line in flight, and when to give it up.
    line: Option<(Sent, Duration)>,
    sent_at: Duration,
    /// How many lines running have got no reply.
    lines_lost: u32,
    /// A jog has been cancelled since the controller was last seen at rest.
    cancelled: bool,
    /// An order that waits for the line in flight to be acknowledged.
    queued: Option<Order>,
    /// The controller holds the head of a jog.
    armed: bool,
    /// The head is still wanted, since a `Go` may yet complete it. Otherwise it is spoilt.
    stays_armed: bool,
    poller: Poller,
    positions: PositionReader,
    filter: ReadingFilter,
    mode: ReportedState,
    last_rest: Option<PointMm>,
    last_seen: Option<PointMm>,
    /// Since when the handshake has been waiting for motion to end.
    moving_since: Option<Duration>,
    /// No question has gone unanswered since the controller last showed that it was not reset.
    unbroken: bool,
    /// When to reset a controller that has not been heard from.
    reset_due: Duration,
    needs_reset: bool,
    holds: Holds,
    /// Switches that were closed from the start, as unwired inputs are.
    usual_switches: Option<Letters>,
    last_switches: Letters,
}

impl Grbl {
    pub fn new(spec: Spec) -> Self {
        Grbl {
            spec,
            requirements: Requirements::default(),
            description: Description::default(),
            had_build_info: false,
            dialect: Dialect::Grbl,
            real_time: RealTimeBytes::PRINTABLE,
            left_out: [false; 3],
            configuration_is_invalid: false,
            heard_start: false,
            locked: false,
            may_scale: false,
            phase: Phase::Hailing,
            task: GrblTask::Watch,
            line: None,
            sent_at: Duration::ZERO,
            lines_lost: 0,
            cancelled: false,
            queued: None,
            armed: false,
            stays_armed: false,
            poller: Poller::default(),
            positions: PositionReader::default(),
            filter: ReadingFilter::default(),
            mode: ReportedState::Idle,
            last_rest: None,
            last_seen: None,
            moving_since: None,
            unbroken: false,
            reset_due: Duration::MAX,
            needs_reset: false,
            holds: Holds::default(),
            usual_switches: None,
            last_switches: Letters::default(),
        }
    }

    fn is_online(&self) -> bool {
        matches!(self.phase, Phase::Online)
    }

    fn judge(&self) -> Judge<'_> {
        Judge::new(&self.description, &self.spec, &self.requirements, self.left_out)
    }

    fn has_hard_limits(&self) -> bool {
        self.description.settings.flag(answers::HARD_LIMITS) == Some(true)
    }

    fn read_anew(&mut self) {
        self.poller.fence();
        self.poller.hurry();
    }

    /// Starts the conversation again.
    fn restart(&mut self, io: &mut Io) {
        (self.phase, self.task, self.line, self.queued) = (Phase::Hailing, GrblTask::Watch, None, None);
        (self.armed, self.stays_armed, self.unbroken) = (false, false, false);
        (self.reset_due, self.needs_reset) = (io.now + WAKE_UP, false);
        self.poller.insist();
        io.report(0, Observation::Restarted);
    }

    fn reset(&mut self, io: &mut Io) {
        self.restart(io);
        io.intervene(codec::RESET);
        (self.reset_due, self.needs_reset) = (io.now + RESET_REPEAT, true);
        (self.moving_since, self.locked) = (None, false);
        self.holds.end_by_reset();
    }

    fn halt(&mut self, io: &mut Io) {
        self.stays_armed = false;
        self.queued = None;
        match self.task {
            GrblTask::Home(_) => return self.reset(io),
            GrblTask::Jog(_) => (self.task, self.cancelled) = (GrblTask::Halt, true),
            GrblTask::AwaitHoming => self.task = GrblTask::Watch,
            GrblTask::Watch | GrblTask::Halt => {}
        }
        io.intervene(codec::JOG_CANCEL);
        self.poller.hurry();
    }

    fn on_alarm(&mut self, code: u16, io: &mut Io) {
        // grblHAL starts with 11 and FluidNC with 14, before the dialect can be known.
        if !self.is_online() && matches!(code, 11 | 14) {
            return;
        }
        match self.dialect.alarm(code) {
            AlarmMeaning::Reset(why) => {
                io.report(0, Observation::Lost(why));
                self.restart(io);
            }
            AlarmMeaning::Fault { state, cause, waits } => {
                io.report(0, Observation::Fault { state, cause, waits });
                self.reset(io);
            }
        }
    }

    fn on_banner(&mut self, dialect: Dialect, line: &[u8], io: &mut Io) {
        // During the handshake a banner is usual, and the counters will tell what it meant.
        if self.is_online() {
            io.report(0, Observation::Lost("the controller was reset"));
        } else if line.starts_with(b"Grbl 0.") {
            io.report(0, Observation::Overheard { line: line.to_vec(), expected: "grbl" });
        }
        (self.description.announced, self.heard_start, self.configuration_is_invalid) = (Some(dialect), true, false);
        self.dialect = self.description.dialect();
        self.restart(io);
    }

    fn patience(&self) -> Duration {
        match self.task {
            GrblTask::Jog(target) if !self.is_closing_in(target) => Duration::from_millis(50),
            _ => PATIENCE,
        }
    }

    fn on_status(&mut self, report: StatusReport, io: &mut Io) {
        let fresh = self.poller.answered();
        self.mode = report.mode;
        if !self.needs_reset {
            self.reset_due = io.now + WAKE_UP;
        }
        self.may_scale |= report.is_scaled;
        // Some builds name further axes with the letters that others use for inputs.
        self.holds.note(report.mode, report.inputs.without(Letters::of(self.description.axis_letters())), io.now);
        match self.phase {
            Phase::Online => self.read(report, fresh, io),
            _ => self.greet(report, io),
        }
    }
}

impl Conversation for Grbl {
    fn require(&mut self, _slide: usize, requirements: Requirements) {
        self.requirements = requirements;
    }

    fn open(&mut self, io: &mut Io) {
        let (requirements, left_out, had_build_info) = (self.requirements.clone(), self.left_out, self.had_build_info);
        let description = Description { announced: None, ..std::mem::take(&mut self.description) };
        *self = Grbl { requirements, left_out, had_build_info, description, ..Grbl::new(self.spec.clone()) };
        self.restart(io);
    }

    fn receive(&mut self, line: &[u8], io: &mut Io) {
        match codec::parse(line) {
            GrblLine::Status(report) => self.on_status(report, io),
            GrblLine::Ok => self.on_acknowledgement(None, io),
            GrblLine::Error(code) => self.on_acknowledgement(Some(code), io),
            GrblLine::Alarm(code) => self.on_alarm(code, io),
            // The `ALARM` line before this one was lost, so the graver cause, a limit switch, is assumed.
            GrblLine::NeedsReset if self.is_online() => self.on_alarm(1, io),
            GrblLine::NeedsReset => self.reset(io),
            GrblLine::Banner(dialect) => self.on_banner(dialect, line, io),
            GrblLine::InvalidConfiguration => self.configuration_is_invalid = true,
            GrblLine::Homed(axes) => self.on_axes_homed(axes),
            other @ (GrblLine::Setting(..) | GrblLine::Other) => match (&self.phase, &mut self.task) {
                (Phase::Interview(_), _) => self.note_answer(other, line, io),
                (Phase::Hailing, _) if other == GrblLine::Other => {
                    io.report(0, Observation::Overheard { line: line.to_vec(), expected: "grbl" })
                }
                (_, GrblTask::Home(cycle)) => cycle.chatter |= !cycle.acknowledged,
                _ => {}
            },
        }
    }

    fn order(&mut self, _slide: usize, order: Order, io: &mut Io) {
        match order {
            Order::Halt => self.halt(io),
            Order::Abort => self.reset(io),
            Order::Identify => {
                self.description.build = None;
                self.restart(io);
            }
            _ if !self.is_online() => {}
            Order::Read => self.read_anew(),
            Order::Go(target) => {
                codec::put_jog_tail(&mut io.bytes, target, self.positions.axes(), self.spec.speed_mm_s);
                self.send(Sent::Jog, b"", io);
                (self.task, self.armed) = (GrblTask::Jog(target), false);
                self.filter.expect(Some(target));
                self.poller.fence();
                self.poller.rest(CRUISE_POLL);
            }
            _ if self.line.is_some() || (self.armed && order != Order::Arm) => {
                (self.queued, self.stays_armed) = (Some(order), false);
            }
            Order::Arm if self.may_scale => {
                (self.queued, self.stays_armed) = (Some(order), false);
                if !self.armed {
                    self.end_scaling(false, io);
                }
            }
            Order::Arm => {
                if !self.armed {
                    io.write(codec::JOG_HEAD);
                    io.report(0, Observation::MoveStarted);
                }
                (self.armed, self.stays_armed) = (true, true);
                self.read_anew();
            }
            Order::Home { .. } | Order::Unlock if self.locked => self.reset(io),
            Order::Home { .. } => {
                self.task = GrblTask::AwaitHoming;
                self.read_anew();
            }
            Order::Unlock => self.start_cycle(true, io),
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
        if self.poller.tick(self.patience(), self.real_time.query, io) {
            self.unbroken = false;
            // Grbl does not answer while it homes.
            if self.is_online() && self.poller.unanswered >= SILENCE && !matches!(self.task, GrblTask::Home(_)) {
                io.intervene(codec::JOG_CANCEL);
                io.report(0, Observation::Silent);
                self.restart(io);
            }
        }
    }

    fn deadline(&self) -> Duration {
        let reset = if self.is_online() { Duration::MAX } else { self.reset_due };
        self.poller.deadline().min(reset).min(self.line.map_or(Duration::MAX, |(_, due)| due))
    }
}
