//! The rate goals and the downlink, against brute force and sampled errors.

use std::sync::Arc;

use nalgebra::DMatrix;
use num_complex::Complex64;
use rand::RngExt;

use super::cells::*;
use super::*;
use crate::channel::{Paths, Region, Uncertainty, plane_points};
use crate::solver::{Admission, FigureMap, Goal, Link, Reason, SolveError, SolveOptions};

/// The best figure on a grid of three users' powers that keeps the floors, by the textbook's MMSE rates. The downlink
/// has those of the uplink with the same sum.
fn best_on_a_grid(problem: &Problem) -> f64 {
    let scene = problem.scene();
    let columns: Vec<_> = scene.users.iter().map(|user| scene.channel(&user.paths, Point::zeros())).collect();
    let (h, mut best) = (DMatrix::from_columns(&columns).unscale(scene.noise_w.sqrt()), 0.0);
    for index in 0..24 * 24 * 24 {
        let shares =
            [index % 24, index / 24 % 24, index / 576].map(|step| if step < 23 { 0.75f64.powi(step) } else { 1e-12 });
        let scale_w = problem.base_station_limit_w().map_or(0.1, |total_w| total_w / shares.iter().sum::<f64>());
        let m = DMatrix::from_fn(h.nrows(), 3, |n, k| h[(n, k)] * (shares[k] * scale_w).sqrt());
        let errors = (m.ad_mul(&m) + DMatrix::identity(3, 3)).try_inverse().unwrap();
        let rates = [0, 1, 2].map(|k| -errors[(k, k)].re.log2());
        if rates.iter().zip(&scene.users).all(|(rate, user)| *rate >= user.rate_bps_hz) {
            best = problem.goal().figure(0.0, rates.into_iter()).max(best);
        }
    }
    best
}

#[test]
fn no_powers_on_a_grid_beat_those_that_are_chosen() {
    let (mut switched_off, mut floors_that_bind) = (0, 0);
    for seed in 0..6 {
        for free in every_goal(&small(seed, 3, (2, 1))).filter(|problem| problem.goal().is_rate()) {
            let plan = solved(&free, Algorithm::FixedMmse);
            switched_off += plan.unserved.len();
            let weakest = plan.unserved.first().map_or(0, |user| user.user);
            let floor = plan.served.iter().find(|user| user.user == weakest).map_or(0.0, |user| user.rate_bps_hz) + 0.3;
            let floored = edited(&free, |scene| scene.users[weakest].rate_bps_hz = floor);
            for problem in [free, floored] {
                let (plan, best) = (solved(&problem, Algorithm::FixedMmse), best_on_a_grid(&problem));
                if best > 0.0 {
                    assert_eq!(plan.admitted().count(), 3);
                    assert!(plan.figure() > best - 1e-4, "{seed}, {:?}: {} for {best}", plan.goal, plan.figure());
                    floors_that_bind +=
                        plan.served.iter().filter(|user| (user.rate_bps_hz - floor).abs() < 1e-3).count();
                }
            }
        }
    }
    assert!(switched_off >= 4 && floors_that_bind >= 10, "{switched_off}, {floors_that_bind}");
}

#[test]
fn every_goal_is_served_in_both_links_and_a_longer_search_serves_it_better() {
    let narrow = small(1, 5, (3, 2));
    let many_paths = Scenario { users: 4, n1: 3, n2: 2, paths: 60, aoas: 80, ..Scenario::PAPER }.seeded(1);
    for problem in [narrow.clone(), over_a_band(narrow), many_paths].iter().flat_map(every_goal) {
        let [fixed, descent, global] = ALGORITHMS.map(|algorithm| solved(&problem, algorithm));
        let costs = [&fixed, &descent, &global].map(Solution::cost_db);
        assert!(costs[1] < costs[0] - 0.5 && costs[2] < costs[1] + 0.05, "{:?}: {costs:?}", (global.goal, global.link));
        assert!(global.is_better_than(&fixed, problem.scene()) && !fixed.is_better_than(&global, problem.scene()));
        assert_eq!(global.admitted().count(), problem.scene().users.len());
        if global.unserved.is_empty() {
            let at_m = all_positions(&problem, &global);
            assert_eq!(
                solved_with(&problem, Algorithm::Global, SolveOptions::new().fixed_at(&at_m)).served,
                global.served
            );
        }
    }
}

#[test]
fn the_downlink_needs_the_uplinks_total_and_over_a_band_little_more() {
    for (scene, most_db) in [(small(2, 5, (3, 2)), 1e-6), (over_a_band(small(2, 5, (3, 2))), 0.2)] {
        let [up, down] = [Link::Uplink, Link::Downlink]
            .map(|link| solved(&posed(scene.clone(), Goal::LeastPower, link), Algorithm::FixedMmse));
        assert!((down.figure() - up.figure()).abs() < most_db, "{} for {}", down.figure(), up.figure());
        assert!((down.served[0].power_w / up.served[0].power_w - 1.0).abs() > 1e-3);
    }
}

#[test]
fn a_bound_on_the_sum_decides_whom_the_least_power_serves() {
    let free = posed(small(3, 5, (3, 2)), Goal::LeastPower, Link::Downlink);
    let bounded = free.clone().with_base_station_limit_w(1.3 * solved(&free, Algorithm::Global).total_power_w());
    let fixed = solved(&bounded, Algorithm::FixedMmse);
    assert!(matches!(fixed.unserved[0].reason, Reason::SharedLimits { .. } | Reason::OverLimit { .. }));
    assert_eq!(solved(&bounded, Algorithm::Global).unserved, []);
}

#[test]
fn in_the_downlink_a_users_limit_bounds_what_is_sent_to_it() {
    for goal in [Goal::MaxMinRate, Goal::SumRate] {
        let free = posed(small(4, 4, (3, 2)), goal, Link::Downlink);
        let most = solved(&free, Algorithm::FixedMmse)
            .served
            .into_iter()
            .max_by(|a, b| a.power_w.total_cmp(&b.power_w))
            .unwrap();
        let limited = edited(&free, |scene| scene.users[most.user].max_power_w = Some(most.power_w / 2.0));
        let plan = solved(&limited, Algorithm::FixedMmse);
        let sent_w = plan.served.iter().find(|user| user.user == most.user).unwrap().power_w;
        assert!((sent_w / most.power_w - 0.5).abs() < 1e-3, "{goal:?}: {sent_w} of {}", most.power_w);
    }
}

#[test]
fn floors_that_only_another_placement_meets_are_met_and_one_out_of_reach_is_named() {
    for free in every_goal(&small(5, 5, (3, 2))).filter(|problem| problem.goal().is_rate()) {
        let within_reach = 0.9 * solved(&free.clone().with_goal(Goal::MaxMinRate), Algorithm::Global).figure();
        let floored = edited(&free, |scene| scene.users.iter_mut().for_each(|user| user.rate_bps_hz = within_reach));
        assert!(!solved(&floored, Algorithm::FixedMmse).unserved.is_empty());
        let plan = solved(&floored, Algorithm::Global);
        assert_eq!(plan.unserved, []);
        assert!(mean(plan.served.iter().map(|user| user.rate_bps_hz)) > 1.08 * within_reach, "{:?}", plan.goal);
        let plan = solved(&edited(&free, |scene| scene.users[2].rate_bps_hz = 30.0), Algorithm::Global);
        assert!(plan.unserved.iter().any(|user| user.user == 2 && matches!(user.reason, Reason::OverLimit { .. })));
        assert_eq!(plan.admitted().count(), 4);
    }
}

#[test]
fn a_user_that_is_switched_off_is_no_refusal() {
    let problem = posed(small(1, 8, (2, 1)), Goal::SumRate, Link::Downlink);
    let solver = Solver::new(Settings { admission: Admission::AllOrNothing, ..with(Algorithm::Global) });
    let plan = solver.solve_with(&problem, SolveOptions::new()).unwrap();
    assert_eq!((plan.served.len(), plan.admitted().count()), (2, 8));
    assert!(plan.unserved[0].to_string().starts_with("switched off"));
}

#[test]
fn expected_rates_are_the_means_over_sampled_errors() {
    let (narrow, error) = (small(6, 4, (2, 2)), Uncertainty { aod: 0.0, prm: 0.04 });
    let moving = with_moving_array(posed(narrow.clone(), Goal::SumRate, Link::Downlink));
    for exact in [narrow.clone(), over_a_band(narrow)].iter().flat_map(every_goal).chain([moving]) {
        let plan = solved(&exact.clone().with_uncertainties([error; 4]), Algorithm::MmseMdd);
        let sample = |seed| true_rates(&exact.clone().with_scene(exact.scene().with_error(error, seed)), &plan);
        let samples: Vec<_> = (0..if plan.subbands_hz.is_empty() { 3000 } else { 400 }).map(sample).collect();
        for (k, served) in plan.served.iter().enumerate() {
            let (expected, sampled) =
                (served.expected_rate_bps_hz.unwrap(), mean(samples.iter().map(|rates| rates[k])));
            assert!((expected - sampled).abs() < 0.05, "{:?}: {expected} for {sampled}", (plan.goal, plan.link));
        }
        assert!(plan.served.iter().any(|user| user.expected_rate_bps_hz.unwrap() < user.rate_bps_hz - 0.15));
    }
}

#[test]
fn the_downlink_expects_no_more_of_noisy_measurements_than_they_give() {
    let (mut promised, mut expected, mut true_sum) = (0.0, 0.0, 0.0);
    for seed in 0..60 {
        let (truth, rng) =
            (posed(with_fixed_users(small(seed, 4, (3, 2))), Goal::SumRate, Link::Downlink), &mut rng(seed));
        let mut noise = || rng.sample::<f64, _>(rand_distr::StandardNormal);
        let measured = edited(&truth, |scene| {
            for user in 0..4 {
                let h = scene.channel(&scene.users[user].paths, Point::zeros());
                let deviation = h.norm() * (0.02f64 / 12.0).sqrt();
                let h = DMatrix::from_fn(6, 1, |n, _| h[n] + Complex64::new(noise(), noise()) * deviation);
                scene.users[user].paths = Arc::new(Paths { error_db: Some(-17.0), ..Paths::elements([Point::x()], h) });
            }
        });
        let plan = solved(&measured, Algorithm::FixedMmse);
        promised += plan.figure() / 60.0;
        expected += plan.served.iter().map(|user| user.expected_rate_bps_hz.unwrap()).sum::<f64>() / 60.0;
        true_sum += true_rates(&truth, &plan).iter().sum::<f64>() / 60.0;
    }
    assert!(
        (expected / true_sum - 1.0).abs() < 0.02 && promised > 1.08 * true_sum,
        "{promised}, {expected}, {true_sum}"
    );
}

#[test]
fn a_rate_goal_makes_no_rate_of_the_noise_between_two_equal_channels() {
    let (mut scene, rng) = (with_fixed_users(small(1, 2, (2, 2))), &mut rng(1));
    let mut noise = || rng.sample::<f64, _>(rand_distr::StandardNormal) * (0.01f64 / 2.0).sqrt();
    for user in &mut scene.users {
        let h = DMatrix::from_fn(4, 1, |_, _| (1.0 + Complex64::new(noise(), noise())) * 1e-3);
        user.paths = Arc::new(Paths { error_db: Some(-20.0), ..Paths::elements([Point::x()], h) });
    }
    for problem in every_goal(&scene).filter(|problem| problem.goal().is_rate()) {
        let plan = solved(&problem, Algorithm::Global);
        assert_eq!(plan.served.len(), 1, "{:?}", (plan.goal, plan.link));
        assert!(matches!(plan.unserved[0].reason, Reason::WithinError { .. } | Reason::SwitchedOff));
    }
}

#[test]
fn tracking_leaves_a_good_placement_alone_and_follows_a_new_channel() {
    for problem in every_goal(&small(7, 4, (3, 2))).flat_map(|problem| [problem.clone(), with_moving_array(problem)]) {
        let placed = solved(&problem, Algorithm::Global);
        let track = |problem: &Problem, from: &Solution| {
            solved_with(problem, Algorithm::Global, SolveOptions::new().tracking(&all_positions(problem, from)))
        };
        assert_eq!(all_positions(&problem, &track(&problem, &placed)), all_positions(&problem, &placed));
        let changed = problem.clone().with_scene(problem.scene().with_error(Uncertainty { aod: 0.0, prm: 0.5 }, 1));
        let stale =
            solved_with(&changed, Algorithm::Global, SolveOptions::new().fixed_at(&all_positions(&problem, &placed)));
        assert!(track(&changed, &placed).cost_db() < stale.cost_db() - 0.1, "{:?}", (placed.goal, placed.link));
    }
}

#[test]
fn a_map_has_the_figures_of_fixed_placements() {
    let problem = with_moving_array(posed(small(8, 3, (2, 2)), Goal::SumRate, Link::Downlink));
    for (antenna, region_m) in
        [(1, problem.scene().users[1].region_m), (5, problem.moving_array().unwrap().regions_m()[2].unwrap())]
    {
        let mut at_m = [origin(problem.scene()), problem.scene().antennas_m.clone()].concat();
        let map = FigureMap::new(&problem, &at_m, antenna, &region_m, [0, 1], 12).unwrap();
        assert_eq!(map.figures.contains(&None), antenna == 5);
        for (place_m, figure) in plane_points(&region_m, [0, 1], at_m[antenna], 12).zip(map.figures).step_by(5) {
            at_m[antenna] = place_m;
            let Some(figure) = figure else { continue };
            let plan = solved_with(&problem, Algorithm::Global, SolveOptions::new().fixed_at(&at_m));
            assert!((figure - plan.figure()).abs() < 1e-4, "{figure} for {}", plan.figure());
        }
    }
}

/// Whatever comes of these is true, and only a cell in which nobody can be heard is refused.
#[test]
fn extreme_cells_get_true_plans() {
    let edits: [fn(&mut Scene); 10] = [
        |scene| scene.noise_w *= 1e6,
        |scene| scene.noise_w *= 1e-7,
        |scene| scene.users.truncate(1),
        |scene| scene.users[1].paths = scene.users[0].paths.clone(),
        |scene| scene.users[1].paths = Arc::default(),
        |scene| scene.users[1].max_power_w = Some(0.0),
        |scene| scene.users[1].max_power_w = Some(1e300),
        |scene| Arc::make_mut(&mut scene.users[0].paths).response.gains_mut().iter_mut().for_each(|gain| *gain *= 1e4),
        |scene| scene.users[2].region_m = Region::cube(1e6),
        |scene| scene.users[2].rate_bps_hz = 1e-9,
    ];
    let narrow = small(9, 3, (2, 2));
    for problem in
        [narrow.clone(), over_a_band(narrow)].iter().flat_map(every_goal).filter(|problem| problem.goal().is_rate())
    {
        for (index, edit) in edits.into_iter().enumerate() {
            let problem = edited(&problem, edit);
            let problem = if index % 2 == usize::from(problem.link() == Link::Uplink) {
                with_moving_array(problem)
            } else {
                problem
            };
            let [fixed, global] =
                [Algorithm::FixedMmse, Algorithm::Global].map(|algorithm| solved(&problem, algorithm));
            let (case, silent) = ((index, global.goal, global.link), usize::from(matches!(index, 4 | 5)));
            assert_eq!(global.admitted().count(), problem.scene().users.len() - silent, "{case:?}");
            assert!(
                global.figure() > fixed.figure() && fixed.figure() > 0.0,
                "{case:?}: {} for {}",
                global.figure(),
                fixed.figure()
            );
        }
    }
}

#[test]
fn a_rate_goal_without_its_bound_is_refused() {
    let error = |problem: Problem| Solver::default().solve_with(&problem, SolveOptions::new()).unwrap_err();
    let uplink = posed(small(1, 2, (2, 2)), Goal::SumRate, Link::Uplink);
    let unbounded = error(edited(&uplink, |scene| scene.users[1].max_power_w = Some(f64::INFINITY)));
    assert!(unbounded.to_string().contains(&format!("{}'s max_power_dbm", uplink.scene().users[1].id)), "{unbounded}");
    assert!(error(uplink.clone().with_link(Link::Downlink)).to_string().contains("bs.max_power_dbm"));
    assert!(matches!(error(uplink.clone().with_base_station_limit_w(f64::NAN)), SolveError::Scene(_)));
    assert!(matches!(error(edited(&uplink, |scene| scene.users[0].rate_bps_hz = -1.0)), SolveError::Scene(_)));
    assert!(matches!(error(uplink.with_goal(Goal::LeastPower)), SolveError::Scene(_)));
}
