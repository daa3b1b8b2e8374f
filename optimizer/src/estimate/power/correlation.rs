//! How alike the amplitude of a sum of waves is at two points.

use std::f64::consts::TAU;

use crate::channel::Point;

/// The share of the waves that travel near the horizontal, as reflections from walls do. The rest come from all round.
const HORIZONTAL_SHARE: f64 = 0.6;
/// Their mean cosine of elevation, and the deviation of its sine: about ±27°.
const HORIZONTAL: (f64, f64) = (0.95, 0.45);
/// The variance of the local mean, which a beam or a shadow changes, over that of the fading.
const SLOW_SHARE: f64 = 0.2;
/// The distance over which it changes.
const SLOW_LENGTH: f64 = 2.0;

/// The value at no distance.
pub const AT_ONE_POINT: f64 = 1.0 + SLOW_SHARE;

/// The covariance of the amplitudes at two points `offset` apart, in units of the fading's variance.
///
/// Waves from all round give the field a correlation ρ of sinc(2π·d), and horizontal ones J₀(2π·d). The power's is then
/// ρ², which holds no spatial frequency over 2/λ. A Rayleigh amplitude's is 0.92·ρ² + 0.06·ρ⁴ + ….
pub fn covariance(offset: &Point) -> f64 {
    let (turn, across) = (TAU * offset.norm(), TAU * offset.xy().norm());
    let all_round = if turn > 0.0 { turn.sin() / turn } else { 1.0 };
    let horizontal = libm::j0(HORIZONTAL.0 * across) * (-(TAU * HORIZONTAL.1 * offset.z).powi(2) / 2.0).exp();
    let of_power = (all_round + HORIZONTAL_SHARE * (horizontal - all_round)).powi(2);
    of_power * (0.9 + 0.1 * of_power) + SLOW_SHARE / (1.0 + offset.norm_squared() / (2.0 * SLOW_LENGTH.powi(2)))
}
