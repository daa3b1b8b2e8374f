//! Users whose channels are known at ports.
//!
//! A user at a port is one that cannot move, with paths that give the measured channel. So every power, combiner and
//! rate still comes from `plan`, under any goal and link. What is added is the choice of a `spot` for each user:
//! `screen` ranks one user's spots, `choice` searches their combinations, and `rounds` alternates that with the search
//! of the users that have paths.

mod band;
mod cell;
mod choice;
mod conclusion;
mod gains;
mod rounds;
mod screen;
mod solve;
mod spot;
#[cfg(test)]
mod tests;

pub use band::subbands;
pub(crate) use choice::{Choice, Combination, Score};
pub use solve::solve;
