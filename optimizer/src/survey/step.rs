//! What a survey asks of its caller.

use crate::channel::Point;

/// What the caller is to do next. There is a position for each surveyed user, in the scene's order.
#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    /// Move the antennas, measure them at rest, and [`Survey::record`](super::Survey::record) that.
    Measure {
        /// Why it is measured.
        stage: Stage,
        /// Where.
        positions_m: Vec<Point>,
    },
    /// Move the antennas, and [`Survey::conclude`](super::Survey::conclude).
    Finish {
        /// The best placement measured.
        positions_m: Vec<Point>,
    },
}

/// The two parts of a survey.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stage {
    /// Measuring points spread over the regions.
    Sounding,
    /// Measuring placements that the model proposes, and confirming the best.
    Refining,
}
