//! The computing that control asks for, to be done away from it.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use message::{Placement, Refusal};
use optimizer::channel::Point;
use optimizer::solver::{Problem, Settings};

use super::notes::ModelNotes;
use super::planning::{CachedSolver, assess};
use super::survey::{SurveyJob, SurveyOutput};
use crate::config::Config;

/// The users that have a position, each with the region that its slide can reach just now.
#[derive(Debug)]
pub struct PlanInput {
    pub problem: Problem,
    pub start_m: Vec<Point>,
    pub config: Arc<Config>,
}

pub enum Job {
    Plan(Arc<PlanInput>),
    /// Compute powers and combiners for antennas that stand at `positions_m`.
    Assess {
        input: Box<PlanInput>,
        positions_m: Vec<Point>,
        notes: Arc<ModelNotes>,
    },
    Survey(SurveyJob, Arc<Config>),
}

pub enum JobOutput {
    Placement(Box<Placement>),
    Survey(SurveyOutput),
}

pub type JobOutcome = Result<JobOutput, Refusal>;

impl Job {
    /// The solver's settings as they were when the job's request began.
    pub fn settings(&self) -> &Settings {
        match self {
            Job::Plan(input) => &input.config.solver,
            Job::Assess { input, .. } => &input.config.solver,
            Job::Survey(_, config) => &config.solver,
        }
    }

    pub fn run(self, solver: &mut CachedSolver, interrupt: &AtomicBool) -> JobOutcome {
        let placed = |placement| JobOutput::Placement(Box::new(placement));
        if solver.settings() != self.settings() {
            *solver = CachedSolver::new(self.settings().clone());
        }
        match self {
            Job::Plan(input) => solver.plan(&input.problem, Some(&input.start_m), interrupt).map(placed),
            Job::Assess { input, positions_m, notes } => {
                assess(&input.problem, &input.start_m, &positions_m, &notes, solver.settings()).map(placed)
            }
            Job::Survey(job, config) => job.run(solver.uncached(), &config.solver, interrupt).map(JobOutput::Survey),
        }
    }
}
