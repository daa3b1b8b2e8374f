//! The driver of `global`: groups of chains anneal, and the best after a polish wins.
//!
//! Groups never meet and each has its own random numbers, so the result does not depend on how many threads run them.
//! Their length is settled beforehand by counting work, so that it is the same on every run.

use super::objective::{Candidate, Objective};
use super::polish::polish;
use crate::kernels::{LaneRng, Lanes, Threads};
use crate::solver::budget::WorkBudget;
use crate::solver::link::fast::FastLink;
use crate::solver::solution::Ending;

/// The share of the work that is left that the chains may take. The rest is for the descent.
pub const CHAINS_SHARE: f64 = 0.7;
/// Up to this effort, all of it goes to longer chains. Beyond, as much goes to more of them.
const EFFORT_OF_ONE_PAIR: f64 = 4.0;
/// An iteration of a polish is worth this many evaluations.
pub const POLISH_WORK: f64 = 3.0;

/// How many pairs of groups an effort is divided among.
pub fn pairs(effort: f64) -> f64 {
    (effort / EFFORT_OF_ONE_PAIR).sqrt().ceil()
}

/// The chains that share the lanes of one objective.
pub struct Group {
    pub index: usize,
    pub sweeps: usize,
    pub rng: LaneRng,
}

/// The chains of one kind of link.
pub trait Chains: Sync {
    type Link: FastLink;

    fn objective(&self) -> Objective<'_, Self::Link>;
    /// Anneals one group from the placements in the objective's lanes, and leaves the results there.
    fn anneal(&self, objective: &mut Objective<Self::Link>, group: Group, clock: &mut WorkBudget);
}

pub struct Schedule {
    pub groups: usize,
    /// The sweeps that are wanted, which the budget may cut down.
    pub sweeps: f64,
    /// The iterations that polish each chain, and those that go on with the best one or polish a rival.
    pub polishes: usize,
    pub last_polishes: usize,
    /// The work of one sweep of all groups, and that of everything else.
    pub sweep_work: f64,
    pub fixed_work: f64,
    pub seed: u64,
}

/// What the chains found.
pub struct BestChain {
    /// Its cost is infinite if no chain met the targets.
    pub candidate: Candidate,
    pub ended: Ending,
    pub iterations: usize,
}

impl Schedule {
    /// None if not one sweep can be afforded.
    pub fn affordable_sweeps(&self, budget: &WorkBudget) -> Option<f64> {
        let sweeps = self.sweeps.min(((CHAINS_SHARE * budget.work_left() - self.fixed_work) / self.sweep_work).floor());
        (sweeps >= 1.0 && budget.ending().is_none()).then_some(sweeps)
    }

    /// Runs `chains` from `start`. The `rivals` compete with them without being annealed.
    pub fn run(
        &self,
        chains: &impl Chains,
        (start, rivals): (&Candidate, &[Candidate]),
        threads: &Threads,
        budget: &mut WorkBudget,
    ) -> Option<BestChain> {
        let (sweeps, clock) = (self.affordable_sweeps(budget)?, budget.clock_only());
        let finalist = |from: &Candidate, group: Option<usize>, budget: &mut WorkBudget| {
            let (objective, mut found) = (&mut chains.objective(), from.clone());
            objective.fill(from);
            if let Some(index) = group {
                let (sweeps, rng) = (sweeps as usize, LaneRng::new(self.seed, index));
                chains.anneal(objective, Group { index, sweeps, rng }, budget);
            }
            let costs = polish(objective, if group.is_some() { self.polishes } else { self.last_polishes }, budget);
            objective.extract(costs.lowest(), costs, &mut found);
            found
        };
        let finalists = threads.map(true, self.groups + rivals.len(), |group| match group.checked_sub(self.groups) {
            None => finalist(start, Some(group), &mut { clock }),
            Some(rival) => finalist(&rivals[rival], None, &mut { clock }),
        });
        budget.spend(self.fixed_work + sweeps * self.sweep_work);
        let best = finalists.into_iter().min_by(|a, b| a.cost.total_cmp(&b.cost))?;
        let candidate = if self.last_polishes > 0 { finalist(&best, None, budget) } else { best };
        let ended = clock.ending().unwrap_or(if sweeps < self.sweeps { Ending::WorkLimit } else { Ending::Converged });
        Some(BestChain { candidate, ended, iterations: sweeps as usize + self.polishes + self.last_polishes })
    }
}
