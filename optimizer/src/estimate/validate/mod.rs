//! Checks on a fit that its leave-one-out error cannot make.

pub mod coverage;
pub mod noise;
mod refit;
pub mod search_check;
