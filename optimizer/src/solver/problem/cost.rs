//! What a search minimises, given the powers that the link model finds.

use std::f64::consts::LN_10;

use super::goal::Goal;
use super::rate_cost::RateCost;
use super::user::UserModel;
use crate::kernels::Lanes;

/// The natural logarithm of a power ratio of 1 dB.
pub const PER_DB: f64 = LN_10 / 10.0;

/// The penalty on a power over its ceiling grows as this times the square of the logarithm of the excess…
const LIMIT_STIFFNESS: f64 = 40.0;
/// …up to this excess and in proportion beyond, so that one user far over its limit does not decide everything.
const LIMIT_KNEE: f64 = 0.2;
/// A weight stays fixed for a whole sweep of annealing, so there a gentler barrier takes the penalty's place. It adds up
/// to this share of the total, times (power/ceiling)⁴.
const LIMIT_BARRIER: f64 = 0.03;
/// A ceiling is lowered by this much more than its excess, 0.01 dB, so that the next descent ends under it.
const TIGHTENING: f64 = 0.998;
/// The sum rate has a hill for each choice of users too. On simulated cells it anneals best this much hotter.
const SUM_RATE_HEAT: f64 = 2.5;
/// Prices and ceilings are kept above this, which single precision can still square.
const LEAST_VALUE: f64 = 1e-20;

/// One user's part in the total power.
#[derive(Clone)]
pub struct PowerTerm {
    /// What a unit of its power adds to the total.
    pub price: f64,
    pub limit: f64,
    /// The limit, less its margin.
    pub aim: f64,
    /// The share of the aim above which the penalty starts.
    tightness: f64,
}

#[derive(Clone)]
pub enum GoalCost {
    Power(PowerCost),
    Rates(RateCost),
}

impl GoalCost {
    /// The users' parts in the total power. A rate goal has none, as its powers are always within their limits.
    pub fn terms(&self) -> &[PowerTerm] {
        if let GoalCost::Power(cost) = self { &cost.terms } else { &[] }
    }

    /// What a unit of the power of `user` costs, over the mean of all users. A rate goal knows that only at a placement.
    pub fn relative_price(&self, user: usize) -> f64 {
        let GoalCost::Power(PowerCost { terms }) = self else { return 1.0 };
        terms[user].price * terms.len() as f64 / terms.iter().map(|term| term.price).sum::<f64>()
    }

    /// What the temperatures of annealing are multiplied by.
    pub fn heat(&self) -> f64 {
        if self.is(Goal::SumRate) { SUM_RATE_HEAT } else { 1.0 }
    }

    pub fn is(&self, goal: Goal) -> bool {
        self.rates().map_or(Goal::LeastPower, |rates| rates.goal) == goal
    }

    pub fn rates(&self) -> Option<&RateCost> {
        if let GoalCost::Rates(cost) = self { Some(cost) } else { None }
    }
}

/// ln Σ price·power + Σ penalty(ln(power/ceiling))
#[derive(Clone)]
pub struct PowerCost {
    pub terms: Vec<PowerTerm>,
}

impl PowerCost {
    pub fn new(users: &[&UserModel], margin_db: f64) -> PowerCost {
        let highest_w = users.iter().map(|user| user.unit_power_w).fold(0.0, f64::max);
        let term = |user: &&UserModel| PowerTerm {
            price: (user.unit_power_w / highest_w).max(LEAST_VALUE),
            limit: user.limit,
            aim: user.limit * (-PER_DB * margin_db).exp(),
            tightness: 1.0,
        };
        PowerCost { terms: users.iter().map(term).collect() }
    }

    #[inline(always)]
    fn total<V: Lanes>(&self, powers: &[V]) -> V {
        let mut total = powers[0].splat(0.0);
        for (&power, term) in powers.iter().zip(&self.terms) {
            total = total.plus(power, power.splat(term.price));
        }
        total
    }

    /// The part of the cost that one sample of the error has, whose `share` is given. Only the estimate itself must
    /// keep the `limits`. Makes `weights` the slopes by each power.
    #[inline(always)]
    pub fn cost<V: Lanes>(&self, powers: &[V], (share, limits): (f64, bool), weights: &mut [V]) -> V {
        let (total, zero) = (self.total(powers), powers[0].splat(0.0));
        let (mut cost, per_unit) = (total.map(f64::ln) * zero.splat(share), zero.splat(share) / total);
        for ((weight, &power), term) in weights.iter_mut().zip(powers).zip(&self.terms) {
            *weight = per_unit * zero.splat(term.price);
            let ceiling = term.aim * term.tightness;
            if limits && ceiling.is_finite() {
                let excess = power.map(|power| if power > ceiling { (power / ceiling).ln() } else { 0.0 });
                let curved = excess.min(zero.splat(LIMIT_KNEE));
                cost = cost.plus(curved * zero.splat(LIMIT_STIFFNESS), excess + excess - curved);
                *weight += curved * zero.splat(2.0 * LIMIT_STIFFNESS) / power;
            }
        }
        cost
    }

    /// Makes `weights` what a unit of each power adds to the cost, for a sweep of annealing.
    #[inline(always)]
    pub fn sweep_weights<V: Lanes>(&self, powers: &[V], weights: &mut [V]) {
        let total = self.total(powers);
        for ((weight, &power), term) in weights.iter_mut().zip(powers).zip(&self.terms) {
            let share = power * total.splat(1.0 / term.aim.max(LEAST_VALUE));
            let barrier = ((share * share) * (share * share) * total.splat(LIMIT_BARRIER)).min(total.splat(1.0));
            *weight = total.splat(term.price) / total + barrier / power;
        }
    }

    /// If `powers` are just over some limits, lowers those ceilings by their excess: the method of multipliers.
    pub fn tighten(&mut self, powers: &[f64]) -> bool {
        let terms = &mut self.terms;
        let excess = powers.iter().zip(&*terms).map(|(power, term)| power / term.limit).fold(0.0, f64::max);
        let near_miss = 1.0 < excess && excess < LIMIT_KNEE.exp();
        for (term, power) in terms.iter_mut().zip(powers).filter(|_| near_miss) {
            term.tightness = (term.tightness * TIGHTENING * term.aim / power).min(1.0);
        }
        near_miss
    }
}
