//! What a user's repeated places show: the noise, and which measurements to believe.

use super::difference::{Difference, least_variance};
use super::evidence::{Evidence, Repeat, Status};
use crate::estimate::Estimate;

/// Shares of the measured power that noise may have. The second is lower, for a fit to few points can hide noise.
const ONLY_NOISE: f64 = 0.5;
const PERHAPS_NOISE: f64 = 0.1;
/// Two measurements with more noise than this share of their power cannot show that they differ.
const TOO_NOISY_TO_COMPARE: f64 = 0.2;
/// Until a measurement in place has shown the noise, no more than this share of the power is put down to it. A fit takes
/// a rig's faults for noise too.
const UNPROVEN_NOISE: f64 = 0.002;
/// Measurements confirm each other from this many steps apart. Somebody who stands in the way spoils neighbours alike.
const CONFIRMING_STEPS: usize = 2;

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

impl Evidence {
    /// Lets the measurements of each place confirm or outvote each other. A lasting change parts them in two.
    pub fn vote(&mut self) {
        let is_comparable = |repeat: &&Repeat| {
            self.is_after_change(repeat.earlier) == self.is_after_change(repeat.later)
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
            .then(|| self.judge(&self.difference(earlier, later), self.noise_for_comparing()))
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
        /// A variance from d dimensions is seldom under 1/(1 + 8/d) of the true one.
        const FEW_DIMENSIONS: f64 = 8.0;
        let bound = |(variance, dimensions): (f64, usize)| variance * (1.0 + FEW_DIMENSIONS / dimensions as f64);
        let in_a_row =
            self.repeats.iter().filter(|pair| pair.earlier >= self.recalled && pair.later == pair.earlier + 1);
        let in_place = least_variance(in_a_row.map(|repeat| repeat.difference)).map(bound);
        let fitted = self.predictive().and(self.predicted_variance());
        let others = fitted.into_iter().chain(self.repeated_variance().map(bound));
        others.fold(in_place.unwrap_or(UNPROVEN_NOISE * self.mean_power()), f64::min)
    }

    /// How far a new measurement is expected to lie from the model. The noise is a part of that.
    fn predicted_variance(&self) -> Option<f64> {
        Some(10f64.powf(self.estimate()?.paths.error_db? / 10.0) * self.mean_power())
    }

    fn repeated_variance(&self) -> Option<(f64, usize)> {
        least_variance(self.repeats.iter().map(|repeat| repeat.difference))
    }

    /// Whether a measurement has been compared with another of its place.
    pub fn is_repeated(&self, index: usize) -> bool {
        self.repeats.iter().any(|repeat| repeat.earlier == index || repeat.later == index)
    }

    /// The believed measurements of its place that a current measurement differs from, unless it is confirmed.
    pub fn disputes(&self, index: usize) -> impl Iterator<Item = &Repeat> {
        let is_believed = |index: usize| index >= self.first_current() && self.statuses[index].is_used();
        self.repeats.iter().filter(move |repeat| {
            self.statuses[index] != Status::Confirmed
                && (repeat.earlier == index || repeat.later == index)
                && is_believed(repeat.earlier)
                && is_believed(repeat.later)
                && self.agreement(repeat.earlier, repeat.later).is_some_and(Agreement::differs)
        })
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

    /// The noise's share of the measured power; all of it if unknown.
    fn noise_share(&self) -> f64 {
        let power = self.mean_power();
        self.noise_variance().filter(|noise| *noise < power).map_or(1.0, |noise| noise / power)
    }
}
