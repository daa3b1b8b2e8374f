//! Power limits, and whom to serve when not all can be.

use std::sync::Arc;

use super::super::{Admission, SolveError};
use super::*;
use crate::channel::{PathResponse, Region, watts_from_dbm};

fn limited(mut scene: Scene, dbm: f64) -> Scene {
    scene.users.iter_mut().for_each(|user| user.max_power_w = Some(watts_from_dbm(dbm)));
    scene
}

#[test]
fn fixed_antennas_serve_as_many_as_brute_force() {
    for seed in 0..8 {
        let scene = limited(small(seed, 7, (3, 2)), 21.0);
        let fits = |subset: &u32| {
            let users = (0..7).filter(|user| subset >> user & 1 == 1).map(|user| scene.users[user].clone());
            let part = Scene { users: users.collect(), ..scene.clone() };
            plain::mmse_under(&part, &origin(&part), watts_from_dbm(21.0)).is_some()
        };
        let most = (1..128).filter(fits).map(u32::count_ones).max().unwrap();
        assert_eq!(solve(&scene, with(Algorithm::FixedMmse)).served.len(), most as usize, "seed {seed}");
    }
}

#[test]
fn the_search_finds_a_placement_within_a_limit_that_the_cheapest_breaks() {
    for (seed, margin) in [(0, 0.1), (1, 0.1), (2, 0.0), (3, 0.0)] {
        for algorithm in [Algorithm::Global, Algorithm::MmseMdd] {
            let mut scene = paper(seed);
            let free = solve(&scene, with(algorithm));
            let dearest = free.served.iter().max_by(|a, b| a.power_w.total_cmp(&b.power_w)).unwrap();
            scene.users[dearest.user].max_power_w = Some(dearest.power_w * 0.9);
            let solution = solve(&scene, Settings { limit_margin_db: margin, ..with(algorithm) });
            assert_eq!(solution.served.len(), 12, "{algorithm:?}, seed {seed}");
            assert!(margin == 0.0 || solution.served[dearest.user].power_w < dearest.power_w * 0.9 * 0.998);
        }
    }
}

#[test]
fn more_users_than_antennas_are_served_as_far_as_the_dimensions_go() {
    let mut scene = small(1, 9, (2, 2));
    // Each takes η/(1+η) of a dimension: 0.29 at 0.5 bps/Hz and 0.5 at 1, and they must take less than 4.
    for (rate, mmse) in [(0.5, 9), (1.0, 7), (3.0, 4)] {
        scene.users.iter_mut().for_each(|user| user.rate_bps_hz = rate);
        for (algorithm, count) in
            [(Algorithm::Global, mmse), (Algorithm::MmseMdd, mmse), (Algorithm::FixedMmse, mmse), (Algorithm::ZfMdd, 4)]
        {
            assert_eq!(solve(&scene, with(algorithm)).served.len(), count, "{algorithm:?} at {rate}");
        }
    }
}

#[test]
fn one_user_of_higher_priority_outweighs_several_of_lower() {
    let mut scene = small(2, 4, (1, 1));
    scene.users.iter_mut().for_each(|user| user.rate_bps_hz = 0.5);
    scene.users[1].rate_bps_hz = 3.0;
    for algorithm in [Algorithm::Global, Algorithm::FixedMmse, Algorithm::McpMmse] {
        scene.users[1].priority = 0;
        assert_eq!(served(&solve(&scene, with(algorithm))), [0, 2, 3]);
        scene.users[1].priority = 1;
        assert_eq!(served(&solve(&scene, with(algorithm))), [1]);
    }
}

#[test]
fn twins_that_clash_at_the_origin_are_moved_apart() {
    let mut scene = small(3, 3, (2, 2));
    scene.users[1].paths = scene.users[0].paths.clone();
    for algorithm in [Algorithm::Global, Algorithm::MmseMdd, Algorithm::ZfMdd, Algorithm::AsZf, Algorithm::AsMmse] {
        assert_eq!(solve(&scene, with(algorithm)).served.len(), 3, "{algorithm:?}");
    }
    let fixed = solve(&scene, with(Algorithm::FixedMmse));
    assert!(fixed.served.len() == 2 && fixed.unserved[0].to_string().contains("cannot separate"));
}

#[test]
fn a_signal_so_strong_that_rounding_would_falsify_the_rates_is_refused() {
    let mut scene = small(3, 2, (2, 2));
    scene.users[1].paths = scene.users[0].paths.clone();
    scene.users[1].region_m = Region::point(Point::repeat(1e-8));
    for (rate, count) in [(3.0, 2), (40.0, 1)] {
        scene.users[0].rate_bps_hz = rate;
        assert_eq!(solve(&scene, with(Algorithm::FixedZf)).served.len(), count);
    }
}

#[test]
fn a_large_array_leaves_out_only_a_twin_and_a_silent_user() {
    let mut scene = small(5, 6, (8, 8));
    scene.users[4].paths = scene.users[2].paths.clone();
    scene.users[4].priority = 1;
    Arc::make_mut(&mut scene.users[0].paths).response = PathResponse::Diagonal(vec![0.0.into(); 6]);
    for algorithm in [Algorithm::FixedMmse, Algorithm::FixedZf] {
        assert_eq!(served(&solve(&scene, with(algorithm))), [1, 3, 4, 5]);
    }
}

#[test]
fn a_user_in_a_null_at_the_origin_is_moved_out_of_it() {
    let mut scene = small(3, 2, (2, 2));
    let paths = Arc::make_mut(&mut scene.users[0].paths);
    paths.departures.truncate(2);
    paths.arrivals = vec![Point::x(); 2];
    paths.response = PathResponse::Diagonal(vec![1e-5.into(), (-1e-5).into()]);
    for algorithm in [Algorithm::Global, Algorithm::MmseMdd, Algorithm::ZfMdd, Algorithm::McpMmse] {
        let solution = solve(&scene, with(algorithm));
        assert!(solution.served.len() == 2 && dbm(&solution) < 30.0, "{algorithm:?}: {}", dbm(&solution));
    }
}

#[test]
fn each_refusal_gives_its_reason() {
    let mut scene = small(4, 3, (2, 2));
    Arc::make_mut(&mut scene.users[0].paths).response = PathResponse::Diagonal(vec![0.0.into(); 6]);
    scene.users[1].max_power_w = Some(watts_from_dbm(-30.0));
    let never = AtomicBool::new(false);
    for algorithm in Algorithm::ALL {
        let solution = solve(&scene, with(algorithm));
        assert_eq!(served(&solution), [2]);
        assert_eq!(solution.unserved[0].to_string(), "its channel has no usable gain");
        assert!(solution.unserved[1].to_string().ends_with("over its limit of -30.0 dBm"));
        let strict = Settings { admission: Admission::AllOrNothing, ..with(algorithm) };
        let refusal = Solver::new(strict).solve(&scene, None, &never).unwrap_err();
        assert!(refusal.to_string().starts_with("only 1 of 3 users can be served; ue1: "), "{refusal}");
        let refusal = Solver::new(with(algorithm)).solve(&limited(scene.clone(), -30.0), None, &never).unwrap_err();
        let SolveError::Infeasible(refusal) = refusal else { panic!("{refusal}") };
        assert!(refusal.cause.starts_with("no user can be served") && refusal.unserved.len() == 3);
    }
}
