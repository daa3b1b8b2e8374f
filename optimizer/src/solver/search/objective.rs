//! What the searches minimise, for a placement in each lane: the goal's cost of the link's powers, as a mean over the
//! samples of the error, the cost of travel, and a penalty on antennas of the array that are too near.

use super::penalties::{crowding, travel};
use crate::channel::Point;
use crate::kernels::{Lanes, kernel};
use crate::solver::budget::WorkBudget;
use crate::solver::link::Allocator;
use crate::solver::link::fast::FastLink;
use crate::solver::problem::{Goal, GoalCost, PlacementProblem};

/// Powers that change by less than this share count as balanced. The error left is about its square.
const BALANCED: f64 = 0.01;
/// A move is taken if it costs no more than this, which is rounding.
const COST_ROUNDING: f64 = 1e-7;
/// Distances shorter than this many wavelengths are rounded off, to give them a gradient.
const SMOOTHING: f64 = 0.005;

/// Under a rate goal, bounds are tightened until they are kept to within this, in ln SINR.
const TIGHT: f64 = 2e-3;

/// A placement that a search has tried, with its powers and its cost.
#[derive(Clone)]
pub struct Candidate {
    /// Three an antenna.
    pub coordinates: Vec<f64>,
    /// Each user's, for each sample in turn.
    pub powers: Vec<f64>,
    pub cost: f64,
}

impl Candidate {
    /// A faint user is not nulled, so no small change brings it back. This gives the users that the sum rate has switched
    /// off another chance.
    pub fn all_switched_on(&self, problem: &PlacementProblem) -> Candidate {
        match problem.goal.rates().filter(|_| problem.goal.is(Goal::SumRate)) {
            Some(rates) => Candidate { powers: rates.even_powers().repeat(problem.samples.len()), ..self.clone() },
            None => self.clone(),
        }
    }

    pub fn position(&self, index: usize) -> Point {
        Point::from_column_slice(&self.coordinates[3 * index..][..3])
    }
}

/// How often to alternate combiners and powers in one evaluation.
#[derive(Clone, Copy, PartialEq)]
pub enum BalanceSteps {
    /// The paper's f(u, P): an upper bound that is tight near the placement that the powers came from.
    One,
    /// Until the powers are balanced, but no more often than this.
    UpTo(usize),
}

/// Where an evaluation finds the gradient too.
#[derive(Clone, Copy)]
enum Gradient {
    Nowhere,
    Everywhere,
    InLane(usize),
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

pub struct Objective<'a, L: FastLink> {
    pub problem: &'a PlacementProblem<'a>,
    /// The problem's, with any ceilings that have been tightened since.
    pub goal: GoalCost,
    pub link: L,
    pub coordinates: Vec<L::Lanes>,
    pub powers: Vec<L::Lanes>,
    pub gradient: Vec<L::Lanes>,
    /// Set under a rate goal.
    pub allocator: Option<Allocator<L::Lanes>>,
    weights: Vec<L::Lanes>,
    smoothing: f64,
}

impl<'a, V: Lanes, L: FastLink<Lanes = V>> Objective<'a, L> {
    pub fn new(link: L, problem: &'a PlacementProblem<'a>, zero: V) -> Self {
        let (size, users) = (3 * problem.antennas.len(), problem.users.len());
        let [coordinates, powers, gradient, weights] =
            [size, problem.samples.len() * users, size, users].map(|length| zero.repeated(length));
        let (goal, smoothing) = (problem.goal.clone(), SMOOTHING);
        let allocator = goal.rates().map(|_| Allocator::new(users, zero));
        Objective { problem, goal, link, coordinates, powers, gradient, allocator, weights, smoothing }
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
        self.evaluate(steps, Gradient::Nowhere, false, budget)
    }

    /// As [`Self::cost`], for a caller that has kept the link in step with the coordinates.
    pub fn cost_of_channels(&mut self, steps: BalanceSteps, budget: &mut WorkBudget) -> V {
        self.evaluate(steps, Gradient::Nowhere, true, budget)
    }

    /// As [`Self::cost`], and fills `gradient`.
    pub fn cost_and_gradient(&mut self, steps: BalanceSteps, budget: &mut WorkBudget) -> V {
        self.evaluate(steps, Gradient::Everywhere, false, budget)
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
        let lane = source.unwrap_or(0);
        (lane, self.evaluate(BalanceSteps::One, Gradient::InLane(lane), source.is_some(), budget))
    }

    /// If the link has been `loaded` with the coordinates already, it need not make their channels.
    fn evaluate(&mut self, steps: BalanceSteps, wanted: Gradient, loaded: bool, budget: &mut WorkBudget) -> V {
        let (problem, repeats) = (self.problem, self.link.relative_work());
        let (users, share) = (problem.users.len(), 1.0 / problem.samples.len() as f64);
        kernel!(self.weights[0], {
            let (positions, never) = (self.coordinates.as_chunks::<3>().0, self.weights[0].splat(f64::INFINITY));
            self.gradient.fill(never.splat(0.0));
            let gradient = self.gradient.as_chunks_mut::<3>().0;
            let mut cost =
                travel(problem, self.smoothing, positions, gradient) + crowding(problem, positions, gradient);
            // The samples take turns in the link. The estimate itself comes last, and stays there.
            for (sample, powers) in self.powers.chunks_exact_mut(users).enumerate().rev() {
                if !loaded || problem.is_sampled() {
                    self.link.load(&self.coordinates, sample);
                }
                let mut rates = self.goal.rates().zip(self.allocator.as_mut());
                let mut change = never;
                for round in 0..if let BalanceSteps::UpTo(most) = steps { most } else { 1 } {
                    change = match &mut rates {
                        Some((goal, allocator)) => {
                            self.link.respond(powers, allocator.response()) + allocator.step(goal, powers)
                        }
                        None => self.link.balance(powers),
                    };
                    let work = if round == 0 {
                        repeats * problem.evaluation_work() * wanted.relative_work()
                    } else {
                        repeats * users.pow(3) as f64
                    };
                    budget.spend(work);
                    if change.lanes().iter().all(|&change| change.into() < BALANCED) || problem.zero_forcing {
                        break;
                    }
                }
                if let GoalCost::Power(goal) = &self.goal {
                    cost += goal.cost(powers, (share, sample == 0), &mut self.weights);
                } else if let Some((_, allocator)) = &rates {
                    cost = cost.plus(allocator.cost, cost.splat(share));
                }
                cost = change.if_less(never, cost, never);
                if !matches!(wanted, Gradient::Nowhere) {
                    let lane = if let Gradient::InLane(lane) = wanted { Some(lane) } else { None };
                    match rates {
                        Some((_, allocator)) => self.link.price(allocator.prices(), share),
                        None => self.link.weigh(&self.weights, powers),
                    }
                    self.link.add_gradient(&mut self.gradient, (&self.coordinates, sample), lane);
                }
            }
            cost.if_less(never, cost, never)
        })
    }

    /// Where `candidate` is at the bottom but just misses a bound, holds that harder for another descent.
    pub fn tighten(&mut self, candidate: &mut Candidate, budget: &mut WorkBudget) -> bool {
        if self.allocator.is_some() {
            self.rebalance(candidate, budget);
        }
        match (&mut self.goal, &self.allocator) {
            (GoalCost::Power(goal), _) => goal.tighten(&candidate.powers),
            (GoalCost::Rates(goal), allocator) => {
                allocator.as_ref().is_some_and(|found| goal.tighten(found.multipliers(0)) > TIGHT)
            }
        }
    }

    /// Moves the antenna at `index` to the best of `options`, if that costs no more than `candidate` does.
    pub fn relocate(&mut self, candidate: &mut Candidate, index: usize, options: &[Point], budget: &mut WorkBudget) {
        for options in options.chunks(V::COUNT) {
            self.fill(candidate);
            for lane in 0..V::COUNT {
                let option = options[lane % options.len()];
                (0..3).for_each(|axis| self.coordinates[3 * index + axis].set(lane, option[axis]));
            }
            let costs = self.cost(BalanceSteps::UpTo(8), budget);
            let cost = costs.get(costs.lowest());
            if cost.is_finite() && cost <= candidate.cost + COST_ROUNDING {
                self.extract(costs.lowest(), costs, candidate);
            }
        }
    }

    /// Leaves each slide where it stands, unless its own move pays for its travel.
    pub fn cancel_idle_moves(&mut self, candidate: &mut Candidate, budget: &mut WorkBudget) {
        self.smoothing = 0.0;
        self.rebalance(candidate, budget);
        for (index, antenna) in self.problem.antennas.iter().enumerate() {
            let anchor =
                antenna.anchor.filter(|&anchor| candidate.position(index) != anchor && budget.ending().is_none());
            self.relocate(candidate, index, anchor.as_slice(), budget);
        }
        self.smoothing = SMOOTHING;
    }
}
