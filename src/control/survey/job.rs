//! The computing that surveys and refreshes ask for.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use message::Refusal;
use optimizer::estimate::Measurement;
use optimizer::solver::{Problem, Settings, Solver};
use optimizer::survey::{Refreshed, Tracking};

use super::conclusion::{Conclusion, Finished};
use super::method::{Method, NextStep};

pub enum SurveyJob {
    /// Fit the models, and choose where to go next.
    Step(Method),
    /// Compute powers and combiners from what was measured where the slides stand.
    Conclude(Method, Box<Finished>),
    /// Bring a survey's models up to date.
    Track {
        tracking: Arc<Tracking>,
        measurements: Vec<(usize, Measurement)>,
        /// The users' rates and limits, and the regions that their slides can reach just now.
        demands: Box<Problem>,
    },
}

pub enum SurveyOutput {
    Step(Method, NextStep),
    Concluded(Conclusion),
    Tracked(Arc<Tracking>, Box<Refreshed>),
}

impl SurveyJob {
    pub fn run(
        self,
        solver: &mut Solver,
        settings: &Settings,
        interrupt: &AtomicBool,
    ) -> Result<SurveyOutput, Refusal> {
        match self {
            SurveyJob::Step(mut method) => {
                method.next_step(solver, interrupt).map(|step| SurveyOutput::Step(method, step))
            }
            SurveyJob::Conclude(method, finished) => Ok(SurveyOutput::Concluded(finished.conclude(&method, settings))),
            SurveyJob::Track { mut tracking, measurements, demands } => {
                let own = Arc::make_mut(&mut tracking);
                own.pose(&demands);
                match own.follow(&measurements, demands.scene(), solver, interrupt) {
                    Ok(refreshed) => Ok(SurveyOutput::Tracked(tracking, Box::new(refreshed))),
                    Err(error) => Err(Refusal::invalid(error.to_string())),
                }
            }
        }
    }
}
