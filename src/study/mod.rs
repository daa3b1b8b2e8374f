//! Monte Carlo studies: the result figures of Zhu, Ma, Ning and Zhang (arXiv 2302.06978), on the
//! daemon's own solver. `docs/guides/study.md` describes them.

mod bandwidth;
mod convergence;
mod figure;
mod paper;
mod plot;
mod points;
mod report;
mod set_up;
mod single_user;
mod statistics;
mod sweep;
#[cfg(test)]
mod tests;

use indicatif::ProgressBar;
use optimizer::channel::{Point, Scene};
use optimizer::solver::{
    Admission, Algorithm, Goal, Problem, Settings, Solution, SolveError, SolveOptions, Solver, check,
};
use rayon::prelude::*;

use crate::control::notes::origin;
pub use figure::Figure;
pub use report::Report;
pub use set_up::{Named, SetUp};

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Study {
    /// Every algorithm on the set-up as it stands
    Schemes,
    /// Power, signal and interference, channel gain and cross-correlation, by iteration
    Convergence,
    /// One user's channel gain over a plane
    GainMap,
    /// Power against the rate target
    Rate,
    /// A rate goal's figure against the bound on power
    Power,
    /// The goal's figure against the number of users
    Users,
    /// The same against the number of paths
    Paths,
    /// The same against the number of angles of arrival
    Aoas,
    /// The same against the size of the users' regions
    Region,
    /// The same against the size of the square in which the array moves
    ArrayRegion,
    /// The same against the error in the angles of departure
    AodError,
    /// The same against the error in the path gains
    PrmError,
    /// What is lost by placing on measurements, against their number
    Points,
    /// What is gained over fixed antennas, against the bandwidth
    Bandwidth,
}

impl Study {
    /// Why it cannot be run on `source`, to follow its name in a sentence.
    pub fn obstacle(self, source: &Source) -> Option<&'static str> {
        use Study::*;
        let first = source.problem(0, 0, |_| {});
        let (is_rate, array_moves) = (first.goal().is_rate(), first.moving_array().is_some());
        let only_array_moves =
            array_moves && first.scene().users.iter().all(|user| user.region_m.min == user.region_m.max);
        match self {
            Users | Paths | Aoas | Power | ArrayRegion if matches!(source, Source::Given(_)) => {
                Some("varies the generator, so it cannot be run with --fri")
            }
            Bandwidth if !source.has_delays() => Some("needs delays: give the users delays_s"),
            Rate if is_rate => Some("varies the rate, which this goal chooses: run `power`"),
            Power if !is_rate => Some("varies the bound on power of a rate goal: give --goal, or run `rate`"),
            ArrayRegion if !array_moves => Some("needs an array that moves: give --array-wavelengths"),
            Convergence if is_rate || array_moves || first.link() != Default::default() => {
                Some("follows the paper's descents: it needs least-power, the uplink and an array that stays")
            }
            Points if array_moves => Some("measures at the users' antennas, so it needs an array that stays"),
            GainMap | Region | AodError if only_array_moves => Some("needs users that move"),
            _ => None,
        }
    }
}

pub enum Source {
    Drawn(SetUp),
    /// Each message of a user's file is one draw.
    Given(Vec<Problem>),
}

impl Source {
    /// Whether its channels can change over a band.
    fn has_delays(&self) -> bool {
        let Source::Given(problems) = self else { return true };
        problems.iter().flat_map(|problem| &problem.scene().users).any(|user| !user.paths.delays_s.is_empty())
    }

    fn problem(&self, draw: usize, seed: u64, vary: impl FnOnce(&mut SetUp)) -> Problem {
        match self {
            Source::Drawn(set_up) => {
                let mut set_up = set_up.clone();
                vary(&mut set_up);
                set_up.pose(set_up.scenario.seeded(seed))
            }
            Source::Given(problems) => problems[draw % problems.len()].clone(),
        }
    }
}

pub struct Lab {
    source: Source,
    settings: Settings,
    /// Of scenes, or for given scenes, of estimation errors.
    draws: usize,
    seed: u64,
    /// Whose gain is mapped, as an index in the first scene.
    mapped_user: usize,
}

impl Lab {
    pub fn new(source: Source, settings: Settings, draws: usize, seed: u64, mapped_user: usize) -> Self {
        // A total over fewer users would flatter, and a deadline would make the numbers depend on the machine.
        let settings = Settings { admission: Admission::AllOrNothing, deadline_ms: None, threads: 1, ..settings };
        Lab { source, settings, draws, seed, mapped_user }
    }

    /// How far `run` advances a progress bar.
    pub fn steps(&self, study: Study) -> u64 {
        match study {
            Study::GainMap => 0,
            Study::Points => points::draws(self) as u64,
            Study::Convergence | Study::Bandwidth => self.scenes() as u64,
            _ => sweep::steps(self, study) as u64,
        }
    }

    pub fn run(&self, study: Study, progress: &ProgressBar) -> Vec<Figure> {
        match study {
            Study::GainMap => vec![single_user::figure(self)],
            Study::Convergence => convergence::figures(self, progress),
            Study::Points => vec![points::figure(self, progress)],
            Study::Bandwidth => vec![bandwidth::figure(self, progress)],
            _ => vec![sweep::figure(self, study, progress)],
        }
    }

    fn scenes(&self) -> usize {
        match &self.source {
            Source::Drawn(_) => self.draws,
            Source::Given(problems) => problems.len(),
        }
    }

    /// Each draw has a stream of its own, so it is the same on any thread and in any study.
    fn seed_of(&self, draw: usize) -> u64 {
        self.seed.wrapping_mul(0x9E37_79B9_7F4A_7C15) ^ draw as u64
    }

    /// A draw at its carrier alone, which the most algorithms can serve.
    fn problem(&self, draw: usize, vary: impl FnOnce(&mut SetUp)) -> Problem {
        let problem = self.problem_with_band(draw, vary);
        problem.clone().with_scene(Scene { bandwidth_hz: None, outage: None, ..problem.scene().clone() })
    }

    fn problem_with_band(&self, draw: usize, vary: impl FnOnce(&mut SetUp)) -> Problem {
        self.source.problem(draw, self.seed_of(draw), vary)
    }

    fn goal(&self) -> Goal {
        self.problem(0, |_| {}).goal()
    }

    /// Those that serve this kind of problem.
    fn algorithms(&self) -> Vec<Algorithm> {
        let problem = self.problem(0, |_| {});
        let serves =
            |&by: &Algorithm| !matches!(check(&problem, &self.settings_for(by)), Err(SolveError::NotServed { .. }));
        Algorithm::ALL.into_iter().filter(serves).collect()
    }

    fn settings_for(&self, algorithm: Algorithm) -> Settings {
        Settings { algorithm, ..self.settings.clone() }
    }

    fn solve(&self, algorithm: Algorithm, problem: &Problem) -> Option<Solution> {
        Solver::new(self.settings_for(algorithm)).solve_with(problem, SolveOptions::new()).ok()
    }

    /// The plan for `truth`, with every antenna where `placed` has it. A user that was switched off stays at its origin.
    fn score(&self, algorithm: Algorithm, truth: &Problem, placed: &Solution) -> Option<Solution> {
        let mut positions_m: Vec<Point> = truth.scene().users.iter().map(|user| origin(&user.region_m)).collect();
        placed.served.iter().for_each(|served| positions_m[served.user] = served.position_m);
        positions_m.extend(&placed.array_m);
        Solver::new(self.settings_for(algorithm)).solve_with(truth, SolveOptions::new().fixed_at(&positions_m)).ok()
    }
}

/// The goal's own figure. NaN if the rates cannot be met.
fn figure_of(solution: Option<Solution>) -> f64 {
    solution.map_or(f64::NAN, |solution| solution.figure())
}

fn each_draw<T: Send>(draws: usize, progress: &ProgressBar, trial: impl Fn(usize) -> T + Sync) -> Vec<T> {
    (0..draws).into_par_iter().with_max_len(4).map(&trial).inspect(|_| progress.inc(1)).collect()
}
