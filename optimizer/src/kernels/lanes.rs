//! A register of real numbers, in either precision.

use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub};

use nalgebra::Vector3;
use pulp::Simd;

/// No register has more lanes than this.
pub const MOST_LANES: usize = 16;

/// Compiles `$body` for the instruction set of the lanes `$like`.
macro_rules! kernel {
    ($like:expr, $body:block) => {
        $like.vectorize(
            #[inline(always)]
            || $body,
        )
    };
}

/// Calls `$function(simd, …)` with the best instruction set that the processor has. References have the lifetime `'a`.
macro_rules! dispatched {
    ($function:ident($($name:ident: $type:ty),*) -> $output:ty) => {{
        struct Call<'a>($($type),*);
        impl<'a> pulp::WithSimd for Call<'a> {
            type Output = $output;
            #[inline(always)]
            fn with_simd<S: pulp::Simd>(self, simd: S) -> $output {
                let Call($($name),*) = self;
                $function(simd, $($name),*)
            }
        }
        pulp::Arch::new().dispatch(Call($($name),*))
    }};
}
pub(crate) use {dispatched, kernel};

/// For code that follows one placement at a time.
pub type OneLane = Double<pulp::Scalar>;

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
    fn splat_point(self, point: &Vector3<f64>) -> [Self; 3] {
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

    fn repeated(self, length: usize) -> Vec<Self> {
        kernel!(self, { vec![self; length] })
    }

    /// The lane with the lowest value, the first of equals.
    fn lowest(self) -> usize {
        (1..Self::COUNT).fold(0, |best, lane| if self.get(lane) < self.get(best) { lane } else { best })
    }
}

/// The sum of the lanes.
#[inline(always)]
pub fn total<V: Lanes>(mut lanes: V) -> f64 {
    // Adding halves is quicker than one long chain of additions.
    let (values, mut half) = (lanes.lanes_mut(), V::COUNT / 2);
    while half > 0 {
        for lane in 0..half {
            values[lane] = V::scalar(values[lane].into() + values[lane + half].into());
        }
        half /= 2;
    }
    values[0].into()
}

/// The sum of the lanes' logarithms.
#[inline(always)]
pub fn total_log<V: Lanes>(lanes: V) -> f64 {
    lanes.lanes().iter().map(|&value| value.into()).product::<f64>().ln()
}

#[inline(always)]
pub fn squared_distance<V: Lanes>(position: [V; 3], from: &[f64; 3]) -> V {
    let mut sum = position[0].splat(0.0);
    for (x, &from) in position.into_iter().zip(from) {
        sum = sum.plus(x - x.splat(from), x - x.splat(from));
    }
    sum
}

/// Whether `S` is faster in single precision. Without SIMD it is not, so those kernels are not compiled.
pub const fn gains_from_single<S: Simd>() -> bool {
    S::F32_LANES > S::F64_LANES
}

/// Methods that are one instruction on registers. `instruction(a, b)` gives its operands in their order.
macro_rules! instructions {
    ($($method:ident($this:ident $(, $other:ident)*) = $instruction:ident($($operand:ident),*);)*) => {$(
        #[inline(always)]
        fn $method($this $(, $other: Self)*) -> Self {
            Self($this.1.$instruction($($operand.0),*), $this.1)
        }
    )*};
}

macro_rules! operator {
    ($name:ident, $trait:ident, $($instruction:tt)*) => {
        impl<S: Simd> $trait for $name<S> {
            type Output = Self;
            instructions!($($instruction)*;);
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

        operator!($name, Add, add(self, other) = $add(self, other));
        operator!($name, Sub, sub(self, other) = $sub(self, other));
        operator!($name, Mul, mul(self, other) = $mul(self, other));
        operator!($name, Div, div(self, other) = $div(self, other));
        operator!($name, Neg, neg(self) = $neg(self));

        impl<S: Simd> AddAssign for $name<S> {
            #[inline(always)]
            fn add_assign(&mut self, other: Self) {
                *self = *self + other;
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
            instructions! {
                plus(self, a, b) = $mul_add(a, b, self);
                minus(self, a, b) = $negate_mul_add(a, b, self);
                min(self, other) = $min(self, other);
                max(self, other) = $max(self, other);
                abs(self) = $abs(self);
                sqrt(self) = $sqrt(self);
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
