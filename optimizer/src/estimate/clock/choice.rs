//! Decides whether the measurements share a phase reference, and finds their phases if they do not.
//!
//! With few paths, the measurements span the vectors exp(jφₘ)·aₗ, each of constant modulus. Dividing by one of them
//! removes the phases φ, and moves every wave vector by the same amount. So the waves are first found as free vectors
//! and then moved back to real directions. With many paths, the phases follow from neighbouring points instead.

use nalgebra::Matrix3;
use num_complex::Complex64;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::algebra::{
    Matrix, add_to_diagonal, adjoint, argmax, argsort_descending, cis_turns, column_energies, eigen, inner, outer,
    phasor, pick_columns, product, scale_columns, scale_rows, whitener,
};
use crate::estimate::fit::aperture::{WaveVector, steering};
use crate::estimate::fit::holdout::Holdout;
use crate::estimate::fit::likelihood::{Fit, Model, Wave};
use crate::estimate::fit::samples::{Components, Samples};
use crate::estimate::fit::search::Search;

/// An error that is small whatever the noise, relative to the power: −12 dB.
pub const SMALL_ERROR: f64 = 0.06;
/// A model whose error is within this factor of the noise floor leaves nothing to look for.
const AT_THE_FLOOR: f64 = 3.0;
/// What each free phase must add to the log-likelihood. One that is not needed adds a half.
const PHASE_PENALTY: f64 = 1.5;
/// Vectors of constant modulus from which a search for the waves is started.
const STARTS: usize = 3;

#[derive(Clone)]
pub struct ValidatedFit {
    pub fit: Fit,
    pub holdout: Holdout,
}

/// The best model, with or without a shared phase.
pub struct ClockChoice {
    pub best: ValidatedFit,
    /// Waves that were free to have any wavelength, if they fit clearly better.
    pub better_free: Option<Fit>,
}

/// The share of the error that a free phase for each set of `numbers` must get it down to, to be believed.
///
/// Free phases always help a little. With a single number they help much: noise keeps only 1 − π/4 of its power.
pub fn required_error_ratio(numbers: f64) -> f64 {
    0.65 * (1.0 - 0.85 / numbers)
}

/// Whether a fit proves that the phases are not random: its error is small, or is the noise. With nearly a wave for
/// each point, anything can be fitted.
pub fn is_coherent(error: f64, noise: f64, waves: usize, points: usize) -> bool {
    2 * waves <= points && error < SMALL_ERROR.max((2.0 * noise).min(0.5))
}

fn validated(search: &Search, start: Model) -> Option<ValidatedFit> {
    let fit = search.run(start)?;
    Some(ValidatedFit { holdout: Holdout::new(&fit, search.samples, search.frame.step()), fit })
}

/// If the phases are `may_be_unshared`, only a fit down to the noise settles that they are shared.
pub fn choose(search: &Search, may_be_unshared: bool) -> Option<ClockChoice> {
    let samples = search.samples;
    let shared = validated(search, search.first_guess(None))?;
    let (error, floor) = (shared.holdout.error / samples.power(), samples.components.floor / samples.power());
    let coherent = is_coherent(error, floor, shared.fit.model.waves.len(), samples.points.len())
        && (!may_be_unshared || error < 2.0 * floor);
    let jitters = 1.0 - shared.holdout.share_of_phase(&samples.y) < required_error_ratio(samples.draws());
    if coherent && !jitters {
        return Some(ClockChoice { best: shared, better_free: None });
    }
    let (unshared, free) = without_clock(search, &shared.fit.model, coherent);
    // The free phases may only have helped the search to waves that need none.
    let again =
        unshared.as_ref().and_then(|other| validated(search, Model { rotations: None, ..other.fit.model.clone() }));
    let shared =
        again.filter(|again| search.penalised_cost(&again.fit) < search.penalised_cost(&shared.fit)).unwrap_or(shared);
    let bar = required_error_ratio(samples.draws()) * shared.holdout.error;
    let better = |other: &ValidatedFit| {
        other.holdout.error < bar && other.fit.cost + PHASE_PENALTY * (samples.points.len() as f64) < shared.fit.cost
    };
    let best = unshared.filter(better).unwrap_or(shared);
    let phases = if best.fit.model.rotations.is_some() { 0.0 } else { PHASE_PENALTY * samples.points.len() as f64 };
    let is_better = |(penalised_cost, free): &(f64, ValidatedFit)| {
        penalised_cost + phases < search.penalised_cost(&best.fit)
            && free.holdout.error < best.holdout.error.min(SMALL_ERROR)
    };
    Some(ClockChoice { better_free: free.filter(is_better).map(|(_, free)| free.fit), best })
}

/// The best model with free phases, and the best with free wave vectors too, after its priced cost.
fn without_clock(
    search: &Search,
    shared: &Model,
    nearly_coherent: bool,
) -> (Option<ValidatedFit>, Option<(f64, ValidatedFit)>) {
    let samples = search.samples;
    let freed = Model { rotations: Some(vec![Complex64::ONE; samples.points.len()]), ..shared.clone() };
    if nearly_coherent {
        return (validated(search, freed), None);
    }
    let (mut found, mut all_free) = (Vec::new(), Vec::new());
    let finished = |found: &[ValidatedFit]| {
        let enough = (AT_THE_FLOOR * samples.components.floor).min(SMALL_ERROR * samples.power());
        // Waves beyond the signal's rank may be making up for wrong ones.
        let is_right = |one: &ValidatedFit| {
            one.holdout.error < enough
                && one.fit.model.waves.len() <= (samples.components.rank + 1).max(samples.points.len() / 4)
        };
        search.interrupted() || found.iter().any(is_right)
    };
    let references = constant_modulus(&samples.components, STARTS);
    let differences = (!references.is_empty() && search.frame.can_search_differences())
        .then(|| search.over(search.frame.differences()));
    for (reference, differences) in references.column_iter().zip(differences.iter().cycle()) {
        let rotations = reference.iter().map(Complex64::conj).collect();
        if let Some(free) = validated(differences, differences.first_guess(Some(rotations))) {
            found.extend(validated(search, made_physical(free.fit.model.clone(), search)));
            all_free.push((differences.penalised_cost(&free.fit), free));
        }
        if finished(&found) {
            break;
        }
    }
    if !finished(&found) {
        found.extend(
            rotations_by_neighbours(samples)
                .and_then(|rotations| validated(search, search.first_guess(Some(rotations)))),
        );
        found.extend(validated(search, freed));
    }
    let best = found.into_iter().min_by(|a, b| search.penalised_cost(&a.fit).total_cmp(&search.penalised_cost(&b.fit)));
    (best, all_free.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)))
}

/// Up to `count` different vectors of constant modulus in or near the signal's span, the nearest first.
///
/// Each minimises xᴴR⁻¹x for the covariance R, by projecting in turn on the span and on the constant modulus.
pub fn constant_modulus(components: &Components, count: usize) -> Matrix {
    const TRIES: usize = 32;
    const ROUNDS: usize = 60;
    const MOMENTUM: f64 = 0.8;
    /// Two vectors with a larger squared correlation are the same.
    const ALIKE: f64 = 0.8;
    let (rows, rank) = (components.columns.nrows(), components.rank);
    if rank == 0 || 2 * rank > rows {
        return Matrix::zeros(rows, 0);
    }
    let basis = components.signal_basis();
    let trust = || components.energies[..rank].iter().map(|energy| 1.0 - components.floor / energy);
    let back = scale_columns(adjoint(&basis), trust());
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(0);
    let mut weights = Matrix::from_fn(rank, TRIES, |k, index| match index {
        0 => f64::from(k == 0).into(),
        _ => cis_turns(rng.random()) * rng.random::<f64>(),
    });
    let mut last = weights.clone();
    for _ in 0..ROUNDS {
        let ahead = weights.zip_map(&last, |now, before| now + (now - before) * MOMENTUM);
        last = std::mem::replace(&mut weights, product(&basis, &product(&back, &ahead).map(phasor)));
    }
    let vectors = product(&back, &weights).map(phasor);
    let nearness = column_energies(&scale_rows(product(&basis, &vectors), trust().map(f64::sqrt)));
    let (overlaps, mut chosen) = (inner(&vectors, &vectors), Vec::new());
    for index in argsort_descending(&nearness) {
        let alike = |&other: &usize| overlaps[(index, other)].norm_sqr() > ALIKE * (rows * rows) as f64;
        if chosen.len() < count && !chosen.iter().any(alike) {
            chosen.push(index);
        }
    }
    pick_columns(&vectors, chosen)
}

/// `free` with all its waves moved by the one shift that brings them nearest to real directions.
fn made_physical(free: Model, search: &Search) -> Model {
    const MOST_STARTS: usize = 512;
    /// The misses, in grid steps, beyond which a wave's pull fades, from round to round. Some waves are spurious.
    const TOLERANCES: [f64; 8] = [2.0, 1.0, 1.0, 0.5, 0.25, 0.1, 0.1, 0.1];
    let (domain, step) = (search.frame.physical(), search.frame.step());
    let miss = |wave: &Wave, shift: &WaveVector| domain.nearest(wave.vector + shift) - wave.vector - shift;
    let cost = |shift: &WaveVector| -> f64 {
        let of_wave = |wave: &Wave| (miss(wave, shift).norm() / (TOLERANCES[7] * step)).powi(2).ln_1p();
        free.waves.iter().map(|wave| wave.power.sqrt() * of_wave(wave)).sum()
    };
    // Gauss–Newton steps: a shift changes a miss only along the miss itself.
    let settled = |start: WaveVector| {
        TOLERANCES.iter().fold(start, |shift, tolerance| {
            let (mut curvature, mut pull) = (Matrix3::zeros(), WaveVector::zeros());
            for (wave, miss) in free.waves.iter().map(|wave| (wave, miss(wave, &shift))) {
                let weight = wave.power.sqrt() / ((tolerance * step).powi(2) + miss.norm_squared());
                let along = miss.try_normalize(0.0).unwrap_or_default();
                curvature += (along * along.transpose() + Matrix3::identity() * 1e-4) * weight;
                pull += miss * weight;
            }
            shift + curvature.try_inverse().map_or(WaveVector::zeros(), |inverse| (inverse * pull).cap_magnitude(0.3))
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
/// The cost is tᴴQt for the turns t, with Q = K⁻¹ ∘ conj(YYᴴ). Q's least eigenvector is the answer but for its moduli.
fn rotations_by_neighbours(samples: &Samples) -> Option<Vec<Complex64>> {
    const ASSUMED_NOISE: f64 = 0.1;
    let w = whitener(&add_to_diagonal(samples.diffuse_correlation.clone(), ASSUMED_NOISE))?;
    let y = &samples.components.columns;
    let form = inner(&w, &w).zip_map(&outer(y, y), |inverse, seen| inverse * seen.conj());
    let size = form.nrows();
    let scale = |index: usize| form[(index, index)].re.sqrt().max(1e-12);
    let vectors = eigen(Matrix::from_fn(size, size, |i, j| form[(i, j)] / (scale(i) * scale(j)))).1;
    Some(vectors.column(size - 1).iter().copied().map(phasor).collect())
}
