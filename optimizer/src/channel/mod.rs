//! The field-response channel model. Lengths are in metres and powers in watts.

mod band;
mod error;
mod geometry;
mod maps;
mod scene;
mod validate;

pub(crate) use band::centres;
pub use geometry::{Plane, Point, Region, direction, planar_array};
pub(crate) use maps::plane_points;
pub use maps::{GainMap, PowerMap};
pub use scene::{PathResponse, Paths, Scene, Uncertainty, User};
pub use validate::{MAX_SUBBANDS, OUTAGE_RANGE, SceneError};

/// A power in decibels over a milliwatt.
pub fn dbm_from_watts(watts: f64) -> f64 {
    10.0 * watts.log10() + 30.0
}

/// The inverse of [`dbm_from_watts`].
pub fn watts_from_dbm(dbm: f64) -> f64 {
    10f64.powf((dbm - 30.0) / 10.0)
}
