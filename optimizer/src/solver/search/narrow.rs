//! The chains of `global` at one frequency. A group is the lanes of one register.

use super::anneal::anneal;
use super::chains::{BestChain, Chains, Group, POLISH_WORK, Schedule, pairs};
use super::objective::{Candidate, Objective};
use super::polish::expected_saving;
use super::steps::{NarrowSteps, StepKind, UserTable, rows_work};
use crate::kernels::{Lanes, Threads};
use crate::solver::budget::WorkBudget;
use crate::solver::link::fast::{LaneChannels, NarrowLanes};
use crate::solver::problem::{Goal, GoalCost, PER_DB, PlacementProblem, Precision};
use crate::solver::settings::Settings;

/// The iterations that polish each chain at effort 1. Longer chains get up to four times as many.
const POLISHES: f64 = 5.0;
/// The sweeps see the max-min rate through soft limits, so its chains end further from the bottom.
const MAX_MIN_POLISHES: f64 = 12.0;
/// The sweeps at effort 1 where no user takes steps. An array's antennas hardly get in each other's way, so few will do.
const ARRAY_SWEEPS: f64 = 10.0;
/// A scene whose sweep takes more work than this gets fewer of them, by the cube root.
const LARGE_SWEEP: f64 = 6e5;
/// The sweeps and the polishing iterations of a brief search.
const BRIEF: (f64, f64) = (4.0, 2.0);
/// Registers with fewer bytes than those of AVX-512 take more groups to make up the same chains.
const GROUP_BYTES: usize = 64;
/// Where every user's search is brisk, half as many chains find the same power in `BRISK_LENGTH` times the sweeps. They
/// are halved if that leaves `BRISK_CHAINS`, and a group for each of two threads.
const BRISK_LENGTH: f64 = 1.35;
const BRISK_CHAINS: usize = 16;
/// Such chains end so near the bottom that a short polish tells the best.
const BRISK_POLISHES: f64 = 2.0;
/// When tracking, the channel has hardly changed if the gradient promises to save less than the first of these, and a
/// brief search then saves less than the second, before travel is paid for.
const SLIGHT_PROMISE_DB: f64 = 0.5;
const SLIGHT_SAVING_DB: f64 = 0.2;

pub fn narrow_objective<'a, V: Lanes>(model: &'a LaneChannels<'a, V>) -> Objective<'a, NarrowLanes<'a, V>> {
    Objective::new(NarrowLanes::new(model), model.problem, model.zero)
}

/// Searches in the precision of `model`. If it `may_be_brief`, slides near the bottom of their valley get a brief
/// search, which still scans each whole region. If that finds much to save, the full search follows.
pub fn narrow_chains<V: Lanes>(
    model: &LaneChannels<V>,
    (start, may_be_brief): (&Candidate, bool),
    (settings, threads): (&Settings, &Threads),
    budget: &mut WorkBudget,
) -> Option<BestChain> {
    let (problem, users) = (model.problem, model.problem.users.len());
    let kinds: Vec<_> = (0..users).map(|user| StepKind::new(problem, user)).collect();
    schedule::<V>(problem, &kinds, settings, false).affordable_sweeps(budget)?;
    let splines = threads.map(kinds.iter().any(StepKind::has_spline), users, |user| {
        budget.ending().is_none().then(|| kinds[user].spline(model, user)).flatten()
    });
    let model = &model.with_splines(&splines);
    let run = |brief: bool, budget: &mut WorkBudget| {
        let mut schedule = schedule::<V>(problem, &kinds, settings, brief);
        // Successive brief searches add up to a long one only if each looks at other places.
        schedule.seed ^= if brief { start.cost.to_bits() } else { 0 };
        let tables = threads.map(kinds.iter().any(StepKind::has_pool), users, |user| {
            budget.ending().is_none().then(|| kinds[user].table(model, user, brief, schedule.seed))
        });
        let tables = tables.into_iter().collect::<Option<_>>()?;
        schedule.run(
            &NarrowChains { model, tables, start, brief },
            (&start.all_switched_on(problem), &[]),
            threads,
            budget,
        )
    };
    let promise = || expected_saving(&mut narrow_objective(model), start, &mut budget.clock_only());
    if !(may_be_brief && problem.stands_at(&start.coordinates) && promise() < PER_DB * SLIGHT_PROMISE_DB) {
        return run(false, budget);
    }
    let brief = run(true, budget)?;
    let travel = |antenna: usize| (brief.candidate.position(antenna) - start.position(antenna)).norm();
    let travel_cost = problem.travel_weight * (0..problem.antennas.len()).map(travel).sum::<f64>();
    let changed = brief.candidate.cost - travel_cost < start.cost - PER_DB * SLIGHT_SAVING_DB;
    let Some(full) = changed.then(|| run(false, budget)).flatten() else { return Some(brief) };
    let candidate = if full.candidate.cost < brief.candidate.cost { full.candidate } else { brief.candidate };
    Some(BestChain { candidate, ended: full.ended, iterations: brief.iterations + full.iterations })
}

fn schedule<V: Lanes>(problem: &PlacementProblem, kinds: &[StepKind], settings: &Settings, brief: bool) -> Schedule {
    let total = |of: fn(&StepKind, &PlacementProblem, usize) -> f64| -> f64 {
        kinds.iter().enumerate().map(|(user, kind)| of(kind, problem, user)).sum()
    };
    let (steps, evaluation) =
        (total(StepKind::step_work) + rows_work(problem), problem.evaluation_work() * problem.samples.len() as f64);
    let length = settings.effort / pairs(settings.effort) * (LARGE_SWEEP / steps).cbrt().min(1.0);
    let only_the_array = kinds.iter().all(|kind| matches!(kind, StepKind::Held));
    let sweeps = if only_the_array { ARRAY_SWEEPS } else { total(|kind, _, _| kind.sweeps()) / kinds.len() as f64 };
    let polishes = if problem.goal.is(Goal::MaxMinRate) && !only_the_array { MAX_MIN_POLISHES } else { POLISHES };
    let groups = 2 * pairs(settings.effort) as usize * (GROUP_BYTES / size_of::<V>());
    // Longer chains than those of effort 1 gain more from their number than from their length.
    let is_brisk = kinds.iter().all(StepKind::is_brisk) && problem.goal.rates().is_none() && settings.effort <= 1.0;
    let (groups, (sweeps, polishes)) = match (brief, is_brisk) {
        (true, _) => (groups, BRIEF),
        (_, true) if groups > 2 && groups / 2 * V::COUNT >= BRISK_CHAINS => {
            (groups / 2, (sweeps * BRISK_LENGTH, BRISK_POLISHES))
        }
        (_, true) => (groups, (sweeps, BRISK_POLISHES)),
        _ => (groups, (sweeps, polishes)),
    };
    let polishes = (polishes * length.sqrt().clamp(1.0, 4.0)).round();
    Schedule {
        groups,
        sweeps: (sweeps * length).ceil(),
        polishes: polishes as usize,
        last_polishes: 0,
        sweep_work: groups as f64 * (steps + 2.0 * evaluation),
        fixed_work: total(StepKind::table_work) + groups as f64 * (polishes + 1.0) * POLISH_WORK * evaluation,
        seed: settings.seed,
    }
}

struct NarrowChains<'a, V: Lanes> {
    model: &'a LaneChannels<'a, V>,
    tables: Vec<UserTable<'a, V>>,
    start: &'a Candidate,
    brief: bool,
}

impl<'a, V: Lanes> Chains for NarrowChains<'a, V> {
    type Link = NarrowLanes<'a, V>;

    fn objective(&self) -> Objective<'_, Self::Link> {
        narrow_objective(self.model)
    }

    fn anneal(&self, objective: &mut Objective<Self::Link>, group: Group, clock: &mut WorkBudget) {
        let (problem, Group { index, sweeps, mut rng }) = (self.model.problem, group);
        // Chains start at random. But travel is cheapest from where the slides stand, so half of the groups start there.
        if !self.brief && (!problem.is_tracking() || index % 2 == 1) {
            // The array's antennas must stay apart, and a user that takes no steps would never find its way back.
            let takes_steps =
                |(i, _): &(usize, _)| self.tables.get(i / 3).is_some_and(|table| !matches!(table, UserTable::Held));
            for (i, lanes) in objective.coordinates.iter_mut().enumerate().filter(takes_steps) {
                let (low, high) = problem.bounds(i);
                *lanes = rng.uniform(self.model.zero).map(|random| low + (high - low) * (random + 1.0) / 2.0);
            }
        }
        if let GoalCost::Rates(goal) = &mut objective.goal {
            let only_the_array = self.tables.iter().all(|table| matches!(table, UserTable::Held));
            goal.precision = if only_the_array { Precision::ARRAY_SWEEP } else { Precision::SWEEP };
        }
        anneal(&mut NarrowSteps::new(self.model, &self.tables, objective, rng), problem, sweeps, clock);
        objective.goal.clone_from(&problem.goal);
        // The start itself is a finalist.
        if index == 0 {
            objective.put(V::COUNT - 1, self.start);
        }
    }
}
