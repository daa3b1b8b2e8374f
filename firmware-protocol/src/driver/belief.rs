//! What is believed of a carriage's position, and which readings are taken on trust.

use super::protocol::Machine;
use super::route::Leg;
use crate::spec::{Point, near};
use crate::{Homing, Spec, State};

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
    At(Point),
    /// The carriage was sent on this move, and has not been seen at rest since.
    Between(Leg),
}

const ZEROED: &str = "the controller's counters are at zero, as after a reset";
pub(super) const DISPLACED: &str = "the controller's position changed without a move from this daemon";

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

    /// The belief after a confirmed reading at rest.
    pub fn after_rest(self, at: Point, unbroken: bool, spec: &Spec, machine: &Machine) -> Belief {
        let is = |point| near(at, point, machine.tolerance_mm);
        // A reset whose banner was lost leaves one trace only.
        let zeroed = is([0.0; 3]);
        let doubt = match self {
            Belief::Unknown(_) if !machine.knows_reference || spec.homing == Homing::Auto => {
                return self;
            }
            _ if machine.knows_reference => None,
            Belief::Untested | Belief::Unknown(_) => None,
            Belief::At(before) if is(before) && (!zeroed || near(before, at, 1e-3)) => None,
            Belief::Between(leg) if zeroed && is(leg.to) && is(leg.seen) && !is(leg.from) => None,
            Belief::Between(leg) if zeroed && unbroken && leg.watched && (is(leg.to) || is(leg.seen)) => None,
            _ if zeroed => Some(ZEROED),
            Belief::Roaming => None,
            Belief::Between(leg) if leg.spans(at, machine) => None,
            Belief::Between(leg) if leg.watched => {
                let harmless = machine.guarded || spec.travel().contains(at, machine.tolerance_mm);
                (!harmless).then_some("a move strayed out of the travel, where the slide may have hit its end")
            }
            Belief::At(_) | Belief::Between(_) => Some(DISPLACED),
        };
        if doubt.is_some() { Belief::Unknown(doubt) } else { Belief::At(at) }
    }

    pub fn is_unknown(self) -> bool {
        matches!(self, Belief::Unknown(_))
    }
}
