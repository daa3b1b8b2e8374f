//! From a scene to the `plan` and `settled` that report on it. Used alike online and offline.

use std::sync::atomic::AtomicBool;
use std::time::Duration;

use message::{Code, Placement, Refusal, UnservedUser};
use optimizer::channel::{Point, Scene, User, dbm_from_watts};
use optimizer::solver::{self, Admission, Ending, Problem, Settings, Solution, SolveOptions, Solver};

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
        let may_be_brief = self.last.as_ref().is_some_and(|(solved, _)| asks_the_same(solved.scene(), problem.scene()));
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
            _ if scene.users.is_empty() => Solution::default(),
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
        let travel_m = travel_m(&solution, |user| start_m.map_or(Point::zeros(), |start| start[user]));
        Ok(Placement { travel_m, may_be_brief, ..Placement::new(scene, &solution, self.settings.algorithm) })
    }
}

/// Whether two scenes have the same users with the same rates and bounds, whatever their channels.
fn asks_the_same(a: &Scene, b: &Scene) -> bool {
    let demand = |user: &User| (user.id.clone(), user.rate_bps_hz, user.region_m, user.max_power_w, user.priority);
    a.users.iter().map(demand).eq(b.users.iter().map(demand))
}

/// Refuses what no placement could serve with these settings, so that it never replaces the cell.
pub fn check_servable(problem: &Problem, settings: &Settings) -> Result<(), Refusal> {
    match problem.scene().users.is_empty() {
        true => Ok(()),
        false => solver::check(problem, settings).map_err(|error| Refusal::unsolved(problem.scene(), &error)),
    }
}

/// The same for users whose channels are yet to be measured.
pub fn check_measurable(scene: &Scene, settings: &Settings) -> Result<(), Refusal> {
    solver::check_before_measuring(scene, settings).map_err(|error| Refusal::unsolved(scene, &error))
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
        return Ok(Placement::new(scene, &Solution::default(), settings.algorithm));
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
    Placement {
        travel_m: travel_m(solution, |user| start_m[user]),
        origin_power_dbm: origin_power_dbm(problem, &placement, notes, settings),
        ..placement
    }
}

/// What the served users would need with fixed antennas, power limits aside. None unless that is known of them all.
pub fn origin_power_dbm(
    problem: &Problem,
    placement: &Placement,
    notes: &ModelNotes,
    settings: &Settings,
) -> Option<f64> {
    let scene = problem.scene();
    let (mut users, mut origins_m, mut uncertainties) = (Vec::new(), Vec::new(), Vec::new());
    for served in &placement.users {
        let index = scene.users.iter().position(|user| user.id == served.id)?;
        let (paths, origin_m) = notes.fixed(&scene.users[index], scene.wavelength_m)?;
        users.push(User { paths, max_power_w: None, ..scene.users[index].clone() });
        origins_m.push(origin_m);
        uncertainties.push(problem.uncertainties()[index]);
    }
    let fixed = Problem::new(Scene { users, ..scene.clone() }).with_uncertainties(uncertainties);
    let solver = Solver::new(Settings { admission: Admission::AllOrNothing, ..settings.clone() });
    Some(dbm_from_watts(solver.solve_with(&fixed, SolveOptions::new().fixed_at(&origins_m)).ok()?.total_power_w()))
}

/// The refusal when `solver.admission` forbids leaving this user out.
pub fn all_or_nothing(UnservedUser { id, reason }: &UnservedUser) -> Refusal {
    Refusal::new(Code::Infeasible, format!("solver.admission is all-or-nothing, and {id} cannot be served: {reason}"))
}

fn travel_m(solution: &Solution, start_m: impl Fn(usize) -> Point) -> f64 {
    solution.served.iter().fold(0.0, |sum, served| sum + (served.position_m - start_m(served.user)).norm())
}

pub fn milliseconds(duration: Duration) -> f64 {
    duration.as_nanos() as f64 / 1e6
}
