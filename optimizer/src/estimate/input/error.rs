//! Why measurements give no model.

use super::limits::{MAX_SPAN_WAVELENGTHS, MIN_POINTS};

/// Measurements from which nothing can be estimated. Indices count from 0.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum EstimateError {
    /// Fewer than [`MIN_POINTS`] different positions have a measurement that is not all zeros.
    #[error(
        "{points} different positions cannot determine a channel: measure at least {MIN_POINTS}, and better 16 or more"
    )]
    TooFewPoints {
        /// How many there are.
        points: usize,
    },
    /// The positions hardly differ.
    #[error(
        "the positions are all in one place, within {span_wavelengths:.3} wavelengths: \
         move the antenna between measurements, and check the positions' unit and the wavelength"
    )]
    OnePlace {
        /// The longest side of their box.
        span_wavelengths: f64,
    },
    /// The positions span more than [`MAX_SPAN_WAVELENGTHS`].
    #[error(
        "the positions span {span_wavelengths:.0} wavelengths, and the limit is {MAX_SPAN_WAVELENGTHS}: \
         check the positions' unit (millimetres for metres?) and the wavelength"
    )]
    TooWide {
        /// The longest side of their box.
        span_wavelengths: f64,
    },
    /// Every value is zero.
    #[error("every measured value is zero: check that the user transmits and the radio receives")]
    NoSignal,
    /// A size limit is passed.
    #[error("{count} {what} are more than the limit of {limit}")]
    TooLarge {
        /// What is counted, in the plural.
        what: &'static str,
        /// How many there are.
        count: usize,
        /// How many there may be.
        limit: usize,
    },
    /// A measurement does not have a value for each antenna and subcarrier.
    #[error(
        "measurement {index} has {} antennas by {} subcarriers, but {} by {} are expected",
        found.0, found.1, expected.0, expected.1
    )]
    Shape {
        /// Which measurement.
        index: usize,
        /// Its antennas and subcarriers.
        found: (usize, usize),
        /// Those that it should have.
        expected: (usize, usize),
    },
    /// A measurement has a NaN, an infinity or a number too large to square.
    #[error("measurement {index} has a position or a value that is not a finite number of a usable size")]
    NotFinite {
        /// Which measurement.
        index: usize,
    },
    /// The wavelength is not a positive number.
    #[error("the wavelength must be a positive number")]
    Wavelength,
    /// The subcarriers are not finite, or two are the same.
    #[error("the subcarriers must be finite and all different")]
    Subcarriers,
    /// The region is not a finite box.
    #[error("the region must be finite, with no min above its max")]
    Region,
    /// The arithmetic broke down.
    #[error("no model can be computed from these measurements: look for values far larger than the rest")]
    Degenerate,
    /// The caller asked to stop.
    #[error("the estimate was interrupted")]
    Interrupted,
}
