//! What a radio measured, and the checks that it must pass.

use nalgebra::DMatrix;
use num_complex::Complex64;

use super::error::EstimateError;
use super::limits::{MAX_ANTENNAS, MAX_POINTS, MAX_SUBCARRIERS, MAX_VALUES};
use crate::channel::{Point, Region};

/// No number may be larger, so that sums of squares stay finite.
const LARGEST: f64 = 1e100;

/// The channel from one user at one position.
#[derive(Clone, Debug, PartialEq)]
pub struct Measurement {
    /// Where the user's antenna stood.
    pub position_m: Point,
    /// The complex amplitude gain: a row for each antenna, and a column for each subcarrier or just one.
    pub h: DMatrix<Complex64>,
}

/// All of one user's measurements.
#[derive(Clone, Debug, PartialEq)]
pub struct Sounding {
    /// The carrier's wavelength.
    pub wavelength_m: f64,
    /// Offsets from the carrier, in any order. Empty for a narrow band.
    pub subcarriers_hz: Vec<f64>,
    /// In any order. A position may come more than once.
    pub measurements: Vec<Measurement>,
    /// Where the model will be used, and so where its error is reckoned. None means the box that was measured.
    pub region_m: Option<Region>,
}

impl Measurement {
    pub(crate) fn check(&self, index: usize, expected: (usize, usize)) -> Result<(), EstimateError> {
        if self.h.shape() != expected {
            return Err(EstimateError::Shape { index, found: self.h.shape(), expected });
        }
        let numbers = self.h.as_slice().iter().flat_map(|value| [value.re, value.im]);
        let usable = numbers.chain(self.position_m.iter().copied()).all(|number| number.abs() < LARGEST);
        usable.then_some(()).ok_or(EstimateError::NotFinite { index })
    }
}

impl Sounding {
    /// The antennas and subcarriers of every measurement, if all is well formed.
    pub(crate) fn checked_shape(&self) -> Result<(usize, usize), EstimateError> {
        if !(self.wavelength_m.is_normal() && self.wavelength_m > 0.0) {
            return Err(EstimateError::Wavelength);
        }
        let is_box = |Region { min, max }| min <= max && min.amax().max(max.amax()) / self.wavelength_m < LARGEST;
        if !self.region_m.is_none_or(is_box) {
            return Err(EstimateError::Region);
        }
        let first = self.measurements.first().ok_or(EstimateError::TooFewPoints { points: 0 })?;
        let (points, shape) = (self.measurements.len(), (first.h.nrows().max(1), self.subcarriers_hz.len().max(1)));
        for (what, count, limit) in [
            ("measurements", points, MAX_POINTS),
            ("antennas", shape.0, MAX_ANTENNAS),
            ("subcarriers", shape.1, MAX_SUBCARRIERS),
            ("measured values", points.saturating_mul(shape.0).saturating_mul(shape.1), MAX_VALUES),
        ] {
            if count > limit {
                return Err(EstimateError::TooLarge { what, count, limit });
            }
        }
        let mut sorted = self.subcarriers_hz.clone();
        sorted.sort_by(f64::total_cmp);
        if !sorted.iter().all(|hz| hz.abs() < LARGEST)
            || sorted.windows(2).any(|pair| pair[1] - pair[0] < 1.0 / LARGEST)
        {
            return Err(EstimateError::Subcarriers);
        }
        self.measurements.iter().enumerate().try_for_each(|(index, measurement)| measurement.check(index, shape))?;
        Ok(shape)
    }
}

/// The smallest box around `points`, of which there is at least one.
pub(crate) fn box_around(points: impl IntoIterator<Item = Point>) -> Region {
    let empty = Region { min: Point::repeat(f64::INFINITY), max: Point::repeat(f64::NEG_INFINITY) };
    points.into_iter().fold(empty, |so_far, point| Region { min: so_far.min.inf(&point), max: so_far.max.sup(&point) })
}
