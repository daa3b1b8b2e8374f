//! The options of one solve.

use std::fmt;
use std::sync::atomic::AtomicBool;

use super::solution::Iteration;
use crate::channel::Point;

/// Where the antennas stand, and what a solve may do with them.
#[derive(Clone, Copy, Debug, Default)]
pub(super) enum Start<'a> {
    /// Travel costs nothing.
    #[default]
    Origin,
    From(&'a [Point]),
    Tracking(&'a [Point]),
    Fixed(&'a [Point]),
}

impl<'a> Start<'a> {
    /// The start of so many users alone, and the positions that follow theirs.
    pub(super) fn split(self, users: usize) -> (Start<'a>, &'a [Point]) {
        let (kind, positions_m): (fn(_) -> Self, _) = match self {
            Start::Origin => return (self, &[]),
            Start::From(positions_m) => (Start::From, positions_m),
            Start::Tracking(positions_m) => (Start::Tracking, positions_m),
            Start::Fixed(positions_m) => (Start::Fixed, positions_m),
        };
        let (own, rest) = positions_m.split_at(users.min(positions_m.len()));
        (kind(own), rest)
    }
}

/// The options of one [`Solver::solve_with`](super::Solver::solve_with). With none, it places the antennas whatever
/// the travel. Of `start`, `tracking` and `fixed_at`, the last one given holds.
#[derive(Default)]
#[must_use]
#[non_exhaustive]
pub struct SolveOptions<'a> {
    pub(super) start: Start<'a>,
    pub(super) interrupt: Option<&'a AtomicBool>,
    pub(super) observer: Option<&'a mut dyn FnMut(&Iteration)>,
}

impl fmt::Debug for SolveOptions<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_struct("SolveOptions").field("start", &self.start).finish_non_exhaustive()
    }
}

impl<'a> SolveOptions<'a> {
    /// No option at all.
    pub fn new() -> Self {
        SolveOptions::default()
    }

    /// Searches from where each user's slide stands, and weighs travel against power. A user with no finite position
    /// is taken to stand at its origin. If the array may move, the users' positions may be followed by one for each of
    /// its antennas, here and in the next two options. Without those it stands where the scene has it.
    pub fn start(self, positions_m: &'a [Point]) -> Self {
        SolveOptions { start: Start::From(positions_m), ..self }
    }

    /// As [`Self::start`], for slides that stand where a solve for the same users and regions has put them. If the
    /// channels have hardly changed since, `global` takes about a third of the time.
    pub fn tracking(self, positions_m: &'a [Point]) -> Self {
        SolveOptions { start: Start::Tracking(positions_m), ..self }
    }

    /// Moves nothing: finds the least powers and their combiners with the antennas exactly here, one position a user,
    /// whatever the regions. The deadline in the settings does not apply.
    pub fn fixed_at(self, positions_m: &'a [Point]) -> Self {
        SolveOptions { start: Start::Fixed(positions_m), ..self }
    }

    /// Setting `flag` from another thread ends the search with the best plan so far.
    pub fn interrupt(self, flag: &'a AtomicBool) -> Self {
        SolveOptions { interrupt: Some(flag), ..self }
    }

    /// Shows `observer` the start and each iteration of the first descent.
    pub fn observer(self, observer: &'a mut dyn FnMut(&Iteration)) -> Self {
        SolveOptions { observer: Some(observer), ..self }
    }
}
