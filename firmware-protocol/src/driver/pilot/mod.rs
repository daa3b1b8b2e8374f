//! Everything about steering one slide that does not depend on its protocol.
//!
//! Commands, reports and time change the pilot's state. [`Pilot::steer`] then starts whatever that
//! state calls for, and `status.rs` describes it.

mod commands;
mod faults;
mod homing;
mod reports;
mod status;

use std::collections::VecDeque;
use std::time::Duration;

use faults::{Ends, StandingFault};

use super::belief::{Belief, Memory, OUTSIDE, UNMOVED_MM};
use super::route;
use super::stranger::Stranger;
use crate::finding::Finding;
use crate::protocol::{Cause, Machine, Order};
use crate::slide::State;
use crate::spec::{PointMm, Spec, near};

/// How long a controller may take to introduce itself before it is called silent.
const INTRODUCTION: Duration = Duration::from_secs(5);
/// How long a reading, or a write of the state file, may take.
const READING: Duration = Duration::from_secs(4);
/// The pause before a fault that may have passed is put to the test.
const RETRY: Duration = Duration::from_secs(2);
/// How often a move or a homing cycle is tried before it counts as failed.
const ATTEMPTS: u32 = 3;

/// Whether the controller can be talked to.
#[derive(Debug)]
enum Contact {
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

#[derive(Clone, Copy, Debug)]
struct Goal {
    target: PointMm,
    failures: u32,
    /// The run-up that takes out the backlash has been made.
    ran_up: bool,
    /// This is the move from the home position to the origin.
    parks: bool,
}

impl Goal {
    fn new(target: PointMm) -> Self {
        Goal { target, failures: 0, ran_up: false, parks: false }
    }
}

#[derive(Debug)]
pub(super) struct Pilot {
    configured: Spec,
    /// The configured slide, with the machine's ignored axes at zero.
    spec: Spec,
    stranger: Stranger,
    pub machine: Machine,
    contact: Contact,
    belief: Belief,
    activity: Activity,
    fault: Option<StandingFault>,
    goal: Option<Goal>,
    /// Where the last move was aimed.
    aimed_at: Option<PointMm>,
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
    mishap: Option<Cause>,
    failed_moves: u32,
    failed_homings: u32,
    /// How often the slide has homed since it last got from there to its origin.
    failed_parkings: u32,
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
            configured: spec.clone(),
            spec,
            stranger: Stranger::default(),
            machine: Machine::default(),
            contact: Contact::Connecting { until: now + INTRODUCTION },
            activity: Activity::Idle,
            fault: None,
            goal: None,
            aimed_at: None,
            has_read: false,
            unfit: false,
            wants_home: false,
            stopped: false,
            roaming: memory == Memory::Roaming,
            slack_taken: false,
            mishap: None,
            failed_moves: 0,
            failed_homings: 0,
            failed_parkings: 0,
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
            let cure = match state {
                State::Limit => Cause::FREE_THE_SLIDE,
                _ => Cause::REMOVE_THE_CAUSE,
            };
            pilot.wait_for_operator(state, Cause::new("a fault from an earlier run has not been cleared", cure));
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
            self.contact = Contact::Connecting { until: now + INTRODUCTION };
        }
    }

    /// The controller is out of reach.
    pub fn disconnect(&mut self, state: State, advice: String) {
        if state != State::Silent {
            self.stranger = Stranger::default();
        }
        self.contact = Contact::Down(state, advice);
        self.wants_home = false;
        self.fault.take_if(|fault| fault.ends != Ends::OnHome);
        self.interrupt();
    }

    pub fn is_silent(&self) -> bool {
        matches!(self.contact, Contact::Down(State::Silent, _))
    }

    pub fn is_online(&self) -> bool {
        matches!(self.contact, Contact::Up)
    }

    /// Drops whatever was under way, because the conversation has broken off.
    fn interrupt(&mut self) {
        if let Belief::Between(leg) = &mut self.belief {
            leg.watched = false;
        }
        if matches!(self.activity, Activity::Homing { .. }) && self.failed_homings >= ATTEMPTS {
            let cause = Cause::new("homing was cut short three times running", Cause::CHECK_THE_SWITCHES);
            self.wait_for_operator(State::HomingFailed, cause);
        }
        self.activity = Activity::Idle;
        self.abandon();
    }

    /// Ends the present command at once. If that waited until the slide had recovered, the command
    /// would seem to have succeeded.
    fn abandon(&mut self) {
        self.goal = None;
        if !self.wants_home {
            self.finished = self.newest;
        }
    }

    fn lose(&mut self, why: &'static str) {
        (self.belief, self.slack_taken) = (Belief::Unknown(Some(why)), false);
        self.abandon();
        if !matches!(self.activity, Activity::Halting { .. } | Activity::Homing { .. }) {
            self.activity = Activity::Idle;
        }
    }

    fn adopt(&mut self, machine: Machine) {
        (self.spec, self.machine) = (self.configured.ignoring(machine.ignored), machine);
    }

    fn is_outside_travel(&self, at: PointMm) -> bool {
        !self.spec.is_inside_travel(at, self.machine.tolerance_mm)
    }

    /// Has the controller's settings read and judged again.
    fn identify_again(&mut self, now: Duration) {
        self.connect(now);
        self.orders.push_back(Order::Identify);
    }

    /// When `steer` next has work that no input brings.
    pub fn deadline(&self) -> Duration {
        let contact = if let Contact::Connecting { until } = self.contact { until } else { Duration::MAX };
        let fault = match self.fault.as_ref().map(|fault| fault.ends) {
            Some(Ends::At(time) | Ends::OnIdentify(time)) => time,
            _ => Duration::MAX,
        };
        let homing = if self.should_home() { self.home_after } else { Duration::MAX };
        contact.min(fault).min(homing).min(self.activity_deadline())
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
        if matches!(self.contact, Contact::Connecting { until } if now >= until) {
            self.fall_silent();
        }
        match &mut self.fault {
            Some(StandingFault { ends: Ends::At(time), .. }) if now >= *time => self.fault = None,
            Some(StandingFault { ends: Ends::OnIdentify(time), .. }) if now >= *time => {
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
        if self.goal.is_none() && self.has_read && matches!(self.belief, Belief::At(at) if self.is_outside_travel(at)) {
            self.lose(OUTSIDE);
        }
        if self.should_home() && now >= self.home_after {
            self.start_homing(now);
        } else if let (Some(goal), Belief::At(at)) = (self.goal, self.belief) {
            self.start_check(now, at, goal);
        } else if !self.wants_home && !matches!(self.contact, Contact::Connecting { .. }) {
            self.finished = self.newest;
            self.roaming &= !(self.stopped && matches!(self.belief, Belief::At(_)));
        }
    }

    fn fall_silent(&mut self) {
        self.disconnect(State::Silent, self.stranger.advice());
    }

    fn time_out(&mut self, now: Duration) {
        match std::mem::replace(&mut self.activity, Activity::Idle) {
            Activity::Idle | Activity::Settling { .. } => {}
            Activity::Saving { .. } => {
                self.fail_move(now, Cause::new("the state file takes too long to write", "check its disk"))
            }
            Activity::Checking { .. } => {
                self.fail_move(now, Cause::new("the position could not be read", Cause::CHECK_THE_CABLE));
                self.orders.push_back(Order::Halt);
            }
            Activity::Travelling => {
                // The move fails only once the slide is at rest, so that the failure comes with a position.
                self.goal.iter_mut().for_each(|goal| goal.failures = ATTEMPTS);
                self.mishap = Some(Cause::new("a move did not end in time", Cause::CHECK_THE_CABLE));
                self.halt(now, true);
            }
            Activity::Halting { .. } => {
                self.fail_move(now, Cause::new("the slide did not come to rest when told to", Cause::CHECK_THE_CABLE));
                self.orders.push_back(Order::Abort);
            }
            Activity::Homing { .. } => {
                let cause =
                    Cause::new("homing did not end in time (see `homing_timeout_s`)", Cause::CHECK_THE_SWITCHES);
                self.wait_for_operator(State::HomingFailed, cause);
                self.orders.push_back(Order::Abort);
            }
        }
    }

    fn start_check(&mut self, now: Duration, at: PointMm, goal: Goal) {
        let armed = self.next_stop(at, goal).is_some();
        self.roaming |= armed;
        if armed && !self.is_saved() {
            self.activity = Activity::Saving { until: now + READING };
        } else {
            self.activity = Activity::Checking { until: now + self.reading_allowance(), armed };
            self.orders.push_back(if armed { Order::Arm } else { Order::Read });
        }
    }

    /// Where to go from `at`, or nowhere if the goal is reached.
    fn next_stop(&self, at: PointMm, goal: Goal) -> Option<PointMm> {
        let target = route::reachable(goal.target, &self.spec, &self.machine);
        let run_up = route::run_up(at, target, self.slack_taken, &self.spec, &self.machine).filter(|_| !goal.ran_up);
        run_up.into_iter().chain([target]).find(|&stop| !self.has_reached(at, stop))
    }

    /// A stage whose readings scatter may come nearer than its tolerance, so it is sent to each new target once.
    fn has_reached(&self, at: PointMm, stop: PointMm) -> bool {
        let is_worth_a_try = self.machine.readings_scatter && self.aimed_at != Some(stop);
        near(at, stop, if is_worth_a_try { UNMOVED_MM } else { self.machine.tolerance_mm })
    }

    /// How long it may take to get a reading, to end homing, or to have the counters accepted.
    fn reading_allowance(&self) -> Duration {
        if self.machine.times_motion { route::braking_allowance(&self.spec, &self.machine) } else { READING }
    }
}
