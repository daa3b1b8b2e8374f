use std::sync::Arc;

use super::*;
use crate::channel::PathResponse;
use crate::solver::{Settings, Solver, evaluate};

fn estimates(soundings: &[Sounding]) -> Vec<Estimate> {
    estimate_all(soundings, &NEVER).into_iter().map(Result::unwrap).collect()
}

#[test]
fn antennas_placed_on_estimates_need_little_more_power() {
    let mut radio = Radio { snr_db: 20.0, ..Radio::new(Scenario::PAPER, 1) };
    let (found, mut scene) = (estimates(&radio.sound_all(24)), radio.truth.clone());
    for (user, found) in found.iter().enumerate() {
        radio.assert_within(user, found, -22.0);
        assert!(db(found.noise_variance / radio.noise_variance(user)).abs() < 1.5);
        assert!(found.phase_reference.is_shared() && found.warnings.is_empty() && found.paths.departures.len() <= 7);
        scene.users[user].paths = Arc::new(found.paths.clone());
    }
    let needed_w = |scene: &Scene| {
        let served = Solver::default().place(scene).unwrap().served;
        let positions_m: Vec<Point> = served.iter().map(|user| user.position_m).collect();
        evaluate(&radio.truth, &positions_m, &Settings::default()).unwrap().total_power_w()
    };
    assert!(db(needed_w(&scene) / needed_w(&radio.truth)) < 0.5);
}

#[test]
fn users_together_gain_on_a_regular_array_and_lose_nothing_on_another() {
    let mean_error_db = |response: fn(usize, Complex64, &mut Xoshiro256PlusPlus) -> Complex64| {
        let mut radio = Radio { snr_db: 20.0, ..Radio::new(Scenario { users: 6, ..Scenario::PAPER }, 2) };
        for user in 0..6 {
            let channels = radio.truth.path_channels(&radio.truth.users[user].paths);
            let changed = channels.map_with_location(|antenna, _, gain| response(antenna, gain, &mut radio.rng));
            Arc::make_mut(&mut radio.truth.users[user].paths).response = PathResponse::Elements(changed);
        }
        let found = estimates(&radio.sound_all(24));
        found.iter().enumerate().map(|(user, found)| radio.error_db(user, &found.paths)).sum::<f64>() / 6.0
    };
    // Least squares on the true directions leaves 6 paths in 24 points of the noise.
    let plain_db = -20.0 + db(6.0 / 24.0);
    let uncalibrated = mean_error_db(|n, gain, _| gain * Complex64::from_polar(0.7 + 0.04 * n as f64, (n * n) as f64));
    let scattered =
        mean_error_db(|_, gain, rng| gain * Complex64::new(rng.sample(StandardNormal), rng.sample(StandardNormal)));
    assert!(uncalibrated < plain_db - 3.0 && scattered < plain_db + 1.8, "{uncalibrated} {scattered}");
}

#[test]
fn a_line_and_a_plane_are_fitted_with_and_without_a_clock() {
    for (axes, reference) in [1, 2, 3]
        .into_iter()
        .flat_map(|axes| [PhaseReference::Shared, PhaseReference::PerMeasurement].map(|reference| (axes, reference)))
    {
        let mut radio = Radio { reference, ..Radio::lone(axes as u64).flattened(axes) };
        let found = estimate(&radio.sound(0, 24), &NEVER).unwrap();
        radio.assert_within(0, &found, -30.0);
        assert_eq!((found.phase_reference, &found.warnings[..]), (reference, &[][..]), "{axes} axes");
        assert!(found.paths.departures.iter().all(|departure| (departure.norm() - 1.0).abs() < 1e-9));
    }
}

#[test]
fn grating_lobes_are_not_taken_for_waves() {
    for (paths, points, reference) in [(6, 16, PhaseReference::Shared), (3, 32, PhaseReference::PerMeasurement)] {
        let mut radio = Radio { reference, ..Radio::new(Scenario { users: 6, paths, ..Scenario::PAPER }, 3) };
        let found = estimates(&radio.sound_all(points));
        found.iter().enumerate().for_each(|(user, found)| radio.assert_within(user, found, -29.0));
    }
}

#[test]
fn a_wide_box_far_from_the_origin_is_fitted_in_its_own_phase() {
    let mut radio = Radio::new(Scenario { users: 1, paths: 3, ..Scenario::PAPER }, 4);
    radio.truth.users[0].region_m = Region { min: Point::new(1.0, -2.0, 0.5), max: Point::new(1.1, -1.92, 0.53) };
    let positions_m = (0..24).map(|_| Point::from_fn(|_, _| radio.rng.random())).collect::<Vec<_>>();
    let sounding = radio.sound_at(0, positions_m.iter().map(|&shares| radio.within(0, shares)).collect());
    let found = estimate(&sounding, &NEVER).unwrap();
    let position_m = radio.within(0, Point::new(0.3, 0.6, 0.4));
    let (h, predicted) = (radio.channel(&radio.truth.users[0].paths, position_m, &[]), found.predict(position_m));
    assert!((&predicted.h - &h).norm_squared() < 1e-3 * h.norm_squared());
    assert!((radio.channel(&found.paths, position_m, &[]) - &predicted.h).norm() < 1e-6 * h.norm());
    assert!(sounding.measurements.iter().all(|at| found.measured_m.clamp(at.position_m) == at.position_m));
    assert!(found.predict(Point::repeat(9.0)).variance > 30.0 * predicted.variance);
}

#[test]
fn many_paths_on_many_points_are_interpolated_with_and_without_a_clock() {
    for reference in [PhaseReference::Shared, PhaseReference::PerMeasurement] {
        let scenario =
            Scenario { users: 1, paths: 150, aoas: 300, n1: 4, n2: 2, region_wavelengths: 1.5, ..Scenario::PAPER };
        let mut radio = Radio { reference, snr_db: 20.0, ..Radio::new(scenario, 5).flattened(2) };
        let found = estimate(&radio.sound(0, 140), &NEVER).unwrap();
        radio.assert_within(0, &found, -21.0);
        assert_eq!(found.phase_reference, reference);
    }
}

#[test]
fn subcarriers_give_delays_whatever_clock_is_shared() {
    for reference in [PhaseReference::Shared, PhaseReference::PerMeasurement, PhaseReference::PerSubcarrier] {
        let scenario = Scenario { users: 1, paths: 4, ..Scenario::PAPER };
        let mut radio = Radio { reference, snr_db: 20.0, ..Radio::new(scenario, 6).wide(24) };
        let found = estimate(&radio.sound(0, 20), &NEVER).unwrap();
        // Each subcarrier alone would give −27 dB at best.
        radio.assert_within(0, &found, -31.0);
        assert_eq!((found.phase_reference, &found.warnings[..]), (reference, &[][..]));
        assert!(found.paths.delays_s.len() == found.paths.departures.len() && found.paths.delays_s.len() <= 8);
        if reference.is_shared() {
            let near = |delay: &f64| found.paths.delays_s.iter().any(|found| (found - delay).abs() < 0.5e-9);
            assert!(radio.truth.users[0].paths.delays_s.iter().all(near), "{:?}", found.paths.delays_s);
        }
    }
}

#[test]
fn one_measurement_becomes_paths_that_give_it_back() {
    for mut radio in [Radio::lone(7), Radio::lone(7).wide(1), Radio::lone(7).wide(5), Radio::lone(7).wide(64)] {
        let measurement = radio.measure(0, Point::new(0.004, -0.002, 0.007));
        let given = |paths: &Paths, hz: &[f64]| radio.channel(paths, measurement.position_m, hz);
        let copy = paths_at(&measurement, &radio.subcarriers_hz, 0.0);
        assert!((given(&copy, &radio.subcarriers_hz) - &measurement.h).norm() < 1e-3 * measurement.h.norm());
        if radio.subcarriers_hz.len() == 64 {
            let (smooth, between) =
                (paths_at(&measurement, &radio.subcarriers_hz, radio.noise_variance(0)), [-11.3e6, 4.1e6]);
            let h = given(&radio.truth.users[0].paths, &between);
            assert!(db((given(&smooth, &between) - &h).norm_squared() / h.norm_squared()) < -32.0);
        }
    }
}

#[test]
fn a_measurement_is_denoised_by_a_model_that_fits_it_and_by_no_other() {
    let mut radio = Radio { reference: PhaseReference::PerMeasurement, ..Radio::lone(8) };
    let sounding = radio.sound(0, 32);
    let (found, noise) = (estimate(&sounding, &NEVER).unwrap(), 16.0 * radio.noise_variance(0));
    let error = |radio: &Radio, at: &Measurement| {
        distance(&found.denoise(at).h, &radio.channel(&radio.truth.users[0].paths, at.position_m, &[]))
    };
    assert!(sounding.measurements.iter().map(|at| error(&radio, at)).sum::<f64>() < 0.4 * 32.0 * noise);
    let mut other = Radio { snr_db: 200.0, ..Radio::lone(9) };
    let unlike = other.measure(0, Point::zeros());
    assert!(error(&other, &unlike) < noise);
}

#[test]
fn the_same_measurements_give_the_same_paths_at_any_level() {
    let soundings = Radio::new(Scenario { users: 3, ..Scenario::PAPER }, 10).sound_all(16);
    let paths = |soundings: &[Sounding]| estimates(soundings).into_iter().map(|found| found.paths).collect::<Vec<_>>();
    assert_eq!(paths(&soundings), paths(&soundings));
    let mut loud = soundings.clone();
    loud[0].measurements.iter_mut().for_each(|at| at.h *= Complex64::from(1e40));
    assert!((paths(&loud)[0].error_db.unwrap() - paths(&soundings)[0].error_db.unwrap()).abs() < 0.01);
}
