//! What the pilot makes of a command.

use std::time::Duration;

use super::{Activity, Ends, Goal, Link, Pilot, READING};
use crate::driver::belief::Belief;
use crate::driver::protocol::Order;
use crate::driver::route;
use crate::spec::Point;
use crate::{Command, Homing, State};

impl Pilot {
    pub fn command(&mut self, now: Duration, id: u64, command: Command) {
        self.newest = id;
        match command {
            Command::MoveTo(target) => {
                if self.state().is_usable() && !self.stopped && !target.iter().any(|x| x.is_nan()) {
                    self.redirect(now, self.spec.to_machine(target));
                } else {
                    self.finished = id;
                }
            }
            Command::Home => self.request_homing(now),
            Command::Stop => self.stop(now),
            Command::Resume => self.stopped = false,
        }
    }

    fn redirect(&mut self, now: Duration, target: Point) {
        let reachable = |point| route::reachable(point, &self.spec, &self.machine);
        let same = self.goal.is_some_and(|goal| reachable(goal.target) == reachable(target));
        if same {
            return;
        }
        self.goal = Some(Goal::new(target));
        match self.activity {
            Activity::Travelling => self.halt(now, false),
            Activity::Settling { .. } => self.activity = Activity::Idle,
            _ => {}
        }
    }

    fn request_homing(&mut self, now: Duration) {
        let blocked =
            self.fault.as_ref().is_some_and(|fault| matches!(fault.ends, Ends::OnReading | Ends::OnIdentify(_)));
        if blocked || matches!(self.link, Link::Down(..)) || (self.stopped && self.spec.homing != Homing::None) {
            self.finished = self.newest;
        } else if self.state() != State::Homing {
            (self.fault, self.goal, self.wants_home) = (None, None, true);
            (self.failed_homings, self.home_after) = (0, now);
            // The fault just cleared was hiding this one, which may have been mended since.
            if self.unfit {
                self.connect(now);
                self.orders.push_back(Order::Identify);
            }
            // Without switches, the operator may just have pushed the carriage.
            if self.spec.homing == Homing::None && matches!(self.belief, Belief::At(_)) {
                self.belief = Belief::Unknown(None);
            }
            match self.activity {
                Activity::Travelling => self.halt(now, false),
                Activity::Halting { .. } => {}
                _ => self.activity = Activity::Idle,
            }
        }
    }

    fn stop(&mut self, now: Duration) {
        (self.stopped, self.goal, self.wants_home) = (true, None, false);
        match self.activity {
            Activity::Travelling => return self.halt(now, false),
            Activity::Halting { .. } | Activity::Settling { .. } => {}
            Activity::Homing { .. } => {
                self.failed_homings = 0;
                self.activity = Activity::Halting { until: now + READING, blamed: false };
            }
            _ => self.activity = Activity::Idle,
        }
        self.orders.push_back(Order::Halt);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::driver::protocol::{Machine, Report};
    use crate::{Finding, Memory, Severity, Spec};

    #[test]
    fn homing_after_a_limit_hit_meets_the_misconfiguration_that_it_hid() {
        let now = Duration::ZERO;
        let mut pilot = Pilot::new(Spec::default(), Memory::Waiting(State::Limit), now);
        let unfit = || Report::Identified(Machine::default(), vec![Finding::new(Severity::Fatal, "test", "")]);
        pilot.report(now, unfit());
        pilot.command(now, 1, Command::Home);
        pilot.steer(now);
        assert!(matches!(pilot.orders.make_contiguous(), [Order::Identify]));
        pilot.report(now, unfit());
        assert_eq!((pilot.state(), pilot.finished), (State::Misconfigured, 1));
    }
}
