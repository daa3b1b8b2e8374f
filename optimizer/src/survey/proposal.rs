//! The placement that the models propose.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use num_complex::Complex64;

use super::cell::Cell;
use super::choice::{Score, score_at, without_error};
use crate::channel::{Paths, Point, Scene};
use crate::solver::{Admission, Problem, Reason, Settings, SolveError, SolveOptions, Solver};

/// A model this good keeps its error in a search. A worse one would be refused where a measurement may yet serve it.
const GOOD_MODEL_DB: f64 = -20.0;

/// A placement on the models.
#[derive(Clone, Debug)]
pub struct Proposal {
    /// One for each surveyed user.
    pub positions_m: Vec<Point>,
    pub promised: Score,
    /// The users that differ from others by no more than their error. Without it, they would be served on noise.
    pub inseparable: Vec<usize>,
}

/// A search on the models. The surveyed users come first in its scene, and the kept ones after them.
pub struct Search<'a> {
    cell: Arc<Cell>,
    scene: Scene,
    /// Placements that serve only some users must still be told apart.
    pub lenient: Settings,
    kept_m: Vec<Point>,
    pub interrupt: &'a AtomicBool,
}

impl<'a> Search<'a> {
    pub fn new(
        cell: Arc<Cell>,
        mut scene: Scene,
        surveyed: usize,
        solver: &Solver,
        interrupt: &'a AtomicBool,
    ) -> Search<'a> {
        let is_good = |paths: &Paths| paths.model_error_db.is_some_and(|error_db| error_db < GOOD_MODEL_DB);
        for user in scene.users.iter_mut().filter(|user| !is_good(&user.paths)) {
            user.paths = Arc::new(without_error((*user.paths).clone()));
        }
        let kept_m = scene.users[surveyed..].iter().map(|user| user.region_m.min).collect();
        let mut lenient = solver.settings().clone();
        lenient.admission = Admission::AsMany;
        Search { cell, scene: Scene { outage: None, ..scene }, lenient, kept_m, interrupt }
    }

    pub fn scene(&self) -> &Scene {
        &self.scene
    }

    /// The best placement, from `start_m` if that is given. A user that cannot be served stays at `standing_m`.
    pub fn propose(
        &self,
        solver: &mut Solver,
        start_m: Option<&[Point]>,
        standing_m: &[Point],
    ) -> Result<Proposal, SolveError> {
        let (problem, start_m) = (self.cell.problem(self.scene.clone()), start_m.map(|start_m| self.with_all(start_m)));
        let options = start_m.as_deref().map_or_else(SolveOptions::new, |start_m| SolveOptions::new().start(start_m));
        let mut proposal =
            Proposal { positions_m: standing_m.to_vec(), promised: Score::default(), inseparable: Vec::new() };
        match solver.solve_with(&problem, options.interrupt(self.interrupt)) {
            Ok(solution) => {
                self.cell.take_positions(&solution, &mut proposal.positions_m);
                proposal.promised = Score::of(problem.scene(), &solution);
                // An array's users are not the scene's, and cannot be silenced in it.
                let inseparable = solution.unserved.iter().filter(|unserved| {
                    matches!(unserved.reason, Reason::WithinError { .. }) && self.cell.array_scene().is_none()
                });
                proposal.inseparable = inseparable.map(|unserved| unserved.user).collect();
            }
            Err(SolveError::Infeasible(_)) => {}
            Err(error) => return Err(error),
        }
        Ok(proposal)
    }

    /// The problem with no errors, for comparing many placements, and with no signal from the `silent` users.
    pub fn problem_without(&self, silent: &[usize]) -> Problem {
        let mut scene = self.scene.clone();
        for (index, user) in scene.users.iter_mut().enumerate() {
            let mut paths = without_error((*user.paths).clone());
            if silent.contains(&index) {
                paths.response.gains_mut().fill(Complex64::ZERO);
            }
            user.paths = Arc::new(paths);
        }
        self.cell.problem(scene)
    }

    /// What the models say of the surveyed users at `positions_m`.
    pub fn score(&self, positions_m: &[Point]) -> Score {
        self.score_in(self.scene.clone(), positions_m)
    }

    /// The same with other channels for them.
    pub fn score_in(&self, scene: Scene, positions_m: &[Point]) -> Score {
        score_at(&self.cell.problem(scene), &self.with_all(positions_m), &self.lenient)
    }

    /// The surveyed users' positions, with those of everything else that the solver places.
    fn with_all(&self, positions_m: &[Point]) -> Vec<Point> {
        self.cell.positions_m(&[positions_m, &self.kept_m].concat())
    }
}
