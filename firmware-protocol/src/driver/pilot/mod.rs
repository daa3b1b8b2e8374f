//! Everything about steering one slide that does not depend on its protocol.
//!
//! Commands, reports and time change the pilot's state. [`Pilot::steer`] then starts whatever that
//! state calls for, and `status.rs` describes it.

mod commands;
mod reports;
mod status;

use std::collections::VecDeque;
use std::time::Duration;

use super::belief::{Belief, Memory};
use super::protocol::{Machine, Order};
use super::{Finding, route};
use crate::spec::{Point, near};
use crate::{Homing, Spec, State};

/// How long a controller may take to introduce itself before it is called silent.
const INTRODUCTION: Duration = Duration::from_secs(5);
/// How long a reading, or a write of the state file, may take.
const READING: Duration = Duration::from_secs(4);
/// The pause before a fault that may have passed is put to the test.
const RETRY: Duration = Duration::from_secs(2);
/// How often a move or a homing cycle is tried before it counts as failed.
const ATTEMPTS: u32 = 3;

#[derive(Debug)]
enum Link {
    Down(State, String),
    Connecting { until: Duration },
    Up,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Activity {
    Idle,
    /// Waiting for the state file to say that the carriage may move.
    Saving {
        until: Duration,
    },
    /// Waiting for a fresh reading, which a move may follow if `armed`.
    Checking {
        until: Duration,
        armed: bool,
    },
    Travelling,
    /// Waiting for rest. `blamed` says that the move went wrong, as opposed to being called off.
    Halting {
        until: Duration,
        blamed: bool,
    },
    Settling {
        until: Duration,
    },
    Homing {
        until: Duration,
    },
}

#[derive(Debug)]
struct Fault {
    state: State,
    advice: String,
    ends: Ends,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Ends {
    OnHome,
    OnReading,
    At(Duration),
    /// When the settings, read again at this time, have been mended.
    OnIdentify(Duration),
}

#[derive(Clone, Copy, Debug)]
struct Goal {
    target: Point,
    failures: u32,
    /// The backlash run-up is behind.
    ran_up: bool,
    /// The move into the travel that ends homing.
    parks: bool,
}

impl Goal {
    fn new(target: Point) -> Self {
        Goal { target, failures: 0, ran_up: false, parks: false }
    }
}

#[derive(Debug)]
pub(super) struct Pilot {
    spec: Spec,
    machine: Machine,
    link: Link,
    belief: Belief,
    activity: Activity,
    fault: Option<Fault>,
    goal: Option<Goal>,
    /// Whether the controller has given a reading in this run.
    has_read: bool,
    /// Whether its settings, when last read, ruled the slide out.
    unfit: bool,
    wants_home: bool,
    stopped: bool,
    /// Whether the state file has to allow for the carriage being anywhere.
    roaming: bool,
    slack_taken: bool,
    /// Why the present move went wrong, if that is known.
    mishap: Option<String>,
    failed_moves: u32,
    failed_homings: u32,
    home_after: Duration,
    still_since: Option<Duration>,
    newest: u64,
    finished: u64,
    /// What the state file has been asked to hold, and how many such requests are open.
    recorded: Memory,
    unsaved: u32,
    pub may_home_unasked: bool,
    pub orders: VecDeque<Order>,
    pub findings: Vec<Finding>,
}

impl Pilot {
    pub fn new(spec: Spec, memory: Memory, now: Duration) -> Self {
        let mut pilot = Pilot {
            belief: Belief::recall(memory, spec.homing),
            spec,
            machine: Machine::default(),
            link: Link::Connecting { until: now + INTRODUCTION },
            activity: Activity::Idle,
            fault: None,
            goal: None,
            has_read: false,
            unfit: false,
            wants_home: false,
            stopped: false,
            roaming: memory == Memory::Roaming,
            slack_taken: false,
            mishap: None,
            failed_moves: 0,
            failed_homings: 0,
            home_after: now,
            still_since: None,
            newest: 0,
            finished: 0,
            recorded: memory,
            unsaved: 0,
            may_home_unasked: true,
            orders: VecDeque::new(),
            findings: Vec::new(),
        };
        if let Memory::Waiting(state) = memory {
            pilot.wait_for_operator(state, "a fault from an earlier run has not been cleared");
        }
        pilot
    }

    fn halt(&mut self, now: Duration, blamed: bool) {
        self.activity = Activity::Halting { until: now + route::braking_allowance(&self.spec, &self.machine), blamed };
        self.orders.push_back(Order::Halt);
    }

    /// The port has been opened. A silent controller stays silent until it speaks.
    pub fn connect(&mut self, now: Duration) {
        if !self.is_silent() {
            self.link = Link::Connecting { until: now + INTRODUCTION };
        }
    }

    /// The controller is out of reach.
    pub fn disconnect(&mut self, state: State, advice: String) {
        self.link = Link::Down(state, advice);
        self.wants_home = false;
        self.fault.take_if(|fault| fault.ends != Ends::OnHome);
        self.interrupt();
    }

    pub fn is_silent(&self) -> bool {
        matches!(self.link, Link::Down(State::Silent, _))
    }

    pub fn is_online(&self) -> bool {
        matches!(self.link, Link::Up)
    }

    /// Drops whatever was under way, because the conversation has broken off.
    fn interrupt(&mut self) {
        if let Belief::Between(leg) = &mut self.belief {
            leg.watched = false;
        }
        if matches!(self.activity, Activity::Homing { .. }) && self.failed_homings >= ATTEMPTS {
            self.wait_for_operator(State::HomingFailed, "homing was cut short three times running");
        }
        self.activity = Activity::Idle;
        self.abandon();
    }

    /// Says at once that the command is over: a slide that recovered first would seem to have obeyed.
    fn abandon(&mut self) {
        self.goal = None;
        if !self.wants_home {
            self.finished = self.newest;
        }
    }

    fn wait_for_operator(&mut self, state: State, what: &str) {
        let cure = match state {
            State::Limit => "free the slide",
            State::HomingFailed => "check the switches, the motors and their power",
            _ => "remove the cause",
        };
        let advice = format!("{what}; {cure}, then run `movant home {{user}}`");
        // What follows from a fault says less than the fault itself.
        if !self.fault.as_ref().is_some_and(|fault| fault.ends == Ends::OnHome) {
            self.fault = Some(Fault { state, advice, ends: Ends::OnHome });
        }
        self.wants_home = false;
    }

    /// Raises a fault that passes, unless a lasting one stands.
    fn suffer(&mut self, state: State, advice: String, ends: Ends) {
        if !self.fault.as_ref().is_some_and(|fault| fault.ends == Ends::OnHome) {
            self.fault = Some(Fault { state, advice, ends });
        }
        self.wants_home = false;
        self.abandon();
    }

    fn fail_move(&mut self, now: Duration, what: &str) {
        let pause = RETRY * (1 << self.failed_moves.min(2));
        self.failed_moves += 1;
        let advice = format!("{what}; check the cable and run `movant check --probe`. The slide will be tried again");
        self.suffer(State::MoveFailed, advice, Ends::At(now + pause));
    }

    /// When `steer` next has work that no input brings.
    pub fn deadline(&self) -> Duration {
        let link = if let Link::Connecting { until } = self.link { until } else { Duration::MAX };
        let fault = match self.fault.as_ref().map(|fault| fault.ends) {
            Some(Ends::At(time) | Ends::OnIdentify(time)) => time,
            _ => Duration::MAX,
        };
        let homing = if self.should_home() { self.home_after } else { Duration::MAX };
        link.min(fault).min(homing).min(self.activity_deadline())
    }

    fn activity_deadline(&self) -> Duration {
        match (self.activity, &self.belief) {
            (Activity::Travelling, Belief::Between(leg)) => leg.deadline(),
            (Activity::Idle | Activity::Travelling, _) => Duration::MAX,
            (
                Activity::Saving { until }
                | Activity::Checking { until, .. }
                | Activity::Halting { until, .. }
                | Activity::Settling { until }
                | Activity::Homing { until },
                _,
            ) => until,
        }
    }

    /// Deals with what has run out of time, and starts what is wanted next.
    pub fn steer(&mut self, now: Duration) {
        if matches!(self.link, Link::Connecting { until } if now >= until) {
            self.fall_silent();
        }
        match &mut self.fault {
            Some(Fault { ends: Ends::At(time), .. }) if now >= *time => self.fault = None,
            Some(Fault { ends: Ends::OnIdentify(time), .. }) if now >= *time => {
                *time = now + 2 * RETRY;
                self.orders.push_back(Order::Identify);
            }
            _ => {}
        }
        if now >= self.activity_deadline() {
            self.time_out(now);
        }
        if matches!(self.activity, Activity::Saving { .. }) && self.is_saved() {
            self.activity = Activity::Idle;
        }
        if self.activity != Activity::Idle {
            return;
        }
        if self.should_home() && now >= self.home_after {
            self.start_homing(now);
        } else if let (Some(goal), Belief::At(at)) = (self.goal, self.belief) {
            self.start_check(now, at, goal);
        } else if !self.wants_home && !matches!(self.link, Link::Connecting { .. }) {
            self.finished = self.newest;
            self.roaming &= !(self.stopped && matches!(self.belief, Belief::At(_)));
        }
    }

    fn fall_silent(&mut self) {
        let advice =
            "the controller gives no answer that makes sense; check its power, the cable, `protocol` and `baud`";
        self.disconnect(State::Silent, advice.into());
    }

    fn time_out(&mut self, now: Duration) {
        match std::mem::replace(&mut self.activity, Activity::Idle) {
            Activity::Idle | Activity::Settling { .. } => {}
            Activity::Saving { .. } => self.fail_move(now, "the state file takes too long to write"),
            Activity::Checking { .. } => {
                self.fail_move(now, "the position could not be read");
                self.orders.push_back(Order::Halt);
            }
            Activity::Travelling => {
                // It fails once it is at rest, so that the failure comes with a position.
                self.goal.iter_mut().for_each(|goal| goal.failures = ATTEMPTS);
                self.mishap = Some("a move did not end in time".into());
                self.halt(now, true);
            }
            Activity::Halting { .. } => {
                self.fail_move(now, "the slide did not come to rest when told to");
                self.orders.push_back(Order::Abort);
            }
            Activity::Homing { .. } => {
                self.wait_for_operator(State::HomingFailed, "homing did not end in time (see `homing_timeout_s`)");
                self.orders.push_back(Order::Abort);
            }
        }
    }

    fn should_home(&self) -> bool {
        let is_allowed = self.may_home_unasked && !self.stopped;
        let by_itself = self.spec.homing == Homing::Auto && self.belief.is_unknown() && is_allowed;
        (self.wants_home || by_itself) && self.is_online() && self.fault.is_none() && self.activity == Activity::Idle
    }

    fn start_homing(&mut self, now: Duration) {
        let (order, allowance) = match self.spec.homing {
            Homing::None => (Order::Unlock, READING),
            _ => (Order::Home, self.spec.homing_timeout.unwrap_or(self.machine.homing_time)),
        };
        if !self.belief.is_unknown() {
            self.belief = Belief::Unknown(Some("homing did not finish"));
        }
        // Counted in advance, so that a cycle which ends in a reset counts too.
        self.failed_homings += 1;
        self.activity = Activity::Homing { until: now + allowance };
        self.orders.push_back(order);
    }

    fn start_check(&mut self, now: Duration, at: Point, goal: Goal) {
        let armed = self.next_stop(at, goal).is_some();
        self.roaming |= armed;
        if armed && !self.is_saved() {
            self.activity = Activity::Saving { until: now + READING };
        } else {
            self.activity = Activity::Checking { until: now + READING, armed };
            self.orders.push_back(if armed { Order::Arm } else { Order::Read });
        }
    }

    /// Where to go from `at`, or nowhere if the goal is reached.
    fn next_stop(&self, at: Point, goal: Goal) -> Option<Point> {
        let target = route::reachable(goal.target, &self.spec, &self.machine);
        let run_up = route::run_up(at, target, self.slack_taken, &self.spec, &self.machine).filter(|_| !goal.ran_up);
        run_up.into_iter().chain([target]).find(|&stop| !near(at, stop, self.machine.tolerance_mm))
    }
}
