//! The powers that serve a rate goal best, with the antennas standing still.
//!
//! An `Allocator` takes one step on them, from how the rates respond to the powers. It works in lanes, so the searches
//! and the exact report take the same steps on any link: the report only takes more of them, to a finer `Precision`.

mod allocator;
mod exact;
mod max_min;
mod sum;
mod switching;
mod working;

pub use allocator::Allocator;
pub use exact::{Allocation, highest_rates};
pub use working::LaneResponse;
