//! Expected rates and outage, judged on sampled errors.

use std::sync::Arc;

use nalgebra::DMatrix;
use num_complex::Complex64;
use rand::{Rng, RngExt};
use rand_distr::StandardNormal;

use super::super::{Reason, SolveError, SolveOptions, check_before_measuring, evaluate};
use super::band::{rates, wide};
use super::*;
use crate::channel::{PathResponse, Paths, Region, Uncertainty, User};

const PRM: Uncertainty = Uncertainty { aod: 0.0, prm: 0.01 };

/// How plans fare on the true channels.
#[derive(Debug, Default)]
struct Score {
    rates: usize,
    missed: usize,
    /// The sum of the true rates less the expected ones.
    surplus: f64,
}

impl Score {
    fn add(&mut self, truth: &Scene, solution: &Solution) {
        for (served, rate) in solution.served.iter().zip(rates(truth, solution)) {
            self.rates += 1;
            self.missed += usize::from(rate < truth.users[served.user].rate_bps_hz);
            self.surplus += rate - served.expected_rate_bps_hz.unwrap();
        }
    }

    fn outage(&self) -> f64 {
        self.missed as f64 / self.rates as f64
    }

    fn bias(&self) -> f64 {
        self.surplus / self.rates as f64
    }
}

/// Plans for `scene`, and scores the plan on `draws` errors of the size that the scene states.
fn on_fresh_errors(scene: &Scene, draws: u64) -> (Solution, Score) {
    let (solution, mut score) = (Solver::new(with(Algorithm::Global)).place(scene).unwrap(), Score::default());
    (0..draws).for_each(|draw| score.add(&scene.with_error(scene.uncertainty, draw), &solution));
    (solution, score)
}

/// `scene` with its responses in the form that `change` makes of the diagonal ones.
fn reformed(mut scene: Scene, change: impl Fn(&Scene, &Paths) -> PathResponse) -> Scene {
    for index in 0..scene.users.len() {
        let response = change(&scene, &scene.users[index].paths);
        Arc::make_mut(&mut scene.users[index].paths).response = response;
    }
    scene
}

#[test]
fn the_expected_rate_is_the_mean_over_errors_of_every_kind() {
    assert!(solve(&paper(0), with(Algorithm::Global)).served.iter().all(|user| user.expected_rate_bps_hz.is_none()));
    let full = reformed(paper(1), |_, paths| {
        PathResponse::Full(DMatrix::from_fn(6, 6, |row, column| {
            paths.response.gains()[row] / (1 + row.abs_diff(column)) as f64
        }))
    });
    let elements = reformed(paper(2), |scene, paths| PathResponse::Elements(scene.path_channels(paths)));
    let one_path = Scenario { paths: 1, users: 3, ..Scenario::PAPER }.seeded(1);
    let aod = Uncertainty { aod: 0.1, prm: 0.0 };
    for (scene, uncertainty) in
        [(paper(0), PRM), (full, PRM), (elements, PRM), (paper(3), aod), (one_path, aod), (wide(0), PRM)]
    {
        let draws = if scene.bandwidth_hz.is_some() { 20 } else { 300 };
        let (_, score) = on_fresh_errors(&Scene { uncertainty, ..scene }, draws);
        assert!(score.bias().abs() < 0.03, "{uncertainty:?}: {score:?}");
    }
}

#[test]
fn rates_are_missed_as_often_as_the_outage_allows() {
    let aod = Uncertainty { aod: 0.05, prm: 0.001 };
    let band = Scene { subbands: Some(16), ..wide(1) };
    let cases =
        [(paper(0), PRM, 0.05), (paper(1), PRM, 0.5), (paper(2), PRM, 0.01), (paper(3), aod, 0.05), (band, PRM, 0.1)];
    for (scene, uncertainty, outage) in cases {
        let draws = if scene.bandwidth_hz.is_some() { 100 } else { 800 };
        let (solution, score) = on_fresh_errors(&Scene { uncertainty, outage: Some(outage), ..scene }, draws);
        assert_eq!(solution.served.len(), 12);
        // Wrong phases weaken a well-placed user's signal less than Gaussian errors would, so those plans are cautious.
        let least = if uncertainty.aod > 0.0 { 0.4 } else { 0.65 };
        assert!((least..1.3).contains(&(score.outage() / outage)), "{uncertainty:?}, {outage}: {score:?}");
        assert!(score.bias().abs() < 0.02, "{score:?}");
    }
}

/// What a radio measures of `truth` at `positions_m`, with noise of this share of each channel's power.
fn measured(truth: &Scene, positions_m: &[Point], error_db: f64, rng: &mut impl Rng) -> Scene {
    let mut scene = truth.clone();
    for (user, &position_m) in scene.users.iter_mut().zip(positions_m) {
        let channel = truth.channel(&user.paths, position_m);
        let deviation = (10f64.powf(error_db / 10.0) * channel.norm_squared() / (2 * channel.len()) as f64).sqrt();
        let mut noise = || Complex64::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) * deviation;
        let paths = Paths::elements([Point::x()], DMatrix::from_fn(channel.len(), 1, |n, _| channel[n] + noise()));
        user.paths = Arc::new(Paths { reference_m: position_m, error_db: Some(error_db), ..paths });
        user.region_m = Region::point(position_m);
    }
    scene
}

#[test]
fn noisy_measurements_give_fair_rates_even_of_users_that_are_hard_to_separate() {
    // In the last case the noise is as strong as what tells the users apart.
    for (aoas, error_db, bias) in [(20, -30.0, 0.01), (20, -20.0, 0.05), (12, -30.0, 0.05), (12, -20.0, 0.2)] {
        let (mut plain, mut safe, rng) = (Score::default(), Score::default(), &mut rng(7));
        for seed in 0..4 {
            let truth = Scenario { aoas, ..Scenario::PAPER }.seeded(seed);
            let positions_m = positions(&solve(&truth, with(Algorithm::Global)));
            for _ in 0..25 {
                let scene = measured(&truth, &positions_m, error_db, rng);
                plain.add(&truth, &evaluate(&scene, &positions_m, &Settings::default()).unwrap());
                let scene = Scene { outage: Some(0.05), ..scene };
                safe.add(&truth, &evaluate(&scene, &positions_m, &Settings::default()).unwrap());
            }
        }
        assert!(plain.bias().abs() < bias && safe.bias().abs() < bias, "{aoas}, {error_db}: {plain:?} {safe:?}");
        assert!((0.025..0.075).contains(&safe.outage()), "{aoas}, {error_db}: {safe:?}");
    }
}

#[test]
fn a_user_that_no_power_will_do_for_is_left_out_with_that_reason() {
    let mut scene = Scene { outage: Some(0.05), ..paper(4) };
    assert_eq!(solve(&scene, with(Algorithm::ZfMdd)), solve(&paper(4), with(Algorithm::ZfMdd)));
    scene.users.iter_mut().for_each(|user| Arc::make_mut(&mut user.paths).error_db = Some(-30.0));
    scene.uncertainty.prm = 0.3;
    let solution = Solver::new(with(Algorithm::Global)).place(&scene).unwrap();
    assert!((2..10).contains(&solution.served.len()), "{}", solution.served.len());
    assert!(solution.unserved.iter().all(|user| matches!(user.reason, Reason::TooUncertain { served: 2.., .. })));
    assert_eq!(Solver::new(with(Algorithm::ZfMdd)).place(&scene), Err(SolveError::ExactChannelsOnly(Algorithm::ZfMdd)));
}

#[test]
fn power_limits_hold_with_the_margin_included() {
    let mut scene = Scene { uncertainty: PRM, outage: Some(0.05), ..paper(5) };
    let free = on_fresh_errors(&scene, 0).0;
    let dearest = free.served.iter().max_by(|a, b| a.power_w.total_cmp(&b.power_w)).unwrap();
    scene.users[dearest.user].max_power_w = Some(dearest.power_w * 0.9);
    let (limited, score) = on_fresh_errors(&scene, 300);
    assert!(limited.served.len() == 12 && limited.served[dearest.user].power_w <= dearest.power_w * 0.9);
    assert!(score.outage() < 0.065, "{score:?}");
    let again = Solver::default().solve(&scene, Some(&positions(&limited)), &AtomicBool::new(false)).unwrap();
    assert!(again.served.len() == 12 && dbm(&again) <= dbm(&limited) + 1e-9);
}

#[test]
fn each_user_has_the_margin_of_its_own_error() {
    let scene = Scene { outage: Some(0.05), ..small(2, 4, (6, 6)) };
    let errors = [Uncertainty { aod: 0.05, prm: 0.02 }, Uncertainty::default(), PRM, Uncertainty::default()];
    let (problem, solver) = (Problem::new(scene.clone()).with_uncertainties(errors), Solver::default());
    let solution = solver.solve_with(&problem, SolveOptions::new()).unwrap();
    let (mut missed, rng) = ([0; 4], &mut rng(3));
    for _ in 0..1000 {
        let mut truth = scene.clone();
        for (user, error) in truth.users.iter_mut().zip(errors) {
            user.paths = Arc::new(user.paths.with_error(error, rng));
        }
        missed.iter_mut().zip(rates(&truth, &solution)).for_each(|(count, rate)| *count += usize::from(rate < 3.0));
    }
    assert!(missed.iter().all(|count| (20..75).contains(count)), "{missed:?}");

    let exact = solver.solve_with(&problem.of_users(&[1, 3]), SolveOptions::new()).unwrap();
    assert!(exact.served.iter().all(|served| served.expected_rate_bps_hz.is_none()));
    assert!(exact.served.iter().all(|served| (served.sinr() - 7.0).abs() < 1e-5));
    let wrong = problem.with_uncertainties([PRM, Uncertainty { aod: f64::NAN, prm: 0.0 }]);
    let refusal = solver.solve_with(&wrong, SolveOptions::new()).unwrap_err().to_string();
    assert!(refusal.starts_with("users[1].uncertainty must be"), "{refusal}");
}

#[test]
fn what_no_measurement_could_make_servable_is_refused_beforehand() {
    let unmeasured =
        Scene::new(0.01, 1e-11, Vec::new(), vec![User::new("ue1", 3.0, Paths::default(), Region::cube(0.01))]);
    for algorithm in Algorithm::ALL {
        for (bandwidth_hz, outage) in [(None, None), (Some(5e7), None), (None, Some(0.05))] {
            let mut measured = Scene { bandwidth_hz, outage, ..wide(0) };
            measured.users.truncate(2);
            measured.users.iter_mut().for_each(|user| Arc::make_mut(&mut user.paths).error_db = Some(-30.0));
            let before =
                check_before_measuring(&Scene { bandwidth_hz, outage, ..unmeasured.clone() }, &with(algorithm));
            assert_eq!(before.err(), evaluate(&measured, &origin(&measured), &with(algorithm)).err());
        }
    }
}
