//! When to think the placement over, and whether a better one on the models is worth the move.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::super::cell::Cell;
use super::doubt;
use super::followed::{Condition, Followed};
use crate::channel::{Point, Region, Scene, User};
use crate::solver::{Algorithm, Solution, SolveOptions, Solver, merit};

/// The placement is thought over again after this much drift, in square radians. Less costs under 0.02 dB.
const NOTABLE_DRIFT: f64 = 3e-3;
/// Slides stop on motor steps, so they miss a target by up to this many wavelengths.
const ARRIVED: f64 = 0.02;
/// A move must gain this much, and this many deviations of the power that it needs.
const USEFUL_MOVE_DB: f64 = 0.02;
const MOVE_DEVIATIONS: f64 = 0.5;

/// What the best placement depends on.
#[derive(Clone, Debug)]
pub struct Situation {
    /// With no paths, and with the regions in which the users could move. Those that are unheard are left out.
    pub demands: Scene,
    pub drifted: Vec<f64>,
    pub standing_m: Vec<Point>,
}

impl Situation {
    /// `reach_m` has the region of each user that can move.
    pub fn new(scene: &Scene, users: &[Followed], reach_m: &[Option<Region>]) -> Situation {
        let demand = |((user, followed), reach_m): ((&User, &Followed), &Option<Region>)| {
            let region_m = reach_m.unwrap_or(Region::point(Point::zeros()));
            (followed.condition != Condition::Unheard).then(|| User { paths: Arc::default(), region_m, ..user.clone() })
        };
        let demands = scene.users.iter().zip(users).zip(reach_m).filter_map(demand).collect();
        Situation {
            demands: Scene { users: demands, ..scene.clone() },
            drifted: users.iter().map(Followed::drifted).collect(),
            standing_m: users.iter().map(Followed::standing_m).collect(),
        }
    }

    /// The one for which a survey has placed the antennas.
    pub fn surveyed(scene: &Scene, users: &[Followed]) -> Situation {
        let reach_m: Vec<Option<Region>> = users.iter().map(|user| user.reach_m(&user.window_m)).collect();
        Situation { drifted: vec![0.0; users.len()], ..Situation::new(scene, users, &reach_m) }
    }

    pub fn differs_from(&self, earlier: &Situation) -> bool {
        let has_strayed = |(now, then): (&Point, &Point)| (now - then).norm() > ARRIVED * self.demands.wavelength_m;
        self.demands != earlier.demands
            || self.drifted.iter().zip(&earlier.drifted).any(|(now, then)| (now - then).abs() > NOTABLE_DRIFT)
            || self.standing_m.iter().zip(&earlier.standing_m).any(has_strayed)
    }
}

/// The users that are admitted, in order.
pub fn served(solution: &Solution) -> Vec<usize> {
    let mut users: Vec<usize> = solution.admitted().collect();
    users.sort_unstable();
    users
}

/// A better placement.
pub struct Move {
    /// With the region of each user that moves opened towards its target.
    pub scene: Scene,
    pub targets_m: Vec<Point>,
    pub served: Vec<usize>,
}

impl Move {
    /// The best placement on the models, if it beats `staying`, which serves those in `serving`.
    pub fn find(
        cell: &Cell,
        staying: &Scene,
        users: &[Followed],
        reach_m: &[Option<Region>],
        serving: &[usize],
        solver: &mut Solver,
        interrupt: &AtomicBool,
    ) -> Option<Move> {
        let standing_m: Vec<Point> = users.iter().map(Followed::standing_m).collect();
        let proposal = Move::on_models(cell, staying, users, reach_m, solver, interrupt)?;
        let is_better = if proposal.served == serving {
            let there = doubt::power(cell, &proposal.scene, serving, &proposal.targets_m, solver.settings())?;
            let here = doubt::power(cell, staying, serving, &standing_m, solver.settings());
            here.is_none_or(|here| here.mean - there.mean > USEFUL_MOVE_DB + MOVE_DEVIATIONS * there.deviation)
        } else {
            merit(staying, proposal.served.iter().copied()) > merit(staying, serving.iter().copied())
        };
        is_better.then_some(proposal)
    }

    /// None if nobody would move.
    fn on_models(
        cell: &Cell,
        staying: &Scene,
        users: &[Followed],
        reach_m: &[Option<Region>],
        solver: &mut Solver,
        interrupt: &AtomicBool,
    ) -> Option<Move> {
        let standing_m: Vec<Point> = users.iter().map(Followed::standing_m).collect();
        let (mut anywhere, mut movers) = (staying.clone(), Vec::new());
        for (index, (user, followed)) in anywhere.users.iter_mut().zip(users).enumerate() {
            user.region_m = Region::point(standing_m[index]);
            if let Some(reach_m) = reach_m[index].filter(|_| followed.may_move()) {
                (user.paths, user.region_m) = (Arc::new(followed.paths_anywhere()), reach_m);
                movers.push(index);
            }
        }
        let options = SolveOptions::new().start(&standing_m).interrupt(interrupt);
        let solution =
            (!movers.is_empty()).then(|| solver.solve_with(&cell.for_users(anywhere.clone()), options))?.ok()?;
        let (mut scene, mut targets_m) = (staying.clone(), standing_m.clone());
        solution.served.iter().for_each(|served| targets_m[served.user] = served.position_m);
        movers.retain(|&index| targets_m[index] != standing_m[index]);
        // Selection lays out its elements over the whole region.
        let selects = matches!(solver.settings().algorithm, Algorithm::AsMmse | Algorithm::AsZf);
        for &index in &movers {
            let (reach_m, to_m, user) = (anywhere.users[index].region_m, targets_m[index], &mut scene.users[index]);
            let from_m = reach_m.clamp(standing_m[index]);
            user.paths = Arc::new(users[index].paths_towards(to_m));
            user.region_m = if selects { reach_m } else { Region { min: from_m.inf(&to_m), max: from_m.sup(&to_m) } };
        }
        (!movers.is_empty()).then(|| Move { scene, targets_m, served: served(&solution) })
    }
}
