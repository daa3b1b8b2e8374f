//! Arithmetic: dense `algebra`, threads, and several independent problems at once, one in each SIMD lane.
//!
//! The solver's matrices are too small to vectorise one by one. So every kernel is written as scalar code over a
//! [`Lanes`] number, and the lanes hold the steps of a line search, the chains of an annealing, or subbands.
//!
//! The instruction set is chosen at run time. Its instructions are used only in code that is inlined into
//! [`kernel!`]. Anywhere else each operation is a function call, which gives the same result slowly.

pub mod algebra;
mod complex;
mod lanes;
pub mod logarithm;
pub mod matrix;
mod phasors;
mod random;
mod threads;
pub mod vector;
pub mod waves;

pub use complex::Cx;
pub use lanes::{Double, Lanes, MOST_LANES, OneLane, Single, gains_from_single, squared_distance, total, total_log};
pub(crate) use lanes::{dispatched, kernel};
pub use phasors::phasors;
pub use random::LaneRng;
pub use threads::{Threads, on_all_cores};
