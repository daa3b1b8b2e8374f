//! One user's fit, on those of its measurements that are usable.

use std::borrow::Cow;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::clock::choice::{INCOHERENT, SMALL_ERROR};
use super::field::{Field, SEARCHED_POINTS};
use super::fit::site::{ENOUGH_POINTS, Site};
use super::fitted::{Fitted, Misses};
use super::input::error::EstimateError;
use super::input::null_subcarriers::{null_subcarriers, without_subcarriers};
use super::input::progress::Watch;
use super::input::sounding::Sounding;
use super::input::warning::Warning;
use super::lead::Lead;
use super::prediction::Estimate;
use super::rig::correction::RigFault;
use super::rig::screening::{Residuals, SCREENS, Screen, lag};
use crate::channel::{Point, Region};
use crate::kernels::algebra::{Matrix, argsort_descending, mean_power, median};

/// At most this many measurements are used. The cost grows with their cube.
const USED_POINTS: usize = 1024;
/// At most one measurement in so many is left out as an outlier.
const OUTLIERS_ARE_RARE: usize = 10;
/// Outliers are left out, and a fault is undone, only if that brings the error down to this share: by 4 dB.
const CLEARLY_BETTER: f64 = 0.4;
/// A fault is given up if undoing it leaves an error of over −7 dB, and takes under 1 dB off.
const FAR_FROM_MENDED: f64 = 0.2;
const HARDLY_BETTER: f64 = 0.8;
/// A fault also counts if the same error then takes this many waves less.
const FEWER_WAVES: usize = 3;
/// A fault that brings the error down by 15 dB is the right one, and no other is tried.
const BEYOND_DOUBT: f64 = 0.03;
/// A fault that changes the measurements by under −23 dB costs a placement nothing, and every rig has some.
const HARMLESS_FAULT: f64 = 0.005;
/// A first guess at a fault is too small, but not by more than 7 dB. A smaller one than this is not followed up.
const NEGLIGIBLE_FAULT: f64 = HARMLESS_FAULT / 5.0;
/// What is left of a fault is not undone once it is under −40 dB.
const SETTLED: f64 = 1e-4;
/// An error is worse, and not the same but for chance, if it has risen by this factor: 1 dB.
const WORSE: f64 = 1.3;
/// On fewer values, a second search often does clearly better by chance.
const FEWEST_VALUES: usize = 32;
/// Times that a fault's size is estimated anew.
const MOST_CORRECTIONS: usize = 12;

/// A fitted user, before it becomes an estimate. Channels are divided by `amplitude`.
pub struct FittedUser<'a> {
    pub given: &'a Sounding,
    /// That without its null subcarriers, and with any fault of the rig undone.
    pub sounding: Cow<'a, Sounding>,
    pub site: Site<'a>,
    /// The indices of the measurements that are used.
    pub used: Vec<usize>,
    pub amplitude: f64,
    pub fitted: Fitted,
    pub misses: Misses,
    /// For the next fit.
    pub lead: Option<Lead>,
    /// Whether this one began with a lead.
    has_followed: bool,
    /// About what was left out or undone.
    pub warnings: Vec<Warning>,
}

impl<'a> FittedUser<'a> {
    /// `earlier` is an estimate from most of the same measurements, which saves time.
    pub fn new(
        given: &'a Sounding,
        earlier: Option<&Estimate>,
        watch: &'a Watch,
    ) -> Result<FittedUser<'a>, EstimateError> {
        given.checked_shape()?;
        if watch.is_interrupted() {
            return Err(EstimateError::Interrupted);
        }
        let nulls = null_subcarriers(given);
        let sounding =
            if nulls.is_empty() { Cow::Borrowed(given) } else { Cow::Owned(without_subcarriers(given, &nulls)) };
        let has_signal = |index: &usize| mean_power(&sounding.measurements[*index].h).is_normal();
        let (mut used, mut left_out): (Vec<usize>, Vec<usize>) = (0..sounding.measurements.len()).partition(has_signal);
        if used.is_empty() {
            return Err(EstimateError::NoSignal);
        }
        // The search takes the first ones, which must not be a corner of the box or a coarser grid.
        if used.len() > SEARCHED_POINTS {
            used.shuffle(&mut Xoshiro256PlusPlus::seed_from_u64(0));
        }
        let thinned = (used.len() > USED_POINTS).then_some(Warning::Thinned { used: USED_POINTS });
        used.truncate(USED_POINTS);

        let is_alike = |earlier: &&Estimate| earlier.sum.gains.nrows() == given.measurements[0].h.nrows();
        let earlier = earlier.filter(is_alike);
        let mut user = FittedUser::of(given, sounding, used, (earlier, watch))?;
        if earlier.is_some_and(|earlier| user.has_followed && user.misses.error() > WORSE * earlier.held_out_error) {
            user = FittedUser::of(given, user.sounding, user.used, (None, watch))?;
        }
        let mut fault = None;
        if let Some((found, mended)) = user.with_fault_undone() {
            (fault, user) = (Some(found.warning(given)), mended);
        }
        if let Some((outliers, without)) = user.without_outliers() {
            user = without;
            left_out.extend(outliers);
        }
        if watch.is_interrupted() {
            return Err(EstimateError::Interrupted);
        }
        // It grows with the square of the points, and all users on one frequency are held until they are pooled.
        user.narrow_field().into_iter().for_each(|field| field.precision = Matrix::default());
        user.lead.take_if(|_| fault.is_some() || !left_out.is_empty());
        left_out.sort_unstable();
        let left_out = (!left_out.is_empty()).then_some(Warning::LeftOut(left_out));
        let nulls = (!nulls.is_empty()).then_some(Warning::NullSubcarriers(nulls));
        user.warnings = [fault, thinned, left_out, nulls].into_iter().flatten().collect();
        Ok(user)
    }

    fn of(
        given: &'a Sounding,
        sounding: Cow<'a, Sounding>,
        used: Vec<usize>,
        (earlier, watch): (Option<&Estimate>, &'a Watch),
    ) -> Result<FittedUser<'a>, EstimateError> {
        let positions: Vec<Point> =
            used.iter().map(|&index| sounding.measurements[index].position_m / sounding.wavelength_m).collect();
        let in_wavelengths =
            |Region { min, max }| Region { min: min / sounding.wavelength_m, max: max / sounding.wavelength_m };
        let site = Site::new(&positions, sounding.region_m.map(in_wavelengths), watch)?;
        let followed = earlier.and_then(|earlier| earlier.lead.as_ref()).filter(|lead| lead.holds_at(&site));
        let (fitted, amplitude) = Fitted::new((&sounding, &used), &site, earlier.zip(followed))?;
        Ok(FittedUser {
            misses: fitted.misses(sounding.measurements[0].h.nrows()),
            lead: Lead::new(fitted.field(), &site, followed),
            has_followed: followed.is_some(),
            warnings: Vec::new(),
            given,
            sounding,
            site,
            used,
            amplitude,
            fitted,
        })
    }

    /// The median over the points, so that a few outliers do not decide it.
    fn typical_error(&self) -> f64 {
        let held_out = median(self.misses.of_points.iter().map(|miss| miss.missed).collect());
        held_out / self.misses.values as f64 + self.fitted.field().search_check.added_error
    }

    fn residuals(&self, is_suspected: bool) -> Residuals<'_> {
        Residuals::new(&self.sounding, &self.used, &self.site, self.fitted.field(), is_suspected)
    }

    /// This fit's error over that of the fit `before`. A gain that hidden noise could undo does not count.
    fn error_ratio(&self, before: &FittedUser) -> f64 {
        self.typical_error().max(self.fitted.field().search_check.least_error) / before.typical_error()
    }

    /// The fault of the rig that explains the measurements best, and the fit without it, if that is clearly better.
    fn with_fault_undone(&self) -> Option<(RigFault, FittedUser<'a>)> {
        let before = self.fitted.field();
        if self.site.places < ENOUGH_POINTS || before.y.len() < FEWEST_VALUES || before.has_noise_over(SMALL_ERROR) {
            return None;
        }
        let mut best: Option<(RigFault, FittedUser)> = None;
        let residuals = self.residuals(false);
        // Among points far apart, a fit that predicts nothing shows every fault, and only stale buffers can cause it.
        let is_lost = before.holdout.error > INCOHERENT && !before.samples.has_neighbours();
        let screens = if is_lost { &[lag as Screen][..] } else { &SCREENS };
        for (fault, mended) in screens.iter().filter_map(|&screen| self.corrected(screen, &residuals)) {
            let (after, ratio) = (mended.fitted.field(), mended.error_ratio(self));
            // Further waves can take up nearly all of a fault at the points, and are then wrong between them.
            let is_simpler = after.model.waves.len() + FEWER_WAVES <= before.model.waves.len() && ratio < WORSE;
            let is_confirmed = (ratio < CLEARLY_BETTER || is_simpler)
                && after.holdout.error < SMALL_ERROR.min(WORSE * before.holdout.error)
                && fault.size(&self.sounding) > HARMLESS_FAULT;
            if is_confirmed && best.as_ref().is_none_or(|best| mended.typical_error() < best.1.typical_error()) {
                best = Some((fault, mended));
                if ratio < BEYOND_DOUBT {
                    break;
                }
            }
        }
        best
    }

    /// Undoes what `screen` finds and fits anew, for as long as it finds more of the same.
    fn corrected(&self, screen: Screen, residuals: &Residuals) -> Option<(RigFault, FittedUser<'a>)> {
        let first = screen(residuals).filter(|fault| fault.size(&self.sounding) > NEGLIGIBLE_FAULT)?;
        let rest_in =
            |user: &FittedUser| screen(&user.residuals(true)).filter(|rest| rest.size(&user.sounding) > SETTLED);
        let undone = |fault: RigFault| {
            let used = self.used.iter().copied().filter(|&index| index >= fault.first_usable()).collect();
            let mended =
                FittedUser::of(self.given, Cow::Owned(fault.undone(&self.sounding)), used, (None, self.site.watch));
            Some((fault, mended.ok()?))
        };
        let is_futile =
            |mended: &FittedUser| mended.misses.error() > FAR_FROM_MENDED && mended.error_ratio(self) > HARDLY_BETTER;
        let converged = |first: RigFault| {
            let mut best = undone(first)?;
            for _ in 1..if is_futile(&best.1) { 1 } else { MOST_CORRECTIONS } {
                let next = rest_in(&best.1).and_then(|rest| undone(best.0.with(&rest)?));
                let Some(next) = next.filter(|next| next.1.error_ratio(&best.1) < WORSE) else { break };
                best = next;
            }
            Some(best)
        };
        let found = converged(first.clone())?;
        if found.1.error_ratio(self) < CLEARLY_BETTER || first.size(&self.sounding) < HARMLESS_FAULT {
            return Some(found);
        }
        // The fit may have taken up half of a large fault, and go on taking up the half that is not undone.
        let doubled = first.with(&first).and_then(converged);
        Some(doubled.filter(|doubled| doubled.1.error_ratio(&found.1) < 1.0).unwrap_or(found))
    }

    /// The few measurements that the others predict far worse than they do each other, and the fit without them.
    /// A point in a part that nothing else covers is also far from its prediction, but spoils no others, and stays.
    fn without_outliers(&self) -> Option<(Vec<usize>, FittedUser<'a>)> {
        /// A miss of under this share of a measurement's power harms nothing. With no noise, some are many times the rest.
        const HARMLESS: f64 = 1e-5;
        /// An outlier's error is this many times the median, if a measurement has many numbers.
        const OF_MANY: f64 = 6.0;
        /// And this many with one number, whose error is exponential: chance passes it once in a million.
        const OF_ONE: f64 = 20.0;
        let (measured, errors): (_, Vec<f64>) =
            self.misses.of_points.iter().map(|miss| (miss.measured, miss.missed)).unzip();
        let harmless = HARMLESS * median(measured);
        // The end of a rail is hard to predict, and the model knows it. So there an error must also be large for its place.
        let precisions = self.fitted.field().precision.diagonal();
        let relative: Vec<f64> =
            errors.iter().zip(&precisions).map(|(error, precision)| error * precision.re).collect();
        let factor = OF_MANY + (OF_ONE - OF_MANY) / self.misses.values as f64;
        let (limit, relative_limit) = (factor * median(errors.clone()), OF_MANY * median(relative.clone()));
        let is_far =
            |row: usize| errors[row] > limit && (self.site.frame.dimensions > 1 || relative[row] > relative_limit);
        let worst = argsort_descending(&errors).into_iter().take(errors.len() / OUTLIERS_ARE_RARE);
        let worst = worst.filter(|&row| errors[row] > harmless);
        // Further waves may have been fitted to an outlier, and the worst point is then the likeliest cause.
        let is_overfitted = self.fitted.field().search_check.is_overfitted;
        let outlying = worst.enumerate().filter(|&(place, row)| is_far(row) || (is_overfitted && place == 0));
        let outliers: Vec<usize> = outlying.map(|(_, row)| self.used[row]).collect();
        if outliers.is_empty() {
            return None;
        }
        let rest = self.used.iter().copied().filter(|index| !outliers.contains(index)).collect();
        let without = FittedUser::of(self.given, self.sounding.clone(), rest, (None, self.site.watch)).ok()?;
        let ratio = without.error_ratio(self) * (without.amplitude / self.amplitude).powi(2);
        (ratio < CLEARLY_BETTER).then_some((outliers, without))
    }

    pub fn narrow_field(&mut self) -> Option<&mut Field> {
        match &mut self.fitted {
            Fitted::Narrow(field) => Some(field),
            Fitted::Wide(..) => None,
        }
    }
}
