//! What has been measured of one user, which of that is believed, and the model fitted to it.

use std::sync::Arc;

use num_complex::Complex64;

use super::difference::{Difference, least_variance};
use super::prune::pruned;
use crate::algebra::mean_power;
use crate::channel::{Paths, Point, Region, User};
use crate::estimate::{Estimate, EstimateError, Measurement, Sounding, Warning, paths_at};

/// Positions this near, in wavelengths, are one place: a path's phase differs by under 2° between them.
const SAME_PLACE: f64 = 0.005;
/// A slide that was sent to the origin and ended this near has measured it: the channel is off by under −20 dB.
const NEAR_ORIGIN: f64 = 0.02;
/// A model that misses a new measurement by more than this is only a hint of where to look.
const TRUSTED_ERROR_DB: f64 = -10.0;
/// Shares of the measured power that noise may have. The second is lower, for a fit to few points can hide noise.
const ONLY_NOISE: f64 = 0.5;
const PERHAPS_NOISE: f64 = 0.1;
/// Two measurements with more noise than this share of their power cannot show that they differ.
const TOO_NOISY_TO_COMPARE: f64 = 0.2;
/// Until a measurement in place has shown the noise, no more than this share of the power is put down to it. A fit takes
/// a rig's faults for noise too.
const UNPROVEN_NOISE: f64 = 0.002;
/// Measurements confirm each other from this many steps apart. Somebody who stands in the way spoils neighbours alike.
pub const CONFIRMING_STEPS: usize = 2;
/// A measurement is compared with at most this many earlier ones of its place, the newest.
const MOST_COMPARED: usize = 12;
/// A simulated radio may repeat itself exactly, and no error at all has no logarithm.
const LEAST_ERROR: f64 = 1e-12;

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

/// What a second measurement of a place says of the first.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Agreement {
    Same,
    OtherGain,
    OtherChannel,
    TooNoisy,
}

impl Agreement {
    pub fn differs(self) -> bool {
        matches!(self, Agreement::OtherGain | Agreement::OtherChannel)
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
        let repeat =
            |earlier: usize| Repeat { earlier, later, difference: Difference::between(&all[earlier].h, &measured.h) };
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

    /// Lets the measurements of each place confirm or outvote each other. A lasting change parts them in two.
    pub fn vote(&mut self) {
        let is_after_change = |index: usize| self.changed_at.is_some_and(|first| index >= first);
        let is_comparable = |repeat: &&Repeat| {
            is_after_change(repeat.earlier) == is_after_change(repeat.later)
                && self.statuses[repeat.later] != Status::Unplaced
        };
        let noise = self.noise_for_comparing();
        let (agreeing, differing): (Vec<&Repeat>, Vec<&Repeat>) = self
            .repeats
            .iter()
            .filter(is_comparable)
            .partition(|repeat| !self.judge(&repeat.difference, noise).differs());
        let anew = |status: &Status| match status {
            Status::Confirmed | Status::Outvoted => Status::Unconfirmed,
            other => *other,
        };
        let mut statuses: Vec<Status> = self.statuses.iter().map(anew).collect();
        for repeat in agreeing.iter().filter(|repeat| repeat.later - repeat.earlier >= CONFIRMING_STEPS) {
            (statuses[repeat.earlier], statuses[repeat.later]) = (Status::Confirmed, Status::Confirmed);
        }
        for (one, other) in differing.iter().flat_map(|pair| [(pair.earlier, pair.later), (pair.later, pair.earlier)]) {
            if statuses[one] != Status::Confirmed && statuses[other] == Status::Confirmed {
                statuses[one] = Status::Outvoted;
            }
        }
        self.statuses = statuses;
    }

    /// Whether two measurements agree. None if they are not of one place.
    pub fn agreement(&self, earlier: usize, later: usize) -> Option<Agreement> {
        let (earlier, later) = (self.all().get(earlier)?, self.all().get(later)?);
        self.is_same_place(earlier.position_m, later.position_m)
            .then(|| self.judge(&Difference::between(&earlier.h, &later.h), self.noise_for_comparing()))
    }

    /// Whether two measurements agree, if each has a `noise` of that variance.
    pub fn judge(&self, difference: &Difference, noise: f64) -> Agreement {
        let power = self.mean_power();
        if noise >= TOO_NOISY_TO_COMPARE * power {
            Agreement::TooNoisy
        } else if difference.is_small(noise, power) {
            Agreement::Same
        } else if difference.is_only_gain(noise, power) {
            Agreement::OtherGain
        } else {
            Agreement::OtherChannel
        }
    }

    /// The least of the upper bounds on the noise's variance. Only steps in a row at one place are sure to differ by
    /// nothing else.
    fn noise_for_comparing(&self) -> f64 {
        /// A variance from d dimensions is seldom under 1/(1 + 8/d) of the true one, nor a fitted one under 1/1.5.
        const FEW_DIMENSIONS: f64 = 8.0;
        const FIT_MARGIN: f64 = 1.5;
        let bound = |(variance, dimensions): (f64, usize)| variance * (1.0 + FEW_DIMENSIONS / dimensions as f64);
        let in_a_row =
            self.repeats.iter().filter(|pair| pair.earlier >= self.recalled && pair.later == pair.earlier + 1);
        let in_place = least_variance(in_a_row.map(|repeat| repeat.difference)).map(bound);
        let fitted = self.predictive().map(|model| FIT_MARGIN * model.noise_variance);
        let others = fitted.into_iter().chain(self.repeated_variance().map(bound));
        others.fold(in_place.unwrap_or(UNPROVEN_NOISE * self.mean_power()), f64::min)
    }

    fn repeated_variance(&self) -> Option<(f64, usize)> {
        least_variance(self.repeats.iter().map(|repeat| repeat.difference))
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

    /// Whether a measurement has been compared with another of its place.
    pub fn is_repeated(&self, index: usize) -> bool {
        self.repeats.iter().any(|repeat| repeat.earlier == index || repeat.later == index)
    }

    /// The believed measurements of its place that a current measurement differs from, unless it is confirmed.
    fn disputes(&self, index: usize) -> impl Iterator<Item = &Repeat> {
        let is_believed = |index: usize| index >= self.first_current() && self.statuses[index].is_used();
        self.repeats.iter().filter(move |repeat| {
            self.statuses[index] != Status::Confirmed
                && (repeat.earlier == index || repeat.later == index)
                && is_believed(repeat.earlier)
                && is_believed(repeat.later)
                && self.agreement(repeat.earlier, repeat.later).is_some_and(Agreement::differs)
        })
    }

    /// The index of the newest current measurement at the origin that is believed.
    pub fn origin_index(&self) -> Option<usize> {
        let reach_m = NEAR_ORIGIN * self.sounding.wavelength_m;
        let newest = self.used().rfind(|&index| (self.all()[index].position_m - self.origin_m).norm() <= reach_m);
        newest.filter(|&index| index >= self.first_current())
    }

    /// That measurement, unless another disputes it.
    pub fn origin_measurement(&self) -> Option<&Measurement> {
        self.origin_index().filter(|&index| self.disputes(index).next().is_none()).map(|index| &self.all()[index])
    }

    /// The channel as it was measured at the origin, unless that is in doubt.
    pub fn at_origin(&self) -> Option<Arc<Paths>> {
        Some(Arc::new(self.paths_of(self.origin_measurement()?)))
    }

    /// Points far apart in a rich room differ as much as noise does. Only measuring one twice tells the two apart.
    pub fn needs_repeat(&self) -> bool {
        self.predictive().is_none() && self.repeats.is_empty()
    }

    /// The variance of the noise in one entry of a measurement, if anything shows it.
    pub fn noise_variance(&self) -> Option<f64> {
        let fitted = |estimate: &Estimate| estimate.noise_variance;
        let repeated = || self.repeated_variance().map(|(variance, _)| variance);
        self.trusted().map(fitted).or_else(repeated).or(self.estimate().map(fitted))
    }

    /// Whether the measurements are known to hold no more signal than noise. Rates computed from them would be false.
    pub fn is_only_noise(&self) -> bool {
        !self.needs_repeat() && self.noise_share() >= ONLY_NOISE
    }

    /// Whether nothing has yet shown the measurements to be more than noise.
    pub fn may_be_only_noise(&self) -> bool {
        self.needs_repeat() && self.noise_share() >= PERHAPS_NOISE
    }

    /// The mean power of one measured value.
    pub fn mean_power(&self) -> f64 {
        self.total_power / self.all().len().max(1) as f64
    }

    /// The noise's share of the measured power; all of it if unknown.
    fn noise_share(&self) -> f64 {
        let power = self.mean_power();
        self.noise_variance().filter(|noise| *noise < power).map_or(1.0, |noise| noise / power)
    }

    /// `paths` within the survey's limit, with what that loses over `region_m` added to their error.
    pub fn limited(&self, paths: Paths, region_m: &Region) -> Paths {
        pruned(paths, self.most_paths, region_m, &self.sounding)
    }

    /// Paths that give `measured` as it is. They have no gain if it is only noise.
    pub fn paths_of(&self, measured: &Measurement) -> Paths {
        self.paths_with_error(measured, self.noise_variance())
    }

    /// The same for one of the survey's own. If another of its place differs and nothing tells which is right, their
    /// difference is its error.
    pub fn paths_at_index(&self, index: usize) -> Paths {
        let disputed = self.disputes(index).map(|repeat| repeat.difference.variance()).min_by(f64::total_cmp);
        let variance = disputed.into_iter().chain(self.noise_variance()).max_by(f64::total_cmp);
        self.paths_with_error(&self.all()[index], variance)
    }

    fn paths_with_error(&self, measured: &Measurement, variance: Option<f64>) -> Paths {
        let mut paths = paths_at(measured, &self.sounding.subcarriers_hz, variance.unwrap_or(0.0));
        if self.is_only_noise() {
            paths.response.gains_mut().fill(Complex64::ZERO);
        }
        let error = variance.map(|variance| variance / mean_power(&measured.h).max(f64::MIN_POSITIVE));
        // The paths copy the measurement's noise, so they are that far from the true channel.
        let error_db = error.map(|error| 10.0 * error.clamp(LEAST_ERROR, 1.0).log10());
        self.limited(Paths { error_db, model_error_db: error_db, ..paths }, &Region::point(measured.position_m))
    }

    /// `user`, held to the place of one measurement and with the channel measured there.
    pub fn pinned(&self, user: &User, measured: &Measurement) -> User {
        User { paths: Arc::new(self.paths_of(measured)), region_m: Region::point(measured.position_m), ..user.clone() }
    }
}
