//! The directions that a grid cannot tell apart when no clock is shared.
//!
//! Free phases hide a shift common to all waves, so only their differences are measured, and those reach twice as far
//! as the waves do. On a grid, a wave k looks the same as k + g for each grating lobe g. If some waves are moved by
//! lobes, and a common shift makes all of them real directions again, that model fits the points just as well and
//! differs between them. With a clock this takes a step of over half a wavelength, and without one a quarter.

use std::collections::BTreeMap;

use nalgebra::Matrix3;
use num_complex::Complex64;

use crate::channel::Point;
use crate::estimate::fit::aperture::{PrincipalAxes, WaveVector, steering};
use crate::estimate::fit::grating_lobes::{DECISIVE, LEAST_LIKENESS};
use crate::estimate::fit::likelihood::{Fit, Model};
use crate::estimate::fit::samples::Samples;
use crate::estimate::fit::search::Search;
use crate::kernels::algebra::argmax;

/// Two differences of unit vectors differ by at most this.
const FARTHEST_LOBE: f64 = 4.0;
/// Directions that are tried for the strongest wave.
const MOST_SHIFTS: usize = 1024;
/// Other models that are fitted, those nearest to real directions first.
const MOST_ALIASES: usize = 8;
/// A wave with under this share of the strongest one's power may be spurious, and need not come out as a direction.
const WEAK: f64 = 0.01;
/// Rotations whose mean is longer than this are a wobble about a shared phase, which fixes the shift.
const NEARLY_SHARED: f64 = 0.7;
/// A lobe that copies this share of a wave is as good as exact: its points are within 0.005 wavelengths of a grid.
const EXACT: f64 = 0.995;
/// A wave with a tenth of the power, at a lobe that misses by this many times the noise, would double that noise.
const UNNOTICED_MISMATCH: f64 = 10.0;
/// With fewer points than this for each wave, wrong waves can fit as well as the right ones.
const POINTS_A_WAVE: usize = 8;

/// What the aliases of a fit with free phases show.
#[derive(Default)]
pub struct Aliases {
    /// One that fits clearly better.
    pub better: Option<Model>,
    /// The most power that lies in other directions in one that fits as well.
    pub ambiguous_power: f64,
}

impl Aliases {
    pub fn of(search: &Search, fit: &Fit) -> Aliases {
        let mut found = Aliases::default();
        if !has_random_phases(&fit.model) {
            return found;
        }
        // A wave at the wrong lobe would have left its mismatch in the fit.
        let least_likeness =
            LEAST_LIKENESS.max(1.0 - UNNOTICED_MISMATCH * (fit.model.noise + fit.model.diffuse)).min(EXACT);
        let lobes = lattice_lobes(&search.samples.points, search.frame, least_likeness);
        let is_exact = |lobe: &&WaveVector| steering(&search.samples.points, &[**lobe]).mean().norm_sqr() > EXACT;
        let is_crowded = POINTS_A_WAVE * fit.model.waves.len() > search.samples.points.len();
        let may_be_patched =
            has_unproven_phases(fit, search.samples) && (is_crowded || fit.model.diffuse > fit.model.noise);
        // A grid has a lobe to each side along each axis.
        if may_be_patched && lobes[1..].iter().filter(is_exact).count() >= 2 * search.frame.dimensions {
            // At a wrong shift, several waves or the scattering stand in for each one that is no direction.
            // No move by lobes then leads to the right model, and all but the strongest wave have even odds.
            let (all, strongest) = (fit.model.powers().sum::<f64>(), fit.model.powers().fold(0.0, f64::max));
            found.ambiguous_power = (all - strongest + fit.model.diffuse) / 2.0;
        }
        let mut least_cost = fit.cost - DECISIVE;
        for (moved_power, model) in aliased_models(search, &fit.model, &lobes) {
            let Some(alias) = Fit::new(model, search.samples).map(|alias| search.refined_fully(alias)) else {
                continue;
            };
            if alias.cost < fit.cost + DECISIVE {
                found.ambiguous_power = found.ambiguous_power.max(moved_power);
            }
            if alias.cost < least_cost {
                (least_cost, found.better) = (alias.cost, Some(alias.model));
            }
        }
        found
    }
}

fn has_random_phases(model: &Model) -> bool {
    let is_random = |all: &Vec<Complex64>| all.iter().sum::<Complex64>().norm() < NEARLY_SHARED * all.len() as f64;
    model.rotations.as_ref().is_some_and(is_random)
}

/// Whether the phases are random, and the fit has more in it than the signal's rank accounts for.
/// With one wave for each dimension of the signal, the phases are those of a vector of constant modulus in its span.
pub fn has_unproven_phases(fit: &Fit, samples: &Samples) -> bool {
    let model = &fit.model;
    has_random_phases(model) && (model.waves.len() > samples.components.rank + 1 || model.diffuse > model.noise)
}

/// `model` with some waves moved by lobes and all by a shift, each with the power that has moved.
fn aliased_models(search: &Search, model: &Model, lobes: &[WaveVector]) -> Vec<(f64, Model)> {
    let (points, tolerance) = (&search.samples.points, search.frame.step());
    if lobes.len() < 2 || model.waves.len() < 2 {
        return Vec::new();
    }
    let powers: Vec<f64> = model.powers().collect();
    let strongest = model.waves[argmax(&powers)];
    let miss = |vector: WaveVector| (model.domain.nearest(vector) - vector).norm();
    // For each choice of a lobe for every wave, the shift with the least miss.
    let mut choices: BTreeMap<Vec<usize>, (f64, WaveVector)> = BTreeMap::new();
    let directions = &search.dictionary.vectors;
    for direction in directions.iter().step_by(directions.len().div_ceil(MOST_SHIFTS)) {
        let (shift, mut choice, mut worst) = (direction - strongest.vector, Vec::new(), 0.0f64);
        for wave in &model.waves {
            let nearness: Vec<f64> = lobes.iter().map(|lobe| -miss(wave.vector + shift + lobe)).collect();
            let lobe = argmax(&nearness);
            choice.push(lobe);
            if wave.power > WEAK * strongest.power {
                worst = worst.max(-nearness[lobe]);
            }
        }
        if worst < tolerance && choice.iter().any(|&lobe| lobe > 0) {
            let known = choices.entry(choice).or_insert((worst, shift));
            if worst < known.0 {
                *known = (worst, shift);
            }
        }
    }
    let moved_power =
        |choice: &[usize]| choice.iter().zip(&powers).filter(|(lobe, _)| **lobe > 0).map(|pair| pair.1).sum::<f64>();
    let mut choices: Vec<_> = choices.into_iter().collect();
    choices.sort_by(|a, b| a.1.0.total_cmp(&b.1.0).then(moved_power(&b.0).total_cmp(&moved_power(&a.0))));
    let aliased = |(choice, (_, shift)): (Vec<usize>, (f64, WaveVector))| {
        let mut alias = model.clone();
        for (wave, &lobe) in alias.waves.iter_mut().zip(&choice) {
            wave.vector = model.domain.nearest(wave.vector + shift + lobes[lobe]);
        }
        let tilt = steering(points, &[shift]);
        alias.rotations.iter_mut().flatten().zip(&tilt).for_each(|(rotation, tilt)| *rotation *= tilt);
        (moved_power(&choice), alias)
    };
    choices.into_iter().take(MOST_ALIASES).map(aliased).collect()
}

/// Zero, and then the grating lobes of points that lie on a lattice or near one.
///
/// A lobe g makes g·b whole for every step b between two points. So the shortest independent steps leave few to try.
fn lattice_lobes(points: &[Point], frame: &PrincipalAxes, least_likeness: f64) -> Vec<WaveVector> {
    /// A step of under this, across those already taken, is jitter. It is half the least that has a lobe in reach.
    const SHORTEST_STEP: f64 = 0.5 / FARTHEST_LOBE;
    /// Lobes along each axis, to each side. With more, a shared clock's aliases are found first.
    const MOST_ORDERS: f64 = 4.0;
    let (mut basis, mut across) = (Matrix3::identity(), Matrix3::identity());
    let mut orders = [0; 3];
    for (axis, order) in orders.iter_mut().enumerate().take(frame.dimensions) {
        let steps = points.iter().enumerate().flat_map(|(m, a)| points[..m].iter().map(move |b| a - b));
        let steps = steps.filter(|step| (across * step).norm() > SHORTEST_STEP);
        let Some(step) = steps.min_by(|a, b| a.norm_squared().total_cmp(&b.norm_squared())) else { break };
        let new: Point = (across * step).normalize();
        across -= new * new.transpose();
        basis.set_row(axis, &step.transpose());
        *order = (FARTHEST_LOBE * step.norm()).min(MOST_ORDERS) as i32;
    }
    let mut lobes = vec![WaveVector::zeros()];
    let Some(reciprocal) = basis.try_inverse() else { return lobes };
    let along = |axis: usize| (-orders[axis]..=orders[axis]).map(f64::from);
    for whole in along(0).flat_map(|x| along(1).flat_map(move |y| along(2).map(move |z| Point::new(x, y, z)))) {
        let lobe = frame.nearest_lobe(points, reciprocal * whole);
        let likeness = steering(points, &[lobe]).mean().norm_sqr();
        let is_new = lobes.iter().all(|known| frame.resolves(&(known - lobe)));
        if likeness > least_likeness && lobe.norm() < FARTHEST_LOBE && is_new {
            lobes.push(lobe);
        }
    }
    lobes
}
