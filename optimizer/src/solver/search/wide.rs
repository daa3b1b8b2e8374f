//! The chains of `global` over a band. The lanes hold subbands here, so a group is one chain.

use super::anneal::anneal;
use super::chains::{Chains, Group, POLISH_WORK, Schedule, pairs};
use super::objective::Objective;
use super::steps::{BandSteps, sweep_work};
use crate::kernels::{Double, Lanes};
use crate::solver::budget::WorkBudget;
use crate::solver::link::fast::{LaneChannels, WideLanes};
use crate::solver::settings::Settings;

/// A search judges on about half of the subbands, in steps of the first of these and up to the second. The powers that
/// are reported come from all of them.
const JUDGED_STEP: usize = 16;
const JUDGED_SUBBANDS: usize = 64;
/// The sweeps of each chain at effort 1, the iterations that polish it, and those that go on with the best.
const SWEEPS: f64 = 40.0;
const POLISHES: usize = 3;
const LAST_POLISHES: usize = 14;
/// When tracking, every other chain is this much cooler, so that it moves few slides.
const TRACKING_HEAT: f64 = 0.05;

pub struct WideChains<'a, V: Lanes> {
    model: &'a LaneChannels<'a, V>,
    subbands: usize,
}

impl<'a, V: Lanes> WideChains<'a, V> {
    pub fn new(model: &'a LaneChannels<'a, V>, subbands: usize) -> Self {
        let judged = (subbands / 2).next_multiple_of(JUDGED_STEP).clamp(JUDGED_STEP, JUDGED_SUBBANDS);
        WideChains { model, subbands: judged.min(subbands) }
    }

    pub fn schedule(&self, settings: &Settings, rivals: usize) -> Schedule {
        let (problem, groups) = (self.model.problem, 2 * pairs(settings.effort) as usize);
        let polishes = (groups + rivals) * LAST_POLISHES * problem.samples.len() * self.subbands.div_ceil(V::COUNT);
        Schedule {
            groups,
            sweeps: (SWEEPS * settings.effort / pairs(settings.effort)).ceil(),
            polishes: POLISHES,
            last_polishes: LAST_POLISHES,
            sweep_work: groups as f64 * sweep_work::<V>(problem),
            fixed_work: polishes as f64 * POLISH_WORK * problem.evaluation_work(),
            seed: settings.seed,
        }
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
        anneal(&mut BandSteps::new(self.model, (coordinates, powers), heat, rng), problem, sweeps, clock);
        others.chunks_exact_mut(powers.len()).for_each(|sample| sample.copy_from_slice(powers));
    }
}
