//! The search of `global`: groups of chains anneal from random placements, and the best after a polish wins.
//!
//! A group is the lanes of one register. Groups never meet and each has its own random numbers, so the result does
//! not depend on how many threads run them. `step` derives what a chain's step rests on.

mod anneal;
mod by_channels;
mod by_paths;
mod polish;
mod pool;
mod scan;
mod schedule;
mod step;
mod strew;
mod subspace;
mod tables;

use super::budget::WorkBudget;
use super::lane_problem::LaneProblem;
use super::objective::{Candidate, Objective};
use super::problem::PER_DB;
use super::simd::{LaneRng, Lanes};
use super::threads::SearchThreads;
use super::{Ending, Settings};
use anneal::Annealer;
use polish::expected_saving;
pub use polish::polish;
use schedule::{AnnealingSchedule, Depth};
pub use tables::FEW_PATHS;
use tables::StepKind;

/// The share of the work that is left that the chains may take. The rest is for the descent.
const ANNEALING_SHARE: f64 = 0.7;
/// When tracking, the channel has hardly changed if the gradient promises to save less than the first of these, and a
/// brief search then saves less than the second, before travel is paid for.
const SLIGHT_PROMISE_DB: f64 = 0.5;
const SLIGHT_SAVING_DB: f64 = 0.2;

/// What a search found.
pub struct BestChain {
    /// Its cost is infinite if no chain met the targets.
    pub candidate: Candidate,
    pub ended: Ending,
    pub iterations: usize,
}

/// Searches in the precision of `model`. One of the finalists is `start`, polished.
///
/// Where allowed, slides near the bottom of their valley get a brief search, which still scans each user's whole region.
/// If that finds much to save, the channel has changed after all, and the full search follows.
#[inline(never)]
pub fn search<V: Lanes>(
    model: &LaneProblem<V>,
    start: &Candidate,
    settings: &Settings,
    threads: &SearchThreads,
    budget: &mut WorkBudget,
) -> Option<BestChain> {
    let problem = model.problem;
    let kinds: Vec<_> = (0..problem.users()).map(|user| StepKind::new(problem, user)).collect();
    let plan = |depth: Depth, budget: &WorkBudget| {
        AnnealingSchedule::new::<V>(problem, &kinds, (depth, settings.effort), ANNEALING_SHARE * budget.work_left())
            .filter(|_| budget.ending().is_none())
    };
    let full = plan(Depth::Full, budget)?;
    let splines = threads.map_if(kinds.iter().any(StepKind::has_spline), kinds.len(), |user| {
        budget.ending().is_none().then(|| kinds[user].spline(model, user)).flatten()
    });
    let chains = Chains { model: &model.with_splines(&splines), kinds: &kinds, start, seed: settings.seed, threads };
    if !(budget.may_be_brief
        && problem.stands_at(&start.coordinates)
        && expected_saving(chains.model, start, &mut budget.clock_only()) < PER_DB * SLIGHT_PROMISE_DB)
    {
        return chains.run(&full, budget);
    }
    let brief = chains.run(&plan(Depth::Brief, budget)?, budget)?;
    let travel = |user: usize| (brief.candidate.position(user) - start.position(user)).norm();
    let fare = problem.travel_weight * (0..problem.users()).map(travel).sum::<f64>();
    let changed = brief.candidate.cost - fare < start.cost - PER_DB * SLIGHT_SAVING_DB;
    let Some(full) = plan(Depth::Full, budget).filter(|_| changed).and_then(|full| chains.run(&full, budget)) else {
        return Some(brief);
    };
    let candidate = if full.candidate.cost < brief.candidate.cost { full.candidate } else { brief.candidate };
    Some(BestChain { candidate, ended: full.ended, iterations: brief.iterations + full.iterations })
}

struct Chains<'a, V: Lanes> {
    model: &'a LaneProblem<'a, V>,
    kinds: &'a [StepKind],
    start: &'a Candidate,
    seed: u64,
    threads: &'a SearchThreads,
}

impl<V: Lanes> Chains<'_, V> {
    #[inline(never)]
    fn run(&self, schedule: &AnnealingSchedule, budget: &mut WorkBudget) -> Option<BestChain> {
        let Chains { model, kinds, start, threads, .. } = *self;
        let (problem, clock) = (model.problem, budget.clock_only());
        // Successive brief searches add up to a long one only if each looks at other places.
        let seed = if schedule.depth == Depth::Brief { self.seed ^ start.cost.to_bits() } else { self.seed };
        let tables = threads.map_if(kinds.iter().any(StepKind::has_pool), kinds.len(), |user| {
            clock.ending().is_none().then(|| kinds[user].table(model, user, schedule.depth, seed))
        });
        let tables: Vec<_> = tables.into_iter().collect::<Option<_>>()?;
        let finalists = threads.map(schedule.groups, |group| {
            let (budget, mut rng) = (&mut { clock }, LaneRng::new(seed, group));
            let objective = &mut Objective::new(model);
            objective.fill(start);
            // Travel is cheapest from where the slides stand, so at least half the groups start there.
            if schedule.depth == Depth::Full && (problem.anchors.is_none() || group % 2 == 1) {
                for (i, lanes) in objective.coordinates.iter_mut().enumerate() {
                    let (low, high) = problem.bounds(i);
                    *lanes = rng.uniform(model.zero).map(|random| low + (high - low) * (random + 1.0) / 2.0);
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
        budget.spend(schedule.work);
        let candidate = finalists.into_iter().min_by(|a, b| a.cost.total_cmp(&b.cost))?;
        let ended = clock.ending().unwrap_or(if schedule.shortened { Ending::WorkLimit } else { Ending::Converged });
        Some(BestChain { candidate, ended, iterations: schedule.sweeps + schedule.polishes })
    }
}
