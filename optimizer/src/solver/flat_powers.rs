//! The least powers when a rate is not that of one SINR: a mean over subbands, or a quantile over errors.
//!
//! Let user k's rate be Rₖ, with the slope Dₖ = ∂Rₖ/∂ln pₖ and the couplings cⱼₖ = −∂Rₖ/∂ln pⱼ. Raising every power
//! alike only weakens the noise, so sⱼₖ = cⱼₖ/Dₖ is user j's share of what disturbs user k, and nₖ = 1 − Σⱼ sⱼₖ is the
//! noise's. If user k is short by a factor mₖ in power, the factors x by which all powers must change satisfy
//!
//! xₖ = mₖ·(nₖ + Σⱼ sⱼₖ·xⱼ).
//!
//! This is Newton's method, and for one SINR it is the balance of `powers`. As there, powers are SNRs.

use nalgebra::DMatrix;

use super::powers::{eliminate, separable};

const MAX_ITERATIONS: usize = 60;
/// Where no powers balance under the present combiners, all grow by this, so that the next ones reject more.
const RAISE: f64 = 4.0;
/// One step takes a user to be short by no more than this factor, or to exceed its target by no more.
const LARGEST_SHORTFALL: f64 = 1e4;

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
    let factor = (target / sinr).powf(sinr / (1.0 + sinr) / slope);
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

/// When to end a search for powers.
#[derive(Clone, Copy)]
pub struct Patience {
    /// The share of its target by which a rate may be off.
    pub tolerance: f64,
    /// How often the powers are raised before the targets count as out of reach.
    pub raises: usize,
}

/// The least powers that give the rates of the SINR `targets`, from the guess `snr`. They are the last that `respond`
/// was given.
pub fn least_flat_powers(
    targets: &[f64],
    mut snr: Vec<f64>,
    Patience { tolerance, mut raises }: Patience,
    respond: &mut dyn FnMut(&[f64]) -> Option<RateResponse>,
) -> Option<Vec<f64>> {
    let mut sufficient = None;
    for _ in 0..MAX_ITERATIONS {
        let Some(response) = separable(&snr, targets).then(|| respond(&snr)).flatten() else { break };
        let mut excesses = response.rates.iter().zip(targets).map(|(rate, target)| rate / target.ln_1p() - 1.0);
        if excesses.clone().all(|excess| excess.abs() <= tolerance) {
            return Some(snr);
        } else if excesses.all(|excess| excess >= -tolerance) {
            sufficient = Some(snr.clone());
        }
        if response.step(targets, &mut snr).is_infinite() {
            let Some(left) = raises.checked_sub(1) else { break };
            raises = left;
        }
    }
    sufficient.filter(|snr| respond(snr).is_some())
}
