//! What happened, for those who watch.

use std::sync::Arc;
use std::time::Duration;

use firmware_protocol::State;
use message::{Body, Meta, Placed, Placement, Refusal, Reply, Seq, SlideStatus, SurveyStage};
use optimizer::channel::Scene;
use optimizer::estimate::FitProgress;
use optimizer::solver::Problem;

use super::job::PlanInput;
use super::survey::MeasuredStep;

/// An accepted `fri`, and the whole cell as it leaves it.
#[derive(Clone, Debug)]
pub struct Update {
    /// Counts from 1 at the daemon's start. Unlike `seq`, it never repeats.
    pub number: u64,
    pub seq: Seq,
    pub received: Duration,
    pub problem: Arc<Problem>,
    pub source: Source,
}

impl Update {
    pub fn scene(&self) -> &Scene {
        self.problem.scene()
    }
}

/// What an update was made from.
#[derive(Clone, Debug, Default)]
pub struct Source {
    /// The survey that it ends, or that its refresh follows. An `fri` has none.
    pub survey: Option<u64>,
    /// That of its request.
    pub meta: Meta,
}

/// `asked` is false in a round that no request set off: after a fault, a recovery or a `resume`.
#[derive(Clone, Debug)]
pub enum Event {
    Accepted(Update),
    Planned {
        update: Update,
        asked: bool,
        input: Arc<PlanInput>,
        placement: Arc<Placement>,
    },
    Settled {
        update: Update,
        asked: bool,
        placement: Arc<Placement>,
    },
    /// A `survey` has been accepted.
    SurveyBegun {
        survey: u64,
        seq: Seq,
        meta: Meta,
        /// The name of the scan, if it is one.
        scan: Option<String>,
        /// Whether it is to go on with an earlier scan of that name.
        resumes: bool,
    },
    /// A survey has ended with no powers to report.
    Placed {
        survey: u64,
        seq: Seq,
        meta: Meta,
        placed: Arc<Placed>,
    },
    /// A survey has asked for a measurement.
    Surveying {
        seq: Seq,
        step: usize,
        /// The most that it will take.
        steps: usize,
        stage: SurveyStage,
        /// The time that a scan has left.
        left_s: Option<f64>,
        /// Shows how far each of the survey's fits has come while it runs.
        fitting: Option<Arc<FitProgress>>,
        /// Of each user that has a model by now.
        errors_db: Vec<(String, f64)>,
    },
    Measured(Arc<MeasuredStep>),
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
            Event::Placed { seq, placed, .. } => (*seq, Body::Placed(Placed::clone(placed))),
            Event::Stopped => (None, Body::Stopped { warning: None }),
            Event::Resumed => (None, Body::Resumed { warning: None }),
            Event::Accepted(_) | Event::Superseded { .. } | Event::Refused { .. } => return None,
            Event::SurveyBegun { .. } | Event::Surveying { .. } | Event::Measured(_) => return None,
        };
        Some(Reply { body, seq, event: true })
    }
}
