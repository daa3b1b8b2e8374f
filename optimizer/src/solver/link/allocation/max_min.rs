//! Newton's step on the powers that give every user the same, highest SINR, or its floor if that is more.
//!
//! Let g be the users' ln SINR, and J its slopes by y = δ ln p. The level τ takes the powers y(τ) = J⁻¹(max(τ, floor) − g).
//! A *load* is the logarithm of a power over its limit, or of the sum over its bound. The greatest load F rises with τ
//! and is convex in it, so a few steps on τ alone bring F to zero. The cost is −τ.
//!
//! With z = J⁻ᵀ∇F, a rise in g lowers F by zᵀδg. That buys δτ = zᵀδg/σ, where σ = dF/dτ sums z over the users that
//! are above their floors. So z/σ are the prices of g.

use super::working::{Working, all_under};
use crate::kernels::Lanes;
use crate::kernels::logarithm::{exp, ln};
use crate::solver::problem::RateCost;

/// One step changes the logarithm of a power, or the level, by no more than this.
const LONGEST_STEP: f64 = 5.0;
/// Where floors alone take the power, F hardly depends on τ. It is then priced as if it did this much.
const LEAST_SLOPE: f64 = 0.02;
/// The kernels lose an SINR under this many times their rounding error.
const LEAST_SINR_ROUNDINGS: f64 = 1e4;
/// Floors that are out of reach drive a power to no more than this many times its cap.
const MOST_EXCESS: f64 = 1e3;

/// Returns the cost after the step, and the longest change in ln p.
#[inline(always)]
pub fn step<V: Lanes>(working: &mut Working<V>, goal: &RateCost, powers: &mut [V]) -> (V, V) {
    working.take_levels();
    let Working { response, prices, multipliers, steps, levels, scales, system, scratch } = working;
    let [logs, wanted, by_power, ..] = scratch;
    let (users, zero, precision) = (powers.len(), powers[0].splat(0.0), goal.precision);
    let (one, never, longest) = (zero.splat(1.0), zero.splat(f64::INFINITY), zero.splat(LONGEST_STEP));
    let mut level = zero;
    for k in 0..users {
        for (entry, &slope) in system[k * users..][..users].iter_mut().zip(&response.slopes[k * users..]) {
            *entry = slope * scales[k];
        }
        // Where interference is all that counts, a row sums to zero within rounding.
        system[k * users + k] += zero.splat(16.0 * V::EPSILON);
        level = level.plus(levels[k], zero.splat(1.0 / users as f64));
        logs[k] = ln(powers[k]);
    }
    factor(system, users);
    let lowest_floor = goal.terms.iter().fold(f64::INFINITY, |lowest, term| term.floor.min(lowest)) + precision.margin;
    let lowest = zero.splat(lowest_floor.max((LEAST_SINR_ROUNDINGS * V::EPSILON).ln()));
    let (mut slope, mut rise);
    let mut rounds = precision.rounds;
    level = level.max(lowest);
    loop {
        for (k, term) in goal.terms.iter().enumerate() {
            wanted[k] = level.max(zero.splat(term.floor + precision.margin)) - levels[k];
        }
        steps.copy_from_slice(wanted);
        solve(system, steps);
        let load = greatest_load(goal, (logs, steps), multipliers, by_power);
        prices.copy_from_slice(by_power);
        solve_transposed(system, prices);
        slope = zero;
        for (&price, term) in prices.iter().zip(&goal.terms) {
            slope += level.if_less(zero.splat(term.floor + precision.margin), zero, price);
        }
        slope = slope.max(zero.splat(LEAST_SLOPE));
        rise = -load / slope;
        let next = (level + rise.min(longest)).max(lowest);
        rounds -= 1;
        if rounds == 0 || all_under((next - level).abs() * slope, precision.tolerance) {
            break;
        }
        level = next;
    }
    // Under fixed combiners, ln SINR falls short of its tangent by half the variance of y among what disturbs it.
    // Counting that keeps a long step from looking better than it is.
    let (mut variance, mut change) = (zero, (rise * slope).abs().min(level - lowest));
    for (k, power) in powers.iter_mut().enumerate() {
        let (step, own) = (steps[k], response.slopes[k * users + k] * scales[k]);
        let mean = own * step - wanted[k];
        variance = variance.plus(prices[k] * own - by_power[k], step * step).minus(prices[k], mean * mean);
        prices[k] = prices[k] / slope * scales[k];
        change = step.abs().if_less(never, change.max(step.abs()), never);
        let raised = (*power * exp(step.min(longest).max(-longest))).min(zero.splat(MOST_EXCESS * goal.terms[k].cap));
        *power = step.abs().if_less(never, raised, *power);
    }
    (variance.max(zero) / (slope * (one + one)) - level - rise, change)
}

/// F at the powers e^(logs + steps). Makes `shares` each bound's share in it, and `by_power` its slopes by each ln p.
#[inline(always)]
fn greatest_load<V: Lanes>(goal: &RateCost, (logs, steps): (&[V], &[V]), shares: &mut [V], by_power: &mut [V]) -> V {
    let (users, zero) = (logs.len(), logs[0].splat(0.0));
    let (one, none) = (zero.splat(1.0), zero.splat(f64::NEG_INFINITY));
    let (mut largest_part, mut parts) = (none, zero);
    for (k, term) in goal.terms.iter().enumerate() {
        shares[k] = logs[k] + steps[k] - zero.splat(term.log_limit);
        by_power[k] = logs[k] + steps[k] + zero.splat(term.log_part);
        largest_part = largest_part.max(by_power[k]);
    }
    shares[users] = none;
    if goal.bounds_the_sum() {
        for part in by_power.iter_mut() {
            *part = exp(*part - largest_part);
            parts += *part;
        }
        shares[users] = largest_part + ln(parts);
    } else {
        by_power.fill(zero);
        parts = one;
    }
    let (mut greatest, mut sum, sharpness) = (none, zero, zero.splat(goal.precision.sharpness));
    for &load in shares.iter() {
        greatest = greatest.max(load);
    }
    for (share, &weight) in shares.iter_mut().zip(&goal.multipliers) {
        // Products of a far smaller share would be subnormal, which is slow.
        *share = exp(((*share - greatest) * sharpness).max(zero.splat(V::EPSILON.ln()))) * zero.splat(weight);
        sum += *share;
    }
    let per_sum = one / sum;
    let per_part = shares[users] * per_sum / parts;
    for (share, slope) in shares.iter_mut().zip(by_power) {
        *share = *share * per_sum;
        *slope = share.plus(*slope, per_part);
    }
    shares[users] = shares[users] * per_sum;
    greatest + ln(sum) / sharpness
}

/// Factors a matrix whose inverse is positive, and so needs no pivoting, as LU in place. U has ones on its diagonal,
/// and that of L is kept as its reciprocal.
#[inline(always)]
fn factor<V: Lanes>(matrix: &mut [V], size: usize) {
    for k in 0..size {
        let (done, rest) = matrix.split_at_mut((k + 1) * size);
        let (pivot, row) = done[k * size + k..].split_at_mut(1);
        pivot[0] = pivot[0].splat(1.0) / pivot[0].max(pivot[0].splat(V::EPSILON));
        for entry in row.iter_mut() {
            *entry = *entry * pivot[0];
        }
        for below in rest.chunks_exact_mut(size) {
            let first = below[k];
            for (entry, &above) in below[k + 1..].iter_mut().zip(&*row) {
                *entry = entry.minus(first, above);
            }
        }
    }
}

/// Solves LUx = b in place.
#[inline(always)]
fn solve<V: Lanes>(factors: &[V], b: &mut [V]) {
    let size = b.len();
    for k in 0..size {
        b[k] = b[k] * factors[k * size + k];
        for i in k + 1..size {
            b[i] = b[i].minus(factors[i * size + k], b[k]);
        }
    }
    for k in (0..size).rev() {
        for i in 0..k {
            b[i] = b[i].minus(factors[i * size + k], b[k]);
        }
    }
}

/// Solves (LU)ᵀx = b in place.
#[inline(always)]
fn solve_transposed<V: Lanes>(factors: &[V], b: &mut [V]) {
    let size = b.len();
    for k in 0..size {
        for i in k + 1..size {
            b[i] = b[i].minus(factors[k * size + i], b[k]);
        }
    }
    for k in (0..size).rev() {
        b[k] = b[k] * factors[k * size + k];
        for i in 0..k {
            b[i] = b[i].minus(factors[k * size + i], b[k]);
        }
    }
}
