//! The ray-traced city scenes.

use std::sync::Arc;

use num_complex::Complex64;
use serde_json::Value;

use super::*;
use crate::channel::{PathResponse, Paths, Region, Uncertainty, User, direction, watts_from_dbm};

/// With the dBm that `tests/oracle/reference.py` gives for fixed-zf and fixed-mmse.
const CITIES: [(&str, f64, f64); 4] = [
    ("canyon_28", 96.7130, 94.0455),
    ("etoile_28", 61.2623, 58.0539),
    ("munich_28", 60.6781, 57.0894),
    ("munich_3p5", 38.9258, 34.3290),
];

fn read(name: &str, kind: &str) -> Value {
    let path = format!("{}/../tests/data/raytraced/{name}.{kind}.json", env!("CARGO_MANIFEST_DIR"));
    serde_json::from_str(&std::fs::read_to_string(path).unwrap()).unwrap()
}

fn list<T>(rows: &Value, make: impl Fn(Vec<f64>) -> T) -> Vec<T> {
    serde_json::from_value::<Vec<Vec<f64>>>(rows.clone()).unwrap().into_iter().map(make).collect()
}

fn complex(parts: Vec<f64>) -> Complex64 {
    Complex64::new(parts[0], parts[1])
}

fn city(name: &str) -> Scene {
    let fri = read(name, "fri");
    let wavelength_m = fri["wavelength_m"].as_f64().unwrap();
    let user = |user: &Value| User {
        id: user["id"].to_string(),
        rate_bps_hz: user["rate_bps_hz"].as_f64().unwrap(),
        paths: Arc::new(Paths {
            departures: list(&user["aod"], |angles| direction(angles[0], angles[1])),
            arrivals: list(&user["aoa"], |angles| direction(angles[0], angles[1])),
            response: PathResponse::Diagonal(list(&user["prm"]["diag"], complex)),
            reference_m: Point::zeros(),
            delays_s: Vec::new(),
            error_db: None,
            model_error_db: None,
        }),
        region_m: Region::cube(wavelength_m),
        max_power_w: None,
        priority: 0,
    };
    Scene {
        wavelength_m,
        noise_w: watts_from_dbm(fri["noise_dbm"].as_f64().unwrap()),
        antennas_m: list(&fri["bs"]["positions_m"], Point::from_vec),
        users: fri["users"].as_array().unwrap().iter().map(user).collect(),
        uncertainty: Uncertainty::default(),
        bandwidth_hz: None,
        subbands: None,
        outage: None,
    }
}

#[test]
fn the_channel_is_the_one_traced_with_the_antennas_moved() {
    for (name, ..) in CITIES {
        let (scene, mut errors) = (city(name), Vec::new());
        for check in read(name, "truth")["checks"].as_array().unwrap() {
            for (k, offset_m) in list(&check["offsets_m"], Point::from_vec).into_iter().enumerate() {
                let truth = DVector::from_vec(list(&check["h"][k], complex));
                errors.push((scene.channel(&scene.users[k].paths, offset_m) - &truth).norm() / truth.norm());
            }
        }
        errors.sort_by(f64::total_cmp);
        assert!(errors[errors.len() / 2] < 0.01 && errors[errors.len() - 1] < 0.05, "{name}: {errors:?}");
    }
}

#[test]
fn fixed_antennas_need_what_the_oracle_says() {
    for (name, zero_forcing, mmse) in CITIES {
        for (algorithm, expected) in [(Algorithm::FixedZf, zero_forcing), (Algorithm::FixedMmse, mmse)] {
            let power = dbm(&solve(&city(name), with(algorithm)));
            assert!((power - expected).abs() < 1e-3, "{name}: {power} for {expected}");
        }
    }
}

#[test]
fn every_algorithm_serves_every_city_and_global_needs_least() {
    for (name, ..) in CITIES {
        let solutions = Algorithm::ALL.map(|algorithm| solve(&city(name), with(algorithm)));
        for (solution, algorithm) in solutions.iter().zip(Algorithm::ALL).skip(1) {
            assert!(solution.unserved.is_empty(), "{name}, {algorithm:?}");
            assert!(dbm(&solutions[0]) < dbm(solution) - 0.5, "{name}, {algorithm:?}");
        }
    }
}

#[test]
fn at_23_dbm_moving_serves_more_users() {
    for (name, ..) in CITIES {
        let mut scene = city(name);
        scene.users.iter_mut().for_each(|user| user.max_power_w = Some(watts_from_dbm(23.0)));
        let [fixed, moved] = [Algorithm::FixedMmse, Algorithm::Global].map(|algorithm| solve(&scene, with(algorithm)));
        assert!(moved.served.len() > fixed.served.len(), "{name}");
        assert!(moved.unserved.iter().all(|unserved| unserved.to_string().contains("limit")));
    }
}
