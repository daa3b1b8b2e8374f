//! The exact power solver: the least powers that meet the rates, on any link model.
//!
//! Let user k's rate be Rₖ, with the slope Dₖ = ∂Rₖ/∂ln pₖ and the couplings cⱼₖ = −∂Rₖ/∂ln pⱼ. Raising every power
//! alike only weakens the noise, so sⱼₖ = cⱼₖ/Dₖ is user j's share of what disturbs user k, and nₖ = 1 − Σⱼ sⱼₖ is the
//! noise's. If user k is short by a factor mₖ in power, the factors x by which all powers must change satisfy
//!
//! xₖ = mₖ·(nₖ + Σⱼ sⱼₖ·xⱼ).
//!
//! This is Newton's method. For one SINR it meets every target exactly under the present combiners.

use nalgebra::DMatrix;

use crate::kernels::algebra::{Matrix, column_energies, inner};

/// A user that needs this many times the power it would need alone cannot be told apart from the others.
pub const MAX_LOSS: f64 = 1e14;
/// Beside a stronger signal than this, rounding in the combiners would show in the others' rates.
const MAX_SNR: f64 = 1e18;
const MAX_ITERATIONS: usize = 60;
/// Where no powers balance under the present combiners, all grow by this, so that the next ones reject more.
const RAISE: f64 = 4.0;
/// One step takes a user to be short by no more than this factor, or to exceed its target by no more.
const LARGEST_SHORTFALL: f64 = 1e4;

pub struct Powers {
    pub snr: Vec<f64>,
    /// A matrix for each subband, with a column of unit norm for each user.
    pub combiners: Vec<Matrix>,
}

/// How the users' rates follow from their powers, with the antennas standing still.
pub trait LinkModel {
    /// The share of its target by which a rate may be off.
    const TOLERANCE: f64;
    /// How often the powers are raised before the targets count as out of reach.
    const RAISES: usize;

    /// Makes the combiners for the powers `snr`, and adds what that took to `work`. None if rounding swamps them.
    fn respond(&mut self, snr: &[f64], work: &mut f64) -> Option<RateResponse>;
    /// The powers to report for `snr`, which was the last responded to, and their combiners.
    fn finish(&mut self, snr: Vec<f64>) -> Option<Powers>;
}

/// The users' rates at some powers, and how they change with those.
#[derive(Clone)]
pub struct RateResponse {
    /// R, in nats.
    pub rates: Vec<f64>,
    /// D
    pub slopes: Vec<f64>,
    /// cⱼₖ in row j, column k. The diagonal is not read.
    pub couplings: DMatrix<f64>,
}

/// The factor by which a power must grow to take a rate with this `slope` to that of the SINR `target`. The rate is
/// taken to be ln(1 + γ), with γ following some power of the user's own power.
pub fn shortfall(rate: f64, slope: f64, target: f64) -> f64 {
    let sinr = rate.exp_m1();
    let (ratio, exponent) = (target / sinr, sinr / (1.0 + sinr) / slope);
    // For one SINR the exponent is 1 but for rounding, and taking the power is most of the work.
    let factor = if (exponent - 1.0).abs() < 1e-12 { ratio } else { ratio.powf(exponent) };
    if factor >= 0.0 { factor.clamp(1.0 / LARGEST_SHORTFALL, LARGEST_SHORTFALL) } else { LARGEST_SHORTFALL }
}

impl RateResponse {
    pub fn new(users: usize) -> Self {
        RateResponse { rates: vec![0.0; users], slopes: vec![0.0; users], couplings: DMatrix::zeros(users, users) }
    }

    /// Moves `snr` towards the SINR `targets`, and returns the largest relative change. That is infinite if no powers
    /// balance, and `snr` is then raised for another try.
    pub fn step(&self, targets: &[f64], snr: &mut [f64]) -> f64 {
        let users = 0..snr.len();
        let shortfalls: Vec<f64> = users.map(|k| shortfall(self.rates[k], self.slopes[k], targets[k])).collect();
        let mut system = self.couplings.clone();
        let mut noise_shares = Vec::with_capacity(snr.len());
        for (k, equation) in system.as_mut_slice().chunks_exact_mut(snr.len()).enumerate() {
            let per_slope = -self.slopes[k].recip();
            equation[k] = 0.0;
            equation.iter_mut().for_each(|coupling| *coupling *= per_slope);
            noise_shares.push((1.0 + equation.iter().sum::<f64>()).max(f64::EPSILON));
            equation[k] = shortfalls[k].recip();
        }
        match eliminate(system, noise_shares).filter(|factors| factors.iter().all(|x| x.is_normal() && *x > 0.0)) {
            Some(factors) => {
                snr.iter_mut().zip(&factors).for_each(|(snr, factor)| *snr *= factor);
                factors.iter().fold(0.0, |largest, factor| (factor - 1.0).abs().max(largest))
            }
            None => {
                snr.iter_mut()
                    .zip(shortfalls)
                    .for_each(|(snr, shortfall)| *snr *= RAISE * shortfall.min(RAISE * RAISE));
                f64::INFINITY
            }
        }
    }

    /// λ: what one more nat for each user adds to a total to which the users' powers contribute `costs`. It solves
    /// Dₖλₖ − Σⱼ cₖⱼλⱼ = costₖ. Where no powers balance, it leaves out how the users drive each other up.
    pub fn rate_prices(&self, costs: &[f64]) -> Vec<f64> {
        let size = costs.len();
        let entry = |j: usize, k: usize| if j == k { self.slopes[k] } else { -self.couplings[(k, j)] };
        let uncoupled = || costs.iter().zip(&self.slopes).map(|(cost, slope)| cost / slope).collect();
        eliminate(DMatrix::from_fn(size, size, entry), costs.to_vec()).unwrap_or_else(uncoupled)
    }
}

/// Whether these powers are low enough for the users to count as told apart.
pub fn separable(snr: &[f64], targets: &[f64]) -> bool {
    snr.iter().zip(targets).all(|(snr, target)| *snr < MAX_SNR.min(MAX_LOSS * target))
}

/// A first guess at the power for an SINR target: interference costs about 1 + η, and seldom more than 9 dB.
pub fn first_guess(target: &f64) -> f64 {
    target * (1.0 + target.min(7.0))
}

/// The least powers that give the rates of the SINR `targets`, if there are any, from the guess `snr`.
pub fn least_powers<L: LinkModel>(link: &mut L, targets: &[f64], mut snr: Vec<f64>, work: &mut f64) -> Option<Powers> {
    let (mut sufficient, mut raises) = (None, L::RAISES);
    let wanted: Vec<f64> = targets.iter().map(|target| target.ln_1p()).collect();
    for _ in 0..MAX_ITERATIONS {
        let Some(response) = separable(&snr, targets).then(|| link.respond(&snr, work)).flatten() else { break };
        let mut excesses = response.rates.iter().zip(&wanted).map(|(rate, wanted)| rate / wanted - 1.0);
        if excesses.clone().all(|excess| excess.abs() <= L::TOLERANCE) {
            return link.finish(snr);
        } else if excesses.all(|excess| excess >= -L::TOLERANCE) {
            sufficient = Some(snr.clone());
        }
        if response.step(targets, &mut snr).is_infinite() {
            let Some(left) = raises.checked_sub(1) else { break };
            raises = left;
        }
    }
    sufficient.filter(|snr| link.respond(snr, work).is_some()).and_then(|snr| link.finish(snr))
}

/// For each user, the mean over the subbands of ln(1 + pₖ|wₖᴴhₖ|² / (Σⱼ pⱼ|wₖᴴhⱼ|² + σ²‖wₖ‖²)), j ≠ k.
pub fn rates(channels: &[Matrix], combiners: &[Matrix], snr: &[f64]) -> Vec<f64> {
    let mut rates = vec![0.0; snr.len()];
    for (directions, combiners) in channels.iter().zip(combiners) {
        let (gains, noises) = (inner(directions, combiners), column_energies(combiners));
        for (k, gains) in gains.as_slice().chunks_exact(snr.len()).enumerate() {
            let received = |j: usize| gains[j].norm_sqr() * snr[j];
            let interference: f64 = (0..snr.len()).filter(|&j| j != k).map(received).sum();
            rates[k] += (received(k) / (interference + noises[k])).ln_1p() / channels.len() as f64;
        }
    }
    rates
}

/// Solves the equations in the columns of `system`, whose entries off the diagonal are not positive. Such a system
/// has positive pivots exactly when its inverse is positive, so there is no pivoting and no answer otherwise.
pub fn eliminate(mut system: DMatrix<f64>, mut right: Vec<f64>) -> Option<Vec<f64>> {
    let size = right.len();
    for k in 0..size {
        let (done, rest) = system.as_mut_slice().split_at_mut((k + 1) * size);
        let pivot_row = &done[k * size + k..];
        if pivot_row[0].is_nan() || pivot_row[0] <= 0.0 {
            return None;
        }
        for (i, row) in (k + 1..).zip(rest.chunks_exact_mut(size)) {
            let factor = row[k] / pivot_row[0];
            row[k..].iter_mut().zip(pivot_row).for_each(|(entry, above)| *entry -= factor * above);
            right[i] -= factor * right[k];
        }
    }
    for (k, row) in system.as_slice().chunks_exact(size).enumerate().rev() {
        let known: f64 = row[k + 1..].iter().zip(&right[k + 1..]).map(|(a, b)| a * b).sum();
        right[k] = (right[k] - known) / row[k];
    }
    Some(right)
}
