//! A rate goal, free of units: the floors on the rates, the bounds on the powers, and how hard those are held.

use super::goal::Goal;

/// Beside a stronger signal than this, rounding would show in the others' rates. No user is given more.
const MOST_SNR: f64 = 1e14;
/// Single precision can still take the logarithm of a power above this.
const LEAST_SNR: f64 = 1e-25;
/// Each tightening makes a floor's penalty stiffer and the greatest load sharper by this factor, up to a bound.
const STIFFENING: f64 = 3.0;
const MOST_STIFFNESS: f64 = 1e4;
/// A bound that does not bind keeps this weight, so that it still can.
const LEAST_WEIGHT: f64 = 1e-3;

/// How closely the best powers are found.
#[derive(Clone, Copy)]
pub struct Precision {
    /// The greatest load is rounded off to the norm of this order, to give it a gradient.
    pub sharpness: f64,
    /// ρ: a floor that is missed by v in ln SINR costs ρv²/2.
    pub stiffness: f64,
    /// Floors are aimed at from this much above, in ln SINR.
    pub margin: f64,
    /// One step solves its own small problem to this, in no more than so many rounds.
    pub tolerance: f64,
    pub rounds: usize,
    /// A user that is switched off keeps this SNR, or this share of its cap if that is less, so that it can come back.
    pub faintest: f64,
}

impl Precision {
    /// For powers that are reported.
    pub const EXACT: Self =
        Precision { sharpness: 1e12, stiffness: 20.0, margin: 1e-6, tolerance: 1e-10, rounds: 30, faintest: 1e-7 };
    /// For a descent.
    pub const SEARCH: Self =
        Precision { sharpness: 12.0, stiffness: 4.0, margin: 0.01, tolerance: 1e-3, rounds: 5, faintest: 1e-2 };
    /// For annealing, whose prices stay fixed for a whole sweep and so must not swing.
    pub const SWEEP: Self = Precision { sharpness: 2.0, stiffness: 1.0, tolerance: 2e-2, ..Self::SEARCH };
    /// The same where only the array takes steps, each of which changes a user's SINR far less than its own would.
    pub const ARRAY_SWEEP: Self = Precision { sharpness: 6.0, ..Self::SWEEP };
}

/// One user's part in a rate goal. Powers are in its own unit.
#[derive(Clone)]
pub struct RateTerm {
    /// The logarithm of the least SINR that it may have. Minus infinity if it has no floor.
    pub floor: f64,
    /// Its own limit. Infinite if the bound on the sum comes first.
    pub limit: f64,
    /// The share of the bound on the sum that a unit of its power takes.
    pub part: f64,
    /// The most that it could have alone.
    pub cap: f64,
    /// The logarithms of `limit` and `part`.
    pub log_limit: f64,
    pub log_part: f64,
}

#[derive(Clone)]
pub struct RateCost {
    pub goal: Goal,
    pub terms: Vec<RateTerm>,
    pub precision: Precision,
    /// For the max-min rate, the weight of each user's load and then that of the sum's. For the sum rate, the price of
    /// each user's floor. Tightening brings them to the Lagrange multipliers.
    pub multipliers: Vec<f64>,
}

impl RateCost {
    /// Each of `users` is its floor as an SINR, its limit, and the watts in its unit. `total_w` bounds the sum.
    pub fn new(goal: Goal, users: impl Iterator<Item = [f64; 3]>, total_w: f64, precision: Precision) -> RateCost {
        let term = |[floor, limit_w, unit_w]: [f64; 3]| {
            let (limit, part) =
                ((limit_w / unit_w).clamp(LEAST_SNR, MOST_SNR), (unit_w / total_w).min(1.0 / LEAST_SNR));
            let cap = limit.min(1.0 / part);
            let limit = if cap < limit { f64::INFINITY } else { limit };
            RateTerm { floor: floor.ln(), limit, part, cap, log_limit: limit.ln(), log_part: part.ln() }
        };
        let terms: Vec<RateTerm> = users.map(term).collect();
        RateCost { goal, multipliers: vec![f64::from(goal == Goal::MaxMinRate); terms.len() + 1], terms, precision }
    }

    pub fn with_precision(&self, precision: Precision) -> RateCost {
        RateCost { precision, ..self.clone() }
    }

    pub fn bounds_the_sum(&self) -> bool {
        self.terms.iter().any(|term| term.part > 0.0)
    }

    pub fn has_floors(&self) -> bool {
        self.terms.iter().any(|term| term.floor.is_finite())
    }

    /// Every user on, with an even share of the sum.
    pub fn even_powers(&self) -> Vec<f64> {
        self.terms.iter().map(|term| term.cap.min(1.0 / (term.part * self.terms.len() as f64))).collect()
    }

    /// The power of a user that is switched off.
    #[inline(always)]
    pub fn faintest(&self, user: usize) -> f64 {
        self.precision.faintest * self.terms[user].cap.min(1.0)
    }

    /// Brings `powers` under every bound.
    pub fn limit(&self, powers: &mut [f64]) {
        powers.iter_mut().zip(&self.terms).for_each(|(power, term)| *power = power.min(term.cap));
        let load: f64 = powers.iter().zip(&self.terms).map(|(power, term)| power * term.part).sum();
        powers.iter_mut().for_each(|power| *power /= load.max(1.0));
    }

    /// The method of multipliers: takes those that were `found` at the bottom, and holds the bounds harder. Returns
    /// about how far that bottom was from the one with hard bounds, in ln SINR.
    pub fn tighten(&mut self, found: impl Iterator<Item = f64>) -> f64 {
        let (Precision { sharpness, stiffness, .. }, mut gap) = (self.precision, 0.0);
        if self.goal == Goal::MaxMinRate {
            // A share is its weight times e^(sharpness·load), over their sum.
            let shares: Vec<f64> = found.collect();
            let loads = || {
                shares.iter().zip(&self.multipliers).map(|(share, weight)| (share / weight).max(1e-30).ln() / sharpness)
            };
            gap =
                loads().fold(f64::MIN, f64::max) - loads().zip(&shares).map(|(load, share)| load * share).sum::<f64>();
            self.multipliers = shares.iter().map(|share| share.max(LEAST_WEIGHT)).collect();
            self.precision.sharpness *= STIFFENING.sqrt();
        } else {
            for (multiplier, found) in self.multipliers.iter_mut().zip(found).take(self.terms.len()) {
                gap = ((found - *multiplier).abs() / stiffness).max(gap);
                *multiplier = found;
            }
            self.precision.stiffness = (stiffness * STIFFENING).min(MOST_STIFFNESS);
        }
        gap
    }
}
