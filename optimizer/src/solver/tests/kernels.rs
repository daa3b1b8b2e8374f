//! The SIMD kernels against plain arithmetic, on every instruction set that this processor has.

use std::f64::consts::TAU;
use std::sync::atomic::AtomicBool;

use num_complex::Complex64;
use pulp::{Simd, WithSimd};
use rand::RngExt;

use super::super::budget::WorkBudget;
use super::super::link::fast::LaneChannels;
use super::super::search::{BalanceSteps, Candidate, PositionSearch, narrow_objective, peak};
use super::*;
use crate::channel::Uncertainty;
use crate::kernels::{Cx, Double, Lanes, Single, Threads};

pub fn on_every_instruction_set<Check: WithSimd + Clone>(check: Check) -> Vec<Check::Output> {
    let mut outcomes = vec![check.clone().with_simd(pulp::Scalar::new())];
    #[cfg(target_arch = "x86_64")]
    outcomes.extend(pulp::x86::V3::try_new().map(|simd| check.clone().with_simd(simd)));
    outcomes.push(pulp::Arch::new().dispatch(check));
    outcomes
}

fn centre(problem: &PlacementProblem) -> Candidate {
    let powers = vec![100.0; problem.users.len() * problem.samples.len()];
    Candidate { coordinates: vec![0.0; 3 * problem.users.len()], powers, cost: f64::INFINITY }
}

#[derive(Clone)]
struct AgreesWithPlain(Scene, Algorithm);

impl AgreesWithPlain {
    fn check<V: Lanes>(&self, zero: V, tolerance: f64) {
        for turns in [0.0, 0.1, -0.25, 0.5, -0.5, 0.75, 17.375, -3.0625] {
            let phasor = Cx::phasor(zero.splat(turns));
            let error = Complex64::new(phasor.re.get(0), phasor.im.get(0)) - Complex64::cis(TAU * turns);
            assert!(error.norm() < 100.0 * V::EPSILON, "{turns} turns: {error}");
        }
        let (scene, settings, never) = (&self.0, &with(self.1), AtomicBool::new(false));
        let users = user_models(scene);
        let problem = placement(scene, &users, settings, None);
        let model = LaneChannels::new(&problem, zero);
        let mut objective = narrow_objective(&model);
        objective.fill(&centre(&problem));
        let mut rng = rng(1);
        objective.coordinates.iter_mut().for_each(|lanes| *lanes = lanes.map(|_| rng.random_range(-1.0..1.0)));
        for _ in 0..3 {
            objective.cost(BalanceSteps::UpTo(40), &mut WorkBudget::new(settings, &never));
        }
        for lane in 0..V::COUNT {
            let metres = |at: &[V]| Point::from_fn(|axis, _| at[axis].get(lane)) * scene.wavelength_m;
            let positions_m: Vec<Point> = objective.coordinates.chunks(3).map(metres).collect();
            let oracle = if problem.zero_forcing { plain::zero_forcing } else { plain::mmse };
            for (k, expected) in oracle(scene, &positions_m).into_iter().enumerate() {
                let power_w = objective.powers[k].get(lane) * users[k].unit_power_w;
                assert!((power_w / expected - 1.0).abs() < tolerance, "{power_w} for {expected}");
            }
        }
    }
}

impl WithSimd for AgreesWithPlain {
    type Output = ();

    fn with_simd<S: Simd>(self, simd: S) {
        self.check(Double::zero(simd), 1e-8);
        self.check(Single::zero(simd), 2e-3);
    }
}

#[test]
fn powers_in_every_lane_are_the_plain_ones() {
    for (users, array) in [(1, (1, 1)), (2, (3, 1)), (5, (3, 3)), (7, (5, 3))] {
        for algorithm in [Algorithm::MmseMdd, Algorithm::ZfMdd] {
            on_every_instruction_set(AgreesWithPlain(small(3, users, array), algorithm));
        }
    }
    let mut crowded = small(4, 7, (2, 2));
    crowded.users.iter_mut().for_each(|user| user.rate_bps_hz = 0.5);
    on_every_instruction_set(AgreesWithPlain(crowded, Algorithm::MmseMdd));
}

#[test]
fn the_gradient_is_that_of_finite_differences() {
    let mut burdened = small(6, 5, (3, 3));
    burdened.uncertainty = Uncertainty { aod: 0.1, prm: 0.05 };
    let powers = plain::mmse(&burdened, &origin(&burdened));
    burdened.users[1].max_power_w = Some(powers[1] * 0.95);
    burdened.users[3].max_power_w = Some(powers[3] * 0.3);
    let anchors = Some(Point::new(0.2, -0.1, 0.3) * burdened.wavelength_m);
    for (scene, anchors) in [(paper(5), None), (burdened, anchors)] {
        for algorithm in [Algorithm::MmseMdd, Algorithm::ZfMdd] {
            let (settings, users, never) = (with(algorithm), user_models(&scene), AtomicBool::new(false));
            let budget = &mut WorkBudget::new(&settings, &never);
            let problem = placement(&scene, &users, &settings, anchors);
            let model = LaneChannels::new(&problem, Double::zero(pulp::Scalar::new()));
            let (mut objective, mut candidate) = (narrow_objective(&model), centre(&problem));
            (0..3).for_each(|_| objective.rebalance(&mut candidate, budget));
            objective.cost_and_gradient(BalanceSteps::One, budget);
            for (coordinate, slope) in objective.gradient.clone().into_iter().enumerate() {
                let [ahead, behind] = [1e-6, -1e-6].map(|step| {
                    let mut moved = candidate.clone();
                    moved.coordinates[coordinate] += step;
                    (0..2).for_each(|_| objective.rebalance(&mut moved, budget));
                    moved.cost
                });
                let (slope, expected) = (slope.get(0), (ahead - behind) / 2e-6);
                assert!((slope - expected).abs() < 1e-5 * (1.0 + expected.abs()), "{slope} for {expected}");
            }
        }
    }
}

#[derive(Clone)]
struct LoneAgreesWithAll(Scene);

impl WithSimd for LoneAgreesWithAll {
    type Output = ();

    fn with_simd<S: Simd>(self, simd: S) {
        let (settings, users, never) = (&with(Algorithm::MmseMdd), user_models(&self.0), AtomicBool::new(false));
        let problem = placement(&self.0, &users, settings, None);
        let (model, budget) = (LaneChannels::new(&problem, Double::zero(simd)), &mut WorkBudget::new(settings, &never));
        let (mut candidate, mut rng, last) = (centre(&problem), rng(2), Double::<S>::COUNT - 1);
        let [mut lone, mut all] = [&model; 2].map(narrow_objective);
        lone.fill(&candidate);
        lone.coordinates.iter_mut().for_each(|lanes| *lanes = lanes.map(|_| rng.random_range(-1.0..1.0)));
        let costs = lone.cost(BalanceSteps::UpTo(3), budget);
        lone.extract(last, costs, &mut candidate);
        all.fill(&candidate);
        let cost = all.cost_and_gradient(BalanceSteps::One, budget).get(0);
        for source in [Some(last), None] {
            let (lane, costs) = lone.cost_and_gradient_at(&candidate, source, budget);
            assert!((costs.get(lane) - cost).abs() < 1e-12);
            for (slope, expected) in lone.gradient.iter().zip(&all.gradient) {
                let (slope, expected) = (slope.get(lane), expected.get(0));
                assert!((slope - expected).abs() < 1e-9, "{slope} for {expected}");
            }
        }
    }
}

#[test]
fn the_gradient_in_one_lane_is_that_in_all() {
    let mut uncertain = small(6, 5, (3, 3));
    uncertain.uncertainty = Uncertainty { aod: 0.1, prm: 0.05 };
    for scene in [paper(5), small(3, 1, (1, 1)), small(3, 7, (7, 5)), uncertain] {
        on_every_instruction_set(LoneAgreesWithAll(scene));
    }
}

#[derive(Clone)]
struct GlobalCost(Scene);

impl WithSimd for GlobalCost {
    type Output = f64;

    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        let (settings, users, never) = (&with(Algorithm::Global), user_models(&self.0), AtomicBool::new(false));
        let problem = &placement(&self.0, &users, settings, None);
        let (candidate, budget) = (&mut centre(problem), &mut WorkBudget::new(settings, &never));
        PositionSearch {
            problem,
            settings,
            threads: &Threads::new(1),
            subbands: (1, 1),
            may_be_brief: false,
            candidate,
            budget,
            observe: &mut |_, _| {},
        }
        .with_simd(simd);
        candidate.cost
    }
}

#[test]
fn every_instruction_set_searches_about_as_well() {
    let rich = Scenario { users: 5, n1: 3, n2: 2, paths: 100, aoas: 200, ..Scenario::PAPER }.draw(&mut rng(2));
    for (scene, tolerance) in [(small(2, 5, (3, 2)), 0.03), (rich, 0.08)] {
        let costs = on_every_instruction_set(GlobalCost(scene));
        assert!(costs.iter().all(|cost| (cost - costs[0]).abs() < tolerance), "{costs:?}");
    }
}

#[derive(Clone)]
struct Peak<'a>(&'a UserModel, &'a Antenna);

impl WithSimd for Peak<'_> {
    type Output = Point;

    fn with_simd<S: Simd>(self, simd: S) -> Point {
        self.1.in_metres(peak(simd, self.0, self.1, Point::zeros(), 0), Point::zeros())
    }
}

#[test]
fn every_instruction_set_finds_the_strongest_position() {
    for seed in 0..60 {
        let scene = small(seed, 1, (4, 4));
        let (user, gridded) = (&user_models(&scene)[0], plain::strongest_on_a_grid(&scene));
        for peak_m in on_every_instruction_set(Peak(user, &Antenna::of_user(&scene, 0, Owner::User(0), None))) {
            let gain = scene.channel(&scene.users[0].paths, peak_m).norm_squared();
            assert!(gain * 1.002 > gridded, "seed {seed}: {gain} for {gridded}");
        }
    }
}
