//! Measurements that have lost a half of the channel, its level or its phase. Nothing can undo that.

use crate::estimate::clock::choice::INCOHERENT;
use crate::estimate::field::Field;
use crate::estimate::fit::site::{ENOUGH_POINTS, Site};
use crate::estimate::input::sounding::Sounding;
use crate::kernels::algebra::{energy, outer, row_energies};

/// Gain control leaves the power a smaller relative variance than this, even in steps of 2 dB.
const LEVELLED: f64 = 0.02;
/// And the fitted waves would make it vary at least this many times as much.
const SUPPRESSED: f64 = 6.0;
/// Values have one phase if their sum is this share of their magnitudes' sum: they are within a thousandth of a radian.
const ONE_PHASE: f64 = 1.0 - 5e-7;

/// The error that automatic gain control has brought, if every measurement has the same power and should not.
///
/// Waves with the gains bₗ beat against each other, which gives the power a variance of Σ|bₗᴴbₘ|² over the pairs that
/// the points resolve. An amplitude has a quarter of its power's relative variance. The fit has flattened that, so
/// twice as much is counted.
pub fn gain_control_error(field: &Field, site: &Site) -> Option<f64> {
    let (energies, waves) = (row_energies(&field.y), &field.model.waves);
    let mean = energy(&field.y) / energies.len() as f64;
    let seen = energies.iter().map(|energy| (energy / mean - 1.0).powi(2)).sum::<f64>() / energies.len() as f64;
    // Waves that predict nothing do not tell how the power should vary.
    if site.places < ENOUGH_POINTS || seen > LEVELLED || field.holdout.error > INCOHERENT {
        return None;
    }
    let gains = field.gains.rows(0, waves.len()).into();
    let beats = outer(&gains, &gains).map_with_location(|l, m, product| {
        if site.frame.resolves(&(waves[l].vector - waves[m].vector)) { product.norm_sqr() } else { 0.0 }
    });
    // Scattering beats against the whole field, as noise does.
    let expected = beats.sum() / (mean * mean) + 2.0 * field.model.diffuse / field.y.ncols() as f64;
    (expected > SUPPRESSED * seen).then_some(expected / 2.0)
}

/// Whether all values have one phase, as magnitudes do.
pub fn has_no_phase(sounding: &Sounding) -> bool {
    let values = || sounding.measurements.iter().flat_map(|at| at.h.as_slice());
    let magnitudes: f64 = values().map(|value| value.norm_sqr().sqrt()).sum();
    values().sum::<num_complex::Complex64>().norm() > ONE_PHASE * magnitudes
}
