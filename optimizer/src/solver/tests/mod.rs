//! Scenes, and checks that share no code with the solver.

mod admission;
mod algorithms;
mod array;
mod band;
mod cells;
mod goals;
mod gradients;
mod hostile;
mod kernels;
mod many_paths;
mod outage;
mod plain;
mod significance;
mod traced;
mod tracking;

use std::sync::atomic::AtomicBool;

use nalgebra::DVector;
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::problem::{Antenna, Owner, PlacementProblem, UserModel};
use super::{Algorithm, Problem, Settings, Solution, Solver};
use crate::channel::{Point, Scene, dbm_from_watts};
use crate::scenario::Scenario;

pub fn rng(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

/// A draw of the paper's set-up.
pub fn paper(seed: u64) -> Scene {
    Scenario::default().draw(&mut rng(seed))
}

/// A draw with so many users and a line or grid of antennas.
pub fn small(seed: u64, users: usize, (n1, n2): (usize, usize)) -> Scene {
    Scenario { users, n1, n2, ..Scenario::default() }.draw(&mut rng(seed))
}

pub fn with(algorithm: Algorithm) -> Settings {
    Settings { algorithm, threads: 1, ..Settings::default() }
}

pub fn user_models(scene: &Scene) -> Vec<UserModel> {
    (0..scene.users.len()).map(|user| UserModel::new(&Problem::new(scene.clone()), user)).collect()
}

/// The search for all `users` of `scene`, whose slides may all stand at one point.
pub fn placement<'a>(
    scene: &Scene,
    users: &'a [UserModel],
    settings: &Settings,
    stands_m: Option<Point>,
) -> PlacementProblem<'a> {
    let antennas = (0..users.len()).map(|user| Antenna::of_user(scene, user, Owner::User(user), stands_m));
    PlacementProblem::new(users.iter().collect(), antennas.collect(), settings)
}

fn origin(scene: &Scene) -> Vec<Point> {
    vec![Point::zeros(); scene.users.len()]
}

fn positions(solution: &Solution) -> Vec<Point> {
    solution.served.iter().map(|served| served.position_m).collect()
}

fn served(solution: &Solution) -> Vec<usize> {
    solution.served.iter().map(|served| served.user).collect()
}

fn dbm(solution: &Solution) -> f64 {
    dbm_from_watts(solution.total_power_w())
}

fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let values: Vec<f64> = values.into_iter().collect();
    values.iter().sum::<f64>() / values.len() as f64
}

/// Solves from the origin, and checks the plan.
fn solve(scene: &Scene, settings: Settings) -> Solution {
    solve_from(scene, None, settings)
}

fn solve_from(scene: &Scene, start_m: Option<&[Point]>, settings: Settings) -> Solution {
    let solution = Solver::new(settings).solve(scene, start_m, &AtomicBool::new(false)).unwrap();
    assert_true(scene, &solution);
    solution
}

/// Every user is accounted for, and every position, power and rate is as the plan says and the scene asks.
fn assert_true(scene: &Scene, solution: &Solution) {
    let mut listed = served(solution);
    assert!(listed.is_sorted());
    listed.extend(solution.unserved.iter().map(|unserved| unserved.user));
    listed.sort_unstable();
    assert!(listed.into_iter().eq(0..scene.users.len()));
    let channel = |served: &super::Served| {
        let paths = &scene.users[served.user].paths;
        let channel = scene.path_channels(paths) * scene.field_response(paths, served.position_m);
        channel.scale(served.power_w.sqrt()).unscale(scene.noise_w.sqrt())
    };
    let channels: Vec<_> = solution.served.iter().map(channel).collect();
    for (k, served) in solution.served.iter().enumerate() {
        let user = &scene.users[served.user];
        assert_eq!(user.region_m.clamp(served.position_m), served.position_m);
        assert!(served.power_w > 0.0 && served.power_w <= user.max_power_w.unwrap_or(f64::MAX));
        let combiner = DVector::from_column_slice(&served.combiner);
        assert!((combiner.norm() - 1.0).abs() < 1e-12);
        let mut received: Vec<f64> = channels.iter().map(|h| combiner.dotc(h).norm_sqr()).collect();
        let sinr = received.remove(k) / (1.0 + received.iter().sum::<f64>());
        let rate = sinr.ln_1p() / std::f64::consts::LN_2;
        assert!((rate / served.rate_bps_hz - 1.0).abs() < 1e-6, "{rate} for {}", served.rate_bps_hz);
        assert!((rate / user.rate_bps_hz - 1.0).abs() < 1e-6, "{rate} for {}", user.rate_bps_hz);
    }
}
