//! Multi-directional descent: Algorithms 1 and 2 of Zhu, Ma, Ning and Zhang (arXiv 2302.06978).
//!
//! Each iteration mixes the gradient, its momentum and a BFGS step into candidate directions, backtracks along each
//! to the first step that meets Armijo's condition, and takes the best. The lanes hold the steps being tried.

use nalgebra::{DMatrix, DVector};

use super::budget::Budget;
use super::objective::{Objective, Rounds, Site};
use super::simd::Lanes;
use super::{Ending, MddSettings};

/// A line search tries steps down to this share of its first.
const SHORTEST_STEP: f64 = 1e-15;
/// Over this many wavelengths the cost is as good as linear.
const LINEAR_REACH: f64 = 1e-3;

#[derive(Clone, Copy, PartialEq)]
pub enum Style {
    /// Descends on the power itself. Armijo's condition counts on the whole slope, so the descent ends early where
    /// the slope leads out of the region.
    Paper,
    /// Descends on the logarithm of the power, and leaves alone the coordinates that press on a bound.
    Projected,
}

/// The backtracking along one candidate direction.
struct Line {
    direction: DVector<f64>,
    /// How fast the logarithm of the power falls along it: as Armijo's condition counts it, and once projected.
    slope: f64,
    projected_slope: f64,
    /// The next step to try, or none when the search along this line is over.
    step: Option<f64>,
}

pub struct Descent<'a> {
    settings: &'a MddSettings,
    style: Style,
    /// The gradient of the function descended on, its momentum and the BFGS step.
    components: [DVector<f64>; 3],
    inverse_hessian: DMatrix<f64>,
    /// The last step and the change of gradient over it.
    moved: DVector<f64>,
    turned: DVector<f64>,
    lines: Vec<Line>,
    /// The line and the step in each lane.
    trials: Vec<(usize, f64)>,
}

impl<'a> Descent<'a> {
    pub fn new(settings: &'a MddSettings, style: Style, users: usize) -> Self {
        let zeros = || DVector::zeros(3 * users);
        let line = |_| Line { direction: zeros(), slope: 0.0, projected_slope: 0.0, step: None };
        Descent {
            settings,
            style,
            components: [zeros(), zeros(), zeros()],
            inverse_hessian: DMatrix::identity(3 * users, 3 * users),
            moved: zeros(),
            turned: zeros(),
            lines: settings.combinations.iter().map(line).collect(),
            trials: Vec::with_capacity(16),
        }
    }

    /// Descends from `site`, showing `observe` the start and each iteration. Returns the number of iterations too.
    pub fn run<V: Lanes>(
        mut self,
        objective: &mut Objective<V>,
        site: &mut Site,
        budget: &mut Budget,
        observe: &mut dyn FnMut(usize, &Site),
    ) -> (Ending, usize) {
        let (first_cost, mut last_cost) = (site.cost, f64::INFINITY);
        let mut next = site.clone();
        for iteration in 0.. {
            objective.fill(site);
            let costs = objective.cost_and_gradient(Rounds::One, budget);
            if costs.get(0).is_finite() {
                objective.extract(0, costs, site);
            }
            observe(iteration, site);
            if last_cost - site.cost <= self.settings.tolerance || !costs.get(0).is_finite() {
                return (Ending::Converged, iteration);
            } else if iteration == self.settings.max_iterations {
                break;
            } else if let Some(ending) = budget.ending() {
                return (ending, iteration);
            }
            last_cost = site.cost;
            let level =
                if self.style == Style::Paper { (site.cost - first_cost).exp() } else { 1.0 };
            self.aim(objective, site, level);
            budget.spend(self.inverse_hessian.len() as f64);
            next.cost = site.cost;
            self.backtrack(objective, site, &mut next, budget);
            if next.cost >= site.cost {
                return (budget.ending().unwrap_or(Ending::Converged), iteration);
            }
            for (moved, (to, from)) in
                self.moved.iter_mut().zip(next.coordinates.iter().zip(&site.coordinates))
            {
                *moved = to - from;
            }
            std::mem::swap(site, &mut next);
        }
        (Ending::IterationLimit, self.settings.max_iterations)
    }

    /// Makes the candidate directions. The function descended on has `level` times the gradient of the cost.
    fn aim<V: Lanes>(&mut self, objective: &Objective<V>, site: &Site, level: f64) {
        let leaves = |coordinate: usize, heading: f64| {
            let ((low, high), at) =
                (objective.problem.bounds(coordinate), site.coordinates[coordinate]);
            (at <= low && heading <= 0.0) || (at >= high && heading >= 0.0)
        };
        let held = |coordinate: usize, heading: f64| {
            let (low, high) = objective.problem.bounds(coordinate);
            low == high || (self.style == Style::Projected && leaves(coordinate, heading))
        };
        let [gradient, momentum, newton] = &mut self.components;
        for (coordinate, lanes) in objective.gradient.iter().enumerate() {
            let free = !held(coordinate, -lanes.get(0));
            let slope = if free { level * lanes.get(0) } else { 0.0 };
            self.turned[coordinate] = if free { slope - gradient[coordinate] } else { 0.0 };
            gradient[coordinate] = slope;
        }
        momentum.axpy(1.0 - self.settings.momentum, gradient, self.settings.momentum);

        let curvature = self.moved.dot(&self.turned);
        if curvature > 1e-12 * self.moved.norm() * self.turned.norm() {
            // B += svᵀ + vsᵀ is the BFGS update, with v = ((1 + yᵀBy/sᵀy)·s/2 − By)/sᵀy.
            newton.gemv(1.0, &self.inverse_hessian, &self.turned, 0.0);
            let along = (1.0 + self.turned.dot(newton) / curvature) / 2.0;
            newton.axpy(along / curvature, &self.moved, -1.0 / curvature);
            self.inverse_hessian.ger(1.0, &self.moved, newton, 1.0);
            self.inverse_hessian.ger(1.0, newton, &self.moved, 1.0);
        }
        newton.gemv(1.0, &self.inverse_hessian, gradient, 0.0);

        for (line, weights) in self.lines.iter_mut().zip(&self.settings.combinations) {
            (line.slope, line.projected_slope) = (0.0, 0.0);
            for (i, heading) in line.direction.iter_mut().enumerate() {
                // Dividing by the level frees the first two components of the unit of power. BFGS learns its own.
                *heading = -(weights[0] * gradient[i] + weights[1] * momentum[i]) / level
                    - weights[2] * newton[i];
                if held(i, *heading) || held(i, -objective.gradient[i].get(0)) {
                    *heading = 0.0;
                }
                let fall = -*heading * gradient[i] / level;
                line.slope += fall;
                line.projected_slope += if leaves(i, *heading) { 0.0 } else { fall };
            }
            line.slope = line.slope.abs();
            line.step = Some(self.settings.initial_step).filter(|_| line.slope.is_normal());
        }
    }

    /// The highest cost at which a step meets Armijo's condition; not a number if it would take a negative power.
    fn allowed(&self, cost: f64, line: usize, step: f64) -> f64 {
        let saving = self.settings.armijo * step * self.lines[line].slope;
        cost + if self.style == Style::Paper { (-saving).ln_1p() } else { -saving }
    }

    /// The next step along `line` that could meet the condition and save more than `saved`.
    fn next_step(&mut self, line: usize, saved: f64) -> Option<f64> {
        let settings = self.settings;
        let Line { direction, slope, projected_slope, step } = &mut self.lines[line];
        while let Some(tried) = *step {
            // Shorter steps of a convex cost save no more than the slope promises.
            let futile = tried * *slope < saved.max(0.01 * settings.tolerance).min(1.0)
                || tried < SHORTEST_STEP * settings.initial_step
                || (*projected_slope < settings.armijo * *slope
                    && tried * direction.amax() < LINEAR_REACH);
            *step = (!futile).then_some(tried * settings.shrink);
            if !futile && settings.armijo * tried * *slope < 1.0 {
                return Some(tried);
            }
        }
        None
    }

    /// Leaves the best of the lines' first acceptable steps in `best`, if any lowers the cost.
    fn backtrack<V: Lanes>(
        &mut self,
        objective: &mut Objective<V>,
        site: &Site,
        best: &mut Site,
        budget: &mut Budget,
    ) {
        while budget.ending().is_none() {
            self.trials.clear();
            // The last line is usually the BFGS one, whose saving cuts the others short.
            for line in (0..self.lines.len()).rev().cycle().take(V::COUNT * self.lines.len()) {
                if self.trials.len() < V::COUNT
                    && let Some(step) = self.next_step(line, site.cost - best.cost)
                {
                    self.trials.push((line, step));
                }
            }
            if self.trials.is_empty() {
                return;
            }
            objective.fill(site);
            for (coordinate, lanes) in objective.coordinates.iter_mut().enumerate() {
                let ((low, high), from) =
                    (objective.problem.bounds(coordinate), site.coordinates[coordinate]);
                for (lane, &(line, step)) in self.trials.iter().enumerate() {
                    lanes.set(
                        lane,
                        (from + step * self.lines[line].direction[coordinate]).max(low).min(high),
                    );
                }
            }
            let costs = objective.cost(Rounds::One, budget);
            for line in 0..self.lines.len() {
                let meets = |(lane, &(tried, step)): (usize, &(usize, f64))| {
                    tried == line && costs.get(lane) <= self.allowed(site.cost, line, step)
                };
                if let Some(lane) = self.trials.iter().enumerate().position(meets) {
                    self.lines[line].step = None;
                    if costs.get(lane) < best.cost {
                        objective.extract(lane, costs, best);
                    }
                }
            }
        }
    }
}
