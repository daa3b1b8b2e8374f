//! One user's error. A report and an outage need the mean and the covariance of the true channel, an evaluation in a
//! search takes samples of it, and a step takes the mean of a form.
//!
//! With B for the path channels, the scene's errors add up as follows.
//!
//! - `uncertainty.aod` turns each path by a random phase, whose mean phasor at u is m = Π sinc(πμuᵢ) over the axes.
//!   The mean channel is m times the scene's, and the covariance gains (1 − m²)·BBᴴ.
//! - `uncertainty.prm` gives each entry of the response an error of its own. For one gain a path that adds ν·BBᴴ. For
//!   a full matrix it adds a term for each arrival, and for per-antenna channels one for each antenna.
//! - An estimate's error is white over the antennas.

use std::f64::consts::PI;

use nalgebra::Vector3;
use num_complex::Complex64;
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::user::{UserModel, safe_norm};
use crate::channel::{PathResponse, Paths, Point, Scene, Uncertainty, User};
use crate::kernels::algebra::{Matrix, adjoint, column_energies, energy, product, row_energies, scaled};
use crate::kernels::{Lanes, squared_distance};

/// A channel's mean power is taken from this many points of its region and its band.
const POWER_SAMPLES: usize = 48;
/// The samples of `uncertainty` come in this many opposite pairs, from random numbers apart from the search's.
const ERROR_PAIRS: usize = 8;
const SAMPLE_STREAM: u64 = 0x5a4d_504c_4553;

/// What does not depend on the position. Amplitudes are shares of `norm`.
pub struct UserError {
    uncertainty: Uncertainty,
    /// Whether the channel is no more than its own error, over the region as a whole.
    pub swamps_the_channel: bool,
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

/// One path, under one sample of the error.
#[derive(Clone, Copy)]
pub struct PathSample {
    pub departure: Vector3<f64>,
    /// Multiplies the path's estimated gain.
    pub gain: Complex64,
}

/// Every user's paths in a row, once for each sample of the error. The first sample is the estimate itself.
pub fn path_samples(users: &[&UserModel], seed: u64) -> Vec<Vec<PathSample>> {
    let paths = || users.iter().flat_map(|user| user.departures.iter().map(|&departure| (departure, user.uncertainty)));
    let mut samples = vec![paths().map(|(departure, _)| PathSample { departure, gain: Complex64::ONE }).collect()];
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(seed ^ SAMPLE_STREAM);
    for _ in 0..if users.iter().all(|user| user.uncertainty.is_exact()) { 0 } else { ERROR_PAIRS } {
        let errors: Vec<_> = paths().map(|(path, own)| (path, own.departure_error(rng), own.gain_error(rng))).collect();
        samples.extend([1.0, -1.0].map(|sign| {
            let sample = |&(path, turn, gain): &(Point, Point, Complex64)| PathSample {
                departure: path + turn * sign,
                gain: 1.0 + gain * sign,
            };
            errors.iter().map(sample).collect()
        }));
    }
    samples
}

/// The mean of a Hermitian form in the paths' phases at `position`, from its trace and the `ripple` about that. Wrong
/// gains add to the trace. Wrong directions scale the ripple by m² ≈ e⁻ˣ ≈ 1/(1 + x + x²/2), with x = (πμ‖u‖)²/3.
#[inline(always)]
pub fn expected_form<V: Lanes>(error: Uncertainty, position: [V; 3], trace: V, ripple: V) -> V {
    let (x, one) =
        (squared_distance(position, &[0.0; 3]) * trace.splat((PI * error.aod).powi(2) / 3.0), trace.splat(1.0));
    (trace * one.splat(1.0 + error.prm)).plus(ripple, one / one.plus(x, one.plus(x, one.splat(0.5))))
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

impl UserError {
    pub fn new(scene: &Scene, user: &User, uncertainty: Uncertainty) -> Self {
        let paths = scene.path_channels(&user.paths);
        let (norm, antennas, prm) = (safe_norm(paths.as_slice()), paths.nrows(), uncertainty.prm);
        let (paths, none) = (paths.unscale(norm), || Matrix::zeros(antennas, 0));
        let error = user.paths.model_error_db.or(user.paths.error_db).map_or(0.0, |db| 10f64.powf(db / 10.0));
        let estimate_variance =
            if error > 0.0 { error * mean_power(scene, user, &paths) / antennas as f64 } else { 0.0 };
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
        // A measurement holds its own noise, which is no signal.
        let swamps_the_channel = error >= if user.paths.model_error_db.is_some() { 1.0 } else { 0.5 };
        UserError {
            uncertainty,
            swamps_the_channel,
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

    /// The power of the error in the gains and in the estimate, as a share of ‖B‖².
    pub fn relative_power(&self) -> f64 {
        self.uncertainty.prm + self.estimate_variance * self.antenna_variances.len() as f64
    }
}
