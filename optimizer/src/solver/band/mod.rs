//! Placing for a wide band, where a user has one power and its rate is the mean over the subbands.
//!
//! The SIMD lanes hold subbands here, so a search follows one placement at a time. `model` gives the usual objective
//! the band's powers, and the usual descent runs on that. `global` first runs a few chains of `anneal`.

mod anneal;
mod model;
mod receiver;
mod scan;

use pulp::{Arch, Simd, WithSimd};

use super::budget::WorkBudget;
use super::global::{BestChain, polish};
use super::lane_problem::LaneProblem;
use super::objective::{Candidate, Objective, PowerModel};
use super::place::{PositionSearch, suits_single_precision};
use super::problem::PlacementProblem;
use super::simd::{Double, LaneRng, Lanes, Single, gains_from_single};
use super::{Algorithm, Ending};
use anneal::{BandAnnealer, sweep_work};
use model::BandModel;
pub use receiver::{least_band_powers, unit_columns};

/// The lanes of an objective that holds one placement.
type OneLane = Double<pulp::Scalar>;

/// A search judges on about half of the subbands, in steps of the first of these and up to the second. The powers that
/// are reported come from all of them.
const JUDGED_STEP: usize = 16;
const JUDGED_SUBBANDS: usize = 64;
/// A band whose delays call for no more subbands than this is nearly flat, so the best placement for the carrier competes.
const NEARLY_FLAT: usize = 8;
/// The sweeps of each chain at effort 1, the iterations that polish it, and those that go on with the best.
const SWEEPS: f64 = 40.0;
const POLISHES: usize = 3;
const LAST_POLISHES: usize = 14;
/// When tracking, every other chain is this much cooler, so that it moves few slides.
const TRACKING_HEAT: f64 = 0.05;
/// The share of the work that is left that the chains may take.
const CHAINS_SHARE: f64 = 0.7;
/// Single precision is used if no user's SNR at the start is above this.
const SINGLE_SNR: f64 = 3e4;

/// A search for positions on so many subbands.
pub struct BandSearch<'a, 'b> {
    pub search: PositionSearch<'a, 'b>,
    pub subbands: usize,
    /// How many subbands the delays call for, whatever number was asked for.
    pub resolving_subbands: usize,
}

/// What a search needs of the kernels of one precision. It hides that precision, so that the search is compiled once.
trait BandKernels: Sync {
    fn power_model(&self, subbands: usize) -> Box<dyn PowerModel<OneLane> + '_>;
    fn anneal(&self, candidate: &mut Candidate, schedule: (usize, f64), rng: LaneRng, budget: &WorkBudget);
    fn sweep_work(&self) -> f64;
}

impl<V: Lanes> BandKernels for LaneProblem<'_, V> {
    fn power_model(&self, subbands: usize) -> Box<dyn PowerModel<OneLane> + '_> {
        Box::new(BandModel::new(self, subbands))
    }

    fn anneal(&self, candidate: &mut Candidate, schedule: (usize, f64), rng: LaneRng, budget: &WorkBudget) {
        BandAnnealer::new(self, rng).run(candidate, schedule, budget);
    }

    fn sweep_work(&self) -> f64 {
        sweep_work::<V>(self.problem)
    }
}

/// Chooses the kernels for a problem, in single precision or not.
struct ChooseKernels<'a>(&'a PlacementProblem<'a>, bool);

impl<'a> WithSimd for ChooseKernels<'a> {
    type Output = Box<dyn BandKernels + 'a>;

    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let ChooseKernels(problem, single) = self;
        if const { gains_from_single::<S>() } && single {
            Box::new(LaneProblem::new(problem, Single::zero(simd)))
        } else {
            Box::new(LaneProblem::new(problem, Double::zero(simd)))
        }
    }
}

/// Makes the objective on the band, for each thread that needs one.
struct BandProblem<'a> {
    kernels: Box<dyn BandKernels + 'a>,
    one_lane: LaneProblem<'a, OneLane>,
    subbands: usize,
}

impl<'a> BandProblem<'a> {
    fn new(problem: &'a PlacementProblem<'a>, subbands: usize, single: bool) -> Self {
        let one_lane = LaneProblem::new(problem, Double::zero(pulp::Scalar::new()));
        BandProblem { kernels: Arch::new().dispatch(ChooseKernels(problem, single)), one_lane, subbands }
    }

    fn objective(&self) -> Objective<'_, OneLane> {
        let mut objective = Objective::new(&self.one_lane);
        objective.band = Some(self.kernels.power_model(self.subbands));
        objective
    }

    fn polished(&self, mut candidate: Candidate, iterations: usize, budget: &mut WorkBudget) -> Candidate {
        let objective = &mut self.objective();
        objective.fill(&candidate);
        let costs = polish(objective, iterations, budget);
        objective.extract(0, costs, &mut candidate);
        candidate
    }
}

impl BandSearch<'_, '_> {
    /// Returns why the search ended, and after how many iterations.
    pub fn run(mut self) -> (Ending, usize) {
        let problem = self.search.problem;
        let single =
            suits_single_precision(problem) && self.search.candidate.powers.iter().all(|&snr| snr < SINGLE_SNR);
        let judged = (self.subbands / 2).next_multiple_of(JUDGED_STEP).clamp(JUDGED_STEP, JUDGED_SUBBANDS);
        let band = BandProblem::new(problem, judged.min(self.subbands), single);
        let objective = &mut band.objective();
        objective.rebalance(self.search.candidate, self.search.budget);
        let is_global = self.search.settings.algorithm == Algorithm::Global;
        let found = is_global.then(|| self.run_chains(&band)).flatten();
        self.search.descend(found, (objective, None::<&mut Objective<OneLane>>))
    }

    /// The best of some annealed placements and of the other starts. None if not one sweep can be afforded.
    fn run_chains(&mut self, band: &BandProblem) -> Option<BestChain> {
        let starts = self.other_starts();
        let PositionSearch { problem, settings, threads, candidate, budget, .. } = &mut self.search;
        // Effort goes to longer chains first, and then as much to more of them.
        let pairs = (settings.effort / 4.0).sqrt().ceil();
        let (chains, wanted) = (2 * pairs as usize, (SWEEPS * settings.effort / pairs).ceil());
        let blocks = band.kernels.power_model(band.subbands).relative_work();
        let polishing = (3 * LAST_POLISHES * problem.samples.len()) as f64 * blocks * problem.evaluation_work();
        let (polishing, sweep) =
            (polishing * (chains + starts.len()) as f64, band.kernels.sweep_work() * chains as f64);
        let sweeps = wanted.min(((CHAINS_SHARE * budget.work_left() - polishing) / sweep).floor());
        if sweeps < 1.0 || budget.ending().is_some() {
            return None;
        }
        let clock = budget.clock_only();
        let finalists = threads.map(chains + starts.len(), |chain| {
            let mut finalist = chain.checked_sub(chains).map_or(&**candidate, |other| &starts[other]).clone();
            if chain < chains {
                let heat = if problem.anchors.is_some() && chain % 2 == 0 { TRACKING_HEAT } else { 1.0 };
                band.kernels.anneal(&mut finalist, (sweeps as usize, heat), LaneRng::new(settings.seed, chain), &clock);
            }
            // A start that has not been annealed is further from the bottom of its valley.
            band.polished(finalist, if chain < chains { POLISHES } else { LAST_POLISHES }, &mut { clock })
        });
        budget.spend(polishing + sweeps * sweep);
        let candidate = finalists.into_iter().min_by(|a, b| a.cost.total_cmp(&b.cost))?;
        let candidate = band.polished(candidate, LAST_POLISHES, budget);
        let ended = clock.ending().unwrap_or(if sweeps < wanted { Ending::WorkLimit } else { Ending::Converged });
        Some(BestChain { candidate, ended, iterations: sweeps as usize + POLISHES + LAST_POLISHES })
    }

    /// The placements that compete with the chains without being annealed.
    fn other_starts(&mut self) -> Vec<Candidate> {
        let PositionSearch { problem, settings, threads, candidate, budget, .. } = &mut self.search;
        let mut starts = Vec::new();
        // Staying near may be best when travel costs, or when errors that the chains do not see grow with distance.
        if problem.anchors.is_some() || !problem.uncertainty.is_exact() {
            starts.push(candidate.clone());
        }
        if self.resolving_subbands <= NEARLY_FLAT {
            let mut narrow = candidate.clone();
            budget.lend(1.0 - CHAINS_SHARE, |budget| {
                let (candidate, observe) = (&mut narrow, &mut |_, _: &Candidate| {});
                Arch::new().dispatch(PositionSearch { problem, settings, threads, candidate, budget, observe })
            });
            starts.push(Candidate { powers: candidate.powers.clone(), ..narrow });
        }
        starts
    }
}
