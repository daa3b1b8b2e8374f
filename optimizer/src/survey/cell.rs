//! The problem that a survey serves, and how the antennas that it moves stand in that.
//!
//! A survey keeps those antennas as the users of a scene. By reciprocity that serves for a base station's antennas too:
//! each is a user whose own "antennas" are the real users, and its row of H does not depend on where the others stand.

use std::sync::Arc;

use super::error::SurveyError;
use crate::channel::{Paths, Point, Region, Scene, User};
use crate::kernels::algebra::row_energies;
use crate::solver::{Goal, MovingArray, Problem, Settings, Solution, SolveError, SolveOptions, Solver};

#[derive(Clone, Debug)]
pub struct Cell {
    /// Gives the goal, the link, the base station's limit and the ports of users that are kept. If the array moves, its
    /// scene counts too.
    posed: Problem,
    array: Option<MovingArray>,
}

impl Cell {
    /// One in which the users' antennas move.
    pub fn of_users(problem: Problem) -> Cell {
        Cell { posed: problem, array: None }
    }

    /// One in which the base station's antennas move, and the scene of those, each about its own start.
    pub fn of_array(problem: &Problem) -> Result<(Cell, Scene), SurveyError> {
        let scene = problem.scene();
        let fits = |array: &&MovingArray| array.regions_m().len() == scene.antennas_m.len();
        let array = problem.moving_array().filter(fits).filter(|_| !scene.users.is_empty());
        let array = array.ok_or(SurveyError::NoMovingArray)?;
        if let Some(user) = scene.users.iter().find(|user| user.region_m.min != user.region_m.max) {
            return Err(SurveyError::UserMoves { id: user.id.clone() });
        }
        let region = |(region_m, &at_m): (&Option<Region>, &Point)| region_m.unwrap_or(Region::point(at_m));
        let regions_m: Vec<Region> = array.regions_m().iter().zip(&scene.antennas_m).map(region).collect();
        check_spacing(&regions_m, array.min_spacing_m())?;
        let antenna = |(index, (region_m, at_m)): (usize, (&Region, &Point))| {
            User::new(format!("bs{index}"), 0.0, Paths::default(), shifted(region_m, -at_m))
        };
        let antennas = regions_m.iter().zip(&scene.antennas_m).enumerate().map(antenna).collect();
        let cell = Cell { posed: problem.clone(), array: Some(array.clone()) };
        Ok((cell, Scene { users: antennas, antennas_m: Vec::new(), ..scene.clone() }))
    }

    pub fn goal(&self) -> Goal {
        self.posed.goal()
    }

    /// The real users and the antennas' starts, if it is the array that moves.
    pub fn array_scene(&self) -> Option<&Scene> {
        self.array.as_ref().map(|_| self.posed.scene())
    }

    /// The goal for the users of `scene`, at an array that stands still. Users with no paths have their ports.
    pub fn for_users(&self, scene: Scene) -> Problem {
        let posed = &self.posed;
        let ports = |user: &User| {
            let index = posed.scene().users.iter().position(|posed| posed.id == user.id)?;
            posed.ports(index).filter(|_| user.paths.departures.is_empty()).cloned()
        };
        let ports: Vec<_> = scene.users.iter().map(ports).collect();
        let mut problem = Problem::new(scene).with_goal(posed.goal()).with_link(posed.link());
        if let Some(limit_w) = posed.base_station_limit_w() {
            problem = problem.with_base_station_limit_w(limit_w);
        }
        let with_ports = |problem: Problem, (user, ports)| match ports {
            Some(ports) => problem.with_ports(user, ports),
            None => problem,
        };
        ports.into_iter().enumerate().fold(problem, with_ports)
    }

    /// Serves the users of `scene` at `positions_m`.
    pub fn evaluate(&self, scene: Scene, positions_m: &[Point], settings: &Settings) -> Result<Solution, SolveError> {
        Solver::new(settings.clone()).solve_with(&self.for_users(scene), SolveOptions::new().fixed_at(positions_m))
    }

    /// The problem for the survey's `own` scene.
    pub fn problem(&self, own: Scene) -> Problem {
        let (Some(array), real) = (&self.array, self.posed.scene()) else { return self.for_users(own) };
        let placed = |(antenna, at_m): (&User, &Point)| {
            let paths = Paths { reference_m: antenna.paths.reference_m + at_m, ..Paths::clone(&antenna.paths) };
            (Some(shifted(&antenna.region_m, *at_m)), Arc::new(paths))
        };
        let (regions_m, channels) = own.users.iter().zip(&real.antennas_m).map(placed).unzip();
        let mut scene = Scene { outage: own.outage, ..real.clone() };
        for (user, error_db) in scene.users.iter_mut().zip(user_errors_db(&own, real.users.len())) {
            user.paths = Arc::new(Paths { error_db, model_error_db: error_db, ..Paths::default() });
        }
        let problem = Problem::new(scene).with_goal(self.posed.goal()).with_link(self.posed.link());
        let problem = problem.with_moving_array(array.clone().with_regions(regions_m).with_channels(channels));
        self.posed.base_station_limit_w().into_iter().fold(problem, Problem::with_base_station_limit_w)
    }

    /// The positions that a solver takes, for those of the survey's `own` scene.
    pub fn positions_m(&self, own_m: &[Point]) -> Vec<Point> {
        let Some(real) = self.array_scene() else { return own_m.to_vec() };
        let array_m = own_m.iter().zip(&real.antennas_m).map(|(offset_m, at_m)| offset_m + at_m);
        real.users.iter().map(|user| user.region_m.min).chain(array_m).collect()
    }

    /// Moves each of `own_m` to where `solution` has it. A user that is not served stays.
    pub fn take_positions(&self, solution: &Solution, own_m: &mut [Point]) {
        if let Some(real) = self.array_scene() {
            let offsets_m = solution.array_m.iter().zip(&real.antennas_m).map(|(placed_m, at_m)| placed_m - at_m);
            own_m.iter_mut().zip(offsets_m).for_each(|(own_m, offset_m)| *own_m = offset_m);
        } else {
            let surveyed = own_m.len();
            let served = solution.served.iter().filter(|served| served.user < surveyed);
            served.for_each(|served| own_m[served.user] = served.position_m);
        }
    }
}

fn shifted(region_m: &Region, by_m: Point) -> Region {
    Region { min: region_m.min + by_m, max: region_m.max + by_m }
}

/// The tours move each antenna with no regard to the others, so their boxes must keep them apart.
fn check_spacing(regions_m: &[Region], spacing_m: f64) -> Result<(), SurveyError> {
    /// Boxes that are drawn to just keep the spacing may miss it by rounding.
    const ROUNDING: f64 = 1e-9;
    for (second, b) in regions_m.iter().enumerate() {
        let gap_m = |a: &Region| (a.min - b.max).sup(&(b.min - a.max)).sup(&Point::zeros()).norm();
        if let Some(first) = regions_m[..second].iter().position(|a| gap_m(a) < spacing_m * (1.0 - ROUNDING)) {
            return Err(SurveyError::TooNear { first, second });
        }
    }
    Ok(())
}

/// The error of each real user's channel, from those of the `antennas`. An antenna's error is the same for every user,
/// as its noise is, so a weak user's is the larger share. None unless every antenna states one.
fn user_errors_db(antennas: &Scene, users: usize) -> Vec<Option<f64>> {
    let (mut powers, mut variance) = (vec![f64::MIN_POSITIVE; users], Some(0.0));
    for antenna in &antennas.users {
        let Region { min, max } = antenna.region_m;
        let channels = [min, (min + max) / 2.0, max].map(|at_m| antennas.channel(&antenna.paths, at_m));
        let own = row_energies(&nalgebra::DMatrix::from_columns(&channels));
        let error = antenna.paths.model_error_db.map(|error_db| 10f64.powf(error_db / 10.0));
        variance = variance.zip(error).map(|(sum, error)| sum + error * own.iter().sum::<f64>() / users as f64);
        powers.iter_mut().zip(own).for_each(|(sum, power)| *sum += power);
    }
    powers
        .into_iter()
        .map(|power| variance.map(|variance| 10.0 * (variance / power).clamp(1e-12, 1.0).log10()))
        .collect()
}
