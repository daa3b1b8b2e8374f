//! What a search prepares for each user, and what that and each step will cost.

use super::path_forms::{ScanTable, table_work};
use super::pool::{DIMENSIONS, PlacePool, PoolSize, hills, is_sparse};
use crate::kernels::{LaneRng, Lanes, MOST_LANES};
use crate::solver::link::fast::{ChannelSpline, LaneChannels, SplineGrid};
use crate::solver::problem::PlacementProblem;

/// Up to this many paths, a step is always taken on L×L forms.
pub const FEW_PATHS: usize = 12;
/// Such a step climbs more exactly than one on the channel. So up to this many paths it is preferred where few of them
/// are strong, or where it takes no more than so many times the work.
pub const SOME_PATHS: usize = 32;
const EXACTNESS_WORTH: f64 = 1.3;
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
    Held,
}

/// How a user's step is taken.
#[derive(Clone, Copy)]
pub enum StepKind {
    /// It takes none. Beside an array that moves, a table of its channel would not hold.
    Held,
    OnPaths,
    OnTable {
        /// Without a spline, each visit sums the paths.
        grid: Option<SplineGrid>,
        pool: PoolSize,
        sweeps: f64,
    },
}

impl StepKind {
    pub fn new(problem: &PlacementProblem, user: usize) -> Self {
        let (model, region, paths) = (problem.users[user], &problem.antennas[user].region, problem.paths(user).len());
        if problem.array.is_some() {
            return if paths > SOME_PATHS || problem.antennas[user].is_fixed() {
                StepKind::Held
            } else {
                StepKind::OnPaths
            };
        } else if paths <= FEW_PATHS {
            return StepKind::OnPaths;
        }
        let padded_antennas = problem.elements.next_multiple_of(MOST_LANES);
        let pays = |grid: &SplineGrid| {
            grid.nodes() <= MOST_NODES
                && grid.nodes() * padded_antennas * problem.users.len() <= MOST_SPLINE_ENTRIES
                && SPLINE_WORK * padded_antennas < sum_work(problem, user)
        };
        let (sparse, hills) = (is_sparse(model), hills(problem, user));
        let limited = problem.users.iter().any(|other| other.limit < TIGHT_LIMIT * other.target);
        let thorough = sparse || hills > MANY_HILLS || limited || problem.is_sampled();
        let on_table = StepKind::OnTable {
            grid: SplineGrid::new(model, region).filter(pays),
            pool: PoolSize::new(problem, user, thorough),
            sweeps: if thorough { SWEEPS } else { SWEEPS.min(RICH_SWEEPS + paths as f64 / PATHS_PER_SWEEP) },
        };
        let cheap = StepKind::OnPaths.step_work(problem, user) < EXACTNESS_WORTH * on_table.step_work(problem, user);
        if paths <= SOME_PATHS && (sparse || cheap) { StepKind::OnPaths } else { on_table }
    }

    pub fn has_pool(&self) -> bool {
        matches!(self, StepKind::OnTable { .. })
    }

    /// Whether its channel is so rich, and its region so small, that a short search will do.
    pub fn is_brisk(&self) -> bool {
        self.sweeps() < SWEEPS
    }

    pub fn has_spline(&self) -> bool {
        matches!(self, StepKind::OnTable { grid: Some(_), .. })
    }

    pub fn spline<V: Lanes>(&self, model: &LaneChannels<V>, user: usize) -> Option<ChannelSpline<V>> {
        let StepKind::OnTable { grid: Some(grid), .. } = *self else { return None };
        Some(ChannelSpline::new(grid, model.problem.users[user], model.basis(user), model.zero))
    }

    /// A `brief` search makes do with half a pool.
    pub fn table<'a, V: Lanes>(
        &self,
        model: &LaneChannels<'a, V>,
        user: usize,
        brief: bool,
        seed: u64,
    ) -> UserTable<'a, V> {
        let (paths, antenna) = (model.problem.users[user], &model.problem.antennas[user]);
        let StepKind::OnTable { pool, .. } = *self else {
            if matches!(self, StepKind::Held) {
                return UserTable::Held;
            }
            return UserTable::Paths(ScanTable::new(paths, antenna, model.zero));
        };
        let size = if brief { pool.halved() } else { pool };
        UserTable::Channels(PlacePool::new(model, user, size, LaneRng::new(!seed, user)))
    }

    pub fn sweeps(&self) -> f64 {
        if let StepKind::OnTable { sweeps, .. } = *self { sweeps } else { SWEEPS }
    }

    /// The work of making the channel at one place.
    fn channel_work(&self, problem: &PlacementProblem, user: usize) -> usize {
        if self.has_spline() { SPLINE_WORK * problem.elements } else { sum_work(problem, user) }
    }

    pub fn table_work(&self, problem: &PlacementProblem, user: usize) -> f64 {
        let model = problem.users[user];
        let StepKind::OnTable { grid, pool, .. } = self else {
            return if matches!(self, StepKind::Held) { 0.0 } else { table_work(model) };
        };
        let spline = grid.map_or(0, |grid| grid.nodes()) * model.basis.len();
        let places = pool.tried * (self.channel_work(problem, user) + DIMENSIONS * problem.elements);
        ((spline + places) / MOST_LANES + DIMENSIONS * model.basis.len()) as f64
    }

    pub fn step_work(&self, problem: &PlacementProblem, user: usize) -> f64 {
        let (users, antennas, paths) = (problem.users.len(), problem.elements, problem.paths(user).len());
        let forms = |size: usize| size * users * (antennas + users + size) + 2 * users * users;
        if matches!(self, StepKind::Held) {
            return 0.0;
        }
        let StepKind::OnTable { pool, .. } = self else { return (forms(paths) + 50 * paths * paths) as f64 };
        let (size, visit) = (antennas.min(DIMENSIONS), self.channel_work(problem, user) + users * (antennas + users));
        (forms(size) + pool.scanned * size * size / 4 + 4 * visit) as f64
    }
}

/// The work of summing a user's paths.
fn sum_work(problem: &PlacementProblem, user: usize) -> usize {
    problem.paths(user).len() * (problem.elements + 8)
}
