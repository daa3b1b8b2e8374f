//! Random cells, drawn as in the simulations of Zhu, Ma, Ning and Zhang (arXiv 2302.06978).

use std::f64::consts::FRAC_PI_2;
use std::sync::Arc;

use num_complex::Complex64;
use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use crate::channel::{
    PathResponse, Paths, Plane, Point, Region, Scene, Uncertainty, User, direction, planar_array,
    watts_from_dbm,
};

/// The default is the paper's set-up.
#[derive(Clone, Debug, PartialEq)]
pub struct Scenario {
    /// The sides of the base station's half-wavelength array.
    pub array: [usize; 2],
    pub plane: Plane,
    pub users: usize,
    /// For each user. At most `arrivals`.
    pub paths: usize,
    /// The angles of arrival from which all users draw theirs.
    pub arrivals: usize,
    pub wavelength_m: f64,
    /// The mean channel gain at 1 m.
    pub reference_gain_db: f64,
    pub path_loss_exponent: f64,
    pub noise_dbm: f64,
    /// The side of each user's cube.
    pub region_wavelengths: f64,
    pub rate_bps_hz: f64,
    /// Users are spread evenly over the ring between these distances.
    pub distance_m: [f64; 2],
}

impl Default for Scenario {
    fn default() -> Self {
        Scenario {
            array: [4, 4],
            plane: Plane::Xy,
            users: 12,
            paths: 6,
            arrivals: 20,
            wavelength_m: 0.01,
            reference_gain_db: -40.0,
            path_loss_exponent: 2.8,
            noise_dbm: -80.0,
            region_wavelengths: 2.0,
            rate_bps_hz: 3.0,
            distance_m: [20.0, 100.0],
        }
    }
}

impl Scenario {
    pub fn draw(&self, rng: &mut impl Rng) -> Scene {
        let shared: Vec<Point> = (0..self.arrivals).map(|_| frontal_direction(rng)).collect();
        let user = |index: usize| User {
            id: format!("ue{}", index + 1),
            rate_bps_hz: self.rate_bps_hz,
            paths: Arc::new(self.draw_paths(rng, &shared)),
            region_m: Region::cube(self.region_wavelengths * self.wavelength_m / 2.0),
            max_power_w: None,
            priority: 0,
        };
        Scene {
            wavelength_m: self.wavelength_m,
            noise_w: watts_from_dbm(self.noise_dbm),
            antennas_m: planar_array(
                self.array[0],
                self.array[1],
                self.plane,
                self.wavelength_m / 2.0,
            ),
            users: (0..self.users).map(user).collect(),
            uncertainty: Uncertainty::default(),
        }
    }

    fn draw_paths(&self, rng: &mut impl Rng, shared: &[Point]) -> Paths {
        let [near, far] = self.distance_m;
        let distance = rng.random_range(near * near..=far * far).sqrt();
        let gain =
            10f64.powf(self.reference_gain_db / 10.0) * distance.powf(-self.path_loss_exponent);
        let deviation = (gain / self.paths as f64 / 2.0).sqrt();
        let gains = (0..self.paths)
            .map(|_| Complex64::new(rng.sample(StandardNormal), rng.sample(StandardNormal)));
        Paths {
            response: PathResponse::Diagonal(gains.map(|gain| gain * deviation).collect()),
            departures: (0..self.paths).map(|_| frontal_direction(rng)).collect(),
            arrivals: shared_sample(rng, shared, self.paths),
            reference_m: Point::zeros(),
        }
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
        let gains = match &mut Arc::make_mut(&mut user.paths).response {
            PathResponse::Diagonal(gains) => gains.as_mut_slice(),
            PathResponse::Full(gains) => gains.as_mut_slice(),
        };
        gains
            .iter_mut()
            .for_each(|gain| *gain *= Complex64::cis(0.1 * rng.sample::<f64, _>(StandardNormal)));
    }
}
