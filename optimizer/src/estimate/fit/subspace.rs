//! First guesses at the waves, from the signal's span alone, as in MUSIC.
//!
//! A true wave lies in that span however many others there are, and a grating lobe does not quite. A search that adds
//! one wave at a time cannot tell them apart until it has all the others.

use std::f64::consts::TAU;

use nalgebra::DMatrix;
use num_complex::Complex64;

use super::aperture::{Dictionary, Domain, PrincipalAxes, WaveVector, steering};
use super::likelihood::{MOST_WAVES, Wave};
use super::samples::Samples;
use crate::kernels::algebra::{
    Matrix, adjoint, argsort_descending, column_energies, energy, inner, pick_columns, product, row_energies,
    scale_rows, scaled, solve_real,
};

/// Grid points that are moved to the top of their lobes, for each dimension of the signal.
const PEAKS_A_DIMENSION: usize = 16;
/// The share of a wave that must lie in the span on the grid, and at the top of its lobe.
const ON_GRID: f64 = 0.6;
const AT_TOP: f64 = 0.93;
/// The share of a wave that must lie outside those already taken.
const NEW: f64 = 0.2;
/// The dimensions that a span must leave empty, unless it has fewer itself.
const LEAST_ROOM: usize = 8;
const STEPS: usize = 3;

/// At most as many waves as the signal has dimensions. None if the points are too few for its span to tell.
pub fn waves_in_span(
    samples: &Samples,
    rotations: Option<&[Complex64]>,
    frame: &PrincipalAxes,
    dictionary: &Dictionary,
    domain: Domain,
) -> Vec<Wave> {
    let (points, rank) = (samples.points.len() as f64, samples.components.rank);
    let room = samples.points.len() - rank;
    if rank == 0 || room < rank.min(LEAST_ROOM) {
        return Vec::new();
    }
    // Once the span has over half of the dimensions, less and less of any wave lies outside it.
    let least_inside = |share: f64| points - (1.0 - share) * points.min(2.0 * room as f64);
    let aligned = |y: Matrix| rotations.iter().fold(y, |y, rotations| scale_rows(y, rotations.iter().copied()));
    let columns = aligned(adjoint(&samples.components.signal_basis()));
    let basis = adjoint(&columns);
    let outside = |waves: Matrix| &waves - product(&columns, &product(&basis, &waves));
    let mut vectors =
        peaks(dictionary, &dictionary.strengths(&columns), least_inside(ON_GRID), frame, PEAKS_A_DIMENSION * rank);
    for _ in 0..STEPS {
        step_into_span(&mut vectors, samples, &outside, domain, frame.step());
    }

    let waves = steering(&samples.points, &vectors);
    let inside = column_energies(&product(&basis, &waves));
    let powers = row_energies(&inner(&waves, &aligned(samples.components.columns.clone())));
    let (mut taken, mut left) = (Vec::new(), waves);
    for index in argsort_descending(&inside).into_iter().take_while(|&index| inside[index] > least_inside(AT_TOP)) {
        let new = pick_columns(&left, [index]);
        if taken.len() < rank.min(MOST_WAVES) && energy(&new) > NEW * points {
            let unit = scaled(new.clone(), energy(&new).sqrt().recip());
            left -= product(&unit, &inner(&unit, &left));
            taken.push(Wave { vector: vectors[index], power: powers[index] / (points * points) });
        }
    }
    taken
}

/// One Gauss–Newton step for each vector, towards the least of its wave that is left `outside` the span.
fn step_into_span(
    vectors: &mut [WaveVector],
    samples: &Samples,
    outside: &dyn Fn(Matrix) -> Matrix,
    domain: Domain,
    reach: f64,
) {
    let waves = steering(&samples.points, vectors);
    let slope =
        |axis: usize| scale_rows(waves.clone(), samples.points.iter().map(|u| Complex64::new(0.0, TAU * u[axis])));
    let (slopes, misses) = ([0, 1, 2].map(|axis| outside(slope(axis))), outside(waves.clone()));
    for (index, vector) in vectors.iter_mut().enumerate() {
        let dot = |axis: usize, other: &Matrix| slopes[axis].column(index).dotc(&other.column(index)).re;
        let curvature = nalgebra::Matrix3::from_fn(|i, j| dot(i, &slopes[j]));
        let downhill = WaveVector::from_fn(|axis, _| -dot(axis, &misses));
        let tangents = domain.tangents(vector, &downhill);
        let along =
            DMatrix::from_fn(tangents.len(), tangents.len(), |i, j| tangents[i].dot(&(curvature * tangents[j])));
        let changes = solve_real(along, tangents.iter().map(|tangent| tangent.dot(&downhill)).collect());
        let change: WaveVector = tangents.iter().zip(changes).map(|(tangent, change)| tangent * change).sum();
        *vector = domain.nearest(*vector + change.cap_magnitude(reach));
    }
}

/// Up to `most` of the grid's vectors with a strength above `least`, each the strongest of its neighbours.
fn peaks(
    dictionary: &Dictionary,
    strengths: &[f64],
    least: f64,
    frame: &PrincipalAxes,
    most: usize,
) -> Vec<WaveVector> {
    let strong: Vec<usize> = (0..strengths.len()).filter(|&index| strengths[index] > least).collect();
    let mut peaks: Vec<WaveVector> = Vec::new();
    for at in argsort_descending(&strong.iter().map(|&index| strengths[index]).collect::<Vec<_>>()) {
        let vector = dictionary.vectors[strong[at]];
        // Within half of the main lobe, two starts end at the same top.
        if peaks.len() < most && peaks.iter().all(|peak| frame.resolves(&((peak - vector) * 2.0))) {
            peaks.push(vector);
        }
    }
    peaks
}
