//! Faults of the radio or the slides that the measurements can show.

pub mod correction;
pub mod lost_level;
pub mod screening;
