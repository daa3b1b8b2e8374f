//! The gradient of every goal's cost, by the users' and the array's positions, against finite differences.

use std::sync::atomic::AtomicBool;

use super::cells::*;
use super::*;
use crate::kernels::{Double, Lanes, OneLane};
use crate::solver::budget::WorkBudget;
use crate::solver::link::fast::{FastLink, LaneChannels, WideLanes};
use crate::solver::problem::{ArrayModel, GoalCost, Precision, RateCost, limit_w, sinr_target};
use crate::solver::search::{BalanceSteps, Candidate, Objective, narrow_objective};
use crate::solver::{Goal, Link};

/// Returns the steepest slope.
fn check(mut objective: Objective<impl FastLink<Lanes = OneLane>>, mut candidate: Candidate) -> f64 {
    let never = AtomicBool::new(false);
    let budget = &mut WorkBudget::new(&Settings::default(), &never);
    (0..150).for_each(|_| objective.rebalance(&mut candidate, budget));
    objective.cost_and_gradient(BalanceSteps::One, budget);
    let gradient: Vec<f64> = objective.gradient.iter().map(|slope| slope.get(0)).collect();
    for (coordinate, &slope) in gradient.iter().enumerate() {
        if objective.problem.antennas[coordinate / 3].is_fixed() {
            continue;
        }
        let [ahead, behind] = [1e-5, -1e-5].map(|step| {
            let mut moved = candidate.clone();
            moved.coordinates[coordinate] += step;
            (0..6).for_each(|_| objective.rebalance(&mut moved, budget));
            moved.cost
        });
        let expected = (ahead - behind) / 2e-5;
        assert!((slope - expected).abs() < 1e-4 * (1.0 + expected.abs()), "{coordinate}: {slope} for {expected}");
    }
    gradient.iter().fold(0.0, |steepest, slope| slope.abs().max(steepest))
}

fn check_problem(problem: &Problem) {
    let problem = &problem.with_array_at(&problem.scene().antennas_m, true);
    let (scene, users) = (problem.scene(), Vec::from_iter(0..problem.scene().users.len()));
    let models: Vec<_> = users.iter().map(|&user| UserModel::new(problem, user)).collect();
    let mut search = placement(scene, &models, &Settings::default(), None);
    let mut coordinates = vec![0.0; 3 * users.len()];
    if let Some(array) = problem.moving_array() {
        search.array = Some(ArrayModel::new(scene, array, &users, &search.users));
        for (index, region_m) in array.layout(&scene.antennas_m).regions_m.into_iter().enumerate() {
            search.antennas.push(Antenna::of_array(scene, index, region_m, None));
            // They are a little too near, so that the penalty counts.
            coordinates.extend(&(scene.antennas_m[index] * 0.98 / scene.wavelength_m));
        }
    }
    if problem.goal().is_rate() {
        let terms =
            scene.users.iter().zip(&models).map(|(user, own)| [sinr_target(user), limit_w(user), own.unit_power_w]);
        let precision = Precision { tolerance: 1e-12, rounds: 30, ..Precision::SEARCH };
        let total_w = problem.base_station_limit_w().unwrap_or(f64::INFINITY);
        search.goal = GoalCost::Rates(RateCost::new(problem.goal(), terms, total_w, precision));
    }
    let (zero, powers) = (Double::zero(pulp::Scalar::new()), vec![10.0; users.len() * search.samples.len()]);
    let (model, start) = (&LaneChannels::new(&search, zero), Candidate { coordinates, powers, cost: f64::INFINITY });
    let steepest = match scene.subbands {
        Some(subbands) => check(Objective::new(WideLanes::new(model, subbands), &search, zero), start),
        None => check(narrow_objective(model), start),
    };
    assert!(steepest > 0.05);
}

#[test]
fn the_gradient_of_every_goal_is_that_of_finite_differences() {
    let narrow = small(1, 3, (2, 2));
    for problem in [narrow.clone(), over_a_band(narrow)].iter().flat_map(every_goal) {
        check_problem(&problem);
        check_problem(&edited(&problem, |scene| scene.users[1].rate_bps_hz = 3.0));
    }
}

#[test]
fn so_is_the_gradient_by_an_array_that_moves() {
    let narrow = small(2, 3, (2, 2));
    for scene in [narrow.clone(), over_a_band(narrow.clone()), with_full_gains(narrow)] {
        for &goal in Goal::ALL {
            let problem = posed(scene.clone(), goal, Link::Uplink);
            check_problem(&with_own_channels(&problem));
            check_problem(&with_moving_array(problem));
        }
    }
}
