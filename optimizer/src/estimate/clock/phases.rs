//! First guesses at the measurements' own phases.
//!
//! With few paths, the measurements span the vectors exp(jφₘ)·aₗ, each of constant modulus. Dividing by one of them
//! removes the phases φ, and moves every wave vector by the same amount. So the waves are first found as free vectors
//! and then moved back to real directions. With many paths, the phases follow from neighbouring points instead.

use nalgebra::Matrix3;
use num_complex::Complex64;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::estimate::fit::aperture::{WaveVector, steering};
use crate::estimate::fit::likelihood::{Model, Wave};
use crate::estimate::fit::samples::{Components, Samples};
use crate::estimate::fit::search::Search;
use crate::kernels::algebra::{
    Matrix, add_to_diagonal, adjoint, argmax, argsort_descending, cis_turns, column_energies, eigen, inner, outer,
    phasor, pick_columns, product, scale_columns, scale_rows, whitener,
};

/// Up to `count` different vectors of constant modulus in or near the signal's span, the nearest first.
///
/// Each minimises xᴴR⁻¹x for the covariance R, by projecting in turn on the span and on the constant modulus.
pub fn constant_modulus(components: &Components, count: usize) -> Matrix {
    /// Random starts for each vector that is wanted. The span holds one for each path, and several starts end at each.
    const TRIES: usize = 10;
    /// The projections converge slowly, so each goes on by this share of its last step.
    const MOMENTUM: f64 = 0.8;
    const ROUNDS: usize = 60;
    /// Two vectors with a larger squared correlation are the same.
    const ALIKE: f64 = 0.8;
    let (rows, rank) = (components.columns.nrows(), components.rank);
    if count == 0 || rank == 0 || 2 * rank > rows {
        return Matrix::zeros(rows, 0);
    }
    let basis = components.signal_basis();
    // The share of each component that is signal.
    let signal_shares = || components.energies[..rank].iter().map(|energy| 1.0 - components.floor / energy);
    let back = scale_columns(adjoint(&basis), signal_shares());
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
    let mut weights = Matrix::from_fn(rank, TRIES * count + 2, |k, index| match index {
        0 => f64::from(k == 0).into(),
        _ => cis_turns(rng.random()) * rng.random::<f64>(),
    });
    let mut last = weights.clone();
    for _ in 0..ROUNDS {
        let ahead = weights.zip_map(&last, |now, before| now + (now - before) * MOMENTUM);
        last = std::mem::replace(&mut weights, product(&basis, &product(&back, &ahead).map(phasor)));
    }
    let vectors = product(&back, &weights).map(phasor);
    let nearness = column_energies(&scale_rows(product(&basis, &vectors), signal_shares().map(f64::sqrt)));
    let (overlaps, mut chosen) = (inner(&vectors, &vectors), Vec::new());
    for index in argsort_descending(&nearness) {
        let alike = |&other: &usize| overlaps[(index, other)].norm_sqr() > ALIKE * (rows * rows) as f64;
        if chosen.len() < count && !chosen.iter().any(alike) {
            chosen.push(index);
        }
    }
    pick_columns(&vectors, chosen)
}

/// Whether the signal's span holds several vectors of constant modulus, as it does if it has a dimension for each path.
pub fn has_separate_paths(components: &Components, power: f64) -> bool {
    /// The share of such a vector that may lie outside the span, beyond what noise puts there. In the span of many
    /// paths, the nearest one has several times as much outside.
    const OUTSIDE: f64 = 0.005;
    /// One strong path among many has its vector too, but so many others do not.
    const SEVERAL: usize = 3;
    let nearest = constant_modulus(components, SEVERAL);
    let inside = column_energies(&product(&components.signal_basis(), &nearest));
    let is_inside = |inside: &f64| 1.0 - inside / (nearest.nrows() as f64) < OUTSIDE + components.floor / power;
    !inside.is_empty() && inside.iter().all(is_inside)
}

/// `free` with all its waves moved by the one shift that brings them nearest to real directions.
pub fn made_physical(free: Model, search: &Search) -> Model {
    /// Directions that are tried for the strongest wave.
    const MOST_STARTS: usize = 512;
    /// The misses, in grid steps, beyond which a wave counts less, from round to round. Some waves are spurious.
    const TOLERANCES: [f64; 8] = [2.0, 1.0, 1.0, 0.5, 0.25, 0.1, 0.1, 0.1];
    /// Added to the curvature along every axis, so that a single wave still gives a step.
    const DAMPING: f64 = 1e-4;
    /// The longest step of the shift, over which the unit sphere is still nearly flat.
    const LONGEST_STEP: f64 = 0.3;
    let (domain, step) = (search.frame.physical(), search.frame.step());
    let miss = |wave: &Wave, shift: &WaveVector| domain.nearest(wave.vector + shift) - wave.vector - shift;
    let cost = |shift: &WaveVector| -> f64 {
        let of_wave =
            |wave: &Wave| (miss(wave, shift).norm() / (TOLERANCES[TOLERANCES.len() - 1] * step)).powi(2).ln_1p();
        free.waves.iter().map(|wave| wave.power.sqrt() * of_wave(wave)).sum()
    };
    // Gauss–Newton steps: a shift changes a miss only along the miss itself.
    let settled = |start: WaveVector| {
        TOLERANCES.iter().fold(start, |shift, tolerance| {
            let (mut curvature, mut pull) = (Matrix3::zeros(), WaveVector::zeros());
            for (wave, miss) in free.waves.iter().map(|wave| (wave, miss(wave, &shift))) {
                let weight = wave.power.sqrt() / ((tolerance * step).powi(2) + miss.norm_squared());
                let along = miss.try_normalize(0.0).unwrap_or_default();
                curvature += (along * along.transpose() + Matrix3::identity() * DAMPING) * weight;
                pull += miss * weight;
            }
            shift
                + curvature
                    .try_inverse()
                    .map_or(WaveVector::zeros(), |inverse| (inverse * pull).cap_magnitude(LONGEST_STEP))
        })
    };
    let powers: Vec<f64> = free.powers().collect();
    let anchor = free.waves.get(argmax(&powers)).map_or(WaveVector::zeros(), |wave| wave.vector);
    let directions = &search.dictionary.vectors;
    let starts = directions.iter().step_by(directions.len().div_ceil(MOST_STARTS));
    let shifts: Vec<WaveVector> = starts.map(|direction| settled(direction - anchor)).collect();
    let shift = shifts[argmax(&shifts.iter().map(|shift| -cost(shift)).collect::<Vec<_>>())];

    let moved = |wave: &Wave| Wave { vector: domain.nearest(wave.vector + shift), ..*wave };
    let tilt = steering(&search.samples.points, &[shift]);
    Model {
        waves: free.waves.iter().filter(|wave| miss(wave, &shift).norm() < step).map(moved).collect(),
        rotations: free
            .rotations
            .as_ref()
            .map(|rotations| rotations.iter().zip(&tilt).map(|(turn, tilt)| turn * tilt).collect()),
        diffuse: free.noise / 2.0,
        noise: free.noise,
        domain,
    }
}

/// The phases that make the measurements likeliest as diffuse scattering.
///
/// The cost is tᴴQt for the rotations t, with Q = K⁻¹ ∘ conj(YYᴴ). Q's least eigenvector is the answer but for its moduli.
pub fn rotations_by_neighbours(samples: &Samples) -> Option<Vec<Complex64>> {
    /// Relative to the power. It is high, so that the finest detail of the scattering decides nothing.
    const ASSUMED_NOISE: f64 = 0.1;
    let w = whitener(&add_to_diagonal(samples.diffuse_correlation.clone(), ASSUMED_NOISE))?;
    let y = &samples.components.columns;
    let form = inner(&w, &w).zip_map(&outer(y, y), |inverse, seen| inverse * seen.conj());
    let size = form.nrows();
    let scale = |index: usize| form[(index, index)].re.sqrt().max(1e-12);
    let vectors = eigen(Matrix::from_fn(size, size, |i, j| form[(i, j)] / (scale(i) * scale(j)))).1;
    Some(vectors.column(size - 1).iter().copied().map(phasor).collect())
}
