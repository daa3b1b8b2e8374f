//! One solve from start to finish: whom to serve, and where to put their antennas.

mod positions;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::admission::{PowerLimits, merit};
use super::budget::WorkBudget;
use super::channels::{Channels, Service, outage};
use super::expand::is_worth_threads;
use super::outage::{ErrorModel, has_error};
use super::problem::{PER_DB, Uplink};
use super::report::report;
use super::threads::SearchThreads;
use super::{Algorithm, Ending, Iteration, Settings, Solution, SolveError, baselines};
use crate::channel::{Point, Scene, Uncertainty};

/// How much of a solve one search for a placement may take.
#[derive(Clone, Copy)]
struct Allowance {
    /// The share of the work that is left.
    work: f64,
    /// The share of the effort in the settings.
    effort: f64,
}

impl Allowance {
    /// The first search, when it starts within the power limits and is likely to be the only one.
    const MAIN: Self = Allowance { work: 0.9, effort: 1.0 };
    /// The first search, when users may have to be left out and the rest placed again.
    const FIRST_OF_SEVERAL: Self = Allowance { work: 0.5, effort: 1.0 };
    /// The search that tries to fit in one more user.
    const TRIAL: Self = Allowance { work: 0.2, effort: 0.5 };
    /// The search for the users that were chosen in the end.
    const LAST: Self = Allowance { work: 1.0, effort: 1.0 };
}

/// The share of the work that is left that one round of admission may take.
const ADMISSION_WORK: f64 = 0.4;
/// The share of the work that adding users leaves for the last search.
const RESERVED_WORK: f64 = 0.25;
/// How many wavelengths an antenna is scattered from its start, to part channels that coincide there.
const SCATTER: f64 = 0.25;

/// A placement and the users served at it.
#[derive(Clone)]
struct Plan<'a> {
    channels: Channels<'a>,
    service: Service,
}

pub struct SolveJob<'a> {
    pub scene: &'a Scene,
    pub uncertainties: &'a [Uncertainty],
    pub settings: &'a Settings,
    pub threads: &'a SearchThreads,
    pub budget: WorkBudget<'a>,
    pub observer: Option<&'a mut dyn FnMut(&Iteration)>,
    pub start_m: Option<&'a [Point]>,
}

impl<'a> SolveJob<'a> {
    pub fn solve(self) -> Result<Solution, SolveError> {
        let SolveJob { scene, uncertainties, settings, threads, mut budget, observer, start_m } = self;
        let descends = matches!(
            settings.algorithm,
            Algorithm::Global | Algorithm::MmseMdd | Algorithm::ZfMdd | Algorithm::MmseNoIteration
        );
        let stood_m = start_m.filter(|_| descends);
        let start = |user: usize| stood_m.and_then(|stood| stood.get(user)).filter(|at| at.sum().is_finite()).copied();
        let users = scene.users.iter().enumerate();
        let start_m: Vec<Point> = users.map(|(k, user)| user.region_m.clamp(start(k).unwrap_or_default())).collect();
        if matches!(settings.algorithm, Algorithm::FixedMmse | Algorithm::FixedZf) {
            return serve_at((scene, uncertainties), settings, &start_m, &mut budget);
        }
        if matches!(settings.algorithm, Algorithm::McpMmse | Algorithm::McpZf) {
            let (positions_m, ended) = baselines::strongest_positions(scene, settings, start_m, &mut budget.clone());
            let solution = serve_at((scene, uncertainties), settings, &positions_m, &mut budget)?;
            return Ok(Solution { ended: ended.max(solution.ended), ..solution });
        }
        let uplinks = threads.map_if(is_worth_threads(scene, settings), scene.users.len(), |user| {
            Uplink::new(scene, &scene.users[user]).with_uncertainty(uncertainties[user])
        });
        let mut search = AdmissionSearch {
            scene,
            uncertainties,
            settings,
            hopeful: (0..uplinks.len()).filter(|&user| uplinks[user].has_a_chance(&scene.users[user])).collect(),
            threads,
            uplinks,
            start_m,
            tracking: stood_m.is_some(),
            budget,
            observer,
            ended: Ending::Direct,
            iterations: 0,
        };
        let Plan { channels, service } = search.run();
        report(settings, (&channels, &service), (search.ended, search.iterations), &mut search.budget)
    }
}

/// Serves whoever can be served with the antennas at `positions_m`.
pub fn serve_at(
    (scene, uncertainties): (&Scene, &[Uncertainty]),
    settings: &Settings,
    positions_m: &[Point],
    budget: &mut WorkBudget,
) -> Result<Solution, SolveError> {
    let channels = Channels::new(scene, uncertainties, settings.algorithm.combining(), positions_m);
    let everyone: Vec<usize> = (0..scene.users.len()).collect();
    let service = channels.admit(&everyone, PowerLimits::Kept, budget);
    let cut_short = budget.ending().filter(|_| service.users != everyone);
    report(settings, (&channels, &service), (cut_short.unwrap_or(Ending::Direct), 0), budget)
}

struct AdmissionSearch<'a> {
    scene: &'a Scene,
    uncertainties: &'a [Uncertainty],
    settings: &'a Settings,
    threads: &'a SearchThreads,
    uplinks: Vec<Uplink>,
    /// The users that some position might serve.
    hopeful: Vec<usize>,
    start_m: Vec<Point>,
    tracking: bool,
    budget: WorkBudget<'a>,
    observer: Option<&'a mut dyn FnMut(&Iteration)>,
    ended: Ending,
    iterations: usize,
}

impl<'a> AdmissionSearch<'a> {
    #[inline(never)]
    fn run(&mut self) -> Plan<'a> {
        let here = Channels::new(self.scene, self.uncertainties, self.settings.algorithm.combining(), &self.start_m);
        self.hopeful.retain(|&user| !here.error_models.get(user).is_some_and(ErrorModel::swamps_the_channel));
        // An outage is often out of reach at the start and met once placed, and choosing whom to drop for it is dear.
        let staying =
            self.admit(here, if outage(self.scene).is_some() { PowerLimits::Ignored } else { PowerLimits::Kept });
        let separable = self.separable(&staying);
        let everyone_fits = separable.service.within_limits(self.scene);
        let placed = self.place(separable, if everyone_fits { Allowance::MAIN } else { Allowance::FIRST_OF_SEVERAL });
        if placed.service.within_limits(self.scene) && placed.service.users == self.hopeful {
            return self.better(staying, placed);
        }
        let may_stay = staying.service.within_limits(self.scene);
        let staying = if may_stay { staying } else { self.admit(staying.channels, PowerLimits::Kept) };
        let all_placed = placed.service.within_limits(self.scene).then(|| placed.service.users.clone());
        let mut best = self.admit(placed.channels.clone(), PowerLimits::Kept);
        best = self.better(staying.clone(), best);
        if self.has_limits() {
            best = self.add_users(best, &placed.channels);
        }
        if all_placed.as_ref() != Some(&best.service.users) {
            let alone = self.place(best.clone(), Allowance::LAST);
            best = self.better(best, alone);
        }
        self.better(staying, best)
    }

    /// Whether users that cannot be served together at one placement might be at another.
    fn has_limits(&self) -> bool {
        has_error(self.scene) || self.scene.users.iter().any(|user| user.max_power_w.is_some())
    }

    fn admit(&mut self, channels: Channels<'a>, limits: PowerLimits) -> Plan<'a> {
        let service = self.budget.lend(ADMISSION_WORK, |budget| channels.admit(&self.hopeful, limits, budget));
        Plan { channels, service }
    }

    /// The most users that some powers can serve, at a placement to start from. That depends on the ranks of their
    /// channels, which are as high at a random placement as at any.
    #[inline(never)]
    fn separable(&mut self, staying: &Plan<'a>) -> Plan<'a> {
        let mut here = staying.clone();
        if self.has_limits() && here.service.users != self.hopeful {
            here = self.admit(here.channels, PowerLimits::Ignored);
        }
        if here.service.users == self.hopeful {
            return here;
        }
        let mut scattered = here.channels.clone();
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(self.settings.seed);
        for &user in &self.hopeful {
            let (uplink, start_m) = (&self.uplinks[user], self.start_m[user]);
            let position = if matches!(self.settings.algorithm, Algorithm::AsMmse | Algorithm::AsZf) {
                let elements = baselines::elements(uplink);
                elements[user % elements.len()]
            } else {
                let start = uplink.to_wavelengths(start_m);
                let (low, high) =
                    (uplink.region.clamp(start.add_scalar(-SCATTER)), uplink.region.clamp(start.add_scalar(SCATTER)));
                low.zip_map(&high, |low, high| low + (high - low) * rng.random::<f64>())
            };
            scattered.place(user, uplink.to_metres(position, start_m));
        }
        let scattered = self.admit(scattered, PowerLimits::Ignored);
        if self.merit(&scattered) > self.merit(&here) { scattered } else { here }
    }

    /// Offers each user left out a search of its own, beside the served users of no lower priority.
    #[inline(never)]
    fn add_users(&mut self, mut best: Plan<'a>, seeds: &Channels<'a>) -> Plan<'a> {
        let users = &self.scene.users;
        let reserve = self.budget.work_left() * RESERVED_WORK;
        let heard = self.hopeful.iter().copied().filter(|&user| seeds.alone_w(user).is_finite());
        for newcomer in seeds.cheapest_first(heard.collect(), &mut self.budget) {
            if best.service.users.contains(&newcomer) {
                continue;
            }
            let exhausted = (self.budget.work_left() < reserve).then_some(Ending::WorkLimit);
            if let Some(ending) = self.budget.ending().or(exhausted) {
                self.ended = self.ended.max(ending);
                break;
            }
            let mut wanted = best.service.users.clone();
            wanted.retain(|&user| users[user].priority >= users[newcomer].priority);
            wanted.insert(wanted.partition_point(|&user| user < newcomer), newcomer);
            let mut channels = best.channels.clone();
            channels.place(newcomer, seeds.positions_m[newcomer]);
            let Some(service) = channels.serve(&wanted, &mut self.budget) else { continue };
            let mut trial = Plan { channels, service };
            if !trial.service.within_limits(self.scene) {
                // Whether a mere trial converged says nothing of the plan.
                let ended = self.ended;
                trial = self.place(trial, Allowance::TRIAL);
                self.ended = if self.ended < Ending::WorkLimit { ended } else { self.ended };
            }
            if trial.service.within_limits(self.scene) {
                if wanted.len() <= best.service.users.len() {
                    let refilled = self.admit(trial.channels.clone(), PowerLimits::Kept);
                    trial = self.better(trial, refilled);
                }
                best = self.better(best, trial);
            }
        }
        best
    }

    fn merit(&self, plan: &Plan) -> Vec<i32> {
        merit(self.scene, plan.service.users.iter().copied())
    }

    /// The logarithm of the power, and the cost of travel.
    fn cost(&self, plan: &Plan) -> f64 {
        let distance = |&user: &usize| (plan.channels.positions_m[user] - self.start_m[user]).norm();
        let travel = plan.service.users.iter().map(distance).sum::<f64>() / self.scene.wavelength_m;
        let travel_db = self.settings.min_saving_db + self.settings.travel_db_per_wavelength * travel;
        plan.service.powers_w.iter().sum::<f64>().ln()
            + if self.tracking && travel > 0.0 { PER_DB * travel_db } else { 0.0 }
    }

    /// `challenger` if it keeps the limits, and `holder` breaks them, serves fewer users or costs more.
    fn better(&self, holder: Plan<'a>, challenger: Plan<'a>) -> Plan<'a> {
        let cheaper = self.cost(&challenger) < self.cost(&holder);
        // Under uncertainty the search has judged by the expected power, which is not the power on the estimate.
        let sampled = !self.scene.uncertainty.is_exact() && self.scene.outage.is_none();
        let judged = sampled && challenger.service.users == holder.service.users;
        let (merit, to_beat) = (self.merit(&challenger), self.merit(&holder));
        let wins =
            !holder.service.within_limits(self.scene) || merit > to_beat || (merit == to_beat && (cheaper || judged));
        if wins && challenger.service.within_limits(self.scene) { challenger } else { holder }
    }
}
