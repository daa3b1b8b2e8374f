//! Channels with tens to thousands of paths.

use std::sync::Arc;

use nalgebra::DMatrix;
use num_complex::Complex64;
use pulp::{Simd, WithSimd};
use rand::RngExt;

use super::super::evaluate;
use super::super::link::fast::{ChannelSpline, LaneChannels, SplineGrid};
use super::kernels::on_every_instruction_set;
use super::*;
use crate::channel::{PathResponse, Region, Uncertainty};
use crate::kernels::{Cx, Double, Lanes, Single};

fn rich(seed: u64, users: usize, (n1, n2): (usize, usize), paths: usize) -> Scene {
    Scenario { users, n1, n2, paths, aoas: 2 * paths, ..Scenario::PAPER }.draw(&mut rng(seed))
}

fn within(mut scene: Scene, min: [f64; 3], max: [f64; 3]) -> Scene {
    let region_m = Region { min: Point::from(min) * scene.wavelength_m, max: Point::from(max) * scene.wavelength_m };
    scene.users.iter_mut().for_each(|user| user.region_m = region_m);
    scene
}

/// As an estimate has it: three strong waves, and diffuse ones of full rank with a twentieth of their power.
fn estimated(mut scene: Scene) -> Scene {
    let (whole, mut rng) = (scene.clone(), rng(7));
    for user in &mut scene.users {
        let strong = whole.path_channels(&user.paths);
        let weak = 0.4 * strong.columns(0, 3).norm() / (strong.len() as f64).sqrt();
        let entry = |antenna: usize, path: usize| match path {
            0..3 => strong[(antenna, path)],
            _ => Complex64::new(rng.random_range(-0.7..0.7), rng.random_range(-0.7..0.7)) * weak,
        };
        let channels = DMatrix::from_fn(strong.nrows(), strong.ncols(), entry);
        Arc::make_mut(&mut user.paths).response = PathResponse::Elements(channels);
    }
    scene
}

fn saving_over_the_descent(scene: &Scene) -> f64 {
    dbm(&solve(scene, with(Algorithm::MmseMdd))) - dbm(&solve(scene, with(Algorithm::Global)))
}

#[derive(Clone)]
struct SplineAgrees(Scene);

impl SplineAgrees {
    fn check<V: Lanes>(&self, zero: V) {
        let (scene, users, mut rng) = (&self.0, user_models(&self.0), rng(3));
        let problem = placement(scene, &users, &with(Algorithm::Global), None);
        let (model, region) = (LaneChannels::new(&problem, zero), problem.antennas[0].region);
        let spline = ChannelSpline::new(SplineGrid::new(&users[0], &region).unwrap(), &users[0], model.basis(0), zero);
        let channel_at = |position: [V; 3]| {
            let mut channel = Cx::zeros(zero, problem.elements);
            spline.channel(position, &mut channel);
            channel
        };
        let in_lane = |channel: &[Cx<V>], lane: usize| DVector::from_fn(channel.len(), |n, _| channel[n].get(lane));
        for _ in 0..8 {
            let mut coordinate = |axis: usize| {
                let (low, high) = (region.min[axis], region.max[axis]);
                zero.map(|_| low + (high - low) * rng.random_range(-0.1..1.1_f64).clamp(0.0, 1.0))
            };
            let (position, mut slope) = ([0, 1, 2].map(&mut coordinate), [zero; 3]);
            let channel = channel_at(position);
            spline.add_slope(position, &channel, &mut slope);
            for lane in 0..V::COUNT {
                let at = Point::from_fn(|axis, _| position[axis].get(lane));
                let exact = scene.channel(&scene.users[0].paths, at * scene.wavelength_m)
                    * Complex64::from((users[0].unit_power_w / scene.noise_w).sqrt());
                let found = in_lane(&channel, lane);
                let turn = Complex64::cis(exact.dotc(&found).arg());
                assert!((found - exact * turn).norm() < 0.05, "at {at}");
            }
            // With v = h, the slope is that of −‖h‖².
            for axis in 0..3 {
                let [ahead, behind] = [1e-3, -1e-3].map(|step| {
                    let mut moved = position;
                    moved[axis] += zero.splat(step);
                    channel_at(moved)
                });
                for lane in 0..V::COUNT {
                    let expected =
                        (in_lane(&behind, lane).norm_squared() - in_lane(&ahead, lane).norm_squared()) / 2e-3;
                    assert!(
                        (slope[axis].get(lane) - expected).abs() < 0.02,
                        "{} for {expected}",
                        slope[axis].get(lane)
                    );
                }
            }
        }
    }
}

impl WithSimd for SplineAgrees {
    type Output = ();

    fn with_simd<S: Simd>(self, simd: S) {
        self.check(Single::zero(simd));
        self.check(Double::zero(simd));
    }
}

#[test]
fn a_spline_follows_the_plain_channel_in_a_box_on_a_plane_and_on_a_line() {
    let regions = [([-1.0; 3], [1.0; 3]), ([0.3, -2.0, 5.0], [1.0, 0.4, 5.0]), ([0.2, 0.0, 0.1], [0.2, 7.0, 0.1])];
    for (min, max) in regions {
        for array in [(3, 2), (7, 3)] {
            on_every_instruction_set(SplineAgrees(within(rich(1, 1, array, 70), min, max)));
        }
    }
}

#[test]
fn global_keeps_its_lead_over_the_descent_whatever_the_paths() {
    for paths in [25, 100, 460] {
        let saving = mean((0..3).map(|seed| saving_over_the_descent(&rich(seed, 12, (4, 4), paths))));
        assert!(saving > 1.3, "{paths} paths: {saving} dB");
    }
}

#[test]
fn global_keeps_a_lead_on_estimates_large_arrays_and_every_shape_of_region() {
    type Draw = fn(u64) -> Scene;
    let scenes: [(&str, Draw); 6] = [
        ("estimate", |seed| estimated(rich(seed, 6, (4, 2), 120))),
        ("plane", |seed| within(estimated(rich(seed, 6, (4, 2), 120)), [-1.0, -1.0, 0.0], [1.0, 1.0, 0.0])),
        ("line", |seed| within(rich(seed, 6, (4, 2), 120), [0.0, -3.0, 0.0], [0.0, 3.0, 0.0])),
        ("wide", |seed| within(rich(seed, 6, (4, 2), 60), [-25.0; 3], [25.0; 3])),
        ("large array", |seed| rich(seed, 6, (6, 6), 80)),
        ("uncertain", |seed| Scene { uncertainty: Uncertainty { aod: 0.02, prm: 0.01 }, ..rich(seed, 4, (3, 2), 40) }),
    ];
    for (name, scene) in scenes {
        let saving = mean((0..3).map(|seed| saving_over_the_descent(&scene(seed))));
        assert!(saving > 0.5, "{name}: {saving} dB");
    }
}

#[test]
fn global_matches_brute_force_on_two_rails_with_many_paths() {
    for seed in 0..4 {
        let scene = within(rich(seed, 2, (2, 1), 130), [0.2, 0.3, 0.0], [0.2, 3.3, 0.0]);
        let rail = scene.users[0].region_m;
        let along = |step: i32| rail.min.lerp(&rail.max, f64::from(step) / 50.0);
        let power = |n: i32| evaluate(&scene, &[along(n / 51), along(n % 51)], &with(Algorithm::Global));
        let least = (0..51 * 51).map(|n| dbm(&power(n).unwrap())).fold(f64::INFINITY, f64::min);
        assert!(dbm(&solve(&scene, with(Algorithm::Global))) < least + 0.01, "seed {seed}");
    }
}

#[test]
fn one_user_with_hundreds_of_paths_gets_its_strongest_position() {
    let scene = rich(1, 1, (2, 2), 300);
    let least_w = 7.0 * scene.noise_w / plain::strongest_on_a_grid(&scene);
    for algorithm in [Algorithm::Global, Algorithm::McpMmse] {
        assert!(solve(&scene, with(algorithm)).total_power_w() < least_w * 1.005, "{algorithm:?}");
    }
}

#[test]
fn every_algorithm_serves_users_with_2048_paths_beside_users_with_few() {
    let mut scene = rich(1, 3, (2, 2), 2048);
    scene.users.push(small(2, 1, (2, 2)).users.remove(0));
    scene.users[3].id = "few".into();
    for algorithm in Algorithm::ALL {
        assert_eq!(solve(&scene, with(algorithm)).served.len(), 4, "{algorithm:?}");
    }
}

#[test]
fn with_many_paths_the_plan_does_not_depend_on_the_threads() {
    let scene = rich(2, 6, (4, 2), 200);
    let [alone, together] = [1, 3].map(|threads| {
        let settings = Settings { threads, ..Settings::default() };
        let placed = solve(&scene, settings.clone());
        (solve_from(&scene, Some(&positions(&placed)), settings), placed)
    });
    assert_eq!(alone, together);
}

#[test]
fn with_many_paths_a_power_limit_moves_power_to_the_other_users() {
    let mut scene = rich(3, 8, (4, 3), 100);
    let free = solve(&scene, with(Algorithm::Global));
    let cheapest = free.served.iter().min_by(|a, b| a.power_w.total_cmp(&b.power_w)).unwrap();
    scene.users[cheapest.user].max_power_w = Some(0.7 * cheapest.power_w);
    assert_eq!(solve(&scene, with(Algorithm::Global)).served.len(), 8);
}
