//! From a plan to a search for better positions of its users and of the array, and back.

use std::f64::consts::PI;

use super::channels::{Channels, ErrorMargin};
use super::placer::{Allowance, Placer, Plan};
use crate::channel::Point;
use crate::solver::problem::{
    Antenna, ArrayModel, Constraint, GoalCost, Owner, PlacementProblem, Precision, UserModel,
};
use crate::solver::search::steps::SOME_PATHS;
use crate::solver::search::{Candidate, PositionSearch};
use crate::solver::settings::{Algorithm, Settings};
use crate::solver::solution::Iteration;

/// Under an outage, each search prices the error at the best placement so far. There are at least so many.
const OUTAGE_SEARCHES: usize = 2;
/// Wrong directions turn the paths more, the further an antenna is from its reference. Under an outage there is a
/// search within each of these variances of the phases, for as long as that is less than the whole regions.
const PHASE_VARIANCES: [f64; 5] = [0.001, 0.003, 0.01, 0.03, 0.1];
/// Where the users and the array are searched by turns, each has so many, at this share of the effort.
const TURNS: usize = 3;
const TURN_EFFORT: f64 = 0.5;
/// Where an outage is out of reach, what power itself counts for beside the error that it causes.
const UNSAFE_POWER_PRICE: f64 = 0.1;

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
    fn search(&mut self, antennas: Vec<Antenna>, mut plan: Plan<'a>, allowance: Allowance) -> Plan<'a> {
        let (scene, Some(array)) = (self.problem.scene(), self.problem.moving_array()) else {
            return self.search_once(antennas, plan, allowance);
        };
        let mut all = antennas.clone();
        for (index, region_m) in array.layout(&scene.antennas_m).regions_m.into_iter().enumerate() {
            all.push(Antenna::of_array(scene, index, region_m, self.tracking.then_some(scene.antennas_m[index])));
        }
        // Over a band or on many paths, a user takes steps only while the array stands still, so they take turns.
        let needs_own_search = |(antenna, &user): (&Antenna, &usize)| {
            !antenna.is_fixed() && (plan.channels.is_wide() || self.users[user].departures.len() > SOME_PATHS)
        };
        if self.settings.algorithm != Algorithm::Global
            || !antennas.iter().zip(&plan.service.users).any(needs_own_search)
        {
            return self.search_once(all, plan, allowance);
        }
        // Neither can then jump to where only a move of both would pay, so the descent of both competes.
        let descent =
            Allowance { work: allowance.work / (2 * TURNS) as f64, algorithm: Some(Algorithm::MmseMdd), ..allowance };
        let descended = self.search_once(all.clone(), plan.clone(), descent);
        for turn in 0..2 * TURNS {
            let share = Allowance {
                work: allowance.work / (2 * TURNS - turn) as f64,
                effort: allowance.effort * TURN_EFFORT,
                ..allowance
            };
            plan = self.search_once(if turn % 2 == 0 { antennas.clone() } else { all.clone() }, plan, share);
        }
        if plan.service.within_limits(scene) { self.better(descended, plan) } else { self.better(plan, descended) }
    }

    /// One search, with `antennas` for the users of `plan` and then, unless it stands still, for the array.
    fn search_once(&mut self, antennas: Vec<Antenna>, plan: Plan<'a>, allowance: Allowance) -> Plan<'a> {
        let (channels, users, scene) = (&plan.channels, &plan.service.users, self.problem.scene());
        if let Some(ending) = self.budget.ending() {
            self.ended = self.ended.max(ending);
            return plan;
        } else if users.is_empty() {
            return plan;
        }
        let (effort, algorithm) =
            (allowance.effort * self.settings.effort, allowance.algorithm.unwrap_or(self.settings.algorithm));
        let settings = &Settings { effort, algorithm, ..self.settings.clone() };
        // A user's model holds the channels of its paths, which are those of the array at the start.
        let is_stale = antennas.len() == users.len() && channels.scene.antennas_m != scene.antennas_m;
        let remade = is_stale.then(|| models_at(channels));
        let models = users.iter().map(|&user| &remade.as_ref().unwrap_or(&self.users)[user]).collect();
        let problem = &posed(PlacementProblem::new(models, antennas, settings), &plan, self.goal.is_rate());
        let candidate = &mut start(problem, &plan);
        let stood_m = listed(users, &self.start_m, &scene.antennas_m);
        let in_metres = |at: &Candidate| -> Vec<Point> {
            (0..problem.antennas.len()).map(|k| problem.antennas[k].in_metres(at.position(k), stood_m[k])).collect()
        };
        let mut observer = self.observer.take();
        let observe = &mut |index: usize, at: &Candidate| {
            let Some(observer) = &mut observer else { return };
            let watts = at.powers.iter().zip(&problem.users).map(|(power, user)| power * user.unit_power_w);
            let (positions_m, powers_w) = (&in_metres(at)[..users.len()], &watts.collect::<Vec<_>>());
            observer(&Iteration { index, users, positions_m, powers_w });
        };
        let subbands =
            (channels.offsets_hz.len(), if channels.is_wide() { channels.scene.chosen_subbands() } else { 1 });
        let (threads, may_be_brief) = (self.threads, self.may_be_brief);
        let (ended, iterations) = self.budget.lend(allowance.work, |budget| {
            PositionSearch { problem, settings, threads, subbands, may_be_brief, candidate, budget, observe }.run()
        });
        (self.ended, self.iterations) = (self.ended.max(ended), self.iterations + iterations);
        let channels = moved(&plan, in_metres(candidate));
        match channels.serve(users, &mut self.budget) {
            Some(service) => self.shared(Plan { channels, service }),
            None => plan,
        }
    }
}

/// The positions of `users` and then the array's, in the order of a search's antennas.
fn listed(users: &[usize], users_m: &[Point], array_m: &[Point]) -> Vec<Point> {
    users.iter().map(|&user| users_m[user]).chain(array_m.iter().copied()).collect()
}

/// Every user's model, with the array where `channels` have it.
fn models_at(channels: &Channels) -> Vec<UserModel> {
    let problem = &channels.problem.with_array_at(&channels.scene.antennas_m, false);
    (0..channels.scene.users.len()).map(|user| UserModel::new(problem, user)).collect()
}

/// `problem`, with the array's channels if it moves, and with the goal: the rates if they `are_chosen`.
fn posed<'p>(mut problem: PlacementProblem<'p>, plan: &Plan, are_chosen: bool) -> PlacementProblem<'p> {
    let (stated, users) = (plan.channels.problem, &plan.service.users);
    let array = stated.moving_array().filter(|_| !problem.array_antennas().is_empty());
    problem.array = array.map(|array| ArrayModel::new(stated.scene(), array, users, &problem.users));
    if are_chosen {
        let units_w = problem.users.iter().map(|user| user.unit_power_w);
        problem.goal = GoalCost::Rates(plan.channels.rate_cost(users, units_w, Precision::SEARCH));
    }
    price_in_error(&mut problem.goal, plan);
    problem
}

fn start(problem: &PlacementProblem, Plan { channels, service }: &Plan) -> Candidate {
    let now_m = listed(&service.users, &channels.positions_m, &channels.scene.antennas_m);
    let positions = problem.antennas.iter().zip(now_m).map(|(own, at_m)| own.region.clamp(own.in_wavelengths(at_m)));
    let faintest = |k: usize| problem.goal.rates().map_or(0.0, |rates| rates.faintest(k));
    let power = |k: usize| (service.powers_w[k] / problem.users[k].unit_power_w).max(faintest(k));
    let powers = Vec::from_iter((0..service.users.len()).map(power)).repeat(problem.samples.len());
    Candidate { coordinates: positions.flat_map(|at| at.data.0[0]).collect(), powers, cost: f64::INFINITY }
}

/// The channels with a search's antennas at `found_m`. A search leaves the array's a little too near, so they are
/// pushed apart. If they jam, the array stays where it was.
fn moved<'a>(Plan { channels, service }: &Plan<'a>, mut found_m: Vec<Point>) -> Channels<'a> {
    let (stood_m, array_m) = (&channels.problem.scene().antennas_m, found_m.split_off(service.users.len()));
    let array = channels.problem.moving_array().filter(|_| !array_m.is_empty());
    let array_m = array.and_then(|array| array.layout(stood_m).pushed_apart(array_m, stood_m));
    let mut positions_m = channels.positions_m.clone();
    service.users.iter().zip(found_m).for_each(|(&user, position_m)| positions_m[user] = position_m);
    channels.moved(&positions_m, array_m.as_ref().unwrap_or(&channels.scene.antennas_m))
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
