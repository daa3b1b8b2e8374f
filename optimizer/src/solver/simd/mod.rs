//! Arithmetic on several independent problems at once, one in each SIMD lane.
//!
//! The matrices are too small to vectorise one by one. So every kernel is written as scalar code over a [`Lanes`]
//! number, and the lanes hold the steps of a line search or the chains of an annealing.
//!
//! The instruction set is chosen at run time. Its instructions are used only in code that is inlined into
//! [`kernel!`]. Anywhere else each operation is a function call, which gives the same result slowly.

mod complex;
mod lanes;
pub mod matrix;
mod random;
pub mod vector;

pub use complex::Cx;
pub use lanes::{Double, Lanes, MOST_LANES, Single, gains_from_single};
pub use random::LaneRng;

/// Compiles `$body` for the instruction set of the lanes `$like`.
macro_rules! kernel {
    ($like:expr, $body:block) => {
        $like.vectorize(
            #[inline(always)]
            || $body,
        )
    };
}
pub(super) use kernel;
