//! Antennas that move at the base station.

use std::sync::Arc;

use super::cells::*;
use super::*;
use crate::channel::{Paths, Region, Uncertainty};
use crate::solver::{Goal, Link, MovingArray, NoRoom, SolveError, SolveOptions};

fn line(from_m: f64, to_m: f64) -> Option<Region> {
    Some(Region { min: Point::x() * from_m, max: Point::x() * to_m })
}

/// Two fixed users, and antennas that all start at the origin.
fn heaped(regions_m: Vec<Option<Region>>, spacing_m: f64) -> Problem {
    let scene = Scene { antennas_m: vec![Point::zeros(); regions_m.len()], ..with_fixed_users(small(1, 2, (1, 1))) };
    Problem::new(scene).with_moving_array(MovingArray::new(regions_m, spacing_m))
}

#[test]
fn every_goal_gains_from_an_array_that_moves_in_every_form() {
    let narrow = small(1, 3, (2, 2));
    let many_paths = Scenario { users: 3, n1: 2, n2: 2, paths: 40, aoas: 60, ..Scenario::PAPER }.seeded(1);
    let band = over_a_band(narrow.clone());
    let scenes = [
        with_fixed_users(narrow.clone()),
        with_full_gains(narrow.clone()),
        with_fixed_users(band.clone()),
        band.clone(),
        many_paths,
    ];
    let by_arrivals = scenes.iter().flat_map(every_goal).map(with_moving_array);
    let own: Vec<_> = [narrow, band].iter().flat_map(every_goal).map(|problem| with_own_channels(&problem)).collect();
    let mut leads_db = Vec::new();
    for (index, problem) in by_arrivals.chain(own).enumerate() {
        let [fixed, descent, global] = ALGORITHMS.map(|algorithm| solved(&problem, algorithm));
        let costs = [&fixed, &descent, &global].map(Solution::cost_db);
        assert!(costs[1] < costs[0] - 0.1 && costs[2] < costs[1] + 0.05, "{index}: {costs:?}");
        leads_db.push(costs[1] - costs[2]);
        assert_eq!(fixed.array_m, problem.scene().antennas_m);
        assert_ne!(global.array_m, fixed.array_m);
    }
    assert!(leads_db.chunks(6).all(|of_form| mean(of_form.iter().copied()) > 0.05), "{leads_db:.2?}");
}

#[test]
fn global_beats_every_arrangement_on_a_grid() {
    for (seed, goal) in (0..6).zip(Goal::ALL.iter().cycle()) {
        let scene =
            Scene { antennas_m: vec![Point::zeros(), Point::x() * 0.005], ..with_fixed_users(small(seed, 2, (1, 1))) };
        let problem =
            posed(scene, *goal, Link::Uplink).with_moving_array(MovingArray::new(vec![line(0.0, 0.03); 2], 0.005));
        let pairs = (0..=30).flat_map(|first| (first + 5..=30).map(move |second| [first, second]));
        let cost = |steps: [i32; 2]| {
            let at_m = [0, 0, steps[0], steps[1]].map(|step| Point::x() * 0.03 * (f64::from(step) / 30.0));
            solved_with(&problem, Algorithm::FixedMmse, SolveOptions::new().fixed_at(&at_m)).cost_db()
        };
        let (best, found) = (pairs.map(cost).fold(f64::MAX, f64::min), solved(&problem, Algorithm::Global).cost_db());
        assert!(found < best + 0.01, "{seed}: {found} for {best}");
    }
}

#[test]
fn a_start_that_is_too_close_is_mended_even_where_only_one_arrangement_fits() {
    let square = |side_m: f64| Some(Region { min: Point::zeros(), max: Point::new(side_m, side_m, 0.0) });
    let fits = [
        vec![line(0.0, 0.035); 8],
        vec![line(0.0, 0.04); 8],
        vec![square(0.015); 16],
        vec![square(0.0072); 5],
        vec![None, line(0.0, 0.005), line(-0.02, 0.001), square(0.02)],
        vec![line(0.1, 0.11); 3],
    ];
    for regions_m in fits {
        let problem = heaped(regions_m, 0.005);
        let [fixed, descent, global] = ALGORITHMS.map(|algorithm| solved(&problem, algorithm).cost_db());
        assert!(descent <= fixed && global <= fixed);
    }
    // With no spacing they may start in a heap, where no combiner can tell the users apart.
    assert_eq!(solved(&heaped(vec![square(0.02); 3], 0.0), Algorithm::Global).unserved, []);
}

#[test]
fn regions_that_cannot_hold_the_antennas_are_refused_with_the_cause() {
    let error = |problem: Problem| Solver::default().solve_with(&problem, SolveOptions::new()).unwrap_err();
    let pair = error(heaped(vec![line(1.0, 2.0), None, line(-0.004, 0.003)], 0.005));
    assert!(matches!(pair, SolveError::NoRoom(NoRoom::Pair { antennas: [1, 2], farthest_m: 0.004, .. })), "{pair}");
    let crowd = error(heaped(vec![line(0.0, 0.034); 8], 0.005));
    assert!(matches!(crowd, SolveError::NoRoom(NoRoom::Crowded { others: 7, .. })), "{crowd}");
    let malformed = [
        (vec![line(1.0, 0.0); 2], 0.0, "bs.regions_m[0]"),
        (vec![None, line(0.0, f64::NAN)], 0.0, "bs.regions_m[1]"),
        (vec![line(-f64::MAX, f64::MAX); 2], 0.0, "bs.regions_m[0]"),
        (vec![line(0.0, 1.0); 2], -1.0, "bs.min_spacing_m"),
        (vec![line(0.0, 1.0); 2], f64::MAX, "bs.min_spacing_m"),
        (vec![line(0.0, 9.0); 257], 0.0, "at most 256"),
    ];
    for (regions_m, spacing_m, cause) in malformed {
        assert!(error(heaped(regions_m, spacing_m)).to_string().contains(cause), "{cause}");
    }
    assert!(
        error(heaped(vec![None; 2], 0.0).with_moving_array(MovingArray::new(vec![None], 0.0)))
            .to_string()
            .contains("one for each antenna")
    );
}

#[test]
fn channels_with_no_geometry_are_served_only_while_nothing_can_move() {
    let scene = small(2, 3, (2, 2));
    let measured = edited(&scene.clone().into(), |measured| {
        for user in &mut measured.users {
            user.paths = Arc::new(Paths::elements(user.paths.departures.clone(), scene.path_channels(&user.paths)));
        }
    });
    let refusal = Solver::default().solve_with(&with_moving_array(measured.clone()), SolveOptions::new()).unwrap_err();
    assert!(matches!(refusal, SolveError::NotServed { with: "prm.elements", .. }));
    let still = solved(&measured.clone().with_moving_array(MovingArray::new(vec![None; 4], 0.005)), Algorithm::ZfMdd);
    assert_eq!((still.served, still.array_m), (solved(&measured, Algorithm::ZfMdd).served, scene.antennas_m));
}

#[test]
fn fixed_positions_are_reported_whatever_the_regions_and_the_spacing() {
    let problem = with_moving_array(posed(small(3, 2, (2, 2)), Goal::MaxMinRate, Link::Downlink));
    let at_m = [0.0, 0.0, 0.05, 0.051, 0.07, -0.03].map(|x| Point::x() * x);
    let solve = |at_m: &[Point]| Solver::default().solve_with(&problem, SolveOptions::new().fixed_at(at_m));
    let plan = solve(&at_m).unwrap();
    assert_eq!(plan.array_m, at_m[2..]);
    assert!(true_rates(&problem, &plan).iter().all(|rate| (rate - plan.figure()).abs() < 1e-6));
    assert_eq!(solve(&at_m[..2]).unwrap().array_m, problem.scene().antennas_m);
    assert!(matches!(solve(&at_m[..5]), Err(SolveError::Positions { .. })));
}

#[test]
fn an_outage_holds_where_the_array_has_moved() {
    let error = Uncertainty { aod: 0.0, prm: 0.01 };
    let exact = with_moving_array(with_fixed_users(small(4, 3, (3, 2))).into());
    let uncertain = edited(&exact, |scene| scene.outage = Some(0.1)).with_uncertainties([error; 3]);
    let plan = solved(&uncertain, Algorithm::Global);
    assert!(plan.cost_db() < solved(&uncertain, Algorithm::FixedMmse).cost_db() - 1.0);
    let rates =
        (0..2000).flat_map(|seed| true_rates(&exact.clone().with_scene(exact.scene().with_error(error, seed)), &plan));
    let missed = mean(rates.map(|rate| f64::from(rate < 3.0)));
    assert!((0.085..0.115).contains(&missed), "{missed}");
}

#[test]
fn some_of_the_users_keep_their_own_channels() {
    let problem = with_own_channels(&small(5, 3, (2, 2)).into());
    let mut whole = solved(&problem.of_users(&[2, 0]), Algorithm::Global);
    (whole.served[0].user, whole.served[1].user) = (2, 0);
    assert!(true_rates(&problem, &whole).iter().all(|rate| (rate - 3.0).abs() < 1e-6));
}

#[test]
fn the_plan_does_not_depend_on_the_threads() {
    let problem = with_moving_array(posed(small(6, 4, (2, 2)), Goal::SumRate, Link::Downlink));
    let shared = Solver::new(Settings { threads: 3, ..Settings::default() }).solve_with(&problem, SolveOptions::new());
    assert_eq!(shared.unwrap(), solved(&problem, Algorithm::Global));
}
