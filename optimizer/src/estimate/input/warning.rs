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
    /// Subcarriers that were left out, as guards are: zeros, noise or constants. They are in rising order.
    NullSubcarriers(Vec<usize>),
    /// With no shared clock, the points are on so coarse a grid that the waves could have other directions.
    AliasedWithoutClock,
    /// The points lie on a curve, and the model does not hold beside it.
    OffCurve,
    /// Every measurement has the same power, as under automatic gain control.
    GainControl,
    /// The values have no phase, or one that is of no use: one antenna's, with no shared clock.
    PowerOnly,
    /// Each measurement holds the channel of an earlier position. The fit allows for it.
    Stale {
        /// How many measurements earlier.
        lag: usize,
    },
    /// The gain jumps. The fit is for the gain before that.
    GainStep {
        /// The first measurement after the jump.
        from: usize,
        /// The jump in level.
        gain_db: f64,
        /// The jump in phase.
        phase_deg: f64,
    },
    /// The positions depend on the direction that the slide came from. The fit allows for it.
    Backlash {
        /// The distance between the two.
        play_m: f64,
    },
    /// The receivers' phases drift apart. The fit is for those of the first measurement.
    ReceiverDrift {
        /// By how much over all the measurements.
        phase_deg: f64,
    },
    /// No model predicts, so the user is held to its best measured position.
    Pinned,
    /// The user was measured at one position only, and is held to it.
    OnePlace,
    /// Nothing shows the measurements to be more than noise, so the user has no channel.
    OnlyNoise,
    /// The signal has few paths, but the box is too wide to find them with no shared clock, or even with one.
    TooWideToSearch {
        /// The longest side of the measured box.
        span_wavelengths: f64,
    },
    /// The signal has too many paths to tell apart, and the points are too far apart to interpolate between.
    TooSparse {
        /// The longest side of the measured box.
        span_wavelengths: f64,
    },
}

impl fmt::Display for Warning {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::PoorFit { error_db } => write!(
                out,
                "the model predicts poorly, with an error of {error_db:.1} dB: the measurements are mostly noise, \
                 or too few for this channel, or power readings (one antenna with no shared clock), \
                 or the positions' unit or the wavelength is wrong"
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
            Self::NullSubcarriers(nulls) => write!(
                out,
                "subcarriers left out as guards or nulls, with zeros, noise or constants: {}",
                listed(nulls)
            ),
            Self::AliasedWithoutClock => out.write_str(
                "with no shared clock, the points are on too coarse a grid to tell what lies between them: \
                 put them under a quarter of a wavelength apart, or scatter them irregularly",
            ),
            Self::OffCurve => out.write_str(
                "the points lie on a curve, and the model does not hold in the rest of their box: \
                 measure off the curve too",
            ),
            Self::GainControl => out.write_str(
                "every measurement has the same power, so the strong positions cannot be told from the weak: \
                 turn off automatic gain control (AGC) and any normalising",
            ),
            Self::PowerOnly => out.write_str(
                "these are power readings, with no phase or from one antenna with no shared clock: \
                 they give a map of the gain, and no channel. Say so with reads = gain_db",
            ),
            Self::Stale { lag } => write!(
                out,
                "the measurements are stale, each holding the channel of the position {lag} before it: \
                 the fit allows for that, but empty the radio's buffers after each move"
            ),
            Self::GainStep { from, gain_db, phase_deg } => write!(
                out,
                "the gain jumps by {gain_db:.1} dB and {phase_deg:.0}° at measurement {from} (counted from 0): \
                 the fit is for the gain before that, so fix the radio's gain and measure again"
            ),
            Self::Backlash { play_m } => write!(
                out,
                "the positions are offset by {:.2} mm between the two directions of travel, as by backlash: \
                 the fit allows for that, but set backlash_mm or come to every point from one side",
                1e3 * play_m
            ),
            Self::ReceiverDrift { phase_deg } => write!(
                out,
                "the receivers' phases drift apart, by {phase_deg:.0}° over the measurements: \
                 the fit is for their phases at the start, so lock them to one oscillator and measure again"
            ),
            Self::Pinned => out.write_str(
                "no model predicts the channel between the measured points, \
                 so region_m is the best measured one, with the channel that was measured there",
            ),
            Self::OnePlace => out.write_str(
                "all measurements are of one position, so region_m is that one: move the antenna to get a model",
            ),
            Self::OnlyNoise => out.write_str(
                "the measurements cannot be told from noise, so the user has no channel and will not be served: \
                 check that it transmits, and measure some positions twice",
            ),
            Self::TooWideToSearch { span_wavelengths } => write!(
                out,
                "the positions span {span_wavelengths:.0} wavelengths, and paths can be found over about 10 with no \
                 shared clock, or 60 with one: share a clock or measure a smaller box, and check the positions' unit"
            ),
            Self::TooSparse { span_wavelengths } => write!(
                out,
                "the channel has too many paths for so few points in {span_wavelengths:.0} wavelengths: \
                 measure a smaller box or more points, until they are about half a wavelength apart"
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
