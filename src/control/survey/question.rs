//! A `measure` that has been sent, and what makes a message its answer.

use std::sync::Arc;

use message::{MeasuredChannels, Refusal};
use optimizer::channel::Point;
use optimizer::estimate::Measurement;

use super::setup::SurveySetup;
use crate::control::action::Asker;
use crate::control::testbed::Testbed;

pub struct OpenMeasure<C> {
    pub asker: Asker<C>,
    pub setup: Arc<SurveySetup>,
    pub step: usize,
    /// As read back, for each user of the survey.
    pub positions_m: Vec<Point>,
    /// `Testbed::disturbances` when it was asked.
    pub disturbances: u64,
}

impl<C: Clone + PartialEq> OpenMeasure<C> {
    /// Whether every carriage has stood still since it was asked.
    pub fn still_stands(&self, testbed: &Testbed<C>) -> bool {
        testbed.disturbances() == self.disturbances && testbed.is_still()
    }

    /// Gives a measurement for each user of the survey.
    pub fn read(&self, answer: MeasuredChannels) -> Result<Vec<(usize, Measurement)>, Refusal> {
        if let Some(step) = answer.step.filter(|step| *step != self.step) {
            let message = format!("step is {step}, but the survey has asked for step {}: answer that one", self.step);
            return Err(Refusal::invalid(message));
        }
        self.setup.read(answer, |user| self.positions_m.get(user).copied())
    }
}
