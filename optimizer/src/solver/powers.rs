//! The least powers and their combiners, for channels that stand still.
//!
//! Whatever is reported comes from here. It orthogonalises the channels and never forms HᴴH, which would square
//! their condition number. Channels have unit norm, so a power is the SNR that the user would have alone.

use nalgebra::DMatrix;
use num_complex::Complex64;
use pulp::{Arch, Simd, WithSimd};

use super::settings::Combining;
use super::simd::vector::{add_scaled, inner};

/// A user that needs this many times the power it would need alone cannot be told apart from the others.
const MAX_LOSS: f64 = 1e14;
/// Beside a stronger signal than this, rounding in the combiners would show in the others' rates.
const MAX_SNR: f64 = 1e18;
const MAX_ITERATIONS: usize = 80;

pub type Matrix = DMatrix<Complex64>;

#[derive(Clone)]
pub struct Powers {
    pub snr: Vec<f64>,
    /// A column of unit norm for each user.
    pub combiners: Matrix,
}

/// The least powers with which the columns of `channels` reach their SINR `targets`, if there are any.
/// Adds what that took to `work`.
pub fn least_powers(channels: &Matrix, targets: &[f64], combining: Combining, work: &mut f64) -> Option<Powers> {
    let (antennas, users) = channels.shape();
    let dimensions = match combining {
        Combining::Mmse => targets.iter().map(|target| target / (1.0 + target)).sum(),
        _ => users as f64 - 0.5,
    };
    if dimensions >= antennas as f64 {
        return None;
    }
    let mut receiver = |snr: Option<&[f64]>| {
        *work += (users * users * (antennas + users / 2 + 48)) as f64;
        Receiver::new(channels, snr)
    };
    let powers = match combining {
        Combining::Mmse => alternate(receiver, targets),
        Combining::ZeroForcing => receiver(None)?.into_powers(targets),
        Combining::MmseOnce => {
            let zero_forcing = receiver(None)?.balance(targets)?;
            receiver(Some(&zero_forcing))?.into_powers(targets)
        }
    }?;
    separable(&powers.snr, targets).then_some(powers)
}

/// Whether these powers are low enough for the users to count as told apart.
pub fn separable(snr: &[f64], targets: &[f64]) -> bool {
    snr.iter().zip(targets).all(|(snr, target)| *snr < MAX_SNR.min(MAX_LOSS * target))
}

/// Alternates MMSE combiners and the powers that balance them, which is Newton's method and falls monotonically.
fn alternate(mut receiver: impl FnMut(Option<&[f64]>) -> Option<Receiver>, targets: &[f64]) -> Option<Powers> {
    let mut snr = first_balance(&mut receiver, targets)?;
    let mut found = None;
    for _ in 0..MAX_ITERATIONS {
        let Some(next) = receiver(Some(&snr)).and_then(|receiver| receiver.into_powers(targets)) else {
            break;
        };
        // The error left is about the square of the last change.
        let settled = next.snr.iter().zip(&snr).all(|(new, old)| *new > old * (1.0 - 1e-5));
        snr.clone_from(&next.snr);
        found = Some(next);
        if settled {
            break;
        }
    }
    found
}

/// Finds some powers that meet the targets. The least ones minimise ln det(I + HPHᴴ) − Σ ηₖ/(1+ηₖ)·ln pₖ, which is
/// convex in ln p and has no minimum if the targets are out of reach. Damped Newton steps on it go on until a
/// combiner can be balanced.
fn first_balance(receiver: &mut impl FnMut(Option<&[f64]>) -> Option<Receiver>, targets: &[f64]) -> Option<Vec<f64>> {
    let mut snr: Vec<f64> = targets.iter().map(|target| target * (1.0 + target.min(7.0))).collect();
    let mut accepted: Option<(f64, Vec<f64>, Vec<f64>)> = None;
    let mut radius: f64 = 2.0;
    for _ in 0..MAX_ITERATIONS {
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
            radius = (2.0 * radius).min(8.0);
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
    fn new(channels: &Matrix, snr: Option<&[f64]>) -> Option<Receiver> {
        Arch::new().dispatch(Orthogonalise { channels, snr })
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
        Some(Powers { snr: self.balance(targets)?, combiners: self.combiners })
    }

    /// The Newton step in ln p on the potential of [`first_balance`], each equation divided by its diagonal.
    fn newton_step(&self, snr: &[f64], targets: &[f64]) -> Option<Vec<f64>> {
        let mut system = self.coupling.clone();
        let mut shortfall = Vec::with_capacity(snr.len());
        for (k, mut equation) in system.column_iter_mut().enumerate() {
            equation.iter_mut().zip(snr).for_each(|(coupling, snr)| *coupling *= snr);
            let signal = std::mem::take(&mut equation[k]);
            let disturbance = 1.0 + equation.sum();
            equation /= -disturbance;
            equation[k] = 1.0 + 1e-12;
            let sinr = signal / disturbance;
            shortfall.push((targets[k] / sinr - 1.0) * (1.0 + sinr) / (1.0 + targets[k]));
        }
        eliminate(system, shortfall)
    }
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

/// With [H√P; I] = [Q₁; Q₂]R, the MMSE combiners are the columns of Q₁Q₂ᴴ. If the lower block is carried along but
/// left out of the inner products, they are the zero-forcing ones.
struct Orthogonalise<'a> {
    channels: &'a Matrix,
    snr: Option<&'a [f64]>,
}

impl WithSimd for Orthogonalise<'_> {
    type Output = Option<Receiver>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Option<Receiver> {
        let (antennas, users) = self.channels.shape();
        let channels = self.channels.as_slice();
        // Whole registers only: the padding is zero, as is Q₂ below its diagonal.
        let padded = |length: usize| length.next_multiple_of(S::C64_LANES);
        let (upper, height) = (padded(antennas), padded(antennas) + padded(users));
        let mut stacked = vec![Complex64::ZERO; height * users];
        for (k, column) in stacked.chunks_exact_mut(height).enumerate() {
            let amplitude = self.snr.map_or(1.0, |snr| snr[k].sqrt());
            column.iter_mut().zip(&channels[k * antennas..][..antennas]).for_each(|(to, from)| *to = from * amplitude);
            column[upper + k] = Complex64::ONE;
        }
        let mut log_determinant = 0.0;
        for k in 0..users {
            let (done, rest) = stacked.split_at_mut((k + 1) * height);
            let column = &mut done[k * height..][..upper + padded(k + 1)];
            let counted = if self.snr.is_some() { column.len() } else { upper };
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
}
