//! What combiners let through when the channels are not exact.
//!
//! A user's error gives its channel's mean and covariance. Behind a combiner each amplitude is then a mean with an
//! error, which is taken to be Gaussian, and `sinr` has the distribution that follows. Nothing is sampled.

use super::sinr::{Received, Reception};
use super::wide::unit_columns;
use crate::channel::Paths;
use crate::kernels::algebra::{Matrix, add_to_diagonal, adjoint, inner, outer, product, scale_columns, solve};
use crate::solver::problem::{ErrorSpread, UserError};

/// The combiners allow for this many times the errors' covariance, since a rate is missed when they are large.
const ERROR_ALLOWANCE: f64 = 1.5;

/// The share of the noise that a combiner leaves in the estimate which a quantile may count on. The mean counts on all
/// of it, but how much it is in one measurement is not known. This share is fitted to simulated measurements.
const QUANTILE_CREDIT: f64 = 0.4;

/// A user is barely separated if its combiner keeps less than this share of what independent channels would leave it.
const BARELY_SEPARATED: f64 = 0.15;
/// Σ v/γ counts the dimensions that are error alone. Beyond this the correction, which is of first order, overshoots
/// for fitted models: in a ray-traced canyon it gave 0.5 bps/Hz for a true 2.1. Their spread alone is cautious there.
/// A pair that only just counts as separated has 0.16.
const MOST_FITTED_BIAS: f64 = 0.2;

/// How combiners were made, which decides how far they have fitted themselves to an estimate's noise.
#[derive(Clone, Copy, PartialEq)]
pub enum CombinerKind {
    ZeroForcing,
    /// MMSE, as if the channels were exact.
    Trusting,
    /// Those of [`UncertainChannels::combiners`].
    Cautious,
    /// The same, while their powers are being found.
    CautiousInTheTail,
}

pub struct UncertainUser<'a> {
    pub paths: &'a Paths,
    pub model: &'a UserError,
    pub spread: &'a ErrorSpread,
}

/// A column of the factor of some user's covariance.
struct ErrorMode {
    user: usize,
    variance: f64,
    /// The part of the variance that leaves the user's own signal as strong as it is: paths that turn together.
    harmless: f64,
}

/// The channels of the users that are served together, with their errors.
pub struct UncertainChannels<'a> {
    /// A matrix for each subband, with a column for each user.
    pub channels: &'a [Matrix],
    pub offsets_hz: &'a [f64],
    pub users: Vec<UncertainUser<'a>>,
    /// A row for each of `modes`, conjugated.
    factor: Matrix,
    modes: Vec<ErrorMode>,
}

impl<'a> UncertainChannels<'a> {
    pub fn new(channels: &'a [Matrix], offsets_hz: &'a [f64], users: Vec<UncertainUser<'a>>) -> Self {
        let (mut entries, mut modes) = (Vec::new(), Vec::new());
        for (user, UncertainUser { model, spread, .. }) in users.iter().enumerate() {
            let concentration: f64 = model.path_shares.iter().map(|share| share * share).sum();
            let on_paths = (&model.path_factor, spread.path_variance, concentration * spread.phase_variance);
            for (factor, variance, harmless) in [on_paths, (&model.arrival_factor, spread.arrival_variance, 0.0)] {
                entries.extend_from_slice(factor.as_slice());
                modes.extend((0..factor.ncols()).map(|_| ErrorMode { user, variance, harmless }));
            }
        }
        let factor = adjoint(&Matrix::from_vec(channels[0].nrows(), modes.len(), entries));
        UncertainChannels { channels, offsets_hz, users, factor, modes }
    }

    /// Each user's mean rate in nats.
    pub fn mean_rates(&self, snr: &[f64], combiners: &[Matrix], kind: CombinerKind) -> Vec<f64> {
        let mut rates = vec![0.0; snr.len()];
        for (channels, combiners) in self.channels.iter().zip(combiners) {
            let receptions = self.receptions(&inner(channels, combiners), combiners, snr, kind);
            for (rate, reception) in rates.iter_mut().zip(receptions) {
                *rate += reception.mean_rate() / self.channels.len() as f64;
            }
        }
        rates
    }

    /// The work of making combiners and their receptions.
    pub fn work(&self) -> f64 {
        let (antennas, users) = self.channels[0].shape();
        let subband =
            antennas * (antennas * (antennas / 3 + users) + users * self.modes.len()) / 2 + 200 * users * users;
        (self.channels.len() * subband + antennas * antennas * self.modes.len() / 2) as f64
    }

    /// The MMSE combiners of each subband, with the errors counted as noise.
    pub fn combiners(&self, snr: &[f64]) -> Option<Vec<Matrix>> {
        let amplitudes = self.modes.iter().map(|mode| (ERROR_ALLOWANCE * snr[mode.user] * mode.variance).sqrt());
        let modes = scale_columns(adjoint(&self.factor), amplitudes);
        let mut noise = add_to_diagonal(outer(&modes, &modes), 1.0);
        for (user, snr) in self.users.iter().zip(snr) {
            for (antenna, variance) in user.spread.antenna_variances.iter().enumerate() {
                noise[(antenna, antenna)] += ERROR_ALLOWANCE * snr * variance;
            }
        }
        let of_subband = |channels: &Matrix| {
            let powers = self.users.iter().zip(snr).map(|(user, snr)| snr * user.spread.coherence);
            let covariance = outer(&scale_columns(channels.clone(), powers), channels) + &noise;
            solve(&covariance, channels).map(unit_columns)
        };
        self.channels.iter().map(of_subband).collect()
    }

    /// What each of `combiners` lets through, where `amplitudes` is HᴴW.
    pub fn receptions(
        &self,
        amplitudes: &Matrix,
        combiners: &Matrix,
        snr: &[f64],
        kind: CombinerKind,
    ) -> Vec<Reception> {
        let leaks = product(&self.factor, combiners);
        let (antennas, modes) = (combiners.nrows(), self.modes.len());
        let reception = |k: usize| {
            let combiner = &combiners.as_slice()[k * antennas..][..antennas];
            let received = |(j, user): (usize, &UncertainUser)| {
                let at_antennas = combiner.iter().zip(&user.spread.antenna_variances);
                Received {
                    steady: snr[j] * user.spread.coherence * amplitudes[(j, k)].norm_sqr(),
                    random: snr[j] * at_antennas.map(|(weight, variance)| weight.norm_sqr() * variance).sum::<f64>(),
                }
            };
            let mut powers: Vec<Received> = self.users.iter().enumerate().map(received).collect();
            for (mode, leak) in self.modes.iter().zip(&leaks.as_slice()[k * modes..]) {
                let (leak, harmless) =
                    (snr[mode.user] * leak.norm_sqr(), if mode.user == k { mode.harmless } else { 0.0 });
                powers[mode.user].random += leak * (mode.variance - harmless);
                powers[mode.user].steady += leak * harmless;
            }
            Reception { signal: std::mem::take(&mut powers[k]), interference: powers }
        };
        let mut receptions: Vec<Reception> = (0..snr.len()).map(reception).collect();
        self.remove_noise_bias(&mut receptions, snr, kind, antennas);
        receptions
    }

    /// An estimate is the truth plus noise, and a combiner made from it fits that noise too, so the users look better
    /// separated than they are. This takes that bias out.
    ///
    /// For w = R⁻¹ĥₖ and noise of variance σ² in ĥⱼ, Stein's lemma gives the noise's mean part in ĥⱼᴴw as
    /// σ²·tr(R⁻¹)·(δⱼₖ − pⱼĥⱼᴴw). With v = pⱼσ²·tr(R⁻¹), the true amplitude of the signal is therefore 1 − v/γ times
    /// the estimate's, where γ is the SINR under R, and that of an interferer 1 + v times. Each user fills γ/(1 + γ) of
    /// a dimension, and tr(R⁻¹) is what is left of them over the noise level in R.
    ///
    /// An MMSE combiner also leaves the share 1/(1 + γⱼ) of an interferer's noise in the estimated amplitude. Only the
    /// rest of it reaches the true one.
    ///
    /// A fitted model has been shrunk towards what is likely, which takes that bias out of users with independent
    /// channels. It stays in those that are barely separated, whose difference is much less than the fit expects.
    /// Their mean rate allows for it. A quantile does not, as its margin covers it on ray-traced channels.
    fn remove_noise_bias(&self, receptions: &mut [Reception], snr: &[f64], kind: CombinerKind, antennas: usize) {
        let (allowance, credit) = match kind {
            CombinerKind::ZeroForcing => (0.0, 0.0),
            CombinerKind::Trusting => (0.0, 1.0),
            CombinerKind::Cautious => (ERROR_ALLOWANCE, 1.0),
            CombinerKind::CautiousInTheTail => (ERROR_ALLOWANCE, QUANTILE_CREDIT),
        };
        let under_r = |Reception { signal, interference }: &Reception| {
            let noise = 1.0 + allowance * interference.iter().fold(signal.random, |sum, power| sum + power.random);
            (noise, signal.steady / interference.iter().fold(noise, |sum, power| sum + power.steady))
        };
        let (noises, sinrs): (Vec<f64>, Vec<f64>) = receptions.iter().map(under_r).unzip();
        let free = (antennas as f64 - sinrs.iter().map(|sinr| sinr / (1.0 + sinr)).sum::<f64>()).max(0.0);
        let variance = |(j, user): (usize, &UncertainUser)| {
            let kept = sinrs[j] * noises[j] / snr[j] * antennas as f64 / free;
            let share = match (user.spread.is_fitted, kind) {
                (false, _) => 1.0,
                (true, CombinerKind::CautiousInTheTail) => 0.0,
                (true, _) => (1.0 - (kept / BARELY_SEPARATED).powi(2)).max(0.0),
            };
            snr[j] * user.spread.noise_variance * share
        };
        let mut variances: Vec<f64> = self.users.iter().enumerate().map(variance).collect();
        let fitted = || (0..snr.len()).filter(|&j| self.users[j].spread.is_fitted);
        if fitted().map(|j| variances[j] * free / (noises[j] * sinrs[j])).sum::<f64>() > MOST_FITTED_BIAS {
            fitted().for_each(|j| variances[j] = 0.0);
        }
        for (k, reception) in receptions.iter_mut().enumerate() {
            let trace = free / noises[k];
            reception.signal.steady *= (1.0 - variances[k] * trace / sinrs[k]).max(0.0).powi(2);
            for (j, power) in reception.interference.iter_mut().enumerate().filter(|&(j, _)| j != k) {
                let left = credit / (1.0 + sinrs[j]);
                power.steady =
                    (power.steady * (1.0 + variances[j] * trace).powi(2) - variances[j] * left * left).max(0.0);
                power.random = (power.random - variances[j] * left * (2.0 - left)).max(0.0);
            }
        }
    }
}
