//! The placement that the models propose.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::choice::{Score, without_error};
use crate::channel::{Point, Scene};
use crate::solver::{Admission, Settings, SolveError, Solver};

/// A placement on the models.
#[derive(Clone, Debug)]
pub struct Proposal {
    /// One for each surveyed user.
    pub positions_m: Vec<Point>,
    pub promised: Score,
}

/// A search on the models. The surveyed users come first in its scene, and the kept ones after them.
pub struct Search<'a> {
    pub scene: Scene,
    /// Placements that serve only some users must still be told apart.
    pub lenient: Settings,
    pub kept_m: Vec<Point>,
    pub interrupt: &'a AtomicBool,
}

impl<'a> Search<'a> {
    pub fn new(mut scene: Scene, surveyed: usize, solver: &Solver, interrupt: &'a AtomicBool) -> Search<'a> {
        for user in &mut scene.users {
            user.paths = Arc::new(without_error((*user.paths).clone()));
        }
        let kept_m = scene.users[surveyed..].iter().map(|user| user.region_m.min).collect();
        let mut lenient = solver.settings().clone();
        lenient.admission = Admission::AsMany;
        Search { scene: Scene { outage: None, ..scene }, lenient, kept_m, interrupt }
    }

    /// The best placement, from `start_m` if that is given. A user that cannot be served stays at `standing_m`.
    pub fn propose(
        &self,
        solver: &mut Solver,
        start_m: Option<&[Point]>,
        standing_m: &[Point],
    ) -> Result<Proposal, SolveError> {
        let start_m = start_m.map(|start_m| [start_m, &self.kept_m].concat());
        let mut proposal = Proposal { positions_m: standing_m.to_vec(), promised: Score::default() };
        match solver.solve(&self.scene, start_m.as_deref(), self.interrupt) {
            Ok(solution) => {
                for served in solution.served.iter().filter(|served| served.user < standing_m.len()) {
                    proposal.positions_m[served.user] = served.position_m;
                }
                proposal.promised = Score::of(&self.scene, &solution);
            }
            Err(SolveError::Infeasible(_)) => {}
            Err(error) => return Err(error),
        }
        Ok(proposal)
    }

    /// What the models say of the surveyed users at `positions_m`.
    pub fn score(&self, positions_m: &[Point]) -> Score {
        Score::at(&self.scene, &[positions_m, &self.kept_m].concat(), &self.lenient)
    }
}
