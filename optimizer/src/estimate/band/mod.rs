//! Measurements on subcarriers.

pub mod delays;
pub mod timing;
pub mod wideband;
