//! Complex numbers with their real and imaginary parts in separate registers.

use std::f64::consts::PI;

use num_complex::Complex64;

use super::lanes::{Lanes, kernel};

#[derive(Clone, Copy)]
pub struct Cx<T> {
    pub re: T,
    pub im: T,
}

/// The Taylor series of e^(jπx) without its powers of j: πⁿ/n!, with the signs of the sine and cosine.
const SERIES: [f64; 20] = {
    let mut series = [1.0; 20];
    let mut n = 1;
    while n < series.len() {
        series[n] = series[n - 1] * PI / n as f64 * if n % 2 == 0 { -1.0 } else { 1.0 };
        n += 1;
    }
    series
};

impl<V: Lanes> Cx<V> {
    #[inline(always)]
    pub fn real(re: V) -> Self {
        Cx { re, im: re.splat(0.0) }
    }

    pub fn zeros(like: V, length: usize) -> Vec<Self> {
        kernel!(like, { vec![Cx::real(like.splat(0.0)); length] })
    }

    /// `value` in every lane.
    #[inline(always)]
    pub fn shared(like: V, value: Cx<V::Scalar>) -> Self {
        Cx { re: like.broadcast(value.re), im: like.broadcast(value.im) }
    }

    #[inline(always)]
    pub fn get(&self, lane: usize) -> Complex64 {
        Complex64::new(self.re.lanes()[lane].into(), self.im.lanes()[lane].into())
    }

    #[inline(always)]
    pub fn lane(&self, lane: usize) -> Cx<V::Scalar> {
        Cx { re: self.re.lanes()[lane], im: self.im.lanes()[lane] }
    }

    #[inline(always)]
    pub fn set_lane(&mut self, lane: usize, value: Cx<V::Scalar>) {
        (self.re.lanes_mut()[lane], self.im.lanes_mut()[lane]) = (value.re, value.im);
    }

    /// e^(j2π·turns)
    #[inline(always)]
    pub fn phasor(turns: V) -> Self {
        let fraction = turns - turns.round();
        let square = fraction * fraction;
        let terms = if V::EPSILON < 1e-10 { 10 } else { 6 };
        let (mut cos, mut sin) = (turns.splat(SERIES[2 * terms - 2]), turns.splat(SERIES[2 * terms - 1]));
        for term in (0..terms - 1).rev() {
            cos = turns.splat(SERIES[2 * term]).plus(cos, square);
            sin = turns.splat(SERIES[2 * term + 1]).plus(sin, square);
        }
        // The series gives half the angle, where it converges fast.
        let sin = sin * fraction;
        Cx { re: (cos * cos).minus(sin, sin), im: (sin + sin) * cos }
    }

    #[inline(always)]
    pub fn conj(self) -> Self {
        Cx { re: self.re, im: -self.im }
    }

    #[inline(always)]
    pub fn scale(self, factor: V) -> Self {
        Cx { re: self.re * factor, im: self.im * factor }
    }

    #[inline(always)]
    pub fn norm_sqr(self) -> V {
        (self.re * self.re).plus(self.im, self.im)
    }

    #[inline(always)]
    pub fn times(self, other: Self) -> Self {
        Cx { re: (self.re * other.re).minus(self.im, other.im), im: (self.re * other.im).plus(self.im, other.re) }
    }

    /// conj(self)·other
    #[inline(always)]
    pub fn conj_times(self, other: Self) -> Self {
        Cx { re: (self.re * other.re).plus(self.im, other.im), im: (self.re * other.im).minus(self.im, other.re) }
    }

    /// self + a·b
    #[inline(always)]
    pub fn plus(self, a: Self, b: Self) -> Self {
        Cx { re: self.re.plus(a.re, b.re).minus(a.im, b.im), im: self.im.plus(a.re, b.im).plus(a.im, b.re) }
    }

    /// self + a·factor
    #[inline(always)]
    pub fn plus_scaled(self, a: Self, factor: V) -> Self {
        Cx { re: self.re.plus(a.re, factor), im: self.im.plus(a.im, factor) }
    }

    /// self + conj(a)·b
    #[inline(always)]
    pub fn plus_conj(self, a: Self, b: Self) -> Self {
        Cx { re: self.re.plus(a.re, b.re).plus(a.im, b.im), im: self.im.plus(a.re, b.im).minus(a.im, b.re) }
    }
}
