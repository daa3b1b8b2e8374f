//! The sweeps of annealing at one frequency. Each lane is a chain.

use super::kinds::UserTable;
use super::on_paths::PathStep;
use super::on_rows::RowStep;
use super::on_table::TableStep;
use super::proposal::{Mover, Proposal};
use super::rows::RowBlock;
use super::scan::Places;
use crate::kernels::{Cx, LaneRng, Lanes, kernel, matrix};
use crate::solver::budget::WorkBudget;
use crate::solver::link::fast::{FastLink, LaneChannels, NarrowLanes};
use crate::solver::problem::{Antenna, Goal, GoalCost, Owner};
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
    /// Set if the array moves.
    on_rows: Option<RowStep<'a, V>>,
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
            UserTable::Channels(_) | UserTable::Held => 0,
        };
        NarrowSteps {
            model,
            tables,
            objective,
            rng,
            on_paths: PathStep::new(model, tables.iter().map(paths).max().unwrap_or(0)),
            on_table: None,
            on_rows: model.problem.array.as_ref().map(|_| RowStep::new(model.problem, None, zero)),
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
        let Objective { goal, link, powers, allocator, .. } = &mut *self.objective;
        let powers = &powers[..self.weights.len()];
        kernel!(self.model.zero, { matrix::mirror(&mut link.inverse, powers.len()) });
        if let GoalCost::Power(goal) = goal {
            kernel!(self.model.zero, { goal.sweep_weights(powers, &mut self.weights) });
            link.weigh(&self.weights, powers);
        } else if let Some(allocator) = allocator {
            allocator.sweep_weights(powers, &mut self.weights);
            link.price(allocator.prices(), 1.0);
        }
    }

    /// Moves the array's antenna at `index`.
    fn step_in_array(&mut self, index: usize, progress: f64) {
        let (problem, Objective { link, coordinates, allocator, .. }) = (self.model.problem, &mut *self.objective);
        let (users, positions) = (problem.users.len(), coordinates.as_chunks_mut::<3>().0);
        let Some(step) = &mut self.on_rows else { return };
        if index == 0 {
            link.load_waves(positions, 0);
            step.forget_places();
        }
        // Under a rate goal it is the rates' prices that stay, as Aₖₖ changes.
        allocator.iter().for_each(|allocator| link.price(allocator.prices(), 1.0));
        let (Some(array), false) = (&mut link.array, problem.array_antennas()[index].is_fixed()) else { return };
        let block = RowBlock {
            array,
            inverse: &mut link.inverse,
            channels: &mut link.channels,
            sensitivities: &link.sensitivity,
        };
        step.take((index, &mut positions[users..]), &mut [block], 1.0 - progress, &mut self.rng);
    }

    /// Moves a user, with the power that meets its target there, and brings A up to date by a change of rank two.
    fn move_user(&mut self, mover: &Mover<V>, chosen: Proposal<V>) {
        let (user, users, zero) = (mover.user, self.weights.len(), self.model.zero);
        let Objective { link, coordinates, powers, .. } = &mut *self.objective;
        let [leaving, joining] = &mut self.columns;
        kernel!(zero, {
            coordinates[3 * user..][..3].copy_from_slice(&chosen.position);
            powers[user] = mover.of_target(|target| target) / chosen.gain;
            // The user's own Aₖₖ is 1/s. A rise in it costs ωₖ = (1+η)/η · ((1+η)·w + hᴴQh).
            let driven = (self.weights[user] * mover.of_target(|target| 1.0 + target)) + chosen.harm;
            link.sensitivity[user] = driven * mover.of_target(|target| 1.0 + 1.0 / target);
            // The new A is A₋ₖ + yyᴴ/s, with yₖ = −1.
            joining[user] = Cx::real(zero.splat(-1.0));
            // The link holds Aᵀ, which is the conjugate.
            for (i, (leaving, joining)) in leaving.iter_mut().zip(&mut *joining).enumerate() {
                (*leaving, *joining) = (link.inverse[i * users + user], joining.conj());
            }
            // A step may have taken the user out already.
            let removed = zero.if_less(leaving[user].re.abs(), zero.splat(-1.0) / leaving[user].re, zero);
            let added = mover.of_target(|target| target / (1.0 + target)) / chosen.gain;
            matrix::add_rank_two(&mut link.inverse, [leaving, joining], [removed, added]);
            matrix::mirror(&mut link.inverse, users);
        })
    }
}

impl<V: Lanes> Steps for NarrowSteps<'_, '_, '_, V> {
    fn begin_sweep(&mut self, progress: f64, left: usize, budget: &mut WorkBudget) -> Option<()> {
        // The sum rate would switch users off again before they have taken a step.
        let first = if self.model.problem.goal.is(Goal::SumRate) { BalanceSteps::One } else { BalanceSteps::UpTo(4) };
        let costs = if progress > 0.0 { self.costs(budget) } else { self.objective.cost(first, budget) };
        if progress > FIRST_CULL && left.is_multiple_of(2) {
            self.cull(costs);
            self.costs(budget);
        }
        self.weigh();
        Some(())
    }

    fn step(&mut self, antenna: &Antenna, progress: f64) {
        let user = match antenna.owner {
            Owner::User(user) => user,
            Owner::Array(index) => return self.step_in_array(index, progress),
        };
        let (problem, positions) = (self.model.problem, self.objective.coordinates.as_chunks::<3>().0);
        let sinr = self.objective.allocator.as_ref().map(|allocator| allocator.sinrs()[user]);
        let mover =
            &Mover { problem, antenna, user, position: positions[user], weight: self.weights[user], sinr, progress };
        let (link, nearest, rng) = (&mut self.objective.link, &mut self.columns[1], &mut self.rng);
        let chosen = match &self.tables[user] {
            UserTable::Held => return,
            UserTable::Paths(table) => {
                self.on_paths.follow_array(user, &positions[problem.users.len()..], link);
                self.on_paths.take((mover, table), link, nearest, rng)
            }
            UserTable::Channels(pool) => {
                let step = self.on_table.get_or_insert_with(|| TableStep::new(self.model));
                step.take((mover, pool, &mut self.tops[user]), link, nearest, rng)
            }
        };
        self.move_user(mover, chosen);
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
