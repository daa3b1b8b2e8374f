//! What a status report means once the controller is known.

use std::time::Duration;

use super::{Cycle, Grbl, Sent, Task};
use crate::driver::protocol::{ARRIVAL_POLL, CRUISE_POLL, IDLE_POLL, Io, Report};
use crate::grbl::codec::{self, Mode, StatusReport};
use crate::spec::{AXIS_NAMES, Point, distance, near};
use crate::{Finding, Severity, State};

/// How long a hold is respected once nothing keeps it up. Noise can start one, and nobody would
/// come to end that.
const HOLD: Duration = Duration::from_secs(5);

impl Grbl {
    pub(super) fn read(&mut self, report: StatusReport, fresh: bool, io: &mut Io) {
        let at = self.gauge.read(&report);
        if self.gauge.lacks_offset() {
            let message = "the controller reports WPos but never its offset; set $10=1 so that it reports MPos";
            return self.identify(vec![Finding::new(Severity::Fatal, "offset_unknown", message)], io);
        }
        // An idle position proves nothing yet: a reset may have changed the work offset.
        if report.mode != Mode::Idle {
            self.unbroken = true;
        }
        self.watch_switches(&report, io);
        match (report.mode, &mut self.task) {
            (Mode::Idle | Mode::Alarm, _) => self.on_rest(&report, at, fresh, io),
            (Mode::Jog | Mode::Run, _) => self.on_motion(report.mode, at, io),
            (Mode::Hold { resting }, _) => self.on_hold(&report, resting, at.filter(|_| fresh), io),
            (Mode::Home, Task::Home(cycle)) if cycle.error.is_none() => {
                cycle.seen_running = true;
                self.witness.interrupt();
                self.poller.rest(2 * CRUISE_POLL);
            }
            (Mode::Home, _) => {
                io.report(0, Report::Lost("the controller began to home unasked"));
                self.reset(io);
            }
            (Mode::Dormant, _) => self.reset(io),
        }
    }

    /// Without hard limits the controller drives on through a switch, but it does report it.
    fn watch_switches(&mut self, report: &StatusReport, io: &mut Io) {
        let closed = report.switches & std::mem::replace(&mut self.last_switches, report.switches);
        if matches!(self.task, Task::Home(_)) || report.mode == Mode::Alarm {
            self.usual_switches = None;
            return;
        }
        let usual = self.usual_switches.get_or_insert(report.switches);
        if let Some(axis) = (0..3).find(|axis| (closed & !*usual) >> axis & 1 == 1) {
            *usual |= closed;
            let what = format!("the {} limit switch was hit", AXIS_NAMES[axis]);
            io.report(0, Report::Fault { state: State::Limit, what, waits: true });
            self.halt(io);
        }
    }

    pub(super) fn is_closing_in(&self, target: Point) -> bool {
        self.last_seen.is_none_or(|at| distance(at, target) <= 2.0 * CRUISE_POLL.as_secs_f64() * self.spec.speed_mm_s)
    }

    fn on_motion(&mut self, mode: Mode, at: Option<Point>, io: &mut Io) {
        self.last_seen = at;
        self.witness.interrupt();
        match self.task {
            Task::Jog(target) if mode == Mode::Jog => {
                // The `ok` comes before any such report, so it has been lost.
                self.line.take_if(|(sent, _)| *sent == Sent::Jog);
                self.poller.rest(if self.is_closing_in(target) { ARRIVAL_POLL } else { CRUISE_POLL });
            }
            // A startup line may move the carriage when homing ends.
            Task::Home(_) => return self.poller.rest(CRUISE_POLL),
            _ => {
                (self.task, self.stays_armed) = (Task::Halt, false);
                self.brake(mode, io);
                self.poller.rest(ARRIVAL_POLL);
            }
        }
        if let Some(at) = at {
            io.report(0, Report::Moving(at));
        }
    }

    pub(super) fn brake(&mut self, mode: Mode, io: &mut Io) {
        self.own_hold |= mode == Mode::Run;
        self.cancelled |= mode == Mode::Jog;
        io.intervene(if mode == Mode::Run { codec::FEED_HOLD } else { codec::JOG_CANCEL });
    }

    /// A cancel that arrives just as a jog ends leaves Grbl 1.1h suspended: it reports `Idle` and
    /// executes no line. A cycle start ends that, and with no line in flight it starts nothing.
    pub(super) fn unwedge(&mut self, io: &mut Io) {
        if std::mem::take(&mut self.cancelled) {
            io.intervene(codec::CYCLE_START);
        }
    }

    pub(super) fn on_hold(&mut self, report: &StatusReport, resting: bool, at: Option<Point>, io: &mut Io) {
        if report.restrained || !resting {
            self.held_since = None;
        }
        let since = *self.held_since.get_or_insert(io.now);
        // At rest a reset keeps the position, and drops whatever would resume.
        if resting && !report.restrained && !io.passive && (self.own_hold || io.now >= since + HOLD) {
            return self.reset(io);
        }
        if matches!(self.task, Task::Home(_)) {
            return self.reset(io);
        }
        if matches!(self.task, Task::Jog(_)) {
            self.task = Task::Halt;
        }
        (self.stays_armed, self.queued) = (false, None);
        let may_resume = !resting || matches!(self.line, Some((Sent::Jog | Sent::Home, _)));
        let at = at.filter(|_| !may_resume).and_then(|at| self.confirm(at));
        self.poller.rest(if resting { IDLE_POLL / 4 } else { CRUISE_POLL });
        let advice = if report.restrained {
            "the controller's hold input is active or its safety door is open; release it"
        } else {
            "the controller is in a feed hold; it will be cleared in a few seconds"
        };
        io.report(0, Report::Held { at, advice });
    }

    fn on_rest(&mut self, report: &StatusReport, at: Option<Point>, fresh: bool, io: &mut Io) {
        self.own_hold = false;
        let homed_unheard = matches!(self.task, Task::Home(Cycle { seen_running: true, .. }));
        if self.line.is_some() && !homed_unheard {
            // This report may have been made before the line took effect.
            return self.poller.rest(CRUISE_POLL);
        }
        // No report from before a jog can show its target.
        let arrived = |at| matches!(self.task, Task::Jog(target) if near(at, target, self.gauge.resolution_mm()));
        let Some(at) = at.filter(|&at| fresh || arrived(at)) else { return };
        let Some(at) = self.confirm(at) else { return };
        (self.line, self.last_rest, self.last_seen, self.stays_armed) = (None, Some(at), Some(at), false);
        if report.switches & !self.usual_switches.unwrap_or(u8::MAX) == 0 {
            self.poller.idle(IDLE_POLL);
        }
        let news = match (std::mem::replace(&mut self.task, Task::Watch), report.mode) {
            (Task::Home(cycle), mode) => self.judge_homing(cycle, mode, at),
            (_, Mode::Idle) => Report::Resting { at, unbroken: self.unbroken },
            _ => Report::Unreferenced { on_switch: report.switches != 0 && self.settings.has_hard_limits() },
        };
        self.unbroken = true;
        self.unwedge(io);
        io.report(0, news);
    }

    fn confirm(&mut self, reading: Point) -> Option<Point> {
        let at = self.witness.confirm(reading, self.gauge.resolution_mm());
        if at.is_some() {
            self.gauge.reassure()
        } else if !self.witness.expects(reading, self.gauge.resolution_mm()) {
            self.gauge.doubt_offset()
        }
        at
    }

    fn judge_homing(&self, cycle: Cycle, mode: Mode, at: Point) -> Report {
        let undisturbed = cycle.acknowledged && (cycle.seen_running || !cycle.chatter);
        let proven = if near(at, [0.0; 3], 1e-9) {
            undisturbed && self.unbroken
        } else {
            undisturbed || cycle.seen_running || cycle.from.is_some_and(|from| from != at)
        };
        match cycle.error {
            _ if mode == Mode::Idle && (proven || cycle.unlock) => Report::Homed(at),
            Some(code) => Report::NotHomed(format!("homing is refused with {}", codec::explain_error(code))),
            None => Report::NotHomed("the controller does not complete its homing cycle".into()),
        }
    }
}
