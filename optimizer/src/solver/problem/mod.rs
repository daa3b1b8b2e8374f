//! What is to be solved: the users with their errors, the antennas that can move, and the goal.
//!
//! The searches see it free of units. A position is in wavelengths from its antenna's reference point. A user's path
//! channels have a total gain of 1, so its power is about the SNR that it would have alone.

mod antenna;
mod array;
mod array_model;
mod cost;
mod error;
mod goal;
mod layout;
mod placement;
mod ports;
mod rate_cost;
mod statement;
mod user;

pub use antenna::{Antenna, Constraint, Owner};
pub use array::MovingArray;
pub use array_model::ArrayModel;
pub use cost::{GoalCost, PER_DB};
pub use error::{ErrorSpread, PathSample, UserError, expected_form};
pub use goal::{Goal, Link};
pub use layout::NoRoom;
pub use placement::PlacementProblem;
pub use ports::Ports;
pub use rate_cost::{Precision, RateCost};
pub use statement::Problem;
pub use user::{LEAST_KERNEL_TARGET, UserModel, limit_w, safe_norm, sinr_target, unit_power_w};
