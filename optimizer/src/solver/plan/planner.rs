//! One solve from start to finish: whom to serve, and when to search for their positions.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::admission::PowerLimits;
use super::channels::Channels;
use super::expand::{expanded, is_worth_threads};
use super::placer::{Allowance, Placer, Plan};
use super::report::report;
use crate::channel::{Point, Scene};
use crate::kernels::Threads;
use crate::solver::budget::WorkBudget;
use crate::solver::failure::SolveError;
use crate::solver::options::{SolveOptions, Start};
use crate::solver::problem::{Antenna, Goal, Owner, Problem, UserModel};
use crate::solver::search::{selectable_elements, strongest_positions};
use crate::solver::settings::{Algorithm, Settings};
use crate::solver::solution::{Ending, Solution};

/// The share of the work that is left that one round of admission may take.
const ADMISSION_WORK: f64 = 0.4;
/// The share of the work that adding users leaves for the last search.
const RESERVED_WORK: f64 = 0.25;
/// How many wavelengths an antenna is scattered from its start, to part channels that coincide there.
const SCATTER: f64 = 0.25;

/// Places the antennas, and serves whoever can be served.
pub fn place(
    problem: &Problem,
    (settings, threads): (&Settings, &Threads),
    options: SolveOptions,
    mut budget: WorkBudget,
) -> Result<Solution, SolveError> {
    use Algorithm::{AsMmse, AsZf, FixedMmse, FixedZf, McpMmse, McpZf};
    let problem = &*expanded(problem, settings, threads);
    let (scene, is_baseline) =
        (problem.scene(), matches!(settings.algorithm, FixedMmse | FixedZf | McpMmse | McpZf | AsMmse | AsZf));
    let (stood_m, may_be_brief) = match options.start {
        Start::From(stood_m) if !is_baseline => (Some(stood_m), false),
        Start::Tracking(stood_m) if !is_baseline => (Some(stood_m), true),
        _ => (None, false),
    };
    let stood = |user: usize| stood_m.and_then(|stood| stood.get(user)).filter(|at| at.sum().is_finite()).copied();
    let start = |user: usize| scene.users[user].region_m.clamp(stood(user).unwrap_or_default());
    let mut start_m: Vec<Point> = (0..scene.users.len()).map(start).collect();
    if matches!(settings.algorithm, FixedMmse | FixedZf) {
        return serve_at(problem, settings, &start_m, &mut budget);
    } else if matches!(settings.algorithm, McpMmse | McpZf) {
        let ended = strongest_positions(problem, settings.seed, &mut start_m, &mut budget.clone());
        let solution = serve_at(problem, settings, &start_m, &mut budget)?;
        return Ok(Solution { ended: ended.max(solution.ended), ..solution });
    }
    let users = threads.map(is_worth_threads(scene, settings), start_m.len(), |user| UserModel::new(problem, user));
    let candidates = (0..users.len()).filter(|&user| users[user].has_a_chance).collect();
    let (tracking, observer) = (stood_m.is_some(), options.observer.map(|observer| observer as _));
    let (ended, iterations) = (Ending::Direct, 0);
    let placer = Placer {
        problem,
        settings,
        threads,
        users,
        start_m,
        tracking,
        may_be_brief,
        budget,
        observer,
        goal: Goal::LeastPower,
        ended,
        iterations,
    };
    let mut planner = Planner { scene, candidates, placer };
    let (Plan { channels, service }, placer) =
        (if problem.goal().is_rate() { planner.highest_rates() } else { planner.least_power() }, &mut planner.placer);
    let service = channels.believable(service, &mut placer.budget);
    report(settings, (&channels, &service), (placer.ended, placer.iterations), &mut placer.budget)
}

/// Serves whoever can be served with the antennas at `at_m`.
pub fn serve_at(
    problem: &Problem,
    settings: &Settings,
    at_m: &[Point],
    budget: &mut WorkBudget,
) -> Result<Solution, SolveError> {
    let channels = Channels::new(problem, settings.algorithm.combining(), at_m);
    let everyone: Vec<usize> = (0..at_m.len()).collect();
    let service = channels.admit(&everyone, PowerLimits::Kept, budget);
    let cut_short = budget.ending().filter(|_| service.users != everyone);
    let service = channels.believable(channels.share(service, budget), budget);
    report(settings, (&channels, &service), (cut_short.unwrap_or(Ending::Direct), 0), budget)
}

struct Planner<'a> {
    scene: &'a Scene,
    /// The users that some position might serve.
    candidates: Vec<usize>,
    placer: Placer<'a>,
}

impl<'a> Planner<'a> {
    /// The channels at the start. Users whose error swamps their channel are no candidates.
    fn start(&mut self) -> Channels<'a> {
        let here = Channels::new(self.placer.problem, self.placer.settings.algorithm.combining(), &self.placer.start_m);
        self.candidates.retain(|&user| !here.errors.get(user).is_some_and(|error| error.swamps_the_channel));
        here
    }

    /// The plan for a rate goal. Where the floors cannot all be met at the start, the search for the least power first
    /// finds whom to serve, and a placement that serves them.
    fn highest_rates(&mut self) -> Plan<'a> {
        let here = self.start();
        let staying = self.admit(here, PowerLimits::Kept);
        let elsewhere = (staying.service.users != self.candidates).then(|| self.least_power());
        self.placer.goal = self.placer.problem.goal();
        let mut best = self.placer.shared(staying);
        if let Some(elsewhere) = elsewhere {
            let elsewhere = self.placer.shared(elsewhere);
            best = self.placer.better(best, elsewhere);
        }
        let placed = self.placer.place(best.clone(), Allowance::MAIN);
        self.placer.better(best, placed)
    }

    fn least_power(&mut self) -> Plan<'a> {
        let here = self.start();
        // An outage is often out of reach at the start and met once placed, and choosing whom to drop for it takes long.
        let staying = self
            .admit(here, if self.placer.problem.outage().is_some() { PowerLimits::Ignored } else { PowerLimits::Kept });
        let separable = self.separable(&staying);
        let everyone_fits = separable.service.within_limits(self.scene);
        let placed =
            self.placer.place(separable, if everyone_fits { Allowance::MAIN } else { Allowance::FIRST_OF_SEVERAL });
        if placed.service.within_limits(self.scene) && placed.service.users == self.candidates {
            return self.placer.better(staying, placed);
        }
        let may_stay = staying.service.within_limits(self.scene);
        let staying = if may_stay { staying } else { self.admit(staying.channels, PowerLimits::Kept) };
        let all_placed = placed.service.within_limits(self.scene).then(|| placed.service.users.clone());
        let mut best = self.admit(placed.channels.clone(), PowerLimits::Kept);
        best = self.placer.better(staying.clone(), best);
        if self.has_limits() {
            best = self.add_users(best, &placed.channels);
        }
        if all_placed.as_ref() != Some(&best.service.users) {
            let alone = self.placer.place(best.clone(), Allowance::LAST);
            best = self.placer.better(best, alone);
        }
        self.placer.better(staying, best)
    }

    /// Whether users that cannot be served together at one placement might be at another.
    fn has_limits(&self) -> bool {
        self.placer.problem.has_error() || self.placer.problem.has_power_limits()
    }

    fn admit(&mut self, channels: Channels<'a>, limits: PowerLimits) -> Plan<'a> {
        let service =
            self.placer.budget.lend(ADMISSION_WORK, |budget| channels.admit(&self.candidates, limits, budget));
        Plan { channels, service }
    }

    /// The most users that some powers can serve, at a placement to start from. That depends on the ranks of their
    /// channels, which are as high at a random placement as at any.
    fn separable(&mut self, staying: &Plan<'a>) -> Plan<'a> {
        let mut here = staying.clone();
        if self.has_limits() && here.service.users != self.candidates {
            here = self.admit(here.channels, PowerLimits::Ignored);
        }
        if here.service.users == self.candidates {
            return here;
        }
        let mut scattered = here.channels.clone();
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(self.placer.settings.seed);
        for &user in &self.candidates {
            let (antenna, start_m) =
                (&Antenna::of_user(self.scene, user, Owner::User(user), None), self.placer.start_m[user]);
            let position = if matches!(self.placer.settings.algorithm, Algorithm::AsMmse | Algorithm::AsZf) {
                let elements = selectable_elements(antenna);
                elements[user % elements.len()]
            } else {
                let start = antenna.in_wavelengths(start_m);
                let (low, high) =
                    (antenna.region.clamp(start.add_scalar(-SCATTER)), antenna.region.clamp(start.add_scalar(SCATTER)));
                low.zip_map(&high, |low, high| low + (high - low) * rng.random::<f64>())
            };
            scattered.place(user, antenna.in_metres(position, start_m));
        }
        if let Some(layout) = self.placer.problem.moving_array().map(|array| array.layout(&self.scene.antennas_m)) {
            let reach_m = SCATTER * self.scene.wavelength_m;
            let wanted_m =
                self.scene.antennas_m.iter().map(|at_m| at_m.map(|x| x + reach_m * (2.0 * rng.random::<f64>() - 1.0)));
            if let Ok(array_m) = layout.arrange(&wanted_m.collect::<Vec<_>>()) {
                scattered = scattered.moved(&scattered.positions_m, &array_m);
            }
        }
        let scattered = self.admit(scattered, PowerLimits::Ignored);
        if self.placer.merit(&scattered) > self.placer.merit(&here) { scattered } else { here }
    }

    /// Offers each user left out a search of its own, beside the served users of no lower priority.
    fn add_users(&mut self, mut best: Plan<'a>, seeds: &Channels<'a>) -> Plan<'a> {
        let users = &self.scene.users;
        let reserve = self.placer.budget.work_left() * RESERVED_WORK;
        let heard = self.candidates.iter().copied().filter(|&user| seeds.alone_w(user).is_finite());
        for newcomer in seeds.cheapest_first(heard.collect(), &mut self.placer.budget) {
            if best.service.users.contains(&newcomer) {
                continue;
            }
            let exhausted = (self.placer.budget.work_left() < reserve).then_some(Ending::WorkLimit);
            if let Some(ending) = self.placer.budget.ending().or(exhausted) {
                self.placer.ended = self.placer.ended.max(ending);
                break;
            }
            let mut wanted = best.service.users.clone();
            wanted.retain(|&user| users[user].priority >= users[newcomer].priority);
            wanted.insert(wanted.partition_point(|&user| user < newcomer), newcomer);
            let mut channels = best.channels.clone();
            channels.place(newcomer, seeds.positions_m[newcomer]);
            let Some(service) = channels.serve(&wanted, &mut self.placer.budget) else { continue };
            let mut trial = Plan { channels, service };
            if !trial.service.within_limits(self.scene) {
                // Whether a mere trial converged says nothing of the plan.
                let ended = self.placer.ended;
                trial = self.placer.place(trial, Allowance::TRIAL);
                self.placer.ended = if self.placer.ended < Ending::WorkLimit { ended } else { self.placer.ended };
            }
            if trial.service.within_limits(self.scene) {
                if wanted.len() <= best.service.users.len() {
                    let refilled = self.admit(trial.channels.clone(), PowerLimits::Kept);
                    trial = self.placer.better(trial, refilled);
                }
                best = self.placer.better(best, trial);
            }
        }
        best
    }
}
