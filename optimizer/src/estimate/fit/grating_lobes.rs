//! Other directions that look much the same as a wave from the measured points.

use super::aperture::{Dictionary, PrincipalAxes, WaveVector, steering};
use super::likelihood::{Fit, Wave};
use crate::channel::Point;

/// The squared correlation with its wave that a lobe has at its top, at least.
pub const LEAST_LIKENESS: f64 = 0.7;
/// The same on the search's grid, which misses the top by up to 2 dB.
const ON_GRID: f64 = 0.45;
const MOST_LOBES: usize = 6;
/// Two directions are told apart if the log-likelihood differs by this: odds of 20 to 1.
pub const DECISIVE: f64 = 3.0;

pub struct Lobe {
    pub vector: WaveVector,
    /// The share of the wave's power that the lobe cannot copy.
    pub mismatch: f64,
}

/// For each wave of `fit`, its lobes, the most alike first.
pub fn grating_lobes(fit: &Fit, points: &[Point], frame: &PrincipalAxes, dictionary: &Dictionary) -> Vec<Vec<Lobe>> {
    let (waves, whole) = (&fit.model.waves, (points.len() * points.len()) as f64);
    let of_wave = |(alike, wave): (Vec<WaveVector>, &Wave)| {
        let mut peaks: Vec<&WaveVector> = Vec::new();
        for k in alike.iter().filter(|k| frame.resolves(&(*k - wave.vector))) {
            if peaks.len() < 4 * MOST_LOBES && peaks.iter().all(|peak| frame.resolves(&(*peak - k))) {
                peaks.push(k);
            }
        }
        let at_top = |k: &WaveVector| {
            let vector = fit.model.domain.nearest(wave.vector + frame.nearest_lobe(points, k - wave.vector));
            let likeness = steering(points, &[vector - wave.vector]).sum().norm_sqr() / whole;
            let is_lobe = likeness > LEAST_LIKENESS && frame.resolves(&(vector - wave.vector));
            is_lobe.then_some(Lobe { vector, mismatch: 1.0 - likeness })
        };
        let mut lobes: Vec<Lobe> = peaks.into_iter().filter_map(at_top).collect();
        lobes.sort_by(|a, b| a.mismatch.total_cmp(&b.mismatch));
        lobes.truncate(MOST_LOBES);
        lobes
    };
    dictionary.matches(&fit.steering, ON_GRID * whole).zip(waves).map(of_wave).collect()
}
