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

// In layers: each module imports only from those above it.
mod input;

mod fit;

mod clock;

mod validate;

mod field;

mod array;
mod band;

mod prediction;
mod rig;

mod fitted_user;

mod placeable;
mod power;
mod report;
mod tracker;

#[cfg(test)]
mod tests;

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use array::pooling;
pub use clock::reference::PhaseReference;
pub(crate) use fit::site::ENOUGH_POINTS;
use fitted_user::FittedUser;
pub use input::error::EstimateError;
pub use input::limits::{
    MAX_ANTENNAS, MAX_PATHS, MAX_POINTS, MAX_SPAN_WAVELENGTHS, MAX_SUBCARRIERS, MAX_VALUES, MIN_POINTS,
};
pub use input::sounding::{Measurement, Sounding};
pub use input::warning::Warning;
pub use placeable::Placeable;
pub use power::gain_estimate::{Gain, GainEstimate, estimate_gain};
pub(crate) use power::map::Amplitude;
pub use power::readings::{NO_INTERFERENCE, Reads, are_power_readings};
pub use prediction::{Estimate, Prediction, paths_at};
pub(crate) use tracker::noise_tail;
pub use tracker::{Tracked, Tracker};

/// Estimates one user's channel. Setting `interrupt` from another thread ends it.
///
/// # Errors
///
/// If the measurements are malformed, too large or cannot determine anything. Those that look like noise give an
/// estimate with an error near 0 dB and [`Warning::PoorFit`].
pub fn estimate(sounding: &Sounding, interrupt: &AtomicBool) -> Result<Estimate, EstimateError> {
    let mut user = FittedUser::new(sounding, interrupt)?;
    pooling::pool(user.narrow_field().into_iter());
    Ok(user.finish())
}

/// Estimates the users of one base station, on all cores. One user's error does not stop the others.
///
/// What the users' paths show of the base station's antennas makes each estimate better than [`estimate`] would.
pub fn estimate_all(soundings: &[Sounding], interrupt: &AtomicBool) -> Vec<Result<Estimate, EstimateError>> {
    let users: Vec<OnceLock<_>> = soundings.iter().map(|_| OnceLock::new()).collect();
    let next = AtomicUsize::new(0);
    let work = || {
        while let index = next.fetch_add(1, Ordering::Relaxed)
            && index < soundings.len()
        {
            users[index].get_or_init(|| FittedUser::new(&soundings[index], interrupt));
        }
    };
    // The threads end with the call, so a process may fork afterwards. If none can be started, the caller works alone.
    std::thread::scope(|scope| {
        for _ in 1..std::thread::available_parallelism().map_or(1, usize::from).min(soundings.len()) {
            let _ = std::thread::Builder::new().name("estimator".into()).spawn_scoped(scope, work);
        }
        work();
    });
    let mut users: Vec<_> = users.into_iter().filter_map(OnceLock::into_inner).collect();
    pooling::pool(users.iter_mut().flatten().filter_map(FittedUser::narrow_field));
    users.into_iter().map(|user| user.map(FittedUser::finish)).collect()
}
