//! Decides whether the measurements share a phase reference, by fitting them with one and without.

use num_complex::Complex64;

use super::aliases::Aliases;
use super::phases::{constant_modulus, has_separate_paths, made_physical, rotations_by_neighbours};
use crate::estimate::fit::grating_lobes::DECISIVE;
use crate::estimate::fit::holdout::{Holdout, Predictor};
use crate::estimate::fit::likelihood::{Fit, Model};
use crate::estimate::fit::samples::Samples;
use crate::estimate::fit::search::Search;
use crate::estimate::fit::site::ENOUGH_POINTS;

/// An error that is small whatever the noise, relative to the power: −12 dB.
pub const SMALL_ERROR: f64 = 0.06;
/// A model whose error is within this factor of the noise floor leaves nothing to look for.
const AT_THE_FLOOR: f64 = 3.0;
/// An error within this factor of the noise is that noise, and what the fit adds of it.
pub const ONLY_NOISE_LEFT: f64 = 2.0;
/// Random phases leave more than this share of the power unpredicted, however little the noise shows.
pub const INCOHERENT: f64 = 0.5;
/// What each free phase must add to the log-likelihood. One that is not needed adds a half.
const PHASE_PENALTY: f64 = 1.5;
/// Vectors of constant modulus from which a search for the waves is started.
const STARTS: usize = 3;

#[derive(Clone)]
pub struct ValidatedFit {
    pub fit: Fit,
    pub predictor: Predictor,
    /// Of the samples' components.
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

/// Whether a fit to `samples` with so many `waves` proves that the phases are not random. Its error must be small or be
/// the noise, unless the signal is so rich that no model could do much better.
///
/// L waves that span r components at M points meet 2r(M − L) conditions with 2L angles. With few conditions to spare,
/// anything can be fitted.
pub fn is_coherent(error: f64, noise: f64, waves: usize, samples: &Samples) -> bool {
    /// A component is predicted if it is this many times as strong as one of the error.
    const PREDICTED: f64 = 2.0;
    /// A rich signal has at least this many such components.
    const RICH: usize = 4;
    /// Conditions for each angle. With three, wrong waves still fit positions of a wrong scale to −18 dB.
    const SPARE: usize = 6;
    const LEAST_SPARE: usize = 2;
    let (points, components) = (samples.points.len(), &samples.components);
    let of_error = error * samples.power() * (points as f64 / components.energies.len() as f64);
    let predicted =
        components.energies[..components.rank].iter().filter(|&&energy| energy > PREDICTED * of_error).count();
    let is_rich = predicted >= RICH && (!components.has_rank() || 2 * components.rank > points);
    let conditions = if points < ENOUGH_POINTS { 0 } else { predicted * points.saturating_sub(waves) };
    // A few separate paths would have needed a wave each.
    let is_plausible = || {
        error < ONLY_NOISE_LEFT * noise || (is_small(error, noise) && !has_separate_paths(components, samples.power()))
    };
    let has_spare =
        2 * waves <= points || SPARE * waves <= conditions || (LEAST_SPARE * waves <= conditions && is_plausible());
    has_spare && (is_small(error, noise) || (is_rich && error < INCOHERENT))
}

/// Both are relative to the power.
fn is_small(error: f64, noise: f64) -> bool {
    error < SMALL_ERROR.max((ONLY_NOISE_LEFT * noise).min(INCOHERENT))
}

fn validated(search: &Search, start: Model) -> Option<ValidatedFit> {
    let (fit, samples) = (search.run(start)?, search.samples);
    let predictor = Predictor::new(&fit, samples, search.frame.step());
    let holdout = predictor.holdout(&fit.model.aligned(&samples.components.columns), 1.0);
    Some(ValidatedFit { fit, predictor, holdout })
}

impl ValidatedFit {
    /// Whether one phase for each measurement would take much off the error of this fit, which has none.
    pub fn errs_in_phase(&self, samples: &Samples) -> bool {
        let left = 1.0 - self.holdout.share_of_phase(&samples.components.columns);
        let required = required_error_ratio(samples.draws());
        // A poor fit has taken up much of any phases with its waves, so there half of the gain is enough.
        left < if is_small(self.holdout.error / samples.power(), samples.components.floor / samples.power()) {
            required
        } else {
            required.sqrt()
        }
    }
}

/// The best model that can be reached from an earlier one that had no aliases, with the phases shared or not as they were there.
pub fn resume(search: &Search, earlier: Model) -> Option<ClockChoice> {
    let best = validated(search, earlier)?;
    let holds = best.fit.model.rotations.is_some() || !best.errs_in_phase(search.samples);
    holds.then_some(ClockChoice { best, better_free: None, ambiguous_power: 0.0 })
}

/// If the phases `may_be_unshared`, only a fit down to the noise settles that they are shared.
pub fn choose(search: &Search, may_be_unshared: bool) -> Option<ClockChoice> {
    let samples = search.samples;
    let shared = validated(search, search.first_guess(None))?;
    let (error, floor) = (shared.holdout.error / samples.power(), samples.components.floor / samples.power());
    let coherent = is_coherent(error, floor, shared.fit.model.waves.len(), samples)
        && (!may_be_unshared || error < ONLY_NOISE_LEFT * floor);
    if (coherent && !shared.errs_in_phase(samples)) || samples.is_noise() {
        return Some(ClockChoice { best: shared, better_free: None, ambiguous_power: 0.0 });
    }
    let (unshared, free) = without_clock(search, &shared, coherent && is_small(error, floor));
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
    shared: &ValidatedFit,
    nearly_coherent: bool,
) -> (Option<ValidatedFit>, Option<(f64, ValidatedFit)>) {
    let samples = search.samples;
    let freed = Model { rotations: Some(vec![Complex64::ONE; samples.points.len()]), ..shared.fit.model.clone() };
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
        // Two starts that end at one model have found the best that there is.
        let is_found_twice = found.split_last().is_some_and(|(last, earlier)| {
            let is_same = |one: &ValidatedFit| (one.fit.cost - last.fit.cost).abs() < DECISIVE;
            last.holdout.error < enough && earlier.iter().any(is_same)
        });
        search.interrupted() || is_found_twice || found.iter().any(is_right)
    };
    let starts = if search.frame.can_search_differences() { STARTS } else { 0 };
    let references = constant_modulus(&samples.components, starts);
    let differences = (!references.is_empty()).then(|| search.over(search.frame.differences()));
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
        let rotations = samples.has_neighbours().then(|| rotations_by_neighbours(samples)).flatten();
        found.extend(rotations.and_then(|rotations| validated(search, search.first_guess(Some(rotations)))));
        // Among points far apart, waves that predict nothing are no nearer to the right ones than any others.
        if samples.has_neighbours() || shared.holdout.error < INCOHERENT * samples.power() {
            found.extend(validated(search, freed));
        }
    }
    let best = found.into_iter().min_by(|a, b| search.penalised_cost(&a.fit).total_cmp(&search.penalised_cost(&b.fit)));
    (best, all_free.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)))
}
