//! The mean and the covariance of a user's true channel, given the one in the scene.
//!
//! With B for the path channels, the scene's errors add up as follows.
//!
//! - `uncertainty.aod` turns each path by a random phase, whose mean phasor at u is m = Π sinc(πμuᵢ) over the axes.
//!   The mean channel is m times the scene's, and the covariance gains (1 − m²)·BBᴴ.
//! - `uncertainty.prm` gives each entry of the response an error of its own. For one gain a path that adds ν·BBᴴ. For
//!   a full matrix it adds a term for each arrival, and for per-antenna channels one for each antenna.
//! - An estimate's error is white over the antennas.

use std::f64::consts::PI;

use num_complex::Complex64;

use super::super::channels::safe_norm;
use super::super::powers::Matrix;
use crate::algebra::{adjoint, column_energies, energy, product, row_energies, scaled};
use crate::channel::{PathResponse, Paths, Point, Scene, Uncertainty, User};

/// A channel's mean power is taken from this many points of its region and its band.
const POWER_SAMPLES: usize = 48;

/// What does not depend on the position. Amplitudes are shares of `norm`.
pub struct ErrorModel {
    uncertainty: Uncertainty,
    /// The error of the estimate over the mean power of the true channel.
    error_to_signal: f64,
    /// ‖B‖
    norm: f64,
    /// B. It has no columns if the scene has no `uncertainty`.
    pub paths: Matrix,
    /// Each path's share of the power.
    pub path_shares: Vec<f64>,
    /// G, with GGᴴ = BBᴴ and no more columns than rows.
    pub path_factor: Matrix,
    /// The like for the errors in a full response.
    pub arrival_factor: Matrix,
    /// The variances that errors in per-antenna channels cause, and that of the estimate.
    antenna_variances: Vec<f64>,
    estimate_variance: f64,
}

/// The error at one position. Variances are shares of the power of the channel there.
#[derive(Clone, Default)]
pub struct ErrorSpread {
    /// m²
    pub coherence: f64,
    /// What multiplies BBᴴ in the covariance, and the part of that which is in the phases alone.
    pub path_variance: f64,
    pub phase_variance: f64,
    /// What multiplies the arrivals' term.
    pub arrival_variance: f64,
    /// The diagonal term, and the mean of its entries.
    pub antenna_variances: Vec<f64>,
    pub noise_variance: f64,
    /// Whether the channel comes from a fitted model, and is not itself a measurement.
    pub is_fitted: bool,
}

/// The error of an estimate of the channel itself, if that is known.
fn estimate_error_db(paths: &Paths) -> Option<f64> {
    paths.model_error_db.or(paths.error_db)
}

/// Whether the scene says anything of its error.
pub fn has_error(scene: &Scene) -> bool {
    !scene.uncertainty.is_exact() || scene.users.iter().any(|user| estimate_error_db(&user.paths).is_some())
}

/// A matrix with the same product with its adjoint, and no more columns than rows.
fn thinned(matrix: Matrix) -> Matrix {
    if matrix.ncols() <= matrix.nrows() { matrix } else { adjoint(&adjoint(&matrix).qr().unpack_r()) }
}

/// The mean of ‖h‖² for the path channels `paths`. It is not ‖B‖², as an estimate's paths may largely cancel.
fn mean_power(scene: &Scene, user: &User, paths: &Matrix) -> f64 {
    // Multiples of the roots of primes cover a box evenly.
    let unit = |sample: usize, axis: usize| (0.5 + sample as f64 * [2.0, 3.0, 5.0, 7.0f64][axis].sqrt()).fract();
    let (region, mut phases) = (&user.region_m, Vec::new());
    for sample in 0..POWER_SAMPLES {
        let position_m =
            region.min + (region.max - region.min).component_mul(&Point::from_fn(|axis, _| unit(sample, axis)));
        let offset_hz = (unit(sample, 3) - 0.5) * scene.bandwidth_hz.unwrap_or(0.0);
        let leaving = scene.field_response(&user.paths, position_m);
        phases.extend(leaving.iter().enumerate().map(|(path, phase)| phase * user.paths.delay_phase(path, offset_hz)));
    }
    energy(&product(paths, &Matrix::from_vec(paths.ncols(), POWER_SAMPLES, phases))) / POWER_SAMPLES as f64
}

impl ErrorModel {
    pub fn new(scene: &Scene, user: &User, uncertainty: Uncertainty) -> Self {
        let paths = scene.path_channels(&user.paths);
        let (norm, antennas, prm) = (safe_norm(paths.as_slice()), paths.nrows(), uncertainty.prm);
        let (paths, none) = (paths.unscale(norm), || Matrix::zeros(antennas, 0));
        let estimate_variance = estimate_error_db(&user.paths)
            .map_or(0.0, |db| 10f64.powf(db / 10.0) * mean_power(scene, user, &paths) / antennas as f64);
        let (mut arrival_factor, mut antenna_variances) = (none(), vec![0.0; antennas]);
        match &user.paths.response {
            PathResponse::Full(gains) if prm > 0.0 => {
                let sizes = row_energies(&scaled(gains.clone(), norm.recip()));
                let sizes: Vec<Complex64> = sizes.iter().map(|size| size.sqrt().into()).collect();
                let arrivals = Paths::new(Vec::new(), user.paths.arrivals.clone(), PathResponse::Diagonal(sizes));
                arrival_factor = thinned(scene.path_channels(&arrivals));
            }
            PathResponse::Elements(_) => antenna_variances = row_energies(&paths).iter().map(|row| prm * row).collect(),
            _ => {}
        }
        let path_shares = column_energies(&paths);
        let paths = if uncertainty.is_exact() { none() } else { paths };
        let path_factor = thinned(paths.clone());
        let error = estimate_error_db(&user.paths).map_or(0.0, |db| 10f64.powf(db / 10.0));
        // A measurement holds its own noise, which is no signal.
        let error_to_signal = if user.paths.model_error_db.is_some() { error } else { error / (1.0 - error).max(0.0) };
        ErrorModel {
            uncertainty,
            error_to_signal,
            norm,
            paths,
            path_shares,
            path_factor,
            arrival_factor,
            antenna_variances,
            estimate_variance,
        }
    }

    /// The error with the antenna at `position_m`, where the channel has the norm `norm`.
    pub fn at(&self, scene: &Scene, user: &User, position_m: Point, norm: f64) -> ErrorSpread {
        let widths = (position_m - user.paths.reference_m) * (PI * self.uncertainty.aod / scene.wavelength_m);
        let coherence = widths.map(|width| if width == 0.0 { 1.0 } else { width.sin() / width }).product().powi(2);
        let (scale, prm) = ((self.norm / norm).powi(2), self.uncertainty.prm);
        let on_paths = matches!(user.paths.response, PathResponse::Diagonal(_));
        let antenna_variances: Vec<f64> =
            self.antenna_variances.iter().map(|own| scale * (own + self.estimate_variance)).collect();
        ErrorSpread {
            coherence,
            path_variance: scale * (1.0 - coherence + if on_paths { prm } else { 0.0 }),
            phase_variance: scale * (1.0 - coherence),
            arrival_variance: if self.arrival_factor.is_empty() { 0.0 } else { scale * prm },
            noise_variance: antenna_variances.iter().sum::<f64>() / antenna_variances.len() as f64,
            antenna_variances,
            is_fitted: user.paths.model_error_db.is_some() || user.paths.error_db.is_none(),
        }
    }

    /// Whether the channel is no more than its own error, over the region as a whole.
    pub fn swamps_the_channel(&self) -> bool {
        self.error_to_signal >= 1.0
    }

    /// The power of the error in the gains and in the estimate, as a share of ‖B‖².
    pub fn relative_power(&self) -> f64 {
        self.uncertainty.prm + self.estimate_variance * self.antenna_variances.len() as f64
    }
}
