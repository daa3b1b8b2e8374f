//! Checks on the search itself, which the leave-one-out error takes for granted.
//!
//! Given enough waves, wrong directions can span a signal of low rank, and then predict each point from the others
//! and nothing between them. That happens with very few points, a wrong wavelength or a wrong position.

use crate::algebra::{Matrix, energy, inner, mean_power, pick_rows, product, scale_rows, scaled};
use crate::channel::Point;
use crate::estimate::clock::choice::{ClockChoice, ValidatedFit, choose};
use crate::estimate::fit::aperture::{diffuse_correlation, steering};
use crate::estimate::fit::holdout::rotated_towards;
use crate::estimate::fit::likelihood::Fit;
use crate::estimate::fit::samples::Samples;
use crate::estimate::fit::search::Search;
use crate::estimate::fit::site::Site;

/// With fewer points, so many models fit that the search is repeated without each of them.
pub const TRUSTED_POINTS: usize = 10;
/// With more, and up to this many, it is repeated without three of them if the fit is strained.
const MOST_RECHECKED: usize = 64;
/// A fit is strained if it has more waves than the signal's rank, and yet its error is this many times the noise floor.
const OVERFITTED: f64 = 7.0;
/// A repeated search has one point less and its own luck, so it counts only if its error is this many times larger.
const CLEARLY_WORSE: f64 = 6.0;

#[derive(Clone, Copy, Debug, Default)]
pub struct SearchCheck {
    /// Error beyond the leave-one-out error.
    pub added_error: f64,
    /// Whether waves of another length fit clearly better.
    pub has_wrong_scale: bool,
    /// See [`OVERFITTED`].
    pub is_overfitted: bool,
}

impl SearchCheck {
    pub fn new(site: &Site, samples: &Samples, choice: &ClockChoice) -> SearchCheck {
        let ValidatedFit { fit, holdout } = &choice.best;
        let (points, waves, components) = (samples.points.len(), fit.model.waves.len(), &samples.components);
        // A signal that fills all its dimensions has no rank to go by.
        let has_rank = (1..components.energies.len().saturating_sub(2)).contains(&components.rank);
        let is_overfitted = has_rank && waves > components.rank + 1 && holdout.error > OVERFITTED * components.floor;
        if let Some(free) = &choice.better_free {
            let pairs = samples.points.iter().zip(samples.points.iter().cycle().skip(samples.points.len() / 2));
            let between: Vec<Point> = pairs.map(|(a, b)| a.lerp(b, 0.382)).collect();
            let by_free = predicted(free, samples, &between);
            let apart = mean_power(&(rotated_towards(predicted(fit, samples, &between), &by_free) - by_free));
            return SearchCheck { added_error: apart, has_wrong_scale: apart > holdout.error, is_overfitted };
        }
        let anew = |held: usize| error_anew(site, samples, held, fit.model.rotations.is_some());
        let error = if points < TRUSTED_POINTS {
            (0..points).map(anew).sum::<f64>() / points as f64
        } else if is_overfitted && points <= MOST_RECHECKED {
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
        SearchCheck { added_error: (error - holdout.error).max(0.0), has_wrong_scale: false, is_overfitted }
    }
}

/// The error at the point `held` of the model that is found without it.
fn error_anew(site: &Site, samples: &Samples, held: usize, phase_is_free: bool) -> f64 {
    let others: Vec<usize> = (0..samples.points.len()).filter(|&row| row != held).collect();
    let rest = Samples::new(others.iter().map(|&row| samples.points[row]).collect(), pick_rows(&samples.y, &others));
    let search = Search::new(&rest, &site.frame, site.frame.physical(), site.interrupt);
    let y = pick_rows(&samples.y, &[held]);
    let fit = match phase_is_free {
        true => choose(&search, false).map(|choice| choice.best.fit),
        false => search.run(search.first_guess(None)),
    };
    let Some(guess) = fit.map(|fit| predicted(&fit, &rest, &[samples.points[held]])) else { return mean_power(&y) };
    energy(&(if phase_is_free { rotated_towards(guess, &y) } else { guess } - &y)) / y.len() as f64
}

/// The field at `points`, a row for each.
fn predicted(fit: &Fit, samples: &Samples, points: &[Point]) -> Matrix {
    let alpha = inner(&fit.whitener, &product(&fit.whitener, &fit.model.aligned(&samples.y)));
    let gains = scale_rows(inner(&fit.steering, &alpha), fit.model.powers());
    let scattered = scaled(product(&diffuse_correlation(points, &samples.points), &alpha), fit.model.diffuse);
    product(&steering(points, &fit.model.vectors()), &gains) + scattered
}
