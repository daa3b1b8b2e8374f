//! What has been measured of one user, which of that is believed, and the model fitted to it.

use std::borrow::Cow;
use std::sync::Arc;

use nalgebra::DMatrix;
use num_complex::Complex64;

use super::difference::Difference;
use crate::channel::Point;
use crate::estimate::{Estimate, EstimateError, Measurement, Sounding, Warning};
use crate::kernels::algebra::mean_power;

/// Positions this near, in wavelengths, are one place: a path's phase differs by under 2° between them.
const SAME_PLACE: f64 = 0.005;
/// A model that misses a new measurement by more than this is only a hint of where to look.
const TRUSTED_ERROR_DB: f64 = -10.0;
/// A measurement is compared with at most this many earlier ones of its place, the newest.
const MOST_COMPARED: usize = 12;

/// How far a measurement is believed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Status {
    /// Nothing speaks against it.
    Unconfirmed,
    /// Another of its place agrees with it.
    Confirmed,
    /// Others of its place agree with each other, and not with it.
    Outvoted,
    /// It is far from what the other places predict.
    Outlier,
    /// It came out of a buffer that was filled before the survey.
    Unplaced,
}

impl Status {
    pub fn is_used(self) -> bool {
        matches!(self, Status::Unconfirmed | Status::Confirmed)
    }
}

/// Two measurements of one place, by their indices.
#[derive(Clone, Copy, Debug)]
pub struct Repeat {
    pub earlier: usize,
    pub later: usize,
    pub difference: Difference,
}

#[derive(Clone, Debug)]
pub struct Evidence {
    /// Every measurement, believed or not: the recalled ones, and then one for each step.
    pub sounding: Arc<Sounding>,
    pub recalled: usize,
    pub statuses: Vec<Status>,
    pub repeats: Vec<Repeat>,
    /// None until the first fit.
    pub fit: Option<Result<Arc<Estimate>, EstimateError>>,
    /// The first measurement that is known to follow a lasting change in the rig or the room.
    pub changed_at: Option<usize>,
    /// The point of the user's region that is nearest to its origin.
    pub origin_m: Point,
    pub most_paths: usize,
    total_power: f64,
    /// The subcarriers that carry nothing, as the last fit found. What they hold does not repeat.
    nulls: Vec<usize>,
}

impl Evidence {
    pub fn new(wavelength_m: f64, subcarriers_hz: Vec<f64>, origin_m: Point) -> Evidence {
        Evidence {
            sounding: Arc::new(Sounding { wavelength_m, subcarriers_hz, measurements: Vec::new(), region_m: None }),
            recalled: 0,
            statuses: Vec::new(),
            repeats: Vec::new(),
            fit: None,
            changed_at: None,
            origin_m,
            most_paths: usize::MAX,
            total_power: 0.0,
            nulls: Vec::new(),
        }
    }

    pub fn all(&self) -> &[Measurement] {
        &self.sounding.measurements
    }

    /// The survey's own measurements, one for each step.
    pub fn fresh(&self) -> &[Measurement] {
        &self.all()[self.recalled..]
    }

    /// The indices of the measurements that are believed.
    pub fn used(&self) -> impl DoubleEndedIterator<Item = usize> + Clone {
        (0..self.statuses.len()).filter(|&index| self.statuses[index].is_used())
    }

    /// The first measurement that a rate may be computed from.
    pub fn first_current(&self) -> usize {
        self.changed_at.unwrap_or(self.recalled)
    }

    pub fn push(&mut self, measured: Measurement) {
        let (all, later) = (self.all(), self.all().len());
        let is_there = |&earlier: &usize| {
            self.statuses[earlier] != Status::Unplaced
                && self.is_same_place(all[earlier].position_m, measured.position_m)
        };
        let repeat = |earlier: usize| Repeat { earlier, later, difference: self.difference(&all[earlier], &measured) };
        let repeats: Vec<Repeat> = (0..later).rev().filter(is_there).take(MOST_COMPARED).map(repeat).collect();
        self.repeats.extend(repeats);
        self.total_power += mean_power(&measured.h);
        self.statuses.push(Status::Unconfirmed);
        Arc::make_mut(&mut self.sounding).measurements.push(measured);
    }

    /// Starts anew from the measurements as `edit` leaves them. It gives how many are recalled, and how many of the
    /// fresh ones have no known place.
    pub fn rewrite(&mut self, edit: impl FnOnce(&mut Vec<Measurement>) -> (usize, usize)) {
        let mut all = std::mem::take(&mut Arc::make_mut(&mut self.sounding).measurements);
        let (recalled, unplaced) = edit(&mut all);
        (self.recalled, self.statuses, self.repeats, self.total_power) = (recalled, Vec::new(), Vec::new(), 0.0);
        self.fit = None;
        for (index, measured) in all.into_iter().enumerate() {
            self.push(measured);
            if (recalled..recalled + unplaced).contains(&index) {
                self.statuses[index] = Status::Unplaced;
            }
        }
        self.vote();
    }

    /// A measurement's values on the subcarriers that carry a signal.
    pub fn signal_of<'a>(&self, measured: &'a Measurement) -> Cow<'a, DMatrix<Complex64>> {
        match self.nulls.is_empty() {
            true => Cow::Borrowed(&measured.h),
            false => Cow::Owned(measured.h.clone().remove_columns_at(&self.nulls)),
        }
    }

    pub fn difference(&self, earlier: &Measurement, later: &Measurement) -> Difference {
        Difference::between(&self.signal_of(earlier), &self.signal_of(later))
    }

    /// Takes in a fit to the measurements that are used, and compares them anew by what it shows.
    pub fn take_fit(&mut self, fit: Result<Estimate, EstimateError>) {
        for warning in fit.iter().flat_map(|estimate| &estimate.warnings) {
            if let Warning::NullSubcarriers(nulls) = warning
                && *nulls != self.nulls
            {
                self.nulls.clone_from(nulls);
                let anew = |repeat: &Repeat| Repeat {
                    difference: self.difference(&self.all()[repeat.earlier], &self.all()[repeat.later]),
                    ..*repeat
                };
                self.repeats = self.repeats.iter().map(anew).collect();
            }
        }
        self.fit = Some(fit.map(Arc::new));
        self.vote();
    }

    pub fn is_after_change(&self, index: usize) -> bool {
        self.changed_at.is_some_and(|first| index >= first)
    }

    pub fn estimate(&self) -> Option<&Estimate> {
        self.fit.as_ref()?.as_deref().ok()
    }

    /// The model, if it predicts its own measurements well.
    pub fn predictive(&self) -> Option<&Estimate> {
        self.estimate().filter(|estimate| estimate.paths.error_db.is_some_and(|error| error < TRUSTED_ERROR_DB))
    }

    /// The model, if it predicts well and the channel is still the one that it was fitted to.
    pub fn trusted(&self) -> Option<&Estimate> {
        self.predictive().filter(|_| self.changed_at.is_none())
    }

    /// Whether the model predicts well, on enough points for its error to be believed.
    pub fn is_modelled(&self) -> bool {
        let is_few = |warning: &Warning| matches!(warning, Warning::FewPoints { .. });
        self.predictive().is_some_and(|model| !model.warnings.iter().any(is_few))
    }

    /// The index of the newest measurement at this place that is believed.
    pub fn newest_at(&self, position_m: Point) -> Option<usize> {
        self.used().rfind(|&index| self.is_same_place(self.all()[index].position_m, position_m))
    }

    /// That measurement itself.
    pub fn measured_at(&self, position_m: Point) -> Option<&Measurement> {
        self.newest_at(position_m).map(|index| &self.all()[index])
    }

    /// That index, if it is among those that a rate may be computed from.
    pub fn current_at(&self, position_m: Point) -> Option<usize> {
        self.newest_at(position_m).filter(|&index| index >= self.first_current())
    }

    pub fn is_same_place(&self, a_m: Point, b_m: Point) -> bool {
        (a_m - b_m).norm() <= SAME_PLACE * self.sounding.wavelength_m
    }

    /// The mean power of one measured value.
    pub fn mean_power(&self) -> f64 {
        self.total_power / self.all().len().max(1) as f64
    }
}
