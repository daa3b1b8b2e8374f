//! Places antennas from measurements alone: says where to measure next, and ends on a placement that was measured.
//!
//! A survey *sounds* the channels along short tours until more points stop helping. Then it *refines*: it places the
//! antennas on the fitted model, has them measured there, and fits again. Last it checks its rig by measuring the origin
//! again, and confirms the best placement. The caller moves and measures.
//!
//! The antennas are the users', or with [`Survey::of_array`] the base station's. From power readings
//! ([`Survey::reading`]) each looks for its own strongest position.

mod array;
mod budget;
mod cell;
mod choice;
mod conclusion;
mod difference;
mod error;
mod evidence;
mod fault;
mod fitting;
mod measured;
mod outliers;
mod placement;
mod power;
mod proposal;
mod prune;
mod recall;
mod refining;
mod repeats;
mod report;
mod rig;
mod room;
mod sounding;
mod standing;
mod state;
mod step;
mod steps;
#[cfg(test)]
mod tests;
mod tour;
mod tracking;

pub use budget::{MAX_POINTS, MAX_REFINEMENTS, StepLimits};
pub use error::SurveyError;
pub use report::UserFit;
pub use room::Room;
pub use state::Survey;
pub use step::{Stage, Step};
pub use tracking::{Refreshed, Tracking};
