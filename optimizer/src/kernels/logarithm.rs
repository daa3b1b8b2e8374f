//! Logarithms and exponentials in lanes. They have no branch and no call, so the compiler keeps them in registers.

use std::f64::consts::{FRAC_1_SQRT_2, LN_2, LOG2_E};

use super::lanes::Lanes;

/// The bits of a double below its exponent.
const MANTISSA_BITS: u32 = 52;
/// Adding this pushes the fraction out of the mantissa, and leaves the whole number in its lowest bits.
const ROUNDER: f64 = 1.5 * (1u64 << MANTISSA_BITS) as f64;
/// Single precision holds the exponential of no more than about this.
const LARGEST_EXPONENT: f64 = 80.0;

/// ln x, for a finite x above zero. With x = 2ᵉ·m and s = (m − 1)/(m + 1), ln m = 2(s + s³/3 + …).
#[inline(always)]
pub fn ln<V: Lanes>(x: V) -> V {
    let (mut exponent, mut mantissa) = (x, x);
    for lane in 0..V::COUNT {
        let bits = x.get(lane).to_bits();
        let whole = bits.wrapping_sub(FRAC_1_SQRT_2.to_bits()).cast_signed() >> MANTISSA_BITS;
        exponent.set(lane, f64::from(whole as i32));
        mantissa.set(lane, f64::from_bits(bits.wrapping_sub(whole.cast_unsigned() << MANTISSA_BITS)));
    }
    let (one, terms) = (x.splat(1.0), if V::EPSILON < 1e-10 { 10 } else { 5 });
    let s = (mantissa - one) / (mantissa + one);
    // Multiplying x by zero passes on a NaN, which the bits would hide.
    let mut sum = x * x.splat(0.0);
    for term in (0..terms).rev() {
        sum = x.splat(2.0 / f64::from(2 * term + 1)).plus(sum, s * s);
    }
    (sum * s).plus(exponent, x.splat(LN_2))
}

/// ln(1 + x), which keeps the digits of a small x.
#[inline(always)]
pub fn ln_1p<V: Lanes>(x: V) -> V {
    let (one, sum) = (x.splat(1.0), x.splat(1.0) + x);
    ln(sum) + (x - (sum - one)) / sum
}

/// eˣ, with x held to ±80.
#[inline(always)]
pub fn exp<V: Lanes>(x: V) -> V {
    let x = x.splat(LARGEST_EXPONENT).min(x.splat(-LARGEST_EXPONENT).max(x));
    let mut power = (x * x.splat(LOG2_E)).round();
    let rest = x.minus(power, x.splat(LN_2));
    for lane in 0..V::COUNT {
        let biased = (power.get(lane) + (ROUNDER + f64::from(f64::MAX_EXP - 1))).to_bits();
        power.set(lane, f64::from_bits(biased << MANTISSA_BITS));
    }
    let (one, terms) = (x.splat(1.0), if V::EPSILON < 1e-10 { 13 } else { 7 });
    let mut sum = one;
    for term in (1..=terms).rev() {
        sum = one.plus(sum, rest * x.splat(1.0 / f64::from(term)));
    }
    sum * power
}

/// eˣ − 1, for an x from zero up, which keeps the digits of a small one.
#[inline(always)]
pub fn exp_m1<V: Lanes>(x: V) -> V {
    x.if_less(x.splat(V::EPSILON.cbrt()), x.plus(x * x, x.splat(0.5)), exp(x) - x.splat(1.0))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernels::{Double, Single};

    #[test]
    fn they_are_the_librarys() {
        fn check<V: Lanes>(zero: V) {
            let is_near =
                |found: V, expected: f64| (found.get(0) / expected - 1.0).abs() < (100.0 * V::EPSILON).max(1e-10);
            for x in [1e-25, 3e-9, 1e-4, 0.3, 0.707, 0.708, 1.5, 2.0, 41.7, 79.0].map(|x| zero.splat(x)) {
                let plain = x.get(0);
                assert!(is_near(ln(x), plain.ln()) && is_near(ln_1p(x), plain.ln_1p()), "{plain}");
                assert!(is_near(exp(x), plain.exp()) && is_near(exp(-x), (-plain).exp()), "{plain}");
                assert!(is_near(exp_m1(x), plain.exp_m1()), "{plain}");
            }
            assert!(ln(zero.splat(f64::NAN)).get(0).is_nan());
        }
        check(Double::zero(pulp::Scalar::new()));
        check(Single::zero(pulp::Scalar::new()));
    }
}
