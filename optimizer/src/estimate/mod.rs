//! From a radio's measured channels to paths that the solver can place antennas on. No I/O.
//!
//! Only the departures are fitted, and each path's channel to every antenna is left free, so the base station needs
//! no geometry and no calibration. The number of paths, the diffuse scattering, the noise and whether the measurements
//! share a phase reference are all found from the data. The same input always gives the same estimate.
//!
//! ```
//! use movant_optimizer::channel::Point;
//! use movant_optimizer::estimate::{Measurement, Sounding, estimate};
//! use nalgebra::DMatrix;
//! use num_complex::Complex64;
//!
//! // One wave, which leaves 60° off a line of 16 points and reaches two antennas.
//! let measure = |x_m: f64| Measurement {
//!     position_m: Point::new(x_m, 0.0, 0.0),
//!     h: DMatrix::from_fn(2, 1, |antenna, _| Complex64::cis(std::f64::consts::PI * x_m / 0.01 + antenna as f64)),
//! };
//! let measurements = (0..16).map(|step| measure(0.002 * f64::from(step))).collect();
//! let sounding = Sounding { wavelength_m: 0.01, subcarriers_hz: Vec::new(), measurements, region_m: None };
//! let found = estimate(&sounding, &false.into())?;
//! assert_eq!(found.paths.departures.len(), 1);
//! assert!((found.paths.departures[0].x - 0.5).abs() < 1e-3);
//! # Ok::<(), movant_optimizer::estimate::EstimateError>(())
//! ```

mod aperture;
mod array;
mod audit;
mod clock;
mod delays;
mod draft;
mod fault;
mod field;
mod holdout;
mod likelihood;
mod pooling;
mod prediction;
mod review;
mod samples;
mod search;
mod site;
mod sounding;
mod subspace;
#[cfg(test)]
mod tests;
mod timing;
mod tracker;
mod wideband;

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use draft::Draft;
pub use fault::{EstimateError, Warning};
pub use prediction::{Prediction, paths_at};
pub(crate) use site::ENOUGH_POINTS;
pub use sounding::{Measurement, Sounding};
pub(crate) use tracker::noise_tail;
pub use tracker::{Tracked, Tracker};

use crate::algebra;
use crate::channel::{Paths, Region};

/// The fewest different positions that give an estimate.
pub const MIN_POINTS: usize = 4;
/// The most measurements of one user.
pub const MAX_POINTS: usize = 16_384;
/// The most base-station antennas.
pub const MAX_ANTENNAS: usize = 1024;
/// The most subcarriers.
pub const MAX_SUBCARRIERS: usize = 4096;
/// The most measurements × antennas × subcarriers of one user.
pub const MAX_VALUES: usize = 1 << 23;
/// The longest side of the measured box.
pub const MAX_SPAN_WAVELENGTHS: f64 = 256.0;
/// The most paths in an estimate.
pub const MAX_PATHS: usize = 2048;

/// One user's channel, as its measurements show it.
#[derive(Clone, Debug)]
pub struct Estimate {
    /// With a channel for each antenna and path, at the origin, and with delays if there were subcarriers.
    /// Its `error_db` is how far a new measurement in the region is expected to lie from the prediction.
    pub paths: Paths,
    /// The box around the positions.
    pub measured_m: Region,
    /// The variance of the noise in one entry of a measurement.
    pub noise_variance: f64,
    /// The error of the channel itself, relative to its mean power: `error_db` without the measurements' noise.
    /// It is the same as that of `paths`.
    pub model_error_db: f64,
    /// Which phases the measurements were found to share.
    pub phase_reference: PhaseReference,
    /// Reasons to doubt the model or the measurements.
    pub warnings: Vec<Warning>,
    sum: prediction::PathSum,
    doubt: prediction::Doubt,
    /// The mean power of a measured value.
    power: f64,
}

/// Which phases the measurements share. Placing antennas needs none but those between the base station's antennas.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PhaseReference {
    /// The user and the base station share a clock.
    Shared,
    /// Each measurement has a phase of its own, and with subcarriers perhaps a timing of its own.
    PerMeasurement,
    /// Each subcarrier of each measurement has a phase of its own, as in a sweep with no shared clock.
    PerSubcarrier,
}

impl PhaseReference {
    /// Whether the phase of one measurement can be compared with another's.
    pub fn is_shared(self) -> bool {
        self == Self::Shared
    }
}

/// Estimates one user's channel. Setting `interrupt` from another thread ends it.
///
/// # Errors
///
/// If the measurements are malformed, too large or cannot determine anything. Those that look like noise give an
/// estimate with an error near 0 dB and [`Warning::PoorFit`].
pub fn estimate(sounding: &Sounding, interrupt: &AtomicBool) -> Result<Estimate, EstimateError> {
    let mut draft = Draft::new(sounding, interrupt)?;
    pooling::pool(draft.narrow_field().into_iter());
    Ok(draft.finish())
}

/// Estimates the users of one base station, on all cores. One user's error does not stop the others.
///
/// What the users' paths show of the base station's antennas makes each estimate better than [`estimate`] would.
pub fn estimate_all(soundings: &[Sounding], interrupt: &AtomicBool) -> Vec<Result<Estimate, EstimateError>> {
    let drafts: Vec<OnceLock<_>> = soundings.iter().map(|_| OnceLock::new()).collect();
    let next = AtomicUsize::new(0);
    let work = || {
        while let index = next.fetch_add(1, Ordering::Relaxed)
            && index < soundings.len()
        {
            drafts[index].get_or_init(|| Draft::new(&soundings[index], interrupt));
        }
    };
    // The threads end with the call, so a process may fork afterwards. If none can be started, the caller works alone.
    std::thread::scope(|scope| {
        for _ in 1..std::thread::available_parallelism().map_or(1, usize::from).min(soundings.len()) {
            let _ = std::thread::Builder::new().name("estimator".into()).spawn_scoped(scope, work);
        }
        work();
    });
    let mut drafts: Vec<_> = drafts.into_iter().filter_map(OnceLock::into_inner).collect();
    pooling::pool(drafts.iter_mut().flatten().filter_map(Draft::narrow_field));
    drafts.into_iter().map(|draft| draft.map(Draft::finish)).collect()
}
