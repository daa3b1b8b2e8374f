//! The computing that control asks for, to be done away from it.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use message::{Placement, Refusal};
use optimizer::channel::{Point, Scene};
use optimizer::estimate::Measurement;
use optimizer::solver::{Problem, Settings};
use optimizer::survey::{Refreshed, Step, Survey, Tracking};

use super::conclusion::{Conclusion, FinishedSurvey, refusal};
use super::notes::ModelNotes;
use super::planning::{CachedSolver, assess};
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
        input: PlanInput,
        positions_m: Vec<Point>,
        notes: Arc<ModelNotes>,
    },
    /// Fit the models, and choose where the survey goes next.
    SurveyStep {
        survey: Box<Survey>,
        config: Arc<Config>,
    },
    /// Compute powers and combiners from what was measured where the slides stand.
    ConcludeSurvey {
        finished: FinishedSurvey,
        config: Arc<Config>,
    },
    /// Bring a survey's models up to date.
    Track {
        tracking: Arc<Tracking>,
        measurements: Vec<(usize, Measurement)>,
        /// The users' rates and limits, and the regions that their slides can reach just now.
        demands: Scene,
        config: Arc<Config>,
    },
}

pub enum JobOutput {
    Placement(Placement),
    SurveyStep(Box<Survey>, Step),
    SurveyConcluded(Box<Conclusion>),
    Tracked(Arc<Tracking>, Refreshed),
}

pub type JobOutcome = Result<JobOutput, Refusal>;

impl Job {
    /// The solver's settings as they were when the job's request began.
    pub fn settings(&self) -> &Settings {
        match self {
            Job::Plan(input) => &input.config.solver,
            Job::Assess { input, .. } => &input.config.solver,
            Job::SurveyStep { config, .. } | Job::ConcludeSurvey { config, .. } | Job::Track { config, .. } => {
                &config.solver
            }
        }
    }

    pub fn run(self, solver: &mut CachedSolver, interrupt: &AtomicBool) -> JobOutcome {
        if solver.settings() != self.settings() {
            *solver = CachedSolver::new(self.settings().clone());
        }
        match self {
            Job::Plan(input) => solver.plan(&input.problem, Some(&input.start_m), interrupt).map(JobOutput::Placement),
            Job::Assess { input, positions_m, notes } => {
                assess(&input.problem, &input.start_m, &positions_m, &notes, solver.settings())
                    .map(JobOutput::Placement)
            }
            Job::SurveyStep { mut survey, .. } => match survey.next_step(solver.uncached(), interrupt) {
                Ok(step) => Ok(JobOutput::SurveyStep(survey, step)),
                Err(error) => Err(refusal(&survey, error)),
            },
            Job::ConcludeSurvey { finished, config } => {
                Ok(JobOutput::SurveyConcluded(Box::new(finished.conclude(&config.solver))))
            }
            Job::Track { mut tracking, measurements, demands, .. } => {
                match Arc::make_mut(&mut tracking).follow(&measurements, &demands, solver.uncached(), interrupt) {
                    Ok(refreshed) => Ok(JobOutput::Tracked(tracking, refreshed)),
                    Err(error) => Err(Refusal::invalid(error.to_string())),
                }
            }
        }
    }
}
