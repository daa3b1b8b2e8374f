//! Checking the rig by measuring early places again.
//!
//! A sound rig in a still room repeats the origin, and that takes one step. If it does not, more places tell somebody
//! who passed by from a lasting fault, and the faults from each other.

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;

use super::difference::{Difference, turned_to};
use super::evidence::Evidence;
use super::fault::{Fault, is_of_the_rig};
use super::repeats::Agreement;
use crate::estimate::Estimate;

/// The steps whose places a check measures again, for as long as it has no verdict.
///
/// The origin comes twice, which shows the noise. Then the first tour is walked backwards: forwards, a stale buffer would
/// repeat itself too. The last two are reached from the same side as at first, and so repeat in spite of backlash.
const ITINERARY: [usize; 9] = [0, 0, 5, 4, 3, 2, 1, 2, 3];
const ORIGIN_VISITS: usize = 2;
const FORWARD_VISITS: usize = 2;
/// If so many places in a row repeat, whatever spoiled the origin has passed.
const REPEATING_PLACES: usize = 2;
/// Real numbers that must agree before it is no chance. One antenna with no clock gives only one a visit.
const CONVINCING_DIMENSIONS: usize = 3;
/// Readings hold an earlier place's channel if they repeat this many times better by that place than by their own.
const STALE_CONTRAST: f64 = 10.0;
/// That is for so many real numbers. Chance gives a contrast c on d of them about as often as c^(−d/2), so fewer need more.
const STALE_DIMENSIONS: f64 = 8.0;
/// The share of the differences that a gain for each receiver may leave, if it is their cause.
const LEFT_BY_RECEIVERS: f64 = 0.3;

#[derive(Debug, PartialEq)]
pub enum Verdict {
    /// Measure the place of this step again.
    Revisit(usize),
    Sound,
    /// With the users whose places do not repeat.
    Faulty(Fault, Vec<usize>),
}

/// One place, measured again.
struct Visit {
    original: usize,
    step: usize,
    /// For each user. None if it did not reach the same place.
    agreements: Vec<Option<Agreement>>,
}

impl Visit {
    fn differs(&self) -> bool {
        self.agreements.iter().flatten().any(|agreement| agreement.differs())
    }

    /// How many users clearly repeat, unless one differs.
    fn repeating(&self) -> usize {
        let same = self.agreements.iter().filter(|&&agreement| agreement == Some(Agreement::Same));
        if self.differs() { 0 } else { same.count() }
    }
}

/// A check of the rig, as far as it has come.
pub struct Check<'a> {
    evidence: &'a [Evidence],
    visits: Vec<Visit>,
    next: Option<usize>,
}

impl<'a> Check<'a> {
    /// The check that began with the step `first`.
    pub fn new(evidence: &'a [Evidence], first: usize) -> Check<'a> {
        let mut itinerary = ITINERARY.into_iter().filter(|&original| original < first);
        let visit = |(step, original): (usize, usize)| {
            let agreement = |user: &Evidence| user.agreement(user.recalled + original, user.recalled + step);
            Visit { original, step, agreements: evidence.iter().map(agreement).collect() }
        };
        let visits = (first..evidence[0].fresh().len()).zip(itinerary.by_ref()).map(visit).collect();
        Check { evidence, visits, next: itinerary.next() }
    }

    /// Unless it `may_go_on`, this is the likeliest verdict so far.
    pub fn verdict(&self, may_go_on: bool) -> Verdict {
        let everybody = || (0..self.evidence.len()).collect();
        if let Some(depth) = (1..self.visits.len()).find(|&depth| self.is_stale_by(depth)) {
            return Verdict::Faulty(Fault::StaleBuffers { depth }, everybody());
        } else if self.has_backlash() {
            return Verdict::Faulty(Fault::Backlash, self.differing_users());
        } else if self.repeats() {
            return Verdict::Sound;
        } else if let Some(next) = self.next.filter(|_| may_go_on) {
            return Verdict::Revisit(next);
        }
        let users = self.differing_users();
        // So few steps cannot tell a passer-by from a change. The models can, where they are good.
        let is_brief = self.visits.len() <= ORIGIN_VISITS + 1;
        let finds_no_fault = |model: &Estimate| !model.warnings.iter().any(is_of_the_rig);
        if users.is_empty() {
            Verdict::Sound
        } else if let Some(change_db) = self.gain_change_db() {
            Verdict::Faulty(Fault::Gain { change_db }, everybody())
        } else if self.have_receivers_drifted() {
            Verdict::Faulty(Fault::Receivers, everybody())
        } else if is_brief && users.iter().all(|&user| self.evidence[user].predictive().is_some_and(finds_no_fault)) {
            Verdict::Sound
        } else {
            Verdict::Faulty(Fault::Unsteady, users)
        }
    }

    /// Whether the origin has repeated at once, or the last two other places have.
    fn repeats(&self) -> bool {
        let run: Vec<usize> = self.visits.iter().rev().map(Visit::repeating).take_while(|&users| users > 0).collect();
        let first = &self.evidence[0].fresh()[0].h;
        let dimensions = run.iter().sum::<usize>() * Difference::between(first, first).dimensions;
        let is_modelled = self.evidence.iter().all(|user| user.predictive().is_some());
        let needed =
            if self.visits.len() < ORIGIN_VISITS + REPEATING_PLACES { self.visits.len() } else { REPEATING_PLACES };
        run.len() >= needed && (is_modelled || dimensions >= CONVINCING_DIMENSIONS)
    }

    /// The users that differ at half of the places or more.
    fn differing_users(&self) -> Vec<usize> {
        let differs = |user: usize, visit: &Visit| visit.agreements[user].is_some_and(Agreement::differs);
        let count = |user: usize| self.visits.iter().filter(|visit| differs(user, visit)).count();
        (0..self.evidence.len()).filter(|&user| 2 * count(user) + 1 >= self.visits.len().max(2)).collect()
    }

    /// Each user's pairs of measurements that differ, the earlier first.
    fn differing_pairs(&self) -> impl Iterator<Item = (Agreement, DMatrix<Complex64>, DMatrix<Complex64>)> {
        self.visits.iter().flat_map(|visit| {
            self.evidence.iter().zip(&visit.agreements).filter_map(|(user, agreement)| {
                let agreement = agreement.filter(|agreement| agreement.differs())?;
                let at = |step: usize| user.signal_of(&user.fresh()[step]).into_owned();
                Some((agreement, at(visit.original), at(visit.step)))
            })
        })
    }

    /// Whether the readings `depth` steps after the two visits of each place agree, for half of the users that move.
    fn is_stale_by(&self, depth: usize) -> bool {
        let arrived = &self.visits[..self.visits.len() - depth];
        let is_stale = |user: &&Evidence| {
            let after = |lag: usize, visit: &Visit| {
                user.difference(&user.fresh()[visit.original + lag], &user.fresh()[visit.step + lag])
            };
            let mean = |lag: usize| {
                arrived.iter().map(|visit| after(lag, visit).variance()).sum::<f64>() / arrived.len() as f64
            };
            let dimensions = arrived.len() * after(0, &arrived[0]).dimensions;
            let contrast = STALE_CONTRAST.powf((STALE_DIMENSIONS / dimensions as f64).max(1.0));
            arrived.len() >= ORIGIN_VISITS
                && dimensions > CONVINCING_DIMENSIONS
                && contrast * mean(depth) < mean(0).min(typical_step_variance(user))
        };
        let moves = |user: &&Evidence| {
            user.fresh().iter().any(|at| !user.is_same_place(at.position_m, user.fresh()[0].position_m))
        };
        let moving = self.evidence.iter().filter(moves);
        2 * moving.clone().filter(is_stale).count() >= moving.count().max(1)
    }

    /// Whether a rig that repeats in place repeats elsewhere only from the same side.
    fn has_backlash(&self) -> bool {
        let Some((backward, forward)) = self.visits.split_at_checked(ITINERARY.len() - FORWARD_VISITS) else {
            return false;
        };
        let repeats_in_place = |user: &Evidence| {
            let origin = user.recalled + backward[0].step;
            !user.agreement(origin, origin + 1).is_some_and(Agreement::differs)
        };
        forward.len() == FORWARD_VISITS
            && forward.iter().all(|visit| visit.repeating() > 0)
            && backward.iter().filter(|visit| visit.differs()).count() + FORWARD_VISITS >= backward.len()
            && self.evidence.iter().all(repeats_in_place)
    }

    /// The largest change in gain, if most pairs differ by nothing else.
    fn gain_change_db(&self) -> Option<f64> {
        let of_gain = self.differing_pairs().filter(|(agreement, ..)| *agreement == Agreement::OtherGain);
        let changes_db: Vec<f64> = of_gain.map(|(_, a, b)| 20.0 * Difference::between(&a, &b).gain().log10()).collect();
        let is_mostly_gain = 2 * changes_db.len() > self.differing_pairs().count();
        changes_db.into_iter().max_by(|a, b| a.abs().total_cmp(&b.abs())).filter(|_| is_mostly_gain)
    }

    /// Whether one complex gain for each antenna explains the differences of all users and places.
    ///
    /// The gains and each measurement's own phase are fitted in turn. One pair alone would always be explained.
    fn have_receivers_drifted(&self) -> bool {
        const ROUNDS: usize = 8;
        let unit = |(_, a, b): (_, DMatrix<Complex64>, DMatrix<Complex64>)| {
            let norm = a.norm().max(b.norm());
            (a.unscale(norm), b.unscale(norm))
        };
        let pairs: Vec<_> = self.differing_pairs().map(unit).collect();
        let columns: usize = pairs.iter().map(|(earlier, _)| earlier.ncols()).sum();
        if columns <= ORIGIN_VISITS {
            return false;
        }
        let antennas = pairs[0].0.nrows();
        let through =
            |gains: &DVector<Complex64>, h: &DMatrix<Complex64>| h.map_with_location(|n, _, value| value * gains[n]);
        let left = |gains: &DVector<Complex64>| -> f64 {
            pairs.iter().map(|(earlier, later)| Difference::between(&through(gains, earlier), later).variance()).sum()
        };
        let unchanged = DVector::repeat(antennas, Complex64::ONE);
        let mut gains = unchanged.clone();
        for _ in 0..ROUNDS {
            let turned: Vec<_> =
                pairs.iter().map(|(earlier, later)| turned_to(later, &through(&gains, earlier))).collect();
            gains = DVector::from_fn(antennas, |n, _| {
                let rows = pairs.iter().zip(&turned).map(|((earlier, _), later)| (earlier.row(n), later.row(n)));
                let overlap: Complex64 = rows.clone().map(|(earlier, later)| earlier.dotc(&later)).sum();
                overlap / rows.map(|(earlier, _)| earlier.norm_squared()).sum::<f64>().max(f64::MIN_POSITIVE)
            });
        }
        left(&gains) < LEFT_BY_RECEIVERS * left(&unchanged)
    }
}

/// The upper quartile of how much one reading differs from the next. A lone wave looks alike everywhere, whatever the buffers do.
fn typical_step_variance(user: &Evidence) -> f64 {
    let mut variances: Vec<f64> =
        user.fresh().windows(2).map(|pair| user.difference(&pair[0], &pair[1]).variance()).collect();
    variances.sort_by(f64::total_cmp);
    // A check in place and a full buffer repeat themselves, so the median may be of no move.
    variances[3 * variances.len() / 4]
}
