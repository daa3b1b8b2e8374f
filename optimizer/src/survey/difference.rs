//! How two measurements differ, apart from the phases that a radio with no shared clock makes up.

use nalgebra::DMatrix;
use num_complex::Complex64;

/// A change of under this share of the power is none: −20 dB. Combiners that are off by that much lose about 0.1 of
/// 3 bps/Hz.
const TOLERATED_SHAPE: f64 = 0.01;
/// A change in gain of 1 dB, as the square of the relative change in amplitude.
const TOLERATED_GAIN: f64 = 0.013;
/// The share of the mean power by which a channel changes over a hundredth of a wavelength, as a good slide's play is.
const TOLERATED_PLAY: f64 = 0.003;
/// Noise passes its bound with a probability under e to the minus this.
const RARITY: f64 = 5.0;

/// The squared distance between an earlier measurement a and a later one b, in two parts.
///
/// With each subcarrier at its best phase, ‖a − b‖² = ‖a‖² + ‖b‖² − 2Σ|aᴴb|. Of that, a change in gain explains
/// (‖b‖ − ‖a‖)², and 2‖a‖‖b‖ − 2Σ|aᴴb| is left.
#[derive(Clone, Copy, Debug)]
pub struct Difference {
    earlier_norm: f64,
    later_norm: f64,
    of_shape: f64,
    values: usize,
    /// The real numbers in a measurement, less a phase for each subcarrier.
    pub dimensions: usize,
}

impl Difference {
    pub fn between(earlier: &DMatrix<Complex64>, later: &DMatrix<Complex64>) -> Difference {
        let overlap: f64 = earlier.column_iter().zip(later.column_iter()).map(|(a, b)| a.dotc(&b).norm()).sum();
        let (earlier_norm, later_norm) = (earlier.norm(), later.norm());
        Difference {
            earlier_norm,
            later_norm,
            of_shape: 2.0 * (earlier_norm * later_norm - overlap).max(0.0),
            values: later.len(),
            dimensions: 2 * later.len() - later.ncols(),
        }
    }

    fn of_gain(&self) -> f64 {
        (self.later_norm - self.earlier_norm).powi(2)
    }

    /// The variance of the noise in one entry, if noise is all that the two differ by. Each dimension holds half of it
    /// from each.
    pub fn variance(&self) -> f64 {
        (self.of_gain() + self.of_shape) / self.dimensions as f64
    }

    /// The later amplitude over the earlier.
    pub fn gain(&self) -> f64 {
        self.later_norm / self.earlier_norm.max(f64::MIN_POSITIVE)
    }

    /// Whether the two are one channel. `noise` and `mean_power` are those of one entry.
    pub fn is_small(&self, noise: f64, mean_power: f64) -> bool {
        let tolerated =
            TOLERATED_GAIN * self.earlier_norm * self.later_norm + TOLERATED_PLAY * mean_power * self.values as f64;
        self.of_gain() <= tolerated + noise * chi_square_bound(1) && self.is_only_gain(noise, mean_power)
    }

    /// Whether they are, apart from a gain.
    pub fn is_only_gain(&self, noise: f64, mean_power: f64) -> bool {
        let energy = (self.earlier_norm * self.later_norm).max(mean_power * self.values as f64);
        self.of_shape <= TOLERATED_SHAPE * energy + noise * chi_square_bound(self.dimensions - 1)
    }
}

/// Laurent and Massart's bound on a sum of squares of standard normal numbers.
fn chi_square_bound(dimensions: usize) -> f64 {
    dimensions as f64 + 2.0 * (dimensions as f64 * RARITY).sqrt() + 2.0 * RARITY
}

/// The noise's variance from pairs of which some may have been disturbed, and the dimensions that it rests on.
///
/// The logarithm of a variance from d dimensions has a deviation near √(2/d). Pairs far above the least are left out.
pub fn least_variance(pairs: impl Iterator<Item = Difference> + Clone) -> Option<(f64, usize)> {
    const DEVIATIONS: f64 = 5.0;
    let least = pairs.clone().map(|pair| pair.variance()).min_by(f64::total_cmp)?;
    let is_near =
        |pair: &Difference| pair.variance() <= least * (DEVIATIONS * (2.0 / pair.dimensions as f64).sqrt()).exp();
    let (squares, dimensions) = pairs.filter(is_near).fold((0.0, 0), |(squares, dimensions), pair| {
        (squares + pair.variance() * pair.dimensions as f64, dimensions + pair.dimensions)
    });
    (dimensions > 0).then(|| (squares / dimensions as f64, dimensions))
}

/// `h` with each subcarrier at the phase that brings it nearest to `target`.
pub fn turned_to(h: &DMatrix<Complex64>, target: &DMatrix<Complex64>) -> DMatrix<Complex64> {
    let mut turned = h.clone();
    for (mut column, target) in turned.column_iter_mut().zip(target.column_iter()) {
        column *= Complex64::cis(column.dotc(&target).arg());
    }
    turned
}
