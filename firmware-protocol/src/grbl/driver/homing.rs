//! Running a homing cycle, and making sure that it has run.

use std::array::from_fn;

use super::{Grbl, GrblTask, Sent};
use crate::finding::Severity;
use crate::grbl::codec::{self, Letters, ReportedState};
use crate::grbl::dialect::{Dialect, INVALID_CONFIGURATION, LOCKED_BY_ALARM};
use crate::grbl::judge::HomingEvidence;
use crate::protocol::{Cause, Io, Observation};
use crate::spec::{PointMm, near};

/// The evidence that a homing cycle has run. `$H` is one bit away from `$X`, which also says `ok`.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Cycle {
    from: Option<PointMm>,
    /// Only an unlock was asked for.
    unlock: bool,
    pub seen_running: bool,
    pub acknowledged: bool,
    /// Until then it left a status query unanswered, as it does while it homes.
    pub was_deaf: bool,
    /// Some other line came first, such as the message of an unlock.
    pub chatter: bool,
    /// A startup line moved the carriage when the cycle ended.
    pub moved_on: bool,
    named: Option<[bool; 3]>,
    pub error: Option<u16>,
}

/// What a controller that locked itself unheard is reported with. `sign` is how it showed.
pub(super) fn locked_unheard(sign: &str) -> Observation {
    let what = format!("a limit switch, the emergency stop or a motor fault has locked the controller ({sign})");
    Observation::Locked(Cause::new(what, Cause::REMOVE_THE_CAUSE))
}

impl Grbl {
    pub(super) fn start_cycle(&mut self, unlock: bool, io: &mut Io) {
        self.task = GrblTask::Home(Cycle { from: self.last_rest, unlock, ..Cycle::default() });
        self.filter.expect(None);
        if !unlock {
            self.send(Sent::Home, codec::HOME, io);
        } else if self.mode == ReportedState::Alarm {
            self.send(Sent::Home, codec::UNLOCK, io);
        }
        self.read_anew();
    }

    pub(super) fn on_axes_homed(&mut self, axes: Letters) {
        if let GrblTask::Home(cycle) = &mut self.task {
            let earlier = cycle.named.unwrap_or_default();
            cycle.named = Some(from_fn(|axis| earlier[axis] || axes.axes()[axis]));
        }
    }

    /// The controller is at rest again. `unbroken` is as in a report of rest.
    pub(super) fn end_cycle(&mut self, cycle: Cycle, mode: ReportedState, at: PointMm, unbroken: bool, io: &mut Io) {
        let ran = cycle.seen_running || cycle.named.is_some();
        let undisturbed = cycle.acknowledged && (ran || (cycle.was_deaf && !cycle.chatter));
        let proven = if near(at, [0.0; 3], 1e-9) {
            undisturbed && unbroken
        } else {
            // Two readings of one place can differ in their last digit.
            undisturbed || ran || cycle.from.is_some_and(|from| !near(from, at, self.machine().tolerance_mm))
        };
        match cycle.error {
            _ if mode == ReportedState::Idle && cycle.unlock => io.report(0, Observation::Homed(at, self.machine())),
            _ if mode == ReportedState::Idle && proven => self.accept_homing(cycle, at, io),
            Some(LOCKED_BY_ALARM) => {
                io.report(0, locked_unheard("error:79"));
                self.reset(io);
            }
            Some(INVALID_CONFIGURATION) => {
                self.configuration_is_invalid = true;
                self.identify(self.judge().findings(true), io);
            }
            Some(code) => io.report(0, Observation::NotHomed(self.dialect.refusal("homing is", code))),
            // After a critical alarm FluidNC says `ok` to an unlock, and stays locked until it is reset.
            None if cycle.unlock => self.reset(io),
            None => {
                let cause = Cause::new("the controller does not complete its homing cycle", Cause::CHECK_THE_SWITCHES);
                io.report(0, Observation::NotHomed(cause));
            }
        }
    }

    fn accept_homing(&mut self, cycle: Cycle, at: PointMm, io: &mut Io) {
        let evidence = HomingEvidence { from: cycle.from, home: (!cycle.moved_on).then_some(at), named: cycle.named };
        let (left_out, objections) = self.judge().after_homing(&evidence);
        if let Some(fatal) = objections.into_iter().find(|finding| finding.severity == Severity::Fatal) {
            return io.report(0, Observation::Unsuited(fatal.message));
        }
        self.left_out = left_out;
        self.positions.ignore(left_out);
        // A startup line has run, and may have set any mode.
        self.may_scale = self.dialect == Dialect::GrblHal;
        io.report(0, Observation::Homed(from_fn(|axis| if left_out[axis] { 0.0 } else { at[axis] }), self.machine()));
    }
}
