//! Simulated annealing in which a step moves one user anywhere in its region. Each lane is a chain.

use super::super::budget::WorkBudget;
use super::super::lane_problem::LaneProblem;
use super::super::objective::{BalanceSteps, Objective};
use super::super::simd::{Cx, LaneRng, Lanes, kernel, matrix};
use super::by_channels::ChannelStep;
use super::by_paths::PathStep;
use super::scan::Places;
use super::step::{Mover, Proposal};
use super::tables::UserTable;
use crate::order::sorted_by;

/// Chains are culled only once this share of the sweeps is over.
const FIRST_CULL: f64 = 0.2;

pub struct Annealer<'a, 'b, V: Lanes> {
    model: &'a LaneProblem<'a, V>,
    tables: &'a [UserTable<'a, V>],
    objective: &'b mut Objective<'a, V>,
    rng: LaneRng,
    by_paths: PathStep<'a, V>,
    /// Made on first use.
    by_channels: Option<ChannelStep<'a, V>>,
    /// What a unit of each user's power adds to the cost.
    weights: Vec<V>,
    /// The hilltops that each user's last jumps aimed at. What one chain has found is often good for another.
    tops: Vec<Option<Places<V>>>,
    /// The user's column of A before a step, and y after it.
    columns: [Vec<Cx<V>>; 2],
}

impl<'a, 'b, V: Lanes> Annealer<'a, 'b, V> {
    #[inline(never)]
    pub fn new(
        model: &'a LaneProblem<'a, V>,
        tables: &'a [UserTable<'a, V>],
        objective: &'b mut Objective<'a, V>,
        rng: LaneRng,
    ) -> Self {
        let (users, zero) = (model.problem.users(), model.zero);
        let paths = |table: &UserTable<V>| match table {
            UserTable::Paths(table) => table.uplink.departures.len(),
            UserTable::Channels(_) => 0,
        };
        Annealer {
            model,
            tables,
            objective,
            rng,
            by_paths: PathStep::new(model, tables.iter().map(paths).max().unwrap_or(0)),
            by_channels: None,
            tops: vec![None; users],
            weights: zero.repeated(users),
            columns: [users; 2].map(|length| Cx::zeros(zero, length)),
        }
    }

    /// Anneals the placements in the objective's lanes.
    #[inline(never)]
    pub fn run(&mut self, sweeps: usize, budget: &mut WorkBudget) {
        for sweep in 0..sweeps {
            let progress = sweep as f64 / (sweeps - 1).max(1) as f64;
            let costs = match sweep {
                0 => self.objective.cost(BalanceSteps::UpTo(4), budget),
                _ => self.objective.cost_of_channels(BalanceSteps::UpTo(2), budget),
            };
            if progress > FIRST_CULL && (sweeps - sweep).is_multiple_of(2) {
                self.cull(costs);
                self.objective.cost_of_channels(BalanceSteps::UpTo(2), budget);
            }
            self.weigh();
            for user in 0..self.weights.len() {
                if budget.ending().is_some() {
                    return;
                }
                self.step(user, progress);
            }
        }
    }

    /// Replaces the worst chains by copies of the best.
    fn cull(&mut self, costs: V) {
        let ranking = sorted_by(&Vec::from_iter(0..V::COUNT), |&lane| costs.get(lane));
        let culled = V::COUNT / 3;
        let Objective { coordinates, powers, batch, .. } = &mut *self.objective;
        let channels = batch.channels.iter_mut().flat_map(|entry| [&mut entry.re, &mut entry.im]);
        for lanes in coordinates.iter_mut().chain(powers).chain(channels) {
            for (&good, &bad) in ranking.iter().zip(ranking.iter().rev()).take(culled) {
                lanes.lanes_mut()[bad] = lanes.lanes()[good];
            }
        }
    }

    /// Prices the users' powers for the next sweep.
    fn weigh(&mut self) {
        let (problem, zero) = (self.model.problem, self.model.zero);
        let powers = &self.objective.powers[..problem.users()];
        kernel!(zero, {
            let mut total = zero;
            for (&power, &price) in powers.iter().zip(&problem.prices) {
                total = total.plus(power, zero.splat(price));
            }
            for (k, weight) in self.weights.iter_mut().enumerate() {
                // Near its limit a power gets dearer. The objective's own penalty is too steep for this, because
                // a weight stays fixed for a whole sweep.
                let share = powers[k] * zero.splat(1.0 / problem.ceilings[k].max(1e-20));
                let wall = ((share * share) * (share * share) * zero.splat(0.03)).min(zero.splat(1.0));
                *weight = zero.splat(problem.prices[k]) / total + wall / powers[k];
            }
            matrix::mirror(&mut self.objective.batch.inverse, powers.len());
        });
        self.objective.batch.weigh(&self.weights, powers);
    }

    #[inline(never)]
    fn step(&mut self, user: usize, progress: f64) {
        let position = self.objective.coordinates.as_chunks::<3>().0[user];
        let mover = &Mover { problem: self.model.problem, user, position, weight: self.weights[user], progress };
        let (batch, nearest, rng) = (&mut self.objective.batch, &mut self.columns[1], &mut self.rng);
        let chosen = match &self.tables[user] {
            UserTable::Paths(table) => self.by_paths.take((mover, table), batch, nearest, rng),
            UserTable::Channels(pool) => {
                let step = self.by_channels.get_or_insert_with(|| ChannelStep::new(self.model));
                step.take((mover, pool, &mut self.tops[user]), batch, nearest, rng)
            }
        };
        self.move_user(user, chosen);
    }

    /// Moves `user`, with the power that meets its target there, and brings A up to date by a change of rank two.
    fn move_user(&mut self, user: usize, chosen: Proposal<V>) {
        let (problem, zero) = (self.model.problem, self.model.zero);
        let (target, users) = (problem.uplinks[user].target, problem.users());
        let Objective { batch, coordinates, powers, .. } = &mut *self.objective;
        let [leaving, joining] = &mut self.columns;
        kernel!(zero, {
            coordinates[3 * user..][..3].copy_from_slice(&chosen.position);
            powers[user] = zero.splat(target) / chosen.gain;
            // The user's own Aₖₖ is 1/s. A rise in it costs ωₖ = (1+η)/η · ((1+η)·w + hᴴQh).
            let driven = (self.weights[user] * zero.splat(1.0 + target)) + chosen.harm;
            batch.sensitivity[user] = driven * zero.splat(1.0 + 1.0 / target);
            // The new A is A₋ₖ + yyᴴ/s, with yₖ = −1.
            joining[user] = Cx::real(zero.splat(-1.0));
            // The batch holds Aᵀ, which is the conjugate.
            for (i, (leaving, joining)) in leaving.iter_mut().zip(&mut *joining).enumerate() {
                (*leaving, *joining) = (batch.inverse[i * users + user], joining.conj());
            }
            // A step may have taken the user out already.
            let removed = zero.if_less(leaving[user].re.abs(), zero.splat(-1.0) / leaving[user].re, zero);
            let added = zero.splat(target / (1.0 + target)) / chosen.gain;
            matrix::add_rank_two(&mut batch.inverse, [leaving, joining], [removed, added]);
            matrix::mirror(&mut batch.inverse, users);
        })
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicBool;

    use super::super::schedule::Depth;
    use super::super::tables::StepKind;
    use super::*;
    use crate::channel::{Point, Region};
    use crate::scenario::Scenario;
    use crate::solver::Algorithm;
    use crate::solver::objective::Candidate;
    use crate::solver::problem::{PlacementProblem, Uplink};
    use crate::solver::simd::Double;
    use crate::solver::tests::{rng, with};

    /// At the least powers, a user that is taken out and put back must leave everything as it was.
    #[test]
    fn a_step_that_goes_nowhere_changes_nothing() {
        for (paths, n1) in [(6, 3), (40, 3), (40, 12)] {
            let mut scene = Scenario { users: 5, n1, n2: 2, paths, aoas: 50, ..Scenario::PAPER }.draw(&mut rng(1));
            let only_place = Region::point(Point::repeat(0.3 * scene.wavelength_m));
            scene.users.iter_mut().for_each(|user| user.region_m = only_place);
            let (settings, never) = (with(Algorithm::Global), AtomicBool::new(false));
            let (zero, budget) = (Double::zero(pulp::Scalar::new()), &mut WorkBudget::new(&settings, &never));
            let uplinks: Vec<Uplink> = scene.users.iter().map(|user| Uplink::new(&scene, user)).collect();
            let problem = PlacementProblem::new(&scene, &settings, uplinks.iter().collect(), None);
            let model = LaneProblem::new(&problem, zero);
            let table = |user: usize| StepKind::new(&problem, user).table(&model, user, Depth::Full, 0);
            let tables: Vec<_> = (0..5).map(table).collect();
            assert!(tables.iter().all(|table| matches!(table, UserTable::Paths(_)) == (paths == 6)));
            let mut objective = Objective::new(&model);
            let mut candidate = Candidate { coordinates: vec![0.3; 15], powers: vec![100.0; 5], cost: 0.0 };
            (0..4).for_each(|_| objective.rebalance(&mut candidate, budget));
            let mut annealer = Annealer::new(&model, &tables, &mut objective, LaneRng::new(0, 0));
            annealer.weigh();
            let state = |Objective { batch, powers, .. }: &Objective<Double<pulp::Scalar>>| {
                let entries = batch.inverse.iter().chain(&batch.channels).flat_map(|entry| [&entry.re, &entry.im]);
                entries.chain(powers).chain(&batch.sensitivity).map(|lanes| lanes.get(0)).collect::<Vec<f64>>()
            };
            let before = state(annealer.objective);
            (0..5).for_each(|user| annealer.step(user, 0.7));
            for (after, before) in state(annealer.objective).into_iter().zip(before) {
                assert!((after - before).abs() < 1e-7 * before.abs() + 1e-11, "{paths} paths: {after} for {before}");
            }
        }
    }
}
