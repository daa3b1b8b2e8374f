//! The gradient of [`Batch::add_gradient`] in one lane alone. A descent wants no more, and here the registers run
//! along the antennas instead of repeating the same sums in every lane.

use std::f64::consts::PI;

use nalgebra::Vector3;
use num_complex::Complex64;

use super::batch::Batch;
use super::problem::PlacementProblem;
use super::simd::vector::{combine, inner};
use super::simd::{Lanes, kernel};

pub struct LoneGradient<'a> {
    problem: &'a PlacementProblem<'a>,
    /// Aᵀ
    inverse: Vec<Complex64>,
    /// H and ΩAᵀH, a row for each user.
    channels: Vec<Complex64>,
    weighted: Vec<Complex64>,
    by_channel: Vec<Complex64>,
}

impl<'a> LoneGradient<'a> {
    pub fn new(problem: &'a PlacementProblem<'a>) -> Self {
        let (users, antennas) = (problem.users(), problem.antennas);
        let [inverse, channels, weighted, by_channel] =
            [users * users, users * antennas, users * antennas, antennas].map(|length| vec![Complex64::ZERO; length]);
        LoneGradient { problem, inverse, channels, weighted, by_channel }
    }

    /// Adds to `lane` of `gradient` that of the total that `batch` has weighed.
    pub fn add<V: Lanes>(&mut self, gradient: &mut [V], lane: usize, batch: &Batch<V>, sample: usize) {
        kernel!(gradient[0], { self.add_inlined(gradient, lane, batch, sample) })
    }

    #[inline(always)]
    fn add_inlined<V: Lanes>(&mut self, gradient: &mut [V], lane: usize, batch: &Batch<V>, sample: usize) {
        let (LoneGradient { problem, inverse, channels, weighted, by_channel }, simd) = (self, gradient[0].simd());
        let (users, antennas) = (problem.users(), problem.antennas);
        for i in 0..users {
            for (j, lanes) in batch.inverse[i * users..][..=i].iter().enumerate() {
                let entry = lanes.get(lane);
                (inverse[j * users + i], inverse[i * users + j]) = (entry.conj(), entry);
            }
        }
        channels.iter_mut().zip(&batch.channels).for_each(|(entry, lanes)| *entry = lanes.get(lane));
        for (user, row) in weighted.chunks_exact_mut(antennas).enumerate() {
            combine(simd, row, channels, &inverse[user * users..][..users]);
            let sensitivity = batch.sensitivity[user].get(lane);
            row.iter_mut().for_each(|entry| *entry *= sensitivity);
        }
        for (user, gradient) in gradient.chunks_exact_mut(3).enumerate() {
            combine(simd, by_channel, weighted, &inverse[user * users..][..users]);
            let mut slope = Vector3::zeros();
            for (path, basis) in problem.paths(user).zip(problem.uplinks[user].basis.chunks_exact(antennas)) {
                let by_path = inner(simd, by_channel, basis) * batch.responses[path].get(lane);
                slope += problem.samples[sample][path].departure * by_path.im;
            }
            for (lanes, slope) in gradient.iter_mut().zip(&slope) {
                lanes.set(lane, lanes.get(lane) + 4.0 * PI * slope);
            }
        }
    }
}
