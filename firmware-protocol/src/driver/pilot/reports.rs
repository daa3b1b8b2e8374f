//! What the pilot makes of its protocol's reports.

use std::time::Duration;

use super::{ATTEMPTS, Activity, Contact, Ends, INTRODUCTION, Pilot, RETRY};
use crate::driver::belief::{Belief, DISPLACED};
use crate::driver::route::{self, Leg};
use crate::driver::stranger::Stranger;
use crate::finding::{Finding, Severity};
use crate::protocol::{Cause, Machine, Observation, Order};
use crate::slide::State;
use crate::spec::{PointMm, near};

impl Pilot {
    pub fn report(&mut self, now: Duration, report: Observation) {
        match report {
            Observation::Identified(machine, findings) => self.on_identified(now, machine, findings),
            Observation::Restarted => {
                if self.is_online() {
                    self.connect(now);
                }
                self.interrupt();
            }
            Observation::Overheard { line, expected } => {
                self.stranger.overhear(line, expected);
                if self.is_silent() {
                    self.fall_silent();
                }
            }
            Observation::Silent => self.fall_silent(),
            Observation::MoveStarted => {}
            Observation::Moving(at) => self.on_motion(now, at),
            Observation::Resting { at, unbroken } => self.on_rest(now, at, unbroken),
            Observation::Unreferenced { on_switch } => self.on_unreferenced(on_switch),
            Observation::Warning(finding) => self.findings.push(finding),
            Observation::Lost(why) => self.lose(why),
            Observation::Held { at, advice, needs_operator } => self.on_hold(now, at, advice, needs_operator),
            Observation::Refused { cause, certain } => {
                if let Belief::Between(leg) = &mut self.belief {
                    leg.refused = certain;
                }
                self.mishap = Some(cause);
            }
            Observation::Homed(at, machine) => self.on_homed(now, at, machine),
            Observation::NotHomed(cause) => self.on_not_homed(now, cause),
            Observation::Unsuited(message) => {
                (self.activity, self.unfit) = (Activity::Idle, true);
                self.suffer(State::Misconfigured, format!("{message}; then run `movant home {{user}}`"), Ends::OnHome);
            }
            Observation::Locked(cause) => self.on_locked(cause),
            Observation::Fault { state, cause, waits } => {
                self.lose("an alarm cost the position");
                if waits {
                    self.wait_for_operator(state, cause);
                } else {
                    let advice = format!("{}; {}", cause.what, self.cure_for_lost_position());
                    self.suffer(state, advice, Ends::At(now + RETRY));
                }
            }
        }
    }

    fn on_identified(&mut self, now: Duration, machine: Machine, findings: Vec<Finding>) {
        self.adopt(machine);
        (self.contact, self.stranger) = (Contact::Connecting { until: now + INTRODUCTION }, Stranger::default());
        self.fault.take_if(|fault| matches!(fault.ends, Ends::OnIdentify(_)));
        let fatal = findings.into_iter().filter(|finding| finding.severity == Severity::Fatal);
        let objections: Vec<_> = fatal.map(|finding| finding.message).collect();
        self.unfit = !objections.is_empty();
        if self.unfit {
            self.contact = Contact::Up;
            self.suffer(State::Misconfigured, objections.join(". Also, "), Ends::OnIdentify(now + 2 * RETRY));
        }
    }

    fn on_reading(&mut self) {
        (self.contact, self.has_read) = (Contact::Up, true);
        self.fault.take_if(|fault| matches!(fault.ends, Ends::OnReading | Ends::OnReadingOrHome));
    }

    fn on_unreferenced(&mut self, on_switch: bool) {
        self.on_reading();
        if !self.belief.is_unknown() && !self.vouch_for_new_slide() {
            self.lose("the controller says that it has no valid position");
        }
        self.activity = Activity::Idle;
        if on_switch && !self.wants_home {
            self.wait_for_operator(State::Limit, Cause::new("a limit switch is closed", Cause::FREE_THE_SLIDE));
        }
    }

    fn on_motion(&mut self, now: Duration, at: PointMm) {
        let first_try = self.goal.is_some_and(|goal| goal.failures == 0);
        match &mut self.belief {
            Belief::Between(leg) => {
                // A second try allows for a controller that does not keep to the line after all.
                let strict = first_try && self.machine.interpolates;
                if leg.spans(at, &self.machine) && (!strict || leg.is_in_line(at, &self.machine)) {
                    leg.note(at, now);
                } else if self.activity == Activity::Travelling {
                    let message = "a move left its path and was stopped; if this repeats, check the cable for noise";
                    self.findings.push(Finding::new(Severity::Warning, "move_strayed", message));
                    self.mishap = Some(Cause::new("moves stray from their path", Cause::CHECK_THE_CABLE));
                    self.halt(now, true);
                }
            }
            Belief::At(before) if self.machine.knows_reference => {
                self.belief = Belief::Between(Leg::new(*before, at, now, &self.machine));
                let cure = "close the other program, or switch off the device's triggers and joystick";
                self.fail_move(now, Cause::new("the slide moved without a move from this daemon", cure));
                self.halt(now, true);
            }
            Belief::At(_) => self.lose(DISPLACED),
            Belief::Untested | Belief::Unknown(_) | Belief::Roaming => {}
        }
        if self.is_online() && self.activity == Activity::Idle {
            self.halt(now, false);
        }
    }

    fn on_rest(&mut self, now: Duration, at: PointMm, unbroken: bool) {
        self.on_reading();
        let before = self.belief;
        if !self.waits_for_operator() {
            self.belief = before.after_rest(at, unbroken, &self.spec, &self.machine);
        }
        if self.belief.is_unknown() {
            (self.activity, self.slack_taken) = (Activity::Idle, false);
            return self.abandon();
        }
        match (self.activity, before) {
            (_, Belief::Between(leg)) => self.end_leg(now, at, leg),
            (Activity::Checking { armed, .. }, _) => self.proceed(now, at, armed),
            (Activity::Halting { .. }, _) => self.activity = Activity::Idle,
            _ => {}
        }
    }

    /// The position has just been confirmed: this is the only place where a move starts.
    fn proceed(&mut self, now: Duration, at: PointMm, armed: bool) {
        self.activity = Activity::Idle;
        match self.goal.and_then(|goal| self.next_stop(at, goal)) {
            Some(stop) if armed => {
                self.belief = Belief::Between(Leg::new(at, stop, now, &self.machine));
                (self.activity, self.mishap, self.aimed_at) = (Activity::Travelling, None, Some(stop));
                self.orders.push_back(Order::Go(stop));
            }
            Some(_) => {}
            None => self.arrive(now),
        }
    }

    fn end_leg(&mut self, now: Duration, at: PointMm, leg: Leg) {
        let called_off = matches!(self.activity, Activity::Halting { blamed: false, .. });
        (self.activity, self.still_since, self.slack_taken) = (Activity::Idle, Some(now), false);
        let Some(goal) = &mut self.goal else { return self.wait_out_vibration(now) };
        let is_at = |point| near(at, point, self.machine.tolerance_mm);
        if called_off {
            goal.ran_up = false;
        } else if !is_at(leg.to) {
            (goal.failures, goal.ran_up) = (goal.failures + 1, false);
            if goal.failures >= ATTEMPTS {
                let unexplained = || Cause::new("moves end away from their target", Cause::CHECK_THE_CABLE);
                let cause = self.mishap.take().unwrap_or_else(unexplained);
                self.fail_move(now, cause);
            }
        } else if is_at(route::reachable(goal.target, &self.spec, &self.machine)) {
            (self.slack_taken, self.failed_moves) = (true, 0);
            self.arrive(now);
        } else {
            goal.ran_up = true;
        }
    }

    fn arrive(&mut self, now: Duration) {
        (self.goal, self.failed_parkings) = (None, 0);
        self.wait_out_vibration(now);
    }

    fn wait_out_vibration(&mut self, now: Duration) {
        if let Some(until) = self.still_since.map(|since| since + self.spec.settle).filter(|&until| until > now) {
            self.activity = Activity::Settling { until };
        }
    }

    fn on_hold(&mut self, now: Duration, at: Option<PointMm>, advice: &str, needs_operator: bool) {
        if !self.is_online() {
            self.contact = Contact::Connecting { until: now + INTRODUCTION };
        }
        self.belief = match (self.belief, at) {
            (Belief::Unknown(_), _) => self.belief,
            (belief, Some(at)) => belief.after_rest(at, false, &self.spec, &self.machine),
            // Such a controller holds only while somebody steers it by hand, so the carriage may be anywhere.
            (_, None) if self.machine.knows_reference => Belief::Roaming,
            (belief, None) => belief,
        };
        if self.fault.as_ref().is_none_or(|fault| fault.advice != advice) {
            let ends = if needs_operator { Ends::OnReadingOrHome } else { Ends::OnReading };
            self.suffer(State::Hold, advice.into(), ends);
        }
        // A hold can last for ever, and no command may wait that long.
        (self.activity, self.failed_homings, self.failed_parkings) = (Activity::Idle, 0, 0);
        self.abandon();
    }
}
