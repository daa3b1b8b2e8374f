//! Tracking of simulated radios, judged on their true channels.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use num_complex::Complex64;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::channel::{Paths, Point, Region, Scene, dbm_from_watts};
use crate::estimate::Measurement;
use crate::scenario::{Scenario, drift};
use crate::solver::{Served, Settings, Solution, Solver, evaluate};
use crate::survey::{Refreshed, Room, Step, StepLimits, Survey, SurveyError, Tracking};

static NEVER: AtomicBool = AtomicBool::new(false);

trait Radio {
    fn measure(&mut self, positions_m: &[Point]) -> Vec<Measurement>;
    /// The true channels, which hold at least at these positions.
    fn truth(&self, positions_m: &[Point]) -> Scene;
    fn subcarriers_hz(&self) -> Vec<f64> {
        Vec::new()
    }
}

impl Radio for Room {
    fn measure(&mut self, positions_m: &[Point]) -> Vec<Measurement> {
        Room::measure(self, positions_m)
    }

    fn truth(&self, positions_m: &[Point]) -> Scene {
        Room::truth(self, positions_m)
    }
}

/// Plane waves, measured at an SNR of 30 dB.
#[derive(Clone)]
struct PlaneWaves {
    truth: Scene,
    has_clock: bool,
    rng: Xoshiro256PlusPlus,
}

impl PlaneWaves {
    fn new(scenario: Scenario, seed: u64) -> PlaneWaves {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        PlaneWaves { truth: scenario.draw(&mut rng), has_clock: true, rng }
    }

    fn drift(&mut self) {
        drift(&mut self.truth, &mut self.rng);
    }
}

impl Radio for PlaneWaves {
    fn measure(&mut self, positions_m: &[Point]) -> Vec<Measurement> {
        let offsets_hz = Some(self.subcarriers_hz()).filter(|offsets| !offsets.is_empty()).unwrap_or(vec![0.0]);
        let mut measurements = Vec::new();
        for (user, &position_m) in self.truth.users.iter().zip(positions_m) {
            let mean_gain: f64 = user.paths.response.gains().iter().map(Complex64::norm_sqr).sum();
            let turn = Complex64::cis(if self.has_clock { 0.0 } else { self.rng.random_range(-3.2..3.2) });
            let mut noise = || (mean_gain * 1e-3 / 2.0).sqrt() * self.rng.sample::<f64, _>(StandardNormal);
            let h = self.truth.band_channels(&user.paths, position_m, &offsets_hz);
            measurements.push(Measurement { position_m, h: h.map(|h| h * turn + Complex64::new(noise(), noise())) });
        }
        measurements
    }

    fn truth(&self, _: &[Point]) -> Scene {
        self.truth.clone()
    }

    fn subcarriers_hz(&self) -> Vec<f64> {
        self.truth.subbands_hz()
    }
}

/// A radio that has been surveyed, with its antennas placed as the daemon places them.
#[derive(Clone)]
struct Lab<R> {
    radio: R,
    demands: Scene,
    tracking: Tracking,
    positions_m: Vec<Point>,
}

fn solver() -> Solver {
    Solver::new(Settings { threads: 1, ..Settings::default() })
}

fn surveyed(radio: &mut impl Radio, demands: &Scene) -> (Survey, Vec<Point>) {
    let mut survey = Survey::new(demands.clone(), radio.subcarriers_hz(), StepLimits::default(), Vec::new());
    let mut solver = solver();
    loop {
        match survey.next_step(&mut solver, &NEVER).unwrap() {
            Step::Finish { positions_m } => return (survey, positions_m),
            Step::Measure { positions_m, .. } => survey.record(radio.measure(&positions_m)).unwrap(),
        }
    }
}

fn room(seed: u64) -> Lab<Room> {
    Lab::new(Room::new(3, 4, seed), 3)
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn error_db(refreshed: &Refreshed, user: usize) -> f64 {
    refreshed.scene.users[user].paths.error_db.unwrap()
}

impl<R: Radio> Lab<R> {
    fn new(mut radio: R, users: usize) -> Self {
        let mut demands = radio.truth(&vec![Point::zeros(); users]);
        demands.users.iter_mut().for_each(|user| user.paths = Arc::default());
        let (survey, positions_m) = surveyed(&mut radio, &demands);
        Lab { radio, demands, tracking: survey.tracking(), positions_m }
    }

    fn survey_again(&mut self) {
        let (survey, positions_m) = surveyed(&mut self.radio, &self.demands);
        (self.tracking, self.positions_m) = (self.tracking.merged(&survey.tracking()), positions_m);
    }

    fn update(&mut self) -> (Refreshed, Solution) {
        self.update_with(|_| {})
    }

    fn update_with(&mut self, spoil: impl FnOnce(&mut [Measurement])) -> (Refreshed, Solution) {
        let mut measurements = self.radio.measure(&self.positions_m);
        spoil(&mut measurements);
        let measurements = Vec::from_iter(measurements.into_iter().enumerate());
        let refreshed = self.tracking.follow(&measurements, &self.demands, &mut solver(), &NEVER).unwrap();
        let solution = solver().solve(&refreshed.scene, Some(&self.positions_m), &NEVER).unwrap_or_default();
        solution.served.iter().for_each(|served| self.positions_m[served.user] = served.position_m);
        (refreshed, solution)
    }

    fn needed_dbm(&self, positions_m: &[Point]) -> f64 {
        let solution = evaluate(&self.radio.truth(positions_m), positions_m, &Settings::default()).unwrap();
        dbm_from_watts(solution.total_power_w())
    }

    /// Each served user's rate on the true channels, at one frequency.
    fn true_rates(&self, solution: &Solution) -> Vec<f64> {
        let truth = self.radio.truth(&self.positions_m);
        let rate = |own: &Served| {
            let received = |from: &Served| {
                let h = truth.channel(&truth.users[from.user].paths, from.position_m);
                let amplitude: Complex64 = own.combiner.iter().zip(&h).map(|(w, h)| w.conj() * h).sum();
                amplitude.norm_sqr() * from.power_w
            };
            let all = truth.noise_w + solution.served.iter().map(received).sum::<f64>();
            (all / (all - received(own))).log2()
        };
        solution.served.iter().map(rate).collect()
    }

    /// How far the power of fixed antennas is from the truth, if it is given.
    fn origin_off_db(&self, refreshed: &Refreshed) -> Option<f64> {
        let (mut scene, origins_m) = (self.demands.clone(), vec![Point::zeros(); self.positions_m.len()]);
        for (user, paths) in scene.users.iter_mut().zip(&refreshed.at_origin) {
            user.paths = paths.clone()?;
        }
        let stated = evaluate(&scene, &origins_m, &Settings::default()).unwrap();
        Some((dbm_from_watts(stated.total_power_w()) - self.needed_dbm(&origins_m)).abs())
    }

    /// The error of a user's paths over a table of 2 × 2 wavelengths, whatever the phase at each point.
    fn true_error_db(&self, user: usize, paths: &Paths) -> f64 {
        let (mut missed, mut power) = (0.0, 0.0);
        for point in 0..36 {
            let thirds = Point::new(f64::from(point % 6) - 2.5, f64::from(point / 6) - 2.5, 0.0);
            let at_m = thirds * (self.demands.wavelength_m / 3.0);
            let truth = self.radio.truth(&vec![at_m; user + 1]);
            let (h, model) = (truth.channel(&truth.users[user].paths, at_m), truth.channel(paths, at_m));
            missed += h.norm_squared() + model.norm_squared() - 2.0 * h.dotc(&model).norm();
            power += h.norm_squared();
        }
        10.0 * (missed / power).log10()
    }
}

#[test]
fn a_passer_by_moves_nothing_and_is_forgotten() {
    for seed in 0..4 {
        let mut lab = room(seed);
        let surveyed_m = lab.positions_m.clone();
        let before = (0..5).map(|_| lab.update().0).last().unwrap();
        lab.radio.walk_through();
        for update in 0..20 {
            let (refreshed, solution) = lab.update();
            assert_eq!((&lab.positions_m, refreshed.misfits.len()), (&surveyed_m, 0), "{seed}");
            assert_eq!(refreshed.disturbed.is_empty(), update >= 2, "{seed}: {update}");
            assert!((0..3).all(|user| error_db(&refreshed, user) < error_db(&before, user) + 1.0), "{seed}");
            assert!(update < 2 || lab.true_rates(&solution).iter().all(|rate| *rate > 2.8), "{seed}");
        }
    }
}

#[test]
fn a_blocked_user_is_unserved_until_it_comes_back() {
    let mut lab = room(4);
    lab.radio.blocked = vec![1];
    for _ in 0..40 {
        let (refreshed, solution) = lab.update();
        assert_eq!((refreshed.unheard, refreshed.misfits, solution.unserved[0].user), (vec![1], vec![], 1));
        assert!(solution.served.len() == 2 && lab.true_rates(&solution).iter().all(|rate| *rate > 2.5));
    }
    lab.radio.blocked.clear();
    let (refreshed, solution) = lab.update();
    assert!(refreshed.unheard.is_empty() && refreshed.misfits.is_empty() && solution.served.len() == 3);
}

#[test]
fn a_user_that_the_survey_did_not_hear_is_a_misfit_once_it_is_heard() {
    let mut radio = Room::new(3, 4, 5);
    radio.blocked = vec![2];
    let mut lab = Lab::new(radio, 3);
    assert!((0..20).map(|_| lab.update().0).all(|refreshed| refreshed.unheard == [2] && refreshed.misfits.is_empty()));
    lab.radio.blocked.clear();
    let (refreshed, solution) = (0..5).map(|_| lab.update()).last().unwrap();
    assert!(refreshed.misfits == [2] && solution.served.len() == 3);
    assert!(lab.true_rates(&solution).iter().all(|rate| *rate > 2.5));
}

#[test]
fn loud_noise_is_no_signal_either() {
    let (mut lab, mut rng) = (room(6), Xoshiro256PlusPlus::seed_from_u64(0));
    let mut noise = || 3e-5 * Complex64::new(rng.sample(StandardNormal), rng.sample(StandardNormal));
    let mut jammed = || lab.update_with(|all| all[0].h.apply(|value| *value = noise())).0;
    let unheard = (0..46).map(|_| jammed()).skip(6).filter(|refreshed| refreshed.unheard == [0]).count();
    assert!(unheard >= 38, "{unheard}");
    let refreshed = lab.update().0;
    assert!(refreshed.unheard.is_empty() && refreshed.misfits.is_empty());
}

#[test]
fn a_rearrangement_is_confirmed_and_its_misfits_keep_their_models_error() {
    for seed in 0..4 {
        let mut lab = room(seed);
        let (before, surveyed_m) = (lab.radio.clone(), lab.positions_m.clone());
        lab.radio.rearrange();
        for update in 0..20 {
            let (refreshed, solution) = lab.update();
            let (disturbed, misfits) = if update < 3 { (3, 0) } else { (0, 3) };
            assert_eq!((refreshed.disturbed.len(), refreshed.misfits.len()), (disturbed, misfits), "{seed}: {update}");
            assert!(lab.positions_m == surveyed_m && refreshed.at_origin.iter().all(Option::is_none));
            assert!(refreshed.misfits.iter().all(|&user| error_db(&refreshed, user) > -10.0));
            let expected = solution.served.iter().map(|served| served.expected_rate_bps_hz.unwrap());
            assert!(mean(&lab.true_rates(&solution)) > mean(&Vec::from_iter(expected)) - 0.4, "{seed}");
        }
        let mut put_back = Lab { radio: before, ..lab.clone() };
        assert_eq!(put_back.update().0.misfits, [0; 0]);

        lab.survey_again();
        assert!(lab.update().0.misfits.is_empty() && lab.needed_dbm(&lab.positions_m) < lab.needed_dbm(&surveyed_m));
    }
}

#[test]
fn departures_that_have_changed_are_found_out_by_a_move() {
    let mut lab = Lab::new(PlaneWaves::new(Scenario { users: 3, ..Scenario::PAPER }, 4), 3);
    let paths = Arc::make_mut(&mut lab.radio.truth.users[1].paths);
    paths.departures.iter_mut().for_each(|departure| *departure = -*departure);
    assert_eq!((0..10).map(|_| lab.update().0).last().unwrap().misfits, [1]);
}

#[test]
fn a_step_in_the_receivers_gain_costs_no_model() {
    let mut lab = room(7);
    let before = lab.update().0;
    let halved = |all: &mut [Measurement]| all.iter_mut().for_each(|measured| measured.h.scale_mut(0.5));
    let after = (0..5).map(|_| lab.update_with(halved).0).last().unwrap();
    assert!(after.disturbed.is_empty() && (0..3).all(|user| error_db(&after, user) < error_db(&before, user) + 3.0));
}

#[test]
fn in_a_drifting_room_it_beats_staying_put_and_its_numbers_are_true() {
    let (mut gains_db, mut shortfalls, mut origins_off_db, mut hopes_db) = (vec![], vec![], vec![], vec![]);
    for seed in 0..6 {
        let mut lab = room(seed);
        let surveyed_m = lab.positions_m.clone();
        lab.radio.walks = 0.03;
        for update in 1..=80 {
            lab.radio.drift(0.06);
            let (refreshed, solution) = lab.update();
            gains_db.push(lab.needed_dbm(&surveyed_m) - lab.needed_dbm(&lab.positions_m));
            origins_off_db.extend(lab.origin_off_db(&refreshed));
            if refreshed.disturbed.is_empty() {
                let rates = solution.served.iter().zip(lab.true_rates(&solution));
                shortfalls.extend(rates.map(|(served, rate)| served.expected_rate_bps_hz.unwrap() - rate));
                let modelled = (0..3).filter(|user| update % 20 == 0 && !refreshed.misfits.contains(user));
                let true_db = |user: usize| lab.true_error_db(user, &refreshed.scene.users[user].paths);
                hopes_db.extend(modelled.map(|user| true_db(user) - error_db(&refreshed, user)));
            }
        }
    }
    let wrong = origins_off_db.iter().filter(|off_db| **off_db > 1.5).count();
    assert!(mean(&gains_db) > 0.1, "{}", mean(&gains_db));
    assert!(mean(&shortfalls).abs() < 0.02 && mean(&hopes_db) < 1.5, "{} {}", mean(&shortfalls), mean(&hopes_db));
    assert!(origins_off_db.len() > 60 && wrong <= gains_db.len() / 50, "{wrong} of {}", origins_off_db.len());
}

#[test]
fn while_nothing_changes_the_power_of_fixed_antennas_is_given() {
    for (users, seed) in [(4, 0), (4, 1), (8, 2)] {
        let mut lab = Lab::new(PlaneWaves::new(Scenario { users, ..Scenario::PAPER }, seed), users);
        let mut off_db = || {
            let refreshed = lab.update().0;
            lab.origin_off_db(&refreshed)
        };
        let offs_db: Vec<Option<f64>> = (0..20).map(|_| off_db()).collect();
        assert!(offs_db.iter().all(|off_db| off_db.is_some_and(|off_db| off_db < 1.0)), "{users}: {offs_db:?}");
    }
}

#[test]
fn the_error_is_steady_through_a_long_drift() {
    let mut lab = Lab::new(PlaneWaves::new(Scenario { users: 2, ..Scenario::PAPER }, 1), 2);
    let mut errors_db = Vec::new();
    for update in 1..=1500 {
        lab.radio.drift();
        let refreshed = lab.update().0;
        assert_eq!(refreshed.misfits, [0; 0], "{update}");
        if update % 500 == 100 {
            errors_db.push((error_db(&refreshed, 0), lab.true_error_db(0, &refreshed.scene.users[0].paths)));
        }
    }
    assert!(errors_db.iter().all(|&(stated, real)| stated < -25.0 && real < stated), "{errors_db:?}");
}

#[test]
fn an_outage_holds_under_tracking_with_few_paths_or_many() {
    for (users, side, paths, drifts) in [(6, 4, 6, false), (6, 4, 6, true), (3, 2, 30, true)] {
        let scenario = Scenario { users, n1: side, n2: side, paths, aoas: 60, ..Scenario::PAPER };
        let mut radio = PlaneWaves::new(scenario, 2);
        radio.truth.outage = Some(0.05);
        let (mut lab, mut rates) = (Lab::new(radio, users), Vec::new());
        for _ in 0..600 / users {
            if drifts {
                lab.radio.drift();
            }
            let solution = lab.update().1;
            rates.extend(lab.true_rates(&solution));
        }
        let missed = rates.iter().filter(|rate| **rate < 3.0).count() as f64 / rates.len() as f64;
        // 600 rates give a share of 5 % to 0.9 %.
        assert!(rates.len() > 580 && (0.01..0.07).contains(&missed), "{paths} paths: {missed} of {}", rates.len());
    }
}

#[test]
fn two_users_on_one_wave_are_not_both_served() {
    for seed in 0..3 {
        let mut radio = PlaneWaves::new(Scenario { users: 2, paths: 1, n1: 2, n2: 2, ..Scenario::PAPER }, seed);
        radio.truth.users[1].paths = radio.truth.users[0].paths.clone();
        let mut lab = Lab::new(radio, 2);
        assert!((0..40).all(|_| lab.update().1.served.len() == 1), "{seed}");
    }
}

#[test]
fn a_band_is_followed_with_no_shared_clock() {
    let scenario = Scenario { users: 3, paths: 4, n1: 2, n2: 2, bandwidth_hz: Some(50e6), ..Scenario::PAPER };
    let mut radio = PlaneWaves { has_clock: false, ..PlaneWaves::new(scenario, 3) };
    radio.truth.subbands = Some(16);
    let mut lab = Lab::new(radio, 3);
    let surveyed_m = lab.positions_m.clone();
    for _ in 0..60 {
        lab.radio.drift();
        let refreshed = lab.update().0;
        assert_eq!(refreshed.misfits, [0; 0]);
    }
    let best_dbm = dbm_from_watts(solver().place(&lab.radio.truth).unwrap().total_power_w());
    assert!(lab.needed_dbm(&lab.positions_m) < lab.needed_dbm(&surveyed_m).min(best_dbm + 0.5));
}

#[test]
fn one_antenna_is_enough_to_keep_the_rate_true() {
    let mut lab = Lab::new(Room::new(1, 1, 8), 1);
    for _ in 0..60 {
        lab.radio.drift(0.05);
        let solution = lab.update().1;
        assert!((lab.true_rates(&solution)[0] - 3.0).abs() < 0.5);
    }
}

#[test]
fn a_held_slide_is_given_no_other_place() {
    let mut lab = room(9);
    let surveyed_m = lab.positions_m.clone();
    lab.demands.users[0].region_m = Region::point(surveyed_m[0]);
    for _ in 0..40 {
        lab.radio.drift(0.1);
        lab.update();
    }
    assert!(lab.positions_m[0] == surveyed_m[0] && lab.positions_m != surveyed_m);
}

#[test]
fn a_refused_or_interrupted_refresh_changes_nothing() {
    let mut lab = room(0);
    let mut untouched = lab.clone();
    let good = Vec::from_iter(lab.radio.clone().measure(&lab.positions_m).into_iter().enumerate());
    let mut refusal = |spoil: fn(&mut (usize, Measurement)), interrupt: bool| {
        let mut bad = good.clone();
        spoil(&mut bad[2]);
        lab.tracking.follow(&bad, &lab.demands, &mut solver(), &interrupt.into()).unwrap_err()
    };
    assert_eq!(refusal(|last| last.0 = 3, false), SurveyError::NotSurveyed { user: 3 });
    assert!(matches!(refusal(|last| last.1.h[0].re = f64::NAN, false), SurveyError::NotFinite { .. }));
    assert_eq!(refusal(|_| {}, true), SurveyError::Interrupted);
    assert_eq!(lab.update().0.scene, untouched.update().0.scene);
}

#[test]
fn no_size_of_measurement_gives_a_scene_that_the_solver_refuses() {
    let lab = room(1);
    for size in [0.0, 1e-300, 1e-30, 1e30, 1e140] {
        let mut lab = lab.clone();
        for update in 0..30 {
            let size = if update < 15 { size } else { 1.0 };
            let refreshed = lab.update_with(|all| all[0].h.scale_mut(size)).0;
            assert_eq!(refreshed.scene.validate(), Ok(()), "{size:e}: {update}");
        }
        assert_eq!(lab.update().1.served.len(), 3, "{size:e}");
    }
}

#[test]
fn a_newer_survey_replaces_its_own_users_and_adds_the_new_ones() {
    let (older, mut newer) = (room(0).tracking, Room::new(2, 4, 1));
    let mut demands = newer.truth(&[Point::zeros(); 2]);
    (demands.users[0].id, demands.users[1].id) = ("new".into(), "ue2".into());
    let newer = surveyed(&mut newer, &demands).0.tracking();
    let (old, new) = (&older.scene().users, &newer.scene().users);
    assert_eq!(older.merged(&newer).scene().users, [&old[0], &new[1], &old[2], &new[0]].map(Clone::clone));
}
