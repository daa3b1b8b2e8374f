//! Seeded random numbers in lanes.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::lanes::Lanes;

#[derive(Clone)]
pub struct LaneRng(Xoshiro256PlusPlus);

impl LaneRng {
    pub fn new(seed: u64, stream: usize) -> Self {
        LaneRng(Xoshiro256PlusPlus::seed_from_u64(seed.wrapping_mul(0x1_0001_0001).wrapping_add(stream as u64)))
    }

    /// Uniform in ±1, to 16 bits.
    #[inline(always)]
    pub fn uniform<V: Lanes>(&mut self, mut like: V) -> V {
        for lanes in like.lanes_mut().chunks_mut(4) {
            let bits = self.0.next_u64();
            for (i, lane) in lanes.iter_mut().enumerate() {
                *lane = V::scalar(f64::from((bits >> (16 * i)) as i16));
            }
        }
        like * like.splat(1.0 / 32768.0)
    }

    /// One number, uniform in 0 to just under 1.
    #[inline(always)]
    pub fn fraction(&mut self) -> f64 {
        f64::from(self.0.next_u32()) / 2f64.powi(32)
    }

    #[inline(always)]
    pub fn point<V: Lanes>(&mut self, like: V) -> [V; 3] {
        [self.uniform(like), self.uniform(like), self.uniform(like)]
    }
}
