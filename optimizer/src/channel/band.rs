//! A band of frequencies, and the channels across it.

use nalgebra::DMatrix;
use num_complex::Complex64;

use super::geometry::Point;
use super::scene::{Paths, Scene};
use crate::kernels::algebra::{cis_turns, column_energies, product};

/// Subbands for each unit of bandwidth × rms delay spread. Across one subband a channel then departs from that at the
/// centre by (2π/32)²/12 of its power, which is −25 dB, and by less for every user but the most dispersive.
const SUBBANDS_PER_SPREAD: f64 = 32.0;
/// A chosen count above this is a multiple of it, which fills the SIMD registers.
const SUBBAND_STEP: usize = 8;
/// The most subbands that are chosen. Beyond it they sample the band, where fewer would resolve it.
const MOST_CHOSEN: usize = 256;
/// A large cell gets fewer, to keep subbands × users × antennas near this, but never fewer than [`ALWAYS_AFFORDED`].
const CHOSEN_ENTRIES: usize = 1 << 17;
const ALWAYS_AFFORDED: usize = 32;

/// The centres of `count` equal parts of a band of width 1 about 0.
pub(crate) fn centres(count: usize) -> impl Iterator<Item = f64> {
    (0..count).map(move |index| (index as f64 + 0.5) / count as f64 - 0.5)
}

impl Scene {
    /// The centre of each subband, as an offset from the carrier. Empty if the scene has no bandwidth.
    pub fn subbands_hz(&self) -> Vec<f64> {
        let Some(bandwidth_hz) = self.bandwidth_hz else { return Vec::new() };
        let count = self.subbands.unwrap_or_else(|| self.chosen_subbands());
        centres(count).map(|centre| centre * bandwidth_hz).collect()
    }

    /// How many subbands the delays call for.
    pub(crate) fn chosen_subbands(&self) -> usize {
        let spread_s = self.users.iter().map(|user| self.delay_spread_s(&user.paths)).fold(0.0, f64::max);
        let wanted = (SUBBANDS_PER_SPREAD * self.bandwidth_hz.unwrap_or(0.0) * spread_s).ceil();
        let afforded = (CHOSEN_ENTRIES / self.entries_per_subband().max(1)).clamp(ALWAYS_AFFORDED, MOST_CHOSEN);
        let count = (wanted as usize).clamp(1, afforded);
        if count > SUBBAND_STEP { count.next_multiple_of(SUBBAND_STEP) } else { count }
    }

    /// The size of the largest matrix that the solver keeps for each subband.
    pub(crate) fn entries_per_subband(&self) -> usize {
        self.users.len() * self.antennas().max(self.users.len())
    }

    /// The standard deviation of a user's delays, each weighted by its path's power.
    pub fn delay_spread_s(&self, paths: &Paths) -> f64 {
        if paths.delays_s.is_empty() {
            return 0.0;
        }
        let powers = column_energies(&self.path_channels(paths));
        let total: f64 = powers.iter().sum();
        let weighted = || powers.iter().map(|power| power / total).zip(&paths.delays_s);
        let mean_s: f64 = weighted().map(|(weight, delay_s)| weight * delay_s).sum();
        let variance: f64 = weighted().map(|(weight, delay_s)| weight * (delay_s - mean_s).powi(2)).sum();
        if total.is_normal() { variance.sqrt() } else { 0.0 }
    }

    /// The channel at each of `offsets_hz` from the carrier, a column each, with the antenna at `position_m`.
    pub fn band_channels(&self, paths: &Paths, position_m: Point, offsets_hz: &[f64]) -> DMatrix<Complex64> {
        let leaving = self.field_response(paths, position_m);
        let phase = |path: usize, offset: usize| leaving[path] * paths.delay_phase(path, offsets_hz[offset]);
        product(&self.path_channels(paths), &DMatrix::from_fn(leaving.len(), offsets_hz.len(), phase))
    }
}

impl Paths {
    /// exp(−j2πfτ): what its delay multiplies a path by, at `offset_hz` from the carrier.
    pub(crate) fn delay_phase(&self, path: usize, offset_hz: f64) -> Complex64 {
        self.delays_s.get(path).map_or(Complex64::ONE, |delay_s| cis_turns(-offset_hz * delay_s))
    }
}
