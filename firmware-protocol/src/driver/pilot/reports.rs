//! What the pilot makes of its protocol's reports.

use std::time::Duration;

use super::{ATTEMPTS, Activity, Ends, Goal, INTRODUCTION, Link, Pilot, RETRY};
use crate::driver::belief::{Belief, DISPLACED};
use crate::driver::protocol::{Order, Report};
use crate::driver::route::{self, Leg};
use crate::driver::{Finding, Severity};
use crate::spec::{Point, near};
use crate::{Homing, State};

impl Pilot {
    pub fn report(&mut self, now: Duration, report: Report) {
        match report {
            Report::Identified(machine, findings) => {
                self.machine = machine;
                self.link = Link::Connecting { until: now + INTRODUCTION };
                self.fault.take_if(|fault| matches!(fault.ends, Ends::OnIdentify(_)));
                let fatal = findings.into_iter().find(|finding| finding.severity == Severity::Fatal);
                self.unfit = fatal.is_some();
                if let Some(fatal) = fatal {
                    self.link = Link::Up;
                    self.suffer(State::Misconfigured, fatal.message, Ends::OnIdentify(now + 2 * RETRY));
                }
            }
            Report::Restarted => {
                if self.is_online() {
                    self.connect(now);
                }
                self.interrupt();
            }
            Report::Silent => self.fall_silent(),
            Report::MoveStarted => {}
            Report::Moving(at) => self.on_motion(now, at),
            Report::Resting { at, unbroken } => self.on_rest(now, at, unbroken),
            Report::Unreferenced { on_switch } => {
                self.on_reading();
                if !matches!(self.belief, Belief::Unknown(_)) {
                    self.lose("the controller says that it has no valid position");
                }
                self.activity = Activity::Idle;
                if on_switch && !self.wants_home {
                    self.wait_for_operator(State::Limit, "a limit switch is closed");
                }
            }
            Report::Warning(finding) => self.findings.push(finding),
            Report::Lost(why) => self.lose(why),
            Report::Held { at, advice } => self.on_hold(now, at, advice),
            Report::Refused(why) => self.mishap = Some(why),
            Report::Homed(at) => self.on_homed(now, at),
            Report::NotHomed(why) => {
                (self.activity, self.home_after) = (Activity::Idle, now + RETRY / 4);
                if self.failed_homings >= ATTEMPTS {
                    self.wait_for_operator(State::HomingFailed, &why);
                }
            }
            Report::Fault { state, what, waits } => {
                self.lose("an alarm cost the position");
                if waits {
                    self.wait_for_operator(state, &what);
                } else {
                    self.suffer(state, format!("{what}; {}", self.cure_for_lost_position()), Ends::At(now + RETRY));
                }
            }
        }
    }

    fn lose(&mut self, why: &'static str) {
        (self.belief, self.slack_taken) = (Belief::Unknown(Some(why)), false);
        self.abandon();
        if !matches!(self.activity, Activity::Halting { .. } | Activity::Homing { .. }) {
            self.activity = Activity::Idle;
        }
    }

    fn on_reading(&mut self) {
        (self.link, self.has_read) = (Link::Up, true);
        self.fault.take_if(|fault| fault.ends == Ends::OnReading);
    }

    fn on_motion(&mut self, now: Duration, at: Point) {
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
                    self.mishap = Some("moves stray from their path".into());
                    self.halt(now, true);
                }
            }
            Belief::At(before) if self.machine.knows_reference => {
                self.belief = Belief::Between(Leg::new(*before, at, now, &self.machine));
                self.fail_move(now, "the slide moved without a move from this daemon");
                self.halt(now, true);
            }
            Belief::At(_) => self.lose(DISPLACED),
            Belief::Untested | Belief::Unknown(_) | Belief::Roaming => {}
        }
        if self.is_online() && self.activity == Activity::Idle {
            self.halt(now, false);
        }
    }

    fn on_rest(&mut self, now: Duration, at: Point, unbroken: bool) {
        self.on_reading();
        let before = self.belief;
        if !self.fault.as_ref().is_some_and(|fault| fault.ends == Ends::OnHome) {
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
    fn proceed(&mut self, now: Duration, at: Point, armed: bool) {
        self.activity = Activity::Idle;
        match self.goal.and_then(|goal| self.next_stop(at, goal)) {
            Some(stop) if armed => {
                self.belief = Belief::Between(Leg::new(at, stop, now, &self.machine));
                (self.activity, self.mishap) = (Activity::Travelling, None);
                self.orders.push_back(Order::Go(stop));
            }
            Some(_) => {}
            None => self.arrive(now),
        }
    }

    fn end_leg(&mut self, now: Duration, at: Point, leg: Leg) {
        let called_off = matches!(self.activity, Activity::Halting { blamed: false, .. });
        (self.activity, self.still_since, self.slack_taken) = (Activity::Idle, Some(now), false);
        let Some(goal) = &mut self.goal else { return self.settle(now) };
        let is_at = |point| near(at, point, self.machine.tolerance_mm);
        if called_off {
            goal.ran_up = false;
        } else if !is_at(leg.to) {
            (goal.failures, goal.ran_up) = (goal.failures + 1, false);
            if goal.failures >= ATTEMPTS {
                let what = self.mishap.take().unwrap_or_else(|| "moves end away from their target".into());
                self.fail_move(now, &what);
            }
        } else if is_at(route::reachable(goal.target, &self.spec, &self.machine)) {
            (self.slack_taken, self.failed_moves) = (true, 0);
            self.arrive(now);
        } else {
            goal.ran_up = true;
        }
    }

    fn arrive(&mut self, now: Duration) {
        self.goal = None;
        self.settle(now);
    }

    fn settle(&mut self, now: Duration) {
        if let Some(until) = self.still_since.map(|since| since + self.spec.settle).filter(|&until| until > now) {
            self.activity = Activity::Settling { until };
        }
    }

    fn on_hold(&mut self, now: Duration, at: Option<Point>, advice: &str) {
        if !self.is_online() {
            self.link = Link::Connecting { until: now + INTRODUCTION };
        }
        if let Some(at) = at.filter(|_| !self.belief.is_unknown()) {
            self.belief = self.belief.after_rest(at, false, &self.spec, &self.machine);
        }
        if self.fault.as_ref().is_none_or(|fault| fault.advice != advice) {
            self.suffer(State::Hold, advice.into(), Ends::OnReading);
        }
        // A hold can last for ever, and no command may wait that long.
        self.activity = Activity::Idle;
        self.abandon();
    }

    fn on_homed(&mut self, now: Duration, at: Point) {
        if !matches!(self.activity, Activity::Homing { .. }) {
            return;
        }
        (self.belief, self.activity, self.still_since) = (Belief::At(at), Activity::Idle, Some(now));
        (self.wants_home, self.roaming, self.slack_taken) = (false, false, false);
        (self.failed_homings, self.failed_moves) = (0, 0);
        if self.spec.homing != Homing::None {
            // The switches lie outside the travel.
            self.goal = Some(Goal { parks: true, ..Goal::new(self.spec.origin_mm) });
        }
    }
}
