//! Decides whether the measurements share a phase reference, by fitting them with one and without.

use num_complex::Complex64;

use super::aliases::Aliases;
use super::phases::{constant_modulus, made_physical, rotations_by_neighbours};
use crate::estimate::fit::holdout::Holdout;
use crate::estimate::fit::likelihood::{Fit, Model};
use crate::estimate::fit::search::Search;

/// An error that is small whatever the noise, relative to the power: −12 dB.
pub const SMALL_ERROR: f64 = 0.06;
/// A model whose error is within this factor of the noise floor leaves nothing to look for.
const AT_THE_FLOOR: f64 = 3.0;
/// An error within this factor of the noise is that noise, and what the fit adds of it.
pub const ONLY_NOISE_LEFT: f64 = 2.0;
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
    /// See [`Aliases::ambiguous_power`].
    pub ambiguous_power: f64,
}

/// Free phases, one for each set of `numbers`, are accepted only if they bring the error down to this share.
///
/// They always lower it a little, and with a single number by much: noise then keeps only 1 − π/4 of its power.
pub fn required_error_ratio(numbers: f64) -> f64 {
    /// With many numbers: about 2 dB, which chance does not give.
    const OF_MANY: f64 = 0.65;
    /// What one number takes off that: π/4, and a margin for the waves that are fitted to magnitudes.
    const OF_ONE: f64 = 0.85;
    OF_MANY * (1.0 - OF_ONE / numbers)
}

/// Whether a fit proves that the phases are not random: its error is small, or is the noise. With nearly a wave for
/// each point, anything can be fitted.
pub fn is_coherent(error: f64, noise: f64, waves: usize, points: usize) -> bool {
    /// Random phases leave more than this share of the power unpredicted, however little the noise shows.
    const INCOHERENT: f64 = 0.5;
    2 * waves <= points && error < SMALL_ERROR.max((ONLY_NOISE_LEFT * noise).min(INCOHERENT))
}

fn validated(search: &Search, start: Model) -> Option<ValidatedFit> {
    let fit = search.run(start)?;
    Some(ValidatedFit { holdout: Holdout::new(&fit, search.samples, search.frame.step()), fit })
}

/// If the phases `may_be_unshared`, only a fit down to the noise settles that they are shared.
pub fn choose(search: &Search, may_be_unshared: bool) -> Option<ClockChoice> {
    let samples = search.samples;
    let shared = validated(search, search.first_guess(None))?;
    let (error, floor) = (shared.holdout.error / samples.power(), samples.components.floor / samples.power());
    let coherent = is_coherent(error, floor, shared.fit.model.waves.len(), samples.points.len())
        && (!may_be_unshared || error < ONLY_NOISE_LEFT * floor);
    let errs_in_phase = 1.0 - shared.holdout.share_of_phase(&samples.y) < required_error_ratio(samples.draws());
    if coherent && !errs_in_phase {
        return Some(ClockChoice { best: shared, better_free: None, ambiguous_power: 0.0 });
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
    let mut best = unshared.filter(better).unwrap_or(shared);
    let mut aliases = Aliases::of(search, &best.fit);
    if let Some(alias) = aliases.better.take().and_then(|alias| validated(search, alias)) {
        (aliases, best) = (Aliases::of(search, &alias.fit), alias);
    }
    let phases = if best.fit.model.rotations.is_some() { 0.0 } else { PHASE_PENALTY * samples.points.len() as f64 };
    let is_better = |(penalised_cost, free): &(f64, ValidatedFit)| {
        penalised_cost + phases < search.penalised_cost(&best.fit)
            && free.holdout.error < best.holdout.error.min(SMALL_ERROR)
    };
    let better_free = free.filter(is_better).map(|(_, free)| free.fit);
    Some(ClockChoice { best, better_free, ambiguous_power: aliases.ambiguous_power })
}

/// The best model with free phases, and the best with free wave vectors too, with its penalised cost.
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
