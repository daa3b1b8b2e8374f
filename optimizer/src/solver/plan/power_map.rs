//! The total power that a cell needs, as one of its antennas moves over a plane and the others stand still.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::channels::Channels;
use crate::channel::{Paths, Point, PowerMap, Region, Scene, Uncertainty, dbm_from_watts, plane_points};
use crate::solver::budget::WorkBudget;
use crate::solver::problem::Problem;
use crate::solver::settings::{Combining, Settings};

/// Complex multiplications that a map may take. Large scenes get a coarser one.
const WORK: usize = 120_000_000;
/// A map with fewer samples a side would mislead.
const LEAST_SIDE: usize = 12;
const MOST_SUBBANDS: usize = 8;

impl PowerMap {
    /// Moves `user` over the plane of `axes` through its own position, with at most `side` samples a side.
    /// `positions_m` has one for each user. None if the scene is too large for a useful map.
    pub fn new(
        scene: &Scene,
        positions_m: &[Point],
        user: usize,
        region_m: &Region,
        axes: [usize; 2],
        side: usize,
    ) -> Option<PowerMap> {
        let (paths, through_m) = (&scene.users.get(user)?.paths, *positions_m.get(user)?);
        let (users, antennas, subbands) =
            (scene.users.len(), scene.antennas(), scene.subbands_hz().len().clamp(1, MOST_SUBBANDS));
        let work = subbands * (8 * users.pow(3) + antennas * (users * users + paths.departures.len()));
        let side = Some(side.max(LEAST_SIDE).min((WORK / work.max(1)).isqrt())).filter(|&side| side >= LEAST_SIDE)?;
        let mut exact = Scene { subbands: Some(subbands), uncertainty: Uncertainty::default(), ..scene.clone() };
        for user in &mut exact.users {
            let Paths { departures, reference_m, delays_s, .. } = Paths::clone(&user.paths);
            user.paths = Arc::new(Paths {
                reference_m,
                delays_s,
                ..Paths::elements(departures, scene.path_channels(&user.paths))
            });
        }
        let (problem, everyone, never) = (Problem::new(exact), Vec::from_iter(0..users), AtomicBool::new(false));
        let mut channels = Channels::new(&problem, Combining::Mmse, positions_m);
        let total_dbm = plane_points(region_m, axes, through_m, side).map(|at_m| {
            channels.place(user, at_m);
            let service = channels.serve(&everyone, &mut WorkBudget::new(&Settings::default(), &never))?;
            Some(dbm_from_watts(service.powers_w.iter().sum()))
        });
        Some(PowerMap { side, total_dbm: total_dbm.collect() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scenario::Scenario;
    use crate::solver::{Settings, evaluate};

    #[test]
    fn each_sample_is_what_the_solver_needs_with_the_antenna_there() {
        let narrow = Scenario { users: 8, ..Scenario::PAPER }.seeded(3);
        let mut wide = Scene { bandwidth_hz: Some(5e7), subbands: Some(4), ..narrow.clone() };
        for user in &mut wide.users {
            Arc::make_mut(&mut user.paths).delays_s = (0..6).map(|path| 7e-9 * f64::from(path)).collect();
        }
        for scene in [narrow, wide] {
            let (mut positions_m, region_m) = (vec![Point::new(0.001, 0.002, 0.003); 8], scene.users[2].region_m);
            let map = PowerMap::new(&scene, &positions_m, 2, &region_m, [0, 2], 12).unwrap();
            for (at, total_dbm) in plane_points(&region_m, [0, 2], positions_m[2], 12).zip(map.total_dbm).step_by(7) {
                positions_m[2] = at;
                let needed = evaluate(&scene, &positions_m, &Settings::default()).unwrap().total_power_w();
                assert!((total_dbm.unwrap() - dbm_from_watts(needed)).abs() < 0.01, "{total_dbm:?} at {at}");
            }
        }
    }

    #[test]
    fn rates_that_cannot_be_met_have_no_power() {
        let scene = Scenario { n1: 1, n2: 1, users: 2, ..Scenario::PAPER }.seeded(1);
        let map = PowerMap::new(&scene, &[Point::zeros(); 2], 0, &scene.users[0].region_m, [0, 1], 12).unwrap();
        assert_eq!(map.total_dbm, [None; 144]);
    }
}
