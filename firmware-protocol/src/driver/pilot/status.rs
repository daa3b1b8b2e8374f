//! How the pilot's state looks from outside: to the daemon, and to the daemon's next run.

use std::borrow::Cow;

use super::{Activity, Contact, Pilot};
use crate::driver::belief::{Belief, Memory, OUTSIDE};
use crate::slide::State;
use crate::spec::Homing;

impl Pilot {
    pub fn state(&self) -> State {
        let homes = matches!(self.activity, Activity::Homing { .. }) || self.goal.is_some_and(|goal| goal.parks);
        match (&self.contact, &self.fault, self.belief) {
            (Contact::Down(state, _), ..) => *state,
            (_, Some(fault), _) => fault.state,
            _ if homes || (self.wants_home && self.is_online()) => State::Homing,
            (_, _, Belief::Unknown(Some(_))) | (Contact::Up, _, Belief::Unknown(None)) => State::Unhomed,
            (Contact::Connecting { .. }, ..) | (_, _, Belief::Untested | Belief::Roaming) => State::Connecting,
            (_, _, Belief::At(_)) if self.activity == Activity::Idle => State::Ready,
            _ => State::Moving,
        }
    }

    pub fn position_mm(&self, state: State) -> Option<[f64; 3]> {
        let machine_mm = match self.belief {
            // What the state file says has not been read back in this run.
            Belief::At(at) if self.has_read && state != State::Homing => at,
            Belief::Between(leg) if state == State::Moving => leg.seen,
            _ => return None,
        };
        Some(self.spec.to_user(machine_mm))
    }

    pub fn wants_home(&self) -> bool {
        self.wants_home
    }

    pub fn finished(&self) -> u64 {
        self.finished
    }

    pub fn advice(&self, state: State) -> Option<Cow<'_, str>> {
        match (&self.contact, &self.fault, self.belief) {
            (Contact::Down(_, advice), ..) => Some(advice.into()),
            (_, Some(fault), _) => Some(fault.advice.as_str().into()),
            (_, _, Belief::Unknown(why)) if state == State::Unhomed => {
                let why = why.unwrap_or("the slide has not been homed");
                Some(format!("{why}; {}", self.cure_for_lost_position()).into())
            }
            _ => None,
        }
    }

    pub(super) fn cure_for_lost_position(&self) -> &'static str {
        match self.spec.homing {
            Homing::Auto if self.stopped => "the slide will home after `movant resume`",
            Homing::Auto if !self.may_home_unasked => {
                "it does not home by itself while any slide is held: run `movant home {user}`, or end the hold \
                 (`movant resume` after a `move`)"
            }
            Homing::Auto => "the slide will home by itself",
            Homing::Manual => "run `movant home {user}`",
            Homing::None if matches!(self.belief, Belief::Unknown(Some(OUTSIDE))) => {
                "correct them, or run `movant home {user}` to trust the controller and drive the slide to its origin"
            }
            Homing::None if self.machine.knows_reference => "give the device its reference with the maker's software",
            Homing::None => {
                "put the carriage where the controller's coordinates say (at their zero after a reset), \
                 then run `movant home {user}`"
            }
        }
    }

    fn memory(&self) -> Memory {
        match (&self.fault, self.belief) {
            // The next run may have another configuration, and judges the machine anew.
            (Some(fault), _) if self.waits_for_operator() && fault.state != State::Misconfigured => {
                Memory::Waiting(fault.state)
            }
            _ if self.spec.homing != Homing::None => Memory::Blank,
            (_, Belief::Untested) => Memory::Blank,
            (_, Belief::Unknown(_)) => Memory::Lost,
            (_, Belief::At(at)) if !self.roaming => Memory::At(at),
            _ => Memory::Roaming,
        }
    }

    /// What the state file should now hold, if that has changed.
    pub fn take_memory(&mut self) -> Option<Memory> {
        let memory = Some(self.memory()).filter(|&memory| memory != self.recorded)?;
        (self.recorded, self.unsaved) = (memory, self.unsaved + 1);
        Some(memory)
    }

    pub fn remembered(&mut self) {
        self.unsaved = self.unsaved.saturating_sub(1);
    }

    /// Whether a daemon that is killed now would find the truth in the state file.
    pub(super) fn is_saved(&self) -> bool {
        self.spec.homing != Homing::None || (self.unsaved == 0 && self.recorded == self.memory())
    }
}
