//! What a step on the powers starts from, and what it leaves.

use crate::kernels::logarithm::ln;
use crate::kernels::{Cx, Lanes, OneLane};
use crate::solver::link::powers::RateResponse;

/// An SINR is taken to be no less than this, so that it has a logarithm in single precision.
const LEAST_SINR: f64 = 1e-30;

/// A [`RateResponse`] in each lane.
#[derive(Clone)]
pub struct LaneResponse<V> {
    /// γ: the one SINR that gives each user's rate.
    pub sinrs: Vec<V>,
    /// In row k, ∂Rₖ/∂ln pⱼ for each user j. That is Dₖ on the diagonal, and −cⱼₖ off it.
    pub slopes: Vec<V>,
}

impl<V: Lanes> LaneResponse<V> {
    pub fn new(users: usize, zero: V) -> Self {
        LaneResponse { sinrs: zero.repeated(users), slopes: zero.repeated(users * users) }
    }

    /// The response at one frequency, from the lower triangle of A and the 1/p that it was made with.
    #[inline(always)]
    pub fn of_inverse(&mut self, inverse: &[Cx<V>], loading: &[V]) {
        let (users, one) = (loading.len(), loading[0].splat(1.0));
        for k in 0..users {
            self.sinrs[k] = one / inverse[k * users + k].re;
            for j in 0..k {
                let coupling = -inverse[k * users + j].norm_sqr();
                self.slopes[k * users + j] = coupling * (self.sinrs[k] * loading[j]);
                self.slopes[j * users + k] = coupling * (self.sinrs[j] * loading[k]);
            }
        }
        for k in 0..users {
            let error = inverse[k * users + k].re * loading[k];
            self.slopes[k * users + k] = (one - error).max(one.splat(V::EPSILON));
            self.sinrs[k] = self.slopes[k * users + k] / error;
        }
    }
}

impl LaneResponse<OneLane> {
    pub fn copy_from(&mut self, response: &RateResponse) {
        let users = self.sinrs.len();
        self.slopes.iter_mut().zip(response.couplings.as_slice()).for_each(|(slope, coupling)| slope.set(0, -coupling));
        for (k, sinr) in self.sinrs.iter_mut().enumerate() {
            sinr.set(0, response.rates[k].exp_m1().max(LEAST_SINR));
            self.slopes[k * users + k].set(0, response.slopes[k].max(LEAST_SINR));
        }
    }
}

/// What the steps of both goals work on.
pub struct Working<V> {
    pub response: LaneResponse<V>,
    /// λ: what one more nat for each user takes off the cost.
    pub prices: Vec<V>,
    /// What [`RateCost::tighten`](crate::solver::problem::RateCost::tighten) is to be given.
    pub multipliers: Vec<V>,
    /// The last step of each power, as a share of it or in its logarithm.
    pub steps: Vec<V>,
    /// g = ln γ, and dg/dR = 1 + 1/γ.
    pub levels: Vec<V>,
    pub scales: Vec<V>,
    pub system: Vec<V>,
    pub scratch: [Vec<V>; 7],
}

impl<V: Lanes> Working<V> {
    pub fn new(users: usize, zero: V) -> Self {
        let [prices, multipliers, steps, levels, scales, system] =
            [users, users + 1, users, users, users, users * users].map(|length| zero.repeated(length));
        let (response, scratch) = (LaneResponse::new(users, zero), [users; 7].map(|length| zero.repeated(length)));
        Working { response, prices, multipliers, steps, levels, scales, system, scratch }
    }

    /// Makes `levels` and `scales` from the response.
    #[inline(always)]
    pub fn take_levels(&mut self) {
        for ((level, scale), &sinr) in self.levels.iter_mut().zip(&mut self.scales).zip(&self.response.sinrs) {
            (*level, *scale) = (ln(sinr), sinr.splat(1.0) + sinr.splat(1.0) / sinr);
        }
    }
}

/// Whether every lane is under `bound`, or lost.
#[inline(always)]
pub fn all_under<V: Lanes>(values: V, bound: f64) -> bool {
    let zero = values.splat(0.0);
    values.splat(bound).if_less(values, values.splat(1.0), zero).greatest().into() == 0.0
}
