//! Runs an algorithm's search on one set of users, with the best instructions that the processor has.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::budget::WorkBudget;
use super::global::{self, BestChain};
use super::lane_problem::LaneProblem;
use super::mdd::{Descent, DescentStyle};
use super::objective::{Candidate, Objective};
use super::problem::{PER_DB, PlacementProblem, Uplink};
use super::simd::{Double, Lanes, Single, gains_from_single};
use super::threads::SearchThreads;
use super::{Algorithm, Ending, Settings, baselines};

/// The descent that ends `global` starts near the bottom. At effort 1 it ends at this saving, about 0.001 dB.
const FINAL_TOLERANCE: f64 = 2e-4;
/// With more paths a user than this, an iteration takes so long that it must save more, in proportion.
const DEAR_PATHS: f64 = 50.0;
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
/// Single precision blurs SINR targets outside this range, and phases further out than this many wavelengths.
const SINGLE_TARGETS: Range<f64> = 0.05..500.0;
const SINGLE_REACH: f64 = 100.0;
/// With a matrix of this many entries, a second set of buffers is not worth its memory.
const SINGLE_ENTRIES: usize = 1 << 16;

/// One search for the positions of a fixed set of users.
pub struct PositionSearch<'a, 'b> {
    pub problem: &'a PlacementProblem<'a>,
    pub settings: &'a Settings,
    pub threads: &'a SearchThreads,
    /// The start, where the targets can be met. It becomes the result.
    pub candidate: &'a mut Candidate,
    pub budget: &'a mut WorkBudget<'b>,
    pub observe: &'a mut dyn FnMut(usize, &Candidate),
}

impl WithSimd for PositionSearch<'_, '_> {
    /// Why the search ended, and after how many iterations.
    type Output = (Ending, usize);

    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        if const { gains_from_single::<S>() } {
            let coarse = suits_single_precision(self.problem).then(|| Single::zero(simd));
            self.run(Double::zero(simd), coarse)
        } else {
            self.run(Double::zero(simd), None::<Double<S>>)
        }
    }
}

impl PositionSearch<'_, '_> {
    /// Searches in the lanes `fine`, and where it can in the faster `coarse`.
    fn run(mut self, fine: impl Lanes, coarse: Option<impl Lanes>) -> (Ending, usize) {
        let (problem, settings) = (self.problem, self.settings);
        let model = LaneProblem::new(problem, fine);
        let objective = &mut Objective::new(&model);
        objective.rebalance(self.candidate, self.budget);
        if matches!(settings.algorithm, Algorithm::AsMmse | Algorithm::AsZf) {
            return (baselines::select_antennas(objective, self.candidate, self.budget), 0);
        }
        let narrow = coarse.map(|zero| LaneProblem::new(problem, zero));
        let found = (settings.algorithm == Algorithm::Global).then(|| self.search(&model, narrow.as_ref())).flatten();
        self.descend(found, (objective, narrow.as_ref().map(Objective::new).as_mut()))
    }

    /// Descends from the start, whose cost is up to date, or from what `global` has `found` if that is better.
    #[inline(never)]
    pub fn descend(
        self,
        found: Option<BestChain>,
        (objective, mut coarse): (&mut Objective<impl Lanes>, Option<&mut Objective<impl Lanes>>),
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
            let dearness = (problem.samples[0].len() as f64 / problem.users() as f64 / DEAR_PATHS).max(1.0);
            mdd.tolerance = mdd.tolerance.max(dearness * FINAL_TOLERANCE / settings.effort.max(LEAST_FINAL_EFFORT));
        }
        let unobserved = &mut |_, _: &Candidate| {};
        for round in 0..=TIGHTENINGS {
            let descended =
                budget.lend(if problem.anchors.is_some() { TRACKING_DESCENT_SHARE } else { 1.0 }, |budget| {
                    Descent::new(&mdd, style, candidate).run((objective, coarse.take()), candidate, budget, observe)
                });
            (ended, iterations) = (ended.max(descended.0), iterations + descended.1);
            objective.cancel_idle_moves(candidate, budget);
            if round == 0 && not_worth_moving(problem, settings, &start, candidate) {
                *candidate = start;
                break;
            } else if budget.ending().is_some() || !objective.tighten(candidate) {
                break;
            }
            objective.rebalance(candidate, budget);
            (style, observe) = (DescentStyle::Projected, &mut *unobserved);
        }
        (ended, iterations)
    }

    /// The search of `global`, in single precision where that is accurate enough and in double precision otherwise.
    #[inline(never)]
    fn search(
        &mut self,
        fine: &LaneProblem<impl Lanes>,
        coarse: Option<&LaneProblem<impl Lanes>>,
    ) -> Option<BestChain> {
        let users = self.problem.users();
        let below = |candidate: &Candidate, snr: f64| {
            candidate.cost.is_finite() && candidate.powers[..users].iter().all(|&power| power < snr)
        };
        let coarse = coarse.filter(|_| below(self.candidate, SINGLE_START_SNR));
        match coarse.and_then(|coarse| global::search(coarse, self.candidate, self.settings, self.threads, self.budget))
        {
            Some(found) if below(&found.candidate, SINGLE_RESULT_SNR) => Some(found),
            doubtful => global::search(fine, self.candidate, self.settings, self.threads, self.budget).or(doubtful),
        }
    }
}

/// The paper's descent assumes a start inside the region, within the power limits and with no cost of travel. From any
/// other start it may stall at once, so the projected descent takes over.
fn style(problem: &PlacementProblem, start: &Candidate) -> DescentStyle {
    let inside = start.coordinates.iter().enumerate().all(|(coordinate, &at)| {
        let (low, high) = problem.bounds(coordinate);
        low == high || (low < at && at < high)
    });
    let within_limits = start.powers.iter().zip(&problem.ceilings).all(|(power, ceiling)| power <= ceiling);
    if inside && within_limits && problem.anchors.is_none() { DescentStyle::Paper } else { DescentStyle::Projected }
}

/// Whether the slides stand at `start`, within the power limits, and `end` saves too little to disturb them.
fn not_worth_moving(problem: &PlacementProblem, settings: &Settings, start: &Candidate, end: &Candidate) -> bool {
    problem.stands_at(&start.coordinates)
        && start.powers.iter().zip(&problem.uplinks).all(|(&power, uplink)| power <= uplink.limit)
        && start.cost - end.cost < PER_DB * settings.min_saving_db
}

/// Whether single precision, which is twice as fast, is accurate enough for `problem`.
pub fn suits_single_precision(problem: &PlacementProblem) -> bool {
    let mild = |uplink: &&Uplink| {
        SINGLE_TARGETS.contains(&uplink.target) && uplink.region.min.amax().max(uplink.region.max.amax()) < SINGLE_REACH
    };
    problem.uplinks.iter().all(mild) && problem.users() * problem.antennas.max(problem.users()) < SINGLE_ENTRIES
}
