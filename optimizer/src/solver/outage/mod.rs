//! Rates when the channels are not exact: their mean, and the least powers that meet them with a given probability.
//!
//! `error` gives each channel's mean and covariance. Behind a combiner each user's amplitude is then a mean with an
//! error, which is taken to be Gaussian, and `sinr` has the distribution that follows. Nothing is sampled. As in
//! `powers`, channels have unit norm and powers are SNRs.

mod diversity;
mod error;
mod sinr;

use nalgebra::DMatrix;

use super::band::unit_columns;
use super::flat_powers::{Patience, RateResponse, least_flat_powers};
use super::powers::Matrix;
use crate::algebra::{add_to_diagonal, adjoint, inner, outer, product, scale_columns, solve};
use crate::channel::Paths;
pub use error::{ErrorModel, ErrorSpread, has_error};
use sinr::{Received, Reception, normal_quantile};

/// The combiners allow for this many times the errors' covariance, since a rate is missed when they are large.
const ERROR_ALLOWANCE: f64 = 1.5;
/// Error grows with power, so targets that are out of reach 30 dB above the powers of exact channels stay so.
const PATIENCE: Patience = Patience { tolerance: 2e-4, raises: 5 };

/// The share of the noise that a combiner leaves in the estimate which a quantile may count on. The mean counts on all
/// of it, but how much it is in one measurement is not known. This share is fitted to simulated measurements.
const QUANTILE_CREDIT: f64 = 0.4;

/// A user is barely separated if its combiner keeps less than this share of what independent channels would leave it.
const BARELY_SEPARATED: f64 = 0.15;

/// How combiners were made, which decides how far they have fitted themselves to an estimate's noise.
#[derive(Clone, Copy, PartialEq)]
pub enum CombinerKind {
    ZeroForcing,
    /// MMSE, as if the channels were exact.
    Trusting,
    /// Those of [`UncertainChannels::least_powers`].
    Cautious,
    /// The same, while their powers are being found.
    CautiousInTheTail,
}

pub struct UncertainUser<'a> {
    pub paths: &'a Paths,
    pub model: &'a ErrorModel,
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
    channels: &'a [Matrix],
    offsets_hz: &'a [f64],
    users: Vec<UncertainUser<'a>>,
    /// A row for each of `modes`, conjugated.
    factor: Matrix,
    modes: Vec<ErrorMode>,
}

/// Powers and combiners that meet the rates with the probability asked for.
pub struct OutagePowers {
    pub snr: Vec<f64>,
    pub combiners: Vec<Matrix>,
    /// For each user, what a watt of its power adds to the total: itself, and what the others spend on its error.
    pub surcharges: Vec<f64>,
}

/// The last response, and what goes with it.
struct Attempt {
    response: RateResponse,
    combiners: Vec<Matrix>,
    /// The part of the couplings that comes from error.
    error_couplings: DMatrix<f64>,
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

    /// The least powers that miss the rates of the SINR `targets` with the probability `outage`, if there are any.
    /// `snr` meets them on exact channels, and `unit_powers_w` are the watts in each user's unit.
    pub fn least_powers(
        &self,
        (targets, outage): (&[f64], f64),
        mut snr: Vec<f64>,
        unit_powers_w: &[f64],
        work: &mut f64,
    ) -> Option<OutagePowers> {
        let z = normal_quantile(outage);
        // Aiming this much higher keeps every rate within the tolerance above its target.
        let raised = |target: &f64| (target.ln_1p() / (1.0 - PATIENCE.tolerance)).exp_m1();
        let targets: Vec<f64> = targets.iter().map(raised).collect();
        let (mut combiners, mut last) = (self.combiners(&snr)?, None);
        // The diversities hardly depend on the powers, so a band takes two rounds.
        for _ in 0..self.channels.len().min(2) {
            let diversities = self.diversities(&snr, &combiners, work);
            snr = least_flat_powers(&targets, snr, PATIENCE, &mut |snr| {
                *work += self.attempt_work();
                last = self.attempt(snr, z, &diversities);
                last.as_ref().map(|attempt| attempt.response.clone())
            })?;
            combiners = std::mem::take(&mut last.as_mut()?.combiners);
        }
        let Attempt { response, error_couplings, .. } = last?;
        let powers_w: Vec<f64> = snr.iter().zip(unit_powers_w).map(|(snr, unit_w)| snr * unit_w).collect();
        let prices = response.rate_prices(&powers_w);
        let caused_w =
            |j: usize| prices.iter().enumerate().map(|(k, price)| price * error_couplings[(j, k)]).sum::<f64>();
        let surcharges = powers_w.iter().enumerate().map(|(j, power_w)| 1.0 + caused_w(j) / power_w).collect();
        Some(OutagePowers { snr, combiners, surcharges })
    }

    fn attempt_work(&self) -> f64 {
        let (antennas, users) = self.channels[0].shape();
        let subband =
            antennas * (antennas * (antennas / 3 + users) + users * self.modes.len()) / 2 + 200 * users * users;
        (self.channels.len() * subband + antennas * antennas * self.modes.len() / 2) as f64
    }

    /// The MMSE combiners of each subband, with the errors counted as noise.
    fn combiners(&self, snr: &[f64]) -> Option<Vec<Matrix>> {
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

    /// The rates that the powers `snr` reach, but for errors as rare as a normal variable above `z`. Over a band, each
    /// subband's rate is taken at its mean, less the user's diversity times the distance from there to its quantile.
    fn attempt(&self, snr: &[f64], z: f64, diversities: &[f64]) -> Option<Attempt> {
        let (users, share, combiners) = (snr.len(), 1.0 / self.channels.len() as f64, self.combiners(snr)?);
        let (mut response, mut error_couplings) = (RateResponse::new(users), DMatrix::zeros(users, users));
        let (mut shares, mut exact_rates) = (vec![0.0; users], vec![0.0; users]);
        for (channels, combiners) in self.channels.iter().zip(&combiners) {
            let amplitudes = inner(channels, combiners);
            for (k, reception) in
                self.receptions(&amplitudes, combiners, snr, CombinerKind::CautiousInTheTail).iter().enumerate()
            {
                let (mut rate, diversity) = (reception.quantile(z, &mut shares).ln_1p(), diversities[k]);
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
        Some(Attempt { response, combiners, error_couplings })
    }

    /// What each of `combiners` lets through, where `amplitudes` is HᴴW.
    fn receptions(&self, amplitudes: &Matrix, combiners: &Matrix, snr: &[f64], kind: CombinerKind) -> Vec<Reception> {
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
        self.unflatter(&mut receptions, snr, kind, antennas);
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
    fn unflatter(&self, receptions: &mut [Reception], snr: &[f64], kind: CombinerKind, antennas: usize) {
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
            let share = if user.spread.is_fitted { (1.0 - (kept / BARELY_SEPARATED).powi(2)).max(0.0) } else { 1.0 };
            snr[j] * user.spread.noise_variance * share
        };
        let variances: Vec<f64> = self.users.iter().enumerate().map(variance).collect();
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
