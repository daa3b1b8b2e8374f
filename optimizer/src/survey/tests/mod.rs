//! Surveys of simulated radios, judged on the true channels.

mod array;
mod earlier;
mod limits;
mod power;
mod rig;
mod room;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use nalgebra::DMatrix;
use num_complex::Complex64;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::tour::{Window, leg_m, shortened};
use super::*;
use crate::channel::{Paths, Point, Region, Scene, User, dbm_from_watts};
use crate::estimate::Measurement;
use crate::scenario::{Scenario, drift};
use crate::solver::{Served, Settings, Solution, Solver, evaluate};

static NEVER: AtomicBool = AtomicBool::new(false);

struct Radio {
    truth: Scene,
    snr_db: f64,
    has_clock: bool,
    /// A user that sends nothing.
    silent: Option<usize>,
    rng: Xoshiro256PlusPlus,
}

impl Radio {
    fn new(scenario: Scenario, seed: u64) -> Radio {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        Radio { truth: scenario.draw(&mut rng), snr_db: 30.0, has_clock: true, silent: None, rng }
    }

    fn small(seed: u64) -> Radio {
        Radio::new(Scenario { users: 4, n1: 2, n2: 3, paths: 4, ..Scenario::PAPER }, seed)
    }

    fn measure(&mut self, positions_m: &[Point]) -> Vec<Measurement> {
        let one = |(index, (user, &position_m)): (usize, (&User, &Point))| {
            let h = self.truth.channel(&user.paths, position_m);
            let mean_gain = self.truth.path_channels(&user.paths).norm_squared() / h.len() as f64;
            let deviation = (mean_gain * 10f64.powf(-self.snr_db / 10.0) / 2.0).sqrt();
            let phase = if self.has_clock { 0.0 } else { self.rng.random_range(-3.2..3.2) };
            let turn = Complex64::from_polar(f64::from(self.silent != Some(index)), phase);
            let mut noise = || Complex64::new(self.rng.sample(StandardNormal), self.rng.sample(StandardNormal));
            Measurement { position_m, h: DMatrix::from_fn(h.len(), 1, |n, _| h[n] * turn + noise() * deviation) }
        };
        self.truth.users.iter().zip(positions_m).enumerate().map(one).collect()
    }

    fn start(&self, points: usize, refinements: usize) -> Survey {
        let mut blind = self.truth.clone();
        blind.users.iter_mut().for_each(|user| user.paths = Arc::default());
        let limits = StepLimits { points: Some(points), refinements: Some(refinements) };
        Survey::new(blind, Vec::new(), limits, Vec::new())
    }

    /// The finished survey, and where it ends.
    fn survey(&mut self, points: usize, refinements: usize) -> (Survey, Vec<Point>) {
        let (mut survey, mut solver) = (self.start(points, refinements), solver());
        let mut refined = 0;
        loop {
            match survey.next_step(&mut solver, &NEVER).unwrap() {
                Step::Finish { positions_m } => return (survey, positions_m),
                Step::Measure { stage, positions_m } => {
                    assert!(self.truth.users.iter().zip(&positions_m).all(|(user, &at)| user.region_m.clamp(at) == at));
                    survey.record(self.measure(&positions_m)).unwrap();
                    refined += usize::from(stage == Stage::Refining);
                    assert!(refined <= refinements && survey.steps() - refined <= points);
                    assert!(survey.steps() <= survey.most_steps());
                }
            }
        }
    }

    fn needed_dbm(&self, positions_m: &[Point]) -> f64 {
        dbm_from_watts(evaluate(&self.truth, positions_m, &Settings::default()).unwrap().total_power_w())
    }

    /// Against the search on the exact channels.
    fn loss_db(&self, positions_m: &[Point]) -> f64 {
        self.needed_dbm(positions_m)
            - dbm_from_watts(solver().solve(&self.truth, None, &NEVER).unwrap().total_power_w())
    }
}

fn solver() -> Solver {
    Solver::new(Settings { threads: 1, ..Settings::default() })
}

/// Answers every step with `measure`, and gives where the survey ends.
fn finish(survey: &mut Survey, mut measure: impl FnMut(&[Point]) -> Vec<Measurement>) -> Vec<Point> {
    let mut solver = solver();
    loop {
        match survey.next_step(&mut solver, &NEVER).unwrap() {
            Step::Finish { positions_m } => return positions_m,
            Step::Measure { positions_m, .. } => survey.record(measure(&positions_m)).unwrap(),
        }
        assert!(survey.steps() <= survey.most_steps());
    }
}

fn mean_over(seeds: std::ops::Range<u64>, figure: impl Fn(u64) -> f64) -> f64 {
    seeds.clone().map(figure).sum::<f64>() / seeds.count() as f64
}

#[test]
fn a_short_survey_comes_near_the_exact_channels_placement() {
    let loss_db = mean_over(0..3, |seed| {
        let mut radio = Radio::new(Scenario::PAPER, seed);
        let (_, positions_m) = radio.survey(16, 4);
        radio.loss_db(&positions_m)
    });
    assert!(loss_db < 0.5, "{loss_db}");
}

#[test]
fn it_ends_early_once_points_stop_helping_with_or_without_a_clock() {
    for (has_clock, most_steps) in [(true, 30), (false, 70)] {
        let mut radio = Radio { has_clock, ..Radio::small(1) };
        let (survey, positions_m) = radio.survey(200, 40);
        assert!(survey.steps() < most_steps, "{}", survey.steps());
        assert!(radio.loss_db(&positions_m) < 0.5);
    }
}

#[test]
fn the_rates_are_those_of_the_measurement_where_it_ends() {
    for (points, refinements) in [(1, 0), (1, 1), (3, 2), (12, 0), (12, 3)] {
        let mut radio = Radio { snr_db: 20.0, ..Radio::small(2) };
        let (survey, positions_m) = radio.survey(points, refinements);
        let served = survey.conclude(&positions_m, &Settings::default()).unwrap().served;
        assert_eq!(served.len(), 4);
        for own in &served {
            let received = |other: usize| {
                let there = survey.measurements(other).iter().rfind(|at| at.position_m == positions_m[other]).unwrap();
                let gain: Complex64 = own.combiner.iter().zip(&there.h).map(|(w, h)| w.conj() * h).sum();
                gain.norm_sqr() * served[other].power_w
            };
            let disturbance =
                radio.truth.noise_w + (0..4).filter(|&other| other != own.user).map(received).sum::<f64>();
            assert!(((1.0 + received(own.user) / disturbance).log2() - 3.0).abs() < 1e-5);
        }
        let elsewhere: Vec<Point> = positions_m.iter().map(|at| at.add_scalar(1e-3)).collect();
        assert!(matches!(survey.conclude(&elsewhere, &Settings::default()), Err(SurveyError::NotMeasuredThere { .. })));
    }
}

#[test]
fn where_no_model_predicts_the_best_combination_beats_every_step() {
    let rich = Scenario { users: 6, n1: 2, n2: 4, paths: 80, aoas: 160, ..Scenario::PAPER };
    let mut radio = Radio::new(rich, 3);
    let (survey, positions_m) = radio.survey(16, 2);
    let step_dbm =
        |step: usize| radio.needed_dbm(&Vec::from_iter((0..6).map(|k| survey.measurements(k)[step].position_m)));
    assert!(radio.needed_dbm(&positions_m) < (0..16).map(step_dbm).fold(f64::INFINITY, f64::min) - 1.0);
    assert!(survey.fits().iter().all(|fit| fit.error_db.unwrap() > -10.0));
    // A repeat has shown that this is a room and not noise.
    let served = survey.conclude(&positions_m, &Settings::default()).unwrap().served;
    assert_eq!(served.len(), 6);
    for (user, &position_m) in survey.model().users.iter().zip(&positions_m) {
        assert_eq!(user.region_m, Region::point(position_m));
    }
}

#[test]
fn a_user_that_sends_nothing_is_not_served_on_its_noise() {
    for (points, refinements) in [(24, 0), (6, 2), (16, 4)] {
        let mut radio = Radio { silent: Some(2), ..Radio::small(4) };
        let (survey, positions_m) = radio.survey(points, refinements);
        let solution = survey.conclude(&positions_m, &Settings::default()).unwrap();
        assert_eq!(Vec::from_iter(solution.unserved.iter().map(|unserved| unserved.user)), [2], "{points}");
        assert!(survey.fits()[2].warnings[0].contains("noise"));
    }
}

#[test]
fn of_two_users_with_the_same_lone_wave_one_is_unserved() {
    for seed in 0..4 {
        let mut radio = Radio::small(seed);
        let lone = Radio::new(Scenario { paths: 1, ..Scenario::PAPER }, seed).truth.users[0].paths.clone();
        radio.truth.users[..2].iter_mut().for_each(|user| user.paths = lone.clone());
        let (survey, positions_m) = radio.survey(48, 12);
        let solution = survey.conclude(&positions_m, &Settings::default()).unwrap();
        assert!(matches!(&solution.unserved[..], [twin] if twin.user < 2), "{seed}: {:?}", solution.unserved);
        assert!(room::true_rates(&radio.truth, &solution).iter().all(|&rate| rate > 2.7));
        assert!(radio.loss_db(&positions_m) < 0.3, "{seed}: {}", radio.loss_db(&positions_m));
    }
}

#[test]
fn users_that_one_measurement_cannot_separate_are_served_on_the_mean_of_several() {
    // Two lone waves, which differ across the array by as much as the noise in one measurement.
    let mut radio = Radio { snr_db: 20.0, ..Radio::new(Scenario { users: 2, ..Scenario::PAPER }, 0) };
    for (user, sign) in radio.truth.users.iter_mut().zip([1.0, -1.0]) {
        let channel = |antenna: usize, _| Complex64::from_polar(1e-5, sign * [0.07, -0.07][antenna % 2]);
        (user.paths, user.region_m) =
            (Arc::new(Paths::elements([Point::x()], DMatrix::from_fn(16, 1, channel))), Region::point(Point::zeros()));
    }
    let served = |survey: &Survey| survey.conclude(&[Point::zeros(); 2], &Settings::default()).unwrap().served.len();
    assert_eq!(served(&radio.survey(2, 0).0), 1);
    assert_eq!(served(&radio.survey(2, 12).0), 2);
}

#[test]
fn lines_planes_held_slides_and_wide_regions_are_surveyed_together() {
    let mut radio = Radio::small(5);
    let region = |min: [f64; 3], max: [f64; 3]| Region { min: min.into(), max: max.into() };
    let regions_m = [
        region([0.0, 0.0, 0.0], [0.3, 0.0, 0.0]),
        region([-0.01, -0.01, 0.002], [0.01, 0.01, 0.002]),
        Region::point(Point::new(0.001, 0.002, 0.003)),
        Region::cube(0.5),
    ];
    radio.truth.users.iter_mut().zip(regions_m).for_each(|(user, region_m)| user.region_m = region_m);
    let (survey, positions_m) = radio.survey(48, 4);
    assert!(radio.loss_db(&positions_m) < 0.7, "{}", radio.loss_db(&positions_m));
    assert!(survey.measurements(0).iter().any(|measured| measured.position_m.x > 0.08), "the window never widened");
    assert_eq!(survey.conclude(&positions_m, &Settings::default()).unwrap().served.len(), 4);
    assert_eq!(survey.fits()[2].warnings, [""; 0]);
}

#[test]
fn a_tour_is_much_shorter_than_its_points_in_their_own_order() {
    let window = Window::new(Region::cube(0.01), 0.01);
    let start_m = [Point::zeros()];
    let length_m = |stops: Vec<Vec<Point>>| stops.windows(2).map(|leg| leg_m(&leg[0], &leg[1])).sum::<f64>();
    let unordered: Vec<_> = (0..24).map(|number| vec![window.point_m(number)]).collect();
    assert!(length_m(shortened(unordered.clone(), &start_m)) < 0.55 * length_m(unordered));
}

#[test]
fn a_wrong_measurement_or_an_interruption_changes_nothing() {
    let mut radio = Radio::small(6);
    let (mut survey, mut solver) = (radio.start(8, 1), solver());
    while survey.steps() < 8 {
        let step = survey.next_step(&mut solver, &NEVER).unwrap();
        let Step::Measure { positions_m, .. } = &step else { panic!("{step:?}") };
        let good = radio.measure(positions_m);
        let mut refusal = |spoil: fn(&mut Vec<Measurement>)| {
            let mut bad = good.clone();
            spoil(&mut bad);
            survey.record(bad).unwrap_err()
        };
        assert!(matches!(refusal(|all| all.truncate(3)), SurveyError::UserCount { given: 3, expected: 4 }));
        assert!(matches!(refusal(|all| all[1].h = DMatrix::zeros(5, 1)), SurveyError::Shape { .. }));
        assert!(matches!(refusal(|all| all[3].h[0].im = f64::NAN), SurveyError::NotFinite { .. }));
        assert_eq!(survey.next_step(&mut solver, &NEVER), Ok(step));
        survey.record(good).unwrap();
    }
    let undisturbed = survey.clone().next_step(&mut solver, &NEVER);
    assert_eq!(survey.next_step(&mut solver, &true.into()), Err(SurveyError::Interrupted));
    assert_eq!(survey.next_step(&mut solver, &NEVER), undisturbed);
}

#[test]
fn tracking_follows_a_drift_and_tells_a_new_channel() {
    let mut radio = Radio::new(Scenario { users: 4, paths: 4, ..Scenario::PAPER }, 7);
    let (survey, mut positions_m) = radio.survey(24, 2);
    let (mut tracking, mut solver) = (survey.tracking(), solver());
    let mut refresh = |radio: &mut Radio, positions_m: &[Point]| {
        tracking.refresh(&Vec::from_iter(radio.measure(positions_m).into_iter().enumerate())).unwrap()
    };
    let surveyed_m = positions_m.clone();
    for _ in 0..60 {
        drift(&mut radio.truth, &mut radio.rng);
        let refreshed = refresh(&mut radio, &positions_m);
        assert_eq!(refreshed.misfits, [0; 0]);
        let served = solver.solve(&refreshed.scene, Some(&positions_m), &NEVER).unwrap().served;
        positions_m = served.iter().map(|served| served.position_m).collect();
    }
    assert!(radio.needed_dbm(&positions_m) < radio.needed_dbm(&surveyed_m) && radio.loss_db(&positions_m) < 0.5);

    radio.truth.users[1].paths = Radio::new(Scenario::PAPER, 8).truth.users[1].paths.clone();
    let refreshed = refresh(&mut radio, &positions_m);
    assert_eq!(refreshed.misfits, [1]);
    assert_eq!(refreshed.scene.users[1].region_m, Region::point(positions_m[1]));
}
