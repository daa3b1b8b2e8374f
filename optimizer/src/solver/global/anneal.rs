//! Simulated annealing in which a step moves one user anywhere in its region. Each lane is a chain.

use std::f64::consts::PI;

use super::super::batch::LaneProblem;
use super::super::budget::WorkBudget;
use super::super::forms::{CostForms, FormValue, ScanTable};
use super::super::objective::{BalanceSteps, Objective};
use super::super::simd::matrix::{self, Part};
use super::super::simd::{Cx, LaneRng, Lanes, kernel};

/// At first a jump may cost up to this share of an average user's cost. The allowance falls evenly to nothing.
const HOTTEST: f64 = 0.8;

/// A place that a user could go to.
#[derive(Clone, Copy)]
struct Proposal<V> {
    position: [V; 3],
    /// gᴴEg: the SINR that a unit of power gives there.
    gain: V,
    /// gᴴQg: what the others must spend to answer a unit of power there.
    harm: V,
    /// (weight + harm)/gain, as expected under the estimation error.
    ratio: V,
    /// What is compared: the cost, with travel and thermal noise.
    score: V,
}

pub struct Annealer<'a, 'b, V: Lanes> {
    model: &'a LaneProblem<'a, V>,
    tables: &'a [ScanTable<'a, V>],
    objective: &'b mut Objective<'a, V>,
    rng: LaneRng,
    forms: CostForms<V>,
    /// What a unit of each user's power adds to the cost.
    weights: Vec<V>,
    /// C = HᴴB and Y = A₋ₖC, a row for each path of the user being moved.
    overlaps: Vec<Cx<V>>,
    solved: Vec<Cx<V>>,
    products: [Vec<Cx<V>>; 2],
    columns: [Vec<Cx<V>>; 2],
}

impl<'a, 'b, V: Lanes> Annealer<'a, 'b, V> {
    pub fn new(
        model: &'a LaneProblem<'a, V>,
        tables: &'a [ScanTable<'a, V>],
        objective: &'b mut Objective<'a, V>,
        rng: LaneRng,
    ) -> Self {
        let (users, paths, zero) = (model.problem.users(), model.problem.most_paths(), model.zero);
        let complex = |length: usize| vec![Cx::real(zero); length];
        Annealer {
            model,
            tables,
            objective,
            rng,
            forms: CostForms::new(paths, zero),
            weights: vec![zero; users],
            overlaps: complex(paths * users),
            solved: complex(paths * users),
            products: [paths * paths; 2].map(complex),
            columns: [users; 2].map(complex),
        }
    }

    /// Anneals the placements in the objective's lanes.
    pub fn run(&mut self, sweeps: usize, budget: &mut WorkBudget) {
        let users = self.model.problem.users();
        for sweep in 0..sweeps {
            let progress = sweep as f64 / (sweeps - 1).max(1) as f64;
            let steps = BalanceSteps::UpTo(if sweep == 0 { 4 } else { 2 });
            let costs = self.objective.cost(steps, budget);
            if progress > 0.2 && (sweeps - sweep).is_multiple_of(2) {
                self.cull(costs);
                self.objective.cost(steps, budget);
            }
            self.weigh();
            for user in 0..users {
                if budget.ending().is_some() {
                    return;
                }
                self.make_forms(user);
                let proposal = self.choose(user, HOTTEST * (1.0 - progress) / users as f64);
                self.move_user(user, proposal);
            }
        }
    }

    /// Replaces the worst chains by copies of the best.
    fn cull(&mut self, costs: V) {
        let mut ranking: [usize; 16] = std::array::from_fn(|lane| lane);
        let ranking = &mut ranking[..V::COUNT];
        ranking.sort_unstable_by(|&a, &b| costs.get(a).total_cmp(&costs.get(b)));
        let culled = V::COUNT / 3;
        let Objective { coordinates, powers, .. } = &mut *self.objective;
        for lanes in coordinates.iter_mut().chain(powers) {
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
                // A soft wall about the limit: the objective's own penalty is too steep to hold still for a sweep.
                let share = powers[k] * zero.splat(1.0 / problem.ceilings[k].max(1e-20));
                let wall = ((share * share) * (share * share) * zero.splat(0.03)).min(zero.splat(1.0));
                *weight = zero.splat(problem.prices[k]) / total + wall / powers[k];
            }
            matrix::mirror(&mut self.objective.batch.inverse, powers.len());
        });
        self.objective.batch.weigh(&self.weights, powers);
    }

    /// Makes the forms of `user`: E = BᴴB − CᴴY and Q = Yᴴ·diag(ω)·Y/(1+η). Its cost is η·(w + gᴴQg)/gᴴEg.
    fn make_forms(&mut self, user: usize) {
        let (problem, zero) = (self.model.problem, self.model.zero);
        let (batch, table) = (&self.objective.batch, &self.tables[user]);
        let (users, paths) = (problem.users(), table.uplink.departures.len());
        let (overlaps, solved) = (&mut self.overlaps[..paths * users], &mut self.solved[..paths * users]);
        let [taken, caused] = &mut self.products;
        matrix::shared_product::<V, 2>(overlaps, self.model.basis(user), &batch.channels, problem.antennas);
        kernel!(zero, {
            for row in overlaps.chunks_exact_mut(users) {
                row[user] = Cx::real(zero);
            }
            matrix::product(solved, overlaps, &batch.inverse, users, Part::Whole);
            // A₋ₖ = A − aaᴴ/Aₖₖ, where a is the user's column of A.
            let column = &batch.inverse[user * users..][..users];
            let reciprocal = zero.splat(-1.0) / column[user].re;
            for row in solved.chunks_exact_mut(users) {
                let factor = row[user].scale(reciprocal);
                for (entry, &a) in row.iter_mut().zip(column) {
                    *entry = entry.plus(a, factor);
                }
                row[user] = Cx::real(zero);
            }
            matrix::product(taken, solved, overlaps, users, Part::Lower);
            let share = zero.splat(1.0 / (1.0 + table.uplink.target));
            for (weighted, row) in overlaps.chunks_exact_mut(users).zip(solved.chunks_exact(users)) {
                for ((weighted, entry), &sensitivity) in weighted.iter_mut().zip(row).zip(&batch.sensitivity) {
                    *weighted = entry.scale(sensitivity * share);
                }
            }
            matrix::product(caused, overlaps, solved, users, Part::Lower);
            let forms = &mut self.forms;
            (forms.gain_trace, forms.harm_trace) = (zero.splat(1.0), zero);
            let mut pair = 0;
            for l in 0..paths {
                for m in 0..l {
                    let (whole, taken) = (Cx::shared(zero, table.overlaps[pair]), taken[l * paths + m]);
                    forms.gain[pair] = Cx { re: whole.re - taken.re, im: whole.im - taken.im };
                    forms.harm[pair] = caused[l * paths + m];
                    pair += 1;
                }
                forms.gain_trace += -taken[l * paths + l].re;
                forms.harm_trace += caused[l * paths + l].re;
            }
        })
    }

    /// Visits `position` and prices it.
    #[inline(always)]
    fn propose(&mut self, user: usize, position: [V; 3]) -> Proposal<V> {
        let (problem, zero) = (self.model.problem, self.model.zero);
        let (uplink, one) = (problem.uplinks[user], zero.splat(1.0));
        self.forms.visit(&self.tables[user], position);
        let [gain_form, harm_form] = self.forms.values(&self.tables[user]);
        let gain = (gain_form.trace + gain_form.ripple).max(zero.splat(4.0 * V::EPSILON));
        let harm = (harm_form.trace + harm_form.ripple).max(zero);
        let mut ratio = (self.weights[user] + harm) / gain;
        if !problem.uncertainty.is_exact() {
            // Wrong gains add to the trace. Wrong directions blur the ripple, by about exp(−(πμ‖u‖)²/3).
            let blur = squared_distance(position, &[0.0; 3]) * zero.splat((PI * problem.uncertainty.aod).powi(2) / 3.0);
            let sharpness = one / one.plus(blur, one.plus(blur, zero.splat(0.5)));
            let spread = zero.splat(1.0 + problem.uncertainty.prm);
            let [expected_gain, expected_harm] = [gain_form, harm_form].map(
                #[inline(always)]
                |FormValue { trace, ripple }| (trace * spread).plus(ripple, sharpness),
            );
            ratio = (self.weights[user] + expected_harm.max(zero)) / expected_gain.max(zero.splat(4.0 * V::EPSILON));
        }
        let mut score = ratio * zero.splat(uplink.target);
        if let Some(anchors) = &problem.anchors {
            score = score
                .plus(squared_distance(position, anchors[user].as_ref()).sqrt(), zero.splat(problem.travel_weight));
        }
        Proposal { position, gain, harm, ratio, score }
    }

    /// Picks among the top of the hill that `user` is on, the tops of the best hills that a scan finds, and the
    /// place where its slide stands.
    fn choose(&mut self, user: usize, temperature: f64) -> Proposal<V> {
        let (problem, zero, table) = (self.model.problem, self.model.zero, &self.tables[user]);
        kernel!(zero, {
            let here = self.objective.coordinates.as_chunks::<3>().0[user];
            let mut best = self.propose(user, here);
            self.forms.set_level(table, best.ratio);
            let top = self.forms.climb(table, here);
            best = best.or(self.propose(user, top));
            let mut centre = table.centre(self.rng.point(zero));
            if let Some(anchors) = &problem.anchors {
                let anchor = zero.splat_point(&anchors[user]);
                best = best.or(self.propose(user, anchor));
                centre = self.nearer(table, centre, anchor);
            } else if problem.uncertainty.aod > 0.0 {
                centre = self.nearer(table, centre, table.clamp([zero; 3]));
            }
            let mut peaks = [here; 2];
            self.forms.scan(table, centre, &mut peaks);
            for peak in peaks {
                self.forms.visit(table, peak);
                let top = self.forms.climb(table, peak);
                let mut proposal = self.propose(user, top);
                let luck = self.rng.uniform(zero).abs();
                proposal.score = proposal.score.minus(luck, zero.splat(temperature));
                best = best.or(proposal);
            }
            best
        })
    }

    /// In a region wider than a scan, draws `centre` towards `home` by a random share, as far places must be rarer.
    #[inline(always)]
    fn nearer(&mut self, table: &ScanTable<V>, mut centre: [V; 3], home: [V; 3]) -> [V; 3] {
        let random = self.rng.uniform(home[0]);
        for axis in (0..3).filter(|&axis| table.play[axis] > 1.0) {
            centre[axis] = home[axis].plus(centre[axis] - home[axis], (random * random) * (random * random));
        }
        centre
    }

    /// Moves `user`, with the power that meets its target there, and brings A up to date by a change of rank two.
    fn move_user(&mut self, user: usize, proposal: Proposal<V>) {
        let (problem, zero) = (self.model.problem, self.model.zero);
        let (uplink, users) = (problem.uplinks[user], problem.users());
        let Objective { batch, coordinates, powers, .. } = &mut *self.objective;
        let [leaving, joining] = &mut self.columns;
        kernel!(zero, {
            coordinates[3 * user..][..3].copy_from_slice(&proposal.position);
            powers[user] = zero.splat(uplink.target) / proposal.gain;
            // ωₖ = (1+η)/η · ((1+η)·w + gᴴQg)
            let driven = (self.weights[user] * zero.splat(1.0 + uplink.target)) + proposal.harm;
            batch.sensitivity[user] = driven * zero.splat(1.0 + 1.0 / uplink.target);
            let responses = self.forms.respond(&self.tables[user], proposal.position);
            let channel = &mut batch.channels[user * problem.antennas..][..problem.antennas];
            matrix::combine(channel, self.model.basis(user), responses);
            // The new A is A₋ₖ + yyᴴ/s, with y = Yg but yₖ = −1, and s = 1/p + gᴴEg.
            joining.fill(Cx::real(zero));
            for (row, &response) in self.solved.chunks_exact(users).zip(responses) {
                for (sum, &entry) in joining.iter_mut().zip(row) {
                    *sum = sum.plus(entry, response);
                }
            }
            joining[user] = Cx::real(zero.splat(-1.0));
            // The batch holds Aᵀ, which is the conjugate.
            for (i, (leaving, joining)) in leaving.iter_mut().zip(&mut *joining).enumerate() {
                (*leaving, *joining) = (batch.inverse[i * users + user], joining.conj());
            }
            let removed = zero.splat(-1.0) / leaving[user].re;
            let added = zero.splat(uplink.target / (1.0 + uplink.target)) / proposal.gain;
            matrix::add_rank_two(&mut batch.inverse, [leaving, joining], [removed, added]);
            matrix::mirror(&mut batch.inverse, users);
        })
    }
}

impl<V: Lanes> Proposal<V> {
    /// In each lane, whichever has the lower score.
    #[inline(always)]
    fn or(self, other: Self) -> Self {
        let mut position = self.position;
        for (mine, theirs) in position.iter_mut().zip(other.position) {
            *mine = other.score.if_less(self.score, theirs, *mine);
        }
        Proposal {
            position,
            gain: other.score.if_less(self.score, other.gain, self.gain),
            harm: other.score.if_less(self.score, other.harm, self.harm),
            ratio: other.score.if_less(self.score, other.ratio, self.ratio),
            score: other.score.if_less(self.score, other.score, self.score),
        }
    }
}

#[inline(always)]
fn squared_distance<V: Lanes>(position: [V; 3], from: &[f64; 3]) -> V {
    let mut sum = position[0].splat(0.0);
    for (x, &from) in position.into_iter().zip(from) {
        sum = sum.plus(x - x.splat(from), x - x.splat(from));
    }
    sum
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicBool;

    use super::*;
    use crate::solver::Algorithm;
    use crate::solver::objective::Candidate;
    use crate::solver::problem::{PlacementProblem, Uplink};
    use crate::solver::simd::Double;
    use crate::solver::tests::{small, with};

    /// At the least powers, a user that is taken out and put back must leave everything as it was.
    #[test]
    fn a_step_that_goes_nowhere_changes_nothing() {
        let (scene, settings, never) = (small(1, 5, (3, 2)), with(Algorithm::Global), AtomicBool::new(false));
        let (zero, budget) = (Double::zero(pulp::Scalar::new()), &mut WorkBudget::new(&settings, &never));
        let uplinks: Vec<Uplink> = scene.users.iter().map(|user| Uplink::new(&scene, user)).collect();
        let tables: Vec<_> = uplinks.iter().map(|uplink| ScanTable::new(uplink, zero)).collect();
        let problem = PlacementProblem::new(&scene, &settings, uplinks.iter().collect(), None);
        let model = LaneProblem::new(&problem, zero);
        let mut objective = Objective::new(&model);
        let mut candidate = Candidate { coordinates: vec![0.3; 15], powers: vec![100.0; 5], cost: 0.0 };
        (0..4).for_each(|_| objective.rebalance(&mut candidate, budget));
        let mut annealer = Annealer::new(&model, &tables, &mut objective, LaneRng::new(0, 0));
        annealer.weigh();
        let state = |Objective { batch, powers, .. }: &Objective<Double<pulp::Scalar>>| {
            let inverse = batch.inverse.iter().flat_map(|entry| [&entry.re, &entry.im]);
            inverse.chain(powers).chain(&batch.sensitivity).map(|lanes| lanes.get(0)).collect::<Vec<f64>>()
        };
        let before = state(annealer.objective);
        for user in 0..5 {
            annealer.make_forms(user);
            let proposal = annealer.propose(user, [zero.splat(0.3); 3]);
            annealer.move_user(user, proposal);
        }
        for (after, before) in state(annealer.objective).into_iter().zip(before) {
            assert!((after - before).abs() < 1e-7 * before.abs() + 1e-11, "{after} for {before}");
        }
    }
}
