//! From a scene to the `plan` and `settled` that report on it. Used alike online and offline.

use std::sync::atomic::AtomicBool;
use std::time::Duration;

use message::{Code, Placement, Refusal, UnservedUser};
use optimizer::channel::{Point, Region, Scene, User, dbm_from_watts};
use optimizer::solver::{self, Admission, Ending, Settings, Solution, Solver};

/// A solver that remembers its last answer.
pub struct CachedSolver {
    solver: Solver,
    settings: Settings,
    /// The last finished tracking solve. The same scene gets the same answer, so nothing moves.
    last: Option<(Scene, Solution)>,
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
        scene: &Scene,
        start_m: Option<&[Point]>,
        interrupt: &AtomicBool,
    ) -> Result<Placement, Refusal> {
        // A slide that has just been set free may stand at the bottom of a poor valley, which no gradient shows.
        let may_be_brief = self.last.as_ref().is_some_and(|(solved, _)| asks_the_same(solved, scene));
        self.plan_as(may_be_brief, scene, start_m, interrupt)
    }

    /// As `plan`, for a replay, which may lack the solve before this one.
    pub fn plan_as(
        &mut self,
        may_be_brief: bool,
        scene: &Scene,
        start_m: Option<&[Point]>,
        interrupt: &AtomicBool,
    ) -> Result<Placement, Refusal> {
        let solution = match &self.last {
            _ if scene.users.is_empty() => Solution::default(),
            Some((solved, solution)) if start_m.is_some() && solved == scene => solution.clone(),
            _ => {
                let solved = match start_m.filter(|_| may_be_brief) {
                    Some(start_m) => self.solver.track(scene, start_m, interrupt),
                    None => self.solver.solve(scene, start_m, interrupt),
                };
                let solution = solved.map_err(|error| Refusal::unsolved(scene, &error))?;
                let is_reusable = start_m.is_some() && solution.ended != Ending::Interrupted;
                self.last = is_reusable.then(|| (scene.clone(), solution.clone()));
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

/// The powers and combiners for antennas that came from `start_m` and stand at `positions_m`.
pub fn assess(
    scene: &Scene,
    start_m: &[Point],
    positions_m: &[Point],
    settings: &Settings,
) -> Result<Placement, Refusal> {
    if scene.users.is_empty() {
        return Ok(Placement::new(scene, &Solution::default(), settings.algorithm));
    }
    let solution = solver::evaluate(scene, positions_m, settings);
    let solution = solution.map_err(|error| Refusal::unsolved(scene, &error))?;
    Ok(report_standing(scene, &solution, start_m, settings))
}

/// The `settled` for a solution whose antennas came from `start_m`, with no times filled in.
pub fn report_standing(scene: &Scene, solution: &Solution, start_m: &[Point], settings: &Settings) -> Placement {
    Placement {
        travel_m: travel_m(solution, |user| start_m[user]),
        origin_power_dbm: origin_power_dbm(scene, solution, settings),
        ..Placement::new(scene, solution, settings.algorithm)
    }
}

/// What the served users would need with fixed antennas, power limits aside.
fn origin_power_dbm(scene: &Scene, solution: &Solution, settings: &Settings) -> Option<f64> {
    let unlimited = |served: &solver::Served| User { max_power_w: None, ..scene.users[served.user].clone() };
    let scene = Scene { users: solution.served.iter().map(unlimited).collect(), ..scene.clone() };
    let origins: Vec<Point> = scene.users.iter().map(|user| origin(&user.region_m)).collect();
    let settings = Settings { admission: Admission::AllOrNothing, ..settings.clone() };
    Some(dbm_from_watts(solver::evaluate(&scene, &origins, &settings).ok()?.total_power_w()))
}

/// The refusal when `solver.admission` forbids leaving this user out.
pub fn all_or_nothing(UnservedUser { id, reason }: &UnservedUser) -> Refusal {
    Refusal::new(Code::Infeasible, format!("solver.admission is all-or-nothing, and {id} cannot be served: {reason}"))
}

pub fn origin(region: &Region) -> Point {
    region.clamp(Point::zeros())
}

fn travel_m(solution: &Solution, start_m: impl Fn(usize) -> Point) -> f64 {
    solution.served.iter().fold(0.0, |sum, served| sum + (served.position_m - start_m(served.user)).norm())
}

pub fn milliseconds(duration: Duration) -> f64 {
    duration.as_nanos() as f64 / 1e6
}
