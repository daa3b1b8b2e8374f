//! What happened, for those who watch.

use std::sync::Arc;
use std::time::Duration;

use firmware_protocol::State;
use optimizer::channel::Scene;

use super::job::PlanInput;
use crate::message::{Body, Placement, Refusal, Reply, Seq, SlideStatus};

/// An accepted `fri`, and the whole cell as it leaves it.
#[derive(Clone, Debug)]
pub struct Update {
    /// Counts from 1 at the daemon's start. Unlike `seq`, it never repeats.
    pub number: u64,
    pub seq: Seq,
    pub received: Duration,
    pub scene: Arc<Scene>,
}

/// `asked` is false in a round that no request set off: after a fault, a recovery or a `resume`.
#[derive(Clone, Debug)]
pub enum Event {
    Accepted(Update),
    Planned {
        update: Update,
        asked: bool,
        problem: Arc<PlanInput>,
        placement: Arc<Placement>,
    },
    Settled {
        update: Update,
        asked: bool,
        placement: Arc<Placement>,
    },
    Superseded {
        seq: Seq,
        by: Seq,
    },
    Refused {
        seq: Seq,
        refusal: Refusal,
    },
    /// A move has ended. `seq` is that of the `fri` being served, if any.
    Arrived {
        slide: SlideStatus,
        seq: Seq,
    },
    /// Any change of state but setting off and arriving.
    StateChanged {
        slide: SlideStatus,
        state: State,
    },
    Stopped,
    Resumed,
}

impl Event {
    /// What subscribers hear of it.
    pub fn for_subscribers(&self) -> Option<Reply> {
        let (seq, body) = match self {
            Event::Planned { update, placement, .. } => (update.seq, Body::Plan(Placement::clone(placement))),
            Event::Settled { update, placement, .. } => (update.seq, Body::Settled(Placement::clone(placement))),
            Event::Arrived { slide, .. } | Event::StateChanged { slide, .. } => (None, Body::Slide(slide.clone())),
            Event::Stopped => (None, Body::Stopped { warning: None }),
            Event::Resumed => (None, Body::Resumed { warning: None }),
            Event::Accepted(_) | Event::Superseded { .. } | Event::Refused { .. } => return None,
        };
        Some(Reply { body, seq, event: true })
    }
}
