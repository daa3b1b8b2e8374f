//! Steps on the powers of a rate goal, for a placement in each lane.

use super::working::{LaneResponse, Working};
use super::{max_min, sum};
use crate::kernels::{Lanes, kernel};
use crate::solver::problem::{Goal, RateCost};

pub struct Allocator<V> {
    working: Working<V>,
    /// The goal's cost, as the last step found it.
    pub cost: V,
}

impl<V: Lanes> Allocator<V> {
    pub fn new(users: usize, zero: V) -> Self {
        Allocator { working: Working::new(users, zero), cost: zero }
    }

    /// What the link fills in before each step.
    pub fn response(&mut self) -> &mut LaneResponse<V> {
        &mut self.working.response
    }

    /// Moves `powers` towards the best, and returns how far they were from it. Where rounding has swamped the response,
    /// that is infinite and they stay.
    pub fn step(&mut self, goal: &RateCost, powers: &mut [V]) -> V {
        let (working, zero) = (&mut self.working, self.cost.splat(0.0));
        let (cost, change) = match goal.goal {
            Goal::MaxMinRate => kernel!(zero, { max_min::step(working, goal, powers) }),
            _ => kernel!(zero, { sum::step(working, goal, powers) }),
        };
        self.cost = cost;
        change
    }

    /// λ: what one more nat for each user takes off the cost, with the powers at their best.
    #[inline(always)]
    pub fn prices(&self) -> &[V] {
        &self.working.prices
    }

    /// The SINRs before the last step.
    #[inline(always)]
    pub fn sinrs(&self) -> &[V] {
        &self.working.response.sinrs
    }

    /// ∂Rₖ/∂ln pₖ
    #[inline(always)]
    pub fn own_slope(&self, user: usize) -> V {
        self.working.response.slopes[user * (self.working.prices.len() + 1)]
    }

    /// The last step of each power, as a share of it or in its logarithm.
    pub fn steps(&self) -> &[V] {
        &self.working.steps
    }

    /// The multipliers that the last step found in one lane.
    pub fn multipliers(&self, lane: usize) -> impl Iterator<Item = f64> {
        self.working.multipliers.iter().map(move |lanes| lanes.get(lane))
    }

    /// Makes `weights` what the bounds charge for a unit of each of `powers`: at the best powers, that is what the unit
    /// would take off the cost. With them, a placement that keeps every rate on less power is a better one.
    pub fn sweep_weights(&self, powers: &[V], weights: &mut [V]) {
        let zero = self.cost.splat(0.0);
        kernel!(zero, {
            weights.fill(zero);
            for (row, &price) in self.working.response.slopes.chunks_exact(powers.len()).zip(self.prices()) {
                for (weight, &slope) in weights.iter_mut().zip(row) {
                    *weight = weight.plus(price, slope);
                }
            }
            for (weight, &power) in weights.iter_mut().zip(powers) {
                *weight = zero.if_less(*weight, *weight / power, zero);
            }
        })
    }
}
