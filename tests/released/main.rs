//! A program written against release 0.1.0 of the two public crates. If it stops compiling, a release was broken:
//! mend the crate, and leave this as it is.

#![allow(clippy::unwrap_used)]

/// Compiles only if the type has these traits.
macro_rules! implements {
    ($type:ty: $($bounds:tt)+) => {{
        fn check<T: $($bounds)+>() {}
        check::<$type>();
    }};
}

#[allow(dead_code, clippy::type_complexity)]
mod firmware_exports;
#[allow(dead_code, clippy::type_complexity)]
mod optimizer_exports;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use firmware_protocol::sim::Rig;
use firmware_protocol::{Command, State};
use optimizer::channel::{PathResponse, Paths, Plane, Point, Region, Scene, Uncertainty, User};
use optimizer::channel::{direction, planar_array};
use optimizer::estimate::{Measurement, Sounding, Tracker, estimate};
use optimizer::solver::{Settings, Solver, evaluate};
use optimizer::survey::{Step, StepLimits, Survey};
use optimizer::{Complex64, DMatrix};

/// Stands for any value of a type, in code that is never run.
fn any<T>() -> T {
    unreachable!()
}

/// Compiles only if the value has this type.
fn is<T>(_: T) {}

fn scene() -> Scene {
    let paths = Paths {
        departures: vec![direction(0.2, -0.4), direction(-0.7, 1.1)],
        arrivals: vec![direction(0.1, 0.3), direction(0.5, -0.9)],
        response: PathResponse::Diagonal(vec![Complex64::new(1.2e-5, -3e-6), Complex64::new(4e-6, 9e-6)]),
        reference_m: Point::zeros(),
        delays_s: Vec::new(),
        error_db: None,
        model_error_db: None,
    };
    let (paths, region_m) = (Arc::new(paths), Region { min: Point::repeat(-0.01), max: Point::repeat(0.01) });
    Scene {
        wavelength_m: 0.01,
        noise_w: 1e-11,
        antennas_m: planar_array(2, 2, Plane::Xy, 0.005),
        users: vec![User { id: "ue1".into(), rate_bps_hz: 3.0, paths, region_m, max_power_w: None, priority: 0 }],
        uncertainty: Uncertainty { aod: 0.0, prm: 0.0 },
        bandwidth_hz: None,
        subbands: None,
        outage: None,
    }
}

/// The channel with a fixed, irregular error about 50 dB under it.
fn measure(scene: &Scene, position_m: Point) -> Measurement {
    let h = scene.channel(&scene.users[0].paths, position_m);
    let error = |n: usize| Complex64::from_polar(4e-8, 1e7 * (n + 1) as f64 * position_m.add_scalar(0.1).norm());
    Measurement { position_m, h: DMatrix::from_fn(h.len(), 1, |n, _| h[n] + error(n)) }
}

#[test]
fn every_way_to_solve_agrees() {
    let (scene, mut solver, never) = (scene(), Solver::new(Settings::default()), AtomicBool::new(false));
    let placed = solver.place(&scene).unwrap();
    let (at_m, mut iterations) = ([placed.served[0].position_m], 0);
    assert_eq!(solver.solve(&scene, None, &never).unwrap(), placed);
    assert_eq!(solver.solve_observed(&scene, |_| iterations += 1).unwrap(), placed);
    assert!(iterations > 0);
    assert_eq!(solver.track(&scene, &at_m, &never).unwrap().served, placed.served);
    assert_eq!(evaluate(&scene, &at_m, solver.settings()).unwrap().served, placed.served);
}

#[test]
fn a_survey_finds_the_best_place_and_its_measurements_give_a_model() {
    let (truth, mut solver, never) = (scene(), Solver::default(), AtomicBool::new(false));
    let limits = StepLimits { points: None, refinements: None };
    let mut survey = Survey::new(truth.clone(), Vec::new(), limits, vec![Point::zeros()]);
    let end_m = loop {
        match survey.next_step(&mut solver, &never).unwrap() {
            Step::Measure { positions_m, .. } => survey.record(vec![measure(&truth, positions_m[0])]).unwrap(),
            Step::Finish { positions_m, .. } => break positions_m,
        }
    };
    let needed_w = evaluate(&truth, &end_m, solver.settings()).unwrap().total_power_w();
    assert!(needed_w < 1.02 * solver.place(&truth).unwrap().total_power_w());

    let measurements = survey.measurements(0).to_vec();
    let sounding = Sounding { wavelength_m: 0.01, subcarriers_hz: Vec::new(), measurements, region_m: None };
    let model = estimate(&sounding, &never).unwrap();
    assert!(model.model_error_db < -30.0, "{}", model.model_error_db);
    assert!(Tracker::new(&model).update(&measure(&truth, Point::new(0.001, 0.002, 0.0))).unwrap().fits);
}

#[test]
fn a_driver_takes_an_emulated_slide_to_its_target() {
    let (mut rig, target_mm) = (Rig::random(1), [1.0, -2.0, 3.0]);
    let wait = |rig: &mut Rig| {
        let end = rig.now() + Duration::from_secs(30);
        while rig.advance(end).is_some() {}
    };
    wait(&mut rig);
    for (number, command) in [(1, Command::Home), (2, Command::MoveTo(target_mm))] {
        rig.command(0, number, command);
        wait(&mut rig);
    }
    assert_eq!(rig.status(0).state, State::Ready);
    assert!(rig.true_position_mm(0).iter().zip(target_mm).all(|(at, target)| (at - target).abs() < 0.02));
    assert!(rig.violations().is_empty());
}
