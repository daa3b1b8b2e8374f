//! Solving from where the slides stand.

use super::super::evaluate;
use super::*;
use crate::channel::Region;
use crate::scenario::drift;

fn travel(scene: &Scene, from: &[Point], to: &[Point]) -> f64 {
    from.iter().zip(to).map(|(from, to)| (to - from).norm()).sum::<f64>() / scene.wavelength_m
}

#[test]
fn a_drifting_channel_takes_a_tenth_of_the_travel_at_no_more_power() {
    let (mut scene, mut rng) = (paper(1), rng(2));
    let mut tracked_m = positions(&solve_from(&scene, Some(&origin(&scene)), with(Algorithm::Global)));
    let mut afresh_m = positions(&solve(&scene, with(Algorithm::MmseMdd)));
    let (mut tracked_travel, mut afresh_travel, mut extra_db) = (0.0, 0.0, 0.0);
    for _ in 0..20 {
        drift(&mut scene, &mut rng);
        let tracked = solve_from(&scene, Some(&tracked_m), with(Algorithm::Global));
        let afresh = solve(&scene, with(Algorithm::MmseMdd));
        assert!(dbm(&tracked) <= dbm(&evaluate(&scene, &tracked_m, &with(Algorithm::Global)).unwrap()));
        tracked_travel += travel(&scene, &tracked_m, &positions(&tracked));
        afresh_travel += travel(&scene, &afresh_m, &positions(&afresh));
        extra_db += dbm(&tracked) - dbm(&afresh);
        (tracked_m, afresh_m) = (positions(&tracked), positions(&afresh));
    }
    assert!(tracked_travel < 0.1 * afresh_travel && extra_db < 0.0, "{tracked_travel} {afresh_travel} {extra_db}");
}

#[test]
fn slides_at_a_good_placement_stay_exactly_there() {
    for algorithm in [Algorithm::Global, Algorithm::MmseMdd, Algorithm::ZfMdd] {
        for scene in (0..3).map(paper) {
            let mut placed_m = positions(&solve(&scene, with(algorithm)));
            if algorithm != Algorithm::Global {
                // The paper's descent may have stalled on a bound.
                placed_m = positions(&solve_from(&scene, Some(&placed_m), with(algorithm)));
            }
            assert_eq!(positions(&solve_from(&scene, Some(&placed_m), with(algorithm))), placed_m, "{algorithm:?}");
        }
    }
}

#[test]
fn one_misplaced_slide_makes_a_long_move_and_the_others_none() {
    let scene = small(3, 6, (4, 4));
    let best = solve(&scene, with(Algorithm::Global));
    let dearest = best.served.iter().max_by(|a, b| a.power_w.total_cmp(&b.power_w)).unwrap().user;
    let mut stood_m = positions(&best);
    stood_m[dearest] *= -0.3;
    let moved_m = positions(&solve_from(&scene, Some(&stood_m), with(Algorithm::Global)));
    assert!((moved_m[dearest] - stood_m[dearest]).norm() > 0.3 * scene.wavelength_m);
    assert!((0..6).all(|user| user == dearest || moved_m[user] == stood_m[user]));
}

#[test]
fn every_move_pays_for_its_travel() {
    let scene = paper(6);
    let staying = dbm(&solve(&scene, with(Algorithm::FixedMmse)));
    let travels = [0.0, 0.3, 3.0, 100.0].map(|price| {
        let settings = Settings { travel_db_per_wavelength: price, ..with(Algorithm::Global) };
        let solution = solve_from(&scene, Some(&origin(&scene)), settings);
        let travel = travel(&scene, &origin(&scene), &positions(&solution));
        assert!(dbm(&solution) + price * travel <= staying);
        travel
    });
    assert!(travels.is_sorted_by(|far, near| far > near) && travels[3] == 0.0, "{travels:?}");
}

#[test]
fn a_slide_outside_a_narrowed_region_comes_inside_and_fixed_antennas_go_to_the_origin() {
    let mut scene = small(1, 3, (2, 2));
    scene.users[0].region_m = Region { min: Point::repeat(0.002), max: Point::repeat(0.003) };
    let stood_m = vec![Point::repeat(-0.008); 3];
    for algorithm in Algorithm::ALL {
        assert_eq!(solve_from(&scene, Some(&stood_m), with(algorithm)).served.len(), 3);
    }
    let fixed = solve_from(&scene, Some(&stood_m), with(Algorithm::FixedZf));
    assert_eq!(positions(&fixed), [Point::repeat(0.002), Point::zeros(), Point::zeros()]);
}
