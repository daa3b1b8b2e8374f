//! Why a solve gives no solution.

use super::problem::{Goal, NoRoom};
use super::settings::{Algorithm, SettingsError};
use super::solution::Unserved;
use crate::channel::SceneError;

/// Why there is no [`Solution`](super::Solution).
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum SolveError {
    /// A setting is out of range.
    #[error(transparent)]
    Settings(#[from] SettingsError),
    /// The scene is malformed.
    #[error(transparent)]
    Scene(#[from] SceneError),
    /// [`evaluate`](super::evaluate) was not given one position for each user, and then none or one for each
    /// antenna of an array that moves.
    #[error("{given} positions were given for {users} users: give one for each")]
    Positions {
        /// How many positions there were.
        given: usize,
        /// How many users the scene has.
        users: usize,
    },
    /// The scene has several subbands, and this algorithm [places for one](Algorithm::handles_wide_bands).
    #[error("{} works at one frequency: use global, mmse-mdd or fixed-mmse, or leave out bandwidth_hz", .0.name())]
    NarrowBandOnly(Algorithm),
    /// The scene asks for an outage, and this algorithm's combiners [cannot allow for it](Algorithm::handles_outage).
    #[error("{} cannot allow for error: use an MMSE algorithm such as global, or leave out outage", .0.name())]
    ExactChannelsOnly(Algorithm),
    /// The subbands, whether set or chosen from the delays, are too many for so large a cell.
    #[error("{subbands} subbands are too many for these users and antennas: set subbands to at most {most}")]
    TooManySubbands {
        /// How many there would be.
        subbands: usize,
        /// How many there may be.
        most: usize,
    },
    /// Two things that are each served are not served together.
    #[error("{feature} is not served with {with}: {cure}")]
    #[non_exhaustive]
    NotServed {
        /// The goal, the link, or the array that moves.
        feature: &'static str,
        /// The algorithm or the key that stands in its way.
        with: &'static str,
        /// What to change.
        cure: &'static str,
    },
    /// A rate goal has no bound on the power.
    #[error("{} needs a bound on the power: give {key}", .goal.name())]
    #[non_exhaustive]
    NoPowerBound {
        /// The goal.
        goal: Goal,
        /// The first limit that is missing, in words.
        key: String,
    },
    /// The regions of the base station's antennas cannot hold them.
    #[error(transparent)]
    NoRoom(#[from] NoRoom),
    /// The scene is sound, but its rates are out of reach.
    #[error(transparent)]
    Infeasible(#[from] Infeasible),
}

/// Nobody can be served, or not everybody when the settings ask for all or nothing.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{cause}")]
#[non_exhaustive]
pub struct Infeasible {
    /// How many users could be served, and the reason of the first that could not, in a sentence.
    pub cause: String,
    /// Each user that stands in the way.
    pub unserved: Vec<Unserved>,
}
