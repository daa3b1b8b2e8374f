//! Which of one antenna's power readings to believe. Somebody who walks through spoils a few in a row, each differently.

use super::super::evidence::Evidence;
use crate::channel::{Point, Region};
use crate::estimate::{Measurement, Sounding};
use crate::kernels::algebra::{mean_power, median};

/// Two readings of one place agree within this, and within so many of their typical differences.
const AGREEING: (f64, f64) = (1.0, 4.5);
/// The typical difference is known from so many pairs on. Among fewer, most may have been disturbed.
const FEWEST_PAIRS: usize = 8;
/// Readings confirm each other from this many steps apart.
const CONFIRMING_STEPS: usize = 2;
/// A place that has not repeated after so many readings will not.
const MOST_REPEATS: usize = 8;

pub struct Readings<'a> {
    evidence: &'a Evidence,
    tolerance_db: f64,
}

/// How far two readings are apart. In a null a receiver's noise is many decibels, so no difference is taken to be a share
/// of less than the rms amplitude.
fn difference_db(evidence: &Evidence, one: usize, other: usize) -> f64 {
    let [a, b] = [one, other].map(|index| mean_power(&evidence.all()[index].h).sqrt());
    20.0 * (1.0 + (a - b).abs() / a.min(b).max(evidence.mean_power().sqrt()).max(f64::MIN_POSITIVE)).log10()
}

impl<'a> Readings<'a> {
    pub fn new(evidence: &'a Evidence) -> Readings<'a> {
        let differences_db: Vec<f64> =
            evidence.repeats.iter().map(|repeat| difference_db(evidence, repeat.earlier, repeat.later)).collect();
        // The lower half are noise, even if a disturbed reading is in many of the pairs.
        let typical_db = if differences_db.len() >= FEWEST_PAIRS {
            lower_quartile(differences_db) * QUARTILE_TO_MEDIAN
        } else {
            0.0
        };
        Readings { evidence, tolerance_db: AGREEING.0.max(AGREEING.1 * typical_db) }
    }

    /// The earlier readings at the place of this one, the newest first, and whether each agrees with it.
    fn before(&self, index: usize) -> impl Iterator<Item = (usize, bool)> {
        let of_it = self.evidence.repeats.iter().filter(move |repeat| repeat.later == index);
        of_it.map(move |repeat| (repeat.earlier, self.agree(repeat.earlier, index)))
    }

    fn agree(&self, one: usize, other: usize) -> bool {
        difference_db(self.evidence, one, other) <= self.tolerance_db
    }

    fn last(&self) -> usize {
        self.evidence.all().len() - 1
    }

    /// The index of the newest reading at a place.
    fn newest_at(&self, position_m: Point) -> Option<usize> {
        self.evidence.all().iter().rposition(|reading| self.evidence.is_same_place(reading.position_m, position_m))
    }

    /// Whether the newest reading of its place differs from this one.
    pub fn is_contradicted(&self, index: usize) -> bool {
        self.newest_at(self.evidence.all()[index].position_m).is_some_and(|newest| !self.agree(index, newest))
    }

    /// Those that nothing contradicts.
    pub fn believed(&self, region_m: Region) -> Sounding {
        let Sounding { wavelength_m, subcarriers_hz, measurements, .. } = &*self.evidence.sounding;
        let believed = (0..measurements.len()).filter(|&index| !self.is_contradicted(index));
        Sounding {
            wavelength_m: *wavelength_m,
            subcarriers_hz: subcarriers_hz.clone(),
            measurements: believed.map(|index| measurements[index].clone()).collect(),
            region_m: Some(region_m),
        }
    }

    fn is_confirmed(&self, index: usize) -> bool {
        self.before(index).any(|(earlier, agrees)| agrees && earlier + CONFIRMING_STEPS <= index)
    }

    fn is_hopeless(&self) -> bool {
        self.before(self.last()).count() + 1 >= MOST_REPEATS
    }

    pub fn is_last_repeated(&self) -> bool {
        self.before(self.last()).next().is_some()
    }

    /// Whether the last reading needs no other.
    pub fn is_last_settled(&self) -> bool {
        self.is_confirmed(self.last()) || self.is_hopeless()
    }

    /// Whether the last reading differs from the one before it at its place, and another may show which is right.
    pub fn is_last_disputed(&self) -> bool {
        !self.is_last_settled() && self.before(self.last()).next().is_some_and(|(_, agrees)| !agrees)
    }

    /// The reading that a rate at `position_m` follows from: the newest, or a lower one before it that nothing has
    /// decided against. None if the survey itself has not measured there.
    pub fn at(&self, position_m: Point) -> Option<&'a Measurement> {
        let all = self.evidence.all();
        let newest = self.newest_at(position_m).filter(|&index| index >= self.evidence.recalled)?;
        let rival = self.before(newest).next().filter(|(_, agrees)| !agrees && !self.is_confirmed(newest));
        let lower = rival.map(|(earlier, _)| &all[earlier]).filter(|rival| rival.h.norm() < all[newest].h.norm());
        Some(lower.unwrap_or(&all[newest]))
    }
}

/// For the magnitude of a normal number.
const QUARTILE_TO_MEDIAN: f64 = 2.1;

fn lower_quartile(mut values: Vec<f64>) -> f64 {
    let middle = median(values.clone());
    values.retain(|&value| value <= middle);
    median(values)
}
