//! Checks on the search itself, which the leave-one-out error takes for granted.
//!
//! Given enough waves, wrong directions can span a signal of low rank, and then predict each point from the others
//! and nothing between them. That happens with very few points, a wrong wavelength or a wrong position.

use super::noise::gamma_quantile;
use super::refit::{predicted, refitted};
use crate::channel::Point;
use crate::estimate::clock::aliases::has_unproven_phases;
use crate::estimate::clock::choice::{ClockChoice, INCOHERENT, ValidatedFit};
use crate::estimate::fit::aperture::Domain;
use crate::estimate::fit::holdout::rotated_towards;
use crate::estimate::fit::likelihood::Fit;
use crate::estimate::fit::samples::Samples;
use crate::estimate::fit::site::Site;
use crate::kernels::algebra::{energy, mean_power, pick_rows};

/// With fewer points, so many models fit that the search is repeated without each of them.
pub const TRUSTED_POINTS: usize = 10;
/// With more, and up to this many, it is repeated without three of them if the fit is overfitted.
const MOST_RECHECKED: usize = 64;
/// A fit is overfitted if it has more waves than the signal's rank, and yet its error is this many times the noise floor.
const OVERFITTED: f64 = 7.0;
/// A repeated search has one point less and its own luck, so it counts only if its error is this many times larger.
const CLEARLY_WORSE: f64 = 6.0;
/// An error of −10 dB leaves too little for another search to be clearly worse by.
const POOR_ALREADY: f64 = 0.1;
/// The golden section of the way between two points of a grid is no point of it.
const OFF_ANY_GRID: f64 = 0.382;

#[derive(Clone, Copy, Debug, Default)]
pub struct SearchCheck {
    /// Error beyond the leave-one-out error.
    pub added_error: f64,
    /// The error is never under this. See [`hidden_noise`].
    pub least_error: f64,
    /// Whether waves of another length fit clearly better.
    pub has_wrong_scale: bool,
    /// See [`OVERFITTED`].
    pub is_overfitted: bool,
}

impl SearchCheck {
    pub fn new(site: &Site, samples: &Samples, choice: &ClockChoice) -> SearchCheck {
        let ValidatedFit { fit, holdout, .. } = &choice.best;
        let (points, waves, components) = (samples.points.len(), fit.model.waves.len(), &samples.components);
        let is_overfitted =
            components.has_rank() && waves > components.rank + 1 && holdout.error > OVERFITTED * components.floor;
        let least_error = hidden_noise(fit, samples);
        if let Some(free) = &choice.better_free {
            let pairs = samples.points.iter().zip(samples.points.iter().cycle().skip(samples.points.len() / 2));
            let between: Vec<Point> = pairs.map(|(a, b)| a.lerp(b, OFF_ANY_GRID)).collect();
            let by_free = predicted(free, samples, &between);
            let apart = mean_power(&(rotated_towards(predicted(fit, samples, &between), &by_free) - by_free));
            return SearchCheck {
                added_error: apart,
                least_error,
                has_wrong_scale: apart > holdout.error,
                is_overfitted,
            };
        }
        let anew = |held: usize| error_anew(site, samples, held, fit.model.rotations.is_some());
        let error = if points < TRUSTED_POINTS {
            (0..points).map(anew).sum::<f64>() / points as f64
        } else if points <= MOST_RECHECKED && has_unproven_phases(fit, samples) && holdout.error < POOR_ALREADY {
            // A search may fail by chance, so the model is wrong only if two others both differ from it.
            let bar = CLEARLY_WORSE * holdout.error;
            let mut apart = [0, 1].into_iter().map(|first| distance_to_refit(site, samples, fit, first));
            apart.try_fold(f64::INFINITY, |least, apart| (apart > bar).then_some(apart.min(least))).unwrap_or(0.0)
        } else if is_overfitted && points <= MOST_RECHECKED && holdout.error < INCOHERENT {
            // The median of three, of which the third is seldom needed.
            let bar = CLEARLY_WORSE * holdout.error;
            let (first, second) = (anew(points / 4), anew(points / 2));
            let (low, high) = (first.min(second), first.max(second));
            Some(if high < bar { low } else { anew(3 * points / 4).clamp(low, high) })
                .filter(|&error| error > bar)
                .unwrap_or(0.0)
        } else {
            0.0
        };
        let added_error = (error - holdout.error).max(0.0);
        SearchCheck { added_error, least_error, has_wrong_scale: false, is_overfitted }
    }
}

/// The most that the noise may be, if some was fitted as scattering,
/// as on a rail with few more points than half wavelengths. Otherwise 0.
///
/// The two differ only in detail finer than a wave, of which each column has σ²·tr(K⁻¹) values. Each fitted angle or
/// phase can cancel half a value. With few left, the noise is known only within a wide margin.
fn hidden_noise(fit: &Fit, samples: &Samples) -> f64 {
    /// With this many values, the noise is known to within 3 dB.
    const ENOUGH_VALUES: f64 = 10.0;
    /// Standard deviations of that margin.
    const MARGIN: f64 = 1.5;
    /// Noise of over −26 dB is seldom cancelled so well that it does not show.
    const MOST_HIDDEN: f64 = 0.0025;
    let (model, values) = (&fit.model, samples.draws() * fit.model.noise * energy(&fit.whitener));
    let angles = model.waves.len() * if let Domain::Ball { dimensions: 1, .. } = model.domain { 1 } else { 2 };
    let left = values - (angles + model.rotations.as_ref().map_or(0, Vec::len)) as f64 / 2.0;
    if left >= ENOUGH_VALUES {
        return 0.0;
    }
    let most = model.noise * values / gamma_quantile(left.max(f64::MIN_POSITIVE), -MARGIN);
    most.min(model.noise + model.diffuse).min(MOST_HIDDEN)
}

/// The mean square between `fit` and a fit with free phases to all but every eighth point, from the point `first` on.
fn distance_to_refit(site: &Site, samples: &Samples, fit: &Fit, first: usize) -> f64 {
    const STRIDE: usize = 8;
    let kept: Vec<usize> = (0..samples.points.len()).filter(|row| row % STRIDE != first).collect();
    let Some((other, rest)) = refitted(site, samples, &kept, true) else { return samples.power() };
    let own = predicted(fit, samples, &site.inner_probes);
    mean_power(&(rotated_towards(predicted(&other, &rest, &site.inner_probes), &own) - own))
}

/// The error at the point `held` of the model that is found without it.
fn error_anew(site: &Site, samples: &Samples, held: usize, phase_is_free: bool) -> f64 {
    let others: Vec<usize> = (0..samples.points.len()).filter(|&row| row != held).collect();
    let y = pick_rows(&samples.y, &[held]);
    let Some((fit, rest)) = refitted(site, samples, &others, phase_is_free) else { return mean_power(&y) };
    let guess = predicted(&fit, &rest, &[samples.points[held]]);
    mean_power(&(if phase_is_free { rotated_towards(guess, &y) } else { guess } - &y))
}
