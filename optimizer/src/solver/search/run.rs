//! Runs an algorithm's search on one set of users, with the best instructions that the processor has.

use std::ops::Range;

use pulp::{Arch, Simd, WithSimd};

use super::chains::{BestChain, CHAINS_SHARE, Chains};
use super::descent::{Descent, DescentStyle};
use super::narrow::{narrow_chains, narrow_objective};
use super::objective::{Candidate, Objective};
use super::selection::select_elements;
use super::wide::WideChains;
use super::wide_array::WideArrayChains;
use crate::kernels::{Double, Lanes, Single, Threads, gains_from_single};
use crate::solver::budget::WorkBudget;
use crate::solver::link::fast::{FastLink, LaneChannels};
use crate::solver::problem::{Goal, PER_DB, PlacementProblem};
use crate::solver::settings::{Algorithm, Settings};
use crate::solver::solution::Ending;

/// The descent that ends `global` starts near the bottom. At effort 1 it ends at this saving, about 0.001 dB.
const FINAL_TOLERANCE: f64 = 2e-4;
/// With more paths a user than this, an iteration takes so long that it must save more, in proportion.
const MANY_PATHS: f64 = 50.0;
/// A band whose delays call for no more subbands than this is nearly flat: the best placement for its carrier competes.
const NEARLY_FLAT: usize = 8;
/// How often a placement that just misses a power limit is pushed towards it again.
const TIGHTENINGS: usize = 3;
/// Below this effort, the final tolerance is loosened no further.
const LEAST_FINAL_EFFORT: f64 = 0.5;
/// When tracking, a descent takes this share of the work that is left. The rest is for cancelling idle moves.
const TRACKING_DESCENT_SHARE: f64 = 0.7;

/// The kernels lose as many digits as the highest SNR has. A search is tried in single precision if no user's SNR at
/// the start is above the first of these, and its result is trusted if none there is above the second.
const SINGLE_START_SNR: f64 = 3e5;
const SINGLE_RESULT_SNR: f64 = 5e3;
/// A band is not searched twice, so its bound on the start is lower.
const SINGLE_BAND_SNR: f64 = 3e4;
/// Single precision blurs SINR targets outside this range, and phases further out than this many wavelengths.
const SINGLE_TARGETS: Range<f64> = 0.05..500.0;
const SINGLE_REACH: f64 = 100.0;
/// Under a rate goal, it blurs the SINR of a user that can have no more SNR than this.
const SINGLE_LEAST_CAP: f64 = 0.2;
/// With a matrix of this many entries, a second set of buffers is not worth its memory.
const SINGLE_ENTRIES: usize = 1 << 16;

/// One search for the positions of a fixed set of users.
pub struct PositionSearch<'a, 'b> {
    pub problem: &'a PlacementProblem<'a>,
    pub settings: &'a Settings,
    pub threads: &'a Threads,
    /// How many subbands there are, and how many the delays call for.
    pub subbands: (usize, usize),
    /// The slides stand where an earlier search put them, so a brief one may do.
    pub may_be_brief: bool,
    /// The start, where the targets can be met. It becomes the result.
    pub candidate: &'a mut Candidate,
    pub budget: &'a mut WorkBudget<'b>,
    pub observe: &'a mut dyn FnMut(usize, &Candidate),
}

impl WithSimd for PositionSearch<'_, '_> {
    /// Why the search ended, and after how many iterations.
    type Output = (Ending, usize);

    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let (double, is_wide) = (Double::zero(simd), self.subbands.0 > 1);
        if const { gains_from_single::<S>() } {
            let single = suits_single_precision(self.problem).then(|| Single::zero(simd));
            match single.filter(|_| self.candidate.powers.iter().all(|&snr| snr < SINGLE_BAND_SNR)) {
                _ if !is_wide => self.narrow(double, single),
                Some(single) => self.wide(single),
                None => self.wide(double),
            }
        } else if is_wide {
            self.wide(double)
        } else {
            self.narrow(double, None::<Double<S>>)
        }
    }
}

impl PositionSearch<'_, '_> {
    pub fn run(self) -> (Ending, usize) {
        Arch::new().dispatch(self)
    }

    /// Searches in the lanes `fine`, and where they are accurate enough in the faster `coarse`.
    fn narrow(self, fine: impl Lanes, coarse: Option<impl Lanes>) -> (Ending, usize) {
        let (problem, settings, users) = (self.problem, self.settings, self.problem.users.len());
        let fine = &LaneChannels::new(problem, fine);
        let objective = &mut narrow_objective(fine);
        objective.rebalance(self.candidate, self.budget);
        if matches!(settings.algorithm, Algorithm::AsMmse | Algorithm::AsZf) {
            return (select_elements(objective, self.candidate, self.budget), 0);
        }
        let (coarse, mut found) = (coarse.map(|zero| LaneChannels::new(problem, zero)), None);
        if settings.algorithm == Algorithm::Global {
            let below =
                |at: &Candidate, snr: f64| at.cost.is_finite() && at.powers[..users].iter().all(|&own| own < snr);
            let (start, means) = ((&*self.candidate, self.may_be_brief), (settings, self.threads));
            let coarse = coarse.as_ref().filter(|_| below(self.candidate, SINGLE_START_SNR));
            // The sum rate's powers are known to be moderate before the search.
            let trusted = if problem.goal.is(Goal::SumRate) { SINGLE_START_SNR } else { SINGLE_RESULT_SNR };
            found = match coarse.and_then(|coarse| narrow_chains(coarse, start, means, self.budget)) {
                Some(found) if below(&found.candidate, trusted) => Some(found),
                inexact => narrow_chains(fine, start, means, self.budget).or(inexact),
            };
        }
        self.descend(found, objective, coarse.as_ref().map(narrow_objective).as_mut())
    }

    fn wide<V: Lanes>(mut self, zero: V) -> (Ending, usize) {
        let model = &LaneChannels::new(self.problem, zero);
        let chains = &WideChains::new(model, self.subbands.0);
        let (objective, mut found) = (&mut chains.objective(), None);
        objective.rebalance(self.candidate, self.budget);
        if self.settings.algorithm == Algorithm::Global {
            let rivals = self.rivals();
            let start = (&self.candidate.all_switched_on(self.problem), &rivals[..]);
            found = if self.problem.array.is_some() {
                let chains = &WideArrayChains::new(model, self.subbands.0);
                chains.schedule(self.settings, rivals.len()).run(chains, start, self.threads, self.budget)
            } else {
                chains.schedule(self.settings, rivals.len()).run(chains, start, self.threads, self.budget)
            };
        }
        self.descend(found, objective, None::<&mut Objective<<WideChains<V> as Chains>::Link>>)
    }

    /// The placements that compete with the chains of a band.
    fn rivals(&mut self) -> Vec<Candidate> {
        let PositionSearch { problem, settings, threads, may_be_brief, .. } = *self;
        // Staying near may be best when travel costs, or when errors that the chains do not see grow with distance.
        let mut rivals =
            Vec::from_iter((problem.is_tracking() || problem.is_sampled()).then(|| self.candidate.clone()));
        if self.subbands.1 <= NEARLY_FLAT {
            let (subbands, candidate, observe) = ((1, 1), &mut self.candidate.clone(), &mut |_, _: &Candidate| {});
            self.budget.lend(1.0 - CHAINS_SHARE, |budget| {
                PositionSearch { problem, settings, threads, subbands, may_be_brief, candidate, budget, observe }.run()
            });
            rivals.push(Candidate { powers: self.candidate.powers.clone(), ..candidate.clone() });
        }
        rivals
    }

    /// Descends from the start, whose cost is up to date, or from what the chains have `found` if that is better.
    fn descend(
        self,
        found: Option<BestChain>,
        objective: &mut Objective<impl FastLink>,
        mut coarse: Option<&mut Objective<impl FastLink>>,
    ) -> (Ending, usize) {
        let PositionSearch { problem, settings, candidate, budget, mut observe, .. } = self;
        let start = candidate.clone();
        let (mut mdd, mut style) = (settings.mdd.clone(), style(problem, &start));
        let (mut ended, mut iterations) = (Ending::Converged, 0);
        if settings.algorithm == Algorithm::Global {
            style = DescentStyle::Projected;
            ended = budget.ending().unwrap_or(Ending::WorkLimit);
        }
        if let Some(mut found) = found {
            objective.rebalance(&mut found.candidate, budget);
            if found.candidate.cost < start.cost {
                *candidate = found.candidate;
            }
            (ended, iterations) = (found.ended, found.iterations);
            let relative_work = (problem.samples[0].len() as f64 / problem.users.len() as f64 / MANY_PATHS).max(1.0);
            mdd.tolerance =
                mdd.tolerance.max(relative_work * FINAL_TOLERANCE / settings.effort.max(LEAST_FINAL_EFFORT));
        }
        let unobserved = &mut |_, _: &Candidate| {};
        for round in 0..=TIGHTENINGS {
            let descended = budget.lend(if problem.is_tracking() { TRACKING_DESCENT_SHARE } else { 1.0 }, |budget| {
                Descent::new(&mdd, style, candidate).run((objective, coarse.take()), candidate, budget, observe)
            });
            (ended, iterations) = (ended.max(descended.0), iterations + descended.1);
            if problem.is_tracking() {
                objective.cancel_idle_moves(candidate, budget);
            }
            if round == 0 && not_worth_moving(problem, settings, &start, candidate) {
                *candidate = start;
                break;
            } else if budget.ending().is_some() || !objective.tighten(candidate, budget) {
                break;
            }
            objective.rebalance(candidate, budget);
            (style, observe) = (DescentStyle::Projected, &mut *unobserved);
        }
        (ended, iterations)
    }
}

/// The paper's descent assumes its own problem, and a start inside the region, within the power limits and with no cost of travel. From any
/// other start it may stall at once, so the projected descent takes over.
fn style(problem: &PlacementProblem, start: &Candidate) -> DescentStyle {
    let inside = start.coordinates.iter().enumerate().all(|(coordinate, &at)| {
        let (low, high) = problem.bounds(coordinate);
        low == high || (low < at && at < high)
    });
    let within_limits = start.powers.iter().zip(problem.goal.terms()).all(|(&power, term)| power <= term.aim);
    let is_the_papers = problem.goal.rates().is_none() && problem.array.is_none();
    if is_the_papers && inside && within_limits && !problem.is_tracking() {
        DescentStyle::Paper
    } else {
        DescentStyle::Projected
    }
}

/// Whether the slides stand at `start`, within the power limits, and `end` saves too little to disturb them.
fn not_worth_moving(problem: &PlacementProblem, settings: &Settings, start: &Candidate, end: &Candidate) -> bool {
    problem.stands_at(&start.coordinates)
        && start.powers.iter().zip(problem.goal.terms()).all(|(&power, term)| power <= term.limit)
        && start.cost - end.cost < PER_DB * settings.min_saving_db
}

/// Whether single precision, which is twice as fast, is accurate enough for `problem`.
fn suits_single_precision(problem: &PlacementProblem) -> bool {
    let users = problem.users.len();
    let in_range = match problem.goal.rates() {
        Some(rates) => {
            let are_moderate = || rates.even_powers().iter().all(|&snr| snr < SINGLE_BAND_SNR);
            rates.terms.iter().all(|term| term.cap > SINGLE_LEAST_CAP)
                && (rates.goal != Goal::SumRate || are_moderate())
        }
        None => problem.users.iter().all(|user| SINGLE_TARGETS.contains(&user.target)),
    };
    in_range
        && problem.antennas.iter().all(|antenna| antenna.reach() < SINGLE_REACH)
        && users * problem.elements.max(users) < SINGLE_ENTRIES
}
