//! What a survey refuses.

use crate::channel::User;
use crate::estimate::Measurement;
use crate::solver::SolveError;

/// Why a survey cannot take a measurement or go on.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message explains its variant and fields")]
pub enum SurveyError {
    #[error("{given} users were measured, but the survey has {expected}: measure each of them once")]
    UserCount { given: usize, expected: usize },
    #[error(
        "h of {id:?} has {} antennas and {} subcarriers, but the survey has {} and {}: measure all alike",
        given.0, given.1, expected.0, expected.1
    )]
    Shape { id: String, given: (usize, usize), expected: (usize, usize) },
    #[error("h or the position of {id:?} is not finite: measure it again")]
    NotFinite { id: String },
    #[error("{id:?} does not stand where it was measured: survey again")]
    NotMeasuredThere { id: String },
    #[error("user {user} has not been surveyed: survey it first")]
    NotSurveyed { user: usize },
    #[error("the survey has begun: give it earlier measurements before its first step")]
    AlreadyBegun,
    #[error("a survey of the array needs users, and a box or none for each of its antennas: give bs.regions_m")]
    NoMovingArray,
    #[error("{id:?} may move, and a survey moves either the users or the array: make its region_m one point")]
    UserMoves { id: String },
    #[error(
        "bs{first} and bs{second} could come nearer than min_spacing_m, and a survey moves each on its own: \
         keep their regions that far apart"
    )]
    TooNear { first: usize, second: usize },
    #[error("{given} positions were given, but the array has {expected} antennas: give one for each")]
    AntennaCount { given: usize, expected: usize },
    #[error("the survey was interrupted")]
    Interrupted,
    #[error(transparent)]
    Unsolved(#[from] SolveError),
}

/// Whether a measurement is finite, and has the `expected` antennas and subcarriers.
pub fn check(user: &User, measured: &Measurement, expected: (usize, usize)) -> Result<(), SurveyError> {
    let (id, given) = (user.id.clone(), measured.h.shape());
    if given != expected {
        Err(SurveyError::Shape { id, given, expected })
    } else if !(measured.h.norm_squared() + measured.position_m.sum()).is_finite() {
        Err(SurveyError::NotFinite { id })
    } else {
        Ok(())
    }
}
