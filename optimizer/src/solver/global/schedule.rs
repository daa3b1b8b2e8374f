//! How long to search. That is settled beforehand by counting work, so that it is the same on every run.

use super::super::problem::PlacementProblem;
use super::super::simd::Lanes;
use super::tables::StepKind;

/// The iterations that polish each chain at effort 1.
const POLISHES: f64 = 5.0;
/// A scene whose sweep takes more work than this gets fewer of them, by the cube root.
const LARGE_SWEEP: f64 = 6e5;
/// The sweeps and the polishing iterations of a brief search.
const BRIEF_SWEEPS: f64 = 4.0;
const BRIEF_POLISHES: f64 = 2.0;

#[derive(Clone, Copy, PartialEq)]
pub enum Depth {
    Full,
    /// For slides that stand where the channel nearly wants them. Every chain starts there.
    Brief,
}

pub struct AnnealingSchedule {
    pub depth: Depth,
    pub groups: usize,
    pub sweeps: usize,
    pub polishes: usize,
    /// What the tables and all groups will spend.
    pub work: f64,
    pub shortened: bool,
}

impl AnnealingSchedule {
    /// None if not one sweep is `affordable`.
    pub fn new<V: Lanes>(
        problem: &PlacementProblem,
        kinds: &[StepKind],
        (depth, effort): (Depth, f64),
        affordable: f64,
    ) -> Option<Self> {
        let total = |of: fn(&StepKind, &PlacementProblem, usize) -> f64| -> f64 {
            kinds.iter().enumerate().map(|(user, kind)| of(kind, problem, user)).sum()
        };
        let (tables, steps) = (total(StepKind::table_work), total(StepKind::step_work));
        let evaluation = problem.evaluation_work() * problem.samples.len() as f64;
        let (sweep, polish) = (steps + 2.0 * evaluation, 3.0 * evaluation);
        // Effort goes to longer chains first, and then as much to more of them.
        let pairs = (effort / 4.0).sqrt().ceil();
        let length = effort / pairs * (LARGE_SWEEP / steps).cbrt().min(1.0);
        let (sweeps, polishes) = match depth {
            Depth::Full => (kinds.iter().map(StepKind::sweeps).sum::<f64>() / kinds.len() as f64, POLISHES),
            Depth::Brief => (BRIEF_SWEEPS, BRIEF_POLISHES),
        };
        // Narrower registers take more groups to make up the chains.
        let groups = 2 * pairs as usize * (64 / size_of::<V>());
        let polishes = (polishes * length.sqrt()).clamp(polishes, 4.0 * polishes).round();
        let wanted = (sweeps * length).ceil();
        let left = (affordable - tables) / groups as f64 - (polishes + 1.0) * polish;
        let sweeps = wanted.min((left / sweep).floor());
        (sweeps >= 1.0).then_some(AnnealingSchedule {
            depth,
            groups,
            sweeps: sweeps as usize,
            polishes: polishes as usize,
            work: tables + groups as f64 * (sweeps * sweep + (polishes + 1.0) * polish),
            shortened: sweeps < wanted,
        })
    }
}
