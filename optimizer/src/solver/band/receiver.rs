//! The MMSE receivers of all subbands, a subband in each lane.
//!
//! With G = HᴴH and A = (G + diag(1/p))⁻¹ in a subband, user k's error is eₖ = Aₖₖ/pₖ and its rate there is −ln eₖ.
//! That grows with ln pₖ at the slope 1 − eₖ, and falls with ln pⱼ at the slope |Aⱼₖ|²/(Aₖₖpⱼ). The combiners are the
//! columns of HA. A lane beyond the last subband holds no channel, so e = 1 and it adds nothing to any sum.

use num_complex::Complex64;
use pulp::{Arch, Simd, WithSimd};

use super::super::flat_powers::{Patience, RateResponse, least_flat_powers};
use super::super::powers::Matrix;
use super::super::simd::matrix::{self, Part};
use super::super::simd::{Cx, Double, Lanes, kernel};

/// Within the tolerance of `report`, and raised until the powers are 80 dB and more above a lone user's.
const EXACT: Patience = Patience { tolerance: 5e-8, raises: 14 };

/// As many subbands as a register has lanes.
#[derive(Clone)]
pub struct Block<V> {
    /// A row for each user.
    pub channels: Vec<Cx<V>>,
    /// Gᵀ; only its lower triangle.
    gram: Vec<Cx<V>>,
    /// Aᵀ
    pub inverse: Vec<Cx<V>>,
}

pub struct BandReceiver<V> {
    pub blocks: Vec<Block<V>>,
    pub subbands: usize,
    pub users: usize,
    pub antennas: usize,
    pub zero: V,
    /// The slopes and couplings, summed over the blocks.
    sums: Vec<V>,
    scratch: Vec<Cx<V>>,
}

/// The sum of the lanes.
#[inline(always)]
pub fn total<V: Lanes>(mut lanes: V) -> f64 {
    // Adding halves is quicker than one long chain of additions.
    let (values, mut half) = (lanes.lanes_mut(), V::COUNT / 2);
    while half > 0 {
        for lane in 0..half {
            values[lane] = V::scalar(values[lane].into() + values[lane + half].into());
        }
        half /= 2;
    }
    values[0].into()
}

/// The sum of the lanes' logarithms.
#[inline(always)]
pub fn total_log<V: Lanes>(lanes: V) -> f64 {
    lanes.lanes().iter().map(|&value| value.into()).product::<f64>().ln()
}

impl<V: Lanes> BandReceiver<V> {
    pub fn new(subbands: usize, users: usize, antennas: usize, zero: V) -> Self {
        let complex = |length: usize| Cx::zeros(zero, length);
        let block = Block {
            channels: complex(users * antennas),
            gram: complex(users * users),
            inverse: complex(users * users),
        };
        let (blocks, sums) = (vec![block; subbands.div_ceil(V::COUNT)], zero.repeated(users * users));
        BandReceiver { blocks, subbands, users, antennas, zero, sums, scratch: complex(users * antennas.max(2)) }
    }

    /// Takes in the channels that have been put in the blocks.
    pub fn correlate(&mut self) {
        for Block { channels, gram, .. } in &mut self.blocks {
            matrix::product(gram, channels, channels, self.antennas, Part::Lower);
        }
    }

    /// Makes A for the powers `snr`. None if rounding has swamped it.
    pub fn respond(&mut self, snr: &[f64], response: &mut RateResponse) -> Option<()> {
        let (users, zero, share) = (self.users, self.zero, 1.0 / self.subbands as f64);
        let loading: Vec<f64> = snr.iter().map(|snr| snr.recip()).collect();
        response.rates.fill(0.0);
        kernel!(zero, {
            let one = zero.splat(1.0);
            self.sums.fill(zero);
            for Block { gram, inverse, .. } in &mut self.blocks {
                for k in 0..users {
                    for (entry, &gram) in inverse[k * users..][..=k].iter_mut().zip(&gram[k * users..]) {
                        *entry = Cx { re: -gram.re, im: -gram.im };
                    }
                    inverse[k * users + k].re += zero.splat(-loading[k]);
                }
                let pivot = matrix::invert_negated(inverse, &mut self.scratch[..2 * users]);
                if total(zero.if_less(pivot, zero, one)) > 0.0 {
                    return None;
                }
                matrix::mirror(inverse, users);
                for (k, (row, sums)) in inverse.chunks_exact(users).zip(self.sums.chunks_exact_mut(users)).enumerate() {
                    let (error, reciprocal) = (row[k].re * zero.splat(loading[k]), one / row[k].re);
                    let slope = sums[k] + (one - error);
                    for (sum, entry) in sums.iter_mut().zip(row) {
                        *sum = sum.plus(entry.norm_sqr(), reciprocal);
                    }
                    sums[k] = slope;
                    response.rates[k] -= share * total_log(error);
                }
            }
            let columns = response.couplings.as_mut_slice().chunks_exact_mut(users);
            for (k, (couplings, sums)) in columns.zip(self.sums.chunks_exact(users)).enumerate() {
                for ((coupling, &sum), loading) in couplings.iter_mut().zip(sums).zip(&loading) {
                    *coupling = share * loading * total(sum);
                }
                response.slopes[k] = share * total(sums[k]);
            }
            Some(())
        })
    }

    /// For one block, makes row k of `out` the sum over j of weights[k][j] times user j's channel.
    pub fn mix(&mut self, block: usize, weights: &[Cx<V>], out: &mut [Cx<V>]) {
        let (users, antennas) = (self.users, self.antennas);
        kernel!(self.zero, {
            for (user, channel) in self.blocks[block].channels.chunks_exact(antennas).enumerate() {
                for (n, entry) in channel.iter().enumerate() {
                    self.scratch[n * users + user] = entry.conj();
                }
            }
        });
        matrix::product(out, weights, &self.scratch[..antennas * users], users, Part::Whole);
    }

    /// The combiners of the last response: a matrix for each subband, with a column of unit norm for each user.
    fn combiners(&mut self) -> Vec<Matrix> {
        let mut mixed = self.blocks[0].channels.clone();
        let mut combiners = Vec::with_capacity(self.subbands);
        for block in 0..self.blocks.len() {
            self.mix(block, &self.blocks[block].inverse.clone(), &mut mixed);
            for lane in 0..V::COUNT.min(self.subbands - combiners.len()) {
                let entries = mixed.iter().map(|entry| entry.get(lane)).collect();
                combiners.push(unit_columns(Matrix::from_vec(self.antennas, self.users, entries)));
            }
        }
        combiners
    }
}

/// A column of zeros, which is the combiner of a user in a perfect null, becomes one that listens to the first antenna.
pub fn unit_columns(mut combiners: Matrix) -> Matrix {
    let antennas = combiners.nrows();
    for column in combiners.as_mut_slice().chunks_exact_mut(antennas) {
        let energy: f64 = column.iter().map(Complex64::norm_sqr).sum();
        if energy.is_normal() {
            let scale = energy.sqrt().recip();
            column.iter_mut().for_each(|entry| *entry *= scale);
        } else {
            column.fill(Complex64::ZERO);
            column[0] = Complex64::ONE;
        }
    }
    combiners
}

/// The least powers with which the users reach the rates of their SINR `targets` in the mean over the subbands, and
/// each subband's combiners. `channels` has a matrix for each subband. Adds what that took to `work`.
pub fn least_band_powers(channels: &[Matrix], targets: &[f64], work: &mut f64) -> Option<(Vec<f64>, Vec<Matrix>)> {
    Arch::new().dispatch(BandPowers { channels, targets, work })
}

struct BandPowers<'a> {
    channels: &'a [Matrix],
    targets: &'a [f64],
    work: &'a mut f64,
}

impl WithSimd for BandPowers<'_> {
    type Output = Option<(Vec<f64>, Vec<Matrix>)>;

    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let BandPowers { channels, targets, work } = self;
        let (antennas, users) = channels[0].shape();
        let mut receiver = BandReceiver::new(channels.len(), users, antennas, Double::zero(simd));
        for (block, channels) in receiver.blocks.iter_mut().zip(channels.chunks(Double::<S>::COUNT)) {
            for (lane, channels) in channels.iter().enumerate() {
                for (lanes, entry) in block.channels.iter_mut().zip(channels.as_slice()) {
                    lanes.re.set(lane, entry.re);
                    lanes.im.set(lane, entry.im);
                }
            }
        }
        receiver.correlate();
        *work += (channels.len() * users * antennas * (users + 16) / 4) as f64;
        let guess = targets.iter().map(|target| target * (1.0 + target.min(7.0))).collect();
        let snr = least_flat_powers(targets, guess, EXACT, &mut |snr| {
            let mut response = RateResponse::new(users);
            *work += ((receiver.blocks.len() + 2) * users * users * (users + 8)) as f64;
            receiver.respond(snr, &mut response).map(|()| response)
        })?;
        Some((snr, receiver.combiners()))
    }
}
