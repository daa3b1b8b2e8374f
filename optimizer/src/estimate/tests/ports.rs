//! The measured points as ports, and what the solver makes of them beside the model.

use super::*;
use crate::channel::User;
use crate::solver::{Problem, SolveOptions, Solver};

fn grid(step_m: f64) -> impl Iterator<Item = Point> + Clone {
    (0..36).map(move |index| Point::new(f64::from(index % 6), f64::from(index / 6), 0.0) * step_m)
}

fn sounding_of(measurements: Vec<Measurement>) -> Sounding {
    Sounding { wavelength_m: WAVELENGTH_M, subcarriers_hz: Vec::new(), measurements, region_m: None }
}

#[test]
fn repeats_are_averaged_whatever_their_phase_and_tell_the_noise() {
    let mut radio = Radio { snr_db: 20.0, reference: PhaseReference::PerMeasurement, ..Radio::lone(1) };
    let sounding = sounding_of(grid(0.004).cycle().take(4 * 36).map(|at_m| radio.measure(0, at_m)).collect());
    let ports = measured_ports(&sounding, None).unwrap();
    assert!(ports.positions_m().iter().copied().eq(grid(0.004)));
    let missed = |(h, at_m)| distance(h, &radio.channel(&radio.truth.users[0].paths, at_m, &[]));
    let error = ports.channels().iter().zip(grid(0.004)).map(missed).sum::<f64>() / (36.0 * 16.0);
    assert!(db(error / radio.noise_variance(0)) < -5.0);
    assert!((ports.error_db().unwrap() - db(error / ports.mean_power())).abs() < 1.0);
}

#[test]
fn an_outlier_is_no_port_and_noise_has_none() {
    let mut radio = Radio::lone(2);
    let mut sounding = sounding_of(grid(0.004).map(|at_m| radio.measure(0, at_m)).collect());
    sounding.measurements[14].h *= Complex64::from(3.0);
    let ports = measured_ports(&sounding, Some(&estimate(&sounding, &NEVER).unwrap())).unwrap();
    assert!(ports.positions_m().len() == 35 && !ports.positions_m().contains(&sounding.measurements[14].position_m));
    radio.snr_db = -60.0;
    assert_eq!(measured_ports(&sounding_of(grid(0.004).map(|at_m| radio.measure(0, at_m)).collect()), None), None);
}

#[test]
fn a_beam_that_no_model_fits_is_served_at_its_strongest_point() {
    let peak_m = Point::new(0.031, 0.046, 0.0);
    let beam = |at_m: Point| 1e-3 * (-(at_m - peak_m).norm_squared() / 2e-4).exp();
    let measure = |position_m| Measurement {
        position_m,
        h: DMatrix::from_element(1, 1, Complex64::from_polar(beam(position_m), 3e4 * position_m.norm_squared())),
    };
    let sounding = sounding_of(grid(0.015).map(measure).collect());
    let fit = estimate(&sounding, &NEVER).unwrap();
    let ports = measured_ports(&sounding, Some(&fit)).unwrap();
    let scene = Scene::new(WAVELENGTH_M, 1e-11, Vec::new(), vec![User::new("ue1", 3.0, fit.paths, ports.bounds_m())]);
    let solution = Solver::default().solve_with(&Problem::new(scene).with_ports(0, ports.into()), SolveOptions::new());
    assert!((solution.unwrap().served[0].position_m - Point::new(0.03, 0.045, 0.0)).norm() < 1e-9);
}
