//! The rates that a reply really gives, from the interface's formulas and none of movant's code.

use std::f64::consts::TAU;

use num_complex::Complex64;
use serde_json::Value;

fn rows<const N: usize>(value: &Value) -> Vec<[f64; N]> {
    let row = |row: &Value| std::array::from_fn(|column| row[column].as_f64().unwrap());
    value.as_array().unwrap().iter().map(row).collect()
}

fn watts(dbm: &Value) -> f64 {
    10f64.powf(dbm.as_f64().unwrap() / 10.0 - 3.0)
}

pub fn channel(fri: &Value, served: &Value) -> Vec<Complex64> {
    let user = fri["users"].as_array().unwrap().iter().find(|user| user["id"] == served["id"]).unwrap();
    let phase = |[el, az]: [f64; 2], [x, y, z]: [f64; 3]| {
        TAU * (x * el.cos() * az.cos() + y * el.cos() * az.sin() + z * el.sin()) / fri["wavelength_m"].as_f64().unwrap()
    };
    let at = serde_json::from_value(served["position_m"].clone()).unwrap();
    let paths = || rows(&user["aod"]).into_iter().zip(rows(&user["aoa"])).zip(rows::<2>(&user["prm"]["diag"]));
    let element = |antenna| {
        paths()
            .map(|((aod, aoa), [re, im])| Complex64::new(re, im) * Complex64::cis(phase(aod, at) - phase(aoa, antenna)))
            .sum()
    };
    rows(&fri["bs"]["positions_m"]).into_iter().map(element).collect()
}

/// What each user of the reply gets when the base station applies it.
pub fn rates(fri: &Value, reply: &Value) -> Vec<f64> {
    let users = reply["users"].as_array().unwrap();
    let channels: Vec<_> = users.iter().map(|user| channel(fri, user)).collect();
    let rate = |(own, user): (usize, &Value)| {
        let combined = |channel: &[Complex64]| -> Complex64 {
            rows(&user["combiner"]).into_iter().zip(channel).map(|([re, im], h)| Complex64::new(re, -im) * h).sum()
        };
        let received: Vec<f64> = users
            .iter()
            .zip(&channels)
            .map(|(sender, h)| watts(&sender["power_dbm"]) * combined(h).norm_sqr())
            .collect();
        (1.0 + received[own] / (received.iter().sum::<f64>() - received[own] + watts(&fri["noise_dbm"]))).log2()
    };
    users.iter().enumerate().map(rate).collect()
}

#[track_caller]
pub fn assert_rates(fri: &Value, reply: &Value) {
    let users = reply["users"].as_array().unwrap();
    for (user, rate) in users.iter().zip(rates(fri, reply)) {
        assert!(
            (rate - user["rate_bps_hz"].as_f64().unwrap()).abs() < 1e-6 && rate > 3.0 - 1e-4,
            "{} gets {rate}",
            user["id"]
        );
    }
    let total: f64 = users.iter().map(|user| watts(&user["power_dbm"])).sum();
    assert!((total / watts(&reply["total_power_dbm"]) - 1.0).abs() < 1e-9);
}
