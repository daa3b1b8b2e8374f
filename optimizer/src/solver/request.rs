//! What a solve is asked: the problem, and the options of one call.

use std::fmt;
use std::sync::atomic::AtomicBool;

use super::Iteration;
use crate::channel::{Point, Scene, SceneError, Uncertainty};

/// What is to be solved: a [`Scene`], and each user's own error.
///
/// ```
/// use movant_optimizer::channel::Uncertainty;
/// use movant_optimizer::scenario::Scenario;
/// use movant_optimizer::solver::{Problem, SolveOptions, Solver};
///
/// let problem = Problem::new(Scenario::PAPER.seeded(1)).with_uncertainties([Uncertainty { aod: 0.0, prm: 0.01 }]);
/// let solution = Solver::default().solve_with(&problem, SolveOptions::new())?;
/// assert!(solution.served[0].expected_rate_bps_hz.is_some());
/// # Ok::<(), movant_optimizer::solver::SolveError>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Problem {
    scene: Scene,
    /// One for each user.
    uncertainties: Vec<Uncertainty>,
}

impl From<Scene> for Problem {
    fn from(scene: Scene) -> Self {
        Problem::new(scene)
    }
}

impl Problem {
    /// The least total power for `scene`, in which every user has the scene's `uncertainty`.
    pub fn new(scene: Scene) -> Problem {
        Problem { uncertainties: vec![scene.uncertainty; scene.users.len()], scene }
    }

    /// Gives each user in turn its own error. Users beyond the end of `uncertainties` keep theirs.
    #[must_use]
    pub fn with_uncertainties(mut self, uncertainties: impl IntoIterator<Item = Uncertainty>) -> Problem {
        self.uncertainties.iter_mut().zip(uncertainties).for_each(|(own, given)| *own = given);
        self.scene.uncertainty = self.uncertainties.iter().fold(Uncertainty::default(), |largest, own| Uncertainty {
            aod: largest.aod.max(own.aod),
            prm: largest.prm.max(own.prm),
        });
        self
    }

    /// The same problem for some of its users, who are given by their indices.
    ///
    /// # Panics
    ///
    /// If an index is that of no user.
    #[must_use]
    pub fn of_users(&self, users: &[usize]) -> Problem {
        let scene =
            Scene { users: users.iter().map(|&user| self.scene.users[user].clone()).collect(), ..self.scene.clone() };
        Problem::new(scene).with_uncertainties(users.iter().map(|&user| self.uncertainties[user]))
    }

    /// The scene. Its `uncertainty` is the largest of the users'.
    pub fn scene(&self) -> &Scene {
        &self.scene
    }

    /// Each user's error, in the scene's order.
    pub fn uncertainties(&self) -> &[Uncertainty] {
        &self.uncertainties
    }

    /// As [`Scene::validate`], with each user's error. The solver does this itself.
    ///
    /// # Errors
    ///
    /// Names the first field that is wrong.
    pub fn validate(&self) -> Result<(), SceneError> {
        self.scene.validate()?;
        let check = |(user, own): (usize, &Uncertainty)| own.validate(|| format!("users[{user}].uncertainty"));
        self.uncertainties.iter().enumerate().try_for_each(check)
    }
}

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
    /// is taken to stand at its origin.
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
