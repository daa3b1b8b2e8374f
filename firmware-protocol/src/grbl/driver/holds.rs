//! Feed holds, and the inputs that forbid motion.
//!
//! The firmware acts on an input's edge, and only in some states: it takes a new jog while the hold
//! button is still down, and grblHAL does not even stop for it. So the driver acts on the level.

use std::time::Duration;

use super::{Grbl, GrblTask, Sent};
use crate::grbl::codec::{Letters, ReportedState, StatusReport};
use crate::grbl::dialect::{EMERGENCY_STOP, RELEASE_IT};
use crate::protocol::{CRUISE_POLL, Cause, IDLE_POLL, Io, Observation, RELEASE_DELAY};
use crate::slide::State;
use crate::spec::PointMm;

const HELD_POLL: Duration = IDLE_POLL.checked_div(4).expect("not zero");

#[derive(Clone, Copy, Debug, PartialEq)]
enum Restraint {
    EmergencyStop,
    MotorFault,
    Door,
    HoldInput,
}

impl Restraint {
    /// The gravest one that is active.
    fn among(inputs: Letters) -> Option<Self> {
        use Restraint::*;
        let by_letter = [(b'E', EmergencyStop), (b'F', MotorFault), (b'D', Door), (b'H', HoldInput)];
        by_letter.into_iter().find(|&(letter, _)| inputs.has(letter)).map(|(_, restraint)| restraint)
    }

    fn advice(self) -> &'static str {
        match self {
            Restraint::EmergencyStop => "the emergency stop is pressed (Pn:E); release it",
            Restraint::MotorFault => "the motor fault input is active (Pn:F); remove the cause",
            Restraint::Door => "the safety door is open (Pn:D); close it, or invert that input if there is no door",
            Restraint::HoldInput => {
                "the hold input is active (Pn:H); release it, or invert it if nothing is wired to it"
            }
        }
    }

    /// The alarm that it stands for, if it cuts the motors and so costs the position.
    fn alarm(self) -> Option<Cause> {
        match self {
            Restraint::EmergencyStop => Some(Cause::new(format!("{EMERGENCY_STOP} (Pn:E)"), RELEASE_IT)),
            Restraint::MotorFault => Some(Cause::new("a motor driver reports a fault (Pn:F)", Cause::REMOVE_THE_CAUSE)),
            Restraint::Door | Restraint::HoldInput => None,
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Holds {
    /// The hold is this driver's way of stopping motion that is not a jog.
    pub is_own: bool,
    /// Since when the controller has stood in a hold that no input keeps up.
    paused_since: Option<Duration>,
    /// The input that was last seen active, and when.
    last_active: Option<(Restraint, Duration)>,
    /// In how many reports running it has been. Zero once it is released.
    sightings: u32,
}

impl Holds {
    pub fn note(&mut self, mode: ReportedState, inputs: Letters, now: Duration) {
        let (active, before) = (Restraint::among(inputs), self.last_active.map(|(restraint, _)| restraint));
        let was_resumed = self.is_paused() && !matches!(mode, ReportedState::Hold { .. });
        if let Some(restraint) = active {
            self.sightings = if active == before { self.sightings.saturating_add(1) } else { 1 };
            self.last_active = Some((restraint, now));
        } else {
            self.sightings = 0;
            // After a cycle start, or an alarm that waits for the operator, no delay is needed.
            self.last_active.take_if(|(restraint, _)| was_resumed || restraint.alarm().is_some());
        }
        self.paused_since = match mode {
            ReportedState::Hold { resting: true } if active.is_none() => self.paused_since.or(Some(now)),
            ReportedState::Hold { .. } => Some(now),
            _ => None,
        };
    }

    /// Whether the controller is in a hold, and so takes no lines.
    pub fn is_paused(&self) -> bool {
        self.paused_since.is_some()
    }

    pub fn end_by_reset(&mut self) {
        (self.paused_since, self.is_own) = (None, false);
    }

    pub fn is_input_active(&self) -> bool {
        self.sightings > 0
    }

    fn active(&self) -> Option<Restraint> {
        self.last_active.filter(|_| self.is_input_active()).map(|(restraint, _)| restraint)
    }
}

impl Grbl {
    /// Deals with a report that shows a hold or comes during one, and says whether it did.
    pub(super) fn obey_holds(&mut self, report: &StatusReport, at: Option<PointMm>, io: &mut Io) -> bool {
        // Noise can put one letter in a report, but not the same in two.
        if let Some(cause) = self.holds.active().filter(|_| self.holds.sightings > 1).and_then(Restraint::alarm) {
            io.report(0, Observation::Fault { state: State::Alarm, cause, waits: true });
        }
        let is_over = self.holds.last_active.take_if(|(_, seen)| io.now >= *seen + RELEASE_DELAY).is_some();
        match (report.mode, self.holds.last_active) {
            (ReportedState::Hold { resting }, _) => self.on_pause(report, resting, at, io),
            (_, Some(_)) => self.on_restraint(report, at, io),
            // A door leaves grblHAL in a jog that cannot be cancelled, and that a cycle start would resume.
            (ReportedState::Jog, None) if is_over => self.reset(io),
            (_, None) => return false,
        }
        true
    }

    /// The controller is in a feed hold, or in its door state.
    pub(super) fn on_pause(&mut self, report: &StatusReport, resting: bool, at: Option<PointMm>, io: &mut Io) {
        // Noise can start a hold, and nobody would come to end that. But where the inputs are
        // hidden, a hold that somebody keeps up looks the same. No settings can be read in a hold.
        let needs_operator =
            if self.description.settings.is_empty() { !report.has_feed } else { self.description.hides_inputs() };
        let has_lapsed = self.holds.paused_since.is_some_and(|since| io.now >= since + RELEASE_DELAY);
        let may_clear = resting && !self.holds.is_input_active() && !io.passive;
        // At rest a reset keeps the position, and drops whatever would resume.
        if (may_clear && (self.holds.is_own || (has_lapsed && !needs_operator)))
            || matches!(self.task, GrblTask::Home(_))
        {
            return self.reset(io);
        }
        self.poller.rest(if resting { HELD_POLL } else { CRUISE_POLL });
        self.report_hold(at.filter(|_| resting), needs_operator, io);
    }

    /// The controller is not paused, although an input forbids motion or has just done so.
    fn on_restraint(&mut self, report: &StatusReport, at: Option<PointMm>, io: &mut Io) {
        self.poller.rest(HELD_POLL);
        match (report.mode, self.task) {
            (ReportedState::Home | ReportedState::Dormant, _) | (_, GrblTask::Home(_)) => self.reset(io),
            (ReportedState::Jog | ReportedState::Run, GrblTask::Watch | GrblTask::AwaitHoming) => {
                io.report(0, Observation::Lost("the controller moved without a move from this daemon"));
                self.task = GrblTask::Halt;
                self.brake(report.mode, io);
            }
            (ReportedState::Jog | ReportedState::Run, _) => {
                self.filter.interrupt();
                self.brake(report.mode, io);
                self.poller.rest(CRUISE_POLL);
            }
            (ReportedState::Alarm, _) if at.is_some() => io.report(0, self.unreferenced(report)),
            _ => {}
        }
        self.report_hold(at.filter(|_| report.mode == ReportedState::Idle), false, io);
    }

    pub(super) fn report_hold(&mut self, at: Option<PointMm>, needs_operator: bool, io: &mut Io) {
        match self.task {
            GrblTask::Jog(_) => self.task = GrblTask::Halt,
            GrblTask::AwaitHoming => self.task = GrblTask::Watch,
            _ => {}
        }
        (self.stays_armed, self.queued) = (false, None);
        let may_resume = matches!(self.line, Some((Sent::Jog | Sent::Home, _)));
        let at = at.filter(|_| !may_resume).and_then(|at| self.confirm(at));
        let (advice, needs_operator) = match self.holds.active() {
            Some(restraint) => (restraint.advice(), false),
            None if needs_operator => (
                "the controller is in a feed hold, and does not show whether its hold input is active; \
                 give it a cycle start, or run `movant home {user}`",
                true,
            ),
            None => ("the controller is in a feed hold; it will be cleared in a few seconds", false),
        };
        io.report(0, Observation::Held { at, advice, needs_operator });
    }
}
