//! Surveys of a base station whose antennas move, for users that stand still.

use super::*;
use crate::estimate::Reads;
use crate::solver::{Goal, Link, MovingArray, Problem, SolveOptions};

/// A row of antennas, each on a table of 1.5 × 1.5 wavelengths, with receive chains that nobody has calibrated.
struct Array {
    truth: Problem,
    chains: Vec<Complex64>,
    /// How far each user's phase is off in each step, at most.
    phase_jitter: f64,
    rng: Xoshiro256PlusPlus,
}

impl Array {
    fn new(antennas: usize, fixed: usize, users: usize, seed: u64) -> Array {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut scene = Scenario { users, n1: antennas, n2: 1, paths: 3, ..Scenario::PAPER }.draw(&mut rng);
        scene
            .users
            .iter_mut()
            .for_each(|user| (user.region_m, user.max_power_w) = (Region::point(Point::zeros()), Some(100.0)));
        scene.antennas_m.iter_mut().for_each(|at_m| *at_m *= 4.0);
        let corner_m = Point::new(0.75, 0.75, 0.0) * scene.wavelength_m;
        let region = |(antenna, at_m): (usize, &Point)| {
            (antenna >= fixed).then(|| Region { min: at_m - corner_m, max: at_m + corner_m })
        };
        let array =
            MovingArray::new(scene.antennas_m.iter().enumerate().map(region).collect(), scene.wavelength_m / 2.0);
        let chains = (0..antennas).map(|_| Complex64::cis(rng.random_range(-3.2..3.2))).collect();
        Array { truth: Problem::new(scene).with_moving_array(array), chains, phase_jitter: 0.0, rng }
    }

    fn array_m(&self, offsets_m: &[Point]) -> Vec<Point> {
        self.truth.scene().antennas_m.iter().zip(offsets_m).map(|(at_m, offset_m)| at_m + offset_m).collect()
    }

    /// A column for each user.
    fn channels(&self, offsets_m: &[Point]) -> DMatrix<Complex64> {
        let moved = Scene { antennas_m: self.array_m(offsets_m), ..self.truth.scene().clone() };
        let columns: Vec<_> = moved.users.iter().map(|user| moved.channel(&user.paths, Point::zeros())).collect();
        DMatrix::from_columns(&columns).map_with_location(|antenna, _, value| value * self.chains[antenna])
    }

    /// At an SNR of 30 dB.
    fn measure(&mut self, offsets_m: &[Point]) -> Vec<Measurement> {
        let (channels, scene) = (self.channels(offsets_m), self.truth.scene());
        let one = |(index, user): (usize, &User)| {
            let deviation = (scene.path_channels(&user.paths).norm_squared() / channels.nrows() as f64 / 2e3).sqrt();
            let turn = Complex64::cis(self.phase_jitter * self.rng.random_range(-1.0..1.0));
            let mut noise = || Complex64::new(self.rng.sample(StandardNormal), self.rng.sample(StandardNormal));
            let h = DMatrix::from_fn(channels.nrows(), 1, |antenna, _| {
                channels[(antenna, index)] * turn + noise() * deviation
            });
            Measurement { position_m: Point::zeros(), h }
        };
        scene.users.iter().enumerate().map(one).collect()
    }

    fn survey(&mut self, reads: Reads, points: usize, refinements: usize) -> (Survey, Vec<Point>) {
        let mut blind = self.truth.scene().clone();
        blind.users.iter_mut().for_each(|user| user.paths = Arc::default());
        let limits = StepLimits { points: Some(points), refinements: Some(refinements) };
        let survey = Survey::of_array(&self.truth.clone().with_scene(blind), Vec::new(), limits, Vec::new());
        let (mut survey, mut solver) = (survey.unwrap().reading(reads), solver());
        loop {
            match survey.next_step(&mut solver, &NEVER).unwrap() {
                Step::Finish { positions_m } => return (survey, positions_m),
                Step::Measure { positions_m, .. } => {
                    let regions_m = self.truth.moving_array().unwrap().regions_m();
                    for ((region_m, at_m), offset_m) in
                        regions_m.iter().zip(self.array_m(&positions_m)).zip(&positions_m)
                    {
                        assert!(region_m.map_or(*offset_m, |region_m| region_m.clamp(at_m) - at_m).norm() < 1e-12);
                    }
                    survey.record_array(&positions_m, self.measure(&positions_m)).unwrap();
                }
            }
        }
    }

    /// Against the search on the exact channels.
    fn loss_db(&self, offsets_m: &[Point]) -> f64 {
        let at_m = [vec![Point::zeros(); self.truth.scene().users.len()], self.array_m(offsets_m)].concat();
        let cost_db = |options| solver().solve_with(&self.truth, options).unwrap().cost_db();
        cost_db(SolveOptions::new().fixed_at(&at_m)) - cost_db(SolveOptions::new())
    }

    /// The most by which a true rate falls short of the one that `solution` states.
    fn shortfall(&self, solution: &Solution, offsets_m: &[Point]) -> f64 {
        let (h, served) = (self.channels(offsets_m), &solution.served);
        let received = |at: &Served, of: &Served| {
            let gain: Complex64 = match solution.link {
                Link::Uplink => at.combiner.iter().zip(h.column(of.user)).map(|(w, h)| w.conj() * h).sum(),
                Link::Downlink => of.combiner.iter().zip(h.column(at.user)).map(|(w, h)| w * h).sum(),
            };
            gain.norm_sqr() * of.power_w
        };
        let shortfall = |own: &Served| {
            let all = self.truth.scene().noise_w + served.iter().map(|other| received(own, other)).sum::<f64>();
            own.rate_bps_hz - (all / (all - received(own, own))).log2()
        };
        served.iter().map(shortfall).fold(0.0, f64::max)
    }
}

#[test]
fn an_array_comes_near_its_exact_placement_under_each_goal_and_its_rates_are_true() {
    let goals = [(Goal::LeastPower, Link::Uplink), (Goal::SumRate, Link::Downlink), (Goal::MaxMinRate, Link::Downlink)];
    for (seed, (goal, link)) in goals.into_iter().enumerate() {
        let mut array = Array::new(3, seed % 2, 2, seed as u64);
        let limit_w = if goal.is_rate() { 0.3 } else { 100.0 };
        array.truth = array.truth.with_goal(goal).with_link(link).with_base_station_limit_w(limit_w);
        let (survey, offsets_m) = array.survey(Reads::Channel, 24, 8);
        let solution = survey.conclude(&offsets_m, &Settings::default()).unwrap();
        assert_eq!((solution.goal, solution.link, &solution.array_m), (goal, link, &array.array_m(&offsets_m)));
        assert_eq!(survey.warnings(), [""; 0]);
        let (loss_db, shortfall) = (array.loss_db(&offsets_m), array.shortfall(&solution, &offsets_m));
        assert!(loss_db < 0.5 && shortfall < 0.2, "{goal:?}: {loss_db} {shortfall}");
        assert!(survey.at_origin().iter().all(Option::is_some));
    }
}

#[test]
fn with_no_shared_clock_an_antenna_that_stays_is_the_reference_and_one_is_held_if_none_does() {
    let mut array = Array { phase_jitter: 3.2, ..Array::new(3, 1, 2, 3) };
    let (survey, offsets_m) = array.survey(Reads::Channel, 24, 8);
    assert_eq!(survey.warnings(), [""; 0]);
    assert!(array.loss_db(&offsets_m) < 0.5, "{}", array.loss_db(&offsets_m));

    let mut array = Array { phase_jitter: 3.2, ..Array::new(3, 0, 2, 3) };
    let (survey, offsets_m) = array.survey(Reads::Channel, 24, 8);
    let held = offsets_m.iter().position(|offset_m| offset_m.norm() < 1e-12).unwrap();
    assert!(survey.warnings()[0].contains(&format!("bs{held} was held")), "{:?}", survey.warnings());
    assert!(array.loss_db(&offsets_m) < array.loss_db(&[Point::zeros(); 3]) / 2.0);
    assert!(array.shortfall(&survey.conclude(&offsets_m, &Settings::default()).unwrap(), &offsets_m) < 0.2);
}

#[test]
fn a_lone_antenna_needs_only_power_whether_it_is_told_or_lacks_a_clock() {
    for reads in [Reads::GainDb, Reads::Channel] {
        let mut array = Array { phase_jitter: 3.2, ..Array::new(1, 0, 1, 4) };
        let (survey, offsets_m) = array.survey(reads, 24, 8);
        let solution = survey.conclude(&offsets_m, &Settings::default()).unwrap();
        assert!(survey.reads() == Reads::GainDb && solution.served[0].combiner.is_empty());
        assert!(array.loss_db(&offsets_m) < 0.3 && solution.array_m == array.array_m(&offsets_m));
    }
}

#[test]
fn tracking_gives_true_rates_and_asks_for_a_survey_once_the_figure_has_lastingly_fallen() {
    let mut array = Array::new(3, 0, 2, 5);
    let (survey, offsets_m) = array.survey(Reads::Channel, 16, 4);
    let (mut tracking, demands) = (survey.tracking(), survey.model());
    let mut refresh = |array: &mut Array| {
        let measurements: Vec<_> = array.measure(&offsets_m).into_iter().enumerate().collect();
        let refreshed = tracking.follow(&measurements, &demands, &mut solver(), &NEVER).unwrap();
        let solution = solver().solve_with(&refreshed.problem, SolveOptions::new()).unwrap();
        assert!(solution.served.len() == 2 && array.shortfall(&solution, &offsets_m) < 0.2);
        (refreshed.disturbed.len(), refreshed.misfits.len())
    };
    // Phases alone change the combiners, and cost nothing.
    array.chains[1] *= Complex64::I;
    assert_eq!(refresh(&mut array), (0, 0));
    array.chains.iter_mut().for_each(|chain| *chain *= 0.7);
    assert_eq!([(); 4].map(|()| refresh(&mut array)), [(2, 0), (2, 0), (2, 0), (0, 2)]);
}

#[test]
fn what_cannot_be_surveyed_is_refused_before_anything_moves() {
    let refusal = |problem: Problem| Survey::of_array(&problem, Vec::new(), StepLimits::default(), Vec::new()).err();
    let truth = Array::new(3, 1, 2, 0).truth;
    let regions_m = truth.moving_array().unwrap().regions_m().to_vec();
    let crowded = truth.clone().with_moving_array(MovingArray::new(regions_m, 0.006));
    assert_eq!(refusal(crowded), Some(SurveyError::TooNear { first: 1, second: 2 }));
    let mut scene = truth.scene().clone();
    assert_eq!(refusal(scene.clone().into()), Some(SurveyError::NoMovingArray));
    scene.users[1].region_m = Region::cube(0.01);
    assert_eq!(refusal(truth.with_scene(scene)), Some(SurveyError::UserMoves { id: "ue2".into() }));
}
