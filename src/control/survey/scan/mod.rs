//! A scan: a survey whose points are given. It measures them all, chooses among them, and goes there.

mod choice;
mod points;
mod route;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use message::{Body, RecalledUser, Refusal, SurveyStage};
use optimizer::channel::Point;
use optimizer::estimate::Measurement;
use optimizer::solver::Solver;
pub use points::CheckedPoints;

use super::measured::EarlierStep;
use super::method::NextStep;
use super::setup::SurveySetup;
use choice::Choice;

/// A scan may be hours old, so powers and combiners come from a new measurement. A second one shows its noise.
const CONFIRMATIONS: usize = 2;

pub struct Scan {
    setup: Arc<SurveySetup>,
    points: CheckedPoints,
    /// For each point that has been measured, each user's measurement.
    measured: Vec<Option<Vec<Measurement>>>,
    /// The first point that has not been.
    next_point: usize,
    points_left: usize,
    choice: Option<Choice>,
    /// Measurements of each user at the choice.
    confirmations: Vec<Vec<Measurement>>,
}

impl Scan {
    pub fn new(setup: Arc<SurveySetup>, points: CheckedPoints) -> Scan {
        let (measured, points_left) = (vec![None; points.count()], points.count());
        Scan { setup, points, measured, next_point: 0, points_left, choice: None, confirmations: Vec::new() }
    }

    /// Takes the steps of the same scan before it was interrupted. Gives the reply that hands them to the client, if
    /// any is of use.
    pub fn resume(&mut self, earlier: Vec<EarlierStep>) -> Option<Body> {
        let (users, first_step) = (self.setup.scene().users.len(), earlier.last()?.step + 1);
        let mut taken = Vec::new();
        for EarlierStep { step, point, measurements } in earlier {
            let measurements: Vec<Measurement> = measurements.into_iter().map(|(_, measured)| measured).collect();
            let fits =
                measurements.len() == users && self.antennas().is_none_or(|known| measurements[0].h.nrows() == known);
            if let Some(point) = point.filter(|&point| fits && self.measured.get(point).is_some_and(Option::is_none)) {
                self.take(point, measurements);
                taken.push((step, point));
            }
        }
        let recalled = |(index, id): (usize, String)| {
            let own: Vec<_> =
                taken.iter().filter_map(|&(_, point)| self.measured[point].as_ref()?.get(index)).collect();
            RecalledUser::new(id, self.setup.reads, &own)
        };
        (!taken.is_empty()).then(|| Body::Recalled {
            steps: first_step + self.points_left,
            measured_steps: taken.iter().map(|(step, _)| *step).collect(),
            users: self.setup.ids().enumerate().map(recalled).collect(),
        })
    }

    fn take(&mut self, point: usize, measurements: Vec<Measurement>) {
        self.measured[point] = Some(measurements);
        self.points_left -= 1;
        while self.measured.get(self.next_point).is_some_and(Option::is_some) {
            self.next_point += 1;
        }
    }

    pub fn antennas(&self) -> Option<usize> {
        Some(self.measured.iter().flatten().next()?.first()?.h.nrows())
    }

    /// The point that the next answer is of, unless all have been measured.
    pub fn open_point(&self) -> Option<usize> {
        (self.points_left > 0).then_some(self.next_point)
    }

    /// The steps that the present stage has left.
    pub fn steps_left(&self) -> usize {
        if self.points_left > 0 { self.points_left } else { CONFIRMATIONS - self.confirmations.len() }
    }

    pub fn next_step(&mut self, solver: &mut Solver, interrupt: &AtomicBool) -> NextStep {
        if !std::mem::replace(&mut self.points.are_in_order, true) {
            self.points.of_users_m.iter_mut().for_each(|own_m| *own_m = route::shortened(own_m, interrupt));
        }
        if let Some(point) = self.open_point() {
            return NextStep { stage: Some(SurveyStage::Scanning), positions_m: self.points.at(point) };
        }
        let choice = self.choice.take().unwrap_or_else(|| Choice::new(self, solver, interrupt));
        // The target that led to a measurement leads to the same motor step again.
        let target_m = |(user, &point): (usize, &usize)| self.points.at(point)[user];
        let positions_m: Vec<Point> = choice.points.iter().enumerate().map(target_m).collect();
        let is_to_confirm = choice.is_solved && self.confirmations.len() < CONFIRMATIONS;
        self.choice = Some(choice);
        NextStep { stage: is_to_confirm.then_some(SurveyStage::Refining), positions_m }
    }

    /// Takes one measurement for each user. A refusal changes nothing.
    pub fn record(&mut self, measurements: Vec<Measurement>) -> Result<(), Refusal> {
        let antennas = measurements.first().map_or(1, |first| first.h.nrows());
        points::check_values(self.points.count(), &self.setup, antennas)?;
        match self.open_point() {
            Some(point) => self.take(point, measurements),
            None => self.confirmations.push(measurements),
        }
        Ok(())
    }

    /// A user's measurements at its own points, in their order. All must have been taken.
    fn of_user(&self, user: usize) -> Vec<&Measurement> {
        self.measured.iter().flatten().take(self.points.of_users_m[user].len()).map(|all| &all[user]).collect()
    }
}
