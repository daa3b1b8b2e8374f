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

/// The slide is put at the worst point of a grid that is a wavelength or more from its best place.
#[test]
fn one_misplaced_slide_makes_a_long_move_and_the_others_none() {
    // With so many antennas, the users hardly disturb each other.
    let (scene, settings) = (small(3, 4, (6, 6)), with(Algorithm::Global));
    let best = solve(&scene, settings.clone());
    let dearest = best.served.iter().max_by(|a, b| a.power_w.total_cmp(&b.power_w)).unwrap().user;
    let grid = (0..125).map(|n| Point::from_fn(|axis, _| f64::from(n / 5_i32.pow(axis as u32) % 5 - 2) / 2.0));
    let misplaced = |at: Point| {
        let mut stood_m = positions(&best);
        stood_m[dearest] = at * scene.wavelength_m;
        (dbm(&evaluate(&scene, &stood_m, &settings).unwrap()), stood_m)
    };
    let far = |(_, stood_m): &(f64, Vec<Point>)| travel(&scene, stood_m, &positions(&best)) >= 1.0;
    let (stood_dbm, stood_m) = grid.map(misplaced).filter(far).max_by(|a, b| a.0.total_cmp(&b.0)).unwrap();
    assert!(stood_dbm > dbm(&best) + 0.5, "{stood_dbm} for {}", dbm(&best));
    let moved = solve_from(&scene, Some(&stood_m), settings.clone());
    let moved_m = positions(&moved);
    assert!((moved_m[dearest] - stood_m[dearest]).norm() > 0.2 * scene.wavelength_m);
    assert!(dbm(&moved) < dbm(&best) + 0.2, "{} for {}", dbm(&moved), dbm(&best));
    assert!((0..4).all(|user| user == dearest || moved_m[user] == stood_m[user]));
}

#[test]
fn a_channel_that_has_hardly_changed_gets_a_brief_search_and_a_new_one_the_full_search() {
    let iterations = |change: fn(&mut Scene)| {
        let (mut scene, mut solver) = (paper(1), Solver::new(with(Algorithm::Global)));
        let stood_m = positions(&solver.place(&scene).unwrap());
        change(&mut scene);
        let tracked = solver.track(&scene, &stood_m, &false.into()).unwrap();
        assert_true(&scene, &tracked);
        tracked.iterations
    };
    assert!(iterations(|scene| drift(scene, &mut rng(2))) < 20);
    assert!(iterations(|scene| *scene = paper(2)) >= 29);
}

/// The descent leaves no gradient that would betray the better valleys.
#[test]
fn slides_at_the_bottom_of_a_poor_valley_leave_it() {
    let saving = |scene: Scene| {
        let descended = solve_from(&scene, Some(&origin(&scene)), with(Algorithm::MmseMdd));
        let tracked = solve_from(&scene, Some(&positions(&descended)), with(Algorithm::Global));
        dbm(&descended) - dbm(&tracked) - 0.1 * travel(&scene, &positions(&descended), &positions(&tracked))
    };
    // Over 60 draws the mean saving is 0.19 dB, and one draw deviates by as much. So a bound of 0.2 dB holds only by
    // luck of the seeds and the instruction set, while 0.1 dB is 2.6 standard errors under the mean of 30 draws.
    let saving = mean((0..30).map(paper).map(saving));
    assert!(saving > 0.1, "{saving} dB, net of travel");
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
