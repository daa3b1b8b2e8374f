//! Problems with a goal, a link, a band or an array that moves, and a check of their plans on plain arithmetic.

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;
use rand::RngExt;

use super::{rng, small, with};
use crate::channel::{PathResponse, Paths, Point, Region, Scene};
use crate::solver::{Algorithm, Goal, Link, MovingArray, Problem, Reason, Served, Solution, SolveOptions, Solver};

pub const ALGORITHMS: [Algorithm; 3] = [Algorithm::FixedMmse, Algorithm::MmseMdd, Algorithm::Global];

/// `scene` under a goal: with 20 dBm a user or 27 dBm in all, and no floors, if that is a rate.
pub fn posed(mut scene: Scene, goal: Goal, link: Link) -> Problem {
    for user in scene.users.iter_mut().filter(|_| goal.is_rate()) {
        (user.rate_bps_hz, user.max_power_w) = (0.0, (link == Link::Uplink).then_some(0.1));
    }
    let problem = Problem::new(scene).with_goal(goal).with_link(link);
    if goal.is_rate() && link == Link::Downlink { problem.with_base_station_limit_w(0.5) } else { problem }
}

/// Each goal in each link.
pub fn every_goal(scene: &Scene) -> impl Iterator<Item = Problem> {
    Goal::ALL.iter().flat_map(move |&goal| Link::ALL.iter().map(move |&link| posed(scene.clone(), goal, link)))
}

pub fn edited(problem: &Problem, edit: impl FnOnce(&mut Scene)) -> Problem {
    let mut scene = problem.scene().clone();
    edit(&mut scene);
    problem.clone().with_scene(scene)
}

pub fn over_a_band(mut scene: Scene) -> Scene {
    let rng = &mut rng(7);
    for user in &mut scene.users {
        Arc::make_mut(&mut user.paths).delays_s =
            user.paths.departures.iter().map(|_| rng.random_range(0.0..4e-8)).collect();
    }
    Scene { bandwidth_hz: Some(5e7), subbands: Some(11), ..scene }
}

pub fn with_fixed_users(mut scene: Scene) -> Scene {
    scene.users.iter_mut().for_each(|user| user.region_m = Region::point(Point::zeros()));
    scene
}

/// Every departure reaches each of four arrivals.
pub fn with_full_gains(mut scene: Scene) -> Scene {
    let rng = &mut rng(8);
    for user in &mut scene.users {
        let (paths, scale) = (Arc::make_mut(&mut user.paths), Complex64::from(1e-5));
        let gain = |_, _| Complex64::new(rng.random_range(-1.0..1.0), rng.random_range(-1.0..1.0)) * scale;
        paths.arrivals.truncate(4);
        paths.response = PathResponse::Full(DMatrix::from_fn(4, paths.departures.len(), gain));
    }
    scene
}

/// The antennas share a square of three wavelengths, half a wavelength apart.
pub fn with_moving_array(problem: Problem) -> Problem {
    let square = Region { min: Point::new(-0.01, -0.01, 0.0), max: Point::new(0.02, 0.02, 0.0) };
    let regions_m = vec![Some(square); problem.scene().antennas_m.len()];
    problem.with_moving_array(MovingArray::new(regions_m, 0.005))
}

/// The users stand still and have no paths of their own: each antenna of the array has its channels to them.
pub fn with_own_channels(problem: &Problem) -> Problem {
    let (scene, rng) = (problem.scene(), &mut rng(9));
    let sources = over_a_band(small(10, scene.antennas_m.len(), (1, 1)));
    let channels = sources.users.iter().enumerate().map(|(antenna, source)| {
        let mut gain = |_, _| Complex64::new(rng.random_range(-1.0..1.0), rng.random_range(-1.0..1.0)) * 1e-5;
        let count = 1 + antenna % 6;
        let paths =
            Paths::elements(&source.paths.departures[..count], DMatrix::from_fn(scene.users.len(), count, &mut gain));
        let (reference_m, delays_s) = (scene.antennas_m[antenna], source.paths.delays_s[..count].to_vec());
        Arc::new(Paths { reference_m, delays_s, ..paths })
    });
    let array = with_moving_array(problem.clone()).moving_array().unwrap().clone().with_channels(channels.collect());
    let mut scene = with_fixed_users(scene.clone());
    scene.users.iter_mut().for_each(|user| user.paths = Arc::default());
    problem.clone().with_scene(scene).with_moving_array(array)
}

pub fn solved(problem: &Problem, algorithm: Algorithm) -> Solution {
    solved_with(problem, algorithm, SolveOptions::new())
}

pub fn solved_with(problem: &Problem, algorithm: Algorithm, options: SolveOptions) -> Solution {
    let solution = Solver::new(with(algorithm)).solve_with(problem, options).unwrap();
    assert_true(problem, &solution);
    solution
}

/// Where every user and then every antenna of the array stands. A user that is not served stands at its origin.
pub fn all_positions(problem: &Problem, solution: &Solution) -> Vec<Point> {
    let mut positions_m = vec![Point::zeros(); problem.scene().users.len()];
    solution.served.iter().for_each(|served| positions_m[served.user] = served.position_m);
    [positions_m, solution.array_m.clone()].concat()
}

/// The served users' rates on the channels of `truth`, under the powers and the weights of `solution`.
pub fn true_rates(truth: &Problem, solution: &Solution) -> Vec<f64> {
    let mut scene = truth.scene().clone();
    if truth.moving_array().is_some() {
        scene.antennas_m.clone_from(&solution.array_m);
    }
    let channel = |served: &Served, offset_hz: f64| -> DVector<Complex64> {
        let at = |paths: &Paths, at_m| Scene::band_channels(&scene, paths, at_m, &[offset_hz]);
        match truth.moving_array().map_or(&[][..], MovingArray::channels) {
            [] => at(&scene.users[served.user].paths, served.position_m).column(0).into(),
            own => DVector::from_fn(own.len(), |n, _| at(&own[n], scene.antennas_m[n])[served.user]),
        }
    };
    let offsets_hz = if solution.subbands_hz.is_empty() { &[0.0][..] } else { &solution.subbands_hz };
    let (served, mut rates) = (&solution.served, vec![0.0; solution.served.len()]);
    for (subband, &offset_hz) in offsets_hz.iter().enumerate() {
        let h: Vec<_> = served.iter().map(|user| channel(user, offset_hz)).collect();
        let weights = |user: &Served| DVector::from_column_slice(user.combiners.get(subband).unwrap_or(&user.combiner));
        let w: Vec<_> = served.iter().map(weights).collect();
        for (k, rate) in rates.iter_mut().enumerate() {
            assert!((w[k].norm() - 1.0).abs() < 1e-12);
            let amplitude = |j: usize| if truth.link() == Link::Downlink { h[k].dot(&w[j]) } else { w[k].dotc(&h[j]) };
            let mut received: Vec<f64> = (0..h.len()).map(|j| amplitude(j).norm_sqr() * served[j].power_w).collect();
            let sinr = received.remove(k) / (scene.noise_w + received.iter().sum::<f64>());
            *rate += sinr.ln_1p() / std::f64::consts::LN_2 / offsets_hz.len() as f64;
        }
    }
    rates
}

/// Every user is accounted for, and every position, power and rate is as the plan says and the problem asks.
pub fn assert_true(problem: &Problem, solution: &Solution) {
    let (scene, case) = (problem.scene(), (problem.goal(), problem.link()));
    assert_eq!((solution.goal, solution.link), case);
    assert_eq!(solution.served.len() + solution.unserved.len(), scene.users.len());
    assert!(solution.total_power_w() <= problem.base_station_limit_w().unwrap_or(f64::MAX));
    for (served, rate) in solution.served.iter().zip(true_rates(problem, solution)) {
        let user = &scene.users[served.user];
        assert_eq!(user.region_m.clamp(served.position_m), served.position_m);
        assert!(served.power_w > 0.0 && served.power_w <= user.max_power_w.unwrap_or(f64::MAX), "{case:?}");
        assert!((rate / served.rate_bps_hz - 1.0).abs() < 1e-6, "{case:?}: {rate} for {}", served.rate_bps_hz);
        assert!(rate >= user.rate_bps_hz * (1.0 - 1e-6), "{case:?}: {rate} for {}", user.rate_bps_hz);
    }
    for user in solution.unserved.iter().filter(|user| user.reason == Reason::SwitchedOff) {
        assert!(problem.goal() == Goal::SumRate && scene.users[user.user].rate_bps_hz == 0.0);
    }
    let Some(array) = problem.moving_array() else { return assert!(solution.array_m.is_empty()) };
    assert_eq!(solution.array_m.len(), array.regions_m().len());
    for (n, &at_m) in solution.array_m.iter().enumerate() {
        assert_eq!(array.regions_m()[n].map_or(scene.antennas_m[n], |region| region.clamp(at_m)), at_m);
        let is_apart = |other: &Point| (other - at_m).norm() >= array.min_spacing_m() * (1.0 - 1e-9);
        assert!(solution.array_m[..n].iter().all(is_apart), "{case:?}: {:?}", solution.array_m);
    }
}
