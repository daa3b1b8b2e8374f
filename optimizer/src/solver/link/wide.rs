//! The link over a wide band, where a user has one power and its rate is the mean over the subbands, one in each lane.
//!
//! With G = HᴴH and A = (G + diag(1/p))⁻¹ in a subband, user k's error is eₖ = Aₖₖ/pₖ and its rate there is −ln eₖ.
//! That grows with ln pₖ at the slope 1 − eₖ, and falls with ln pⱼ at the slope |Aⱼₖ|²/(Aₖₖpⱼ). The combiners are the
//! columns of HA. A lane beyond the last subband holds no channel, so e = 1 and it adds nothing to any sum.

use num_complex::Complex64;
use pulp::Simd;

use super::powers::{LinkModel, Powers, RateResponse, first_guess, least_powers};
use crate::kernels::algebra::Matrix;
use crate::kernels::matrix::{self, Part};
use crate::kernels::{Cx, Double, Lanes, dispatched, kernel, total, total_log};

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
    /// 1/p
    loading: Vec<V>,
    scratch: Vec<Cx<V>>,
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
        let (loading, scratch) = (zero.repeated(users), complex(users * antennas.max(2)));
        BandReceiver { blocks, subbands, users, antennas, zero, sums, loading, scratch }
    }

    /// Takes in the channels that have been put in the blocks.
    pub fn correlate(&mut self) {
        for Block { channels, gram, .. } in &mut self.blocks {
            matrix::product(gram, channels, channels, self.antennas, Part::Lower);
        }
    }

    /// Makes A for the powers `snr`. None if rounding has swamped it.
    pub fn update(&mut self, snr: &[f64], response: &mut RateResponse) -> Option<()> {
        let (users, zero, share) = (self.users, self.zero, 1.0 / self.subbands as f64);
        response.rates.fill(0.0);
        kernel!(zero, {
            for (loading, snr) in self.loading.iter_mut().zip(snr) {
                *loading = zero.splat(snr.recip());
            }
            let one = zero.splat(1.0);
            self.sums.fill(zero);
            for Block { gram, inverse, .. } in &mut self.blocks {
                let pivot = matrix::invert_loaded(inverse, gram, &self.loading, &mut self.scratch);
                if total(zero.if_less(pivot, zero, one)) > 0.0 {
                    return None;
                }
                matrix::mirror(inverse, users);
                for (k, (row, sums)) in inverse.chunks_exact(users).zip(self.sums.chunks_exact_mut(users)).enumerate() {
                    let (error, reciprocal) = (row[k].re * self.loading[k], one / row[k].re);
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
                for ((coupling, &sum), snr) in couplings.iter_mut().zip(sums).zip(snr) {
                    *coupling = share / snr * total(sum);
                }
                response.slopes[k] = share * total(sums[k]);
            }
            Some(())
        })
    }

    /// For one block, makes row k of `out` the sum over j of weights[k][j] times user j's channel.
    pub fn mix(&mut self, block: usize, weights: &[Cx<V>], out: &mut [Cx<V>]) {
        let (users, antennas) = (self.users, self.antennas);
        kernel!(self.zero, { matrix::adjoint(&mut self.scratch, &self.blocks[block].channels, antennas) });
        matrix::product(out, weights, &self.scratch[..antennas * users], users, Part::Whole);
    }
}

impl<V: Lanes> LinkModel for BandReceiver<V> {
    /// Half of what a report lets pass.
    const TOLERANCE: f64 = 5e-8;
    /// Until the powers are 80 dB and more above a lone user's.
    const RAISES: usize = 14;

    fn respond(&mut self, snr: &[f64], work: &mut f64) -> Option<RateResponse> {
        let mut response = RateResponse::new(self.users);
        *work += ((self.blocks.len() + 2) * self.users * self.users * (self.users + 8)) as f64;
        self.update(snr, &mut response).map(|()| response)
    }

    fn finish(&mut self, snr: Vec<f64>) -> Option<Powers> {
        let mut mixed = self.blocks[0].channels.clone();
        let mut combiners = Vec::with_capacity(self.subbands);
        for block in 0..self.blocks.len() {
            self.mix(block, &self.blocks[block].inverse.clone(), &mut mixed);
            for lane in 0..V::COUNT.min(self.subbands - combiners.len()) {
                let entries = mixed.iter().map(|entry| entry.get(lane)).collect();
                combiners.push(unit_columns(Matrix::from_vec(self.antennas, self.users, entries)));
            }
        }
        Some(Powers { snr, combiners })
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

/// The least powers with which the users reach the rates of their SINR `targets`, on a matrix for each subband.
pub fn wide_powers(channels: &[Matrix], targets: &[f64], work: &mut f64) -> Option<Powers> {
    dispatched!(in_lanes(channels: &'a [Matrix], targets: &'a [f64], work: &'a mut f64) -> Option<Powers>)
}

fn in_lanes<S: Simd>(simd: S, channels: &[Matrix], targets: &[f64], work: &mut f64) -> Option<Powers> {
    least_powers(&mut wide_link(simd, channels, work), targets, targets.iter().map(first_guess).collect(), work)
}

/// The MMSE link on a matrix for each subband.
pub fn wide_link<S: Simd>(simd: S, channels: &[Matrix], work: &mut f64) -> BandReceiver<Double<S>> {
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
    receiver
}
