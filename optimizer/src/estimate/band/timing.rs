//! The phases and timing offsets that measurements on subcarriers have when no clock is shared.
//!
//! Measurements come as a stack, as in [`wideband`](super::wideband).

use num_complex::Complex64;

use super::delays::Band;
use crate::estimate::clock::phases::constant_modulus;
use crate::estimate::clock::reference::PhaseReference;
use crate::estimate::field::SEARCHED_POINTS;
use crate::estimate::fit::samples::{Components, LEAST_NOISE};
use crate::kernels::algebra::{
    Matrix, add_to_diagonal, energy, inner, log_determinant, outer, phasor, product, reshaped, row_products,
    scale_rows, scaled, whitener,
};

/// For each subcarrier (a row) and point (a column), the phase of the stack `y` against `target`, with its weight.
pub fn overlaps(y: &Matrix, target: &Matrix, points: usize) -> Matrix {
    let subcarrier = |k: usize| &y.as_slice()[k * y.nrows()..][..y.nrows()];
    sums_over_antennas(
        target.as_slice().chunks(y.nrows()).enumerate().map(|(k, target)| (subcarrier(k), target)),
        points,
    )
}

/// A row for each pair (a, b) of a stack's columns, with each point's Σ a·conj(b).
fn sums_over_antennas<'a>(pairs: impl Iterator<Item = (&'a [Complex64], &'a [Complex64])>, points: usize) -> Matrix {
    let mut all = Vec::new();
    for (a, b) in pairs {
        let first = all.len();
        all.resize(first + points, Complex64::ZERO);
        for (a, b) in a.chunks(points).zip(b.chunks(points)) {
            all[first..].iter_mut().zip(a.iter().zip(b)).for_each(|(sum, (a, b))| *sum += a * b.conj());
        }
    }
    Matrix::from_vec(points, all.len() / points, all).transpose()
}

/// The stack `y` without the `phases` of each subcarrier and point. A measurement that holds its phase over the band
/// loses only the phase and the delay that come nearest to them.
pub fn aligned(y: &Matrix, mut phases: Matrix, band: &Band, reference: PhaseReference) -> Matrix {
    if reference != PhaseReference::PerSubcarrier {
        let lines = band.waves(&band.single_delays(&phases)).transpose();
        let offsets = row_products(&phases.transpose(), &lines);
        phases = scale_rows(lines, offsets).transpose();
    }
    let (rotations, mut y) = (phases.map(|phase| phasor(phase).conj()).transpose(), y.clone());
    let (points, stacked) = (rotations.nrows(), y.nrows());
    for (subcarrier, rotations) in y.as_mut_slice().chunks_mut(stacked).zip(rotations.as_slice().chunks(points)) {
        for antenna in subcarrier.chunks_mut(points) {
            antenna.iter_mut().zip(rotations).for_each(|(value, rotation)| *value *= rotation);
        }
    }
    y
}

/// How many dimensions the stack `y` fills over its points: the mean logarithm of its components' energies.
///
/// A phase for each point does not change it. A timing for each point gives every path many shapes, and raises it.
pub fn spread(y: &Matrix, points: usize, noise: f64) -> f64 {
    let draws = reshaped(y.clone(), points);
    let draws: Matrix = if points > SEARCHED_POINTS { draws.rows(0, SEARCHED_POINTS).into() } else { draws };
    let gram = add_to_diagonal(scaled(outer(&draws, &draws), (draws.ncols() as f64).recip()), noise.max(LEAST_NOISE));
    whitener(&gram).map_or(f64::INFINITY, |w| log_determinant(&w) / draws.nrows() as f64)
}

/// Each point's product of one subcarrier with the one below it, in order of frequency.
fn neighbour_products(y: &Matrix, points: usize, band: &Band) -> Matrix {
    let subcarrier = |k: usize| &y.as_slice()[k * y.nrows()..][..y.nrows()];
    sums_over_antennas(band.order().windows(2).map(|pair| (subcarrier(pair[1]), subcarrier(pair[0]))), points)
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
/// None too if the antennas see as many paths as the points do, which is `rank`: the timing is then shared already.
pub fn phases_of_one_path(y: &Matrix, points: usize, rank: usize) -> Option<Matrix> {
    const MOST_ROWS: usize = 512;
    let (antennas, subcarriers) = (y.nrows() / points, y.ncols());
    let value = |row: usize, antenna: usize| y[(antenna * points + row / subcarriers, row % subcarriers)];
    let (rows, count) = (subcarriers * points, (subcarriers * points).min(MOST_ROWS));
    let picked: Vec<usize> = (0..count).map(|index| (index * rows + index * index * 7919 % rows) / count).collect();
    let some = Matrix::from_fn(count, antennas, |row, antenna| value(picked[row], antenna));
    let components = Components::new(&some);
    let is_timing_shared = rank + 1 < points && components.has_rank() && (1..=components.rank + 1).contains(&rank);
    let path = Some(constant_modulus(&components, usize::from(!is_timing_shared))).filter(|found| !found.is_empty())?;
    // With some = U·Σ·Vᴴ, the weights V·Σ⁻¹·Uᴴ·path are someᴴ·U·Σ⁻²·Uᴴ·path.
    let basis = components.signal_basis();
    let shares =
        scale_rows(product(&basis, &path), components.energies[..components.rank].iter().map(|energy| energy.recip()));
    let weights = product(&inner(&shares, &basis), &some);
    let mut sums = Matrix::zeros(points, subcarriers);
    for (sums, subcarrier) in sums.as_mut_slice().chunks_mut(points).zip(y.as_slice().chunks(y.nrows())) {
        for (antenna, weight) in subcarrier.chunks(points).zip(weights.as_slice()) {
            sums.iter_mut().zip(antenna).for_each(|(sum, value)| *sum += value * weight.conj());
        }
    }
    Some(sums.transpose())
}
