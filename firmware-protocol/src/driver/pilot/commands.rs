//! What the pilot makes of a command.

use std::time::Duration;

use super::{Activity, Contact, Ends, Goal, Pilot};
use crate::driver::belief::Belief;
use crate::driver::route;
use crate::protocol::Order;
use crate::slide::{Command, State};
use crate::spec::{Homing, PointMm};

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

    fn redirect(&mut self, now: Duration, target: PointMm) {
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
        let ends = self.fault.as_ref().map(|fault| fault.ends);
        let blocked = matches!(ends, Some(Ends::OnReading | Ends::OnIdentify(_)));
        if blocked || matches!(self.contact, Contact::Down(..)) || (self.stopped && self.spec.homing != Homing::None) {
            self.finished = self.newest;
        } else if self.state() != State::Homing {
            (self.fault, self.goal, self.wants_home) = (None, None, true);
            (self.failed_homings, self.failed_parkings, self.home_after) = (0, 0, now);
            if ends == Some(Ends::OnReadingOrHome) {
                self.connect(now);
                self.orders.push_back(Order::Abort);
            } else if self.unfit {
                // The operator may have mended the settings too, so they are judged again.
                self.identify_again(now);
            }
            // The operator of a slide without switches may just have moved it by hand, so the old position is dropped.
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
        self.failed_parkings = 0;
        match self.activity {
            Activity::Travelling => return self.halt(now, false),
            Activity::Halting { .. } | Activity::Settling { .. } => {}
            Activity::Homing { .. } => {
                self.failed_homings = 0;
                self.activity = Activity::Halting { until: now + self.reading_allowance(), blamed: false };
            }
            _ => self.activity = Activity::Idle,
        }
        self.orders.push_back(Order::Halt);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::{Machine, Observation};
    use crate::{Finding, Memory, Severity, Spec};

    #[test]
    fn homing_after_a_limit_hit_meets_the_misconfiguration_that_it_hid() {
        let now = Duration::ZERO;
        let mut pilot = Pilot::new(Spec::default(), Memory::Waiting(State::Limit), now);
        let unfit = || Observation::Identified(Machine::default(), vec![Finding::new(Severity::Fatal, "test", "")]);
        pilot.report(now, unfit());
        pilot.command(now, 1, Command::Home);
        pilot.steer(now);
        assert!(matches!(pilot.orders.make_contiguous(), [Order::Identify]));
        pilot.report(now, unfit());
        assert_eq!((pilot.state(), pilot.finished), (State::Misconfigured, 1));
    }
}
