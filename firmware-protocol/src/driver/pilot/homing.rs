//! When a slide homes, and what follows from it.

use std::time::Duration;

use super::{ATTEMPTS, Activity, Goal, Pilot, RETRY};
use crate::driver::belief::Belief;
use crate::finding::{Finding, Severity};
use crate::protocol::{Cause, Machine, Order};
use crate::slide::State;
use crate::spec::{Homing, PointMm};

impl Pilot {
    fn homes_by_itself(&self) -> bool {
        self.spec.homing == Homing::Auto && self.may_home_unasked && !self.stopped
    }

    /// Whether a homing cycle that began now would go against nobody's wishes.
    pub fn may_home(&self) -> bool {
        (self.wants_home || self.homes_by_itself()) && !self.waits_for_operator()
    }

    pub(super) fn should_home(&self) -> bool {
        let is_due = self.wants_home || (self.homes_by_itself() && self.belief.is_unknown());
        is_due && self.is_online() && self.fault.is_none() && self.activity == Activity::Idle
    }

    pub(super) fn start_homing(&mut self, now: Duration) {
        if self.machine.provisional {
            return self.identify_again(now);
        }
        if self.failed_parkings >= ATTEMPTS {
            return self.give_up_parking();
        }
        if let (Belief::Unknown(Some(why)), false, 0) = (self.belief, self.wants_home, self.failed_homings) {
            self.findings.push(Finding::new(Severity::Warning, "position_lost", format!("{why}; the slide is homing")));
        }
        let (order, allowance) = match self.spec.homing {
            Homing::None => (Order::Unlock, self.reading_allowance()),
            _ => (Order::Home { asked: self.wants_home }, self.spec.homing_timeout.unwrap_or(self.machine.homing_time)),
        };
        if !self.belief.is_unknown() {
            self.belief = Belief::Unknown(Some("homing did not finish"));
        }
        // Counted in advance, so that a cycle which ends in a reset counts too.
        self.failed_homings += 1;
        self.activity = Activity::Homing { until: now + allowance };
        self.orders.push_back(order);
    }

    /// On its first connection ever, a slide without switches is right by definition. One that waits to be
    /// told so is told, and this says whether it was.
    pub(super) fn vouch_for_new_slide(&mut self) -> bool {
        let is_new = matches!(self.belief, Belief::Untested) && !self.wants_home && self.fault.is_none();
        let vouches = is_new && self.machine.starts_unvouched;
        if vouches {
            self.failed_homings += 1;
            self.orders.push_back(Order::Unlock);
        }
        vouches
    }

    fn give_up_parking(&mut self) {
        let Cause { what, cure } =
            self.mishap.take().unwrap_or(Cause::new("the position was lost on the way", Cause::CHECK_THE_CABLE));
        let what = format!("the slide homed three times, and never reached its origin: {what}");
        self.wait_for_operator(State::HomingFailed, Cause { what, cure });
    }

    pub(super) fn on_homed(&mut self, now: Duration, at: PointMm, machine: Machine) {
        self.adopt(machine);
        if !matches!(self.activity, Activity::Homing { .. }) {
            return;
        }
        (self.belief, self.activity, self.still_since) = (Belief::At(at), Activity::Idle, Some(now));
        (self.wants_home, self.roaming, self.slack_taken) = (false, false, false);
        (self.failed_homings, self.failed_moves) = (0, 0);
        // The switches lie outside the travel. A slide without any moves only if it stands there.
        if self.spec.homing != Homing::None || (self.is_outside_travel(at) && !self.stopped) {
            self.goal = Some(Goal { parks: true, ..Goal::new(self.spec.origin_mm) });
            self.failed_parkings += 1;
        }
    }

    pub(super) fn on_not_homed(&mut self, now: Duration, cause: Cause) {
        (self.activity, self.home_after) = (Activity::Idle, now + RETRY / 4);
        if self.failed_homings >= ATTEMPTS {
            self.wait_for_operator(State::HomingFailed, cause);
        }
    }

    /// An operator who asks for homing has dealt with whatever locked the controller.
    pub(super) fn on_locked(&mut self, cause: Cause) {
        if !self.wants_home || self.failed_homings >= ATTEMPTS {
            self.lose("an alarm cost the position");
            self.wait_for_operator(State::Alarm, cause);
        }
    }
}
