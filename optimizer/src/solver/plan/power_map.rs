//! The total power that a cell needs, as one of its antennas moves over a plane and the others stand still.

use super::figure_map::FigureMap;
use crate::channel::{Point, PowerMap, Region, Scene};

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
        let map = FigureMap::new(&scene.clone().into(), positions_m, user, region_m, axes, side)?;
        Some(PowerMap { side: map.side, total_dbm: map.figures })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::sync::Arc;

    use crate::channel::{dbm_from_watts, plane_points};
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
