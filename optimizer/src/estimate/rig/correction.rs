//! Faults that follow the order of the measurements, and how each is undone.

use num_complex::Complex64;

use crate::channel::Point;
use crate::estimate::input::sounding::Sounding;
use crate::estimate::input::warning::Warning;

/// A move of under this many wavelengths is a reading's jitter, and takes up no play.
const LEAST_MOVE: f64 = 0.01;

#[derive(Clone, Debug)]
pub enum RigFault {
    /// Each measurement holds the channel of the position so many before it.
    Lag(usize),
    /// The measurements from the index `from` on are multiplied by `factor`.
    GainStep { from: usize, factor: Complex64 },
    /// Along each axis the antenna stops short by this, in the direction of its [`approaches`].
    Backlash { shortfall_m: Point, whole_rows: bool },
    /// Each antenna's phase rises by this many radians from one measurement to the next.
    ReceiverDrift(Vec<f64>),
}

impl RigFault {
    /// What would have been measured without it, by the rig as it was at the first measurement.
    pub fn undone(&self, sounding: &Sounding) -> Sounding {
        let mut mended = sounding.clone();
        let approaches = approaches(sounding, matches!(self, Self::Backlash { whole_rows: true, .. }));
        for (index, at) in mended.measurements.iter_mut().enumerate() {
            match self {
                Self::Lag(lag) => at.position_m = sounding.measurements[index.saturating_sub(*lag)].position_m,
                Self::GainStep { from, factor } if index >= *from => at.h /= *factor,
                Self::GainStep { .. } => {}
                Self::Backlash { shortfall_m, .. } => at.position_m -= shortfall_m.component_mul(&approaches[index]),
                Self::ReceiverDrift(slopes) => {
                    for (mut row, slope) in at.h.row_iter_mut().zip(slopes) {
                        row *= Complex64::cis(-slope * index as f64);
                    }
                }
            }
        }
        mended
    }

    /// This fault with `rest`, which was still found after it was undone. None if that is not more of the same.
    pub fn with(&self, rest: &RigFault) -> Option<RigFault> {
        match (self, rest) {
            (&Self::GainStep { from, factor }, Self::GainStep { from: same, factor: more }) if from == *same => {
                Some(Self::GainStep { from, factor: factor * more })
            }
            (&Self::Backlash { shortfall_m, whole_rows }, Self::Backlash { shortfall_m: more, .. }) => {
                Some(Self::Backlash { shortfall_m: shortfall_m + more, whole_rows })
            }
            (Self::ReceiverDrift(slopes), Self::ReceiverDrift(more)) => {
                Some(Self::ReceiverDrift(slopes.iter().zip(more).map(|(slope, more)| slope + more).collect()))
            }
            _ => None,
        }
    }

    /// The first measurement that can be used. Those before it came from where the antenna stood earlier.
    pub fn first_usable(&self) -> usize {
        if let Self::Lag(lag) = self { *lag } else { 0 }
    }

    /// The mean square by which it changes a measurement of `sounding`, relative to its power.
    pub fn size(&self, sounding: &Sounding) -> f64 {
        let count = sounding.measurements.len() as f64;
        match self {
            Self::Lag(_) => 1.0,
            Self::GainStep { from, factor } => {
                factor.ln().norm_sqr() * (*from as f64 / count) * (1.0 - *from as f64 / count)
            }
            // A direction's component along an axis has a mean square of 1/3.
            Self::Backlash { shortfall_m, .. } => {
                (std::f64::consts::TAU * shortfall_m.norm() / sounding.wavelength_m).powi(2) / 3.0
            }
            // An even rise has a variance of 1/12 of its whole, squared. One common to all antennas harms no one.
            Self::ReceiverDrift(slopes) => {
                nalgebra::DVector::from_column_slice(slopes).variance() * count * count / 12.0
            }
        }
    }

    pub fn warning(&self, sounding: &Sounding) -> Warning {
        match self {
            &Self::Lag(lag) => Warning::Stale { lag },
            &Self::GainStep { from, factor } => {
                Warning::GainStep { from, gain_db: 20.0 * factor.norm().log10(), phase_deg: factor.arg().to_degrees() }
            }
            Self::Backlash { shortfall_m, .. } => Warning::Backlash { play_m: 2.0 * shortfall_m.amax() },
            Self::ReceiverDrift(slopes) => {
                let widest = slopes.iter().flat_map(|a| slopes.iter().map(move |b| a - b)).fold(0.0, f64::max);
                Warning::ReceiverDrift { phase_deg: (widest * sounding.measurements.len() as f64).to_degrees() }
            }
        }
    }
}

/// For each measurement and axis, the sign of the move along it that led there.
///
/// With play in a screw that is the last move, also at the start of the next row. A delay in a scan that does not stop
/// shifts `whole_rows`, so a row's first point goes by the move that follows.
pub fn approaches(sounding: &Sounding, whole_rows: bool) -> Vec<Point> {
    let sign = |step: f64| if step.abs() > LEAST_MOVE * sounding.wavelength_m { step.signum() } else { 0.0 };
    let moves = sounding.measurements.windows(2).map(|pair| (pair[1].position_m - pair[0].position_m).map(sign));
    let mut signs: Vec<Point> = std::iter::once(Point::zeros()).chain(moves).collect();
    let fill = |from: Point, sign: &mut Point| {
        *sign = sign.zip_map(&from, |own, from| if own == 0.0 { from } else { own });
        *sign
    };
    if !whole_rows {
        signs.iter_mut().fold(Point::zeros(), fill);
    }
    signs.iter_mut().rfold(Point::zeros(), fill);
    signs.iter_mut().fold(Point::zeros(), fill);
    signs
}
