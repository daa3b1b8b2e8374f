//! A link whose rates may be missed with a given probability. It wraps the channels and powers of a narrow or wide one.

use nalgebra::DMatrix;

use super::diversity::diversities;
use super::powers::{LinkModel, Powers, RateResponse, least_powers};
use super::sinr::normal_quantile;
use super::uncertain::{CombinerKind, UncertainChannels};
use crate::kernels::algebra::{Matrix, inner};

/// The least powers that miss the rates of the SINR `targets` with the probability `outage`, if there are any, from the
/// powers for `exact` channels. With them comes each user's marginal cost: what a watt of its power adds to the total,
/// with what the others spend on its error. `unit_powers_w` are the watts in each user's unit.
pub fn outage_powers(
    uncertain: &UncertainChannels,
    (targets, outage): (&[f64], f64),
    (exact, unit_powers_w): (&Powers, &[f64]),
    work: &mut f64,
) -> Option<(Powers, Vec<f64>)> {
    // Aiming this much higher keeps every rate within the tolerance above its target.
    let targets: Vec<f64> =
        targets.iter().map(|target| (target.ln_1p() / (1.0 - Outage::TOLERANCE)).exp_m1()).collect();
    let mut powers = Powers { snr: exact.snr.clone(), combiners: uncertain.combiners(&exact.snr)? };
    let mut link =
        Outage { uncertain, z: normal_quantile(outage), diversities: Vec::new(), combiners: Vec::new(), last: None };
    // The diversities hardly depend on the powers, so a band takes two rounds.
    for _ in 0..uncertain.channels.len().min(2) {
        link.diversities = diversities(uncertain, &powers, work);
        powers = least_powers(&mut link, &targets, powers.snr, work)?;
    }
    let (response, error_couplings) = link.last?;
    let powers_w: Vec<f64> = powers.snr.iter().zip(unit_powers_w).map(|(snr, unit_w)| snr * unit_w).collect();
    let prices = response.rate_prices(&powers_w);
    let caused_w = |j: usize| prices.iter().enumerate().map(|(k, price)| price * error_couplings[(j, k)]).sum::<f64>();
    Some((powers, powers_w.iter().enumerate().map(|(j, power_w)| 1.0 + caused_w(j) / power_w).collect()))
}

struct Outage<'a> {
    uncertain: &'a UncertainChannels<'a>,
    /// Errors as rare as a normal variable above this may cost a rate.
    z: f64,
    diversities: Vec<f64>,
    combiners: Vec<Matrix>,
    /// The last response, and the part of its couplings that comes from error.
    last: Option<(RateResponse, DMatrix<f64>)>,
}

impl LinkModel for Outage<'_> {
    const TOLERANCE: f64 = 2e-4;
    /// Error grows with power, so targets that are out of reach 30 dB above the powers of exact channels stay so.
    const RAISES: usize = 5;

    /// Over a band, each subband's rate is its mean, less the user's diversity times the distance to its quantile.
    fn respond(&mut self, snr: &[f64], work: &mut f64) -> Option<RateResponse> {
        let (users, uncertain) = (snr.len(), self.uncertain);
        *work += uncertain.work();
        self.combiners = uncertain.combiners(snr)?;
        let (mut response, mut error_couplings) = (RateResponse::new(users), DMatrix::zeros(users, users));
        let (mut shares, share) = (vec![0.0; users], 1.0 / uncertain.channels.len() as f64);
        let mut exact_rates = vec![0.0; users];
        for (channels, combiners) in uncertain.channels.iter().zip(&self.combiners) {
            let amplitudes = inner(channels, combiners);
            let receptions = uncertain.receptions(&amplitudes, combiners, snr, CombinerKind::CautiousInTheTail);
            for (k, reception) in receptions.iter().enumerate() {
                let (mut rate, diversity) = (reception.quantile(self.z, &mut shares).ln_1p(), self.diversities[k]);
                if diversity < 1.0 {
                    rate = diversity * rate + (1.0 - diversity) * reception.mean_rate();
                    let disturbance = reception.disturbance();
                    for (share, power) in shares.iter_mut().zip(&reception.interference) {
                        *share = diversity * *share + (1.0 - diversity) * power.mean() / disturbance;
                    }
                }
                let slope = -share * (-rate).exp_m1();
                response.rates[k] += share * rate;
                response.slopes[k] += slope;
                for (j, power) in reception.interference.iter().enumerate().filter(|(_, power)| power.mean() > 0.0) {
                    response.couplings[(j, k)] += slope * shares[j];
                    error_couplings[(j, k)] += slope * shares[j] * power.random / power.mean();
                }
                let received = |j: usize| snr[j] * amplitudes[(j, k)].norm_sqr();
                let others: f64 = (0..users).filter(|&j| j != k).map(received).sum();
                exact_rates[k] += share * (received(k) / (1.0 + others)).ln_1p();
            }
        }
        // Error can help a user half of the time, but the rate must hold on the scene's own channels too.
        response.rates.iter_mut().zip(exact_rates).for_each(|(rate, exact)| *rate = rate.min(exact));
        self.last = Some((response.clone(), error_couplings));
        Some(response)
    }

    fn finish(&mut self, snr: Vec<f64>) -> Option<Powers> {
        Some(Powers { snr, combiners: std::mem::take(&mut self.combiners) })
    }
}
