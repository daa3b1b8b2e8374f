//! Wide bands, judged on channels that are made here, path by path.

use std::f64::consts::TAU;
use std::sync::Arc;

use nalgebra::DMatrix;
use num_complex::Complex64;

use super::super::{Reason, SolveError, Unserved, evaluate};
use super::*;
use crate::channel::{Paths, watts_from_dbm};

pub fn wide(seed: u64) -> Scene {
    Scenario { bandwidth_hz: Some(50e6), ..Scenario::PAPER }.seeded(seed)
}

/// H√P over the noise's amplitude, for the users that `solution` serves.
fn received(scene: &Scene, solution: &Solution, offset_hz: f64) -> DMatrix<Complex64> {
    let columns = solution.served.iter().map(|served| {
        let paths = &scene.users[served.user].paths;
        let mut phases = scene.field_response(paths, served.position_m);
        let delayed = phases.iter_mut().zip(&paths.delays_s);
        delayed.for_each(|(phase, delay_s)| *phase *= Complex64::cis(-TAU * offset_hz * delay_s));
        (scene.path_channels(paths) * phases).scale((served.power_w / scene.noise_w).sqrt())
    });
    DMatrix::from_columns(&columns.collect::<Vec<_>>())
}

/// The rates that the plan's powers and combiners give on the channels of `scene`.
pub fn rates(scene: &Scene, solution: &Solution) -> Vec<f64> {
    let offsets_hz = if solution.subbands_hz.is_empty() { &[0.0][..] } else { &solution.subbands_hz };
    let mut rates = vec![0.0; solution.served.len()];
    for (subband, &offset_hz) in offsets_hz.iter().enumerate() {
        let received = received(scene, solution, offset_hz);
        for (k, served) in solution.served.iter().enumerate() {
            let combiner = DVector::from_column_slice(served.combiners.get(subband).unwrap_or(&served.combiner));
            let mut powers: Vec<f64> = received.column_iter().map(|h| combiner.dotc(&h).norm_sqr()).collect();
            let sinr = powers.remove(k) / (combiner.norm_squared() + powers.iter().sum::<f64>());
            rates[k] += sinr.ln_1p() / std::f64::consts::LN_2 / offsets_hz.len() as f64;
        }
    }
    rates
}

fn solve_wide(scene: &Scene, start_m: Option<&[Point]>, settings: Settings) -> Solution {
    let solution = Solver::new(settings).solve(scene, start_m, &AtomicBool::new(false)).unwrap();
    for (served, rate) in solution.served.iter().zip(rates(scene, &solution)) {
        let user = &scene.users[served.user];
        assert_eq!(user.region_m.clamp(served.position_m), served.position_m);
        assert!(served.power_w <= user.max_power_w.unwrap_or(f64::MAX));
        assert_eq!(served.combiners.len(), solution.subbands_hz.len());
        assert!(
            (rate / user.rate_bps_hz - 1.0).abs() < 1e-6 && (rate / served.rate_bps_hz - 1.0).abs() < 1e-6,
            "{rate}"
        );
    }
    solution
}

fn placed(scene: &Scene, algorithm: Algorithm) -> Solution {
    solve_wide(scene, None, with(algorithm))
}

#[test]
fn the_chosen_subbands_hold_the_rates_on_a_fine_grid() {
    for (bandwidth_hz, mean_delay_s) in [(5e5, 20e-9), (5e6, 20e-9), (50e6, 20e-9), (100e6, 100e-9)] {
        let scene = Scenario { bandwidth_hz: Some(bandwidth_hz), mean_delay_s, ..Scenario::PAPER }.seeded(1);
        let solution = placed(&scene, Algorithm::Global);
        let mut rates = [0.0; 12];
        for centre in crate::channel::centres(301) {
            let received = received(&scene, &solution, centre * bandwidth_hz);
            let errors = (received.adjoint() * received + DMatrix::identity(12, 12)).try_inverse().unwrap();
            (0..12).for_each(|k| rates[k] -= errors[(k, k)].re.log2() / 301.0);
        }
        assert!(rates.iter().all(|rate| (rate - 3.0).abs() < 0.02), "{bandwidth_hz}: {rates:?}");
    }
}

#[test]
fn placing_for_the_band_beats_placing_for_the_carrier() {
    let power = |algorithm| mean((0..3).map(|seed| dbm(&placed(&wide(seed), algorithm))));
    let for_the_carrier = mean((0..3).map(|seed| {
        let narrow = solve(&Scene { bandwidth_hz: None, ..wide(seed) }, with(Algorithm::Global));
        dbm(&evaluate(&wide(seed), &positions(&narrow), &Settings::default()).unwrap())
    }));
    let [global, descent, fixed] = [Algorithm::Global, Algorithm::MmseMdd, Algorithm::FixedMmse].map(power);
    assert!(global < descent - 0.3 && descent < for_the_carrier - 0.5 && for_the_carrier < fixed, "{global} {descent}");
}

#[test]
fn a_band_without_delay_spread_needs_the_powers_of_its_carrier() {
    let narrow = solve(&paper(2), with(Algorithm::Global));
    let mut flat = Scene { bandwidth_hz: Some(50e6), ..paper(2) };
    assert_eq!(positions(&placed(&flat, Algorithm::Global)), positions(&narrow));
    flat.subbands = Some(5);
    flat.users.iter_mut().for_each(|user| Arc::make_mut(&mut user.paths).delays_s = vec![3e-6; 6]);
    let divided = evaluate(&flat, &positions(&narrow), &Settings::default()).unwrap();
    assert_eq!(divided.subbands_hz.iter().map(|hz| (hz / 1e6).round()).collect::<Vec<_>>(), [-20., -10., 0., 10., 20.]);
    assert!((dbm(&divided) - dbm(&narrow)).abs() < 1e-5);
    assert!(dbm(&placed(&flat, Algorithm::Global)) < dbm(&narrow) + 0.01);
}

#[test]
fn among_many_paths_the_search_of_a_band_leads_the_descent_by_over_a_decibel() {
    let scenario = Scenario { paths: 100, aoas: 200, bandwidth_hz: Some(20e6), ..Scenario::PAPER };
    let power = |algorithm| mean((0..4).map(|seed| dbm(&placed(&scenario.seeded(seed), algorithm))));
    let [global, descent] = [Algorithm::Global, Algorithm::MmseMdd].map(power);
    assert!(global < descent - 1.2, "{global} {descent}");
    let on = |threads| solve_wide(&scenario.seeded(0), None, Settings { threads, ..Settings::default() });
    assert_eq!(on(1), on(2));
}

#[test]
fn many_paths_and_per_antenna_channels_are_placed_too() {
    let scenario = Scenario { users: 6, paths: 100, aoas: 200, bandwidth_hz: Some(20e6), ..Scenario::PAPER };
    let scene = scenario.seeded(3);
    let mut measured = Scene { antennas_m: Vec::new(), ..scene.clone() };
    for user in &mut measured.users {
        let elements = Paths::elements(user.paths.departures.clone(), scene.path_channels(&user.paths));
        user.paths = Arc::new(Paths { delays_s: user.paths.delays_s.clone(), ..elements });
    }
    let [global, fixed] = [Algorithm::Global, Algorithm::FixedMmse].map(|algorithm| dbm(&placed(&measured, algorithm)));
    assert!(global < fixed - 1.0, "{global} {fixed}");
    assert!((dbm(&placed(&scene, Algorithm::Global)) - global).abs() < 1e-9);
}

#[test]
fn slides_that_stand_well_stay_and_threads_change_nothing() {
    let (scene, settings) = (wide(4), with(Algorithm::Global));
    let first = solve_wide(&scene, None, Settings { threads: 3, ..settings.clone() });
    assert_eq!(first, placed(&scene, Algorithm::Global));
    let again = solve_wide(&scene, Some(&positions(&first)), settings.clone());
    assert_eq!(positions(&again), positions(&first));
    let from_the_origin = solve_wide(&scene, Some(&origin(&scene)), settings);
    assert!(dbm(&from_the_origin) < dbm(&placed(&scene, Algorithm::FixedMmse)) - 2.0);
}

#[test]
fn one_misplaced_slide_makes_a_long_move_and_the_others_hardly_any() {
    let scene = wide(6);
    let first = placed(&scene, Algorithm::Global);
    let dearest = first.served.iter().max_by(|a, b| a.power_w.total_cmp(&b.power_w)).unwrap().user;
    let mut start_m = positions(&first);
    start_m[dearest] *= -0.5;
    let moved = solve_wide(&scene, Some(&start_m), with(Algorithm::Global));
    let travel_m: f64 =
        (0..12).filter(|&k| k != dearest).map(|k| (moved.served[k].position_m - start_m[k]).norm()).sum();
    assert!(dbm(&moved) < dbm(&first) + 0.2 && travel_m < 0.015, "{} {} {travel_m}", dbm(&moved), dbm(&first));
}

#[test]
fn limits_and_admission_hold_over_a_band() {
    let mut scene = wide(5);
    let free = placed(&scene, Algorithm::Global);
    let dearest = free.served.iter().max_by(|a, b| a.power_w.total_cmp(&b.power_w)).unwrap();
    scene.users[dearest.user].max_power_w = Some(dearest.power_w * 0.93);
    assert_eq!(placed(&scene, Algorithm::Global).served.len(), 12);
    scene.users[dearest.user].max_power_w = Some(watts_from_dbm(-20.0));
    let unserved = placed(&scene, Algorithm::MmseMdd).unserved;
    assert!(matches!(unserved[..], [Unserved { reason: Reason::OverLimit { .. }, .. }]));
    let crowded = Scenario { users: 7, n1: 2, n2: 2, bandwidth_hz: Some(50e6), ..Scenario::PAPER }.seeded(1);
    let solution = placed(&crowded, Algorithm::Global);
    // Users that fade in different subbands can share a dimension, so a fifth may fit where one frequency takes four.
    assert!(
        (4..=5).contains(&solution.served.len()) && matches!(solution.unserved[0].reason, Reason::Inseparable { .. })
    );
}

#[test]
fn what_cannot_be_done_is_refused() {
    for algorithm in Algorithm::ALL.into_iter().filter(|algorithm| !algorithm.handles_wide_bands()) {
        assert_eq!(Solver::new(with(algorithm)).place(&wide(0)), Err(SolveError::NarrowBandOnly(algorithm)));
    }
    let large = Scenario { n1: 32, n2: 32, bandwidth_hz: Some(1e8), ..Scenario::PAPER }.seeded(0);
    let refusal = Solver::default().place(&Scene { subbands: Some(1024), ..large });
    assert_eq!(refusal, Err(SolveError::TooManySubbands { subbands: 1024, most: 85 }));
}
