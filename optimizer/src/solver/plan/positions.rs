//! From a plan to a search for better positions of its users, and back.

use std::f64::consts::PI;

use super::channels::{Channels, ErrorMargin, Service};
use crate::channel::Point;
use crate::kernels::Threads;
use crate::solver::budget::WorkBudget;
use crate::solver::problem::{
    Antenna, ArrayModel, Constraint, Goal, GoalCost, Owner, PER_DB, PlacementProblem, Precision, Problem, UserModel,
};
use crate::solver::search::steps::SOME_PATHS;
use crate::solver::search::{Candidate, PositionSearch};
use crate::solver::settings::{Algorithm, Settings};
use crate::solver::solution::{Ending, Iteration, merit};

/// Under an outage, each search prices the error at the best placement so far. There are at least so many.
const OUTAGE_SEARCHES: usize = 2;
/// Wrong directions turn the paths more, the further an antenna is from its reference. Under an outage there is a
/// search within each of these variances of the phases, for as long as that is less than the whole regions.
const PHASE_VARIANCES: [f64; 5] = [0.001, 0.003, 0.01, 0.03, 0.1];
/// Where an outage is out of reach, what power itself counts for beside the error that it causes.
const UNSAFE_POWER_PRICE: f64 = 0.1;

/// How much of a solve one search for a placement may take.
#[derive(Clone, Copy)]
pub struct Allowance {
    /// The share of the work that is left.
    work: f64,
    /// The share of the effort in the settings.
    effort: f64,
}

impl Allowance {
    /// The first search, when it starts within the power limits and is likely to be the only one.
    pub const MAIN: Self = Allowance { work: 0.9, effort: 1.0 };
    /// The first search, when users may have to be left out and the rest placed again.
    pub const FIRST_OF_SEVERAL: Self = Allowance { work: 0.5, effort: 1.0 };
    /// The search that tries to fit in one more user.
    pub const TRIAL: Self = Allowance { work: 0.2, effort: 0.5 };
    /// The search for the users that were chosen in the end.
    pub const LAST: Self = Allowance { work: 1.0, effort: 1.0 };
}

/// A placement and the users served at it.
#[derive(Clone)]
pub struct Plan<'a> {
    pub channels: Channels<'a>,
    pub service: Service,
}

/// Runs the searches of one solve, and compares their plans.
pub struct Placer<'a> {
    pub problem: &'a Problem,
    pub settings: &'a Settings,
    pub threads: &'a Threads,
    pub users: Vec<UserModel>,
    pub start_m: Vec<Point>,
    /// Whether the slides stand at `start_m`, and whether an earlier search put them there.
    pub tracking: bool,
    pub may_be_brief: bool,
    pub budget: WorkBudget<'a>,
    pub observer: Option<&'a mut dyn FnMut(&Iteration)>,
    /// What the searches are for. Under a rate goal, that is at first the least power for the floors.
    pub goal: Goal,
    pub ended: Ending,
    pub iterations: usize,
}

impl<'a> Placer<'a> {
    /// Searches from `plan` for a better placement of its users. The result may break power limits and the outage.
    pub fn place(&mut self, plan: Plan<'a>, allowance: Allowance) -> Plan<'a> {
        let (scene, users) = (self.problem.scene(), plan.service.users.clone());
        let antenna = |(k, &user): (usize, &usize)| {
            Antenna::of_user(scene, user, Owner::User(k), self.tracking.then_some(self.start_m[user]))
        };
        let antennas: Vec<Antenna> = users.iter().enumerate().map(antenna).collect();
        if self.problem.outage().is_none() {
            return self.search(antennas, plan, allowance);
        }
        // At the corner of a cube that reaches r, the phases have the variance (πμr)².
        let reach = |k: usize, variance: f64| variance.sqrt() / (PI * self.problem.uncertainties()[users[k]].aod);
        let binds =
            |variance: &f64| antennas.iter().enumerate().any(|(k, antenna)| reach(k, *variance) < antenna.reach());
        let mut variances: Vec<f64> = PHASE_VARIANCES.into_iter().take_while(binds).collect();
        variances.resize((variances.len() + 1).max(OUTAGE_SEARCHES), f64::INFINITY);
        let mut best = plan;
        for (done, &variance) in variances.iter().enumerate() {
            let near = |k: usize| antennas[k].constrained(Constraint::NearReference(reach(k, variance)));
            let work = allowance.work / (variances.len() - done) as f64;
            let found =
                self.search((0..users.len()).map(near).collect(), best.clone(), Allowance { work, ..allowance });
            let stays_ahead =
                best.service.within_limits(scene) || (!found.service.margin.holds() && best.service.margin.holds());
            best = if stays_ahead { self.better(best, found) } else { found };
        }
        best
    }

    /// Searches with `antennas` for the users of `plan`, and with the array's if it may move.
    fn search(&mut self, mut antennas: Vec<Antenna>, mut plan: Plan<'a>, allowance: Allowance) -> Plan<'a> {
        let (scene, Some(array)) = (self.problem.scene(), self.problem.moving_array()) else {
            return self.search_once(antennas, plan, allowance);
        };
        // Over a band or on many paths, a user takes steps only while the array stands still.
        let needs_own_search = |(antenna, &user): (&Antenna, &usize)| {
            !antenna.is_fixed() && (plan.channels.is_wide() || self.users[user].departures.len() > SOME_PATHS)
        };
        if self.settings.algorithm == Algorithm::Global
            && antennas.iter().zip(&plan.service.users).any(needs_own_search)
        {
            plan = self.search_once(antennas.clone(), plan, Allowance { work: allowance.work / 2.0, ..allowance });
        }
        let regions_m = array.layout(&scene.antennas_m).regions_m;
        let antenna = |(index, region_m)| {
            Antenna::of_array(scene, index, region_m, self.tracking.then_some(scene.antennas_m[index]))
        };
        antennas.extend(regions_m.into_iter().enumerate().map(antenna));
        self.search_once(antennas, plan, allowance)
    }

    /// One search, with `antennas` for the users of `plan` and then, unless it stands still, for the array.
    fn search_once(&mut self, antennas: Vec<Antenna>, plan: Plan<'a>, allowance: Allowance) -> Plan<'a> {
        let Plan { channels, service: Service { users, powers_w, .. } } = &plan;
        if let Some(ending) = self.budget.ending() {
            self.ended = self.ended.max(ending);
            return plan;
        } else if users.is_empty() {
            return plan;
        }
        let settings = &Settings { effort: allowance.effort * self.settings.effort, ..self.settings.clone() };
        let (scene, array) =
            (self.problem.scene(), self.problem.moving_array().filter(|_| antennas.len() > users.len()));
        // A user's model holds the channels of its paths, which are those of the array at the start.
        let has_moved = array.is_none() && channels.scene.antennas_m != scene.antennas_m;
        let moved = has_moved.then(|| self.problem.with_array_at(&channels.scene.antennas_m, false));
        let remade: Vec<_> =
            moved.iter().flat_map(|moved| users.iter().map(|&user| UserModel::new(moved, user))).collect();
        let models: Vec<_> =
            if has_moved { remade.iter().collect() } else { users.iter().map(|&user| &self.users[user]).collect() };
        let mut problem = PlacementProblem::new(models, antennas, settings);
        problem.array = array.map(|array| ArrayModel::new(scene, array, users, &problem.users));
        if self.goal.is_rate() {
            let units_w = problem.users.iter().map(|user| user.unit_power_w);
            problem.goal = GoalCost::Rates(channels.rate_cost(users, units_w, Precision::SEARCH));
        }
        price_in_error(&mut problem.goal, &plan);
        let (problem, listed) = (&problem, |users_m: &[Point], array_m: &[Point]| -> Vec<Point> {
            users.iter().map(|&user| users_m[user]).chain(array_m.iter().copied()).collect()
        });
        let (stood_m, now_m) =
            (listed(&self.start_m, &scene.antennas_m), listed(&channels.positions_m, &channels.scene.antennas_m));
        let start = problem
            .antennas
            .iter()
            .zip(now_m)
            .map(|(antenna, at_m)| antenna.region.clamp(antenna.in_wavelengths(at_m)));
        let faintest = |k: usize| problem.goal.rates().map_or(0.0, |rates| rates.faintest(k));
        let powers: Vec<f64> =
            (0..users.len()).map(|k| (powers_w[k] / problem.users[k].unit_power_w).max(faintest(k))).collect();
        let (coordinates, powers) = (start.flat_map(|at| at.data.0[0]).collect(), powers.repeat(problem.samples.len()));
        let candidate = &mut Candidate { coordinates, powers, cost: f64::INFINITY };
        let in_metres = |at: &Candidate| -> Vec<Point> {
            problem
                .antennas
                .iter()
                .enumerate()
                .map(|(k, antenna)| antenna.in_metres(at.position(k), stood_m[k]))
                .collect()
        };
        let mut observer = self.observer.take();
        let observe = &mut |index: usize, at: &Candidate| {
            let Some(observer) = &mut observer else { return };
            let watts = at.powers.iter().zip(&problem.users).map(|(power, user)| power * user.unit_power_w);
            observer(&Iteration {
                index,
                users,
                positions_m: &in_metres(at)[..users.len()],
                powers_w: &watts.collect::<Vec<_>>(),
            });
        };
        let subbands =
            (channels.offsets_hz.len(), if channels.is_wide() { channels.scene.chosen_subbands() } else { 1 });
        let (threads, may_be_brief) = (self.threads, self.may_be_brief);
        let (ended, iterations) = self.budget.lend(allowance.work, |budget| {
            PositionSearch { problem, settings, threads, subbands, may_be_brief, candidate, budget, observe }.run()
        });
        (self.ended, self.iterations) = (self.ended.max(ended), self.iterations + iterations);
        let (mut found_m, mut positions_m) = (in_metres(candidate), channels.positions_m.clone());
        let array_m = match array {
            Some(array) => {
                array.layout(&scene.antennas_m).pushed_apart(found_m.split_off(users.len()), &scene.antennas_m)
            }
            None => None,
        };
        users.iter().zip(found_m).for_each(|(&user, position_m)| positions_m[user] = position_m);
        let channels = channels.moved(&positions_m, array_m.as_ref().unwrap_or(&channels.scene.antennas_m));
        match channels.serve(users, &mut self.budget) {
            Some(service) => self.shared(Plan { channels, service }),
            None => plan,
        }
    }

    /// `plan`, which has the least powers, with the powers of the goal.
    pub fn shared(&mut self, plan: Plan<'a>) -> Plan<'a> {
        if !self.goal.is_rate() {
            return plan;
        }
        Plan { service: plan.channels.share(plan.service, &mut self.budget), channels: plan.channels }
    }

    pub fn merit(&self, plan: &Plan) -> Vec<i32> {
        merit(self.problem.scene(), plan.service.users.iter().copied())
    }

    /// The goal's cost, and that of travel.
    fn cost(&self, plan: &Plan) -> f64 {
        let distance = |&user: &usize| (plan.channels.positions_m[user] - self.start_m[user]).norm();
        let (scene, Service { users, powers_w, rates_bps_hz, .. }) = (self.problem.scene(), &plan.service);
        let of_array =
            plan.channels.scene.antennas_m.iter().zip(&scene.antennas_m).map(|(at_m, stood_m)| (at_m - stood_m).norm());
        let travel = users.iter().map(distance).chain(of_array).sum::<f64>() / scene.wavelength_m;
        let travel_db = self.settings.min_saving_db + self.settings.travel_db_per_wavelength * travel;
        self.goal.cost(powers_w.iter().sum(), rates_bps_hz.iter().copied(), users.len())
            + if self.tracking && travel > 0.0 { PER_DB * travel_db } else { 0.0 }
    }

    /// `challenger` if it keeps the limits, and `holder` breaks them, serves fewer users or costs more.
    pub fn better(&self, holder: Plan<'a>, challenger: Plan<'a>) -> Plan<'a> {
        let (scene, cheaper) = (self.problem.scene(), self.cost(&challenger) < self.cost(&holder));
        // Under uncertainty the search has judged by the expected power, which is not the power on the estimate.
        let sampled = holder.service.users.iter().any(|&user| !self.users[user].uncertainty.is_exact());
        let judged = sampled && challenger.service.users == holder.service.users;
        let (merit, to_beat) = (self.merit(&challenger), self.merit(&holder));
        let wins = !holder.service.within_limits(scene) || merit > to_beat || (merit == to_beat && (cheaper || judged));
        if wins && challenger.service.within_limits(scene) { challenger } else { holder }
    }
}

/// The searches know exact channels only. To first order, an outage changes just what each user's power costs and how
/// much of it there may be. A user close by is cheap in watts, yet its error disturbs the others as much as any.
fn price_in_error(goal: &mut GoalCost, Plan { channels, service }: &Plan) {
    let GoalCost::Power(cost) = goal else { return };
    let terms = &mut cost.terms;
    if let ErrorMargin::Included { factors, marginal_costs } = &service.margin {
        for ((term, factor), marginal_cost) in terms.iter_mut().zip(factors).zip(marginal_costs) {
            (term.price, term.aim) = (term.price * (factor * marginal_cost), term.aim / factor);
        }
    } else if channels.outage.is_some() {
        let error = |&user: &usize| channels.errors[user].relative_power().max(1e-20);
        let largest = service.users.iter().map(error).fold(0.0, f64::max);
        for (term, user) in terms.iter_mut().zip(&service.users) {
            term.price = UNSAFE_POWER_PRICE * term.price + error(user) / largest;
        }
    }
}
