//! One user's fit, on those of its measurements that are usable.

use std::sync::atomic::{AtomicBool, Ordering};

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::band::delays::Band;
use super::band::wideband::Wideband;
use super::field::{Field, SEARCHED_POINTS};
use super::fit::site::Site;
use super::input::error::EstimateError;
use super::input::sounding::Sounding;
use super::input::warning::Warning;
use crate::algebra::{Matrix, argsort_descending, mean_power, median, reshaped, row_energies, scaled};
use crate::channel::{Point, Region};

/// At most this many measurements are used. The cost grows with their cube.
const USED_POINTS: usize = 1024;
/// At most one measurement in so many is left out as a glitch.
const GLITCHES_ARE_RARE: usize = 10;
/// Glitches are left out only if that brings the error at the other points down to this share.
const SPOILED: f64 = 0.4;

/// A fitted user, before it becomes an estimate. Channels are divided by `amplitude`.
pub struct FittedUser<'a> {
    pub sounding: &'a Sounding,
    pub site: Site<'a>,
    /// The indices of the measurements that are used.
    pub used: Vec<usize>,
    pub amplitude: f64,
    pub fitted: Fitted,
    /// About the measurements that are not.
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
    pub fn new(sounding: &'a Sounding, interrupt: &'a AtomicBool) -> Result<FittedUser<'a>, EstimateError> {
        sounding.checked_shape()?;
        if interrupt.load(Ordering::Relaxed) {
            return Err(EstimateError::Interrupted);
        }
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
        let mut user = FittedUser::of(sounding, used, interrupt)?;
        let (outliers, rest) = user.outliers();
        if !outliers.is_empty() {
            match FittedUser::of(sounding, rest, interrupt) {
                // A point in a part that nothing else covers is also far from its prediction, but spoils no others.
                Ok(without) if without.typical_error() < SPOILED * user.typical_error() => {
                    user = without;
                    left_out.extend(outliers);
                }
                Err(EstimateError::Interrupted) => return Err(EstimateError::Interrupted),
                _ => {}
            }
        }
        left_out.sort_unstable();
        user.warnings.extend(thinned.into_iter().chain((!left_out.is_empty()).then_some(Warning::LeftOut(left_out))));
        Ok(user)
    }

    fn of(
        sounding: &'a Sounding,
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
        Ok(FittedUser { sounding, site, used, amplitude, fitted, warnings: Vec::new() })
    }

    fn typical_error(&self) -> f64 {
        let missed = self.fitted.measured_and_missed().1;
        let held_out = median(row_energies(&missed)) / missed.ncols() as f64;
        (held_out + self.fitted.field().search_check.added_error) * self.amplitude * self.amplitude
    }

    /// The few measurements that the others predict far worse than they do each other, and the rest.
    fn outliers(&self) -> (Vec<usize>, Vec<usize>) {
        /// A miss of under this share of a measurement's power harms nothing. With no noise, some are many times the rest.
        const HARMLESS: f64 = 1e-5;
        let (measured, missed) = self.fitted.measured_and_missed();
        let (errors, harmless) = (row_energies(&missed), HARMLESS * median(row_energies(&measured)));
        // The fewer numbers a measurement has, the more its error varies by chance.
        let limit = median(errors.clone()) * (6.0 + 14.0 / missed.ncols() as f64);
        let worst = argsort_descending(&errors).into_iter().take(errors.len() / GLITCHES_ARE_RARE);
        let worst = worst.filter(|&row| errors[row] > harmless);
        // Waves may have bent to take in a glitch, and the worst point is then the likeliest cause.
        let is_bent = self.fitted.field().search_check.is_overfitted;
        let outlying = worst.enumerate().filter(|&(place, row)| errors[row] > limit || (is_bent && place == 0));
        let outliers: Vec<usize> = outlying.map(|(_, row)| self.used[row]).collect();
        let rest = self.used.iter().copied().filter(|index| !outliers.contains(index)).collect();
        (outliers, rest)
    }

    pub fn narrow_field(&mut self) -> Option<&mut Field> {
        match &mut self.fitted {
            Fitted::Narrow(field) => Some(field),
            Fitted::Wide(..) => None,
        }
    }
}
