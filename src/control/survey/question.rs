//! A `measure` that has been sent, and what makes a message its answer.

use std::sync::Arc;

use message::{MeasuredChannels, Refusal};
use optimizer::channel::Point;

use super::measured::MeasuredStep;
use super::setup::SurveySetup;
use crate::control::action::Asker;
use crate::control::testbed::Testbed;

pub struct OpenMeasure<C> {
    pub asker: Asker<C>,
    pub setup: Arc<SurveySetup>,
    pub step: usize,
    /// Which of a scan's points it is.
    pub point: Option<usize>,
    /// As read back, for each user of the survey and then for each of the array's antennas if those may move.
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
    pub fn read(&self, answer: MeasuredChannels) -> Result<MeasuredStep, Refusal> {
        if let Some(step) = answer.step.filter(|step| *step != self.step) {
            let message = format!("step is {step}, but the survey has asked for step {}: answer that one", self.step);
            return Err(Refusal::invalid(message));
        }
        let (users_m, array_m) = self.positions_m.split_at(self.setup.scene().users.len());
        let measured = self.setup.read(answer, |user| users_m.get(user).copied())?;
        let scan = self.setup.scan.clone();
        Ok(MeasuredStep { step: Some(self.step), scan, point: self.point, array_m: array_m.to_vec(), ..measured })
    }
}
