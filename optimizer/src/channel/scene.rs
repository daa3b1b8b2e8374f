//! A cell's field-response information, and the channels that follow from it.

use std::f64::consts::TAU;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector, Vector3};
use num_complex::Complex64;

use super::geometry::{Point, Region};
use crate::kernels::algebra::product;
use crate::kernels::phasors;

/// Everything that a placement depends on.
///
/// The methods that make channels panic if a user's sizes disagree, which [`Scene::validate`] finds out.
#[derive(Clone, Debug, PartialEq)]
pub struct Scene {
    /// The carrier's wavelength.
    pub wavelength_m: f64,
    /// The noise at each base-station antenna, over the whole band.
    pub noise_w: f64,
    /// The base station's elements. It may be empty if every user has [`PathResponse::Elements`].
    pub antennas_m: Vec<Point>,
    /// Those to be served. A solution names them by their index here.
    pub users: Vec<User>,
    /// The error in every user's paths.
    pub uncertainty: Uncertainty,
    /// The width of the band. With none, the channel is that at the carrier.
    pub bandwidth_hz: Option<f64>,
    /// How many equal subbands the band is divided into. With none, that is chosen from the delays.
    pub subbands: Option<usize>,
    /// The probability with which a rate may be missed through error in the channels.
    pub outage: Option<f64>,
}

/// A transmitter with one movable antenna.
#[derive(Clone, Debug, PartialEq)]
pub struct User {
    /// Its name in error messages.
    pub id: String,
    /// The rate that it needs. Under a rate goal it is a floor, and 0 is none.
    pub rate_bps_hz: f64,
    /// Its channel. Scenes that differ in other things can share it.
    pub paths: Arc<Paths>,
    /// Where its antenna may stand, about the user's own origin.
    pub region_m: Region,
    /// The most that it may transmit, or in the downlink that may be sent to it.
    pub max_power_w: Option<f64>,
    /// When not all can be served, higher goes first.
    pub priority: i32,
}

/// One user's propagation paths.
#[derive(Clone, Debug, PartialEq)]
pub struct Paths {
    /// Unit vectors in which the paths leave the user.
    pub departures: Vec<Vector3<f64>>,
    /// Unit vectors in which the waves travel as they reach the base station.
    pub arrivals: Vec<Vector3<f64>>,
    /// The complex amplitude gains, with the antenna at `reference_m`.
    pub response: PathResponse,
    /// Where the antenna stood when `response` was measured.
    pub reference_m: Point,
    /// Each departure's delay, or none at all: at an offset f from the carrier, a path is multiplied by exp(−j2πfτ).
    pub delays_s: Vec<f64>,
    /// For an estimate: how far a new measurement is expected to lie from it, its noise included. This is a mean
    /// square, relative to the channel's mean power over the region.
    pub error_db: Option<f64>,
    /// The same for the true channel, so without that noise. Rates allow for `error_db` only if this is
    /// not given.
    pub model_error_db: Option<f64>,
}

/// The path-response matrix Σ.
#[derive(Clone, Debug, PartialEq)]
pub enum PathResponse {
    /// One gain for each path, which joins a departure to the arrival of the same index.
    Diagonal(Vec<Complex64>),
    /// A row for each arrival, a column for each departure.
    Full(DMatrix<Complex64>),
    /// FᴴΣ itself, which needs no arrivals and no array: a row for each antenna, a column for each departure.
    Elements(DMatrix<Complex64>),
}

impl User {
    /// A user with no power limit, and a priority of 0.
    pub fn new(id: impl Into<String>, rate_bps_hz: f64, paths: impl Into<Arc<Paths>>, region_m: Region) -> User {
        User { id: id.into(), rate_bps_hz, paths: paths.into(), region_m, max_power_w: None, priority: 0 }
    }
}

impl Default for Paths {
    /// No path at all.
    fn default() -> Self {
        Paths::diagonal([], [], [])
    }
}

impl Paths {
    /// Exact paths without delays, with their response at the origin.
    pub fn new(departures: Vec<Vector3<f64>>, arrivals: Vec<Vector3<f64>>, response: PathResponse) -> Paths {
        Paths {
            departures,
            arrivals,
            response,
            reference_m: Point::zeros(),
            delays_s: Vec::new(),
            error_db: None,
            model_error_db: None,
        }
    }

    /// As [`Paths::new`], for paths that each have one departure, one arrival and one gain.
    pub fn diagonal(
        departures: impl Into<Vec<Vector3<f64>>>,
        arrivals: impl Into<Vec<Vector3<f64>>>,
        gains: impl Into<Vec<Complex64>>,
    ) -> Paths {
        Paths::new(departures.into(), arrivals.into(), PathResponse::Diagonal(gains.into()))
    }

    /// As [`Paths::new`], from each path's own channel: a row for each antenna, a column for each departure.
    pub fn elements(departures: impl Into<Vec<Vector3<f64>>>, channels: DMatrix<Complex64>) -> Paths {
        Paths::new(departures.into(), Vec::new(), PathResponse::Elements(channels))
    }
}

impl PathResponse {
    /// Every entry, a column after a column.
    pub fn gains(&self) -> &[Complex64] {
        match self {
            Self::Diagonal(gains) => gains,
            Self::Full(gains) | Self::Elements(gains) => gains.as_slice(),
        }
    }

    /// Every entry, to change in place.
    pub fn gains_mut(&mut self) -> &mut [Complex64] {
        match self {
            Self::Diagonal(gains) => gains,
            Self::Full(gains) | Self::Elements(gains) => gains.as_mut_slice(),
        }
    }
}

/// How far the FRI may be from the truth. Zero means exact.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Uncertainty {
    /// μ: each component of a departure direction is off by up to ±μ/2.
    pub aod: f64,
    /// ν: the variance of each gain's error, relative to the gain's own power.
    pub prm: f64,
}

impl Scene {
    /// A scene at one frequency, with exact channels.
    pub fn new(wavelength_m: f64, noise_w: f64, antennas_m: Vec<Point>, users: Vec<User>) -> Scene {
        let uncertainty = Uncertainty::default();
        Scene {
            wavelength_m,
            noise_w,
            antennas_m,
            users,
            uncertainty,
            bandwidth_hz: None,
            subbands: None,
            outage: None,
        }
    }

    /// How many antennas the base station has.
    pub fn antennas(&self) -> usize {
        let rows = |user: &User| match &user.paths.response {
            PathResponse::Elements(channels) => Some(channels.nrows()),
            _ => None,
        };
        self.users.iter().find_map(rows).unwrap_or(self.antennas_m.len())
    }

    /// Fᴴ: the array's response to each arrival, a column an arrival.
    fn steering(&self, paths: &Paths) -> DMatrix<Complex64> {
        let mut turns = Vec::with_capacity(paths.arrivals.len() * self.antennas_m.len());
        for arrival in paths.arrivals.iter().map(|arrival| arrival / -self.wavelength_m) {
            turns.extend(self.antennas_m.iter().map(|antenna_m| arrival.dot(antenna_m)));
        }
        DMatrix::from_vec(self.antennas_m.len(), paths.arrivals.len(), phasors(&turns))
    }

    /// FᴴΣ: the channel that each departure path gives on its own, a column a path.
    pub fn path_channels(&self, paths: &Paths) -> DMatrix<Complex64> {
        let mut steering = self.steering(paths);
        match &paths.response {
            PathResponse::Elements(channels) => channels.clone(),
            PathResponse::Full(gains) => product(&steering, gains),
            PathResponse::Diagonal(gains) => {
                for (mut column, gain) in steering.column_iter_mut().zip(gains) {
                    column *= *gain;
                }
                steering
            }
        }
    }

    /// g(u): each departure path's phase with the antenna at `position_m`.
    pub fn field_response(&self, paths: &Paths, position_m: Point) -> DVector<Complex64> {
        let offset = (position_m - paths.reference_m) / self.wavelength_m;
        let phases = paths.departures.iter().map(|path| Complex64::cis(TAU * path.dot(&offset)));
        DVector::from_iterator(paths.departures.len(), phases)
    }

    /// h = FᴴΣg(u): the channel at the carrier, with the antenna at `position_m`.
    pub fn channel(&self, paths: &Paths, position_m: Point) -> DVector<Complex64> {
        let leaving = self.field_response(paths, position_m);
        let arriving = match &paths.response {
            PathResponse::Elements(channels) => return channels * leaving,
            PathResponse::Full(gains) => gains * leaving,
            PathResponse::Diagonal(gains) => leaving.map_with_location(|l, _, phase| phase * gains[l]),
        };
        self.steering(paths) * arriving
    }
}
