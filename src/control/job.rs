//! The computing that control asks for, to be done away from it.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use optimizer::channel::{Point, Scene};

use crate::config::Config;
use crate::control::planning::{Planner, assess};
use crate::message::{Placement, Refusal};

/// The users that have a position, each with the region that its slide can reach just now.
#[derive(Debug)]
pub struct Problem {
    pub scene: Scene,
    pub start_m: Vec<Point>,
    pub config: Arc<Config>,
}

pub enum Job {
    Plan(Arc<Problem>),
    Assess { problem: Problem, positions_m: Vec<Point> },
}

pub type Outcome = Result<Placement, Refusal>;

impl Job {
    pub fn run(&self, planner: &mut Planner, interrupt: &AtomicBool) -> Outcome {
        match self {
            Job::Plan(problem) => {
                if *planner.settings() != problem.config.solver {
                    *planner = Planner::new(problem.config.solver.clone());
                }
                planner.plan(&problem.scene, Some(&problem.start_m), interrupt)
            }
            Job::Assess { problem, positions_m } => {
                assess(&problem.scene, &problem.start_m, positions_m, &problem.config.solver)
            }
        }
    }
}
