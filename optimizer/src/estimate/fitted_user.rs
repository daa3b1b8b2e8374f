//! One user's fit, on those of its measurements that are usable.

use std::borrow::Cow;
use std::sync::atomic::{AtomicBool, Ordering};

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::band::delays::Band;
use super::band::wideband::Wideband;
use super::clock::choice::SMALL_ERROR;
use super::field::{Field, SEARCHED_POINTS};
use super::fit::site::{ENOUGH_POINTS, Site};
use super::input::error::EstimateError;
use super::input::null_subcarriers::{null_subcarriers, without_subcarriers};
use super::input::sounding::Sounding;
use super::input::warning::Warning;
use super::rig::correction::RigFault;
use super::rig::screening::{Residuals, SCREENS};
use crate::channel::{Point, Region};
use crate::kernels::algebra::{
    Matrix, argsort_descending, column_energies, mean_power, median, reshaped, row_energies, scaled,
};

/// At most this many measurements are used. The cost grows with their cube.
const USED_POINTS: usize = 1024;
/// At most one measurement in so many is left out as an outlier.
const OUTLIERS_ARE_RARE: usize = 10;
/// Outliers are left out, and a fault is undone, only if that brings the error down to this share: by 4 dB.
const CLEARLY_BETTER: f64 = 0.4;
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
    /// About what was left out or undone.
    pub warnings: Vec<Warning>,
}

pub enum Fitted {
    Narrow(Box<Field>),
    Wide(Box<Wideband>, Band),
}

impl Fitted {
    pub fn field(&self) -> &Field {
        match self {
            Self::Narrow(field) => field,
            Self::Wide(wide, _) => &wide.field,
        }
    }

    /// The measurements, and their errors when held out: a row for each point, with the antennas running fastest.
    pub fn measured_and_missed(&self) -> (Matrix, Matrix) {
        let (y, predictions) = match self {
            Self::Narrow(field) => (&field.y, &field.holdout.predictions),
            Self::Wide(wide, _) => (&wide.y, &wide.predictions),
        };
        (reshaped(y.clone(), self.field().y.nrows()), reshaped(y - predictions, self.field().y.nrows()))
    }
}

impl<'a> FittedUser<'a> {
    pub fn new(given: &'a Sounding, interrupt: &'a AtomicBool) -> Result<FittedUser<'a>, EstimateError> {
        given.checked_shape()?;
        if interrupt.load(Ordering::Relaxed) {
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

        let mut user = FittedUser::of(given, sounding, used, interrupt)?;
        let mut fault = None;
        if let Some((found, mended)) = user.with_fault_undone() {
            (fault, user) = (Some(found.warning(given)), mended);
        }
        if let Some((outliers, without)) = user.without_outliers() {
            user = without;
            left_out.extend(outliers);
        }
        if interrupt.load(Ordering::Relaxed) {
            return Err(EstimateError::Interrupted);
        }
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
        interrupt: &'a AtomicBool,
    ) -> Result<FittedUser<'a>, EstimateError> {
        let positions: Vec<Point> =
            used.iter().map(|&index| sounding.measurements[index].position_m / sounding.wavelength_m).collect();
        let in_wavelengths =
            |Region { min, max }| Region { min: min / sounding.wavelength_m, max: max / sounding.wavelength_m };
        let site = Site::new(&positions, sounding.region_m.map(in_wavelengths), interrupt)?;
        let first = &sounding.measurements[used[0]].h;
        let y = Matrix::from_fn(used.len(), first.len(), |row, column| sounding.measurements[used[row]].h[column]);
        let amplitude = mean_power(&y).sqrt();
        let y = scaled(y, amplitude.recip());
        let fitted = match Band::new(&sounding.subcarriers_hz) {
            None => Fitted::Narrow(Box::new(Field::fit(&site, &y, false)?)),
            Some(band) => {
                Fitted::Wide(Box::new(Wideband::fit(&site, &band, reshaped(y, used.len() * first.nrows()))?), band)
            }
        };
        Ok(FittedUser { given, sounding, site, used, amplitude, fitted, warnings: Vec::new() })
    }

    /// The median over the points, so that a few outliers do not decide it.
    fn typical_error(&self) -> f64 {
        let missed = self.fitted.measured_and_missed().1;
        let held_out = median(row_energies(&missed)) / missed.ncols() as f64;
        held_out + self.fitted.field().search_check.added_error
    }

    /// This fit's error over that of the fit `before`. A gain that hidden noise could undo does not count.
    fn error_ratio(&self, before: &FittedUser) -> f64 {
        self.typical_error().max(self.fitted.field().search_check.least_error) / before.typical_error()
    }

    /// The fault of the rig that explains the measurements best, and the fit without it, if that is clearly better.
    fn with_fault_undone(&self) -> Option<(RigFault, FittedUser<'a>)> {
        let before = self.fitted.field();
        if self.site.places < ENOUGH_POINTS || before.y.len() < FEWEST_VALUES {
            return None;
        }
        let mut best: Option<(RigFault, FittedUser)> = None;
        for (fault, mended) in SCREENS.into_iter().filter_map(|screen| self.corrected(screen)) {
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
    fn corrected(&self, screen: fn(&Residuals) -> Option<RigFault>) -> Option<(RigFault, FittedUser<'a>)> {
        let screened = |user: &FittedUser, is_suspected| {
            let FittedUser { sounding, used, site, fitted, .. } = user;
            screen(&Residuals { sounding, used, site, field: fitted.field(), is_suspected })
                .filter(|fault| fault.size(sounding) > if is_suspected { SETTLED } else { NEGLIGIBLE_FAULT })
        };
        let undone = |fault: RigFault| {
            let used = self.used.iter().copied().filter(|&index| index >= fault.first_usable()).collect();
            let mended =
                FittedUser::of(self.given, Cow::Owned(fault.undone(&self.sounding)), used, self.site.interrupt);
            Some((fault, mended.ok()?))
        };
        let converged = |first: RigFault| {
            let mut best = undone(first)?;
            for _ in 1..MOST_CORRECTIONS {
                let next = screened(&best.1, true).and_then(|rest| undone(best.0.with(&rest)?));
                let Some(next) = next.filter(|next| next.1.error_ratio(&best.1) < WORSE) else { break };
                best = next;
            }
            Some(best)
        };
        let first = screened(self, false)?;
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
        let (measured, missed) = self.fitted.measured_and_missed();
        let (errors, harmless) = (row_energies(&missed), HARMLESS * median(row_energies(&measured)));
        // The end of a rail is hard to predict, and the model knows it. So there an error must also be large for its place.
        let precisions = column_energies(&self.fitted.field().whitener);
        let relative: Vec<f64> = errors.iter().zip(precisions).map(|(error, precision)| error * precision).collect();
        let factor = OF_MANY + (OF_ONE - OF_MANY) / missed.ncols() as f64;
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
        let without = FittedUser::of(self.given, self.sounding.clone(), rest, self.site.interrupt).ok()?;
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
