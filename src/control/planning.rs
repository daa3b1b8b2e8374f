//! From a scene to the `plan` and `settled` that report on it. Used alike online and offline.

use std::sync::atomic::AtomicBool;
use std::time::Duration;

use message::{Code, Placement, Refusal, UnservedUser};
use optimizer::channel::{Point, Scene, User};
use optimizer::solver::{self, Admission, Ending, Goal, Problem, Settings, Solution, SolveOptions, Solver};

use super::mount::origins_m;
use super::notes::ModelNotes;

/// A solver that remembers its last answer.
pub struct CachedSolver {
    solver: Solver,
    settings: Settings,
    /// The last finished tracking solve. The same problem gets the same answer, so nothing moves.
    last: Option<(Problem, Solution)>,
}

impl CachedSolver {
    pub fn new(settings: Settings) -> Self {
        CachedSolver { solver: Solver::new(settings.clone()), settings, last: None }
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn uncached(&mut self) -> &mut Solver {
        &mut self.solver
    }

    /// `start_m` is where the antennas stand, when tracking. The caller fills in `solve_ms`.
    pub fn plan(
        &mut self,
        problem: &Problem,
        start_m: Option<&[Point]>,
        interrupt: &AtomicBool,
    ) -> Result<Placement, Refusal> {
        // A slide that has just been set free may stand at the bottom of a poor valley, which no gradient shows.
        let may_be_brief = self.last.as_ref().is_some_and(|(solved, _)| asks_the_same(solved, problem));
        self.plan_as(may_be_brief, problem, start_m, interrupt)
    }

    /// As `plan`, for a replay, which may lack the solve before this one.
    pub fn plan_as(
        &mut self,
        may_be_brief: bool,
        problem: &Problem,
        start_m: Option<&[Point]>,
        interrupt: &AtomicBool,
    ) -> Result<Placement, Refusal> {
        let scene = problem.scene();
        let solution = match &self.last {
            _ if scene.users.is_empty() => nobody_served(problem, start_m.unwrap_or_default()),
            Some((solved, solution)) if start_m.is_some() && solved == problem => solution.clone(),
            _ => {
                let options = match start_m {
                    Some(start_m) if may_be_brief => SolveOptions::new().tracking(start_m),
                    Some(start_m) => SolveOptions::new().start(start_m),
                    None => SolveOptions::new(),
                };
                let solved = self.solver.solve_with(problem, options.interrupt(interrupt));
                let solution = solved.map_err(|error| Refusal::unsolved(scene, &error))?;
                let is_reusable = start_m.is_some() && solution.ended != Ending::Interrupted;
                self.last = is_reusable.then(|| (problem.clone(), solution.clone()));
                solution
            }
        };
        let unplaced_m = || [vec![Point::zeros(); scene.users.len()], scene.antennas_m.clone()].concat();
        let travel_m = travel_m(scene, &solution, &start_m.map_or_else(unplaced_m, <[Point]>::to_vec));
        Ok(Placement { travel_m, may_be_brief, ..Placement::new(scene, &solution, self.settings.algorithm) })
    }
}

/// The solution of a problem with no users, whose array stays at `array_m`.
fn nobody_served(problem: &Problem, array_m: &[Point]) -> Solution {
    let mut solution = Solution::default();
    (solution.goal, solution.link, solution.array_m) = (problem.goal(), problem.link(), array_m.to_vec());
    solution
}

/// Whether two problems have the same goal, users, rates and bounds, whatever their channels.
fn asks_the_same(a: &Problem, b: &Problem) -> bool {
    let of_cell = |own: &Problem| {
        let array = own.moving_array().map(|array| (array.regions_m().to_vec(), array.min_spacing_m()));
        (own.goal(), own.link(), own.base_station_limit_w(), array)
    };
    let demand = |user: &User| (user.id.clone(), user.rate_bps_hz, user.region_m, user.max_power_w, user.priority);
    of_cell(a) == of_cell(b) && a.scene().users.iter().map(demand).eq(b.scene().users.iter().map(demand))
}

/// Refuses what no placement could serve with these settings, so that it never replaces the cell.
pub fn check_servable(problem: &Problem, settings: &Settings) -> Result<(), Refusal> {
    match problem.scene().users.is_empty() {
        true => Ok(()),
        false => solver::check(problem, settings).map_err(|error| Refusal::unsolved(problem.scene(), &error)),
    }
}

/// The same for users whose channels are yet to be measured.
pub fn check_measurable(problem: &Problem, settings: &Settings) -> Result<(), Refusal> {
    solver::check_unmeasured(problem, settings).map_err(|error| Refusal::unsolved(problem.scene(), &error))
}

/// The powers and combiners for antennas that came from `start_m` and stand at `positions_m`.
pub fn assess(
    problem: &Problem,
    start_m: &[Point],
    positions_m: &[Point],
    notes: &ModelNotes,
    settings: &Settings,
) -> Result<Placement, Refusal> {
    let scene = problem.scene();
    if scene.users.is_empty() {
        return Ok(Placement::new(scene, &nobody_served(problem, positions_m), settings.algorithm));
    }
    let solution = Solver::new(settings.clone()).solve_with(problem, SolveOptions::new().fixed_at(positions_m));
    let solution = solution.map_err(|error| Refusal::unsolved(scene, &error))?;
    Ok(report_standing(problem, &solution, start_m, notes, settings))
}

/// The `settled` for a solution whose antennas came from `start_m`, with no times filled in.
pub fn report_standing(
    problem: &Problem,
    solution: &Solution,
    start_m: &[Point],
    notes: &ModelNotes,
    settings: &Settings,
) -> Placement {
    let placement = Placement::new(problem.scene(), solution, settings.algorithm);
    let origin = origin_figure(problem, &placement, notes, settings);
    Placement { travel_m: travel_m(problem.scene(), solution, start_m), ..placement }.with_origin_figure(origin)
}

/// The goal's figure with fixed antennas. None unless it is known of all the users that count.
///
/// The least power and the least rate are those of the served users, and the power leaves their limits aside. The sum
/// rate is that of all users, since fixed antennas may switch others off.
pub fn origin_figure(problem: &Problem, placement: &Placement, notes: &ModelNotes, settings: &Settings) -> Option<f64> {
    let (scene, goal) = (problem.scene(), problem.goal());
    let counts = |&user: &usize| goal == Goal::SumRate || placement.position_of(&scene.users[user].id).is_some();
    let counted = problem.of_users(&(0..scene.users.len()).filter(counts).collect::<Vec<_>>());
    let fixed = |user: &User| {
        let (paths, origin_m) = notes.fixed(user, scene.wavelength_m)?;
        Some((User { paths, max_power_w: user.max_power_w.filter(|_| goal.is_rate()), ..user.clone() }, origin_m))
    };
    let (users, mut at_m): (Vec<User>, Vec<Point>) = counted.scene().users.iter().map(fixed).collect::<Option<_>>()?;
    at_m.extend(&origins_m(problem)[scene.users.len()..]);
    let fixed = counted.with_scene(Scene { users, ..scene.clone() });
    let fixed = if goal.is_rate() { fixed } else { fixed.with_base_station_limit_w(f64::INFINITY) };
    let solver = Solver::new(Settings { admission: Admission::AllOrNothing, ..settings.clone() });
    let solution = solver.solve_with(&fixed, SolveOptions::new().fixed_at(&at_m)).ok()?;
    Placement::new(fixed.scene(), &solution, settings.algorithm).figure()
}

/// The refusal when `solver.admission` forbids leaving this user out.
pub fn all_or_nothing(UnservedUser { id, reason }: &UnservedUser) -> Refusal {
    Refusal::new(Code::Infeasible, format!("solver.admission is all-or-nothing, and {id} cannot be served: {reason}"))
}

/// `start_m` has the users' positions, and then the array's.
fn travel_m(scene: &Scene, solution: &Solution, start_m: &[Point]) -> f64 {
    let users = solution.served.iter().map(|served| served.position_m - start_m[served.user]);
    let array = solution.array_m.iter().zip(&start_m[scene.users.len()..]).map(|(to_m, from_m)| to_m - from_m);
    users.chain(array).fold(0.0, |sum, leg| sum + leg.norm())
}

pub fn milliseconds(duration: Duration) -> f64 {
    duration.as_nanos() as f64 / 1e6
}
