//! A step on the powers that give the highest sum rate.
//!
//! The cost is −ln(e^r − 1) for the mean rate r, with a penalty on each floor that is missed. Let each power grow by the
//! share δ. User j gains λDⱼ for each unit of δⱼ, and costs hⱼ: what it takes from the others' rates and from the bound on
//! the sum. Water-filling against that cost gives δⱼ = (λDⱼ − hⱼ)/(hⱼDⱼ), so hⱼDⱼ serves as the curvature.
//!
//! Floors and the bound on the sum tie the users together. Each is a row a + Jδ ≥ 0, which adds ρJᵀJ to the curvature
//! while its multiplier max(0, ν − ρ(a + Jδ)) is above zero. A few rounds settle which rows and which limits hold.
//! A floor is nearly linear in the logarithms of the powers, so a user that has one steps in δ = Δ ln p, where its
//! curvature is hⱼ.

use super::working::{Working, all_under};
use crate::kernels::logarithm::{exp, exp_m1, ln, ln_1p};
use crate::kernels::{Lanes, matrix};
use crate::solver::problem::RateCost;

/// One step multiplies or divides a power by no more than this.
const LARGEST_FACTOR: f64 = 30.0;
/// A user with a floor steps by no more than this in ln p, over which the rows still hold.
const LONGEST_LOG_STEP: f64 = 1.5;
/// A power that costs nothing is taken to cost this share of what it gains, which keeps its step finite.
const LEAST_HARM: f64 = 0.02;
/// A hard bound is this many times stiffer than what pushes on it, in single and in double precision.
const HARD: [f64; 2] = [1e3, 1e7];

/// Returns the cost before the step, and the most that the step changes a user's own rate, as a share of the mean.
#[inline(always)]
pub fn step<V: Lanes>(working: &mut Working<V>, goal: &RateCost, powers: &mut [V]) -> (V, V) {
    let (users, zero, precision) = (powers.len(), powers[0].splat(0.0), goal.precision);
    let (one, never, stiffness) = (zero.splat(1.0), zero.splat(f64::INFINITY), zero.splat(precision.stiffness));
    let mut mean = zero;
    for &sinr in &working.response.sinrs {
        mean = mean.plus(ln_1p(sinr), zero.splat(1.0 / users as f64));
    }
    let sinr = exp_m1(mean);
    let (mut cost, price) = (-ln(sinr), (one + one / sinr) * zero.splat(1.0 / users as f64));
    working.prices.fill(price);
    if goal.has_floors() {
        working.take_levels();
        for (k, term) in goal.terms.iter().enumerate().filter(|(_, term)| term.floor.is_finite()) {
            // From here on, a level is its distance from where the penalty starts.
            working.levels[k] += zero.splat(-term.floor - precision.margin - goal.multipliers[k] / precision.stiffness);
            let multiplier = (-stiffness * working.levels[k]).max(zero);
            cost = cost.plus(multiplier, multiplier * zero.splat(0.5 / precision.stiffness));
            working.prices[k] = price.plus(multiplier, working.scales[k]);
        }
    }
    let of_sum = fill_water(working, goal, powers, price);
    if goal.has_floors() || goal.bounds_the_sum() {
        for _ in 0..precision.rounds {
            if all_under(solve_rows(working, goal, of_sum), precision.tolerance) {
                break;
            }
        }
    }
    let Working {
        response,
        multipliers,
        steps,
        levels,
        scales,
        scratch: [_, _, lowest, highest, parts, factors, _],
        ..
    } = working;
    let mut load = zero;
    for (k, step) in steps.iter_mut().enumerate() {
        *step = step.abs().if_less(never, step.min(highest[k]).max(lowest[k]), zero);
        factors[k] = if goal.terms[k].floor.is_finite() { exp(*step) } else { one + *step };
        load = load.plus(parts[k], factors[k]);
    }
    // The multipliers after the step are far nearer the true ones than those before it.
    for (k, _) in goal.terms.iter().enumerate().filter(|(_, term)| term.floor.is_finite()) {
        let mut rise = zero;
        for (&slope, &step) in response.slopes[k * users..].iter().zip(&*steps) {
            rise = rise.plus(slope, step);
        }
        multipliers[k] = (-stiffness * levels[k].plus(scales[k], rise)).max(zero);
    }
    let (scale, mut change) = (one / load.max(one), zero);
    for (k, power) in powers.iter_mut().enumerate() {
        let factor = factors[k] * scale;
        *power = (*power * factor).min(zero.splat(goal.terms[k].cap));
        // A floor counts its own user's SINR, however low the rate.
        let weight = if goal.terms[k].floor.is_finite() { one } else { response.slopes[k * users + k] / mean.min(one) };
        change = change.max((factor - one).abs() * weight);
    }
    (cost, cost.abs().if_less(never, change, never))
}

/// The bound on the sum, as a row: its ν − ρa, and its ρ.
#[derive(Clone, Copy)]
struct SumRow<V> {
    multiplier: V,
    stiffness: V,
}

/// Makes each user's gain, curvature and range, and the step that it would take alone.
#[inline(always)]
fn fill_water<V: Lanes>(working: &mut Working<V>, goal: &RateCost, powers: &[V], price: V) -> SumRow<V> {
    let Working { response, prices, steps, scratch: [gains, curvatures, lowest, highest, parts, ..], .. } = working;
    let (users, zero, one) = (powers.len(), price.splat(0.0), price.splat(1.0));
    gains.fill(zero);
    steps.fill(zero);
    for (row, &with_floor) in response.slopes.chunks_exact(users).zip(&*prices) {
        for ((gain, step), &slope) in gains.iter_mut().zip(steps.iter_mut()).zip(row) {
            (*gain, *step) = (gain.plus(price, slope), step.plus(with_floor, slope));
        }
    }
    // At the best powers, each user that is under its own limit gains as much for each part of the sum that it takes.
    let (mut free_gain, mut free_parts, mut load) = (zero, zero.splat(V::EPSILON), zero);
    for (k, (term, &power)) in goal.terms.iter().zip(powers).enumerate() {
        let to_limit = zero.splat(term.limit) / power - one;
        highest[k] = to_limit.min(zero.splat(LARGEST_FACTOR - 1.0));
        lowest[k] = (zero.splat(goal.faintest(k)) / power).max(zero.splat(1.0 / LARGEST_FACTOR)) - one;
        if term.floor.is_finite() {
            highest[k] = ln((zero.splat(term.limit) / power).min(zero.splat(LONGEST_LOG_STEP.exp())));
            lowest[k] = ln(one + lowest[k]).max(zero.splat(-LONGEST_LOG_STEP));
        }
        lowest[k] = lowest[k].min(highest[k]);
        parts[k] = power * zero.splat(term.part);
        let is_free = zero.splat(1e-3).if_less(to_limit, one, zero);
        (free_gain, free_parts, load) =
            (free_gain.plus(is_free, steps[k]), free_parts.plus(is_free, parts[k]), load + parts[k]);
    }
    let per_part = zero.splat(0.5).if_less(load, (free_gain / free_parts).max(zero), zero);
    let mut total_gain = zero;
    for k in 0..users {
        let own = response.slopes[k * users + k];
        let (gain, net) = (prices[k] * own, steps[k].minus(per_part, parts[k]));
        let harm = (gain - net).max(gain * zero.splat(LEAST_HARM));
        curvatures[k] = if goal.terms[k].floor.is_finite() { harm } else { harm * own };
        steps[k] = (net / curvatures[k]).min(highest[k]).max(lowest[k]);
        total_gain += gain;
    }
    let stiffness = total_gain * zero.splat(HARD[usize::from(V::EPSILON < 1e-10)]);
    SumRow { multiplier: per_part.plus(stiffness, load - one), stiffness }
}

/// Solves for the step under the rows and the limits that the last one met. Returns how far the step moved.
#[inline(always)]
fn solve_rows<V: Lanes>(working: &mut Working<V>, goal: &RateCost, of_sum: SumRow<V>) -> V {
    let Working { response, steps, levels, scales, system, scratch, .. } = working;
    let [gains, curvatures, lowest, highest, parts, next, spare] = scratch;
    let (users, zero) = (steps.len(), of_sum.stiffness.splat(0.0));
    system.fill(zero);
    next.copy_from_slice(gains);
    for row in 0..=users {
        // The multiplier is at_rest + slope·Σ entries·δ, and it pushes the step along `sign` times the entries.
        let (entries, at_rest, slope, sign) = match goal.terms.get(row) {
            Some(term) if term.floor.is_finite() => {
                let stiffness = zero.splat(-goal.precision.stiffness);
                (
                    &response.slopes[row * users..][..users],
                    stiffness * levels[row],
                    stiffness * scales[row],
                    scales[row],
                )
            }
            None if goal.bounds_the_sum() => (&parts[..], of_sum.multiplier, of_sum.stiffness, zero.splat(-1.0)),
            _ => continue,
        };
        // It is judged at the step as it was solved for. At the step within its range, the rounds could go in a circle.
        let mut multiplier = at_rest;
        for k in 0..users {
            multiplier = multiplier.plus(slope * entries[k], steps[k]);
        }
        // A step that ends on the bound keeps it, whatever the rounding.
        let slack = of_sum.stiffness * zero.splat(if row == users { -4.0 * V::EPSILON } else { 0.0 });
        let sign = slack.if_less(multiplier, sign, zero);
        for (k, equation) in system.chunks_exact_mut(users).enumerate() {
            next[k] = next[k].plus(sign * entries[k], at_rest);
            let factor = sign * entries[k] * slope;
            for (entry, &other) in equation[..=k].iter_mut().zip(entries) {
                *entry = entry.minus(factor, other);
            }
        }
    }
    for k in 0..users {
        let diagonal = system[k * users + k] + curvatures[k];
        let hard = (diagonal + next[k].abs()) * zero.splat(HARD[usize::from(V::EPSILON < 1e-10)]);
        let held = steps[k].min(highest[k]).max(lowest[k]);
        let hard = lowest[k].if_less(steps[k], steps[k].if_less(highest[k], zero, hard), hard);
        system[k * users + k] = diagonal + hard;
        next[k] = next[k].plus(hard, held);
    }
    matrix::factor(system, spare);
    matrix::solve(system, next);
    let mut moved = zero;
    for (step, &next) in steps.iter_mut().zip(&*next) {
        moved = moved.max((next - *step).abs());
        *step = next;
    }
    moved
}
