//! The chains of `global` over a band. The lanes hold subbands here, so a group is one chain.

use std::sync::OnceLock;

use super::anneal::anneal;
use super::chains::{Chains, Group, POLISH_WORK, Schedule, pairs};
use super::objective::Objective;
use super::steps::{
    BandChain, BandPool, BandSteps, PoolSteps, SCANNED, SCANNED_PATHS, pool_sweep_work, sweep_work, tried_places,
};
use crate::kernels::{Double, Lanes};
use crate::solver::budget::WorkBudget;
use crate::solver::link::fast::{LaneChannels, WideLanes};
use crate::solver::settings::Settings;

/// A search judges on about half of the subbands, in steps of the first of these and up to the second. The powers that
/// are reported come from all of them.
const JUDGED_STEP: usize = 16;
const JUDGED_SUBBANDS: usize = 64;
/// A chain anneals on the first of these many subbands, or on a whole register. It takes twice as many if the band has
/// more than the second.
const ANNEALED: (usize, usize) = (8, 64);
/// The sweeps of each chain at effort 1, the iterations that polish it, and those that go on with the best.
const SWEEPS: f64 = 40.0;
const POLISHES: usize = 3;
pub const LAST_POLISHES: usize = 14;
/// A chain on the fewest subbands sees the band less well, and takes this many times the sweeps.
const COARSE_SWEEPS: f64 = 1.15;
/// When tracking, every other chain is this much cooler, so that it moves few slides.
pub const TRACKING_HEAT: f64 = 0.05;

pub struct WideChains<'a, V: Lanes> {
    model: &'a LaneChannels<'a, V>,
    subbands: usize,
    /// The blocks of subbands that a chain anneals on.
    blocks: usize,
    /// Each user's, made by the first chain that needs it. Empty if the steps take none.
    pools: Vec<OnceLock<BandPool<'a, V>>>,
}

impl<'a, V: Lanes> WideChains<'a, V> {
    pub fn new(model: &'a LaneChannels<'a, V>, subbands: usize) -> Self {
        let judged = (subbands / 2).next_multiple_of(JUDGED_STEP).clamp(JUDGED_STEP, JUDGED_SUBBANDS);
        let (problem, users) = (model.problem, model.problem.users.len());
        let blocks = (ANNEALED.0 * if subbands > ANNEALED.1 { 2 } else { 1 }).div_ceil(V::COUNT);
        let needs_pool = |user: usize| {
            problem.paths(user).len() > SCANNED_PATHS && tried_places::<V>(problem, user, blocks) >= SCANNED
        };
        let pools = (0..if (0..users).any(needs_pool) { users } else { 0 }).map(|_| OnceLock::new()).collect();
        WideChains { model, subbands: judged.min(subbands), blocks, pools }
    }

    pub fn schedule(&self, settings: &Settings, rivals: usize) -> Schedule {
        let (problem, groups) = (self.model.problem, 2 * pairs(settings.effort) as usize);
        let polishes = (groups + rivals) * LAST_POLISHES * problem.samples.len() * self.subbands.div_ceil(V::COUNT);
        let (step_work, blocks) =
            (if self.pools.is_empty() { sweep_work } else { pool_sweep_work }, self.blocks as f64);
        let pool_work = |user: usize| {
            tried_places::<V>(problem, user, self.blocks) * problem.paths(user).len() * (problem.elements + 2)
        };
        let pools_work = blocks * (0..self.pools.len()).map(pool_work).sum::<usize>() as f64;
        let sweeps = SWEEPS * if self.blocks * V::COUNT == ANNEALED.0 { COARSE_SWEEPS } else { 1.0 };
        Schedule {
            groups,
            sweeps: (sweeps * settings.effort / pairs(settings.effort)).ceil(),
            polishes: POLISHES,
            last_polishes: LAST_POLISHES,
            sweep_work: groups as f64 * blocks * step_work(problem),
            fixed_work: pools_work + polishes as f64 * POLISH_WORK * problem.evaluation_work(),
            seed: settings.seed,
        }
    }

    /// Every user's pool, unless time runs out. Two chains share the making if one goes `backwards`.
    fn pools(&self, backwards: bool, clock: &WorkBudget) -> Option<Vec<&BandPool<'a, V>>> {
        let users = (0..self.pools.len()).map(|user| if backwards { self.pools.len() - 1 - user } else { user });
        for user in users.take_while(|_| clock.ending().is_none()) {
            self.pools[user].get_or_init(|| BandPool::new(self.model, user, self.blocks));
        }
        self.pools.iter().map(OnceLock::get).collect()
    }
}

impl<'a, V: Lanes> Chains for WideChains<'a, V> {
    type Link = WideLanes<'a, V>;

    fn objective(&self) -> Objective<'_, Self::Link> {
        Objective::new(WideLanes::new(self.model, self.subbands), self.model.problem, Double::zero(pulp::Scalar::new()))
    }

    fn anneal(&self, objective: &mut Objective<Self::Link>, group: Group, clock: &mut WorkBudget) {
        let (problem, Group { index, sweeps, rng }) = (self.model.problem, group);
        let heat = if problem.is_tracking() && index.is_multiple_of(2) { TRACKING_HEAT } else { 1.0 };
        let (coordinates, (powers, others)) =
            (&mut objective.coordinates, objective.powers.split_at_mut(problem.users.len()));
        let chain = BandChain::new((self.model, self.blocks * V::COUNT), (coordinates, powers), heat, rng);
        if self.pools.is_empty() {
            anneal(&mut BandSteps::new(chain), problem, sweeps, clock);
        } else if let Some(pools) = self.pools(index % 2 == 1, clock) {
            anneal(&mut PoolSteps::new(chain, &pools), problem, sweeps, clock);
        }
        others.chunks_exact_mut(powers.len()).for_each(|sample| sample.copy_from_slice(powers));
    }
}
