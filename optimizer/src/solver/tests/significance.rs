//! Error must not pass for a difference between users, or for a channel.

use std::sync::Arc;

use nalgebra::DMatrix;
use num_complex::Complex64;
use rand::RngExt;
use rand_distr::StandardNormal;

use super::super::{Reason, SolveError, evaluate};
use super::band::rates;
use super::*;
use crate::channel::{Paths, Region, Uncertainty, User, direction};

/// How a scene says what its error is.
#[derive(Clone, Copy, Debug)]
enum Stated {
    Model,
    Measurement,
    Uncertainty,
}

/// Users with one plane wave each, which arrives from the azimuth given.
fn plane_waves(azimuths: &[f64], antennas: usize, rate_bps_hz: f64) -> Scene {
    let user = |(index, &azimuth): (usize, &f64)| {
        let gain = Complex64::from_polar(1e-5 * (1.0 + index as f64), index as f64);
        let paths = Paths::diagonal([direction(0.2, index as f64)], [direction(0.0, azimuth)], [gain]);
        User::new(Scenario::user_id(index), rate_bps_hz, Paths { delays_s: vec![1e-8], ..paths }, Region::cube(0.01))
    };
    Scene { users: azimuths.iter().enumerate().map(user).collect(), ..small(0, 1, (antennas, 1)) }
}

/// `truth`, with white noise in each path's channel.
fn noisy(truth: &Scene, error_db: f64, stated: Stated, seed: u64) -> Scene {
    let (mut scene, mut rng, error) = (truth.clone(), rng(seed), 10f64.powf(error_db / 10.0));
    for user in &mut scene.users {
        let channels = truth.path_channels(&user.paths);
        let deviation = (error * channels.norm_squared() / (2 * channels.len()) as f64).sqrt();
        let mut noise = || Complex64::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) * deviation;
        let noise = DMatrix::from_fn(channels.nrows(), channels.ncols(), |_, _| noise());
        let mut paths = Paths::elements(user.paths.departures.clone(), channels + noise);
        paths.delays_s.clone_from(&user.paths.delays_s);
        match stated {
            Stated::Model => paths.model_error_db = Some(error_db),
            Stated::Measurement => paths.error_db = Some(error_db),
            Stated::Uncertainty => scene.uncertainty = Uncertainty { aod: 0.0, prm: error },
        }
        user.paths = Arc::new(paths);
    }
    scene
}

#[test]
fn of_two_users_on_one_plane_wave_one_is_left_out_as_with_exact_channels() {
    let mut seed = 0;
    for (azimuths, antennas, rate) in [(&[0.7, 0.7][..], 4, 3.0), (&[0.7, 0.7], 2, 1.5), (&[0.7, 2.0, 0.7], 16, 2.0)] {
        let narrow = plane_waves(azimuths, antennas, rate);
        assert_eq!(solve(&narrow, with(Algorithm::Global)).unserved.len(), 1);
        for truth in [Scene { bandwidth_hz: Some(2e7), subbands: Some(4), ..narrow.clone() }, narrow] {
            for stated in [Stated::Model, Stated::Measurement, Stated::Uncertainty] {
                for (error_db, outage) in [(-20.0, None), (-30.0, Some(0.05)), (-60.0, None)] {
                    seed += 1;
                    let scene = Scene { outage, ..noisy(&truth, error_db, stated, seed) };
                    let mut solutions = vec![Solver::new(with(Algorithm::Global)).place(&scene).unwrap()];
                    solutions.push(evaluate(&scene, &origin(&scene), &Settings::default()).unwrap());
                    if outage.is_none() && scene.bandwidth_hz.is_none() {
                        solutions.push(Solver::new(with(Algorithm::ZfMdd)).place(&scene).unwrap());
                    }
                    for solution in solutions {
                        let reasons: Vec<Reason> = solution.unserved.iter().map(|user| user.reason).collect();
                        let expected = Reason::WithinError { rate_bps_hz: rate, served: azimuths.len() - 1 };
                        assert_eq!(reasons, [expected], "{stated:?} at {error_db} dB, seed {seed}");
                        assert!(rates(&truth, &solution).iter().all(|&true_rate| true_rate > 0.9 * rate));
                    }
                }
            }
        }
    }
}

#[test]
fn noise_does_not_lift_the_rank_of_a_cell_with_few_arrivals() {
    for (users, aoas) in [(3, 2), (6, 2), (4, 3)] {
        for seed in 0..5 {
            let truth = Scenario { users, aoas, paths: aoas, ..Scenario::PAPER }.seeded(seed);
            let exact = evaluate(&truth, &origin(&truth), &Settings::default()).unwrap();
            let scene = noisy(&truth, -40.0, Stated::Model, seed);
            let fixed = evaluate(&scene, &origin(&scene), &Settings::default()).unwrap();
            assert_eq!(fixed.served.len(), exact.served.len(), "{users} users, seed {seed}");
            // A search seeks out the largest noise, which the lower bound on a rank of 3 does not always hold against.
            if aoas < 3 {
                let placed = Solver::new(with(Algorithm::Global)).place(&scene).unwrap();
                assert_eq!(placed.served.len(), exact.served.len(), "{users} users, seed {seed}");
            }
        }
    }
}

#[test]
fn a_large_cell_that_lacks_several_dimensions_is_not_served_whole() {
    // On these arrivals, each user would get under 1.6 of its 3 bps/Hz.
    for (users, aoas) in [(6, 4), (12, 5)] {
        for seed in 0..5 {
            let truth = Scenario { users, aoas, paths: aoas, ..Scenario::PAPER }.seeded(seed);
            let scene = noisy(&truth, -40.0, Stated::Model, seed);
            let served = evaluate(&scene, &origin(&scene), &Settings::default()).unwrap().served.len();
            assert!(aoas <= served && 2 * served < 3 * aoas, "{served} of {users} on {aoas} arrivals, seed {seed}");
        }
    }
}

#[test]
fn users_on_one_plane_wave_are_both_served_at_rates_that_need_no_separation() {
    let scene = noisy(&plane_waves(&[0.7, 0.7], 4, 0.9), -20.0, Stated::Model, 1);
    assert_eq!(Solver::default().place(&scene).unwrap().served.len(), 2);
}

#[test]
fn users_that_are_barely_separated_get_the_rate_that_they_expect() {
    for (antennas, apart, bound) in [(4, 0.04, 0.2), (16, 0.012, 0.05)] {
        let truth = plane_waves(&[1.5, 1.5 + apart], antennas, 3.0);
        for stated in [Stated::Model, Stated::Measurement, Stated::Uncertainty] {
            let mut surpluses = Vec::new();
            for seed in 0..300 {
                let scene = noisy(&truth, -27.0, stated, seed);
                let solution = evaluate(&scene, &origin(&scene), &Settings::default()).unwrap();
                let pairs = solution.served.iter().zip(rates(&truth, &solution));
                let surplus = pairs.map(|(served, rate)| rate - served.expected_rate_bps_hz.unwrap());
                surpluses.extend(surplus.filter(|_| solution.unserved.is_empty()));
            }
            assert!(surpluses.len() > 450, "{antennas} antennas, {stated:?}: {} served", surpluses.len());
            let bias = mean(surpluses);
            // On four antennas a fifth of the pairs is refused, and the rest are those that noise has flattered.
            assert!(bias.abs() < bound, "{antennas} antennas, {stated:?}: {bias}");
        }
    }
}

#[test]
fn a_channel_that_is_no_more_than_its_error_is_not_served() {
    for (model_error_db, error_db) in [(Some(0.0), None), (Some(10.0), Some(10.0)), (None, Some(-2.0))] {
        let mut scene = small(1, 3, (2, 2));
        let blocked = Arc::make_mut(&mut scene.users[1].paths);
        (blocked.model_error_db, blocked.error_db) = (model_error_db, error_db);
        for outage in [None, Some(0.05)] {
            let scene = Scene { outage, ..scene.clone() };
            for solution in [Solver::default().place(&scene), evaluate(&scene, &origin(&scene), &Settings::default())] {
                let solution = solution.unwrap();
                assert_eq!(served(&solution), [0, 2]);
                assert_eq!(solution.unserved[0].reason, Reason::WithinError { rate_bps_hz: 3.0, served: 0 });
            }
        }
        scene.users = vec![scene.users[1].clone()];
        assert!(matches!(Solver::default().place(&scene), Err(SolveError::Infeasible(_))));
    }
}
