//! Finds the antenna positions that meet every user's rate with the least total power.
//!
//! [`Solver`] places the antennas, and [`evaluate`] finds the powers and combiners for positions that are given.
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
mod settings;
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

    /// Places the antennas of `scene`, whatever the travel: [`Solver::solve`] with no start and no interrupt.
    ///
    /// # Errors
    ///
    /// As [`Solver::solve`].
    pub fn place(&mut self, scene: &Scene) -> Result<Solution, SolveError> {
        self.solve(scene, None, &AtomicBool::new(false))
    }

    /// Places the antennas of `scene`.
    ///
    /// With `start_m`, where each user's slide stands, the search starts there and weighs travel against power. A
    /// user with no finite start is taken to stand at its origin.
    /// Setting `interrupt` from another thread ends it with the best plan so far.
    ///
    /// # Errors
    ///
    /// If the settings or the scene are malformed, or nobody can be served, or somebody cannot under
    /// [`Admission::AllOrNothing`].
    pub fn solve(
        &mut self,
        scene: &Scene,
        start_m: Option<&[Point]>,
        interrupt: &AtomicBool,
    ) -> Result<Solution, SolveError> {
        self.solve_within(scene, start_m, WorkBudget::new(&self.settings, interrupt))
    }

    /// As [`Solver::solve`], for slides that stand where a solve for the same users and regions has put them. If the
    /// channels have hardly changed since, `global` takes about a third of the time.
    ///
    /// # Errors
    ///
    /// As [`Solver::solve`].
    pub fn track(&mut self, scene: &Scene, start_m: &[Point], interrupt: &AtomicBool) -> Result<Solution, SolveError> {
        let mut budget = WorkBudget::new(&self.settings, interrupt);
        budget.may_be_brief = true;
        self.solve_within(scene, Some(start_m), budget)
    }

    fn solve_within(
        &self,
        scene: &Scene,
        start_m: Option<&[Point]>,
        budget: WorkBudget,
    ) -> Result<Solution, SolveError> {
        let settings = &self.settings;
        check(scene, settings)?;
        SolveJob {
            scene: &expanded(scene, settings, &self.threads),
            settings,
            threads: &self.threads,
            budget,
            observer: None,
            start_m,
        }
        .solve()
    }

    /// Solves from the origin, and shows `observer` the start and each iteration of the first descent.
    ///
    /// # Errors
    ///
    /// As [`Solver::solve`].
    pub fn solve_observed(
        &mut self,
        scene: &Scene,
        mut observer: impl FnMut(&Iteration),
    ) -> Result<Solution, SolveError> {
        let (settings, never) = (&self.settings, AtomicBool::new(false));
        check(scene, settings)?;
        let budget = WorkBudget::new(settings, &never);
        SolveJob {
            scene: &expanded(scene, settings, &self.threads),
            settings,
            threads: &self.threads,
            budget,
            observer: Some(&mut observer),
            start_m: None,
        }
        .solve()
    }
}

/// The least powers and their combiners with the antennas exactly at `positions_m`, one a user, whatever the regions.
/// Combining, limits and admission are those of `settings`.
///
/// # Errors
///
/// As [`Solver::solve`], and if there is not one position for each user.
pub fn evaluate(scene: &Scene, positions_m: &[Point], settings: &Settings) -> Result<Solution, SolveError> {
    check(scene, settings)?;
    if positions_m.len() != scene.users.len() {
        return Err(SolveError::Positions { given: positions_m.len(), users: scene.users.len() });
    }
    let settings = &Settings { deadline_ms: None, ..settings.clone() };
    planner::serve_at(scene, settings, positions_m, &mut WorkBudget::new(settings, &AtomicBool::new(false)))
}

fn check(scene: &Scene, settings: &Settings) -> Result<(), SolveError> {
    settings.validate()?;
    scene.validate()?;
    let (algorithm, subbands) = (settings.algorithm, scene.subbands_hz().len());
    if subbands > 1 && !algorithm.handles_wide_bands() {
        Err(SolveError::NarrowBandOnly(algorithm))
    } else if channels::outage(scene).is_some() && !algorithm.handles_outage() {
        Err(SolveError::ExactChannelsOnly(algorithm))
    } else if subbands > 1 && subbands * scene.entries_per_subband() > MAX_BAND_ENTRIES {
        Err(SolveError::TooManySubbands { subbands, most: (MAX_BAND_ENTRIES / scene.entries_per_subband()).max(1) })
    } else {
        Ok(())
    }
}
