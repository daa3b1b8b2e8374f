//! The paper's models of estimation error.

use std::sync::Arc;

use nalgebra::Vector3;
use num_complex::Complex64;
use rand::{Rng, RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::scene::{Paths, Scene, Uncertainty};

impl Uncertainty {
    /// Whether there is no error at all.
    pub fn is_exact(&self) -> bool {
        self.aod == 0.0 && self.prm == 0.0
    }

    /// An error in a departure direction: each component is uniform in ±μ/2.
    pub(crate) fn departure_error(&self, rng: &mut impl Rng) -> Vector3<f64> {
        Vector3::from_fn(|_, _| (rng.random::<f64>() - 0.5) * self.aod)
    }

    /// An error in a gain, relative to that gain: CN(0, ν).
    pub(crate) fn gain_error(&self, rng: &mut impl Rng) -> Complex64 {
        Complex64::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) * (self.prm / 2.0).sqrt()
    }
}

impl Paths {
    /// These paths as an estimator with `error` might report them. As in the paper, the directions are not
    /// brought back to unit length.
    pub fn with_error(&self, error: Uncertainty, rng: &mut impl Rng) -> Paths {
        let mut estimate = self.clone();
        for departure in &mut estimate.departures {
            *departure += error.departure_error(rng);
        }
        for gain in estimate.response.gains_mut() {
            *gain *= 1.0 + error.gain_error(rng);
        }
        estimate
    }
}

impl Scene {
    /// This scene with `error` in every user's paths; its `uncertainty` is left as it is.
    /// One seed gives the same errors, to scale, at every size of `error`.
    pub fn with_error(&self, error: Uncertainty, seed: u64) -> Scene {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut estimate = self.clone();
        for user in &mut estimate.users {
            user.paths = Arc::new(user.paths.with_error(error, &mut rng));
        }
        estimate
    }
}
