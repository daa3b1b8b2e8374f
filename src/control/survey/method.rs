//! The two ways of choosing where to measure. A run moves, asks, checks and journals alike for both.

use std::sync::atomic::AtomicBool;

use message::{Refusal, SurveyStage};
use optimizer::channel::Point;
use optimizer::estimate::Measurement;
use optimizer::solver::Solver;
use optimizer::survey::{Stage, Step, Survey};

use super::conclusion::refusal;
use super::scan::Scan;

pub enum Method {
    Survey(Box<Survey>),
    Scan(Box<Scan>),
}

pub struct NextStep {
    /// With none, this is the move to the final placement.
    pub stage: Option<SurveyStage>,
    /// Of each antenna that is moved, about its slide's origin.
    pub positions_m: Vec<Point>,
}

impl Method {
    /// This runs on the solver's thread.
    pub fn next_step(&mut self, solver: &mut Solver, interrupt: &AtomicBool) -> Result<NextStep, Refusal> {
        let survey = match self {
            Method::Scan(scan) => return Ok(scan.next_step(solver, interrupt)),
            Method::Survey(survey) => survey,
        };
        Ok(match survey.next_step(solver, interrupt).map_err(|error| refusal(survey, error))? {
            Step::Measure { stage, positions_m } => {
                let stage = if stage == Stage::Sounding { SurveyStage::Sounding } else { SurveyStage::Refining };
                NextStep { stage: Some(stage), positions_m }
            }
            Step::Finish { positions_m } => NextStep { stage: None, positions_m },
        })
    }

    /// Takes one measurement for each user, with the array's offsets if it is that which moves. A refusal changes nothing.
    pub fn record(&mut self, measurements: Vec<Measurement>, array_m: Option<&[Point]>) -> Result<(), Refusal> {
        let recorded = match (self, array_m) {
            (Method::Scan(scan), _) => return scan.record(measurements),
            (Method::Survey(survey), None) => survey.record(measurements),
            (Method::Survey(survey), Some(offsets_m)) => survey.record_array(offsets_m, measurements),
        };
        recorded.map_err(|error| Refusal::invalid(error.to_string()))
    }

    /// How many steps there can be, once `steps` have been measured. A scan counts to the end of its present stage.
    pub fn most_steps(&self, steps: usize) -> usize {
        match self {
            Method::Survey(survey) => survey.most_steps(),
            Method::Scan(scan) => steps + scan.steps_left(),
        }
    }

    pub fn survey(&self) -> Option<&Survey> {
        if let Method::Survey(survey) = self { Some(survey) } else { None }
    }

    pub fn scan(&self) -> Option<&Scan> {
        if let Method::Scan(scan) = self { Some(scan) } else { None }
    }
}
