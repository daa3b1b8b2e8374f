//! Simulated annealing in which a step moves one antenna anywhere in its region.

use crate::solver::budget::WorkBudget;
use crate::solver::problem::{Antenna, PlacementProblem};

/// How some chains move, on one kind of link.
pub trait Steps {
    /// Balances the powers and prices them. `left` counts this sweep and those after it. None if the chains are lost.
    fn begin_sweep(&mut self, progress: f64, left: usize, budget: &mut WorkBudget) -> Option<()>;
    /// Gives `antenna` its next position. `progress` runs from 0 in the first sweep to 1 in the last.
    fn step(&mut self, antenna: &Antenna, progress: f64);
}

pub fn anneal(steps: &mut impl Steps, problem: &PlacementProblem, sweeps: usize, budget: &mut WorkBudget) {
    for sweep in 0..sweeps {
        let progress = sweep as f64 / (sweeps - 1).max(1) as f64;
        if budget.ending().is_some() || steps.begin_sweep(progress, sweeps - sweep, budget).is_none() {
            return;
        }
        for antenna in problem.antennas.iter().take_while(|_| budget.ending().is_none()) {
            steps.step(antenna, progress);
        }
    }
}
