//! The computing that control asks for, to be done away from it.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use optimizer::channel::{Point, Scene};

use crate::config::Config;
use crate::control::planning::{Planner, assess};
use crate::message::{Placement, Refusal};

/// The users that have a position, each with the region that its slide can reach just now.
#[derive(Debug)]
pub struct PlanInput {
    pub scene: Scene,
    pub start_m: Vec<Point>,
    pub config: Arc<Config>,
}

pub enum Job {
    Plan(Arc<PlanInput>),
    Assess { input: PlanInput, positions_m: Vec<Point> },
}

pub type JobOutcome = Result<Placement, Refusal>;

impl Job {
    /// The configuration as it was when the job's request began.
    pub fn config(&self) -> &Config {
        match self {
            Job::Plan(input) => &input.config,
            Job::Assess { input, .. } => &input.config,
        }
    }

    pub fn run(&self, planner: &mut Planner, interrupt: &AtomicBool) -> JobOutcome {
        match self {
            Job::Plan(input) => {
                if *planner.settings() != input.config.solver {
                    *planner = Planner::new(input.config.solver.clone());
                }
                planner.plan(&input.scene, Some(&input.start_m), interrupt)
            }
            Job::Assess { input, positions_m } => {
                assess(&input.scene, &input.start_m, positions_m, &input.config.solver)
            }
        }
    }
}
