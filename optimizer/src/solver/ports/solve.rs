//! The way into a solve with ports, and what each algorithm makes of them.

use super::cell::Cell;
use super::conclusion::{conclude, serve};
use super::gains::apart;
use super::rounds::Rounds;
use super::spot::Spot;
use crate::channel::Point;
use crate::kernels::Threads;
use crate::solver::budget::WorkBudget;
use crate::solver::failure::SolveError;
use crate::solver::options::{SolveOptions, Start};
use crate::solver::plan::place;
use crate::solver::problem::Problem;
use crate::solver::settings::{Algorithm, Settings};
use crate::solver::solution::{Ending, Solution};

/// Places or serves as `plan` does, for a problem with ports.
pub fn solve(
    problem: &Problem,
    (settings, threads): (&Settings, &Threads),
    options: SolveOptions,
    budget: WorkBudget,
) -> Result<Solution, SolveError> {
    if let Some(apart) = apart(problem) {
        let mut solution = solve(&apart, (settings, threads), options, budget)?;
        solution.served.iter_mut().for_each(|served| (served.combiner, served.combiners) = Default::default());
        return Ok(solution);
    }
    let cell = &Cell::new(problem);
    if let Start::Fixed(at_m) = options.start {
        let spots: Vec<Spot> = at_m.iter().enumerate().map(|(user, &at_m)| cell.spot_at(user, at_m)).collect();
        return serve(cell, settings, &spots, budget.without_deadline());
    } else if cell.needs_no_ports() {
        return place(&problem.without_ports(), (settings, threads), options, budget);
    }
    use Algorithm::{AsMmse, AsZf, FixedMmse, FixedZf, McpMmse, McpZf};
    let stood_m = match options.start {
        _ if matches!(settings.algorithm, FixedMmse | FixedZf | McpMmse | McpZf | AsMmse | AsZf) => None,
        Start::From(stood_m) | Start::Tracking(stood_m) => {
            let stood = |user: usize| stood_m.get(user).filter(|at| at.sum().is_finite()).copied().unwrap_or_default();
            Some((0..cell.offers.len()).map(stood).collect())
        }
        _ => None,
    };
    let start = |user: usize| cell.nearest_spot(user, stood_m.as_ref().map_or(Point::zeros(), |at: &Vec<_>| at[user]));
    let spots: Vec<Spot> = (0..cell.offers.len()).map(start).collect();
    let is_tracking = stood_m.is_some();
    let mut rounds = Rounds::new(cell, (settings, threads), (options, stood_m), budget);
    match settings.algorithm {
        FixedMmse | FixedZf => serve(cell, settings, &rounds.propose(spots), budget),
        McpMmse | McpZf => {
            let spots = rounds.place(spots)?.into_iter().enumerate();
            let strongest = |(user, own)| cell.strongest(user, cell.offers[user].ports.iter().copied().chain([own]));
            serve(cell, settings, &spots.filter_map(strongest).collect::<Vec<_>>(), budget)
        }
        _ => {
            let finalists = rounds.run(spots)?;
            let solution = conclude(cell, settings, (&finalists, is_tracking), &rounds.placed, rounds.budget)?;
            let searched = if matches!(settings.algorithm, AsMmse | AsZf) { Ending::Direct } else { Ending::Converged };
            let placed = rounds.placed.iter().map(|(_, placed)| placed);
            let ended =
                placed.clone().map(|placed| placed.ended).fold(rounds.budget.ending().unwrap_or(searched), Ending::max);
            let iterations = placed.map(|placed| placed.iterations).sum();
            Ok(Solution { ended: ended.max(solution.ended), iterations, ..solution })
        }
    }
}
