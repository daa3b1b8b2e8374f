//! Why a solve gives no solution.

use super::{SettingsError, Unserved};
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
