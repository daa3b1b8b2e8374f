//! A cell's field-response information, and the channels that follow from it.

use std::f64::consts::TAU;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector, Vector3};
use num_complex::Complex64;

use super::{Point, Region};

/// Everything that a placement depends on.
#[derive(Clone, Debug, PartialEq)]
pub struct Scene {
    pub wavelength_m: f64,
    pub noise_w: f64,
    /// The base station's elements. It may be empty if every user has [`PathResponse::Elements`].
    pub antennas_m: Vec<Point>,
    pub users: Vec<User>,
    pub uncertainty: Uncertainty,
    /// The width of the band. With none, the channel is that at the carrier.
    pub bandwidth_hz: Option<f64>,
    /// The probability with which a rate may be missed through error in the channels.
    pub outage: Option<f64>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct User {
    pub id: String,
    pub rate_bps_hz: f64,
    pub paths: Arc<Paths>,
    pub region_m: Region,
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
    pub response: PathResponse,
    /// Where the antenna stood when `response` was measured.
    pub reference_m: Point,
    /// Each departure's delay, or none at all: at an offset f from the carrier, a path is multiplied by exp(−j2πfτ).
    pub delays_s: Vec<f64>,
    /// For an estimate: its mean squared error, relative to the channel's mean power over the region.
    pub error_db: Option<f64>,
}

/// The path-response matrix Σ.
#[derive(Clone, Debug, PartialEq)]
pub enum PathResponse {
    Diagonal(Vec<Complex64>),
    /// A row for each arrival, a column for each departure.
    Full(DMatrix<Complex64>),
    /// FᴴΣ itself, which needs no arrivals and no array: a row for each antenna, a column for each departure.
    Elements(DMatrix<Complex64>),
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
        DMatrix::from_fn(self.antennas_m.len(), paths.arrivals.len(), |n, l| {
            Complex64::cis(-TAU * paths.arrivals[l].dot(&self.antennas_m[n]) / self.wavelength_m)
        })
    }

    /// FᴴΣ: the channel that each departure path gives on its own, a column a path.
    pub fn path_channels(&self, paths: &Paths) -> DMatrix<Complex64> {
        let mut steering = self.steering(paths);
        match &paths.response {
            PathResponse::Elements(channels) => channels.clone(),
            PathResponse::Full(gains) => {
                // nalgebra has a fast product for real matrices only.
                let parts = |matrix: &DMatrix<Complex64>| (matrix.map(|z| z.re), matrix.map(|z| z.im));
                let ((a, b), (c, d)) = (parts(&steering), parts(gains));
                (&a * &c - &b * &d).zip_map(&(&a * &d + &b * &c), Complex64::new)
            }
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

    /// h = FᴴΣg(u).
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
