//! Projected L-BFGS on a placement in each lane, so that chains are compared at the bottom of their valleys.
//!
//! The lanes go in step: an iteration tries one point in each, and a lane whose cost rose tries a shorter step next.

use super::objective::{BalanceSteps, Candidate, Objective};
use crate::kernels::{Lanes, kernel};
use crate::solver::budget::WorkBudget;
use crate::solver::link::fast::FastLink;

const MEMORY: usize = 5;
/// Until a step has shown the curvature, its inverse is taken to be this times [`inverse_curvature`].
const FIRST_SCALE: f64 = 0.02;
const LEAST_CURVATURE: f64 = 0.01;
/// What the antennas of an array share, as the users share 1.
const ARRAY_CURVATURE: f64 = 1.0;
/// No coordinate moves by more wavelengths than this, which is half a hill.
const LONGEST_STRIDE: f64 = 0.25;
/// What a lane's step is multiplied by after its cost fell, and after it rose.
const GROWTH: f64 = 4.0;
const SHRINK: f64 = 0.4;

/// A step, the change of gradient over it, and 1/sᵀy, or zero where that showed no curvature.
#[derive(Clone)]
struct Secant<V> {
    moved: Vec<V>,
    turned: Vec<V>,
    reciprocal: V,
}

/// Descends from the placements in the objective's lanes, leaves the results there, and returns their costs.
pub fn polish<V: Lanes>(
    objective: &mut Objective<impl FastLink<Lanes = V>>,
    iterations: usize,
    budget: &mut WorkBudget,
) -> V {
    let problem = objective.problem;
    let mut costs = objective.cost_and_gradient(BalanceSteps::UpTo(12), budget);
    kernel!(costs, {
        let (zero, one) = (costs.splat(0.0), costs.splat(1.0));
        let (mut at, mut powers, mut gradient) =
            (objective.coordinates.clone(), objective.powers.clone(), objective.gradient.clone());
        let mut direction = zero.repeated(at.len());
        let mut history =
            vec![Secant { moved: direction.clone(), turned: direction.clone(), reciprocal: zero }; MEMORY];
        let mut scaling = direction.clone();
        for (antenna, coordinates) in scaling.chunks_exact_mut(3).enumerate() {
            coordinates.fill(inverse_curvature(objective, antenna));
        }
        let mut free = scaling.clone();
        let (mut scale, mut step) = (zero.splat(FIRST_SCALE), one);
        for _ in 0..iterations {
            if budget.ending().is_some() {
                break;
            }
            for (i, free) in free.iter_mut().enumerate() {
                let (low, high) = problem.bounds(i);
                let room = zero.if_less(gradient[i], at[i] - zero.splat(low), zero.splat(high) - at[i]);
                *free = zero.if_less(room, one, zero);
                direction[i] = gradient[i] * *free;
            }
            let mut shares = [zero; MEMORY];
            for (share, secant) in shares.iter_mut().zip(&history) {
                *share = secant.reciprocal * dot(&secant.moved, &direction);
                add_scaled(&mut direction, -*share, &secant.turned);
            }
            for (i, direction) in direction.iter_mut().enumerate() {
                *direction = *direction * scale * scaling[i] * free[i];
            }
            for (&share, secant) in shares.iter().zip(&history).rev() {
                let correction = share.minus(secant.reciprocal, dot(&secant.turned, &direction));
                add_scaled(&mut direction, correction, &secant.moved);
            }
            for (i, trial) in objective.coordinates.iter_mut().enumerate() {
                let (low, high) = problem.bounds(i);
                let stride =
                    (step * direction[i] * free[i]).max(zero.splat(-LONGEST_STRIDE)).min(zero.splat(LONGEST_STRIDE));
                *trial = (at[i] - stride).max(zero.splat(low)).min(zero.splat(high));
            }
            let tried = objective.cost_and_gradient(BalanceSteps::UpTo(2), budget);

            history.rotate_right(1);
            let Secant { moved, turned, reciprocal } = &mut history[0];
            let (never, mut bending) = (zero.splat(f64::INFINITY), zero.splat(1e-30));
            for i in 0..at.len() {
                moved[i] = objective.coordinates[i] - at[i];
                let turn = (objective.gradient[i] - gradient[i]) * free[i];
                turned[i] = (tried + turn.abs()).if_less(never, turn, zero);
                bending = bending.plus(turned[i] * scaling[i], turned[i]);
                at[i] = tried.if_less(costs, objective.coordinates[i], at[i]);
                gradient[i] = tried.if_less(costs, objective.gradient[i], gradient[i]);
            }
            for (kept, new) in powers.iter_mut().zip(&mut objective.powers) {
                // A lane that has not met its targets yet keeps the powers that were raised towards them.
                *kept = tried.if_less(costs, *new, costs.if_less(never, *kept, *new));
                *new = *kept;
            }
            let (curvature, least) = (dot(moved, turned), zero.splat(1e-12));
            *reciprocal = least.if_less(curvature, one / curvature, zero);
            scale = least.if_less(curvature, curvature / bending, scale);
            step = tried.if_less(costs, (step * zero.splat(GROWTH)).min(one), step * zero.splat(SHRINK));
            costs = tried.min(costs);
        }
        objective.coordinates.copy_from_slice(&at);
        costs
    })
}

/// The cost curves along a user's coordinates about as much as it depends on that user's target, and the antennas of the
/// array share the like among them. This is the inverse.
#[inline(always)]
fn inverse_curvature<V: Lanes>(objective: &Objective<impl FastLink<Lanes = V>>, antenna: usize) -> V {
    let Some(user) = objective.problem.antennas[antenna].user() else {
        return objective.powers[0].splat(objective.problem.elements as f64 / ARRAY_CURVATURE);
    };
    let (target, power) = (objective.problem.users[user].target, objective.powers[user]);
    let share = match &objective.allocator {
        Some(allocator) => allocator.prices()[user] * allocator.own_slope(user),
        None => objective.link.sensitivity(user) * power * power.splat(target / (1.0 + target).powi(2)),
    };
    power.splat(1.0) / (share + power.splat(LEAST_CURVATURE))
}

/// About how far `start` is above the bottom of its valley, from its gradient alone: Σ slope²/(2·curvature).
pub fn expected_saving(objective: &mut Objective<impl FastLink>, start: &Candidate, budget: &mut WorkBudget) -> f64 {
    objective.fill(start);
    objective.cost_and_gradient(BalanceSteps::One, budget);
    let saving = |(i, &at): (usize, &f64)| {
        let ((low, high), slope) = (objective.problem.bounds(i), objective.gradient[i].get(0));
        let pressing = if slope > 0.0 { at <= low } else { at >= high };
        if pressing { 0.0 } else { slope * slope * FIRST_SCALE * inverse_curvature(objective, i / 3).get(0) / 2.0 }
    };
    start.coordinates.iter().enumerate().map(saving).sum()
}

#[inline(always)]
fn dot<V: Lanes>(a: &[V], b: &[V]) -> V {
    let mut sums = [a[0].splat(0.0); 3];
    for (a, b) in a.as_chunks::<3>().0.iter().zip(b.as_chunks::<3>().0) {
        sums = [sums[0].plus(a[0], b[0]), sums[1].plus(a[1], b[1]), sums[2].plus(a[2], b[2])];
    }
    sums[0] + sums[1] + sums[2]
}

#[inline(always)]
fn add_scaled<V: Lanes>(sum: &mut [V], factor: V, term: &[V]) {
    for (sum, &term) in sum.iter_mut().zip(term) {
        *sum = sum.plus(factor, term);
    }
}
