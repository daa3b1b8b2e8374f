//! A register of real numbers, in either precision.

use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub};

use pulp::Simd;

use crate::channel::Point;

/// No register has more lanes than this.
pub const MOST_LANES: usize = 16;

/// A value also proves that the processor has its instruction set, so constructors take one as `self`.
pub trait Lanes:
    Copy
    + Send
    + Sync
    + Add<Output = Self>
    + AddAssign
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
{
    type Scalar: Copy + Default + Send + Sync + Into<f64>;
    const COUNT: usize;
    const EPSILON: f64;

    fn scalar(value: f64) -> Self::Scalar;
    fn broadcast(self, value: Self::Scalar) -> Self;
    fn lanes(&self) -> &[Self::Scalar];
    fn lanes_mut(&mut self) -> &mut [Self::Scalar];
    fn vectorize<T>(self, body: impl FnOnce() -> T) -> T;
    /// The instruction set.
    fn simd(self) -> impl Simd;
    /// The sum of the lanes.
    fn sum(self) -> Self::Scalar;
    fn greatest(self) -> Self::Scalar;
    /// self + a·b
    fn plus(self, a: Self, b: Self) -> Self;
    /// self − a·b
    fn minus(self, a: Self, b: Self) -> Self;
    fn min(self, other: Self) -> Self;
    fn max(self, other: Self) -> Self;
    fn abs(self) -> Self;
    fn sqrt(self) -> Self;
    /// `then` where self < other, `otherwise` elsewhere and where either is NaN.
    fn if_less(self, other: Self, then: Self, otherwise: Self) -> Self;

    #[inline(always)]
    fn splat(self, value: f64) -> Self {
        self.broadcast(Self::scalar(value))
    }

    #[inline(always)]
    fn splat_point(self, point: &Point) -> [Self; 3] {
        [self.splat(point.x), self.splat(point.y), self.splat(point.z)]
    }

    /// The value of `lane`, in every lane.
    #[inline(always)]
    fn spread(&self, lane: usize) -> Self {
        self.broadcast(self.lanes()[lane])
    }

    /// 0, 1, 2, …
    #[inline(always)]
    fn lane_numbers(mut self) -> Self {
        for lane in 0..Self::COUNT {
            self.set(lane, lane as f64);
        }
        self
    }

    /// The nearest whole number, for values far below 1/`EPSILON`.
    #[inline(always)]
    fn round(self) -> Self {
        // Adding a number this large rounds away the fraction.
        let large = self.splat(1.5 / Self::EPSILON);
        (self + large) - large
    }

    #[inline(always)]
    fn get(self, lane: usize) -> f64 {
        self.lanes()[lane].into()
    }

    #[inline(always)]
    fn set(&mut self, lane: usize, value: f64) {
        self.lanes_mut()[lane] = Self::scalar(value);
    }

    #[inline(always)]
    fn map(mut self, mut function: impl FnMut(f64) -> f64) -> Self {
        for value in self.lanes_mut() {
            *value = Self::scalar(function((*value).into()));
        }
        self
    }

    /// A buffer of copies. See `Cx::zeros` for why it is not inlined.
    #[inline(never)]
    fn repeated(self, length: usize) -> Vec<Self> {
        self.vectorize(
            #[inline(always)]
            || vec![self; length],
        )
    }

    /// The lane with the lowest value, the first of equals.
    fn lowest(self) -> usize {
        (1..Self::COUNT).fold(0, |best, lane| if self.get(lane) < self.get(best) { lane } else { best })
    }
}

/// Whether `S` is faster in single precision. Without SIMD it is not, so those kernels are not compiled.
pub const fn gains_from_single<S: Simd>() -> bool {
    S::F32_LANES > S::F64_LANES
}

macro_rules! operator {
    ($name:ident, $trait:ident, $method:ident, $instruction:ident) => {
        impl<S: Simd> $trait for $name<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.1.$instruction(self.0, other.0), self.1)
            }
        }
    };
}

macro_rules! lanes {
    ($name:ident, $scalar:ident, $register:ident: $splat:ident $add:ident $sub:ident $mul:ident $div:ident $neg:ident
     $mul_add:ident $negate_mul_add:ident $min:ident $max:ident $abs:ident $sqrt:ident $less:ident $select:ident
     $sum:ident $greatest:ident) => {
        #[derive(Clone, Copy)]
        pub struct $name<S: Simd>(S::$register, S);

        impl<S: Simd> $name<S> {
            pub fn zero(simd: S) -> Self {
                Self(bytemuck::Zeroable::zeroed(), simd)
            }
        }

        operator!($name, Add, add, $add);
        operator!($name, Sub, sub, $sub);
        operator!($name, Mul, mul, $mul);
        operator!($name, Div, div, $div);

        impl<S: Simd> AddAssign for $name<S> {
            #[inline(always)]
            fn add_assign(&mut self, other: Self) {
                *self = *self + other;
            }
        }

        impl<S: Simd> Neg for $name<S> {
            type Output = Self;
            #[inline(always)]
            fn neg(self) -> Self {
                Self(self.1.$neg(self.0), self.1)
            }
        }

        impl<S: Simd> Lanes for $name<S> {
            type Scalar = $scalar;
            const COUNT: usize = size_of::<S::$register>() / size_of::<$scalar>();
            const EPSILON: f64 = $scalar::EPSILON as f64;

            #[inline(always)]
            fn scalar(value: f64) -> $scalar {
                value as $scalar
            }
            #[inline(always)]
            fn broadcast(self, value: $scalar) -> Self {
                Self(self.1.$splat(value), self.1)
            }
            #[inline(always)]
            fn lanes(&self) -> &[$scalar] {
                bytemuck::cast_slice(std::slice::from_ref(&self.0))
            }
            #[inline(always)]
            fn lanes_mut(&mut self) -> &mut [$scalar] {
                bytemuck::cast_slice_mut(std::slice::from_mut(&mut self.0))
            }
            #[inline(always)]
            fn vectorize<T>(self, body: impl FnOnce() -> T) -> T {
                self.1.vectorize(body)
            }
            #[inline(always)]
            fn simd(self) -> impl Simd {
                self.1
            }
            #[inline(always)]
            fn sum(self) -> $scalar {
                self.1.$sum(self.0)
            }
            #[inline(always)]
            fn greatest(self) -> $scalar {
                self.1.$greatest(self.0)
            }
            #[inline(always)]
            fn plus(self, a: Self, b: Self) -> Self {
                Self(self.1.$mul_add(a.0, b.0, self.0), self.1)
            }
            #[inline(always)]
            fn minus(self, a: Self, b: Self) -> Self {
                Self(self.1.$negate_mul_add(a.0, b.0, self.0), self.1)
            }
            #[inline(always)]
            fn min(self, other: Self) -> Self {
                Self(self.1.$min(self.0, other.0), self.1)
            }
            #[inline(always)]
            fn max(self, other: Self) -> Self {
                Self(self.1.$max(self.0, other.0), self.1)
            }
            #[inline(always)]
            fn abs(self) -> Self {
                Self(self.1.$abs(self.0), self.1)
            }
            #[inline(always)]
            fn sqrt(self) -> Self {
                Self(self.1.$sqrt(self.0), self.1)
            }
            #[inline(always)]
            fn if_less(self, other: Self, then: Self, otherwise: Self) -> Self {
                Self(self.1.$select(self.1.$less(self.0, other.0), then.0, otherwise.0), self.1)
            }
        }
    };
}

lanes!(Single, f32, f32s: splat_f32s add_f32s sub_f32s mul_f32s div_f32s neg_f32s
    mul_add_e_f32s negate_mul_add_e_f32s min_f32s max_f32s abs_f32s sqrt_f32s less_than_f32s select_f32s
    reduce_sum_f32s reduce_max_f32s);
lanes!(Double, f64, f64s: splat_f64s add_f64s sub_f64s mul_f64s div_f64s neg_f64s
    mul_add_e_f64s negate_mul_add_e_f64s min_f64s max_f64s abs_f64s sqrt_f64s less_than_f64s select_f64s
    reduce_sum_f64s reduce_max_f64s);
