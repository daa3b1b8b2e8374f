//! The computing that control asks for, to be done away from it.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use message::{Placement, Refusal};
use optimizer::channel::{Point, Scene};
use optimizer::estimate::Measurement;
use optimizer::solver::Settings;
use optimizer::survey::{Refreshed, Step, Survey, SurveyError, Tracking, UserFit};

use super::planning::{CachedSolver, assess, report_standing};
use crate::config::Config;

/// The users that have a position, each with the region that its slide can reach just now.
#[derive(Debug)]
pub struct PlanInput {
    pub scene: Scene,
    pub start_m: Vec<Point>,
    pub config: Arc<Config>,
}

pub enum Job {
    Plan(Arc<PlanInput>),
    /// Compute powers and combiners for antennas that stand at `positions_m`.
    Assess {
        input: PlanInput,
        positions_m: Vec<Point>,
    },
    /// Fit the models, and choose where the survey goes next.
    SurveyStep {
        survey: Box<Survey>,
        config: Arc<Config>,
    },
    /// Compute powers and combiners from what was measured at `positions_m`.
    ConcludeSurvey {
        survey: Box<Survey>,
        start_m: Vec<Point>,
        positions_m: Vec<Point>,
        config: Arc<Config>,
    },
    /// Bring a survey's models up to date.
    Track {
        tracking: Arc<Tracking>,
        measurements: Vec<(usize, Measurement)>,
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

/// What a survey has found. Its models are worth keeping even if the users cannot be served.
pub struct Conclusion {
    pub placement: Result<Placement, Refusal>,
    pub model: Scene,
    pub fits: Vec<UserFit>,
    pub tracking: Arc<Tracking>,
}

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
            Job::Plan(input) => solver.plan(&input.scene, Some(&input.start_m), interrupt).map(JobOutput::Placement),
            Job::Assess { input, positions_m } => {
                assess(&input.scene, &input.start_m, &positions_m, solver.settings()).map(JobOutput::Placement)
            }
            Job::SurveyStep { mut survey, .. } => match survey.next_step(solver.uncached(), interrupt) {
                Ok(step) => Ok(JobOutput::SurveyStep(survey, step)),
                Err(error) => Err(refusal(&survey, error)),
            },
            Job::ConcludeSurvey { survey, start_m, positions_m, config } => {
                let model = survey.model();
                let solution = survey.conclude(&positions_m, &config.solver).map_err(|error| refusal(&survey, error));
                let placement = solution.map(|solution| report_standing(&model, &solution, &start_m, &config.solver));
                let (fits, tracking) = (survey.fits(), Arc::new(survey.tracking()));
                Ok(JobOutput::SurveyConcluded(Box::new(Conclusion { placement, model, fits, tracking })))
            }
            Job::Track { mut tracking, measurements, .. } => {
                match Arc::make_mut(&mut tracking).refresh(&measurements) {
                    Ok(refreshed) => Ok(JobOutput::Tracked(tracking, refreshed)),
                    Err(error) => Err(Refusal::invalid(error.to_string())),
                }
            }
        }
    }
}

fn refusal(survey: &Survey, error: SurveyError) -> Refusal {
    match error {
        SurveyError::Unsolved(error) => Refusal::unsolved(&survey.model(), &error),
        error => Refusal::invalid(error.to_string()),
    }
}
