//! Measurements on subcarriers: brought to a common timing, reduced to the delays that they hold, and fitted.
//!
//! A stack of measurements has a row for each point and antenna, the points running fastest, and a column for each
//! subcarrier. Read with a row for each point, the same numbers are draws of one field.

use super::delays::{Band, SCREENED_COLUMNS, Taps};
use super::timing::{aligned, keeps_phase_over_band, overlaps, phases_by_neighbours, phases_of_one_path, spread};
use crate::estimate::clock::choice::{ONLY_NOISE_LEFT, SMALL_ERROR, is_coherent, required_error_ratio};
use crate::estimate::clock::reference::PhaseReference;
use crate::estimate::field::{Field, SEARCHED_POINTS, Start};
use crate::estimate::fit::likelihood::Model;
use crate::estimate::fit::samples::Components;
use crate::estimate::fit::site::Site;
use crate::estimate::input::error::EstimateError;
use crate::kernels::algebra::{
    Matrix, distance, energy, folded_in_rows_of, folded_rows, mean_power, pick_rows, product, reshaped, scale_rows,
    scaled,
};

/// No model has more delays than this.
pub const MOST_TAPS: usize = 128;
/// Times that the measurements are aligned anew with the model's predictions.
const REALIGNMENTS: usize = 4;
/// That ends once it would leave this share of the error.
const WORTH_REALIGNING: f64 = 0.97;
/// Another timing is fitted only if it lowers the measurements' [`spread`] by this. A wrong one does by chance.
const SHARPER: f64 = 0.05;

pub struct Wideband {
    /// Fitted to the measurements' coordinates in the taps' basis, times `scale`.
    pub field: Field,
    pub scale: f64,
    pub taps: Taps,
    pub shortlist: Vec<f64>,
    /// The stack of measurements, aligned.
    pub y: Matrix,
    /// Each measurement as the others predict it.
    pub predictions: Matrix,
    /// Their mean squared difference.
    pub error: f64,
    /// A bound on the noise's variance that needs no model.
    floor: f64,
    pub reference: PhaseReference,
}

impl Wideband {
    pub fn fit(site: &Site, band: &Band, y: Matrix) -> Result<Wideband, EstimateError> {
        let plain = Wideband::as_aligned(site, band, y, PhaseReference::Shared, None)?;
        if plain.is_coherent() && !plain.may_gain_from_phases(required_error_ratio(f64::INFINITY)) {
            return Ok(plain);
        }
        let mut references = [PhaseReference::PerMeasurement, PhaseReference::PerSubcarrier];
        if !keeps_phase_over_band(&plain.y, site.points.len(), band) {
            references.reverse();
        }
        let mut best = plain.with_own_phases(site, band, references[0], &plain)?;
        let so_far = best.as_ref().unwrap_or(&plain);
        if !so_far.is_coherent() {
            let bar = best.as_ref().map_or(f64::INFINITY, |best| required_error_ratio(f64::INFINITY) * best.error);
            best = plain.with_own_phases(site, band, references[1], so_far)?.filter(|other| other.error < bar).or(best);
        }
        Ok(best.unwrap_or(plain))
    }

    /// A fit that begins with the `earlier` model. Whatever phases `reference` leaves free, `y` has that model's.
    pub fn resumed(
        site: &Site,
        band: &Band,
        y: Matrix,
        (earlier, reference): (&Model, PhaseReference),
    ) -> Result<Wideband, EstimateError> {
        let fit = Wideband::as_aligned(site, band, y, reference, Some(earlier))?;
        if reference.is_shared() { Ok(fit) } else { fit.realigned(site, band) }
    }

    /// A clearly better fit than this one, in which the measurements have the phases of `reference` to themselves.
    /// Timings that do not make them sharper than those of `rival` are not tried.
    fn with_own_phases(
        &self,
        site: &Site,
        band: &Band,
        reference: PhaseReference,
        rival: &Wideband,
    ) -> Result<Option<Self>, EstimateError> {
        let points = site.points.len();
        let numbers = self.y.nrows() / points * if reference == PhaseReference::PerSubcarrier { 1 } else { band.len() };
        let (mut bar, mut best) = (required_error_ratio(numbers as f64) * self.error, None);
        let most_spread = (!self.is_coherent()).then(|| spread(&rival.y, points, self.floor) - SHARPER);
        let if_sharper = |phases: &dyn Fn() -> Option<Matrix>| {
            let (most, y) = (most_spread?, aligned(&self.y, phases()?, band, reference));
            (spread(&y, points, self.floor) < most).then_some(y)
        };
        let first_bar = bar;
        let starts: [&dyn Fn() -> Option<Matrix>; 3] = [
            &|| if_sharper(&|| phases_of_one_path(&self.y, points, self.field.samples.components.rank)),
            &|| if_sharper(&|| Some(phases_by_neighbours(&self.y, points, band))),
            &|| self.towards_predictions(band, reference, first_bar),
        ];
        for start in starts.into_iter().filter_map(|start| start()) {
            let fit = Wideband::as_aligned(site, band, start, reference, None)?.realigned(site, band)?;
            if fit.error < bar.min(ONLY_NOISE_LEFT * fit.noise()).min(SMALL_ERROR) {
                return Ok(Some(fit));
            }
            if fit.error < bar {
                (bar, best) = (fit.error, Some(fit));
            }
        }
        Ok(best)
    }

    /// Aligned with its own predictions and fitted again, for as long as that pays.
    fn realigned(mut self, site: &Site, band: &Band) -> Result<Wideband, EstimateError> {
        for _ in 0..REALIGNMENTS {
            let Some(next) = self.towards_predictions(band, self.reference, WORTH_REALIGNING * self.error) else {
                break;
            };
            let earlier = Some(&self.field.model).filter(|_| self.error < SMALL_ERROR);
            self = Wideband::as_aligned(site, band, next, self.reference, earlier)?;
        }
        Ok(self)
    }

    /// Whether a phase for each point and subcarrier would leave under this `share` of the error.
    fn may_gain_from_phases(&self, share: f64) -> bool {
        let phases = overlaps(&self.y, &self.predictions, self.field.y.nrows());
        let gained: f64 = phases.as_slice().iter().map(|overlap| 2.0 * (overlap.norm_sqr().sqrt() - overlap.re)).sum();
        gained > (1.0 - share) * self.error * self.y.len() as f64
    }

    /// The measurements with the predictions' phases, if that brings their mean squared difference under `bar`.
    fn towards_predictions(&self, band: &Band, reference: PhaseReference, bar: f64) -> Option<Matrix> {
        let phases = overlaps(&self.y, &self.predictions, self.field.y.nrows());
        Some(aligned(&self.y, phases, band, reference))
            .filter(|y| distance(y, &self.predictions) < bar * y.len() as f64)
    }

    fn as_aligned(
        site: &Site,
        band: &Band,
        y: Matrix,
        reference: PhaseReference,
        earlier: Option<&Model>,
    ) -> Result<Wideband, EstimateError> {
        let (points, stacked) = (site.points.len(), y.nrows());
        let (responses, floor) = (folded_rows(&y, SCREENED_COLUMNS), noise_floor(&y, points));
        let shortlist = band.shortlist(&responses);
        let taps = band.taps(&responses, &shortlist, floor * stacked as f64 / responses.ncols() as f64, MOST_TAPS);
        let coordinates = reshaped(product(&y, &taps.basis.conjugate()), points);
        let scale = mean_power(&coordinates).max(f64::MIN_POSITIVE).sqrt().recip();
        let start = match earlier {
            Some(earlier) => Start::From(Model { rotations: None, ..earlier.clone() }),
            None => Start::Anew { may_be_unshared: !reference.is_shared() },
        };
        let field = Field::fit(site, scaled(coordinates, scale), start)?;
        let predicted = reshaped(scaled(field.holdout.predictions.clone(), scale.recip()), stacked);
        let predictions = product(&predicted, &taps.basis.transpose());
        let turned =
            |y, rotations: &Vec<_>| reshaped(scale_rows(reshaped(y, points), rotations.iter().copied()), stacked);
        let y = field.model.rotations.iter().fold(y, turned);
        let reference = match (reference, &field.model.rotations) {
            (PhaseReference::Shared, Some(_)) => PhaseReference::PerMeasurement,
            _ => reference,
        };
        let error = distance(&y, &predictions) / y.len() as f64;
        Ok(Wideband { field, scale, taps, shortlist, y, predictions, error, floor, reference })
    }

    fn is_coherent(&self) -> bool {
        is_coherent(self.error, self.noise(), self.field.model.waves.len(), &self.field.samples)
    }

    /// The variance of the measurements' own noise. What lies outside the taps is noise or more.
    pub fn noise(&self) -> f64 {
        let (inside, (subcarriers, taps)) = (self.field.noise / (self.scale * self.scale), self.taps.basis.shape());
        let outside = energy(&self.y) - energy(&self.field.y) / (self.scale * self.scale);
        let outside = outside / (self.y.nrows() * (subcarriers - taps)) as f64;
        if taps < subcarriers && outside > 0.0 { inside.min(outside) } else { inside }
    }
}

/// A bound on the noise's variance in the stack `y`.
fn noise_floor(y: &Matrix, points: usize) -> f64 {
    const MOST_DRAWS: usize = 256;
    let rows: Vec<usize> = (0..points.min(SEARCHED_POINTS / 2)).collect();
    let few = pick_rows(&folded_in_rows_of(points, y, MOST_DRAWS), &rows);
    Components::floor_of(&few) * few.ncols() as f64 / (y.len() / points) as f64
}
