//! Finds the antenna positions that meet every user's rate with the least total power. No I/O.
//!
//! `planner` decides whom to serve and runs the searches. Those work in SIMD lanes, on a `problem` free of units,
//! and only propose positions: every power, combiner and rate that is returned comes from `powers` and `report`,
//! on the plain channel model.

mod admission;
mod baselines;
mod batch;
mod budget;
mod forms;
mod global;
mod lone_gradient;
mod mdd;
mod objective;
mod place;
mod planner;
mod powers;
mod problem;
mod report;
mod settings;
mod simd;
mod solution;
#[cfg(test)]
mod tests;
mod threads;

use std::sync::atomic::AtomicBool;

use budget::WorkBudget;
use planner::SolveJob;
pub use settings::{Admission, Algorithm, MddSettings, Settings, UnknownAlgorithm};
pub use solution::{Ending, Infeasible, Iteration, Served, Solution, Unserved};
use threads::SearchThreads;

use crate::channel::{Point, Scene};

pub struct Solver {
    settings: Settings,
    threads: SearchThreads,
}

impl Solver {
    pub fn new(settings: Settings) -> Solver {
        Solver { threads: SearchThreads::new(settings.threads), settings }
    }

    /// Places the antennas of `scene`.
    ///
    /// With `start_m`, where each user's slide stands, the search starts there and weighs travel against power.
    /// Setting `interrupt` from another thread ends it with the best plan so far.
    pub fn solve(
        &mut self,
        scene: &Scene,
        start_m: Option<&[Point]>,
        interrupt: &AtomicBool,
    ) -> Result<Solution, Infeasible> {
        let settings = &self.settings;
        SolveJob {
            scene,
            settings,
            threads: &self.threads,
            budget: WorkBudget::new(settings, interrupt),
            observer: None,
            start_m,
        }
        .solve()
    }

    /// Solves from the origin, and shows `observer` the start and each iteration of the first descent.
    pub fn solve_observed(
        &mut self,
        scene: &Scene,
        mut observer: impl FnMut(&Iteration),
    ) -> Result<Solution, Infeasible> {
        let (settings, never) = (&self.settings, AtomicBool::new(false));
        SolveJob {
            scene,
            settings,
            threads: &self.threads,
            budget: WorkBudget::new(settings, &never),
            observer: Some(&mut observer),
            start_m: None,
        }
        .solve()
    }
}

/// The least powers and their combiners with the antennas exactly at `positions_m`, one a user, whatever the regions.
/// Combining, limits and admission are those of `settings`.
pub fn evaluate(scene: &Scene, positions_m: &[Point], settings: &Settings) -> Result<Solution, Infeasible> {
    let settings = &Settings { deadline_ms: None, ..settings.clone() };
    planner::serve_at(scene, settings, positions_m, &mut WorkBudget::new(settings, &AtomicBool::new(false)))
}
