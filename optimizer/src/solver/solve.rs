//! The one way into the solver, and the short ways to call it.

use std::fmt;
use std::sync::atomic::AtomicBool;

use super::budget::WorkBudget;
use super::failure::SolveError;
use super::options::{SolveOptions, Start};
use super::problem::Problem;
use super::settings::{Algorithm, Settings};
use super::solution::{Iteration, Solution};
use super::support::{check_array, check_ports, check_support};
use super::{plan, ports};
use crate::channel::{Point, Scene};
use crate::kernels::Threads;

/// Places antennas. It keeps its threads between solves, so make one and use it again.
pub struct Solver {
    settings: Settings,
    threads: Threads,
}

impl Default for Solver {
    fn default() -> Self {
        Solver::new(Settings::default())
    }
}

impl fmt::Debug for Solver {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.debug_struct("Solver").field("settings", &self.settings).finish_non_exhaustive()
    }
}

impl Solver {
    /// Starts no thread until one is needed.
    pub fn new(settings: Settings) -> Solver {
        Solver { threads: Threads::new(settings.threads), settings }
    }

    /// The settings that it was made with.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Places the antennas of `problem`, or with [`SolveOptions::fixed_at`] serves its users where they stand.
    ///
    /// # Errors
    ///
    /// If the settings or the problem are malformed, or nobody can be served, or somebody cannot under
    /// [`Admission::AllOrNothing`](super::Admission), or if there is not one fixed position for each user.
    pub fn solve_with(&self, problem: &Problem, options: SolveOptions) -> Result<Solution, SolveError> {
        check(problem, &self.settings)?;
        let Some(array) = problem.moving_array() else { return self.solve_checked(problem, options) };
        let (scene, (start, stood_m)) = (problem.scene(), options.start.split(problem.scene().users.len()));
        let (layout, is_fixed) = (array.layout(&scene.antennas_m), matches!(start, Start::Fixed(_)));
        if is_fixed && ![0, layout.regions_m.len()].contains(&stood_m.len()) {
            return Err(SolveError::Positions { given: scene.users.len() + stood_m.len(), users: scene.users.len() });
        }
        let stands_m = |antenna: usize| {
            let given = stood_m
                .get(antenna)
                .filter(|at| is_fixed || (at.sum().is_finite() && self.settings.algorithm != Algorithm::FixedMmse));
            given.or(scene.antennas_m.get(antenna)).copied().unwrap_or(layout.regions_m[antenna].min)
        };
        let mut array_m: Vec<Point> = (0..layout.regions_m.len()).map(stands_m).collect();
        if !is_fixed {
            array_m = layout.arrange(&array_m).or_else(|_| layout.arrange(&scene.antennas_m))?;
        }
        let standing = &problem.with_array_at(&array_m, !is_fixed);
        // Antennas with their own channels have only now given the users their paths.
        check(standing, &self.settings)?;
        let solution = self.solve_checked(standing, SolveOptions { start, ..options })?;
        Ok(if solution.array_m.is_empty() { Solution { array_m, ..solution } } else { solution })
    }

    /// An array that moves starts where the scene has it.
    fn solve_checked(&self, problem: &Problem, options: SolveOptions) -> Result<Solution, SolveError> {
        let (settings, never, users) = (&self.settings, AtomicBool::new(false), problem.scene().users.len());
        let budget = WorkBudget::new(settings, options.interrupt.unwrap_or(&never));
        match options.start {
            Start::Fixed(at_m) if at_m.len() != users => Err(SolveError::Positions { given: at_m.len(), users }),
            _ if problem.all_ports().next().is_some() => {
                ports::solve(problem, (settings, &self.threads), options, budget)
            }
            Start::Fixed(at_m) => plan::serve_at(problem, settings, at_m, &mut budget.without_deadline()),
            _ => plan::place(problem, (settings, &self.threads), options, budget),
        }
    }

    /// [`Solver::solve_with`] and no options.
    pub fn place(&mut self, scene: &Scene) -> Result<Solution, SolveError> {
        self.solve_with(&scene.clone().into(), SolveOptions::new())
    }

    /// [`Solver::solve_with`], with [`SolveOptions::start`] if there is one, and [`SolveOptions::interrupt`].
    pub fn solve(
        &mut self,
        scene: &Scene,
        start_m: Option<&[Point]>,
        interrupt: &AtomicBool,
    ) -> Result<Solution, SolveError> {
        let options = start_m.map_or_else(SolveOptions::new, |start_m| SolveOptions::new().start(start_m));
        self.solve_with(&scene.clone().into(), options.interrupt(interrupt))
    }

    /// [`Solver::solve_with`], with [`SolveOptions::tracking`] and [`SolveOptions::interrupt`].
    pub fn track(&mut self, scene: &Scene, start_m: &[Point], interrupt: &AtomicBool) -> Result<Solution, SolveError> {
        self.solve_with(&scene.clone().into(), SolveOptions::new().tracking(start_m).interrupt(interrupt))
    }

    /// [`Solver::solve_with`], with [`SolveOptions::observer`].
    pub fn solve_observed(
        &mut self,
        scene: &Scene,
        mut observer: impl FnMut(&Iteration),
    ) -> Result<Solution, SolveError> {
        self.solve_with(&scene.clone().into(), SolveOptions::new().observer(&mut observer))
    }
}

/// [`Solver::solve_with`], with [`SolveOptions::fixed_at`]. Combining, limits and admission are those of `settings`.
pub fn evaluate(scene: &Scene, positions_m: &[Point], settings: &Settings) -> Result<Solution, SolveError> {
    Solver::new(settings.clone()).solve_with(&scene.clone().into(), SolveOptions::new().fixed_at(positions_m))
}

/// Whether `problem` and `settings` are well formed and suit each other. A solve does this itself.
///
/// # Errors
///
/// What a solve would return before it searches.
pub fn check(problem: &Problem, settings: &Settings) -> Result<(), SolveError> {
    settings.validate()?;
    check_ports(problem)?;
    problem.validate()?;
    check_support(problem, settings, ports::subbands(problem).unwrap_or(0), problem.outage().is_some())?;
    check_array(problem)
}

/// [`check_unmeasured`], for the least power in the uplink.
///
/// # Errors
///
/// What a solve would then return, whatever had been measured.
pub fn check_before_measuring(scene: &Scene, settings: &Settings) -> Result<(), SolveError> {
    check_unmeasured(&scene.clone().into(), settings)
}

/// Whether `settings` could serve `problem` once its channels have been measured. The users' paths are not read:
/// measurements always have an error, so `outage` counts, and a band is taken to need several subbands.
///
/// # Errors
///
/// What a solve would then return, whatever had been measured.
pub fn check_unmeasured(problem: &Problem, settings: &Settings) -> Result<(), SolveError> {
    let scene = problem.scene();
    settings.validate()?;
    scene.validate_options()?;
    let subbands = scene.bandwidth_hz.map_or(1, |hertz| scene.subbands.unwrap_or(if hertz > 0.0 { 2 } else { 1 }));
    check_support(problem, settings, subbands, scene.outage.is_some())
}
