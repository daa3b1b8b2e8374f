//! Why a solve gives no solution.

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
    /// [`evaluate`](super::evaluate) was not given one position for each user.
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
