//! The sweeps of annealing at one frequency. Each lane is a chain.

use super::kinds::UserTable;
use super::on_paths::PathStep;
use super::on_table::TableStep;
use super::proposal::{Mover, Proposal};
use super::scan::Places;
use crate::kernels::{Cx, LaneRng, Lanes, kernel, matrix};
use crate::solver::budget::WorkBudget;
use crate::solver::link::fast::{FastLink, LaneChannels, NarrowLanes};
use crate::solver::problem::Antenna;
use crate::solver::search::anneal::Steps;
use crate::solver::search::objective::{BalanceSteps, Objective};

/// Chains are culled only once this share of the sweeps is over.
const FIRST_CULL: f64 = 0.2;

pub struct NarrowSteps<'a, 'b, 'c, V: Lanes> {
    model: &'a LaneChannels<'a, V>,
    tables: &'b [UserTable<'a, V>],
    objective: &'b mut Objective<'c, NarrowLanes<'a, V>>,
    rng: LaneRng,
    on_paths: PathStep<'a, V>,
    /// Made on first use.
    on_table: Option<TableStep<'a, V>>,
    /// What a unit of each user's power adds to the cost.
    weights: Vec<V>,
    /// The hilltops that each user's last jumps aimed at. What one chain has found is often good for another.
    tops: Vec<Option<Places<V>>>,
    /// The user's column of A before a step, and y after it.
    columns: [Vec<Cx<V>>; 2],
}

impl<'a, 'b, 'c, V: Lanes> NarrowSteps<'a, 'b, 'c, V> {
    pub fn new(
        model: &'a LaneChannels<'a, V>,
        tables: &'b [UserTable<'a, V>],
        objective: &'b mut Objective<'c, NarrowLanes<'a, V>>,
        rng: LaneRng,
    ) -> Self {
        let (users, zero) = (model.problem.users.len(), model.zero);
        let paths = |table: &UserTable<V>| match table {
            UserTable::Paths(table) => table.departures.len(),
            UserTable::Channels(_) => 0,
        };
        NarrowSteps {
            model,
            tables,
            objective,
            rng,
            on_paths: PathStep::new(model, tables.iter().map(paths).max().unwrap_or(0)),
            on_table: None,
            tops: vec![None; users],
            weights: zero.repeated(users),
            columns: [users; 2].map(|length| Cx::zeros(zero, length)),
        }
    }

    /// The steps keep the channels up to date, so only their products are made again.
    fn costs(&mut self, budget: &mut WorkBudget) -> V {
        self.objective.link.correlate();
        self.objective.cost_of_channels(BalanceSteps::UpTo(2), budget)
    }

    /// Replaces the worst third of the chains by copies of the best.
    fn cull(&mut self, costs: V) {
        let mut ranking = Vec::from_iter(0..V::COUNT);
        ranking.sort_by(|&a, &b| costs.get(a).total_cmp(&costs.get(b)));
        let culled = V::COUNT / 3;
        let Objective { coordinates, powers, link, .. } = &mut *self.objective;
        let channels = link.channels.iter_mut().flat_map(|entry| [&mut entry.re, &mut entry.im]);
        for lanes in coordinates.iter_mut().chain(powers).chain(channels) {
            for (&good, &bad) in ranking.iter().zip(ranking.iter().rev()).take(culled) {
                lanes.lanes_mut()[bad] = lanes.lanes()[good];
            }
        }
    }

    /// Prices the users' powers for the next sweep.
    fn weigh(&mut self) {
        let powers = &self.objective.powers[..self.weights.len()];
        kernel!(self.model.zero, {
            self.objective.goal.sweep_weights(powers, &mut self.weights);
            matrix::mirror(&mut self.objective.link.inverse, powers.len());
        });
        self.objective.link.weigh(&self.weights, powers);
    }

    /// Moves `user`, with the power that meets its target there, and brings A up to date by a change of rank two.
    fn move_user(&mut self, user: usize, chosen: Proposal<V>) {
        let (problem, zero) = (self.model.problem, self.model.zero);
        let (target, users) = (problem.users[user].target, problem.users.len());
        let Objective { link, coordinates, powers, .. } = &mut *self.objective;
        let [leaving, joining] = &mut self.columns;
        kernel!(zero, {
            coordinates[3 * user..][..3].copy_from_slice(&chosen.position);
            powers[user] = zero.splat(target) / chosen.gain;
            // The user's own Aₖₖ is 1/s. A rise in it costs ωₖ = (1+η)/η · ((1+η)·w + hᴴQh).
            let driven = (self.weights[user] * zero.splat(1.0 + target)) + chosen.harm;
            link.sensitivity[user] = driven * zero.splat(1.0 + 1.0 / target);
            // The new A is A₋ₖ + yyᴴ/s, with yₖ = −1.
            joining[user] = Cx::real(zero.splat(-1.0));
            // The link holds Aᵀ, which is the conjugate.
            for (i, (leaving, joining)) in leaving.iter_mut().zip(&mut *joining).enumerate() {
                (*leaving, *joining) = (link.inverse[i * users + user], joining.conj());
            }
            // A step may have taken the user out already.
            let removed = zero.if_less(leaving[user].re.abs(), zero.splat(-1.0) / leaving[user].re, zero);
            let added = zero.splat(target / (1.0 + target)) / chosen.gain;
            matrix::add_rank_two(&mut link.inverse, [leaving, joining], [removed, added]);
            matrix::mirror(&mut link.inverse, users);
        })
    }
}

impl<V: Lanes> Steps for NarrowSteps<'_, '_, '_, V> {
    fn begin_sweep(&mut self, progress: f64, left: usize, budget: &mut WorkBudget) -> Option<()> {
        let costs =
            if progress > 0.0 { self.costs(budget) } else { self.objective.cost(BalanceSteps::UpTo(4), budget) };
        if progress > FIRST_CULL && left.is_multiple_of(2) {
            self.cull(costs);
            self.costs(budget);
        }
        self.weigh();
        Some(())
    }

    fn step(&mut self, antenna: &Antenna, progress: f64) {
        let Some(user) = antenna.user() else { return };
        let position = self.objective.coordinates.as_chunks::<3>().0[user];
        let mover = &Mover {
            problem: self.model.problem,
            antenna,
            user,
            position,
            weight: self.weights[user],
            sinr: None,
            progress,
        };
        let (link, nearest, rng) = (&mut self.objective.link, &mut self.columns[1], &mut self.rng);
        let chosen = match &self.tables[user] {
            UserTable::Paths(table) => self.on_paths.take((mover, table), link, nearest, rng),
            UserTable::Channels(pool) => {
                let step = self.on_table.get_or_insert_with(|| TableStep::new(self.model));
                step.take((mover, pool, &mut self.tops[user]), link, nearest, rng)
            }
        };
        self.move_user(user, chosen);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicBool;

    use super::super::kinds::StepKind;
    use super::*;
    use crate::channel::{Point, Region};
    use crate::kernels::{Double, OneLane};
    use crate::scenario::Scenario;
    use crate::solver::Algorithm;
    use crate::solver::search::Candidate;
    use crate::solver::search::narrow::narrow_objective;
    use crate::solver::tests::{placement, rng, user_models, with};

    /// At the least powers, a user that is taken out and put back must leave everything as it was.
    #[test]
    fn a_step_that_goes_nowhere_changes_nothing() {
        for (paths, n1) in [(6, 3), (40, 3), (40, 12)] {
            let mut scene = Scenario { users: 5, n1, n2: 2, paths, aoas: 50, ..Scenario::PAPER }.draw(&mut rng(1));
            let only_place = Region::point(Point::repeat(0.3 * scene.wavelength_m));
            scene.users.iter_mut().for_each(|user| user.region_m = only_place);
            let (settings, never) = (with(Algorithm::Global), AtomicBool::new(false));
            let (zero, budget) = (Double::zero(pulp::Scalar::new()), &mut WorkBudget::new(&settings, &never));
            let users = user_models(&scene);
            let problem = placement(&scene, &users, &settings, None);
            let model = LaneChannels::new(&problem, zero);
            let table = |user: usize| StepKind::new(&problem, user).table(&model, user, false, 0);
            let tables: Vec<_> = (0..5).map(table).collect();
            assert!(tables.iter().all(|table| matches!(table, UserTable::Paths(_)) == (paths == 6)));
            let mut objective = narrow_objective(&model);
            let mut candidate = Candidate { coordinates: vec![0.3; 15], powers: vec![100.0; 5], cost: 0.0 };
            (0..4).for_each(|_| objective.rebalance(&mut candidate, budget));
            let mut annealer = NarrowSteps::new(&model, &tables, &mut objective, LaneRng::new(0, 0));
            annealer.weigh();
            let state = |Objective { link, powers, .. }: &Objective<NarrowLanes<OneLane>>| {
                let entries = link.inverse.iter().chain(&link.channels).flat_map(|entry| [&entry.re, &entry.im]);
                entries.chain(powers).chain(&link.sensitivity).map(|lanes| lanes.get(0)).collect::<Vec<f64>>()
            };
            let before = state(annealer.objective);
            problem.antennas.iter().for_each(|antenna| annealer.step(antenna, 0.7));
            for (after, before) in state(annealer.objective).into_iter().zip(before) {
                assert!((after - before).abs() < 1e-7 * before.abs() + 1e-11, "{paths} paths: {after} for {before}");
            }
        }
    }
}
