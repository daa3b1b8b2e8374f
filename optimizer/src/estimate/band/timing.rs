//! The phases and timing offsets that measurements on subcarriers have when no clock is shared.
//!
//! Measurements come as a stack, as in [`wideband`](super::wideband).

use num_complex::Complex64;

use super::delays::Band;
use crate::estimate::clock::phases::constant_modulus;
use crate::estimate::clock::reference::PhaseReference;
use crate::estimate::fit::samples::Components;
use crate::kernels::algebra::{
    Matrix, energy, inner, outer, phasor, pick_columns, pick_rows, product, reshaped, row_products, scale_rows,
};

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
    let rotations = phases.map(|phase| phasor(phase).conj());
    y.map_with_location(|row, subcarrier, value| value * rotations[(subcarrier, row % rotations.ncols())])
}

/// Each point's product of one subcarrier with the one below it, in order of frequency.
fn neighbour_products(y: &Matrix, points: usize, band: &Band) -> Matrix {
    let order = band.order();
    let (below, above) = (order[..order.len() - 1].iter().copied(), order[1..].iter().copied());
    overlaps(&pick_columns(y, above), &pick_columns(y, below), points)
}

/// Whether the step in phase from one subcarrier to the next keeps its direction, as it does in one OFDM symbol.
pub fn keeps_phase_over_band(y: &Matrix, points: usize, band: &Band) -> bool {
    let steps = neighbour_products(y, points, band);
    // Steps in random directions add up in power, so this is 1 ± 1/√points.
    let coherence = steps.column_iter().map(|steps| steps.sum().norm_sqr()).sum::<f64>() / energy(&steps);
    band.len() == 2 || coherence > (1.0 + 4.0 / (points as f64).sqrt()).min(0.4 * band.len() as f64 + 0.4)
}

/// Phases that make each subcarrier as like the one below it as can be. They take out each point's mean delay.
pub fn phases_by_neighbours(y: &Matrix, points: usize, band: &Band) -> Matrix {
    let (steps, order) = (neighbour_products(y, points, band), band.order());
    let mut phases = Matrix::from_element(band.len(), points, Complex64::ONE);
    for (step, pair) in order.windows(2).enumerate() {
        (0..points)
            .for_each(|point| phases[(pair[1], point)] = phases[(pair[0], point)] * phasor(steps[(step, point)]));
    }
    phases
}

/// The phases of one path, if some sum of the antennas has a constant modulus over all points and subcarriers.
pub fn phases_of_one_path(y: &Matrix, points: usize) -> Option<Matrix> {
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
    let weights = product(&inner(&shares, &basis), &some);
    Some(reshaped(outer(&rows, &weights), subcarriers))
}
