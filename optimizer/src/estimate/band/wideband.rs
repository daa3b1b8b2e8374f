//! Measurements on subcarriers: brought to a common timing, reduced to the delays that they hold, and fitted.
//!
//! A stack of measurements has a row for each point and antenna, the points running fastest, and a column for each
//! subcarrier. Read with a row for each point, the same numbers are draws of one field.

use super::delays::{Band, Taps};
use super::timing::{aligned, keeps_phase_over_band, overlaps, phases_by_neighbours, phases_of_one_path};
use crate::estimate::clock::choice::{ONLY_NOISE_LEFT, SMALL_ERROR, is_coherent, required_error_ratio};
use crate::estimate::clock::reference::PhaseReference;
use crate::estimate::field::{Field, PathGains, SEARCHED_POINTS};
use crate::estimate::fit::aperture::steering;
use crate::estimate::fit::samples::Components;
use crate::estimate::fit::site::Site;
use crate::estimate::input::error::EstimateError;
use crate::estimate::input::limits::MAX_PATHS;
use crate::kernels::algebra::{Matrix, energy, folded, mean_power, pick_rows, product, reshaped, scaled};

/// No model has more delays than this.
pub const MOST_TAPS: usize = 128;
/// A wave with more delays than this is given all the taps instead.
const FEW_DELAYS: usize = 6;
/// Times that the measurements are aligned anew with the model's predictions.
const REALIGNMENTS: usize = 4;
/// That ends once it would leave this share of the error.
const WORTH_REALIGNING: f64 = 0.97;

pub struct Wideband {
    /// Fitted to the measurements' coordinates in the taps' basis, times `scale`.
    pub field: Field,
    pub scale: f64,
    pub taps: Taps,
    shortlist: Vec<f64>,
    /// The stack of measurements, aligned.
    pub y: Matrix,
    /// Each measurement as the others predict it.
    pub predictions: Matrix,
    /// Their mean squared difference.
    pub error: f64,
    pub reference: PhaseReference,
}

impl Wideband {
    pub fn fit(site: &Site, band: &Band, y: Matrix) -> Result<Wideband, EstimateError> {
        let points = site.points.len();
        let plain = Wideband::as_aligned(site, band, y, PhaseReference::Shared)?;
        let mut references = [PhaseReference::PerMeasurement, PhaseReference::PerSubcarrier];
        if !keeps_phase_over_band(&plain.y, points, band) {
            references.reverse();
        }
        let mut best = plain.with_own_phases(site, band, references[0])?;
        if !best.as_ref().unwrap_or(&plain).is_coherent() {
            let bar = best.as_ref().map_or(f64::INFINITY, |best| required_error_ratio(f64::INFINITY) * best.error);
            best = plain.with_own_phases(site, band, references[1])?.filter(|other| other.error < bar).or(best);
        }
        Ok(best.unwrap_or(plain))
    }

    /// A clearly better fit than this one, in which the measurements have the phases of `reference` to themselves.
    fn with_own_phases(
        &self,
        site: &Site,
        band: &Band,
        reference: PhaseReference,
    ) -> Result<Option<Self>, EstimateError> {
        let points = site.points.len();
        let numbers = self.y.nrows() / points * if reference == PhaseReference::PerSubcarrier { 1 } else { band.len() };
        let (mut bar, mut best) = (required_error_ratio(numbers as f64) * self.error, None);
        let towards = |fit: &Wideband| aligned(&fit.y, overlaps(&fit.y, &fit.predictions, points), band, reference);
        let mut starts = Vec::new();
        if !self.is_coherent() {
            let phases =
                phases_of_one_path(&self.y, points).into_iter().chain([phases_by_neighbours(&self.y, points, band)]);
            starts.extend(phases.map(|phases| aligned(&self.y, phases, band, reference)));
        }
        starts.extend(Some(towards(self)).filter(|y| mean_power(&(y - &self.predictions)) < bar));
        for start in starts {
            let mut fit = Wideband::as_aligned(site, band, start, reference)?;
            for _ in 0..REALIGNMENTS {
                let next = towards(&fit);
                if mean_power(&(&next - &fit.predictions)) > WORTH_REALIGNING * fit.error {
                    break;
                }
                fit = Wideband::as_aligned(site, band, next, reference)?;
            }
            if fit.error < bar.min(ONLY_NOISE_LEFT * fit.noise()).min(SMALL_ERROR) {
                return Ok(Some(fit));
            }
            if fit.error < bar {
                (bar, best) = (fit.error, Some(fit));
            }
        }
        Ok(best)
    }

    fn as_aligned(site: &Site, band: &Band, y: Matrix, reference: PhaseReference) -> Result<Wideband, EstimateError> {
        let (points, stacked) = (site.points.len(), y.nrows());
        let responses = y.transpose();
        let shortlist = band.shortlist(&responses);
        let taps = band.taps(&responses, &shortlist, noise_floor(&y, points), MOST_TAPS);
        let coordinates = reshaped(product(&y, &taps.basis.conjugate()), points);
        let scale = mean_power(&coordinates).max(f64::MIN_POSITIVE).sqrt().recip();
        let field = Field::fit(site, &scaled(coordinates, scale), !reference.is_shared())?;
        let predicted = reshaped(scaled(field.holdout.predictions.clone(), scale.recip()), stacked);
        let predictions = product(&predicted, &taps.basis.transpose());
        let y = reshaped(field.model.aligned(&reshaped(y, points)), stacked);
        let reference = match (reference, &field.model.rotations) {
            (PhaseReference::Shared, Some(_)) => PhaseReference::PerMeasurement,
            _ => reference,
        };
        Ok(Wideband {
            error: mean_power(&(&y - &predictions)),
            field,
            scale,
            taps,
            shortlist,
            y,
            predictions,
            reference,
        })
    }

    fn is_coherent(&self) -> bool {
        is_coherent(self.error, self.noise(), self.field.model.waves.len(), self.field.y.nrows())
    }

    /// The variance of the measurements' own noise. What lies outside the taps is noise or more.
    pub fn noise(&self) -> f64 {
        let (inside, (subcarriers, taps)) = (self.field.noise / (self.scale * self.scale), self.taps.basis.shape());
        let outside = energy(&self.y) - energy(&self.field.y) / (self.scale * self.scale);
        let outside = outside / (self.y.nrows() * (subcarriers - taps)) as f64;
        if taps < subcarriers && outside > 0.0 { inside.min(outside) } else { inside }
    }

    /// Gives each wave its few delays, or else the taps, as many of them as the limit on paths allows.
    pub fn path_gains(&self, site: &Site, band: &Band) -> PathGains {
        let (field, tap_count) = (&self.field, self.taps.delays.len());
        let (antennas, unscaled) = (field.gains.ncols() / tap_count, (self.scale * self.scale).recip());
        // A row for each tap of the basis, and a column for each antenna.
        let coordinates =
            |wave| reshaped(scaled(pick_rows(&field.gains, &[wave]), self.scale.recip()), antennas).transpose();
        let few = |wave: usize| {
            let noise = field.gain_noise.get(wave)? * unscaled;
            let responses = product(&self.taps.basis, &coordinates(wave));
            band.few_delays(&responses, &self.shortlist, noise, FEW_DELAYS.min(tap_count - 1))
        };
        let few: Vec<Option<Vec<f64>>> = (0..field.gains.nrows()).map(few).collect();
        let spare = MAX_PATHS - few.iter().flatten().map(Vec::len).sum::<usize>();
        let taps = &self.taps.delays[..tap_count.min(spare / few.iter().filter(|few| few.is_none()).count().max(1))];
        let of_taps = band.gains(taps, &self.taps.basis);

        let (mut waves, mut delays, mut gains) = (Vec::new(), Vec::new(), Vec::new());
        for (wave, few) in few.iter().enumerate() {
            let own = few.as_ref().map(|few| band.gains(few, &self.taps.basis));
            gains.extend_from_slice(
                product(own.as_ref().unwrap_or(&of_taps), &coordinates(wave)).transpose().as_slice(),
            );
            delays.extend_from_slice(few.as_deref().unwrap_or(taps));
            waves.resize(delays.len(), wave);
        }
        let gains = Matrix::from_vec(antennas, waves.len(), gains).transpose();

        // A wave's gains had a share of the noise in every tap, and keep only that in its own delays.
        let (noise, unit) = (self.noise(), unscaled * tap_count as f64 / band.len() as f64);
        let dropped: usize = few.iter().flatten().map(|few| tap_count - few.len()).sum();
        let saved_error = noise * dropped as f64 / (site.points.len() * band.len()) as f64;
        // Dropping fitted noise raises the residual by as much as it lowers the error. Any further rise is error.
        let lost = self.rise_in_residual(site, band, &waves, &delays, &gains) - 1.5 * saved_error;
        let outside_taps = self.error - noise - unit * (field.holdout.error - field.noise);
        let delays_s = delays.iter().map(|&delay| band.seconds(delay)).collect();
        let added_error = lost.max(0.0) + outside_taps.max(0.0);
        PathGains { waves, delays_s, gains, reference: self.reference, noise, unit, added_error, saved_error }
    }

    /// How much further the measurements are from these paths than from the field.
    fn rise_in_residual(&self, site: &Site, band: &Band, waves: &[usize], delays: &[f64], gains: &Matrix) -> f64 {
        const CHECKED_POINTS: usize = 32;
        let points = &site.points[..site.points.len().min(CHECKED_POINTS)];
        let (stacked, steering) = (points.len() * gains.ncols(), steering(points, &self.field.posterior.vectors));
        let y = reshaped(reshaped(self.y.clone(), site.points.len()).rows(0, points.len()).into(), stacked);
        let of_field = reshaped(scaled(product(&steering, &self.field.gains), self.scale.recip()), stacked);
        let of_paths = Matrix::from_fn(stacked, waves.len(), |row, path| {
            steering[(row % points.len(), waves[path])] * gains[(path, row / points.len())]
        });
        mean_power(&(&y - product(&of_paths, &band.waves(delays).transpose())))
            - mean_power(&(y - product(&of_field, &self.taps.basis.transpose())))
    }
}

/// A bound on the noise's variance in the stack `y`.
fn noise_floor(y: &Matrix, points: usize) -> f64 {
    const MOST_DRAWS: usize = 256;
    let draws: Matrix = reshaped(y.clone(), points).rows(0, points.min(SEARCHED_POINTS / 2)).into();
    let few = folded(&draws, MOST_DRAWS);
    Components::new(&few).floor * few.ncols() as f64 / draws.ncols() as f64
}
