//! A Gaussian process of the amplitude on some neighbouring places, about a constant or about a few paths.
//!
//! The places' amplitudes are y = f + Bᵀβ + e. The trend f has the slopes B in its parameters, whose errors β are
//! standard normal, and e has the covariance σ²K, noise included. With K = LLᵀ, A = L⁻¹Bᵀ and z = L⁻¹(y − f), β is
//! (AᵀA + σ²I)⁻¹Aᵀz and leaves r = z − Aβ. At a point with the slopes b and the whitened covariances w, the mean is
//! f + bᵀβ + wᵀr, and the variance σ²(k − ‖w‖² + dᵀ(AᵀA + σ²I)⁻¹d) with d = b − Aᵀw.

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use super::correlation::{AT_ONE_POINT, covariance};
use super::few_paths::FewPaths;
use super::places::{Place, Places};
use crate::channel::Point;

/// A Rayleigh amplitude's variance over its mean power, 1 − π/4.
const RAYLEIGH_VARIANCE: f64 = 0.215;
/// What is expected of the variance counts as so many places.
const PRIOR_PLACES: f64 = 2.0;
/// A patch in which nothing is heard is taken to have this share of the mean power.
const LEAST_POWER: f64 = 1e-12;

/// The amplitude at one point.
#[derive(Clone, Copy, Debug, Default)]
pub struct Amplitude {
    pub mean: f64,
    pub deviation: f64,
}

/// What the patches of one map have in common.
#[derive(Clone, Debug)]
pub struct Shape {
    pub paths: Option<Arc<FewPaths>>,
    /// How fast the gain changes, over how fast it does in a rich room. A beam has less than 1.
    pub spread: f64,
    /// The noise's variance over the process's.
    pub noise_ratio: f64,
}

impl Shape {
    /// The covariances of `from`, a row each, with `to`.
    pub fn covariances(&self, from: &[Point], to: &[Point]) -> DMatrix<f64> {
        DMatrix::from_fn(from.len(), to.len(), |row, column| covariance(&((from[row] - to[column]) * self.spread)))
    }

    /// The trend at each of `positions`, and its slopes.
    fn trend(&self, positions: &[Point]) -> (DVector<f64>, DMatrix<f64>) {
        let count = positions.len();
        match &self.paths {
            Some(paths) => (DVector::from_fn(count, |at, _| paths.amplitude(&positions[at])), paths.slopes(positions)),
            None => (DVector::zeros(count), DMatrix::repeat(1, count, 1.0)),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Patch {
    shape: Shape,
    positions: Vec<Point>,
    /// L, A, β and r.
    factor: DMatrix<f64>,
    slopes: DMatrix<f64>,
    trend_errors: DVector<f64>,
    residuals: DVector<f64>,
    /// The Cholesky factor of AᵀA + σ²I.
    trend_factor: DMatrix<f64>,
    /// σ².
    variance: f64,
    /// The variance of a meter's noise at the places' mean power.
    meter_variance: f64,
    /// That mean power.
    pub power: f64,
    /// The negative logarithm of the places' likelihood, less a constant.
    pub cost: f64,
}

pub fn positions_of(places: &[&Place]) -> Vec<Point> {
    places.iter().map(|place| place.position).collect()
}

impl Patch {
    /// `covariances` are those of its `own` places among `all`. None if the arithmetic breaks down.
    pub fn new(all: &Places, own: &[&Place], shape: &Shape, mut covariances: DMatrix<f64>) -> Option<Patch> {
        let (positions, count) = (positions_of(own), own.len() as f64);
        let power = (own.iter().map(|place| place.amplitude.powi(2)).sum::<f64>() / count).max(LEAST_POWER);
        for (index, place) in own.iter().enumerate() {
            covariances[(index, index)] += shape.noise_ratio * place.noise_weight(power);
        }
        let factor = covariances.cholesky()?.unpack();
        let (trend, slopes) = shape.trend(&positions);
        let slopes = factor.solve_lower_triangular(&slopes.transpose())?;
        let unexplained =
            factor.solve_lower_triangular(&DVector::from_fn(own.len(), |at, _| own[at].amplitude - trend[at]))?;

        let (parameters, expected) = match &shape.paths {
            Some(paths) => (paths.parameters() as f64, all.noise.powi(2) * power / (1.0 + shape.noise_ratio)),
            None => (1.0, RAYLEIGH_VARIANCE * power / (all.antennas as f64 * (1.0 + shape.noise_ratio))),
        };
        let (curvature, pull) = (slopes.tr_mul(&slopes), slopes.tr_mul(&unexplained));
        let solved = |variance: f64| {
            let factor = (&curvature + DMatrix::from_diagonal_element(pull.len(), pull.len(), variance)).cholesky()?;
            let errors = factor.solve(&pull);
            Some((&unexplained - &slopes * &errors, errors, factor.unpack()))
        };
        // β hardly depends on σ², so a first guess of it serves to find it.
        let squares = solved(expected)?.0.norm_squared();
        let variance = (squares + PRIOR_PLACES * expected) / ((count - parameters).max(0.0) + PRIOR_PLACES);
        let (residuals, trend_errors, trend_factor) = solved(variance)?;
        let log_size = |factor: &DMatrix<f64>| factor.diagonal().iter().map(|entry| entry.ln()).sum::<f64>();
        let of_variance = (count - pull.len() as f64) * variance.ln() + residuals.norm_squared() / variance;
        // Each parameter of the trend lies about one deviation from where it was expected.
        let cost = log_size(&factor) + log_size(&trend_factor) + (of_variance + parameters) / 2.0;
        let shape = shape.clone();
        cost.is_finite().then_some(Patch {
            shape,
            positions,
            factor,
            slopes,
            trend_errors,
            residuals,
            trend_factor,
            variance,
            meter_variance: all.noise.powi(2) * power,
            power,
            cost,
        })
    }

    /// The variance of one reading of the patch's mean power.
    pub fn noise_variance(&self) -> f64 {
        self.variance * self.shape.noise_ratio
    }

    /// What a meter's noise does not explain of the readings' scatter may be real, so the deviations count it.
    pub fn amplitudes(&self, positions: &[Point]) -> Vec<Amplitude> {
        let roughness = (self.noise_variance() - self.meter_variance).max(0.0);
        let mut whitened = self.shape.covariances(&self.positions, positions);
        self.factor.solve_lower_triangular_unchecked_mut(&mut whitened);
        let (trend, slopes) = self.shape.trend(positions);
        let means = trend + slopes.tr_mul(&self.trend_errors) + whitened.tr_mul(&self.residuals);
        let mut of_trend = slopes - self.slopes.transpose() * &whitened;
        self.trend_factor.solve_lower_triangular_unchecked_mut(&mut of_trend);
        let amplitude = |at: usize| {
            let share =
                (AT_ONE_POINT - whitened.column(at).norm_squared()).max(0.0) + of_trend.column(at).norm_squared();
            Amplitude { mean: means[at], deviation: (self.variance * share + roughness).sqrt() }
        };
        (0..positions.len()).map(amplitude).collect()
    }

    /// How far each place lies from what the others predict, and the deviation of that. With the precision
    /// P = L⁻ᵀ(I − A(AᵀA + σ²I)⁻¹Aᵀ)L⁻¹/σ², those are (P(y − f))ᵢ/Pᵢᵢ and 1/√Pᵢᵢ.
    pub fn held_out_errors(&self) -> Vec<Amplitude> {
        let count = self.positions.len();
        let whitener = self.factor.solve_lower_triangular_unchecked(&DMatrix::identity(count, count));
        let of_trend = self.trend_factor.solve_lower_triangular_unchecked(&(self.slopes.transpose() * &whitener));
        let error = |at: usize| {
            let precision = (whitener.column(at).norm_squared() - of_trend.column(at).norm_squared()).max(f64::EPSILON);
            let mean = whitener.column(at).dot(&self.residuals) / precision;
            Amplitude { mean, deviation: (self.variance / precision).sqrt() }
        };
        (0..count).map(error).collect()
    }

    /// Makes every deviation `factor` times as large.
    pub fn widen(&mut self, factor: f64) {
        self.variance *= factor * factor;
    }
}
