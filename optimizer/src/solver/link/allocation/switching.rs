//! Which users the sum rate switches off.
//!
//! A user that is faint is not nulled, so it harms more than it gains, and one that is strong is nulled already. So
//! nearly every choice of users is the top of a hill of its own. Each lane climbs from the best choice so far, with one
//! user switched the other way. One with a floor is switched down to about that.

use pulp::Simd;

use super::allocator::Allocator;
use super::working::{LaneResponse, all_under};
use crate::kernels::algebra::{Matrix, inner};
use crate::kernels::logarithm::{exp_m1, ln_1p};
use crate::kernels::{Cx, Double, Lanes, dispatched, kernel, matrix};
use crate::solver::problem::{Precision, RateCost};

/// A choice is judged on no more subbands than this, after no more steps than this, or at a smaller change than this.
const MOST_SUBBANDS: usize = 8;
const MOST_STEPS: usize = 8;
const SETTLED: f64 = 0.03;
/// A choice must save this much cost, so that the same hill is not climbed twice.
const LEAST_SAVING: f64 = 2e-4;
/// A user with a floor is switched down to this many times the power that it would need alone.
const FLOOR_LOSS: f64 = 3.0;
/// The work that the choice may take.
const MOST_WORK: f64 = 3e7;

/// Powers near the top of the best hill that is found.
pub fn best_choice(channels: &[Matrix], goal: &RateCost, work: &mut f64) -> Vec<f64> {
    dispatched!(in_lanes(channels: &'a [Matrix], goal: &'a RateCost, work: &'a mut f64) -> Vec<f64>)
}

fn in_lanes<S: Simd>(simd: S, channels: &[Matrix], goal: &RateCost, work: &mut f64) -> Vec<f64> {
    let (goal, even) = (&goal.with_precision(Precision::SEARCH), goal.even_powers());
    let climb_work = (MOST_STEPS * channels.len().min(MOST_SUBBANDS) * even.len().pow(2) * (even.len() + 8) / 2) as f64;
    if even.len() == 1 || 2.0 * climb_work > MOST_WORK {
        return even;
    }
    let mut climbs = Climbs::new(channels, Double::zero(simd));
    let (mut best, mut spent) = ((f64::INFINITY, even.clone()), 0.0);
    // At first nobody is off, so the first choice is `even` itself.
    let mut switched = Vec::from_iter([None].into_iter().chain((0..even.len()).map(Some)));
    loop {
        let (before, from) = best.clone();
        let start = |user: &Option<usize>| {
            let mut powers = from.clone();
            if let Some(user) = *user {
                let low = (FLOOR_LOSS * goal.terms[user].floor.exp()).max(goal.faintest(user)).min(even[user]);
                powers[user] = if powers[user] > (low * even[user]).sqrt() { low } else { even[user] };
            }
            goal.limit(&mut powers);
            powers
        };
        for users in switched.chunks(Double::<S>::COUNT) {
            if spent < MOST_WORK {
                let found = climbs.best_from(goal, &Vec::from_iter(users.iter().map(start)));
                best = if found.0 < best.0 { found } else { best };
                spent += climb_work;
            }
        }
        if best.0 >= before - LEAST_SAVING {
            *work += spent;
            return best.1;
        }
        switched.retain(Option::is_some);
    }
}

struct Climbs<V> {
    /// G for each subband, the same in every lane.
    grams: Vec<Vec<Cx<V>>>,
    allocator: Allocator<V>,
    subband: LaneResponse<V>,
    powers: Vec<V>,
    loading: Vec<V>,
    inverse: Vec<Cx<V>>,
    scratch: Vec<Cx<V>>,
}

impl<V: Lanes> Climbs<V> {
    fn new(channels: &[Matrix], zero: V) -> Self {
        let (users, count) = (channels[0].ncols(), channels.len().min(MOST_SUBBANDS));
        let gram = |index: usize| {
            let channels = &channels[(2 * index + 1) * channels.len() / (2 * count)];
            let (entries, mut gram) = (inner(channels, channels), Cx::zeros(zero, users * users));
            kernel!(zero, {
                for (lanes, entry) in gram.iter_mut().zip(entries.as_slice()) {
                    *lanes = Cx { re: zero.splat(entry.re), im: zero.splat(entry.im) };
                }
            });
            gram
        };
        Climbs {
            grams: (0..count).map(gram).collect(),
            allocator: Allocator::new(users, zero),
            subband: LaneResponse::new(users, zero),
            powers: zero.repeated(users),
            loading: zero.repeated(users),
            inverse: Cx::zeros(zero, users * users),
            scratch: Cx::zeros(zero, 2 * users),
        }
    }

    /// The lowest cost that a climb from one of `starts` reaches, and its powers.
    fn best_from(&mut self, goal: &RateCost, starts: &[Vec<f64>]) -> (f64, Vec<f64>) {
        for (user, power) in self.powers.iter_mut().enumerate() {
            (0..V::COUNT).for_each(|lane| power.set(lane, starts[lane % starts.len()][user]));
        }
        for _ in 0..MOST_STEPS {
            self.respond();
            if all_under(self.allocator.step(goal, &mut self.powers), SETTLED) {
                break;
            }
        }
        let costs = self.allocator.cost.map(|cost| if cost.is_finite() { cost } else { f64::INFINITY });
        (costs.get(costs.lowest()), self.powers.iter().map(|power| power.get(costs.lowest())).collect())
    }

    /// The mean response of the subbands.
    fn respond(&mut self) {
        let (zero, response) = (self.powers[0].splat(0.0), self.allocator.response());
        kernel!(zero, {
            for (loading, &power) in self.loading.iter_mut().zip(&self.powers) {
                *loading = zero.splat(1.0) / power;
            }
            let share = zero.splat(1.0 / self.grams.len() as f64);
            response.sinrs.fill(zero);
            response.slopes.fill(zero);
            for gram in &self.grams {
                matrix::invert_loaded(&mut self.inverse, gram, &self.loading, &mut self.scratch);
                self.subband.of_inverse(&self.inverse, &self.loading);
                if self.grams.len() == 1 {
                    return std::mem::swap(response, &mut self.subband);
                }
                for (sum, &slope) in response.slopes.iter_mut().zip(&self.subband.slopes) {
                    *sum = sum.plus(share, slope);
                }
                for (rate, &sinr) in response.sinrs.iter_mut().zip(&self.subband.sinrs) {
                    *rate = rate.plus(share, ln_1p(sinr));
                }
            }
            for rate in &mut response.sinrs {
                *rate = exp_m1(*rate);
            }
        })
    }
}
