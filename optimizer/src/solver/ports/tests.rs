//! Ports are sampled from known paths, so the plain solver on those paths is the oracle.

use std::sync::Arc;

use nalgebra::DMatrix;
use num_complex::Complex64;
use rand::RngExt;

use crate::channel::{Paths, Point, Region, Scene, Uncertainty};
use crate::scenario::Scenario;
use crate::solver::tests::{rng, small, with};
use crate::solver::{
    Admission, Algorithm, Goal, Link, MovingArray, Ports, Problem, Reason, Settings, Solution, SolveError,
    SolveOptions, Solver, check,
};

/// `count` random points of each user's region, with its true channel at each.
fn sampled(truth: &Scene, count: usize, subcarriers_hz: &[f64], seed: u64) -> Vec<Ports> {
    let (rng, offsets_hz) = (&mut rng(!seed), if subcarriers_hz.is_empty() { &[0.0] } else { subcarriers_hz });
    let ports = |user: &crate::channel::User| {
        let mut point = || user.region_m.max.map(|half| rng.random_range(-half..half));
        let positions_m: Vec<Point> = (0..count).map(|_| point()).collect();
        let channels = positions_m.iter().map(|&at_m| truth.band_channels(&user.paths, at_m, offsets_hz)).collect();
        Ports::new(positions_m, channels, subcarriers_hz.to_vec())
    };
    truth.users.iter().map(ports).collect()
}

/// `truth`, in which the first users have these ports in place of their paths.
fn only_ports(truth: &Problem, all: &[Ports]) -> Problem {
    let mut scene = truth.scene().clone();
    scene.users.iter_mut().take(all.len()).for_each(|user| user.paths = Arc::new(Paths::default()));
    beside(truth.clone().with_scene(scene), all)
}

fn beside(problem: Problem, all: &[Ports]) -> Problem {
    all.iter().enumerate().fold(problem, |problem, (user, ports)| problem.with_ports(user, Arc::new(ports.clone())))
}

fn solve(problem: &Problem, algorithm: Algorithm) -> Solution {
    Solver::new(with(algorithm)).solve_with(problem, SolveOptions::new()).unwrap()
}

fn fixed(problem: &Problem, positions_m: &[Point], settings: &Settings) -> Result<Solution, SolveError> {
    Solver::new(settings.clone()).solve_with(problem, SolveOptions::new().fixed_at(positions_m))
}

fn positions(solution: &Solution) -> Vec<Point> {
    solution.served.iter().map(|served| served.position_m).collect()
}

/// What the solution's positions cost on the true paths.
fn true_cost_db(truth: &Problem, solution: &Solution, algorithm: Algorithm) -> f64 {
    fixed(truth, &positions(solution), &with(algorithm)).unwrap().cost_db()
}

fn best_of_every_combination(truth: &Problem, all: &[Ports]) -> Solution {
    let (count, solver) = (all[0].positions_m().len(), Solver::new(with(Algorithm::Global)));
    let plan = |index: usize| {
        let at = |(user, ports): (usize, &Ports)| ports.positions_m()[index / count.pow(user as u32) % count];
        let positions_m: Vec<Point> = all.iter().enumerate().map(at).collect();
        solver.solve_with(truth, SolveOptions::new().fixed_at(&positions_m)).ok()
    };
    let plans = (0..count.pow(all.len() as u32)).filter_map(plan);
    plans.reduce(|best, other| if other.is_better_than(&best, truth.scene()) { other } else { best }).unwrap()
}

fn assert_as_good_as_every_combination(truth: &Problem, count: usize, seed: u64) {
    let all = sampled(truth.scene(), count, &[], seed);
    let (found, best) = (solve(&only_ports(truth, &all), Algorithm::Global), best_of_every_combination(truth, &all));
    assert_eq!(found.admitted().count(), best.admitted().count(), "seed {seed}");
    assert!((found.cost_db() - best.cost_db()).abs() < 0.05, "seed {seed}: {} for {}", found.figure(), best.figure());
}

#[test]
fn four_users_with_twelve_ports_get_the_best_combination() {
    for (seed, array) in [(1, (2, 2)), (2, (2, 2)), (3, (4, 1)), (4, (4, 4))] {
        assert_as_good_as_every_combination(&small(seed, 4, array).into(), 12, seed);
    }
}

#[test]
fn tight_limits_admit_as_many_as_any_combination() {
    for seed in 0..8 {
        let mut scene = small(seed, 4, (2, 2));
        scene.users.iter_mut().for_each(|user| user.max_power_w = Some(0.15));
        assert_as_good_as_every_combination(&scene.into(), 5, seed);
    }
}

#[test]
fn every_algorithm_stands_on_ports_and_reports_their_channels() {
    let truth = Problem::new(small(5, 5, (3, 2)));
    let all = sampled(truth.scene(), 12, &[], 5);
    let problem = only_ports(&truth, &all[..3]);
    for algorithm in Algorithm::ALL {
        let solution = solve(&problem, algorithm);
        assert!((solution.cost_db() - true_cost_db(&truth, &solution, algorithm)).abs() < 1e-6, "{algorithm:?}");
        for (served, ports) in solution.served.iter().zip(&all[..3]) {
            let port = ports.positions_m().iter().position(|at_m| *at_m == served.position_m).unwrap();
            let (distance, gain) =
                (|at: usize| ports.positions_m()[at].norm(), |at: usize| ports.channels()[at].norm());
            match algorithm {
                Algorithm::FixedMmse | Algorithm::FixedZf => assert!((0..12).all(|at| distance(at) >= distance(port))),
                Algorithm::McpMmse | Algorithm::McpZf => assert!((0..12).all(|at| gain(at) <= gain(port))),
                _ => {}
            }
        }
    }
    let [global, descent, fixed] =
        [Algorithm::Global, Algorithm::MmseMdd, Algorithm::FixedMmse].map(|by| solve(&problem, by).cost_db());
    assert!(global < descent + 0.01 && descent < fixed - 1.0, "{global}, {descent}, {fixed}");
}

#[test]
fn beside_users_with_paths_the_port_is_about_the_best() {
    let loss_db = |seed: u64| {
        let truth = small(seed, 4, (2, 2));
        let all = sampled(&truth, 8, &[], seed);
        let held = |&at_m: &Point| {
            let mut scene = truth.clone();
            scene.users[0].region_m = Region::point(at_m);
            solve(&scene.into(), Algorithm::Global).cost_db()
        };
        let best = all[0].positions_m().iter().map(held).fold(f64::INFINITY, f64::min);
        solve(&only_ports(&truth.clone().into(), &all[..1]), Algorithm::Global).cost_db() - best
    };
    let losses: Vec<f64> = (0..10).map(loss_db).collect();
    assert!(losses.iter().sum::<f64>() / 10.0 < 0.05, "{losses:?}");
}

#[test]
fn over_a_band_the_rates_are_those_of_the_subcarriers() {
    let scenario = Scenario { users: 3, n1: 2, n2: 2, bandwidth_hz: Some(5e7), ..Scenario::PAPER };
    let truth = Scene { subbands: Some(48), ..scenario.seeded(1) };
    let on_centres = truth.subbands_hz();
    let between: Vec<f64> = on_centres.iter().rev().map(|hz| hz - 5e7 / 96.0).collect();
    for (subcarriers_hz, tolerance_db) in [(on_centres, 1e-6), (between, 0.03)] {
        let all = sampled(&truth, 5, &subcarriers_hz, 1);
        let problem = only_ports(&Scene { subbands: None, ..truth.clone() }.into(), &all);
        let (truth, solution) = (Problem::new(truth.clone()), solve(&problem, Algorithm::Global));
        assert_eq!(solution.subbands_hz.len(), 48);
        assert!((solution.cost_db() - true_cost_db(&truth, &solution, Algorithm::Global)).abs() < tolerance_db);
        assert!(solution.cost_db() < best_of_every_combination(&truth, &all).cost_db() + 0.05);
        assert_eq!(check(&problem, &with(Algorithm::ZfMdd)), Err(SolveError::NarrowBandOnly(Algorithm::ZfMdd)));
    }
}

#[test]
fn a_position_is_a_port_only_within_reach() {
    let truth = Problem::new(small(2, 2, (2, 2)));
    let all = sampled(truth.scene(), 4, &[], 2);
    let (problem, settings) = (only_ports(&truth, &all), with(Algorithm::Global));
    let ports_m = [all[0].positions_m()[1], all[1].positions_m()[2]];
    let off = |metres: f64| [ports_m[0] + Point::x() * metres, ports_m[1]];
    let rounded = fixed(&problem, &off(0.9e-4), &settings).unwrap();
    assert_eq!(positions(&rounded), off(0.9e-4));
    assert!((rounded.cost_db() - fixed(&truth, &ports_m, &settings).unwrap().cost_db()).abs() < 1e-9);
    let away = fixed(&problem, &off(1.1e-4), &settings).unwrap();
    assert_eq!((away.served.len(), away.unserved[0].user, away.unserved[0].reason), (1, 0, Reason::NoPort));
    let refusal = fixed(&problem, &off(1.1e-4), &Settings { admission: Admission::AllOrNothing, ..settings });
    assert!(refusal.unwrap_err().to_string().ends_with(&format!("ue1: {}", Reason::NoPort)));
}

#[test]
fn only_ports_in_the_region_count() {
    let mut scene = small(3, 3, (2, 2));
    let all = sampled(&scene, 12, &[], 3);
    let held_m = all[0].positions_m()[7].add_scalar(2e-5);
    scene.users[0].region_m = Region::point(held_m);
    scene.users[1].region_m.max.x = 0.0;
    scene.users[2].region_m = Region::point(Point::repeat(1.0));
    let solution = solve(&only_ports(&scene.into(), &all), Algorithm::Global);
    assert!(solution.served[0].position_m == held_m && solution.served[1].position_m.x <= 0.0);
    assert_eq!((solution.unserved[0].user, solution.unserved[0].reason), (2, Reason::NoPort));
}

#[test]
fn tracking_changes_port_only_when_that_pays_for_the_travel() {
    let positions_m = vec![Point::zeros(), Point::x() * 0.01];
    let scene = small(1, 1, (1, 1));
    for (gain_db, port) in [(0.08, 0), (0.15, 1)] {
        let channels = [1.0, 10f64.powf(gain_db / 20.0)].map(|gain| DMatrix::from_element(1, 1, (1e-5 * gain).into()));
        let problem =
            only_ports(&scene.clone().into(), &[Ports::new(positions_m.clone(), channels.into(), Vec::new())]);
        let tracked = Solver::default().solve_with(&problem, SolveOptions::new().tracking(&[Point::repeat(1e-6)]));
        assert_eq!(positions(&tracked.unwrap()), [positions_m[port]]);
    }
}

/// `truth`, as an estimator with this error in its gains might give it.
fn misjudged(truth: &Scene, error_db: f64, seed: u64) -> Scene {
    let mut scene = truth.with_error(Uncertainty { aod: 0.0, prm: 10f64.powf(error_db / 10.0) }, seed);
    scene.users.iter_mut().for_each(|user| Arc::make_mut(&mut user.paths).error_db = Some(error_db));
    scene
}

#[test]
fn a_good_model_wins_between_the_points_and_a_poor_one_never() {
    for seed in 0..6 {
        let truth = Problem::new(small(seed, 3, (2, 2)));
        let all = sampled(truth.scene(), 12, &[], seed);
        let on_ports = solve(&only_ports(&truth, &all), Algorithm::Global).cost_db();
        let on_truth = solve(&truth, Algorithm::Global).cost_db();
        let reached = |model: Scene| {
            true_cost_db(&truth, &solve(&beside(model.into(), &all), Algorithm::Global), Algorithm::Global)
        };
        assert!(reached(misjudged(truth.scene(), -35.0, seed)) < on_truth + 0.15 && on_truth + 0.3 < on_ports);
        assert!(reached(misjudged(truth.scene(), -4.0, seed)) < on_ports + 1e-6);
        // Paths of another room, which promise 20 dB more and state no error.
        let mut boastful = small(seed + 100, 3, (2, 2));
        for user in &mut boastful.users {
            Arc::make_mut(&mut user.paths).response.gains_mut().iter_mut().for_each(|gain| *gain *= 10.0);
        }
        assert!(reached(boastful) < on_ports + 1e-6);
    }
}

#[test]
fn noise_in_the_ports_lowers_the_expected_rate_and_an_outage_costs_power() {
    let truth = small(4, 3, (2, 2));
    let all: Vec<Ports> =
        sampled(&truth, 6, &[], 4).into_iter().map(|ports| ports.with_error_db(Some(-25.0))).collect();
    let trusting = solve(&only_ports(&truth.clone().into(), &all), Algorithm::Global);
    let cautious = solve(&only_ports(&Scene { outage: Some(0.05), ..truth }.into(), &all), Algorithm::Global);
    assert!(trusting.served.iter().all(|served| (2.5..3.0).contains(&served.expected_rate_bps_hz.unwrap())));
    assert!(cautious.served.len() == 3 && cautious.cost_db() > trusting.cost_db() + 0.2);
}

#[test]
fn power_readings_put_each_user_where_it_is_strongest_and_give_no_combiner() {
    let truth = Problem::new(small(6, 3, (2, 1)));
    let all = sampled(truth.scene(), 12, &[], 6);
    let gains = |ports: &Ports| {
        let magnitudes = ports.channels().iter().map(|channel| channel.map(Complex64::norm)).collect();
        Ports::of_gains(ports.positions_m().to_vec(), magnitudes, Vec::new())
    };
    let gains: Vec<Ports> = all.iter().map(gains).collect();
    let solution = solve(&only_ports(&truth, &gains), Algorithm::Global);
    assert_eq!(solution.served.len(), 3);
    for (served, ports) in solution.served.iter().zip(&all) {
        let strongest = ports.channels().iter().map(DMatrix::norm_squared).fold(0.0, f64::max);
        assert!((served.power_w * strongest / truth.scene().noise_w / 7.0 - 1.0).abs() < 1e-9);
        assert!(served.combiner.is_empty());
    }
    let mixed = check(&only_ports(&truth, &gains[..1]), &Settings::default());
    assert!(mixed.unwrap_err().to_string().contains("gain_db"));
}

#[test]
fn malformed_ports_are_refused_by_their_field() {
    let (truth, one) =
        (small(1, 2, (2, 1)), |rows, columns| vec![DMatrix::from_element(rows, columns, Complex64::ONE)]);
    let origin = || vec![Point::zeros()];
    let cases = [
        (Ports::new(Vec::new(), Vec::new(), Vec::new()), "ports.positions_m"),
        (Ports::new(vec![Point::repeat(f64::NAN)], one(2, 1), Vec::new()), "ports.positions_m"),
        (Ports::new(vec![Point::zeros(); 2], one(2, 1), Vec::new()), "ports.channels has 1"),
        (Ports::new(origin(), one(3, 1), Vec::new()), "rows has 3"),
        (Ports::new(origin(), one(2, 2), Vec::new()), "columns has 2"),
        (Ports::new(origin(), one(2, 2), vec![1.0, 1.0]), "ports.subcarriers_hz"),
        (Ports::new(origin(), one(2, 2), vec![-1e3, 1e3]), "ports.subcarriers_hz"),
        (Ports::new(origin(), vec![one(2, 1)[0].scale(f64::INFINITY)], Vec::new()), "ports.channels must"),
        (Ports::new(origin(), one(2, 1), Vec::new()).with_error_db(Some(f64::NAN)), "ports.error_db"),
    ];
    for (ports, expected) in cases {
        let problem = only_ports(&Scene { bandwidth_hz: Some(1e6), ..truth.clone() }.into(), &[ports]);
        let error = check(&problem, &Settings::default()).unwrap_err().to_string();
        assert!(error.contains(expected) && error.starts_with("users[0]"), "{error}");
    }
}

#[test]
fn every_goal_and_link_gets_the_best_combination() {
    for (seed, (&goal, &link)) in
        Goal::ALL.iter().flat_map(|goal| Link::ALL.iter().map(move |link| (goal, link))).enumerate()
    {
        let mut scene = small(seed as u64, 4, (2, 2));
        for user in scene.users.iter_mut().filter(|_| goal.is_rate()) {
            (user.rate_bps_hz, user.max_power_w) = (0.0, (link == Link::Uplink).then_some(0.1));
        }
        let truth = Problem::new(scene).with_goal(goal).with_link(link);
        let is_bounded = goal.is_rate() && link == Link::Downlink;
        assert_as_good_as_every_combination(
            &if is_bounded { truth.with_base_station_limit_w(1.0) } else { truth },
            6,
            seed as u64,
        );
    }
}

#[test]
fn an_array_that_moves_is_refused() {
    let truth = Problem::new(small(1, 2, (2, 1)));
    let problem = only_ports(&truth, &sampled(truth.scene(), 3, &[], 1))
        .with_moving_array(MovingArray::new(vec![Some(Region::cube(0.02)); 2], 0.0));
    assert!(matches!(check(&problem, &Settings::default()), Err(SolveError::NotServed { with: "ports", .. })));
}

#[test]
fn a_model_outclasses_noisy_ports_sooner_beside_other_users() {
    let ports = |error_db| Ports::new(Vec::new(), Vec::new(), Vec::new()).with_error_db(error_db);
    let outclasses = |model_db: f64, ports_db: Option<f64>| {
        let paths = Paths { model_error_db: Some(model_db), ..Paths::default() };
        [1, 2].map(|users| ports(ports_db).are_outclassed_by(&paths, users))
    };
    assert_eq!(outclasses(-40.0, Some(-30.0)), [true, true]);
    assert_eq!(outclasses(-30.0, Some(-30.0)), [false, true]);
    assert_eq!(outclasses(-25.0, Some(-40.0)), [false, false]);
    assert_eq!(outclasses(-15.0, Some(-10.0)), [false, true]);
    assert_eq!(outclasses(-8.0, Some(0.0)), [false, false]);
    assert_eq!(outclasses(-60.0, None), [false, false]);
}
