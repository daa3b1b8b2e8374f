//! What a status report means once the controller is known.

use super::{Grbl, GrblTask, Sent};
use crate::finding::{Finding, Severity};
use crate::grbl::codec::{self, ReportedState, StatusReport};
use crate::grbl::dialect::Dialect;
use crate::protocol::{ARRIVAL_POLL, CRUISE_POLL, Cause, IDLE_POLL, Io, Observation, Order};
use crate::slide::State;
use crate::spec::{AXIS_NAMES, PointMm, distance, near};

impl Grbl {
    pub(super) fn read(&mut self, report: StatusReport, fresh: bool, io: &mut Io) {
        let at = self.positions.read(&report);
        if self.positions.lacks_offset() {
            let fields = if self.dialect == Dialect::GrblHal { 511 } else { 1 };
            let message = format!(
                "the controller reports WPos but never a usable offset; set $10={fields} so that it reports MPos"
            );
            return self.identify(vec![Finding::new(Severity::Fatal, "offset_unknown", message)], io);
        }
        // An idle position proves nothing yet: a reset may have changed the work offset.
        if report.mode != ReportedState::Idle {
            self.unbroken = true;
        }
        self.watch_switches(&report, io);
        if self.obey_holds(&report, at.filter(|_| fresh), io) {
            return;
        }
        match (report.mode, &mut self.task) {
            (ReportedState::Idle | ReportedState::Alarm, _) => self.on_rest(&report, at, fresh, io),
            (ReportedState::Jog | ReportedState::Run, _) => self.on_motion(report.mode, at, io),
            (ReportedState::Home, GrblTask::Home(cycle)) if cycle.error.is_none() => {
                cycle.seen_running = true;
                self.filter.interrupt();
                self.poller.rest(2 * CRUISE_POLL);
            }
            (ReportedState::Home, _) => {
                io.report(0, Observation::Lost("the controller began to home unasked"));
                self.reset(io);
            }
            (ReportedState::Dormant | ReportedState::Hold { .. }, _) => self.reset(io),
        }
    }

    /// The driven axes whose switch is closed, and was not from the start.
    fn newly_closed(&self, report: &StatusReport) -> [bool; 3] {
        let (closed, driven) =
            (report.inputs.without(self.usual_switches.unwrap_or(report.inputs)), self.positions.axes());
        std::array::from_fn(|axis| closed.axes()[axis] && driven[axis])
    }

    /// Without hard limits the controller drives on through a switch, but it does report it.
    fn watch_switches(&mut self, report: &StatusReport, io: &mut Io) {
        let closed_before = std::mem::replace(&mut self.last_switches, report.inputs).axes();
        if matches!(self.task, GrblTask::Home(_)) || report.mode == ReportedState::Alarm {
            self.usual_switches = None;
            return;
        }
        self.usual_switches.get_or_insert(report.inputs);
        let closed = self.newly_closed(report);
        if let Some(axis) = (0..3).find(|&axis| closed[axis] && closed_before[axis]) {
            self.usual_switches = Some(report.inputs);
            let cause = Cause::new(format!("the {} limit switch was hit", AXIS_NAMES[axis]), Cause::FREE_THE_SLIDE);
            io.report(0, Observation::Fault { state: State::Limit, cause, waits: true });
            self.halt(io);
        }
    }

    pub(super) fn is_closing_in(&self, target: PointMm) -> bool {
        self.last_seen.is_none_or(|at| distance(at, target) <= 2.0 * CRUISE_POLL.as_secs_f64() * self.spec.speed_mm_s)
    }

    fn on_motion(&mut self, mode: ReportedState, at: Option<PointMm>, io: &mut Io) {
        self.last_seen = at;
        self.filter.interrupt();
        match &mut self.task {
            &mut GrblTask::Jog(target) if mode == ReportedState::Jog => {
                // A jog's `ok` comes before any report of its motion, so one that is still awaited was lost.
                self.line.take_if(|(sent, _)| *sent == Sent::Jog);
                self.poller.rest(if self.is_closing_in(target) { ARRIVAL_POLL } else { CRUISE_POLL });
            }
            // A startup line may move the carriage when homing ends.
            GrblTask::Home(cycle) => {
                cycle.moved_on = true;
                return self.poller.rest(CRUISE_POLL);
            }
            _ => {
                (self.task, self.stays_armed) = (GrblTask::Halt, false);
                self.brake(mode, io);
                self.poller.rest(ARRIVAL_POLL);
            }
        }
        if let Some(at) = at {
            io.report(0, Observation::Moving(at));
        }
    }

    pub(super) fn brake(&mut self, mode: ReportedState, io: &mut Io) {
        self.holds.is_own |= mode == ReportedState::Run;
        self.cancelled |= mode == ReportedState::Jog;
        io.intervene(if mode == ReportedState::Run { self.real_time.feed_hold } else { codec::JOG_CANCEL });
    }

    /// A cancel that arrives just as a jog ends leaves Grbl 1.1h suspended: it reports `Idle` and
    /// executes no line. A cycle start ends that, and with no line in flight it starts nothing.
    pub(super) fn unwedge(&mut self, io: &mut Io) {
        if std::mem::take(&mut self.cancelled) {
            io.intervene(self.real_time.cycle_start);
        }
    }

    fn on_rest(&mut self, report: &StatusReport, at: Option<PointMm>, fresh: bool, io: &mut Io) {
        self.holds.is_own = false;
        let homed_unheard = matches!(self.task, GrblTask::Home(cycle) if cycle.seen_running);
        if self.line.is_some() && !homed_unheard {
            // This report may have been made before the line took effect.
            return self.poller.rest(CRUISE_POLL);
        }
        if self.may_scale && self.stays_armed {
            // The jog's head is withdrawn, and sent again once the scaling has been ended.
            return (self.queued, self.stays_armed) = (Some(Order::Arm), false);
        }
        // A report that shows the jog's target cannot be from before the jog, so it counts as fresh.
        let arrived =
            |at| matches!(self.task, GrblTask::Jog(target) if near(at, target, self.positions.resolution_mm()));
        let has_arrived = at.is_some_and(arrived);
        let Some(at) = at.filter(|_| fresh || has_arrived).and_then(|at| self.confirm(at)) else { return };
        (self.line, self.last_rest, self.last_seen, self.stays_armed) = (None, Some(at), Some(at), false);
        if self.newly_closed(report) == [false; 3] {
            self.poller.idle(IDLE_POLL);
        }
        let (task, unbroken) =
            (std::mem::replace(&mut self.task, GrblTask::Watch), std::mem::replace(&mut self.unbroken, true));
        self.unwedge(io);
        match (task, report.mode) {
            (GrblTask::AwaitHoming, _) => self.start_cycle(false, io),
            (GrblTask::Home(cycle), mode) => self.end_cycle(cycle, mode, at, unbroken, io),
            (_, ReportedState::Idle) => {
                // A jog that ended elsewhere may have been scaled, and the report that said so lost.
                self.may_scale |= self.dialect == Dialect::GrblHal && !has_arrived && !matches!(task, GrblTask::Watch);
                io.report(0, Observation::Resting { at, unbroken });
            }
            _ => io.report(0, self.unreferenced(report)),
        }
    }

    pub(super) fn unreferenced(&self, report: &StatusReport) -> Observation {
        let is_closed =
            report.inputs.axes().into_iter().zip(self.spec.moving_axes()).any(|(closed, moves)| closed && moves);
        Observation::Unreferenced { on_switch: is_closed && self.has_hard_limits() }
    }

    pub(super) fn confirm(&mut self, reading: PointMm) -> Option<PointMm> {
        let at = self.filter.confirm(reading, self.positions.resolution_mm());
        if at.is_some() {
            self.positions.reassure()
        } else if !self.filter.expects(reading, self.positions.resolution_mm()) {
            self.positions.doubt_offset()
        }
        at
    }
}
