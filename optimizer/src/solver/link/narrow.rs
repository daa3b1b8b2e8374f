//! The exact link at one frequency. It orthogonalises the channels and never forms HᴴH, which would square their
//! condition number.

use nalgebra::DMatrix;
use num_complex::Complex64;
use pulp::Simd;

use super::powers::{LinkModel, MAX_LOSS, Powers, RateResponse, eliminate, first_guess, least_powers, separable};
use crate::kernels::algebra::Matrix;
use crate::kernels::dispatched;
use crate::kernels::vector::{add_scaled, inner};
use crate::solver::settings::Combining;

/// The search for first powers takes at most so many steps in ln p. Its trust radius starts at the first of these and
/// grows to the second.
const MAX_STEPS: usize = 80;
const RADII: [f64; 2] = [2.0, 8.0];

/// The least powers with which the columns of `channels` reach their SINR `targets`, if there are any.
pub fn narrow_powers(channels: &Matrix, targets: &[f64], combining: Combining, work: &mut f64) -> Option<Powers> {
    let (needed, antennas) =
        (targets.iter().map(|&target| combining.dimensions(target)).sum::<f64>(), channels.nrows());
    if needed > antennas as f64 || (needed == antennas as f64 && combining == Combining::Mmse) {
        return None;
    }
    let mut receiver = |snr: Option<&[f64]>| Receiver::new(channels, snr, work);
    let last = match combining {
        Combining::Mmse => {
            let snr = first_balance(&mut receiver, targets)?;
            return least_powers(&mut Narrow { channels, targets: Some(targets), last: None }, targets, snr, work);
        }
        Combining::ZeroForcing => receiver(None),
        Combining::MmseOnce => receiver(None)?.balance(targets).and_then(|snr| receiver(Some(&snr))),
    };
    last?.into_powers(targets)
}

/// The MMSE link, for powers that have no targets to meet.
pub fn narrow_link(channels: &Matrix) -> impl LinkModel {
    Narrow { channels, targets: None, last: None }
}

struct Narrow<'a> {
    channels: &'a Matrix,
    targets: Option<&'a [f64]>,
    last: Option<Receiver>,
}

impl LinkModel for Narrow<'_> {
    /// The powers are then balanced under the last combiners, which leaves about the square of this.
    const TOLERANCE: f64 = 1e-5;
    /// The first powers meet the targets already.
    const RAISES: usize = 0;

    fn respond(&mut self, snr: &[f64], work: &mut f64) -> Option<RateResponse> {
        let mut couplings = self.last.insert(Receiver::new(self.channels, Some(snr), work)?).coupling.clone();
        let (mut rates, mut slopes) = (vec![0.0; snr.len()], vec![0.0; snr.len()]);
        for (k, column) in couplings.as_mut_slice().chunks_exact_mut(snr.len()).enumerate() {
            let sinr = disturbance_shares(column, snr, k);
            (rates[k], slopes[k]) = (sinr.ln_1p(), sinr / (1.0 + sinr));
            column.iter_mut().for_each(|share| *share *= slopes[k]);
        }
        Some(RateResponse { rates, slopes, couplings })
    }

    fn finish(&mut self, snr: Vec<f64>) -> Option<Powers> {
        let last = self.last.take()?;
        match self.targets {
            Some(targets) => last.into_powers(targets),
            None => Some(Powers { snr, combiners: vec![last.combiners] }),
        }
    }
}

/// Turns the couplings of combiner `k` into each other user's share of what disturbs it, and returns its SINR.
fn disturbance_shares(couplings: &mut [f64], snr: &[f64], k: usize) -> f64 {
    couplings.iter_mut().zip(snr).for_each(|(coupling, snr)| *coupling *= snr);
    let signal = std::mem::take(&mut couplings[k]);
    let scale = (1.0 + couplings.iter().sum::<f64>()).recip();
    couplings.iter_mut().for_each(|coupling| *coupling *= scale);
    signal * scale
}

/// Finds some powers that meet the targets. The least ones minimise ln det(I + HPHᴴ) − Σ ηₖ/(1+ηₖ)·ln pₖ, which is
/// convex in ln p and has no minimum if the targets are out of reach. Damped Newton steps on it go on until a
/// combiner can be balanced.
fn first_balance(receiver: &mut impl FnMut(Option<&[f64]>) -> Option<Receiver>, targets: &[f64]) -> Option<Vec<f64>> {
    let mut snr: Vec<f64> = targets.iter().map(first_guess).collect();
    let mut accepted: Option<(f64, Vec<f64>, Vec<f64>)> = None;
    let mut radius = RADII[0];
    for _ in 0..MAX_STEPS {
        let current = receiver(Some(&snr))?;
        if let Some(balanced) = current.balance(targets) {
            return Some(balanced);
        }
        let demand: f64 = snr.iter().zip(targets).map(|(snr, target)| target / (1.0 + target) * snr.ln()).sum();
        let potential = current.log_determinant - demand;
        if accepted.as_ref().is_some_and(|(last, ..)| potential > *last) {
            radius /= 4.0;
        } else if separable(&snr, targets) {
            accepted = Some((potential, current.newton_step(&snr, targets)?, snr));
            radius = (2.0 * radius).min(RADII[1]);
        } else {
            return None;
        }
        let (_, step, from) = accepted.as_ref()?;
        let longest = step.iter().fold(0.0, |longest, step| step.abs().max(longest));
        radius = radius.min(longest);
        snr = from.iter().zip(step).map(|(snr, step)| snr * (step * radius / longest).exp()).collect();
    }
    None
}

/// Combiners, and what they let through.
struct Receiver {
    combiners: Matrix,
    /// |wₖᴴhⱼ|² in row j, column k.
    coupling: DMatrix<f64>,
    log_determinant: f64,
}

impl Receiver {
    /// The MMSE receiver for these powers, or the zero-forcing one for none.
    fn new(channels: &Matrix, snr: Option<&[f64]>, work: &mut f64) -> Option<Receiver> {
        let (antennas, users) = channels.shape();
        *work += (users * users * (antennas + users / 2 + 48)) as f64;
        dispatched!(orthogonalise(channels: &'a Matrix, snr: Option<&'a [f64]>) -> Option<Receiver>)
    }

    /// Solves (D − Ψ)p = b: the powers that meet every target exactly under these combiners.
    fn balance(&self, targets: &[f64]) -> Option<Vec<f64>> {
        let mut system = -&self.coupling;
        for (k, target) in targets.iter().enumerate() {
            system[(k, k)] /= -target;
        }
        eliminate(system, vec![1.0; targets.len()]).filter(|snr| snr.iter().all(|snr| snr.is_normal() && *snr > 0.0))
    }

    fn into_powers(self, targets: &[f64]) -> Option<Powers> {
        let snr = self.balance(targets).filter(|snr| separable(snr, targets))?;
        Some(Powers { snr, combiners: vec![self.combiners] })
    }

    /// The Newton step in ln p on the potential of [`first_balance`], each equation divided by its diagonal.
    fn newton_step(&self, snr: &[f64], targets: &[f64]) -> Option<Vec<f64>> {
        let (mut system, mut shortfall) = (self.coupling.clone(), Vec::with_capacity(snr.len()));
        for (k, equation) in system.as_mut_slice().chunks_exact_mut(snr.len()).enumerate() {
            let sinr = disturbance_shares(equation, snr, k);
            equation.iter_mut().for_each(|share| *share = -*share);
            // The shares may sum to 1 within rounding, and the pivots must stay positive.
            equation[k] = 1.0 + 1e-12;
            shortfall.push((targets[k] / sinr - 1.0) * (1.0 + sinr) / (1.0 + targets[k]));
        }
        eliminate(system, shortfall)
    }
}

/// With [H√P; I] = [Q₁; Q₂]R, the MMSE combiners are the columns of Q₁Q₂ᴴ. If the lower block is carried along but
/// left out of the inner products, they are the zero-forcing ones.
#[inline(always)]
fn orthogonalise<S: Simd>(simd: S, channels: &Matrix, snr: Option<&[f64]>) -> Option<Receiver> {
    let ((antennas, users), channels) = (channels.shape(), channels.as_slice());
    // Whole registers only: the padding is zero, as is Q₂ below its diagonal.
    let padded = |length: usize| length.next_multiple_of(S::C64_LANES);
    let (upper, height) = (padded(antennas), padded(antennas) + padded(users));
    let mut stacked = vec![Complex64::ZERO; height * users];
    for (k, column) in stacked.chunks_exact_mut(height).enumerate() {
        let amplitude = snr.map_or(1.0, |snr| snr[k].sqrt());
        column.iter_mut().zip(&channels[k * antennas..][..antennas]).for_each(|(to, from)| *to = from * amplitude);
        column[upper + k] = Complex64::ONE;
    }
    let mut log_determinant = 0.0;
    for k in 0..users {
        let (done, rest) = stacked.split_at_mut((k + 1) * height);
        let column = &mut done[k * height..][..upper + padded(k + 1)];
        let counted = if snr.is_some() { column.len() } else { upper };
        let norm_sqr = inner(simd, &column[..counted], &column[..counted]).re;
        if !(1.0 / MAX_LOSS..f64::INFINITY).contains(&norm_sqr) {
            return None;
        }
        log_determinant += norm_sqr.ln();
        let scale = norm_sqr.sqrt().recip();
        column.iter_mut().for_each(|entry| *entry *= scale);
        for later in rest.chunks_exact_mut(height) {
            let overlap = inner(simd, &column[..counted], &later[..counted]);
            add_scaled(simd, &mut later[..column.len()], -overlap, column);
        }
    }
    let mut combiners = Matrix::zeros(antennas, users);
    let mut coupling = DMatrix::zeros(users, users);
    for (k, combiner) in combiners.as_mut_slice().chunks_exact_mut(antennas).enumerate() {
        for column in stacked.chunks_exact(height).skip(k) {
            add_scaled(simd, combiner, column[upper + k].conj(), &column[..antennas]);
        }
        let scale = inner(simd, combiner, combiner).re.sqrt().recip();
        combiner.iter_mut().for_each(|entry| *entry *= scale);
        for (j, channel) in channels.chunks_exact(antennas).enumerate() {
            coupling[(j, k)] = inner(simd, combiner, channel).norm_sqr();
        }
    }
    Some(Receiver { combiners, coupling, log_determinant })
}
