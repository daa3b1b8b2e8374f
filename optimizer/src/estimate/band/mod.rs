//! Measurements on subcarriers.

pub mod delays;
mod few_delays;
mod path_gains;
pub mod timing;
pub mod wideband;
