//! The search of `global`: groups of chains anneal from random placements, and the best after a polish wins.
//!
//! A group is the lanes of one register. Groups never meet and each has its own random numbers, so the result does
//! not depend on how many threads run them.

mod anneal;
mod polish;

use super::batch::LaneProblem;
use super::budget::WorkBudget;
use super::forms::{ScanTable, table_work};
use super::objective::{Candidate, Objective};
use super::problem::{PlacementProblem, Uplink};
use super::simd::{LaneRng, Lanes};
use super::threads::SearchThreads;
use super::{Ending, Settings};
use anneal::Annealer;
pub use polish::polish;

/// The sweeps of each chain at effort 1, and the iterations that polish it.
const SWEEPS: f64 = 24.0;
const POLISHES: f64 = 5.0;
/// A scene whose sweep takes more work than this gets fewer of them, by the cube root.
const LARGE_SWEEP: f64 = 6e5;

/// How long to search, settled beforehand so that it is the same on every run.
struct AnnealingSchedule {
    groups: usize,
    sweeps: usize,
    polishes: usize,
    /// What all groups will spend.
    work: f64,
    shortened: bool,
}

impl AnnealingSchedule {
    /// None if not one sweep is `affordable`.
    fn new<V: Lanes>(problem: &PlacementProblem, effort: f64, affordable: f64) -> Option<Self> {
        let (users, antennas) = (problem.users(), problem.antennas);
        let evaluation = problem.evaluation_work() * problem.samples.len() as f64;
        let step = |uplink: &&Uplink| {
            let paths = uplink.departures.len();
            (paths * users * (antennas + users + paths) + 2 * users * users + 50 * paths * paths) as f64
        };
        let steps: f64 = problem.uplinks.iter().map(step).sum();
        let (sweep, polish) = (steps + 2.0 * evaluation, 3.0 * evaluation);
        // Effort goes to longer chains first, and then as much to more of them.
        let pairs = (effort / 4.0).sqrt().ceil();
        let length = effort / pairs * (LARGE_SWEEP / steps).cbrt().min(1.0);
        // Narrower registers take more groups to make up the chains.
        let groups = 2 * pairs as usize * (64 / size_of::<V>());
        let polishes = (POLISHES * length.sqrt()).clamp(POLISHES, 4.0 * POLISHES).round();
        let (wanted, left) = ((SWEEPS * length).ceil(), affordable / groups as f64 - (polishes + 1.0) * polish);
        let sweeps = wanted.min((left / sweep).floor());
        (sweeps >= 1.0).then_some(AnnealingSchedule {
            groups,
            sweeps: sweeps as usize,
            polishes: polishes as usize,
            work: groups as f64 * (sweeps * sweep + (polishes + 1.0) * polish),
            shortened: sweeps < wanted,
        })
    }
}

/// What a search found.
pub struct BestChain {
    /// Its cost is infinite if no chain met the targets.
    pub candidate: Candidate,
    pub ended: Ending,
    pub iterations: usize,
}

/// Searches in the precision of `model`. One of the finalists is `start`, polished.
pub fn search<V: Lanes>(
    model: &LaneProblem<V>,
    start: &Candidate,
    settings: &Settings,
    threads: &SearchThreads,
    budget: &mut WorkBudget,
) -> Option<BestChain> {
    let (problem, zero) = (model.problem, model.zero);
    let preparation: f64 = problem.uplinks.iter().map(|uplink| table_work(uplink)).sum();
    let affordable = 0.7 * budget.work_left() - preparation;
    let schedule =
        AnnealingSchedule::new::<V>(problem, settings.effort, affordable).filter(|_| budget.ending().is_none())?;
    let tables: Vec<_> = problem.uplinks.iter().map(|uplink| ScanTable::new(uplink, zero)).collect();
    let clock = budget.clock_only();
    let finalists = threads.map(schedule.groups, |group| {
        let (budget, mut rng) = (&mut { clock }, LaneRng::new(settings.seed, group));
        let objective = &mut Objective::new(model);
        objective.fill(start);
        // Travel is cheapest from where the slides stand, so half the groups start there.
        if problem.anchors.is_none() || group % 2 == 1 {
            for (i, lanes) in objective.coordinates.iter_mut().enumerate() {
                let (low, high) = problem.bounds(i);
                *lanes = rng.uniform(zero).map(|random| low + (high - low) * (random + 1.0) / 2.0);
            }
        }
        Annealer::new(model, &tables, objective, rng).run(schedule.sweeps, budget);
        if group == 0 {
            objective.put(V::COUNT - 1, start);
        }
        let costs = polish(objective, schedule.polishes, budget);
        let mut finalist = start.clone();
        objective.extract(costs.lowest(), costs, &mut finalist);
        finalist
    });
    budget.spend(preparation + schedule.work);
    let candidate = finalists.into_iter().min_by(|a, b| a.cost.total_cmp(&b.cost))?;
    let ended = clock.ending().unwrap_or(if schedule.shortened { Ending::WorkLimit } else { Ending::Converged });
    Some(BestChain { candidate, ended, iterations: schedule.sweeps + schedule.polishes })
}
