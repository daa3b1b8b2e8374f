//! The chains of `global` for an array that moves, over a band. The lanes hold subbands, so a group is one chain. Only
//! the array's antennas take steps. The users move in the polish, and have searches of their own.

use super::anneal::{Steps, anneal};
use super::chains::{Chains, Group, POLISH_WORK, Schedule, pairs};
use super::objective::{BalanceSteps, Objective};
use super::steps::{RowBlock, RowStep, rows_work};
use super::wide::{LAST_POLISHES, TRACKING_HEAT};
use crate::kernels::{Double, LaneRng, Lanes, OneLane, kernel};
use crate::solver::budget::WorkBudget;
use crate::solver::link::fast::{LaneChannels, WideLanes};
use crate::solver::problem::{Antenna, Owner};
use crate::solver::settings::Settings;

/// A search judges on no more subbands than this. The powers that are reported come from all of them.
const JUDGED_SUBBANDS: usize = 32;
/// The sweeps of each chain at effort 1, and the iterations that polish it.
const SWEEPS: f64 = 30.0;
const POLISHES: usize = 5;

pub struct WideArrayChains<'a, V: Lanes> {
    model: &'a LaneChannels<'a, V>,
    subbands: usize,
}

impl<'a, V: Lanes> WideArrayChains<'a, V> {
    pub fn new(model: &'a LaneChannels<'a, V>, subbands: usize) -> Self {
        WideArrayChains { model, subbands: subbands.min(JUDGED_SUBBANDS) }
    }

    pub fn schedule(&self, settings: &Settings, rivals: usize) -> Schedule {
        let (problem, groups) = (self.model.problem, 2 * pairs(settings.effort) as usize);
        let blocks = self.subbands.div_ceil(V::COUNT) as f64;
        let evaluation = blocks * problem.samples.len() as f64 * problem.evaluation_work();
        Schedule {
            groups,
            sweeps: (SWEEPS * settings.effort / pairs(settings.effort)).ceil(),
            polishes: POLISHES,
            last_polishes: LAST_POLISHES,
            sweep_work: groups as f64 * (blocks * rows_work(problem) + 2.0 * evaluation),
            fixed_work: ((groups + rivals) * LAST_POLISHES) as f64 * POLISH_WORK * evaluation,
            seed: settings.seed,
        }
    }
}

impl<'a, V: Lanes> Chains for WideArrayChains<'a, V> {
    type Link = WideLanes<'a, V>;

    fn objective(&self) -> Objective<'_, Self::Link> {
        Objective::new(WideLanes::new(self.model, self.subbands), self.model.problem, Double::zero(pulp::Scalar::new()))
    }

    fn anneal(&self, objective: &mut Objective<Self::Link>, group: Group, clock: &mut WorkBudget) {
        let (problem, zero, Group { index, sweeps, rng }) = (self.model.problem, self.model.zero, group);
        let blocks = self.subbands.div_ceil(V::COUNT);
        let steps = &mut BandRows {
            objective,
            step: RowStep::new(problem, Some(blocks), zero),
            positions: vec![[zero; 3]; problem.elements],
            sensitivities: zero.repeated(blocks * problem.users.len()),
            heat: if problem.is_tracking() && index.is_multiple_of(2) { TRACKING_HEAT } else { 1.0 },
            rng,
        };
        anneal(steps, problem, sweeps, clock);
    }
}

struct BandRows<'a, 'b, 'c, V: Lanes> {
    objective: &'b mut Objective<'c, WideLanes<'a, V>>,
    step: RowStep<'a, V>,
    /// The antennas' positions, the same in every lane.
    positions: Vec<[V; 3]>,
    /// ω in each block.
    sensitivities: Vec<V>,
    heat: f64,
    rng: LaneRng,
}

impl<V: Lanes> Steps for BandRows<'_, '_, '_, V> {
    fn begin_sweep(&mut self, _: f64, _: usize, budget: &mut WorkBudget) -> Option<()> {
        self.objective.cost(BalanceSteps::One, budget);
        self.step.forget_places();
        let Objective { link, powers, problem, .. } = &mut *self.objective;
        self.positions.copy_from_slice(&link.array_positions);
        let powers = &mut powers[..problem.users.len()];
        let weights: &mut [OneLane] = &mut powers.to_vec();
        link.prepare_sweep(powers, weights)
    }

    fn step(&mut self, antenna: &Antenna, progress: f64) {
        let (Owner::Array(index), false) = (antenna.owner, antenna.is_fixed()) else { return };
        let Objective { link: WideLanes { receiver, arrays, prices, .. }, coordinates, .. } = &mut *self.objective;
        let (users, zero, share) = (receiver.users, receiver.zero, 1.0 / receiver.subbands as f64);
        let mut blocks = Vec::with_capacity(arrays.len());
        for ((block, array), sensitivities) in
            receiver.blocks.iter_mut().zip(arrays).zip(self.sensitivities.chunks_exact_mut(users))
        {
            kernel!(zero, {
                for (k, sensitivity) in sensitivities.iter_mut().enumerate() {
                    *sensitivity = zero.splat(share * prices[k]) / block.inverse[k * users + k].re;
                }
            });
            blocks.push(RowBlock { array, inverse: &mut block.inverse, channels: &mut block.channels, sensitivities });
        }
        self.step.take((index, &mut self.positions), &mut blocks, self.heat * (1.0 - progress), &mut self.rng);
        (0..3).for_each(|axis| coordinates[3 * (users + index) + axis].set(0, self.positions[index][axis].get(0)));
    }
}
