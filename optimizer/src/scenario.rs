//! Random cells, drawn as in the simulations of Zhu, Ma, Ning and Zhang (arXiv 2302.06978).

use std::f64::consts::FRAC_PI_2;
use std::fmt;
use std::sync::Arc;

use num_complex::Complex64;
use rand::{Rng, RngExt, SeedableRng};
use rand_distr::{Exp1, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::channel::{Paths, Plane, Point, Region, Scene, User, direction, planar_array, watts_from_dbm};

const PAPER: Scenario = Scenario {
    n1: 4,
    n2: 4,
    plane: Plane::Xy,
    users: 12,
    paths: 6,
    aoas: 20,
    wavelength_m: 0.01,
    reference_gain_db: -40.0,
    path_loss_exponent: 2.8,
    noise_dbm: -80.0,
    region_wavelengths: 2.0,
    rate_bps_hz: 3.0,
    min_distance_m: 20.0,
    max_distance_m: 100.0,
    bandwidth_hz: None,
    mean_delay_s: 20e-9,
};

/// A set-up to draw cells from. The default is the paper's.
#[derive(Clone, Debug, PartialEq)]
pub struct Scenario {
    /// Base-station antennas along the first side of a half-wavelength array.
    pub n1: usize,
    /// The same along the second side.
    pub n2: usize,
    /// The array's plane.
    pub plane: Plane,
    /// Named ue1, ue2, …
    pub users: usize,
    /// Paths of each user.
    pub paths: usize,
    /// Angles of arrival from which all users draw theirs.
    pub aoas: usize,
    /// The carrier's wavelength.
    pub wavelength_m: f64,
    /// Mean channel gain at 1 m.
    pub reference_gain_db: f64,
    /// Gain falls with distance to this power.
    pub path_loss_exponent: f64,
    /// Noise at each base-station antenna.
    pub noise_dbm: f64,
    /// The side of each user's cube.
    pub region_wavelengths: f64,
    /// Each user's rate target.
    pub rate_bps_hz: f64,
    /// Users are spread evenly over a ring, from this distance.
    pub min_distance_m: f64,
    /// The ring's outer edge.
    pub max_distance_m: f64,
    /// The width of the band. With none, no delays are drawn.
    pub bandwidth_hz: Option<f64>,
    /// The mean of the paths' delays, which are exponential.
    pub mean_delay_s: f64,
}

impl Default for Scenario {
    fn default() -> Self {
        PAPER
    }
}

impl fmt::Display for Scenario {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Scenario { n1, n2, users, paths, aoas, wavelength_m, noise_dbm, rate_bps_hz, .. } = self;
        let (plane, side) = (format!("{:?}", self.plane).to_lowercase(), self.region_wavelengths);
        let (near, far) = (self.min_distance_m, self.max_distance_m);
        let (gain, exponent) = (self.reference_gain_db, self.path_loss_exponent);
        write!(
            out,
            "{users} users at {rate_bps_hz} bps/Hz, {near} to {far} m from a {n1}×{n2} array in the {plane} plane; \
             {paths} paths each, from {aoas} AoAs; cubes of {side} wavelengths of {wavelength_m} m; {gain} dB at 1 m, \
             with a path-loss exponent of {exponent}; noise of {noise_dbm} dBm"
        )?;
        let Some(bandwidth_hz) = self.bandwidth_hz else { return Ok(()) };
        write!(out, "; {} MHz with a mean delay of {:.0} ns", bandwidth_hz / 1e6, self.mean_delay_s * 1e9)
    }
}

impl Scenario {
    /// The paper's set-up.
    pub const PAPER: Scenario = PAPER;

    /// The name of the user at `index`, which counts from 0.
    pub fn user_id(index: usize) -> String {
        format!("ue{}", index + 1)
    }

    /// The random cell that `seed` stands for.
    ///
    /// # Panics
    ///
    /// As [`Scenario::draw`].
    pub fn seeded(&self, seed: u64) -> Scene {
        self.draw(&mut Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    /// One random cell.
    ///
    /// # Panics
    ///
    /// If `paths` exceeds `aoas`, or `min_distance_m` exceeds `max_distance_m`.
    pub fn draw(&self, rng: &mut impl Rng) -> Scene {
        let shared: Vec<Point> = (0..self.aoas).map(|_| frontal_direction(rng)).collect();
        let region_m = Region::cube(self.region_wavelengths * self.wavelength_m / 2.0);
        let user =
            |index| User::new(Scenario::user_id(index), self.rate_bps_hz, self.draw_paths(rng, &shared), region_m);
        let antennas_m = planar_array(self.n1, self.n2, self.plane, self.wavelength_m / 2.0);
        let mut users: Vec<User> = (0..self.users).map(user).collect();
        // Delays come last, so that a seed gives the same paths with them as without.
        for user in users.iter_mut().filter(|_| self.bandwidth_hz.is_some()) {
            let delays_s = (0..self.paths).map(|_| self.mean_delay_s * rng.sample::<f64, _>(Exp1));
            Arc::make_mut(&mut user.paths).delays_s = delays_s.collect();
        }
        let scene = Scene::new(self.wavelength_m, watts_from_dbm(self.noise_dbm), antennas_m, users);
        Scene { bandwidth_hz: self.bandwidth_hz, ..scene }
    }

    fn draw_paths(&self, rng: &mut impl Rng, shared: &[Point]) -> Paths {
        let [near, far] = [self.min_distance_m, self.max_distance_m];
        let distance = rng.random_range(near * near..=far * far).sqrt();
        let gain = 10f64.powf(self.reference_gain_db / 10.0) * distance.powf(-self.path_loss_exponent);
        let deviation = (gain / self.paths as f64 / 2.0).sqrt();
        let gains = (0..self.paths).map(|_| Complex64::new(rng.sample(StandardNormal), rng.sample(StandardNormal)));
        let gains: Vec<Complex64> = gains.map(|gain| gain * deviation).collect();
        let departures: Vec<Point> = (0..self.paths).map(|_| frontal_direction(rng)).collect();
        Paths::diagonal(departures, shared_sample(rng, shared, self.paths), gains)
    }
}

fn shared_sample(rng: &mut impl Rng, shared: &[Point], count: usize) -> Vec<Point> {
    rand::seq::index::sample(rng, shared.len(), count).iter().map(|index| shared[index]).collect()
}

/// Uniform over the half-space in front of the antenna.
fn frontal_direction(rng: &mut impl Rng) -> Point {
    direction(rng.random_range(-1.0..=1.0f64).asin(), rng.random_range(-FRAC_PI_2..=FRAC_PI_2))
}

/// The next refresh of a slowly changing channel: each path's phase takes a step of 0.1 rad rms.
pub fn drift(scene: &mut Scene, rng: &mut impl Rng) {
    for user in &mut scene.users {
        let gains = Arc::make_mut(&mut user.paths).response.gains_mut();
        gains.iter_mut().for_each(|gain| *gain *= Complex64::cis(0.1 * rng.sample::<f64, _>(StandardNormal)));
    }
}
