//! Random cells, drawn as in the simulations of Zhu, Ma, Ning and Zhang (arXiv 2302.06978).

use std::f64::consts::FRAC_PI_2;
use std::fmt;
use std::sync::Arc;

use num_complex::Complex64;
use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use crate::channel::{
    PathResponse, Paths, Plane, Point, Region, Scene, Uncertainty, User, direction, planar_array, watts_from_dbm,
};
use crate::message::{Refusal, limits, radio};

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
};

#[derive(Clone, Debug, PartialEq, clap::Args)]
#[command(next_help_heading = "Set-up (the paper's unless given)")]
pub struct Scenario {
    /// Base-station antennas along the first side of a half-wavelength array
    #[arg(long, default_value_t = PAPER.n1)]
    pub n1: usize,
    /// The same along the second side
    #[arg(long, default_value_t = PAPER.n2)]
    pub n2: usize,
    /// The array's plane: xy, xz or yz
    #[arg(long, default_value = "xy", value_parser = plane)]
    pub plane: Plane,
    /// Named ue1, ue2, …
    #[arg(long, default_value_t = PAPER.users)]
    pub users: usize,
    /// Paths of each user
    #[arg(long, default_value_t = PAPER.paths)]
    pub paths: usize,
    /// Angles of arrival from which all users draw theirs
    #[arg(long, default_value_t = PAPER.aoas)]
    pub aoas: usize,
    /// The carrier's wavelength
    #[arg(long, default_value_t = PAPER.wavelength_m)]
    pub wavelength_m: f64,
    /// Mean channel gain at 1 m
    #[arg(long, default_value_t = PAPER.reference_gain_db)]
    pub reference_gain_db: f64,
    /// Gain falls with distance to this power
    #[arg(long, default_value_t = PAPER.path_loss_exponent)]
    pub path_loss_exponent: f64,
    /// Noise at each base-station antenna
    #[arg(long, default_value_t = PAPER.noise_dbm)]
    pub noise_dbm: f64,
    /// The side of each user's cube
    #[arg(long, default_value_t = PAPER.region_wavelengths)]
    pub region_wavelengths: f64,
    /// Each user's rate target
    #[arg(long, default_value_t = PAPER.rate_bps_hz)]
    pub rate_bps_hz: f64,
    /// Users are spread evenly over a ring, from this distance
    #[arg(long, default_value_t = PAPER.min_distance_m)]
    pub min_distance_m: f64,
    /// The ring's outer edge
    #[arg(long, default_value_t = PAPER.max_distance_m)]
    pub max_distance_m: f64,
}

fn plane(name: &str) -> Result<Plane, &'static str> {
    serde_json::from_value(name.to_lowercase().into()).map_err(|_| "use xy, xz or yz")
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
        )
    }
}

impl Scenario {
    pub fn validate(&self) -> Result<(), Refusal> {
        let antennas = self.n1 as f64 * self.n2 as f64;
        let ranges = [
            ("--n1 × --n2", antennas, 1.0, limits::ANTENNAS as f64),
            ("--users", self.users as f64, 1.0, limits::USERS as f64),
            ("--paths", self.paths as f64, 1.0, limits::PATHS as f64),
            ("--aoas (at least --paths)", self.aoas as f64, self.paths as f64, 1e5),
            (
                "antennas × --users × --paths",
                antennas * self.users as f64 * self.paths as f64,
                1.0,
                limits::ANTENNA_PATHS as f64,
            ),
            ("--wavelength-m", self.wavelength_m, 1e-5, 10.0),
            ("--reference-gain-db", self.reference_gain_db, -200.0, 50.0),
            ("--path-loss-exponent", self.path_loss_exponent, 0.0, 10.0),
            ("--region-wavelengths", self.region_wavelengths, 0.0, limits::REACH_WAVELENGTHS),
            ("--min-distance-m", self.min_distance_m, 0.1, 1e6),
            ("--max-distance-m", self.max_distance_m, self.min_distance_m, 1e6),
        ];
        for (flag, value, low, high) in ranges {
            radio::within(flag, value, low, high, "choose a value in that range")?;
        }
        radio::noise_dbm("--noise-dbm", self.noise_dbm)?;
        radio::rate_bps_hz("--rate-bps-hz", self.rate_bps_hz).map(drop)
    }

    pub fn user_id(index: usize) -> String {
        format!("ue{}", index + 1)
    }

    pub fn draw(&self, rng: &mut impl Rng) -> Scene {
        let shared: Vec<Point> = (0..self.aoas).map(|_| frontal_direction(rng)).collect();
        let user = |index: usize| User {
            id: Scenario::user_id(index),
            rate_bps_hz: self.rate_bps_hz,
            paths: Arc::new(self.draw_paths(rng, &shared)),
            region_m: Region::cube(self.region_wavelengths * self.wavelength_m / 2.0),
            max_power_w: None,
            priority: 0,
        };
        Scene {
            wavelength_m: self.wavelength_m,
            noise_w: watts_from_dbm(self.noise_dbm),
            antennas_m: planar_array(self.n1, self.n2, self.plane, self.wavelength_m / 2.0),
            users: (0..self.users).map(user).collect(),
            uncertainty: Uncertainty::default(),
        }
    }

    fn draw_paths(&self, rng: &mut impl Rng, shared: &[Point]) -> Paths {
        let [near, far] = [self.min_distance_m, self.max_distance_m];
        let distance = rng.random_range(near * near..=far * far).sqrt();
        let gain = 10f64.powf(self.reference_gain_db / 10.0) * distance.powf(-self.path_loss_exponent);
        let deviation = (gain / self.paths as f64 / 2.0).sqrt();
        let gains = (0..self.paths).map(|_| Complex64::new(rng.sample(StandardNormal), rng.sample(StandardNormal)));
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
        gains.iter_mut().for_each(|gain| *gain *= Complex64::cis(0.1 * rng.sample::<f64, _>(StandardNormal)));
    }
}
