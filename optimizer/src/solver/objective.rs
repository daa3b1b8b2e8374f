//! What the searches minimise, for a placement in each lane:
//!
//! cost = mean over the error samples of ln Σpₖ + Σ penalty(ln(pₖ/limitₖ)) + weight·Σ‖uₖ − anchorₖ‖

use super::batch::Batch;
use super::budget::WorkBudget;
use super::lane_problem::LaneProblem;
use super::lone_gradient::LoneGradient;
use super::problem::PlacementProblem;
use super::simd::{Lanes, kernel};
use crate::channel::Point;

/// The penalty on a power over its limit grows as this times the square of the logarithm of the excess…
const LIMIT_STIFFNESS: f64 = 40.0;
/// …up to this excess and in proportion beyond, so that one hopeless user does not decide everything.
const LIMIT_KNEE: f64 = 0.2;
/// Distances shorter than this many wavelengths are rounded off, to give them a gradient.
const SMOOTHING: f64 = 0.005;

/// A placement that a search has tried, with its powers and its cost.
#[derive(Clone)]
pub struct Candidate {
    /// Three a user.
    pub coordinates: Vec<f64>,
    /// Each user's, for each sample in turn.
    pub powers: Vec<f64>,
    pub cost: f64,
}

impl Candidate {
    pub fn position(&self, user: usize) -> Point {
        Point::from_column_slice(&self.coordinates[3 * user..][..3])
    }
}

/// How often to alternate combiners and powers in one evaluation.
#[derive(Clone, Copy, PartialEq)]
pub enum BalanceSteps {
    /// The paper's f(u, P): an upper bound that is tight near the placement that the powers came from.
    One,
    /// Until the powers change by less than 1 %, which leaves an error of 0.01 %, but no more often than this.
    UpTo(usize),
}

/// Where an evaluation finds the gradient too.
#[derive(Clone, Copy)]
enum Gradient {
    Nowhere,
    Everywhere,
    InLane(usize),
}

/// What the batch already holds for the coordinates being evaluated.
#[derive(Clone, Copy, PartialEq)]
enum Loaded {
    Nothing,
    Channels,
    ChannelsAndGram,
}

impl Gradient {
    fn relative_work(self) -> f64 {
        match self {
            Self::Nowhere => 1.0,
            Self::InLane(_) => 1.5,
            Self::Everywhere => 2.2,
        }
    }
}

/// Powers and their gradient from something other than a [`Batch`], whose methods of the same names these follow.
pub trait PowerModel<V> {
    /// How many evaluations of a batch one of its own is worth.
    fn relative_work(&self) -> f64;
    fn load(&mut self, coordinates: &[V], sample: usize);
    fn balance(&mut self, powers: &mut [V]) -> V;
    /// Adds the gradient of a total to which the users' powers contribute `costs`. Each of those becomes what one more
    /// nat of that user's rate would add.
    fn add_gradient(&mut self, costs: &mut [V], gradient: &mut [V], sample: usize);
}

pub struct Objective<'a, V: Lanes> {
    pub problem: &'a PlacementProblem<'a>,
    pub coordinates: Vec<V>,
    pub powers: Vec<V>,
    pub gradient: Vec<V>,
    pub batch: Batch<'a, V>,
    /// For a wide band, what takes the place of `batch`.
    pub band: Option<Box<dyn PowerModel<V> + 'a>>,
    /// Made on first use, as only a descent needs it.
    lone_gradient: Option<LoneGradient<'a>>,
    /// The powers above which the penalty starts.
    ceilings: Vec<f64>,
    weights: Vec<V>,
    smoothing: f64,
}

impl<'a, V: Lanes> Objective<'a, V> {
    pub fn new(model: &'a LaneProblem<'a, V>) -> Self {
        let (problem, zero) = (model.problem, model.zero);
        Objective {
            problem,
            coordinates: zero.repeated(3 * problem.users()),
            powers: zero.repeated(problem.samples.len() * problem.users()),
            gradient: zero.repeated(3 * problem.users()),
            batch: Batch::new(model),
            band: None,
            lone_gradient: None,
            weights: zero.repeated(problem.users()),
            ceilings: problem.ceilings.clone(),
            smoothing: SMOOTHING,
        }
    }

    /// Puts `candidate` in every lane.
    pub fn fill(&mut self, candidate: &Candidate) {
        kernel!(self.weights[0], {
            for (lanes, values) in
                [(&mut self.coordinates, &candidate.coordinates), (&mut self.powers, &candidate.powers)]
            {
                for (lanes, &value) in lanes.iter_mut().zip(values) {
                    *lanes = lanes.splat(value);
                }
            }
        })
    }

    pub fn put(&mut self, lane: usize, candidate: &Candidate) {
        let lanes = self.coordinates.iter_mut().chain(&mut self.powers);
        lanes
            .zip(candidate.coordinates.iter().chain(&candidate.powers))
            .for_each(|(lanes, &value)| lanes.set(lane, value));
    }

    pub fn extract(&self, lane: usize, costs: V, candidate: &mut Candidate) {
        for (coordinate, (value, lanes)) in candidate.coordinates.iter_mut().zip(&self.coordinates).enumerate() {
            // A bound need not be a number of this precision, and a coordinate on it must stay exactly on it.
            let ((low, high), at) = (self.problem.bounds(coordinate), lanes.get(lane));
            let narrow = |bound: f64| -> f64 { V::scalar(bound).into() };
            *value = if at >= narrow(high) {
                high
            } else if at > narrow(low) {
                at
            } else {
                low
            };
        }
        self.extract_powers(lane, costs, candidate);
    }

    pub fn extract_powers(&self, lane: usize, costs: V, candidate: &mut Candidate) {
        candidate.powers.iter_mut().zip(&self.powers).for_each(|(value, lanes)| *value = lanes.get(lane));
        candidate.cost = costs.get(lane);
    }

    /// Brings the powers and the cost of `candidate` up to date with its coordinates.
    pub fn rebalance(&mut self, candidate: &mut Candidate, budget: &mut WorkBudget) {
        self.fill(candidate);
        let costs = self.cost(BalanceSteps::UpTo(40), budget);
        self.extract_powers(0, costs, candidate);
    }

    /// The cost at `coordinates`, infinite where the targets were not met. Updates `powers`.
    pub fn cost(&mut self, steps: BalanceSteps, budget: &mut WorkBudget) -> V {
        self.evaluate(steps, Gradient::Nowhere, Loaded::Nothing, budget)
    }

    /// As [`Self::cost`], for a caller that has kept the batch's channels in step with the coordinates.
    pub fn cost_of_channels(&mut self, steps: BalanceSteps, budget: &mut WorkBudget) -> V {
        self.evaluate(steps, Gradient::Nowhere, Loaded::Channels, budget)
    }

    /// As [`Self::cost`], and fills `gradient`.
    pub fn cost_and_gradient(&mut self, steps: BalanceSteps, budget: &mut WorkBudget) -> V {
        self.evaluate(steps, Gradient::Everywhere, Loaded::Nothing, budget)
    }

    /// One round at `candidate`, with the gradient, in the lane that is returned. If `candidate` was extracted from a
    /// lane of the last evaluation, giving that as `source` saves making its channels again.
    pub fn cost_and_gradient_at(
        &mut self,
        candidate: &Candidate,
        source: Option<usize>,
        budget: &mut WorkBudget,
    ) -> (usize, V) {
        if source.is_none() {
            self.fill(candidate);
        }
        let (lane, loaded) = source.map_or((0, Loaded::Nothing), |lane| (lane, Loaded::ChannelsAndGram));
        (lane, self.evaluate(BalanceSteps::One, Gradient::InLane(lane), loaded, budget))
    }

    fn evaluate(&mut self, steps: BalanceSteps, wanted: Gradient, loaded: Loaded, budget: &mut WorkBudget) -> V {
        let (problem, repeats) = (self.problem, self.band.as_ref().map_or(1.0, |band| band.relative_work()));
        // The samples of the error take turns in the batch.
        let loaded = if problem.samples.len() == 1 { loaded } else { Loaded::Nothing };
        let (users, share) = (problem.users(), 1.0 / problem.samples.len() as f64);
        kernel!(self.weights[0], {
            let zero = self.weights[0].splat(0.0);
            let never = zero.splat(f64::INFINITY);
            let mut cost = self.travel();
            // The estimate itself comes last, and stays in the batch.
            for (sample, powers) in self.powers.chunks_exact_mut(users).enumerate().rev() {
                match (loaded, &mut self.band) {
                    (Loaded::ChannelsAndGram, _) => {}
                    (_, Some(band)) => band.load(&self.coordinates, sample),
                    (Loaded::Channels, None) => self.batch.make_gram(),
                    (Loaded::Nothing, None) => self.batch.load(&self.coordinates, sample),
                }
                let mut balance = || match &mut self.band {
                    Some(band) => band.balance(powers),
                    None => self.batch.balance(powers),
                };
                let mut change = balance();
                budget.spend(repeats * problem.evaluation_work() * wanted.relative_work());
                if let BalanceSteps::UpTo(most) = steps {
                    for _ in 1..most {
                        if change.lanes().iter().all(|&change| change.into() < 0.01) || problem.zero_forcing {
                            break;
                        }
                        change = balance();
                        budget.spend(repeats * users.pow(3) as f64);
                    }
                }
                let mut total = zero;
                for (&power, &price) in powers.iter().zip(&problem.prices) {
                    total = total.plus(power, zero.splat(price));
                }
                cost = change.if_less(never, cost.plus(total.map(f64::ln), zero.splat(share)), never);
                let per_watt = zero.splat(share) / total;
                for (k, weight) in self.weights.iter_mut().enumerate() {
                    *weight = per_watt * zero.splat(problem.prices[k]);
                    if sample == 0 && self.ceilings[k].is_finite() {
                        let excess = powers[k].map(
                            #[inline(always)]
                            |power| {
                                if power > self.ceilings[k] { (power / self.ceilings[k]).ln() } else { 0.0 }
                            },
                        );
                        let curved = excess.min(zero.splat(LIMIT_KNEE));
                        cost = cost.plus(curved * zero.splat(LIMIT_STIFFNESS), excess + excess - curved);
                        *weight += curved * zero.splat(2.0 * LIMIT_STIFFNESS) / powers[k];
                    }
                }
                match wanted {
                    Gradient::Nowhere => {}
                    _ if let Some(band) = &mut self.band => {
                        self.weights.iter_mut().zip(&*powers).for_each(|(weight, &power)| *weight = *weight * power);
                        band.add_gradient(&mut self.weights, &mut self.gradient, sample);
                        // At one frequency, ω is the price of the rate over Aₖₖ = p/(1 + η).
                        for (k, sensitivity) in self.batch.sensitivity.iter_mut().enumerate() {
                            *sensitivity = self.weights[k] * zero.splat(1.0 + problem.uplinks[k].target) / powers[k];
                        }
                    }
                    Gradient::Everywhere => {
                        self.batch.weigh(&self.weights, powers);
                        self.batch.add_gradient(&mut self.gradient, &self.coordinates, sample);
                    }
                    Gradient::InLane(lane) => {
                        self.batch.weigh(&self.weights, powers);
                        let lone = self.lone_gradient.get_or_insert_with(|| LoneGradient::new(problem));
                        lone.add(&mut self.gradient, lane, &self.batch, sample);
                    }
                }
            }
            cost.if_less(never, cost, never)
        })
    }

    /// The cost of travel. Starts `gradient` with its own.
    #[inline(always)]
    fn travel(&mut self) -> V {
        let zero = self.weights[0].splat(0.0);
        self.gradient.fill(zero);
        let (weight, smoothing) = (zero.splat(self.problem.travel_weight), zero.splat(self.smoothing));
        let mut cost = zero;
        for (user, anchor) in self.problem.anchors.iter().flatten().enumerate() {
            let mut offset = [zero; 3];
            let mut squared = smoothing * smoothing;
            for (axis, offset) in offset.iter_mut().enumerate() {
                *offset = self.coordinates[3 * user + axis] - zero.splat(anchor[axis]);
                squared = squared.plus(*offset, *offset);
            }
            let distance = squared.sqrt();
            cost = cost.plus(weight, distance - smoothing);
            for (gradient, offset) in self.gradient[3 * user..].iter_mut().zip(offset) {
                *gradient = weight * offset / distance;
            }
        }
        cost
    }

    /// If `candidate` is just over some limits, lowers those ceilings by their excess: the method of multipliers.
    pub fn tighten(&mut self, candidate: &Candidate) -> bool {
        let excess = candidate
            .powers
            .iter()
            .zip(&self.problem.uplinks)
            .map(|(power, uplink)| power / uplink.limit)
            .fold(0.0, f64::max);
        let near_miss = 1.0 < excess && excess < LIMIT_KNEE.exp();
        if near_miss {
            for ((ceiling, aim), power) in self.ceilings.iter_mut().zip(&self.problem.ceilings).zip(&candidate.powers) {
                *ceiling = aim.min(*ceiling * 0.998 * aim / power);
            }
        }
        near_miss
    }

    /// Moves `user` to the best of `options`, if that costs no more than `candidate` does.
    pub fn relocate(&mut self, candidate: &mut Candidate, user: usize, options: &[Point], budget: &mut WorkBudget) {
        for options in options.chunks(V::COUNT) {
            self.fill(candidate);
            for lane in 0..V::COUNT {
                let option = options[lane % options.len()];
                (0..3).for_each(|axis| self.coordinates[3 * user + axis].set(lane, option[axis]));
            }
            let costs = self.cost(BalanceSteps::UpTo(8), budget);
            let cost = costs.get(costs.lowest());
            if cost.is_finite() && cost <= candidate.cost + 1e-7 {
                self.extract(costs.lowest(), costs, candidate);
            }
        }
    }

    /// Leaves each slide where it stands, unless its own move pays for its travel.
    pub fn cancel_idle_moves(&mut self, candidate: &mut Candidate, budget: &mut WorkBudget) {
        let Some(anchors) = &self.problem.anchors else { return };
        self.smoothing = 0.0;
        self.rebalance(candidate, budget);
        for (user, anchor) in anchors.iter().enumerate() {
            if candidate.position(user) != *anchor && budget.ending().is_none() {
                self.relocate(candidate, user, &[*anchor], budget);
            }
        }
        self.smoothing = SMOOTHING;
    }
}
