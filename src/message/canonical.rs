//! A scene written back as an `fri` message in the clean form.

use nalgebra::DMatrix;
use num_complex::Complex64;
use optimizer::channel::{PathResponse, Paths, Point, Scene, User, dbm_from_watts};
use serde_json::{Value, json};

use super::{Seq, pairs};

/// A whole scene as one message.
pub fn canonical(scene: &Scene, seq: Seq) -> Value {
    let antennas_m: Vec<[f64; 3]> = scene.antennas_m.iter().map(xyz).collect();
    without_nulls(json!({
        "type": "fri",
        "seq": seq,
        "wavelength_m": scene.wavelength_m,
        "noise_dbm": dbm_from_watts(scene.noise_w),
        "bs": (!antennas_m.is_empty()).then(|| json!({"positions_m": antennas_m})),
        "uncertainty": {"aod": scene.uncertainty.aod, "prm": scene.uncertainty.prm},
        "bandwidth_hz": scene.bandwidth_hz,
        "outage": scene.outage,
        "users": scene.users.iter().map(user).collect::<Vec<_>>(),
    }))
}

fn user(user: &User) -> Value {
    let mut message = paths(&user.paths);
    message["id"] = user.id.as_str().into();
    message["rate_bps_hz"] = user.rate_bps_hz.into();
    message["region_m"] = json!({"min": xyz(&user.region_m.min), "max": xyz(&user.region_m.max)});
    message["priority"] = user.priority.into();
    message["max_power_dbm"] = user.max_power_w.map(dbm_from_watts).into();
    without_nulls(message)
}

/// The keys of a user that describe its channel.
fn paths(paths: &Paths) -> Value {
    let rows = |gains: &DMatrix<Complex64>| gains.row_iter().map(pairs).collect::<Vec<_>>();
    let prm = match &paths.response {
        PathResponse::Diagonal(gains) => json!({"diag": pairs(gains)}),
        PathResponse::Full(gains) => json!({"full": rows(gains)}),
        PathResponse::Elements(gains) => json!({"elements": rows(gains)}),
    };
    without_nulls(json!({
        "aod": angles(&paths.departures),
        "aoa": (!paths.arrivals.is_empty()).then(|| angles(&paths.arrivals)),
        "prm": prm,
        "reference_m": xyz(&paths.reference_m),
        "delays_s": (!paths.delays_s.is_empty()).then_some(&paths.delays_s),
        "error_db": paths.error_db,
    }))
}

fn xyz(point: &Point) -> [f64; 3] {
    (*point).into()
}

fn angles(directions: &[Point]) -> Vec<[f64; 2]> {
    directions.iter().map(|along| [along.z.atan2(along.xy().norm()), along.y.atan2(along.x)]).collect()
}

/// A message leaves out what it does not give, since `null` is refused.
fn without_nulls(mut message: Value) -> Value {
    if let Some(keys) = message.as_object_mut() {
        keys.retain(|_, value| !value.is_null());
    }
    message
}
