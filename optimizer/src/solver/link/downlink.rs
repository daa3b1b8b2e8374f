//! The downlink under fixed precoders.
//!
//! A user receives hᵀx, so the conjugate of an uplink combiner, used as a precoder, has the same gains |wᴴh|² between
//! all users, with their roles exchanged. At one frequency the downlink therefore reaches the uplink's SINRs on the
//! same sum of powers, and the best precoders are that *dual* uplink's combiners. Over a band a user's power is flat,
//! which duality in each subband would not give. So the powers are found again here, for the true rates.

use nalgebra::DMatrix;

use super::powers::{LinkModel, Powers, RateResponse, least_powers, rates};
use crate::kernels::algebra::{Matrix, inner};

/// Each user's rate in nats, from the channels themselves. In the downlink, `units_w` are the watts in each user's unit.
pub fn rates_of((channels, units_w): (&[Matrix], Option<&[f64]>), combiners: &[Matrix], snr: &[f64]) -> Vec<f64> {
    match units_w {
        Some(units_w) => Precoded::new(channels, combiners.to_vec(), units_w, &mut 0.0).response(snr).rates,
        None => rates(channels, combiners, snr),
    }
}

pub struct Precoded {
    /// For each subband, the SNR that user k receives from a unit of user j's power, in row j, column k.
    gains: Vec<DMatrix<f64>>,
    combiners: Vec<Matrix>,
}

impl Precoded {
    /// The precoders are the conjugates of `combiners`. `units_w` are the watts in each user's unit of power.
    pub fn new(channels: &[Matrix], combiners: Vec<Matrix>, units_w: &[f64], work: &mut f64) -> Precoded {
        let of_subband = |(channels, combiners): (&Matrix, &Matrix)| {
            inner(combiners, channels)
                .map_with_location(|j, k, amplitude| amplitude.norm_sqr() * (units_w[j] / units_w[k]))
        };
        *work += (channels.len() * channels[0].len() * units_w.len() / 4) as f64;
        Precoded { gains: channels.iter().zip(&combiners).map(of_subband).collect(), combiners }
    }

    /// The least powers that give the rates of the SINR `targets`, if there are any, from the guess `snr`.
    pub fn powers_for(&mut self, targets: &[f64], snr: Vec<f64>, work: &mut f64) -> Option<Vec<f64>> {
        least_powers(self, targets, snr, work).map(|powers| powers.snr)
    }

    /// Each user's rate in nats, and how it changes with the powers.
    fn response(&self, snr: &[f64]) -> RateResponse {
        let (users, share) = (snr.len(), 1.0 / self.gains.len() as f64);
        let mut response = RateResponse::new(users);
        for gains in &self.gains {
            let columns =
                gains.as_slice().chunks_exact(users).zip(response.couplings.as_mut_slice().chunks_exact_mut(users));
            for (k, (gains, couplings)) in columns.enumerate() {
                let disturbance = 1.0 + (0..users).filter(|&j| j != k).map(|j| gains[j] * snr[j]).sum::<f64>();
                let sinr = gains[k] * snr[k] / disturbance;
                let slope = share * sinr / (1.0 + sinr);
                response.rates[k] += share * sinr.ln_1p();
                response.slopes[k] += slope;
                (0..users).for_each(|j| couplings[j] += slope / disturbance * gains[j] * snr[j]);
            }
        }
        response
    }
}

impl LinkModel for Precoded {
    /// Half of what a report lets pass.
    const TOLERANCE: f64 = 5e-8;
    /// The precoders stay as they are, but over a band the first steps may overshoot.
    const RAISES: usize = 2;

    fn respond(&mut self, snr: &[f64], work: &mut f64) -> Option<RateResponse> {
        *work += (snr.len().pow(2) * (self.gains.len() + snr.len() / 4)) as f64;
        Some(self.response(snr))
    }

    fn finish(&mut self, snr: Vec<f64>) -> Option<Powers> {
        Some(Powers { snr, combiners: self.combiners.clone() })
    }
}
