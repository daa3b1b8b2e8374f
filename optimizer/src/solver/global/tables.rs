//! What a search prepares for each user, and what that and each step will cost.

use super::super::lane_problem::LaneProblem;
use super::super::path_forms::{ScanTable, table_work};
use super::super::problem::PlacementProblem;
use super::super::simd::{LaneRng, Lanes, MOST_LANES};
use super::super::spline::{ChannelSpline, SplineGrid};
use super::pool::{DIMENSIONS, PlacePool, PoolSize};
use super::schedule::Depth;

/// Up to this many paths, a step is always taken on L×L forms.
pub const FEW_PATHS: usize = 12;
/// Such a step climbs more exactly than one on the channel. So up to this many paths it is preferred where few of them
/// are strong, or where it takes no more than so many times the work.
const SOME_PATHS: usize = 32;
const EXACTNESS_WORTH: f64 = 1.3;
/// A channel is sparse if its power lies in fewer paths than about this. Its hills are then far from round.
const SPARSE_PATHS: f64 = 6.0;
/// A region with more hills than this takes longer to explore. A cube of two wavelengths has 125.
const MANY_HILLS: f64 = 200.0;
/// A limit is tight if it is under this many times the power that its user would need alone. The last tenth of a
/// decibel may then decide who is served.
const TIGHT_LIMIT: f64 = 4.0;

/// A look-up in a spline takes as long as so many complex multiply-adds for each antenna.
const SPLINE_WORK: usize = 70;
/// With more nodes than this, making a spline takes longer than it saves.
const MOST_NODES: usize = 4096;
/// The splines of all users hold no more complex numbers than this.
const MOST_SPLINE_ENTRIES: usize = 1 << 22;

/// The sweeps at effort 1.
const SWEEPS: f64 = 24.0;
/// A search that need not be thorough takes fewer. More paths take longer to prepare, so each so many earn another.
const RICH_SWEEPS: f64 = 10.0;
const PATHS_PER_SWEEP: f64 = 100.0;

/// What a user's step scans.
pub enum UserTable<'a, V: Lanes> {
    Paths(ScanTable<'a, V>),
    Channels(PlacePool<V>),
}

/// How a user's step is taken.
#[derive(Clone, Copy)]
pub enum StepKind {
    ByPaths,
    ByChannels {
        /// Without a spline, each visit sums the paths.
        grid: Option<SplineGrid>,
        pool: PoolSize,
        sweeps: f64,
    },
}

impl StepKind {
    pub fn new(problem: &PlacementProblem, user: usize) -> Self {
        let (uplink, paths) = (problem.uplinks[user], problem.paths(user).len());
        if paths <= FEW_PATHS {
            return StepKind::ByPaths;
        }
        let padded_antennas = problem.antennas.next_multiple_of(MOST_LANES);
        let pays = |grid: &SplineGrid| {
            grid.nodes() <= MOST_NODES
                && grid.nodes() * padded_antennas * problem.users() <= MOST_SPLINE_ENTRIES
                && SPLINE_WORK * padded_antennas < sum_work(problem, user)
        };
        let sparse = uplink.path_shares().map(|share| share * share).sum::<f64>() * SPARSE_PATHS > 1.0;
        // A region has about one hill to each half wavelength along each axis.
        let hills = (uplink.region.max - uplink.region.min).map(|side| 1.0 + 2.0 * side).product();
        let limited = problem.uplinks.iter().any(|uplink| uplink.limit < TIGHT_LIMIT * uplink.target);
        let thorough = sparse || hills > MANY_HILLS || limited || !problem.uncertainty.is_exact();
        let by_channels = StepKind::ByChannels {
            grid: SplineGrid::new(uplink).filter(pays),
            pool: PoolSize::new(problem, user, hills, sparse, thorough),
            sweeps: if thorough { SWEEPS } else { SWEEPS.min(RICH_SWEEPS + paths as f64 / PATHS_PER_SWEEP) },
        };
        let cheap = StepKind::ByPaths.step_work(problem, user) < EXACTNESS_WORTH * by_channels.step_work(problem, user);
        if paths <= SOME_PATHS && (sparse || cheap) { StepKind::ByPaths } else { by_channels }
    }

    pub fn has_pool(&self) -> bool {
        matches!(self, StepKind::ByChannels { .. })
    }

    pub fn has_spline(&self) -> bool {
        matches!(self, StepKind::ByChannels { grid: Some(_), .. })
    }

    pub fn spline<V: Lanes>(&self, model: &LaneProblem<V>, user: usize) -> Option<ChannelSpline<V>> {
        let StepKind::ByChannels { grid: Some(grid), .. } = *self else { return None };
        Some(ChannelSpline::new(grid, model.problem.uplinks[user], model.basis(user), model.zero))
    }

    pub fn table<'a, V: Lanes>(
        &self,
        model: &LaneProblem<'a, V>,
        user: usize,
        depth: Depth,
        seed: u64,
    ) -> UserTable<'a, V> {
        let StepKind::ByChannels { pool, .. } = *self else {
            return UserTable::Paths(ScanTable::new(model.problem.uplinks[user], model.zero));
        };
        let size = if depth == Depth::Brief { pool.halved() } else { pool };
        UserTable::Channels(PlacePool::new(model, user, size, LaneRng::new(!seed, user)))
    }

    pub fn sweeps(&self) -> f64 {
        if let StepKind::ByChannels { sweeps, .. } = *self { sweeps } else { SWEEPS }
    }

    /// The work of making the channel at one place.
    fn channel_work(&self, problem: &PlacementProblem, user: usize) -> usize {
        if self.has_spline() { SPLINE_WORK * problem.antennas } else { sum_work(problem, user) }
    }

    pub fn table_work(&self, problem: &PlacementProblem, user: usize) -> f64 {
        let uplink = problem.uplinks[user];
        let StepKind::ByChannels { grid, pool, .. } = self else { return table_work(uplink) };
        let spline = grid.map_or(0, |grid| grid.nodes()) * uplink.basis.len();
        let places = pool.tried * (self.channel_work(problem, user) + DIMENSIONS * problem.antennas);
        ((spline + places) / MOST_LANES + DIMENSIONS * uplink.basis.len()) as f64
    }

    pub fn step_work(&self, problem: &PlacementProblem, user: usize) -> f64 {
        let (users, antennas, paths) = (problem.users(), problem.antennas, problem.paths(user).len());
        let forms = |size: usize| size * users * (antennas + users + size) + 2 * users * users;
        let StepKind::ByChannels { pool, .. } = self else { return (forms(paths) + 50 * paths * paths) as f64 };
        let (size, visit) = (antennas.min(DIMENSIONS), self.channel_work(problem, user) + users * (antennas + users));
        (forms(size) + pool.scanned * size * size / 4 + 4 * visit) as f64
    }
}

/// The work of summing a user's paths.
fn sum_work(problem: &PlacementProblem, user: usize) -> usize {
    problem.paths(user).len() * (problem.antennas + 8)
}
