//! What a protocol module does for the slides on its port. Points are in machine coordinates.

use std::collections::VecDeque;
use std::time::Duration;

use crate::finding::{Finding, Requirements};
use crate::slide::State;
use crate::spec::{PointMm, near};

/// How often a slide at rest is read.
pub(crate) const IDLE_POLL: Duration = Duration::from_millis(500);
/// How often a slide is read in mid-move, to catch it straying.
pub(crate) const CRUISE_POLL: Duration = Duration::from_millis(20);
/// How often a slide is read when it is about to stop.
pub(crate) const ARRIVAL_POLL: Duration = Duration::from_millis(7);
/// How long questions may go unanswered before a controller counts as silent.
pub(crate) const SILENCE: Duration = Duration::from_millis(2500);
/// How long a slide stays still once nothing holds it any more, so that a hand can be withdrawn.
pub(crate) const RELEASE_DELAY: Duration = Duration::from_secs(5);

/// The conversation with one port's controllers. It finds out what is true and carries out
/// orders; what to do about it is the pilot's business.
pub(crate) trait Conversation: Send {
    /// Sets what a slide's controller is judged against.
    fn require(&mut self, slide: usize, requirements: Requirements);
    /// The port has been opened: forget the previous conversation.
    fn open(&mut self, io: &mut Io);
    /// A line has come.
    fn receive(&mut self, line: &[u8], io: &mut Io);
    /// Carries out an order for one slide.
    fn order(&mut self, slide: usize, order: Order, io: &mut Io);
    /// Does whatever is due. Called after every other call, and at the deadline.
    fn tick(&mut self, io: &mut Io);
    /// When `tick` next has work.
    fn deadline(&self) -> Duration;
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Order {
    /// Make the next `Resting` a reading taken after now.
    Read,
    /// Like `Read`, and be ready for a `Go` in answer to that reading.
    Arm,
    /// Move there. Given only in answer to the `Resting` that follows `Arm`.
    Go(PointMm),
    /// Bring any motion to an end, homing included.
    Halt,
    /// Run a homing cycle. It ends in `Homed`, `NotHomed`, a hold or a fault. If an operator has
    /// `asked` for it, motors that were switched off may be switched on.
    Home { asked: bool },
    /// Accept the counters as they stand. It ends like `Home`.
    Unlock,
    /// Stop by force, and start the conversation again.
    Abort,
    /// Read the settings again.
    Identify,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Observation {
    /// The settings have been read. Readings follow.
    Identified(Machine, Vec<Finding>),
    /// The conversation starts again, and `Identified` will follow.
    Restarted,
    /// A line has come that makes no sense in the `expected` protocol, before any that does.
    Overheard { line: Vec<u8>, expected: &'static str },
    /// The controller no longer answers. If it comes back, `Identified` will follow.
    Silent,
    /// The first bytes of a move are on their way.
    MoveStarted,
    /// A reading in motion. It is not confirmed, so noise may have falsified it.
    Moving(PointMm),
    /// A confirmed reading at rest, with no move in flight. `unbroken` says that the controller
    /// has answered every question since it last showed that it had not been reset.
    Resting { at: PointMm, unbroken: bool },
    /// The controller is at rest and says that it has no position.
    Unreferenced { on_switch: bool },
    /// The position has been lost, for this reason.
    Lost(&'static str),
    /// Nothing may move. `at` is a confirmed position, unless a move could still resume. A hold that
    /// `needs_operator` does not end by itself, and a request to home overrides it.
    Held { at: Option<PointMm>, advice: &'static str, needs_operator: bool },
    /// A move was rejected. Readings will tell where the carriage is, but if the rejection is
    /// `certain`, and no stray line, the move never began.
    Refused { cause: Cause, certain: bool },
    /// Homing has ended here. It may have shown more of the machine.
    Homed(PointMm, Machine),
    /// Homing did not run, or did not provably finish.
    NotHomed(Cause),
    /// Homing has shown that the machine does not suit the slide.
    Unsuited(String),
    /// An alarm that nobody heard has locked the controller. An order to home will reset it.
    Locked(Cause),
    /// Something to log, which changes nothing.
    Warning(Finding),
    /// A fault that costs the position. If `waits`, it lasts until the operator homes the slide.
    Fault { state: State, cause: Cause, waits: bool },
}

/// What went wrong, and what the operator should do about it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Cause {
    pub what: String,
    pub cure: &'static str,
}

impl Cause {
    pub const FREE_THE_SLIDE: &str = "free the slide";
    pub const CHECK_THE_SWITCHES: &str = "check the switches, the motors and their power";
    pub const CHECK_THE_CABLE: &str = "check the cable and run `movant check --probe`";
    pub const REMOVE_THE_CAUSE: &str = "remove the cause";

    pub fn new(what: impl Into<String>, cure: &'static str) -> Self {
        Cause { what: what.into(), cure }
    }
}

/// What the pilot needs to know of a controller's settings.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Machine {
    pub steps_per_mm: PointMm,
    /// How far a reading may be from a target that it has reached.
    pub tolerance_mm: f64,
    /// The least speed that a move will reach.
    pub speed_mm_s: f64,
    pub acceleration_mm_s2: f64,
    pub homing_time: Duration,
    /// Whether moves follow a straight line.
    pub interpolates: bool,
    /// Whether the controller refuses to run into the ends of the slide.
    pub guarded: bool,
    /// Whether the controller itself always says if its position is valid.
    pub knows_reference: bool,
    /// Fixed axes that are neither driven nor read. They read as zero.
    pub ignored: [bool; 3],
    /// A question was left out, and has to be asked before the slide homes.
    pub provisional: bool,
    /// Whether a move can be cut short.
    pub stops: bool,
    /// Readings may be off by the tolerance, which is then no motor step: shorter moves can be made.
    pub readings_scatter: bool,
    /// The conversation itself ends a move, a halt or a reading that takes too long, with a fault.
    pub times_motion: bool,
    /// It has no switches, and after each start gives no position until it is told to accept its counters.
    pub starts_unvouched: bool,
}

impl Default for Machine {
    /// Cautious figures for a controller that tells nothing.
    fn default() -> Self {
        Machine {
            steps_per_mm: [1000.0; 3],
            tolerance_mm: 0.02,
            speed_mm_s: 1.0,
            acceleration_mm_s2: 10.0,
            homing_time: Duration::from_secs(120),
            interpolates: false,
            guarded: false,
            knows_reference: false,
            ignored: [false; 3],
            provisional: false,
            stops: true,
            readings_scatter: false,
            times_motion: false,
            starts_unvouched: false,
        }
    }
}

/// All that a conversation exchanges with the driver: it is given the time, and adds bytes and observations.
#[derive(Debug, Default)]
pub(crate) struct Io {
    pub now: Duration,
    pub bytes: Vec<u8>,
    pub reports: VecDeque<(usize, Observation)>,
    /// The host only looks, and must leave alone whatever the controller is doing.
    pub passive: bool,
    /// A slide on the port would be allowed to home now.
    pub may_home: bool,
}

impl Io {
    pub fn write(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    /// Writes bytes that stop or reset the controller, unless the host only looks.
    pub fn intervene(&mut self, bytes: &[u8]) {
        if !self.passive {
            self.write(bytes);
        }
    }

    pub fn report(&mut self, slide: usize, report: Observation) {
        self.reports.push_back((slide, report));
    }
}

/// Guards against replies without a checksum. A reading at rest is believed at once if it is the
/// last one believed, the second time if it is the target, and else the third time running.
#[derive(Debug, Default)]
pub(crate) struct ReadingFilter {
    expected: Option<PointMm>,
    /// The expected position has been read before. One reading is not enough for a target, since
    /// noise could have changed both the move and the reading alike.
    expected_was_seen: bool,
    last: PointMm,
    repeats: u8,
}

impl ReadingFilter {
    /// Drops what has been seen so far, and says what a reading should be.
    pub fn expect(&mut self, expected: Option<PointMm>) {
        *self = ReadingFilter { expected, ..ReadingFilter::default() };
    }

    /// The carriage is under way, so earlier readings count for nothing.
    pub fn interrupt(&mut self) {
        self.repeats = 0;
    }

    /// `resolution` is the reading's rounding error.
    pub fn expects(&self, reading: PointMm, resolution: f64) -> bool {
        self.expected.is_some_and(|expected| near(expected, reading, resolution))
    }

    /// The position, if this reading confirms it.
    pub fn confirm(&mut self, reading: PointMm, resolution: f64) -> Option<PointMm> {
        self.repeats = if reading == self.last { self.repeats.saturating_add(1) } else { 1 };
        self.last = reading;
        if self.expects(reading, resolution) {
            return self.expected.filter(|_| std::mem::replace(&mut self.expected_was_seen, true));
        }
        if self.repeats < 3 {
            return None;
        }
        (self.expected, self.expected_was_seen) = (Some(reading), true);
        self.expected
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_reading_of_the_target_is_not_enough() {
        let (target, truth, mut filter) = ([1.0; 3], [1.004; 3], ReadingFilter::default());
        filter.expect(Some(target));
        let believed = [target, truth, truth, truth, truth].map(|reading| filter.confirm(reading, 1e-3));
        assert_eq!(believed, [None, None, None, Some(truth), Some(truth)]);
    }
}
