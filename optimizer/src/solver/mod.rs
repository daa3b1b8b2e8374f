//! Finds the antenna positions that meet every user's rate with the least total power.
//!
//! [`Solver::solve_with`] takes a [`Problem`] and [`SolveOptions`]. The other functions are short ways to call it.
//!
//! ```
//! use movant_optimizer::channel::Point;
//! use movant_optimizer::scenario::Scenario;
//! use movant_optimizer::solver::{Settings, Solver, evaluate};
//!
//! let scene = Scenario::PAPER.seeded(1);
//! let placed = Solver::default().place(&scene)?;
//! let fixed = evaluate(&scene, &[Point::zeros(); 12], &Settings::default())?;
//! assert_eq!(placed.served.len(), 12);
//! assert!(placed.total_power_w() < fixed.total_power_w() / 2.0);
//! # Ok::<(), movant_optimizer::solver::SolveError>(())
//! ```

// `planner` decides whom to serve and runs the searches. Those work in SIMD lanes, on a `problem` free of units, and
// only propose positions: every power, combiner and rate that is returned comes from `channels` and `report`, on the
// plain channel model.
mod admission;
mod band;
mod baselines;
mod batch;
mod budget;
mod channels;
mod climb;
mod expand;
mod failure;
mod flat_powers;
mod global;
mod lane_problem;
mod lone_gradient;
mod mdd;
mod objective;
mod outage;
mod path_forms;
mod place;
mod planner;
mod powers;
mod problem;
mod report;
mod request;
mod settings;
mod significance;
mod simd;
mod solution;
mod spline;
#[cfg(test)]
mod tests;
mod threads;

use std::fmt;
use std::sync::atomic::AtomicBool;

use budget::WorkBudget;
use expand::expanded;
pub use failure::{Infeasible, SolveError};
use planner::SolveJob;
use request::Start;
pub use request::{Problem, SolveOptions};
pub use settings::{Admission, Algorithm, MddSettings, Settings, SettingsError, UnknownAlgorithm};
pub use solution::{Ending, Iteration, Reason, Served, Solution, Unserved};
use threads::SearchThreads;

use crate::channel::{Point, Scene};
pub(crate) use admission::merit;

/// Bounds the memory of a solve and the size of its solution: subbands × users × the more of antennas and users.
const MAX_BAND_ENTRIES: usize = 1 << 20;

/// Places antennas. It keeps its threads between solves, so make one and use it again.
pub struct Solver {
    settings: Settings,
    threads: SearchThreads,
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
        Solver { threads: SearchThreads::new(settings.threads), settings }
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
    /// [`Admission::AllOrNothing`].
    pub fn solve_with(&self, problem: &Problem, options: SolveOptions) -> Result<Solution, SolveError> {
        let (settings, scene, never) = (&self.settings, problem.scene(), AtomicBool::new(false));
        check(problem, settings)?;
        let (interrupt, uncertainties) = (options.interrupt.unwrap_or(&never), problem.uncertainties());
        let start_m = match options.start {
            Start::Origin => None,
            Start::From(start_m) | Start::Tracking(start_m) => Some(start_m),
            Start::Fixed(positions_m) if positions_m.len() != scene.users.len() => {
                return Err(SolveError::Positions { given: positions_m.len(), users: scene.users.len() });
            }
            Start::Fixed(positions_m) => {
                let settings = &Settings { deadline_ms: None, ..settings.clone() };
                let budget = &mut WorkBudget::new(settings, interrupt);
                return planner::serve_at((scene, uncertainties), settings, positions_m, budget);
            }
        };
        let mut budget = WorkBudget::new(settings, interrupt);
        budget.may_be_brief = matches!(options.start, Start::Tracking(_));
        let observer = options.observer.map(|observer| observer as &mut dyn FnMut(&Iteration));
        let (scene, threads) = (&expanded(scene, settings, &self.threads), &self.threads);
        SolveJob { scene, uncertainties, settings, threads, budget, observer, start_m }.solve()
    }

    /// [`Solver::solve_with`] and no options.
    ///
    /// # Errors
    ///
    /// As [`Solver::solve_with`].
    pub fn place(&mut self, scene: &Scene) -> Result<Solution, SolveError> {
        self.solve_with(&scene.clone().into(), SolveOptions::new())
    }

    /// [`Solver::solve_with`], with [`SolveOptions::start`] if there is one, and [`SolveOptions::interrupt`].
    ///
    /// # Errors
    ///
    /// As [`Solver::solve_with`].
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
    ///
    /// # Errors
    ///
    /// As [`Solver::solve_with`].
    pub fn track(&mut self, scene: &Scene, start_m: &[Point], interrupt: &AtomicBool) -> Result<Solution, SolveError> {
        self.solve_with(&scene.clone().into(), SolveOptions::new().tracking(start_m).interrupt(interrupt))
    }

    /// [`Solver::solve_with`], with [`SolveOptions::observer`].
    ///
    /// # Errors
    ///
    /// As [`Solver::solve_with`].
    pub fn solve_observed(
        &mut self,
        scene: &Scene,
        mut observer: impl FnMut(&Iteration),
    ) -> Result<Solution, SolveError> {
        self.solve_with(&scene.clone().into(), SolveOptions::new().observer(&mut observer))
    }
}

/// [`Solver::solve_with`], with [`SolveOptions::fixed_at`]. Combining, limits and admission are those of `settings`.
///
/// # Errors
///
/// As [`Solver::solve_with`], and if there is not one position for each user.
pub fn evaluate(scene: &Scene, positions_m: &[Point], settings: &Settings) -> Result<Solution, SolveError> {
    Solver::new(settings.clone()).solve_with(&scene.clone().into(), SolveOptions::new().fixed_at(positions_m))
}

/// Whether `problem` and `settings` are well formed and suit each other. A solve does this itself.
///
/// # Errors
///
/// What a solve would return before it searches.
pub fn check(problem: &Problem, settings: &Settings) -> Result<(), SolveError> {
    let scene = problem.scene();
    settings.validate()?;
    problem.validate()?;
    check_support(scene, settings, scene.subbands_hz().len(), channels::outage(scene).is_some())
}

/// Whether `settings` could serve `scene` once its channels have been measured. The users' paths are not read:
/// measurements always have an error, so `outage` counts, and a band is taken to need several subbands.
///
/// # Errors
///
/// What a solve would then return, whatever had been measured.
pub fn check_before_measuring(scene: &Scene, settings: &Settings) -> Result<(), SolveError> {
    settings.validate()?;
    scene.validate_options()?;
    let subbands = scene.bandwidth_hz.map_or(1, |hertz| scene.subbands.unwrap_or(if hertz > 0.0 { 2 } else { 1 }));
    check_support(scene, settings, subbands, scene.outage.is_some())
}

fn check_support(scene: &Scene, settings: &Settings, subbands: usize, has_outage: bool) -> Result<(), SolveError> {
    let algorithm = settings.algorithm;
    if subbands > 1 && !algorithm.handles_wide_bands() {
        Err(SolveError::NarrowBandOnly(algorithm))
    } else if has_outage && !algorithm.handles_outage() {
        Err(SolveError::ExactChannelsOnly(algorithm))
    } else if subbands > 1 && subbands * scene.entries_per_subband() > MAX_BAND_ENTRIES {
        Err(SolveError::TooManySubbands { subbands, most: (MAX_BAND_ENTRIES / scene.entries_per_subband()).max(1) })
    } else {
        Ok(())
    }
}
