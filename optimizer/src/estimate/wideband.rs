//! Measurements on subcarriers: brought to a common timing, reduced to the delays that they hold, and fitted.
//!
//! A stack of measurements has a row for each point and antenna, the points running fastest, and a column for each
//! subcarrier. Read with a row for each point, the same numbers are draws of one field.

use nalgebra::Dyn;
use num_complex::Complex64;

use super::algebra::{
    Matrix, energy, folded, mean_power, outer, phasor, pick_rows, product, row_products, scale_rows, scaled,
};
use super::clock::{SMALL_ERROR, constant_modulus, convincing, is_coherent};
use super::delays::{Band, Taps};
use super::field::{Field, SEARCHED_POINTS, Site};
use super::samples::Components;
use super::{EstimateError, MAX_PATHS, PhaseReference};

/// No model has more delays than this.
pub const MOST_TAPS: usize = 128;
/// A wave with more delays than this is given all the taps instead.
const FEW_DELAYS: usize = 6;
/// Times that the measurements are aligned anew with the model's predictions.
const REALIGNMENTS: usize = 4;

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

pub fn reshaped(matrix: Matrix, rows: usize) -> Matrix {
    let columns = matrix.len() / rows;
    matrix.reshape_generic(Dyn(rows), Dyn(columns))
}

impl Wideband {
    pub fn fit(site: &Site, band: &Band, y: Matrix) -> Result<Wideband, EstimateError> {
        let (points, antennas) = (site.points.len(), y.nrows() / site.points.len());
        let plain = Wideband::as_aligned(site, band, y, PhaseReference::Shared)?;
        let (reference, numbers) = match keeps_phase_over_band(&plain.y, points, band) {
            true => (PhaseReference::PerMeasurement, antennas * band.len()),
            false => (PhaseReference::PerSubcarrier, antennas),
        };
        let bar = convincing(numbers as f64) * plain.error;
        let towards = |fit: &Wideband| aligned(&fit.y, overlaps(&fit.y, &fit.predictions, points), band, reference);
        let realigned = towards(&plain);
        let mut starts = Vec::new();
        if !is_coherent(plain.error, points) {
            let phases = [phases_of_one_path(&plain.y, points), Some(phases_by_neighbours(&plain.y, points, band))];
            starts.extend(phases.into_iter().flatten().map(|phases| aligned(&plain.y, phases, band, reference)));
        }
        if mean_power(&(&realigned - &plain.predictions)) < bar {
            starts.push(realigned);
        }
        let mut best = plain;
        for start in starts {
            let mut fit = Wideband::as_aligned(site, band, start, reference)?;
            for _ in 0..REALIGNMENTS {
                let next = towards(&fit);
                if mean_power(&(&next - &fit.predictions)) > 0.97 * fit.error {
                    break;
                }
                fit = Wideband::as_aligned(site, band, next, reference)?;
            }
            if fit.error < bar.min(best.error) {
                best = fit;
            }
            if best.error < (2.0 * best.noise()).min(SMALL_ERROR) {
                break;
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
        let field = Field::fit(site, &scaled(coordinates, scale))?;
        let predicted = reshaped(scaled(field.holdout.predictions.clone(), scale.recip()), stacked);
        let predictions = product(&predicted, &taps.basis.transpose());
        let y = reshaped(field.model.aligned(&reshaped(y, points)), stacked);
        let reference = match (reference, &field.model.turns) {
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

    /// The variance of the measurements' own noise. What lies outside the taps is noise or more.
    pub fn noise(&self) -> f64 {
        let (inside, (subcarriers, taps)) = (self.field.noise / (self.scale * self.scale), self.taps.basis.shape());
        let outside = energy(&self.y) - energy(&self.field.y) / (self.scale * self.scale);
        let outside = outside / (self.y.nrows() * (subcarriers - taps)) as f64;
        if taps < subcarriers && outside > 0.0 { inside.min(outside) } else { inside }
    }

    /// Each path's wave and delay, and the paths' gains: a row for each antenna and a column for each path.
    pub fn paths(&self, band: &Band) -> (Vec<(usize, f64)>, Matrix) {
        let (waves, tap_count) = (self.field.gains.nrows(), self.taps.delays.len());
        let antennas = self.field.gains.ncols() / tap_count;
        let responses = |wave: usize| {
            let coordinates = reshaped(scaled(pick_rows(&self.field.gains, &[wave]), self.scale.recip()), antennas);
            product(&self.taps.basis, &coordinates.transpose())
        };
        let few = |wave: usize| {
            let noise = self.field.gain_noise.get(wave)? / (self.scale * self.scale);
            band.few_delays(&responses(wave), &self.shortlist, noise, FEW_DELAYS.min(tap_count - 1))
        };
        let few: Vec<Option<Vec<f64>>> = (0..waves).map(few).collect();
        let spare = MAX_PATHS - few.iter().flatten().map(Vec::len).sum::<usize>();
        let shared = &self.taps.delays[..tap_count.min(spare / few.iter().filter(|few| few.is_none()).count().max(1))];
        let of_basis = band.gains(shared, &self.taps.basis).transpose();
        let (mut paths, mut gains) = (Vec::new(), Vec::new());
        for (wave, few) in few.iter().enumerate() {
            let coordinates = reshaped(scaled(pick_rows(&self.field.gains, &[wave]), self.scale.recip()), antennas);
            let found = few
                .as_ref()
                .map_or_else(|| product(&coordinates, &of_basis), |few| band.gains(few, &responses(wave)).transpose());
            paths.extend(few.as_deref().unwrap_or(shared).iter().map(|&delay| (wave, delay)));
            gains.extend_from_slice(found.as_slice());
        }
        let gains = Matrix::from_vec(antennas, paths.len(), gains);
        (paths, gains)
    }
}

/// A bound on the noise's variance in the stack `y`.
fn noise_floor(y: &Matrix, points: usize) -> f64 {
    const MOST_DRAWS: usize = 256;
    let draws: Matrix = reshaped(y.clone(), points).rows(0, points.min(SEARCHED_POINTS / 2)).into();
    let few = folded(&draws, MOST_DRAWS);
    Components::new(&few).floor * few.ncols() as f64 / draws.ncols() as f64
}

/// For each subcarrier (a row) and point (a column), the phase of the stack `y` against `target`, with its weight.
pub fn overlaps(y: &Matrix, target: &Matrix, points: usize) -> Matrix {
    let mut sums = Matrix::zeros(y.ncols(), points);
    for (subcarrier, (y, target)) in y.column_iter().zip(target.column_iter()).enumerate() {
        y.iter()
            .zip(target)
            .enumerate()
            .for_each(|(row, (y, target))| sums[(subcarrier, row % points)] += y * target.conj());
    }
    sums
}

/// The stack `y` without the `phases` of each subcarrier and point. A measurement that holds its phase over the band
/// loses only the phase and the delay that come nearest to them.
pub fn aligned(y: &Matrix, mut phases: Matrix, band: &Band, reference: PhaseReference) -> Matrix {
    if reference != PhaseReference::PerSubcarrier {
        let lines = band.waves(&band.single_delays(&phases)).transpose();
        let offsets = row_products(&phases.transpose(), &lines);
        phases = scale_rows(lines, offsets).transpose();
    }
    let turns = phases.map(|phase| phasor(phase).conj());
    y.map_with_location(|row, subcarrier, value| value * turns[(subcarrier, row % turns.ncols())])
}

/// Each point's product of one subcarrier with the one below it, in order of frequency.
fn neighbour_products(y: &Matrix, points: usize, band: &Band) -> Matrix {
    let order = band.order();
    let (below, above) = (order[..order.len() - 1].iter().copied(), order[1..].iter().copied());
    overlaps(&super::algebra::pick_columns(y, above), &super::algebra::pick_columns(y, below), points)
}

/// Whether the step in phase from one subcarrier to the next keeps its direction, as it does in one OFDM symbol.
fn keeps_phase_over_band(y: &Matrix, points: usize, band: &Band) -> bool {
    let steps = neighbour_products(y, points, band);
    // Steps in random directions add up in power, so this is 1 ± 1/√points.
    let coherence = steps.column_iter().map(|steps| steps.sum().norm_sqr()).sum::<f64>() / energy(&steps);
    band.len() == 2 || coherence > (1.0 + 4.0 / (points as f64).sqrt()).min(0.4 * band.len() as f64 + 0.4)
}

/// Phases that make each subcarrier as like the one below it as can be. They take out each point's mean delay.
fn phases_by_neighbours(y: &Matrix, points: usize, band: &Band) -> Matrix {
    let (steps, order) = (neighbour_products(y, points, band), band.order());
    let mut phases = Matrix::from_element(band.len(), points, Complex64::ONE);
    for (step, pair) in order.windows(2).enumerate() {
        (0..points)
            .for_each(|point| phases[(pair[1], point)] = phases[(pair[0], point)] * phasor(steps[(step, point)]));
    }
    phases
}

/// The phases of one path, if some sum of the antennas has a constant modulus over all points and subcarriers.
fn phases_of_one_path(y: &Matrix, points: usize) -> Option<Matrix> {
    const MOST_ROWS: usize = 512;
    let (antennas, subcarriers) = (y.nrows() / points, y.ncols());
    let rows = Matrix::from_fn(subcarriers * points, antennas, |row, antenna| {
        y[(antenna * points + row / subcarriers, row % subcarriers)]
    });
    let count = rows.nrows().min(MOST_ROWS);
    let picked = (0..count).map(|index| (index * rows.nrows() + index * index * 7919 % rows.nrows()) / count);
    let some = pick_rows(&rows, &picked.collect::<Vec<_>>());
    let components = Components::new(&some);
    let path = Some(constant_modulus(&components, 1)).filter(|found| !found.is_empty())?;
    // With some = U·Σ·Vᴴ, the weights V·Σ⁻¹·Uᴴ·path are someᴴ·U·Σ⁻²·Uᴴ·path.
    let basis = components.signal_basis();
    let shares =
        scale_rows(product(&basis, &path), components.energies[..components.rank].iter().map(|energy| energy.recip()));
    let weights = product(&super::algebra::inner(&shares, &basis), &some);
    Some(reshaped(outer(&rows, &weights), subcarriers))
}
