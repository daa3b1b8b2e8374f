//! What the estimator takes, and how it refuses or warns.

pub mod error;
pub mod limits;
pub mod null_subcarriers;
pub mod progress;
pub mod sounding;
pub mod warning;
