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

mod lead;

mod prediction;
mod rig;

mod fitted;

mod fitted_user;

mod placeable;
mod ports;
mod power;
mod report;
mod tracker;

mod users;

#[cfg(test)]
mod tests;

pub use clock::reference::PhaseReference;
pub use fit::site::ENOUGH_POINTS;
pub use input::error::EstimateError;
pub use input::limits::{
    MAX_ANTENNAS, MAX_PATHS, MAX_POINTS, MAX_SPAN_WAVELENGTHS, MAX_SUBCARRIERS, MAX_VALUES, MIN_POINTS,
};
pub use input::progress::FitProgress;
pub use input::sounding::{Measurement, Sounding};
pub use input::warning::Warning;
pub use placeable::Placeable;
pub use ports::measured_ports;
pub use power::gain_estimate::{Gain, GainEstimate, estimate_gain, estimate_gains_watched};
pub(crate) use power::map::Amplitude;
pub use power::readings::{NO_INTERFERENCE, Reads};
pub use power::recognition::are_power_readings;
pub use prediction::{Estimate, Prediction, paths_at};
pub(crate) use tracker::noise_tail;
pub use tracker::{Tracked, Tracker};
pub(crate) use users::estimate_again;
pub use users::{estimate, estimate_all, estimate_all_watched};
