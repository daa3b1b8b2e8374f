//! Reasons to distrust an estimate or the measurements.

use std::fmt;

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
