//! What has been measured of one user, and the model fitted to it.

use std::sync::Arc;

use nalgebra::DMatrix;
use num_complex::Complex64;

use crate::algebra::mean_power;
use crate::channel::{Paths, Point, Region, User};
use crate::estimate::{Estimate, EstimateError, Measurement, Sounding, Warning, paths_at};

/// Positions this near, in wavelengths, are one place: a path's phase differs by under 2° between them.
const SAME_PLACE: f64 = 0.005;
/// A model that misses a new measurement by more than this is only a hint of where to look.
const TRUSTED_ERROR_DB: f64 = -10.0;
/// Shares of the measured power that noise may have. The second is lower, for a fit to few points can hide noise.
const ONLY_NOISE: f64 = 0.5;
const PERHAPS_NOISE: f64 = 0.1;
/// A simulated radio may repeat itself exactly, and no error at all has no logarithm.
const LEAST_ERROR: f64 = 1e-12;

#[derive(Clone, Debug)]
pub struct Evidence {
    pub sounding: Sounding,
    /// None until the first fit.
    pub fit: Option<Result<Arc<Estimate>, EstimateError>>,
}

impl Evidence {
    pub fn estimate(&self) -> Option<&Estimate> {
        self.fit.as_ref()?.as_deref().ok()
    }

    /// The model, if it predicts well.
    pub fn trusted(&self) -> Option<&Estimate> {
        self.estimate().filter(|estimate| estimate.paths.error_db.is_some_and(|error| error < TRUSTED_ERROR_DB))
    }

    /// Whether the model predicts well, on enough points for its error to be believed.
    pub fn is_modelled(&self) -> bool {
        let is_few = |warning: &Warning| matches!(warning, Warning::FewPoints { .. });
        self.trusted().is_some_and(|model| !model.warnings.iter().any(is_few))
    }

    /// The newest measurement at this place.
    pub fn measured_at(&self, position_m: Point) -> Option<&Measurement> {
        self.sounding.measurements.iter().rfind(|measured| self.is_same_place(measured.position_m, position_m))
    }

    fn is_same_place(&self, a_m: Point, b_m: Point) -> bool {
        (a_m - b_m).norm() <= SAME_PLACE * self.sounding.wavelength_m
    }

    /// Each measurement with the one before it at the same place.
    fn repeats(&self) -> impl Iterator<Item = (&DMatrix<Complex64>, &DMatrix<Complex64>)> {
        let all = &self.sounding.measurements;
        all.iter().enumerate().filter_map(|(step, later)| {
            let earlier =
                all[..step].iter().rfind(|earlier| self.is_same_place(earlier.position_m, later.position_m))?;
            Some((&earlier.h, &later.h))
        })
    }

    /// Points far apart in a rich room differ as much as noise does. Only measuring one twice tells the two apart.
    pub fn needs_repeat(&self) -> bool {
        self.trusted().is_none() && self.repeats().next().is_none()
    }

    /// The variance of the noise in one entry of a measurement, if anything shows it.
    ///
    /// Two measurements a and b of one channel on N antennas differ by two noises and perhaps a phase. At the best
    /// phase, ‖a − b‖² = ‖a‖² + ‖b‖² − 2|aᴴb|. The phase takes one of the 2N real dimensions, so the mean is (2N − 1)σ².
    pub fn noise_variance(&self) -> Option<f64> {
        let (mut squares, mut dimensions) = (0.0, 0);
        for (earlier, later) in self.repeats() {
            for (a, b) in earlier.column_iter().zip(later.column_iter()) {
                squares += (a.norm_squared() + b.norm_squared() - 2.0 * a.dotc(&b).norm()).max(0.0);
                dimensions += 2 * a.len() - 1;
            }
        }
        let repeated = (dimensions > 0).then(|| squares / dimensions as f64);
        let fitted = |estimate: &Estimate| estimate.noise_variance;
        self.trusted().map(fitted).or(repeated).or(self.estimate().map(fitted))
    }

    /// Whether the measurements are known to hold no more signal than noise. Rates computed from them would be false.
    pub fn is_only_noise(&self) -> bool {
        !self.needs_repeat() && self.noise_share() >= ONLY_NOISE
    }

    /// Whether nothing has yet shown the measurements to be more than noise.
    pub fn may_be_only_noise(&self) -> bool {
        self.needs_repeat() && self.noise_share() >= PERHAPS_NOISE
    }

    /// The noise's share of the measured power; all of it if unknown.
    fn noise_share(&self) -> f64 {
        let all = &self.sounding.measurements;
        let power = all.iter().map(|measured| mean_power(&measured.h)).sum::<f64>() / all.len() as f64;
        self.noise_variance().filter(|noise| *noise < power).map_or(1.0, |noise| noise / power)
    }

    /// Paths that give `measured` as it is. They have no gain if it is only noise.
    pub fn paths_of(&self, measured: &Measurement) -> Paths {
        let noise_variance = self.noise_variance();
        let mut paths = paths_at(measured, &self.sounding.subcarriers_hz, noise_variance.unwrap_or(0.0));
        if self.is_only_noise() {
            paths.response.gains_mut().fill(Complex64::ZERO);
        }
        let error = noise_variance.map(|noise| noise / mean_power(&measured.h).max(f64::MIN_POSITIVE));
        Paths { error_db: error.map(|error| 10.0 * error.clamp(LEAST_ERROR, 1.0).log10()), ..paths }
    }

    /// `user`, held to the place of one measurement and with the channel measured there.
    pub fn pinned(&self, user: &User, measured: &Measurement) -> User {
        User { paths: Arc::new(self.paths_of(measured)), region_m: Region::point(measured.position_m), ..user.clone() }
    }
}
