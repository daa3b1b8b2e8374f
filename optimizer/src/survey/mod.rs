//! Places antennas from measurements alone: says where to measure next, and ends on a placement that was measured.
//!
//! A survey *sounds* the channels along short tours until more points stop helping. Then it *refines*: it places the
//! antennas on the fitted model, has them measured there, and fits again. Last it checks its rig by measuring the origin
//! again, and confirms the best placement. The caller moves and measures.

mod budget;
mod choice;
mod difference;
mod error;
mod evidence;
mod fault;
mod measured;
mod outliers;
mod proposal;
mod prune;
mod recall;
mod refining;
mod repeats;
mod report;
mod rig;
mod room;
mod sounding;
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
