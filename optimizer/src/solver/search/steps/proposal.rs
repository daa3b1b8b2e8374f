//! What it costs to move one user while the others hold still.
//!
//! # Derivation
//!
//! Take user k out. Let H hold the others' channels and P their powers, so that A₋ₖ = (HᴴH + P⁻¹)⁻¹. Put the user back
//! with a channel h and a power p, and write
//!
//! y = A₋ₖHᴴh, which is the others' combination that comes nearest to h.
//!
//! **Its own power.** The MMSE receiver gives it an SINR of p·hᴴ(I + HPHᴴ)⁻¹h. By Woodbury's identity that is p·hᴴEh,
//! with E = I − HA₋ₖHᴴ. This *gain* hᴴEh = ‖h‖² − (Hᴴh)ᴴy sets the power that meets its target η: p = η/hᴴEh.
//!
//! **The others' powers.** By the inverse of a bordered matrix, the others' block of A becomes A₋ₖ + yyᴴ/s, with
//! s = 1/p + hᴴEh = hᴴEh·(1 + η)/η. User j meets its target when pⱼ = (1 + ηⱼ)·Aⱼⱼ, so it must answer a rise of
//! |yⱼ|²/s in Aⱼⱼ, and everyone else must answer that in turn. ωⱼ is the outcome of all this: what a unit of Aⱼⱼ adds to
//! the cost, as `FastLink::weigh` finds it. So the others' cost rises by Σⱼ ωⱼ|yⱼ|²/s = p·hᴴQh, where the *harm* is
//!
//! hᴴQh = Σⱼ ωⱼ|yⱼ|²/(1 + η).
//!
//! **The cost.** If a unit of the user's own power costs w, then to first order in the others' powers its place costs
//!
//! η·(w + hᴴQh)/hᴴEh.
//!
//! That is under η·c wherever the *margin* hᴴ(cE − Q)h is over w. So, with the *level* c set to the ratio where the user
//! stands, a step needs to scan and climb only that one Hermitian form.
//!
//! **In a basis.** With h = Ux, the matrices are C = HᴴU, Y = A₋ₖC, E = UᴴU − CᴴY and Q = Yᴴ·diag(ω)·Y/(1 + η).
//! `on_paths` takes the path channels for U, so that x is the field response. `on_table` takes the antennas.

use crate::kernels::{LaneRng, Lanes, squared_distance};
use crate::solver::problem::{Antenna, PlacementProblem, UserModel, expected_form};

/// The value of a form, in the two parts that estimation error treats differently.
#[derive(Clone, Copy)]
pub struct FormValue<V> {
    pub trace: V,
    pub ripple: V,
}

/// A place that a user could go to.
#[derive(Clone, Copy)]
pub struct Proposal<V> {
    pub position: [V; 3],
    /// hᴴEh: the SINR that a unit of power gives there.
    pub gain: V,
    /// hᴴQh: what the others must spend to answer a unit of power there.
    pub harm: V,
    /// (weight + harm)/gain, as expected under the estimation error.
    pub ratio: V,
    /// What is compared: the cost, with travel and thermal noise.
    pub score: V,
}

/// The user that a step moves.
#[derive(Clone, Copy)]
pub struct Mover<'a, V> {
    pub problem: &'a PlacementProblem<'a>,
    pub antenna: &'a Antenna,
    pub user: usize,
    pub position: [V; 3],
    /// w: what a unit of its power adds to the cost.
    pub weight: V,
    /// Under a rate goal, the SINR that it has now, which a step keeps in place of a target.
    pub sinr: Option<V>,
    /// From 0 in the first sweep to 1 in the last.
    pub progress: f64,
}

impl<V: Lanes> Mover<'_, V> {
    #[inline(always)]
    pub fn model(&self) -> &UserModel {
        self.problem.users[self.user]
    }

    /// `function` of η.
    #[inline(always)]
    pub fn of_target(&self, function: impl Fn(f64) -> f64) -> V {
        match self.sinr {
            Some(sinr) => sinr.map(function),
            None => self.weight.splat(function(self.model().target)),
        }
    }

    /// Prices `position`, where the gain and the harm have these values.
    #[inline(always)]
    pub fn propose(&self, position: [V; 3], [gain_form, harm_form]: [FormValue<V>; 2]) -> Proposal<V> {
        let (problem, zero, error) = (self.problem, self.weight.splat(0.0), self.model().uncertainty);
        let gain = (gain_form.trace + gain_form.ripple).max(zero.splat(4.0 * V::EPSILON));
        let harm = (harm_form.trace + harm_form.ripple).max(zero);
        let mut ratio = (self.weight + harm) / gain;
        if !error.is_exact() {
            let expected_gain = expected_form(error, position, gain_form.trace, gain_form.ripple);
            let expected_harm = expected_form(error, position, harm_form.trace, harm_form.ripple);
            ratio = (self.weight + expected_harm.max(zero)) / expected_gain.max(zero.splat(4.0 * V::EPSILON));
        }
        let mut score = ratio * self.sinr.unwrap_or(zero.splat(self.model().target));
        if let Some(anchor) = &self.antenna.anchor {
            let distance = squared_distance(position, anchor.as_ref()).sqrt();
            score = score.plus(distance, zero.splat(problem.travel_weight));
        }
        Proposal { position, gain, harm, ratio, score }
    }

    /// `jump` with a random discount of up to `temperature` times an average user's cost.
    #[inline(always)]
    pub fn heated(&self, jump: Proposal<V>, temperature: f64, rng: &mut LaneRng) -> Proposal<V> {
        let noise = rng.uniform(self.weight).abs();
        Proposal {
            score: jump
                .score
                .minus(noise, noise.splat(temperature * self.problem.goal.heat() / self.problem.users.len() as f64)),
            ..jump
        }
    }
}

impl<V: Lanes> Proposal<V> {
    /// In each lane, whichever has the lower score.
    #[inline(always)]
    pub fn or(self, other: Self) -> Self {
        let mut position = self.position;
        for (mine, theirs) in position.iter_mut().zip(other.position) {
            *mine = other.score.if_less(self.score, theirs, *mine);
        }
        Proposal {
            position,
            gain: other.score.if_less(self.score, other.gain, self.gain),
            harm: other.score.if_less(self.score, other.harm, self.harm),
            ratio: other.score.if_less(self.score, other.ratio, self.ratio),
            score: other.score.if_less(self.score, other.score, self.score),
        }
    }
}
