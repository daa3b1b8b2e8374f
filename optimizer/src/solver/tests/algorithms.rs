//! What each algorithm finds.

use std::sync::Arc;

use nalgebra::DMatrix;
use num_complex::Complex64;

use super::super::{Ending, MddSettings, evaluate};
use super::*;
use crate::channel::{PathResponse, Region, Uncertainty};

fn mean_dbm(algorithm: Algorithm) -> f64 {
    mean((0..12).map(|seed| dbm(&solve(&paper(seed), with(algorithm)))))
}

#[test]
fn evaluate_gives_the_plain_powers() {
    let scene = paper(1);
    let outside_m = vec![Point::new(0.03, -0.004, 0.0); 12];
    for (algorithm, expected) in [
        (Algorithm::Global, plain::mmse(&scene, &outside_m)),
        (Algorithm::AsZf, plain::zero_forcing(&scene, &outside_m)),
    ] {
        let solution = evaluate(&scene, &outside_m, &with(algorithm)).unwrap();
        assert_eq!(positions(&solution), outside_m);
        assert!(
            solution.served.iter().zip(expected).all(|(served, watts)| (served.power_w / watts - 1.0).abs() < 1e-8)
        );
    }
}

#[test]
fn the_schemes_come_in_the_papers_order_with_global_first() {
    use Algorithm::*;
    let powers = [Global, MmseMdd, MmseNoIteration, ZfMdd, AsMmse, AsZf, FixedZf].map(mean_dbm);
    assert!(powers.is_sorted(), "{powers:?}");
    assert!(powers[1] - powers[0] > 0.7, "{powers:?}");
    assert!(mean_dbm(FixedMmse) - powers[1] > 6.0);
}

#[test]
fn one_user_gets_its_strongest_position_and_maximum_ratio_combining() {
    for seed in 0..6 {
        let scene = small(seed, 1, (4, 4));
        let paths = &scene.users[0].paths;
        let least_w = 7.0 * scene.noise_w / plain::strongest_on_a_grid(&scene);
        for algorithm in [Algorithm::Global, Algorithm::McpMmse, Algorithm::McpZf] {
            let served = &solve(&scene, with(algorithm)).served[0];
            assert!(served.power_w < least_w * 1.002, "{algorithm:?}, seed {seed}");
            let channel = scene.channel(paths, served.position_m).normalize();
            assert!((DVector::from_column_slice(&served.combiner) - channel).norm() < 1e-9);
        }
    }
}

#[test]
fn global_matches_brute_force_on_two_rails() {
    for seed in 0..6 {
        let mut scene = small(seed, 2, (2, 1));
        let rail = Region { min: Point::new(0.002, 0.003, 0.0), max: Point::new(0.002, 0.033, 0.0) };
        scene.users.iter_mut().for_each(|user| user.region_m = rail);
        let along = |step: i32| rail.min.lerp(&rail.max, f64::from(step) / 60.0);
        let power = |n: i32| evaluate(&scene, &[along(n / 61), along(n % 61)], &with(Algorithm::Global));
        let least = (0..61 * 61).map(|n| dbm(&power(n).unwrap())).fold(f64::INFINITY, f64::min);
        assert!(dbm(&solve(&scene, with(Algorithm::Global))) < least + 0.002, "seed {seed}");
        let [fixed, descended] =
            [Algorithm::FixedMmse, Algorithm::MmseMdd].map(|algorithm| solve(&scene, with(algorithm)));
        assert!(dbm(&descended) <= dbm(&fixed));
    }
}

#[test]
fn antenna_selection_is_greedy_among_four_elements() {
    let scene = small(7, 5, (3, 2));
    let mut expected = origin(&scene);
    for user in 0..5 {
        let total = |y: &f64| {
            let mut tried = expected.clone();
            tried[user].y = *y;
            plain::mmse(&scene, &tried).iter().sum::<f64>()
        };
        expected[user].y = [-0.005, 0.0, 0.005, 0.01].into_iter().min_by(|a, b| total(a).total_cmp(&total(b))).unwrap();
    }
    assert_eq!(positions(&solve(&scene, with(Algorithm::AsMmse))), expected);
}

#[test]
fn the_observer_sees_the_power_fall_from_the_origin_to_the_plan() {
    for (descent, fixed) in [(Algorithm::MmseMdd, Algorithm::FixedMmse), (Algorithm::ZfMdd, Algorithm::FixedZf)] {
        let (scene, mut totals) = (paper(2), Vec::new());
        let solution = Solver::new(with(descent)).solve_observed(&scene, |iteration| {
            assert_eq!(iteration.index, totals.len());
            totals.push(dbm_from_watts(iteration.powers_w.iter().sum()));
        });
        let solution = solution.unwrap();
        assert_eq!(solution, solve(&scene, with(descent)));
        assert!((totals[0] - dbm(&solve(&scene, with(fixed)))).abs() < 1e-6);
        assert!((totals[solution.iterations] - dbm(&solution)).abs() < 1e-3);
        assert!(totals.is_sorted_by(|before, after| *after < before + 1e-3));
    }
}

#[test]
fn the_descent_follows_its_settings() {
    let run = |combinations: &[[f64; 3]]| {
        let mdd = MddSettings { max_iterations: 15, combinations: combinations.to_vec(), ..MddSettings::default() };
        solve(&paper(3), Settings { mdd, ..with(Algorithm::MmseMdd) })
    };
    let [steepest, mixed] = [run(&[[1.0, 0.0, 0.0]]), run(&[[0.5, 0.0, 0.5], [0.0, 0.0, 1.0]])];
    assert_eq!((steepest.ended, steepest.iterations), (Ending::IterationLimit, 15));
    assert_ne!(positions(&steepest), positions(&mixed));
}

#[test]
fn the_plan_does_not_depend_on_the_threads_or_on_earlier_solves() {
    let settings = |threads: usize| Settings { threads, effort: 5.0, ..Settings::default() };
    let (scene, never) = (small(4, 6, (3, 3)), AtomicBool::new(false));
    let mut solver = Solver::new(settings(3));
    solver.solve(&small(5, 3, (2, 2)), None, &never).unwrap();
    assert_eq!(solver.solve(&scene, None, &never).unwrap(), solve(&scene, settings(1)));
}

#[test]
fn more_effort_needs_less_power() {
    let power = |effort: f64| {
        mean((0..4).map(|seed| dbm(&solve(&paper(seed), Settings { effort, ..with(Algorithm::Global) }))))
    };
    assert!(power(3.0) < power(0.1) - 0.1);
}

#[test]
fn the_plan_does_not_depend_on_the_units() {
    let scene = small(8, 6, (3, 3));
    let (length, amplitude, noise) = (300.0, 1e-40, 1e-60);
    let mut scaled =
        Scene { wavelength_m: scene.wavelength_m * length, noise_w: scene.noise_w * noise, ..scene.clone() };
    scaled.antennas_m.iter_mut().for_each(|antenna| *antenna *= length);
    for user in &mut scaled.users {
        user.region_m = Region::cube(scaled.wavelength_m);
        let PathResponse::Diagonal(gains) = &mut Arc::make_mut(&mut user.paths).response else { panic!() };
        gains.iter_mut().for_each(|gain| *gain *= amplitude);
    }
    for algorithm in Algorithm::ALL {
        let gap = dbm(&solve(&scaled, with(algorithm))) - dbm(&solve(&scene, with(algorithm)));
        assert!((gap - 200.0).abs() < 1e-3, "{algorithm:?}: {gap}");
    }
}

#[test]
fn a_full_matrix_and_another_reference_describe_the_same_channel() {
    let scene = small(9, 4, (3, 2));
    let mut restated = scene.clone();
    for user in &mut restated.users {
        let reference_m = Point::new(0.004, -0.02, 0.001);
        let phases = scene.field_response(&user.paths, reference_m);
        let paths = Arc::make_mut(&mut user.paths);
        let PathResponse::Diagonal(gains) = &paths.response else { panic!() };
        // One more arrival, which carries nothing, and the departures in reverse.
        let entry = |row: usize, column: usize| {
            if row + column == 5 { gains[row] * phases[row] } else { Complex64::ZERO }
        };
        paths.response = PathResponse::Full(DMatrix::from_fn(7, 6, entry));
        paths.arrivals.push(Point::z());
        paths.departures.reverse();
        paths.reference_m = reference_m;
    }
    for algorithm in [Algorithm::FixedMmse, Algorithm::MmseMdd, Algorithm::Global, Algorithm::McpZf] {
        let gap = dbm(&solve(&restated, with(algorithm))) - dbm(&solve(&scene, with(algorithm)));
        assert!(gap.abs() < 0.02, "{algorithm:?}: {gap}");
    }
}

#[test]
fn an_interrupt_or_a_deadline_leaves_a_valid_plan() {
    let scene = paper(4);
    let stopped = Solver::new(with(Algorithm::Global)).solve(&scene, None, &AtomicBool::new(true)).unwrap();
    assert_true(&scene, &stopped);
    assert_eq!((stopped.ended, stopped.served.len()), (Ending::Interrupted, 12));
    let hurried = solve(&scene, Settings { effort: 1000.0, deadline_ms: Some(20.0), ..with(Algorithm::Global) });
    assert_eq!((hurried.ended, hurried.served.len()), (Ending::Deadline, 12));
    assert!(dbm(&hurried) <= dbm(&stopped));
}

#[test]
fn knowing_the_error_of_the_directions_saves_true_power() {
    let error = Uncertainty { aod: 0.3, prm: 0.0 };
    let true_power = |uncertainty: Uncertainty| {
        mean((0..10).map(|seed| {
            let truth = small(seed, 6, (4, 2));
            let plan = solve(&Scene { uncertainty, ..truth.with_error(error, seed) }, with(Algorithm::Global));
            dbm(&evaluate(&truth, &positions(&plan), &with(Algorithm::Global)).unwrap())
        }))
    };
    assert!(true_power(error) < true_power(Uncertainty::default()) - 0.3);
}

#[test]
fn the_error_models_have_the_papers_spread() {
    let (error, mut rng) = (Uncertainty { aod: 0.2, prm: 0.3 }, rng(0));
    let turns: Vec<Point> = (0..4000).map(|_| error.departure_error(&mut rng)).collect();
    assert!(turns.iter().all(|turn| turn.amax() <= 0.1));
    assert!((mean(turns.iter().map(Point::norm_squared)) / (3.0 * 0.04 / 12.0) - 1.0).abs() < 0.05);
    assert!((mean((0..4000).map(|_| error.gain_error(&mut rng).norm_sqr())) / 0.3 - 1.0).abs() < 0.05);
    assert_eq!(paper(0).with_error(Uncertainty::default(), 1), paper(0));
}

#[test]
fn settings_out_of_range_are_named() {
    assert_eq!(Settings::default().validate(), Ok(()));
    let refusal = |json: &str| serde_json::from_str::<Settings>(json).unwrap().validate().unwrap_err().to_string();
    assert!(refusal(r#"{"effort": 0}"#).starts_with("solver.effort is 0; set it between 0.01 and 1000"));
    assert!(refusal(r#"{"mdd": {"shrink": 1}}"#).starts_with("solver.mdd.shrink"));
    assert!(refusal(r#"{"mdd": {"combinations": [[1, 0, 0], [0, 0, 0]]}}"#).contains("combinations[1]"));
    assert!(Settings { effort: f64::NAN, ..Settings::default() }.validate().is_err());
    for algorithm in Algorithm::ALL {
        assert_eq!(serde_json::to_value(algorithm).unwrap(), algorithm.name());
    }
}
