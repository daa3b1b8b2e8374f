//! Where the measurements were taken, and whether that can determine anything. Lengths are in wavelengths.

use super::aperture::PrincipalAxes;
use crate::channel::{Point, Region};
use crate::estimate::input::error::EstimateError;
use crate::estimate::input::limits::{MAX_SPAN_WAVELENGTHS, MIN_POINTS};
use crate::estimate::input::progress::Watch;
use crate::estimate::input::sounding::box_around;

/// Positions closer than this are the same one.
pub const SAME_PLACE: f64 = 0.002;
/// Positions within this are all in one place.
pub const ONE_PLACE: f64 = 0.03;
/// So many different positions are enough for a few paths.
pub const ENOUGH_POINTS: usize = 16;
/// Points in a region at which the model's error is averaged.
const PROBES: usize = 32;

pub struct Site<'a> {
    pub frame: PrincipalAxes,
    /// In that frame.
    pub points: Vec<Point>,
    /// How many of them differ, up to [`ENOUGH_POINTS`].
    pub places: usize,
    /// Of the box around them.
    pub longest_side: f64,
    /// The longest distance over which the model must hold.
    pub span: f64,
    /// Points spread over the part of the region that is in the measured box, in that frame.
    pub inner_probes: Vec<Point>,
    pub watch: &'a Watch<'a>,
}

impl<'a> Site<'a> {
    pub fn new(positions: &[Point], region: Option<Region>, watch: &'a Watch<'a>) -> Result<Self, EstimateError> {
        let measured = box_around(positions.iter().copied());
        let span_wavelengths = (measured.max - measured.min).max();
        if span_wavelengths.is_nan() || span_wavelengths > MAX_SPAN_WAVELENGTHS {
            return Err(EstimateError::TooWide { span_wavelengths });
        }
        let frame = PrincipalAxes::new(positions);
        if positions.len() > 1 && (span_wavelengths < ONE_PLACE || frame.dimensions == 0) {
            return Err(EstimateError::OnePlace { span_wavelengths });
        }
        let mut places: Vec<&Point> = Vec::new();
        for position in positions {
            if places.len() < ENOUGH_POINTS && places.iter().all(|place| (*place - position).norm() > SAME_PLACE) {
                places.push(position);
            }
        }
        if places.len() < MIN_POINTS {
            return Err(EstimateError::TooFewPoints { points: places.len() });
        }
        // Scattering is predicted only near the points, so a region far beyond them needs no more of it.
        let near = Region { min: measured.min.add_scalar(-1.0), max: measured.max.add_scalar(1.0) };
        let corners = region.iter().flat_map(|region| [near.clamp(region.min), near.clamp(region.max)]);
        let covered = box_around(corners.chain([measured.min, measured.max]));
        let points = positions.iter().map(|position| frame.local(position)).collect();
        let inner = region.and_then(|region| region.intersection(&measured)).unwrap_or(measured);
        let inner_probes = probes(&inner).iter().map(|probe| frame.local(probe)).collect();
        Ok(Site {
            frame,
            points,
            inner_probes,
            places: places.len(),
            longest_side: span_wavelengths,
            span: (covered.max - covered.min).norm(),
            watch,
        })
    }
}

/// Points spread evenly over a region. Their steps are square roots of primes, so they follow no grid.
pub fn probes(region: &Region) -> Vec<Point> {
    let shares = |index: usize| Point::new(2.0, 3.0, 5.0).map(|prime: f64| (prime.sqrt() * index as f64).fract());
    (1..=PROBES).map(|index| region.min + (region.max - region.min).component_mul(&shares(index))).collect()
}
