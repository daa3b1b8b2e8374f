//! From one user's sounding to its estimate: what is used of it, the fit, the error and the warnings.

use std::sync::atomic::AtomicBool;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::algebra::{Matrix, column_energies, largest_first, mean_power, product, row_energies, scale_rows, scaled};
use super::aperture::{Frame, steering};
use super::delays::Band;
use super::field::{Field, SEARCHED_POINTS, Site, TRUSTED_POINTS};
use super::prediction::{Doubt, PathSum};
use super::sounding::box_around;
use super::wideband::{Wideband, reshaped};
use super::{Estimate, EstimateError, MAX_SPAN_WAVELENGTHS, MIN_POINTS, PhaseReference, Sounding, Warning};
use crate::channel::{Point, Region};

/// At most this many measurements are used. The cost grows with their cube.
const USED_POINTS: usize = 1024;
/// Positions closer than this, in wavelengths, are the same one.
const SAME_PLACE: f64 = 0.002;
/// Positions within this many wavelengths are all in one place.
const ONE_PLACE: f64 = 0.03;
/// Fewer positions than this get a warning, unless there are two for each wave and at least [`TRUSTED_POINTS`].
const ENOUGH_POINTS: usize = 16;
/// A larger error than this, relative to the power, gets a warning: −5 dB.
const POOR_ERROR: f64 = 0.316;
/// Pooling is not cross-validated, and is never believed to leave less of the model's error than this.
const LEAST_AFTER_POOLING: f64 = 0.25;
/// Points in the region at which the model's variance is averaged.
const PROBES: usize = 32;

/// A fitted user, before it becomes paths. Channels are divided by `amplitude`.
pub struct Draft<'a> {
    sounding: &'a Sounding,
    site: Site<'a>,
    /// The indices of the measurements that are used.
    used: Vec<usize>,
    amplitude: f64,
    fitted: Fitted,
    warnings: Vec<Warning>,
}

enum Fitted {
    Narrow(Box<Field>),
    Wide(Box<Wideband>, Band),
}

impl Fitted {
    fn field(&self) -> &Field {
        match self {
            Self::Narrow(field) => field,
            Self::Wide(wide, _) => &wide.field,
        }
    }

    /// The measurements, and their errors when held out: a row for each point, with the antennas running fastest.
    fn measured_and_missed(&self) -> (Matrix, Matrix) {
        let (y, predictions) = match self {
            Self::Narrow(field) => (&field.y, &field.holdout.predictions),
            Self::Wide(wide, _) => (&wide.y, &wide.predictions),
        };
        (reshaped(y.clone(), self.field().y.nrows()), reshaped(y - predictions, self.field().y.nrows()))
    }
}

impl<'a> Draft<'a> {
    pub fn new(sounding: &'a Sounding, interrupt: &'a AtomicBool) -> Result<Draft<'a>, EstimateError> {
        sounding.checked_shape()?;
        let has_signal = |index: &usize| mean_power(&sounding.measurements[*index].h).is_normal();
        let (mut used, mut left_out): (Vec<usize>, Vec<usize>) = (0..sounding.measurements.len()).partition(has_signal);
        if used.is_empty() {
            return Err(EstimateError::NoSignal);
        }
        if used.len() > SEARCHED_POINTS {
            used.shuffle(&mut Xoshiro256PlusPlus::seed_from_u64(0));
        }
        let thinned = (used.len() > USED_POINTS).then_some(Warning::Thinned { used: USED_POINTS });
        used.truncate(USED_POINTS);
        let mut draft = Draft::of(sounding, used, interrupt)?;
        let (outliers, rest) = draft.outliers();
        if !outliers.is_empty() {
            // A point in a part that nothing else covers is also far from its prediction, but spoils no others.
            let others_error =
                |draft: &Draft| median(row_energies(&draft.fitted.measured_and_missed().1)) * draft.amplitude.powi(2);
            match Draft::of(sounding, rest, interrupt) {
                Ok(without) if others_error(&without) < 0.5 * others_error(&draft) => {
                    draft = without;
                    left_out.extend(outliers);
                }
                Err(EstimateError::Interrupted) => return Err(EstimateError::Interrupted),
                _ => {}
            }
        }
        left_out.sort_unstable();
        draft.warnings.extend(thinned.into_iter().chain((!left_out.is_empty()).then_some(Warning::LeftOut(left_out))));
        Ok(draft)
    }

    fn of(sounding: &'a Sounding, used: Vec<usize>, interrupt: &'a AtomicBool) -> Result<Draft<'a>, EstimateError> {
        let positions: Vec<Point> =
            used.iter().map(|&index| sounding.measurements[index].position_m / sounding.wavelength_m).collect();
        let (site, places) = site(&positions, sounding, interrupt)?;
        let first = &sounding.measurements[used[0]].h;
        let y = Matrix::from_fn(used.len(), first.len(), |row, column| sounding.measurements[used[row]].h[column]);
        let amplitude = mean_power(&y).sqrt();
        let y = scaled(y, amplitude.recip());
        let fitted = match Band::new(&sounding.subcarriers_hz) {
            None => Fitted::Narrow(Box::new(Field::fit(&site, &y)?)),
            Some(band) => {
                Fitted::Wide(Box::new(Wideband::fit(&site, &band, reshaped(y, used.len() * first.nrows()))?), band)
            }
        };
        let needed = (2 * fitted.field().model.waves.len()).clamp(TRUSTED_POINTS, ENOUGH_POINTS);
        let warnings = Vec::from_iter((places < needed).then_some(Warning::FewPoints { points: places }));
        Ok(Draft { sounding, site, used, amplitude, fitted, warnings })
    }

    /// The few measurements that the others predict far worse than they do each other, and the rest.
    fn outliers(&self) -> (Vec<usize>, Vec<usize>) {
        let missed = self.fitted.measured_and_missed().1;
        let errors = row_energies(&missed);
        // The fewer numbers a measurement has, the more its error varies by chance.
        let limit = median(errors.clone()) * (6.0 + 14.0 / missed.ncols() as f64);
        let worst = largest_first(&errors).into_iter().take(errors.len() / TRUSTED_POINTS);
        let outliers: Vec<usize> = worst.filter(|&row| errors[row] > limit).map(|row| self.used[row]).collect();
        let rest = self.used.iter().copied().filter(|index| !outliers.contains(index)).collect();
        (outliers, rest)
    }

    pub fn narrow_field(&mut self) -> Option<&mut Field> {
        match &mut self.fitted {
            Fitted::Narrow(field) => Some(field),
            Fitted::Wide(..) => None,
        }
    }

    pub fn finish(mut self) -> Estimate {
        let (sounding, field) = (self.sounding, self.fitted.field());
        let measured_m = box_around(self.used.iter().map(|&index| sounding.measurements[index].position_m));
        let region_m = sounding.region_m.unwrap_or(measured_m);
        let (sum, lost) = self.path_sum();
        // `unit` turns a variance of the field into one of a measured value.
        let (held_out, noise, unit, phase_reference) = match &self.fitted {
            Fitted::Narrow(field) if field.model.turns.is_none() => {
                (field.holdout.error, field.noise, 1.0, PhaseReference::Shared)
            }
            Fitted::Narrow(field) => (field.holdout.error, field.noise, 1.0, PhaseReference::PerMeasurement),
            Fitted::Wide(wide, band) => {
                let unit = wide.taps.delays.len() as f64 / (band.len() as f64 * wide.scale * wide.scale);
                (wide.error, wide.noise(), unit, wide.reference)
            }
        };
        let beyond_field = (held_out - noise - unit * (field.holdout.error - field.noise)).max(0.0);
        let doubt = Doubt::new(field, self.site.frame.clone(), unit, beyond_field + lost);
        let probes: Vec<Point> = probes(&region_m).map(|probe| probe / sounding.wavelength_m).collect();
        let over_region = doubt.variances(&probes).iter().sum::<f64>() / PROBES as f64;
        // A wave that is too weak to be found may be there.
        let over_region = over_region.max(unit * field.noise / self.used.len() as f64);
        let model_error = (over_region - field.pooled_saving).max(LEAST_AFTER_POOLING * over_region);
        let error = model_error + noise;
        let signal = unit * (field.model.powers().sum::<f64>() + field.model.diffuse + field.model.noise - field.noise);
        let model_error = model_error / signal.min(1.0).max(model_error.min(1.0));

        let margin = (measured_m.max - measured_m.min).map(|side| side.max(sounding.wavelength_m) / 2.0);
        let doubts = [
            (error > POOR_ERROR, Warning::PoorFit { error_db: 10.0 * error.log10() }),
            (unit * field.aliased_power > held_out.min(POOR_ERROR / 4.0), Warning::Aliased),
            (field.free_error < (field.holdout.error / 4.0).min(POOR_ERROR / 4.0), Warning::WrongScale),
            (self.is_unchanging(), Warning::Unchanging),
            (
                !(region_m.min >= measured_m.min - margin && region_m.max <= measured_m.max + margin)
                    || probes.iter().any(|probe| self.site.frame.distance_off(probe) > ONE_PLACE),
                Warning::BeyondMeasured,
            ),
            (
                matches!(&self.fitted, Fitted::Wide(wide, band) if wide.taps.delays.len() == band.len() && error < POOR_ERROR),
                Warning::FewSubcarriers,
            ),
        ];
        self.warnings.extend(doubts.into_iter().filter_map(|(holds, warning)| holds.then_some(warning)));
        self.warnings.extend(self.dead_antennas());
        let power = self.amplitude * self.amplitude;
        let sum = PathSum { gains: scaled(sum.gains, self.amplitude), ..sum };
        Estimate {
            paths: sum.paths(Some((error, model_error))),
            measured_m,
            noise_variance: noise * power,
            model_error_db: 10.0 * model_error.log10(),
            phase_reference,
            warnings: self.warnings,
            sum,
            doubt,
            power,
        }
    }

    /// The paths, and the power of the fitted field that they fail to carry.
    fn path_sum(&self) -> (PathSum, f64) {
        let (field, frame) = (self.fitted.field(), &self.site.frame);
        let (waves, delays_s, gains): (Vec<usize>, _, _) = match &self.fitted {
            Fitted::Narrow(field) => ((0..field.gains.nrows()).collect(), Vec::new(), field.gains.transpose()),
            Fitted::Wide(wide, band) => {
                let (paths, gains) = wide.paths(band);
                (
                    paths.iter().map(|path| path.0).collect(),
                    paths.iter().map(|path| band.seconds(path.1)).collect(),
                    gains,
                )
            }
        };
        let departures: Vec<_> = waves.iter().map(|&wave| frame.departure(field.posterior.vectors[wave])).collect();
        let to_origin = steering(&[-frame.centre], &departures);
        let Sounding { wavelength_m, subcarriers_hz, .. } = self.sounding;
        let gains = scale_rows(gains.transpose(), to_origin.iter().copied()).transpose();
        let sum = PathSum {
            wavelength_m: *wavelength_m,
            subcarriers_hz: subcarriers_hz.clone(),
            departures,
            delays_s,
            gains,
        };
        let sum = if sum.departures.is_empty() { self.stand_in(sum) } else { sum };
        let Fitted::Wide(wide, _) = &self.fitted else { return (sum, 0.0) };

        // The delays were fitted after the cross-validation. Whatever that adds to the residual is error.
        let checked = self.used.len().min(PROBES);
        let fitted = product(&steering(&self.site.points[..checked], &field.posterior.vectors), &field.gains);
        let fitted = reshaped(scaled(fitted, wide.scale.recip()), checked * sum.gains.nrows());
        let fitted = reshaped(product(&fitted, &wide.taps.basis.transpose()), checked);
        let y: Matrix = reshaped(wide.y.clone(), self.used.len()).rows(0, checked).into();
        let at = |row: usize| sum.channel(&self.sounding.measurements[self.used[row]].position_m);
        let given: Vec<_> = (0..checked).flat_map(|row| Vec::from(at(row).data)).collect();
        let given = Matrix::from_vec(y.ncols(), checked, given).transpose();
        // Dropping fitted noise raises the residual by as much as it lowers the error.
        let fitted_noise = wide.noise() * (field.gain_noise.len() * wide.taps.delays.len()) as f64
            / (self.used.len() * wide.y.ncols()) as f64;
        (sum, (mean_power(&(&y - given)) - mean_power(&(y - fitted)) - 2.0 * fitted_noise).max(0.0))
    }

    /// One path, for measurements in which none was found: a channel of zero cannot be planned with at all.
    /// It is too faint to add to the error.
    fn stand_in(&self, empty: PathSum) -> PathSum {
        let first = &self.sounding.measurements[self.used[0]].h;
        PathSum {
            departures: vec![self.site.frame.departure(Point::x())],
            delays_s: if matches!(self.fitted, Fitted::Wide(..)) { vec![0.0] } else { Vec::new() },
            gains: scaled(first.columns(0, 1).into(), (self.amplitude * self.used.len() as f64).recip()),
            ..empty
        }
    }

    /// Whether the measurements differ only by noise, over a distance at which a wave could not look so.
    fn is_unchanging(&self) -> bool {
        let field = self.fitted.field();
        let mean = field.y.row_mean();
        let change = mean_power(&field.y.map_with_location(|_, column, value| value - mean[column]));
        // One path along a plane's normal does look so, but a slide that stands still is the likelier cause.
        // Without a shared phase, any single path does.
        field.model.turns.is_none() && self.site.span > 0.5 && change < (1.5 * field.noise).min(POOR_ERROR / 4.0)
    }

    /// Antennas that are far weaker than the rest, or that hold only noise while the rest can be predicted.
    fn dead_antennas(&self) -> Option<Warning> {
        const FAR_WEAKER: f64 = 1e-4;
        let antennas = self.sounding.measurements[0].h.nrows();
        let by_antenna = |matrix: &Matrix| {
            let mut sums = vec![0.0; antennas];
            column_energies(matrix).iter().enumerate().for_each(|(column, energy)| sums[column % antennas] += energy);
            sums
        };
        let (y, missed) = self.fitted.measured_and_missed();
        let (powers, errors) = (by_antenna(&y), by_antenna(&missed));
        let strongest = powers[largest_first(&powers)[0]];
        let typical =
            median(errors.iter().zip(&powers).map(|(error, power)| error / power.max(f64::MIN_POSITIVE)).collect());
        let only_noise = |n: usize| errors[n] > 0.8 * powers[n] && typical < 0.15;
        let dead: Vec<usize> = (0..antennas).filter(|&n| powers[n] < FAR_WEAKER * strongest || only_noise(n)).collect();
        (!dead.is_empty()).then_some(Warning::DeadAntennas(dead))
    }
}

/// The site of `positions`, which are in wavelengths, and how many different ones there are, up to a sufficient number.
fn site<'a>(
    positions: &[Point],
    sounding: &Sounding,
    interrupt: &'a AtomicBool,
) -> Result<(Site<'a>, usize), EstimateError> {
    let measured = box_around(positions.iter().copied());
    let span_wavelengths = (measured.max - measured.min).max();
    if span_wavelengths.is_nan() || span_wavelengths > MAX_SPAN_WAVELENGTHS {
        return Err(EstimateError::TooWide { span_wavelengths });
    }
    let frame = Frame::new(positions);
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
    let corners = sounding.region_m.iter().flat_map(|region| [region.min, region.max]);
    let covered = box_around(
        corners.map(|corner| near.clamp(corner / sounding.wavelength_m)).chain([measured.min, measured.max]),
    );
    let points = positions.iter().map(|position| frame.local(position)).collect();
    Ok((Site { frame, points, span: (covered.max - covered.min).norm(), interrupt }, places.len()))
}

/// Points spread evenly over `region`, by steps that are square roots and so never fall in with a grid.
fn probes(region: &Region) -> impl Iterator<Item = Point> {
    let shares = |index: usize| Point::new(2.0, 3.0, 5.0).map(|prime: f64| (prime.sqrt() * index as f64).fract());
    (1..=PROBES).map(move |index| region.min + (region.max - region.min).component_mul(&shares(index)))
}

fn median(mut values: Vec<f64>) -> f64 {
    let middle = values.len() / 2;
    *values.select_nth_unstable_by(middle, f64::total_cmp).1
}
