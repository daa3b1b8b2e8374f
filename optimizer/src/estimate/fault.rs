//! Why measurements give no model, or a doubtful one.

use std::fmt;

use super::{MAX_SPAN_WAVELENGTHS, MIN_POINTS};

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

/// Something that the user of an estimate should be told. Indices count from 0.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Warning {
    /// The model predicts little or nothing.
    PoorFit {
        /// Its error.
        error_db: f64,
    },
    /// So few points that the error is itself uncertain.
    FewPoints {
        /// How many different ones there are.
        points: usize,
    },
    /// Antennas that give zeros, or only noise.
    DeadAntennas(Vec<usize>),
    /// Measurements that were left out: all zeros, or far from what the others predict.
    LeftOut(Vec<usize>),
    /// Only a random choice of the measurements was used.
    Thinned {
        /// How many.
        used: usize,
    },
    /// The points are on so coarse a grid that a wave could have another direction.
    Aliased,
    /// The measurements are plane waves, but not of this wavelength.
    WrongScale,
    /// The model needs more waves than the signal has dimensions, and still stays far above the noise.
    Strained,
    /// The channel is the same at every point, as no real one is over such a distance.
    Unchanging,
    /// The region reaches well beyond the points, or off their line or plane.
    BeyondMeasured,
    /// The delays are too long for the subcarriers' spacing.
    FewSubcarriers,
}

impl fmt::Display for Warning {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::PoorFit { error_db } => write!(
                out,
                "the model predicts poorly, with an error of {error_db:.1} dB: the measurements are mostly noise, \
                 or too few for this channel, or the positions' unit or the wavelength is wrong"
            ),
            Self::FewPoints { points } => {
                write!(out, "{points} positions are too few to trust the model or its error: measure 16 or more")
            }
            Self::DeadAntennas(antennas) => {
                write!(out, "dead antennas, with zeros or only noise: {}; check their cables", listed(antennas))
            }
            Self::LeftOut(measurements) => write!(
                out,
                "measurements left out, as all zeros or far from what the others predict: {}",
                listed(measurements)
            ),
            Self::Thinned { used } => write!(out, "only {used} of the measurements were used, chosen at random"),
            Self::Aliased => out.write_str(
                "the points are on too coarse a grid to tell what lies between them: \
                 put them under half a wavelength apart, or scatter them irregularly",
            ),
            Self::WrongScale => out.write_str(
                "the measurements fit waves of another length far better: check the wavelength and the positions' unit",
            ),
            Self::Strained => out.write_str(
                "the measurements do not fit a few plane waves, so the error may be larger than stated: \
                 measure more points, and check the positions and the wavelength",
            ),
            Self::Unchanging => out.write_str(
                "the channel is the same at every position: check that the antenna moves, and the positions' unit",
            ),
            Self::BeyondMeasured => out.write_str(
                "the region reaches beyond the measured points, or off their line or plane, \
                 where the model is a guess: measure there, or narrow the region",
            ),
            Self::FewSubcarriers => out.write_str(
                "the delays are too long for the subcarriers' spacing, so the channel between them is a guess: \
                 measure on subcarriers closer together",
            ),
        }
    }
}

fn listed(indices: &[usize]) -> String {
    const SHOWN: usize = 12;
    let shown: Vec<String> = indices.iter().take(SHOWN).map(usize::to_string).collect();
    let more = if indices.len() > SHOWN { format!(" and {} more", indices.len() - SHOWN) } else { String::new() };
    format!("{}{more} (counted from 0)", shown.join(", "))
}
