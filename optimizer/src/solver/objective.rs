//! What the searches minimise, for a placement in each lane:
//!
//! cost = mean over the error samples of ln Σpₖ + Σ penalty(ln(pₖ/limitₖ)) + weight·Σ‖uₖ − anchorₖ‖

use super::batch::{Batch, Model};
use super::budget::Budget;
use super::lone_gradient::LoneGradient;
use super::problem::Problem;
use super::simd::{Lanes, kernel};
use crate::channel::Point;

/// The penalty on a power over its limit grows as this times the square of the logarithm of the excess…
const LIMIT_STIFFNESS: f64 = 40.0;
/// …up to this excess and in proportion beyond, so that one hopeless user does not decide everything.
const LIMIT_KNEE: f64 = 0.2;
/// Distances shorter than this many wavelengths are rounded off, to give them a gradient.
const SMOOTHING: f64 = 0.005;

/// One placement.
#[derive(Clone)]
pub struct Site {
    /// Three a user.
    pub coordinates: Vec<f64>,
    /// Each user's, for each sample in turn.
    pub powers: Vec<f64>,
    pub cost: f64,
}

impl Site {
    pub fn position(&self, user: usize) -> Point {
        Point::from_column_slice(&self.coordinates[3 * user..][..3])
    }
}

/// How often to alternate combiners and powers in one evaluation.
#[derive(Clone, Copy, PartialEq)]
pub enum Rounds {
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
    /// `loaded`: the coordinates are still those of the last evaluation.
    InLane {
        lane: usize,
        loaded: bool,
    },
}

impl Gradient {
    fn relative_work(self) -> f64 {
        match self {
            Self::Nowhere => 1.0,
            Self::InLane { .. } => 1.5,
            Self::Everywhere => 2.2,
        }
    }
}

pub struct Objective<'a, V: Lanes> {
    pub problem: &'a Problem<'a>,
    pub coordinates: Vec<V>,
    pub powers: Vec<V>,
    pub gradient: Vec<V>,
    pub batch: Batch<'a, V>,
    /// Made on first use, as only a descent needs it.
    lone_gradient: Option<LoneGradient<'a>>,
    /// The powers above which the penalty starts.
    ceilings: Vec<f64>,
    weights: Vec<V>,
    smoothing: f64,
}

impl<'a, V: Lanes> Objective<'a, V> {
    pub fn new(model: &'a Model<'a, V>) -> Self {
        let (problem, zero) = (model.problem, model.zero);
        Objective {
            problem,
            coordinates: vec![zero; 3 * problem.users()],
            powers: vec![zero; problem.samples.len() * problem.users()],
            gradient: vec![zero; 3 * problem.users()],
            batch: Batch::new(model),
            lone_gradient: None,
            weights: vec![zero; problem.users()],
            ceilings: problem.ceilings.clone(),
            smoothing: SMOOTHING,
        }
    }

    /// Puts `site` in every lane.
    pub fn fill(&mut self, site: &Site) {
        kernel!(self.weights[0], {
            for (lanes, values) in [(&mut self.coordinates, &site.coordinates), (&mut self.powers, &site.powers)] {
                for (lanes, &value) in lanes.iter_mut().zip(values) {
                    *lanes = lanes.splat(value);
                }
            }
        })
    }

    pub fn put(&mut self, lane: usize, site: &Site) {
        let lanes = self.coordinates.iter_mut().chain(&mut self.powers);
        lanes.zip(site.coordinates.iter().chain(&site.powers)).for_each(|(lanes, &value)| lanes.set(lane, value));
    }

    pub fn extract(&self, lane: usize, costs: V, site: &mut Site) {
        for (coordinate, (value, lanes)) in site.coordinates.iter_mut().zip(&self.coordinates).enumerate() {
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
        self.extract_powers(lane, costs, site);
    }

    pub fn extract_powers(&self, lane: usize, costs: V, site: &mut Site) {
        site.powers.iter_mut().zip(&self.powers).for_each(|(value, lanes)| *value = lanes.get(lane));
        site.cost = costs.get(lane);
    }

    /// Brings the powers and the cost of `site` up to date with its coordinates.
    pub fn settle(&mut self, site: &mut Site, budget: &mut Budget) {
        self.fill(site);
        let costs = self.cost(Rounds::UpTo(40), budget);
        self.extract_powers(0, costs, site);
    }

    /// The cost at `coordinates`, infinite where the targets were not met. Updates `powers`.
    pub fn cost(&mut self, rounds: Rounds, budget: &mut Budget) -> V {
        self.evaluate(rounds, Gradient::Nowhere, budget)
    }

    /// As [`Self::cost`], and fills `gradient`.
    pub fn cost_and_gradient(&mut self, rounds: Rounds, budget: &mut Budget) -> V {
        self.evaluate(rounds, Gradient::Everywhere, budget)
    }

    /// One round at `site`, with the gradient, in the lane that is returned. If `site` was extracted from a lane of the
    /// last evaluation, giving that as `source` saves making its channels again.
    pub fn cost_and_gradient_at(&mut self, site: &Site, source: Option<usize>, budget: &mut Budget) -> (usize, V) {
        if source.is_none() {
            self.fill(site);
        }
        let (lane, loaded) = (source.unwrap_or(0), source.is_some() && self.problem.samples.len() == 1);
        (lane, self.evaluate(Rounds::One, Gradient::InLane { lane, loaded }, budget))
    }

    fn evaluate(&mut self, rounds: Rounds, wanted: Gradient, budget: &mut Budget) -> V {
        let problem = self.problem;
        let (users, share) = (problem.users(), 1.0 / problem.samples.len() as f64);
        kernel!(self.weights[0], {
            let zero = self.weights[0].splat(0.0);
            let never = zero.splat(f64::INFINITY);
            let mut cost = self.travel();
            // The estimate itself comes last, and stays in the batch.
            for (sample, powers) in self.powers.chunks_exact_mut(users).enumerate().rev() {
                if !matches!(wanted, Gradient::InLane { loaded: true, .. }) {
                    self.batch.load(&self.coordinates, sample);
                }
                let mut change = self.batch.balance(powers);
                budget.spend(problem.evaluation_work() * wanted.relative_work());
                if let Rounds::UpTo(most) = rounds {
                    for _ in 1..most {
                        if change.lanes().iter().all(|&change| change.into() < 0.01) || problem.zero_forcing {
                            break;
                        }
                        change = self.batch.balance(powers);
                        budget.spend(users.pow(3) as f64);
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
                    Gradient::Everywhere => {
                        self.batch.weigh(&self.weights, powers);
                        self.batch.add_gradient(&mut self.gradient, sample);
                    }
                    Gradient::InLane { lane, .. } => {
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

    /// If `site` is just over some limits, lowers those ceilings by their excess, as the method of multipliers does.
    pub fn tighten(&mut self, site: &Site) -> bool {
        let excess =
            site.powers.iter().zip(&self.problem.links).map(|(power, link)| power / link.limit).fold(0.0, f64::max);
        let near_miss = 1.0 < excess && excess < LIMIT_KNEE.exp();
        if near_miss {
            for ((ceiling, aim), power) in self.ceilings.iter_mut().zip(&self.problem.ceilings).zip(&site.powers) {
                *ceiling = aim.min(*ceiling * 0.998 * aim / power);
            }
        }
        near_miss
    }

    /// Moves `user` to the best of `options`, if that costs no more than `site` does.
    pub fn relocate(&mut self, site: &mut Site, user: usize, options: &[Point], budget: &mut Budget) {
        for options in options.chunks(V::COUNT) {
            self.fill(site);
            for lane in 0..V::COUNT {
                let option = options[lane % options.len()];
                (0..3).for_each(|axis| self.coordinates[3 * user + axis].set(lane, option[axis]));
            }
            let costs = self.cost(Rounds::UpTo(8), budget);
            let cost = costs.get(costs.lowest());
            if cost.is_finite() && cost <= site.cost + 1e-7 {
                self.extract(costs.lowest(), costs, site);
            }
        }
    }

    /// Leaves each slide where it stands, unless its own move pays for its travel.
    pub fn cancel_idle_moves(&mut self, site: &mut Site, budget: &mut Budget) {
        let Some(anchors) = &self.problem.anchors else { return };
        self.smoothing = 0.0;
        self.settle(site, budget);
        for (user, anchor) in anchors.iter().enumerate() {
            if site.position(user) != *anchor && budget.ending().is_none() {
                self.relocate(site, user, &[*anchor], budget);
            }
        }
        self.smoothing = SMOOTHING;
    }
}
