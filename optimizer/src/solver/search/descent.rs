//! Multi-directional descent: Algorithms 1 and 2 of Zhu, Ma, Ning and Zhang (arXiv 2302.06978).
//!
//! Each iteration mixes the gradient, its momentum and a BFGS step into candidate directions, backtracks along each
//! to the first step that meets Armijo's condition, and takes the best. The lanes hold the steps being tried.

use super::objective::{BalanceSteps, Candidate, Objective};
use crate::kernels::{Lanes, MOST_LANES, kernel};
use crate::solver::budget::WorkBudget;
use crate::solver::link::fast::FastLink;
use crate::solver::settings::MddSettings;
use crate::solver::solution::Ending;

/// A line search tries steps down to this share of its first.
const SHORTEST_STEP: f64 = 1e-15;
/// A line search begins up to this many steps above the one that it expects to take.
const HEADROOM: f64 = 2.5;
/// Over this many wavelengths the cost is as good as linear.
const LINEAR_REACH: f64 = 1e-3;
/// The cost is taken to be convex over steps that save no more than this.
const CONVEX_SAVING: f64 = 0.1;
/// Single precision is used only while its rounding error in the cost is under this.
const COARSEST_ROUNDING: f64 = 1e-3;

#[derive(Clone, Copy, PartialEq)]
pub enum DescentStyle {
    /// Descends on the power itself. Armijo's condition counts on the whole slope, so the descent ends early where
    /// the slope leads out of the region.
    Paper,
    /// Descends on the logarithm of the power, and leaves alone the coordinates that press on a bound.
    Projected,
}

/// The backtracking along one candidate direction.
#[derive(Default)]
struct LineSearch {
    direction: Vec<f64>,
    /// How fast the cost falls along it, as Armijo's condition counts it.
    slope: f64,
    /// The next step to try. The search along this line is over once that is no longer than `shortest`.
    step: f64,
    shortest: f64,
    /// About where the last iteration's search along this line ended.
    expected: f64,
    /// The search began near `expected`, and its first step has not been judged yet.
    skipped_ahead: bool,
}

impl LineSearch {
    /// Most steps from the longest down would fail as they did last time, so the search begins a little above where
    /// it then ended. It goes back for the longer ones only if its first step passes.
    #[inline(always)]
    fn skip_ahead(&mut self, shrink: f64) {
        let (longest, enough) = (self.step, self.expected.max(self.shortest) / shrink.powf(HEADROOM));
        while self.step > enough {
            self.step *= shrink;
        }
        self.skipped_ahead = self.step < longest;
    }
}

pub struct Descent<'a> {
    settings: &'a MddSettings,
    style: DescentStyle,
    first_cost: f64,
    /// The components, for the function descended on.
    gradient: Vec<f64>,
    momentum: Vec<f64>,
    newton: Vec<f64>,
    inverse_hessian: Vec<f64>,
    /// The last step and the change of gradient over it.
    moved: Vec<f64>,
    turned: Vec<f64>,
    /// The least and the greatest heading that each coordinate may take without leaving the region.
    headings: Vec<(f64, f64)>,
    lines: Vec<LineSearch>,
    /// The line and the step in each lane.
    trials: Vec<(usize, f64)>,
    next: Candidate,
    /// The lane that `next` came from, until the objective is evaluated again.
    source: Option<usize>,
}

impl<'a> Descent<'a> {
    pub fn new(settings: &'a MddSettings, style: DescentStyle, start: &Candidate) -> Self {
        let size = start.coordinates.len();
        let line = |_| LineSearch { direction: vec![0.0; size], expected: f64::INFINITY, ..LineSearch::default() };
        let mut inverse_hessian = vec![0.0; size * size];
        inverse_hessian.iter_mut().step_by(size + 1).for_each(|diagonal| *diagonal = 1.0);
        Descent {
            settings,
            style,
            first_cost: start.cost,
            gradient: vec![0.0; size],
            momentum: vec![0.0; size],
            newton: vec![0.0; size],
            inverse_hessian,
            moved: vec![0.0; size],
            turned: vec![0.0; size],
            headings: vec![(0.0, 0.0); size],
            lines: settings.combinations.iter().map(line).collect(),
            trials: Vec::with_capacity(MOST_LANES),
            next: start.clone(),
            source: None,
        }
    }

    /// Descends from `candidate`, showing `observe` the start and each iteration. Returns the number of iterations too.
    ///
    /// While the savings are well above its rounding error, an iteration uses `coarse`, which has twice the lanes.
    pub fn run<Fine: FastLink, Coarse: FastLink>(
        mut self,
        (fine, mut coarse): (&mut Objective<Fine>, Option<&mut Objective<Coarse>>),
        candidate: &mut Candidate,
        budget: &mut WorkBudget,
        observe: &mut dyn FnMut(usize, &Candidate),
    ) -> (Ending, usize) {
        let (mut iteration, mut saving, mut conclusive) = (0, f64::INFINITY, false);
        observe(0, candidate);
        while iteration < self.settings.max_iterations {
            let rounding = candidate.powers.iter().fold(1.0, |highest, &snr| snr.max(highest)) * Coarse::Lanes::EPSILON;
            let coarse = coarse.as_deref_mut().filter(|_| rounding < COARSEST_ROUNDING && saving > rounding);
            if conclusive != coarse.is_none() {
                (conclusive, self.source) = (coarse.is_none(), None);
            }
            saving = match coarse {
                Some(coarse) => self.iterate(coarse, candidate, budget),
                None => self.iterate(fine, candidate, budget),
            };
            if saving > 0.0 {
                iteration += 1;
                observe(iteration, candidate);
            }
            if let Some(ending) = budget.ending() {
                return (ending, iteration);
            } else if saving <= self.settings.tolerance {
                if conclusive {
                    return (Ending::Converged, iteration);
                }
                saving = 0.0;
                self.lines.iter_mut().for_each(|line| line.expected = f64::INFINITY);
            }
        }
        (Ending::IterationLimit, iteration)
    }

    /// Takes one step, if there is one to take, and returns how much it and the new powers lowered the cost.
    fn iterate(
        &mut self,
        objective: &mut Objective<impl FastLink>,
        candidate: &mut Candidate,
        budget: &mut WorkBudget,
    ) -> f64 {
        let (lane, costs) = objective.cost_and_gradient_at(candidate, self.source.take(), budget);
        if !costs.get(lane).is_finite() {
            return 0.0;
        }
        let rebalanced = (candidate.cost - costs.get(lane)).max(0.0);
        objective.extract_powers(lane, costs, candidate);
        kernel!(costs, {
            self.aim(objective, lane, candidate);
            budget.spend(self.inverse_hessian.len() as f64 / 4.0);
            self.next.cost = candidate.cost;
            self.backtrack(objective, candidate, budget);
        });
        let saving = candidate.cost - self.next.cost;
        if saving <= 0.0 {
            self.moved.fill(0.0);
            return 0.0;
        }
        for (moved, (to, from)) in self.moved.iter_mut().zip(self.next.coordinates.iter().zip(&candidate.coordinates)) {
            *moved = to - from;
        }
        std::mem::swap(candidate, &mut self.next);
        saving + rebalanced
    }

    /// Makes the candidate directions.
    #[inline(always)]
    fn aim(&mut self, objective: &Objective<impl FastLink>, lane: usize, candidate: &Candidate) {
        let (settings, projected) = (self.settings, self.style == DescentStyle::Projected);
        // The function descended on has `level` times the gradient of the cost.
        let level = if projected { 1.0 } else { (candidate.cost - self.first_cost).exp() };
        for (i, (lanes, &at)) in objective.gradient.iter().zip(&candidate.coordinates).enumerate() {
            let ((low, high), slope) = (objective.problem.bounds(i), level * lanes.get(lane));
            let pressing = if slope > 0.0 { at <= low } else { at >= high };
            let held = low == high || (projected && pressing);
            self.turned[i] = if held { 0.0 } else { slope - self.gradient[i] };
            self.gradient[i] = if held { 0.0 } else { slope };
            self.momentum[i] = settings.momentum * self.momentum[i] + (1.0 - settings.momentum) * self.gradient[i];
            let open = |room: f64| if room > 0.0 && !held { f64::INFINITY } else { 0.0 };
            self.headings[i] = (-open(at - low), open(high - at));
        }
        self.update_newton();
        for (line, weights) in self.lines.iter_mut().zip(&settings.combinations) {
            // Dividing by the level frees the first two components of the unit of power. BFGS learns its own.
            let weights = [weights[0] / level, weights[1] / level, weights[2]];
            let (mut whole, mut inside, mut longest) = (0.0, 0.0, 0.0);
            for (i, direction) in line.direction.iter_mut().enumerate() {
                let heading =
                    -weights[0] * self.gradient[i] - weights[1] * self.momentum[i] - weights[2] * self.newton[i];
                let (least, greatest) = self.headings[i];
                *direction = if heading < least || heading > greatest { 0.0 } else { heading };
                whole -= heading * self.gradient[i];
                inside -= *direction * self.gradient[i];
                longest = if direction.abs() > longest { direction.abs() } else { longest };
            }
            line.slope = if projected { inside } else { whole }.abs() / level;
            line.step = if line.slope.is_normal() { settings.initial_step } else { 0.0 };
            let fails_when_short = inside / level < settings.armijo * line.slope;
            line.shortest = if fails_when_short { LINEAR_REACH / longest } else { 0.0 }
                .max(SHORTEST_STEP * settings.initial_step)
                .max(0.01 * settings.tolerance / line.slope);
            line.skip_ahead(settings.shrink);
        }
    }

    /// Updates B, the estimate of the inverse Hessian, and makes `newton` B times the gradient.
    #[inline(always)]
    fn update_newton(&mut self) {
        let Descent { inverse_hessian, moved, turned, newton, .. } = self;
        let curvature = dot(moved, turned);
        if curvature > 1e-12 * (dot(moved, moved) * dot(turned, turned)).sqrt() {
            // B += svᵀ + vsᵀ is the BFGS update, with v = ((1 + yᵀBy/sᵀy)·s/2 − By)/sᵀy.
            multiply(newton, inverse_hessian, turned);
            let along = (1.0 + dot(turned, newton) / curvature) / 2.0;
            newton.iter_mut().zip(&*moved).for_each(|(v, s)| *v = (along * s - *v) / curvature);
            for (i, row) in inverse_hessian.chunks_exact_mut(moved.len()).enumerate() {
                let (s_i, v_i) = (moved[i], newton[i]);
                for ((entry, s), v) in row.iter_mut().zip(&*moved).zip(&*newton) {
                    *entry += s_i * v + v_i * s;
                }
            }
        }
        multiply(newton, inverse_hessian, &self.gradient);
    }

    /// Picks the next steps that could meet Armijo's condition and save more than `saved`, one for each lane.
    #[inline(always)]
    fn pick_trials(&mut self, lanes: usize, saved: f64) {
        self.trials.clear();
        loop {
            let picked = self.trials.len();
            // The last line is usually the BFGS one, whose saving cuts the others short.
            for (index, line) in self.lines.iter_mut().enumerate().rev() {
                while self.settings.armijo * line.step * line.slope >= 1.0 {
                    line.step *= self.settings.shrink;
                }
                // Where the cost is convex, a step saves no more than the slope promises.
                if line.step > line.shortest
                    && line.step * line.slope > saved.min(CONVEX_SAVING)
                    && self.trials.len() < lanes
                {
                    self.trials.push((index, line.step));
                    line.step *= self.settings.shrink;
                }
            }
            if self.trials.len() == picked {
                return;
            }
        }
    }

    /// Leaves the best of the lines' first acceptable steps in `next`, if any lowers the cost.
    #[inline(always)]
    fn backtrack<L: FastLink>(&mut self, objective: &mut Objective<L>, candidate: &Candidate, budget: &mut WorkBudget) {
        let zero = objective.gradient[0].splat(0.0);
        loop {
            self.pick_trials(L::Lanes::COUNT, candidate.cost - self.next.cost);
            if self.trials.is_empty() || budget.ending().is_some() {
                let saved = candidate.cost - self.next.cost;
                for line in self.lines.iter_mut().filter(|line| line.step > 0.0) {
                    line.expected = line.step.max(saved / line.slope);
                }
                return;
            }
            objective.fill(candidate);
            for (index, line) in self.lines.iter().enumerate() {
                let mut steps = zero;
                for (lane, &(tried, step)) in self.trials.iter().enumerate() {
                    steps.set(lane, if tried == index { step } else { 0.0 });
                }
                for (lanes, &heading) in objective.coordinates.iter_mut().zip(&line.direction) {
                    *lanes = lanes.plus(steps, zero.splat(heading));
                }
            }
            for (coordinate, lanes) in objective.coordinates.iter_mut().enumerate() {
                let (low, high) = objective.problem.bounds(coordinate);
                *lanes = lanes.max(zero.splat(low)).min(zero.splat(high));
            }
            let costs = objective.cost(BalanceSteps::One, budget);
            self.source = None;
            // Each line's lanes are in order of falling step, so one that passes puts an end to the rest.
            for (lane, &(index, step)) in self.trials.iter().enumerate() {
                let (line, rise) = (&mut self.lines[index], costs.get(lane) - candidate.cost);
                let was_first = std::mem::take(&mut line.skipped_ahead);
                if rise >= 0.0 || step <= line.shortest {
                    continue;
                }
                let saving = if self.style == DescentStyle::Paper { -rise.exp_m1() } else { -rise };
                if saving >= self.settings.armijo * step * line.slope {
                    (line.shortest, line.expected) = (step, step);
                    line.step = if was_first { self.settings.initial_step } else { 0.0 };
                    if costs.get(lane) < self.next.cost {
                        objective.extract(lane, costs, &mut self.next);
                        self.source = Some(lane);
                    }
                }
            }
        }
    }
}

#[inline(always)]
fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// product = matrix·vector, for a symmetric matrix.
#[inline(always)]
fn multiply(product: &mut [f64], matrix: &[f64], vector: &[f64]) {
    product.fill(0.0);
    for (column, &factor) in matrix.chunks_exact(vector.len()).zip(vector) {
        for (sum, entry) in product.iter_mut().zip(column) {
            *sum += entry * factor;
        }
    }
}
