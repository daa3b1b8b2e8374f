//! The mean rates of the downlink when the channels are not exact.
//!
//! The amplitude hₖᴴwⱼ is the same in both links, so `uncertain` has the mean and the variance of each. But here all
//! that user k receives has one error, its own, so its amplitudes are correlated. In the eigenvectors of their covariance
//! they are independent again, and the rate is ln(1 + all that is received) − ln(1 + the interference).

use num_complex::Complex64;

use super::sinr::{Received, Reception, mean_log};
use super::uncertain::{CombinerKind, UncertainChannels};
use crate::kernels::algebra::{Matrix, eigen, inner, phasor, scale_rows};

/// Each user's mean rate in nats. The precoders are the conjugates of `combiners`, and `units_w` are the watts in each
/// user's unit of power.
pub fn mean_downlink_rates(
    uncertain: &UncertainChannels,
    (snr, units_w): (&[f64], &[f64]),
    combiners: &[Matrix],
) -> Vec<f64> {
    let (users, mut rates) = (snr.len(), vec![0.0; snr.len()]);
    for (channels, combiners) in uncertain.channels.iter().zip(combiners) {
        let amplitudes = inner(channels, combiners);
        let receptions = uncertain.receptions(&amplitudes, combiners, snr, CombinerKind::Trusting);
        for (k, rate) in rates.iter_mut().enumerate() {
            // Combiner j lets through so much of user k, whose power it has in the place of user j's.
            let received = |(j, reception): (usize, &Reception)| {
                let Received { steady, random } = if j == k { reception.signal } else { reception.interference[k] };
                let scale = snr[j] * units_w[j] / (snr[k] * units_w[k]);
                (phasor(amplitudes[(k, j)].conj()) * (steady * scale).sqrt(), (random * scale).sqrt())
            };
            let (means, deviations): (Vec<Complex64>, Vec<f64>) = receptions.iter().enumerate().map(received).unzip();
            let shape = error_covariance(uncertain, k, combiners);
            let scale = |j: usize| if shape[(j, j)].re > 0.0 { deviations[j] / shape[(j, j)].re.sqrt() } else { 0.0 };
            let mean_log_of = |streams: Vec<usize>| {
                let entry =
                    |a: usize, b: usize| shape[(streams[a], streams[b])] * (scale(streams[a]) * scale(streams[b]));
                let (variances, axes) = eigen(Matrix::from_fn(streams.len(), streams.len(), entry));
                let along = |(axis, &random): (usize, &f64)| {
                    let mean: Complex64 =
                        streams.iter().zip(&axes.column(axis)).map(|(&j, entry)| entry.conj() * means[j]).sum();
                    Received { steady: mean.norm_sqr(), random }
                };
                mean_log(&variances.iter().enumerate().map(along).collect::<Vec<_>>())
            };
            let disturbed = if users > 1 { mean_log_of((0..users).filter(|&j| j != k).collect()) } else { 0.0 };
            *rate += (mean_log_of((0..users).collect()) - disturbed).max(0.0) / uncertain.channels.len() as f64;
        }
    }
    rates
}

/// WᴴCW, where C is the covariance of the error in the channel of `user`.
fn error_covariance(uncertain: &UncertainChannels, user: usize, combiners: &Matrix) -> Matrix {
    let (model, spread) = (uncertain.users[user].model, uncertain.users[user].spread);
    let mut covariance = inner(&scale_rows(combiners.clone(), spread.antenna_variances.iter().copied()), combiners);
    for (factor, variance) in
        [(&model.path_factor, spread.path_variance), (&model.arrival_factor, spread.arrival_variance)]
    {
        let leaks = inner(factor, combiners);
        covariance += inner(&leaks, &leaks).scale(variance);
    }
    covariance
}
