//! The problem of one search: placing the antennas of a fixed set of users.

use std::ops::Range;

use super::antenna::Antenna;
use super::array_model::ArrayModel;
use super::cost::{GoalCost, PER_DB, PowerCost};
use super::error::{PathSample, path_samples};
use super::user::UserModel;
use crate::solver::settings::{Combining, Settings};

pub struct PlacementProblem<'a> {
    pub users: Vec<&'a UserModel>,
    /// What moves, with three coordinates each. The users' own come first, in the users' order. If the
    /// `array` moves, all of its antennas follow.
    pub antennas: Vec<Antenna>,
    pub goal: GoalCost,
    pub array: Option<ArrayModel>,
    /// How many elements the base station has.
    pub elements: usize,
    pub zero_forcing: bool,
    /// What a wavelength of travel adds to the cost.
    pub travel_weight: f64,
    /// Every user's paths in a row, once for each sample of the error. The first sample is the estimate itself.
    pub samples: Vec<Vec<PathSample>>,
    /// Where each user's paths start in a sample, and at last their number.
    first_paths: Vec<usize>,
}

impl<'a> PlacementProblem<'a> {
    pub fn new(users: Vec<&'a UserModel>, antennas: Vec<Antenna>, settings: &Settings) -> Self {
        let mut first_paths = vec![0];
        for user in &users {
            first_paths.push(first_paths[first_paths.len() - 1] + user.departures.len());
        }
        PlacementProblem {
            goal: GoalCost::Power(PowerCost::new(&users, settings.limit_margin_db)),
            array: None,
            elements: users[0].basis.len() / users[0].departures.len(),
            zero_forcing: settings.algorithm.combining() == Combining::ZeroForcing,
            travel_weight: if antennas[0].anchor.is_some() { PER_DB * settings.travel_db_per_wavelength } else { 0.0 },
            samples: path_samples(&users, settings.seed),
            first_paths,
            users,
            antennas,
        }
    }

    /// The base station's antennas, if the array moves.
    #[inline(always)]
    pub fn array_antennas(&self) -> &[Antenna] {
        &self.antennas[self.users.len()..]
    }

    /// Whether travel counts.
    pub fn is_tracking(&self) -> bool {
        self.antennas[0].anchor.is_some()
    }

    /// Whether the cost is a mean over samples of the error.
    pub fn is_sampled(&self) -> bool {
        self.samples.len() > 1
    }

    /// Where this user's paths are in a sample.
    #[inline(always)]
    pub fn paths(&self, user: usize) -> Range<usize> {
        self.first_paths[user]..self.first_paths[user + 1]
    }

    /// Whether the slides stand exactly at `coordinates`.
    pub fn stands_at(&self, coordinates: &[f64]) -> bool {
        self.antennas.iter().flat_map(|antenna| &antenna.anchor).flatten().eq(coordinates)
    }

    pub fn most_paths(&self) -> usize {
        self.users.iter().map(|user| user.departures.len()).max().unwrap_or(0)
    }

    #[inline(always)]
    pub fn bounds(&self, coordinate: usize) -> (f64, f64) {
        let region = &self.antennas[coordinate / 3].region;
        (region.min[coordinate % 3], region.max[coordinate % 3])
    }

    /// The work of one evaluation of one sample: the channels, HᴴH and its inverse, and a fixed overhead.
    pub fn evaluation_work(&self) -> f64 {
        let (users, paths) = (self.users.len(), self.samples[0].len());
        let of_array = self
            .array
            .as_ref()
            .map_or(0.0, |array| self.elements as f64 * (array.row_work(users) + self.elements as f64));
        (paths * (self.elements + 8) + users * users * (self.elements + 2 * users) / 2 + 500) as f64 + of_array
    }
}
