//! A map of the gain from power readings: a Gaussian process that knows how fast waves can fade, about a few fitted
//! paths where the readings bear those out. Lengths are in wavelengths, and amplitudes over their rms.

// In layers: each module imports only from those above it.
mod places;
pub mod readings;

mod aliasing;
mod correlation;
mod few_paths;

mod patch;

pub mod map;

mod peak;

pub mod gain_estimate;

pub mod recognition;

#[cfg(test)]
mod tests;
