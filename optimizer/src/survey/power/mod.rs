//! A survey from power readings, in which each antenna looks for its own strongest position.

mod aim;
pub mod readings;
mod search;
