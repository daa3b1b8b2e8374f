//! What is believed of a carriage's position, and which readings are taken on trust.

use super::route::Leg;
use crate::protocol::Machine;
use crate::slide::State;
use crate::spec::{Homing, PointMm, Spec, near};

/// What has to outlive the daemon.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Memory {
    /// Nothing: the slide is treated as new.
    #[default]
    Blank,
    /// The counters were right, and stood at these machine coordinates.
    At([f64; 3]),
    /// The counters were right, and the carriage may have been anywhere.
    Roaming,
    /// The counters were wrong.
    Lost,
    /// This fault waits for the operator to home the slide.
    Waiting(State),
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Belief {
    /// A slide without switches on its first connection: its counters are right by definition.
    Untested,
    /// The position is unknown, for this reason if it ever was known.
    Unknown(Option<&'static str>),
    /// The counters are right unless they have been zeroed.
    Roaming,
    /// The carriage stands here.
    At(PointMm),
    /// The carriage was sent on this move, and has not been seen at rest since.
    Between(Leg),
}

const ZEROED: &str = "the controller's counters are at zero, as after a reset";
const STRAYED: &str = "a move strayed out of the travel, where the slide may have hit its end";
pub(super) const DISPLACED: &str = "the controller's position changed without a move from this daemon";
pub(super) const OUTSIDE: &str = "the carriage stands outside its travel (origin_mm, min_mm, max_mm)";

/// A carriage this close to where it was has not moved by a step.
pub(super) const UNMOVED_MM: f64 = 1e-3;

impl Belief {
    pub fn recall(memory: Memory, homing: Homing) -> Self {
        match memory {
            _ if homing != Homing::None => Belief::Unknown(None),
            Memory::Blank => Belief::Untested,
            Memory::At(at) => Belief::At(at),
            Memory::Roaming => Belief::Roaming,
            Memory::Lost | Memory::Waiting(_) => Belief::Unknown(Some("the position was lost in an earlier run")),
        }
    }

    /// The belief after a confirmed reading at rest. `unbroken` is as in the report.
    pub fn after_rest(self, at: PointMm, unbroken: bool, spec: &Spec, machine: &Machine) -> Belief {
        if machine.knows_reference {
            // Such a controller's word is enough, but a slide that homes by itself does so before its first move.
            return if self.is_unknown() && spec.homing == Homing::Auto { self } else { Belief::At(at) };
        }
        // Counters at zero are the only trace of a reset whose banner was lost.
        let zeroed = near(at, [0.0; 3], machine.tolerance_mm);
        let unmoved_mm =
            if machine.readings_scatter { machine.tolerance_mm } else { UNMOVED_MM.min(machine.tolerance_mm) };
        let doubt = match (self, zeroed) {
            (Belief::Unknown(_), _) => return self,
            (Belief::Untested, _) | (Belief::Roaming, false) => None,
            (Belief::Roaming, true) => Some(ZEROED),
            (Belief::At(before), true) => (!near(before, at, unmoved_mm)).then_some(ZEROED),
            (Belief::At(before), false) => (!near(before, at, machine.tolerance_mm)).then_some(DISPLACED),
            (Belief::Between(leg), true) => (!explains_zero(leg, at, unbroken, machine)).then_some(ZEROED),
            (Belief::Between(leg), false) => doubt_after_move(leg, at, spec, machine),
        };
        doubt.map_or(Belief::At(at), |why| Belief::Unknown(Some(why)))
    }

    pub fn is_unknown(self) -> bool {
        matches!(self, Belief::Unknown(_))
    }
}

/// Whether a move, and not a reset, accounts for the counters being at zero.
fn explains_zero(leg: Leg, zero: PointMm, unbroken: bool, machine: &Machine) -> bool {
    let [started_there, aimed_there, seen_there] =
        [leg.from, leg.to, leg.seen].map(|point| near(zero, point, machine.tolerance_mm));
    let seen_arriving = aimed_there && seen_there && !started_there;
    let never_left = started_there && leg.refused;
    let no_time_for_a_reset = unbroken && leg.watched && (aimed_there || seen_there);
    seen_arriving || never_left || no_time_for_a_reset
}

/// Why the counters cannot be trusted at the end of a move, if they cannot.
fn doubt_after_move(leg: Leg, at: PointMm, spec: &Spec, machine: &Machine) -> Option<&'static str> {
    if leg.spans(at, machine) {
        return None;
    }
    if !leg.watched {
        return Some(DISPLACED);
    }
    let harmless = machine.guarded || spec.travel().contains(at, machine.tolerance_mm);
    (!harmless).then_some(STRAYED)
}
