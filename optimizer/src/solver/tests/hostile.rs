//! Degenerate and extreme scenes, at random.

use std::sync::Arc;

use nalgebra::DMatrix;
use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};

use super::*;
use crate::channel::{PathResponse, Paths, Region, Uncertainty, watts_from_dbm};
use crate::solver::{SolveError, evaluate};

const SCENES: u64 = 300;

fn pick<T: Copy>(rng: &mut impl Rng, options: &[T]) -> T {
    *options.choose(rng).unwrap()
}

fn hostile_scene(rng: &mut impl Rng) -> Scene {
    let paths = pick(rng, &[1, 2, 3, 6, 22, 150]);
    let mut scene = Scenario {
        users: rng.random_range(1..=6),
        n1: rng.random_range(1..=3),
        n2: rng.random_range(1..=3),
        paths,
        aoas: paths + pick(rng, &[0, 1, 20]),
        ..Scenario::default()
    }
    .draw(rng);
    let first = scene.users[0].paths.clone();
    let limited = rng.random_bool(0.4);
    for user in &mut scene.users {
        user.rate_bps_hz = pick(rng, &[1e-9, 0.1, 1.0, 1.0, 3.0, 3.0, 3.0, 12.0, 40.0]);
        user.priority = pick(rng, &[0, 0, 1, i32::MIN]);
        user.max_power_w = (limited && rng.random_bool(0.7)).then(|| watts_from_dbm(rng.random_range(0.0..50.0)));
        let corner = Point::from_fn(|_, _| pick(rng, &[-0.01, -0.01, 0.0, 0.013, -50.0]));
        let sides = Point::from_fn(|_, _| pick(rng, &[0.0, 1e-9, 0.02, 0.02, 0.02, 100.0]));
        user.region_m = Region { min: corner, max: corner + sides };
        if rng.random_bool(0.2) {
            user.paths = first.clone();
        }
        if let PathResponse::Diagonal(gains) = &mut Arc::make_mut(&mut user.paths).response {
            let scale = pick(rng, &[1.0, 1.0, 1.0, 1.0, 1e4, 1e-4, 1e-30, 0.0]);
            gains.iter_mut().for_each(|gain| *gain *= scale * pick(rng, &[1.0, 1.0, 1.0, 1.0, 1e-4, 0.0]));
        }
    }
    if rng.random_bool(0.1) {
        scene.uncertainty = Uncertainty { aod: pick(rng, &[0.0, 0.2, 2.0]), prm: pick(rng, &[0.01, 10.0]) };
    }
    scene
}

fn priorities(scene: &Scene, solution: &Solution) -> Vec<i32> {
    let mut priorities: Vec<i32> = solution.served.iter().map(|served| scene.users[served.user].priority).collect();
    priorities.sort_by(|a, b| b.cmp(a));
    priorities
}

#[test]
fn every_answer_is_true_and_global_is_never_worse_than_staying() {
    let mut planned = 0;
    for seed in 0..SCENES {
        println!("seed {seed}");
        let rng = &mut rng(seed);
        let scene = hostile_scene(rng);
        let start_m = rng.random_bool(0.5).then(|| origin(&scene));
        let [fixed, global, _] =
            [Algorithm::FixedMmse, Algorithm::Global, pick(rng, &Algorithm::ALL)].map(|algorithm| {
                let settings = Settings { effort: 0.2, ..with(algorithm) };
                let solution = Solver::new(settings).solve(&scene, start_m.as_deref(), &AtomicBool::new(false));
                solution.inspect(|solution| assert_true(&scene, solution)).ok()
            });
        if let Some(fixed) = fixed {
            let global = global.unwrap();
            let (moving, staying) = (priorities(&scene, &global), priorities(&scene, &fixed));
            assert!(moving >= staying);
            assert!(moving > staying || dbm(&global) <= dbm(&fixed) + 1e-9 || !scene.uncertainty.is_exact());
            planned += 1;
        }
    }
    assert!(planned > SCENES * 3 / 4);
}

#[test]
fn a_scene_without_users_has_an_empty_plan() {
    let scene = Scene { users: Vec::new(), ..paper(0) };
    assert!(Algorithm::ALL.into_iter().all(|algorithm| solve(&scene, with(algorithm)).served.is_empty()));
}

#[test]
fn a_malformed_scene_is_refused_with_its_field() {
    fn paths(scene: &mut Scene) -> &mut Paths {
        Arc::make_mut(&mut scene.users[1].paths)
    }
    type Damage = fn(&mut Scene);
    let faults: [(&str, Damage); 12] = [
        ("wavelength_m", |scene| scene.wavelength_m = 0.0),
        ("noise_w", |scene| scene.noise_w = f64::NAN),
        ("outage", |scene| scene.outage = Some(5.0)),
        ("subbands", |scene| scene.subbands = Some(0)),
        ("the base station has no antenna", |scene| scene.antennas_m.clear()),
        ("users[1].rate_bps_hz", |scene| scene.users[1].rate_bps_hz = -1.0),
        ("users[1].region_m", |scene| scene.users[1].region_m.min.y = 1.0),
        ("users[1].paths.response has 6 where 5", |scene| paths(scene).departures.truncate(5)),
        ("users[1].paths.arrivals", |scene| paths(scene).arrivals.clear()),
        ("users[1].paths.delays_s", |scene| paths(scene).delays_s = vec![0.0]),
        ("users[1].paths.response's rows", |scene| paths(scene).response = PathResponse::Full(DMatrix::zeros(2, 6))),
        ("antennas_m", |scene| paths(scene).response = PathResponse::Elements(DMatrix::zeros(3, 6))),
    ];
    for (field, damage) in faults {
        let mut scene = paper(0);
        damage(&mut scene);
        let refusal = Solver::default().place(&scene).unwrap_err();
        assert!(matches!(refusal, SolveError::Scene(_)) && refusal.to_string().starts_with(field), "{refusal}");
        assert_eq!(evaluate(&scene, &origin(&scene), &Settings::default()), Err(refusal));
    }
    assert_eq!(evaluate(&paper(0), &[], &Settings::default()), Err(SolveError::Positions { given: 0, users: 12 }));
    let idle = Settings { effort: 0.0, ..Settings::default() };
    assert!(matches!(Solver::new(idle).place(&paper(0)), Err(SolveError::Settings(_))));
}

#[test]
fn every_answer_is_true_over_bands_and_under_error() {
    let mut planned = 0;
    for seed in 0..SCENES {
        println!("seed {seed}");
        let rng = &mut rng(seed);
        let mut scene = hostile_scene(rng);
        scene.bandwidth_hz = pick(rng, &[None, Some(0.0), Some(1e6), Some(5e7), Some(5e7), Some(1e13)]);
        scene.subbands = pick(rng, &[Some(2), Some(3), Some(17), scene.bandwidth_hz.filter(|&hz| hz > 1e8).map(|_| 9)]);
        scene.outage = pick(rng, &[None, None, Some(0.001), Some(0.05), Some(0.5)]);
        for user in &mut scene.users {
            let (paths, longest_s) = (Arc::make_mut(&mut user.paths), pick(rng, &[0.0, 1e-8, 1e-7, -1e-7]));
            paths.delays_s = paths.departures.iter().map(|_| longest_s * rng.random::<f64>()).collect();
            paths.error_db = pick(rng, &[None, None, Some(-300.0), Some(-30.0), Some(-10.0), Some(30.0)]);
        }
        let start_m = rng.random_bool(0.5).then(|| origin(&scene));
        let settings =
            Settings { effort: 0.1, ..with(pick(rng, &[Algorithm::Global, Algorithm::MmseMdd, Algorithm::FixedMmse])) };
        let solution = match Solver::new(settings).solve(&scene, start_m.as_deref(), &AtomicBool::new(false)) {
            Err(SolveError::Infeasible(_)) => continue,
            solved => solved.unwrap(),
        };
        for (served, rate) in solution.served.iter().zip(band::rates(&scene, &solution)) {
            let user = &scene.users[served.user];
            assert_eq!(user.region_m.clamp(served.position_m), served.position_m);
            assert!(served.power_w <= user.max_power_w.unwrap_or(f64::MAX));
            assert!(
                rate > user.rate_bps_hz * (1.0 - 1e-4) && (rate / served.rate_bps_hz - 1.0).abs() < 1e-4,
                "{rate} {served:?}"
            );
            assert!(served.expected_rate_bps_hz.is_none_or(|expected| (0.0..100.0).contains(&expected)), "{served:?}");
        }
        planned += 1;
    }
    assert!(planned > SCENES * 2 / 3, "{planned}");
}
