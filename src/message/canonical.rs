//! Scenes and measurements written back as messages in the clean form.

use nalgebra::DMatrix;
use num_complex::Complex64;
use optimizer::channel::{PathResponse, Paths, Point, Scene, User, dbm_from_watts};
use optimizer::estimate::Measurement;
use serde_json::{Value, json};

use super::{Seq, pairs};

/// A whole scene as one `fri`.
pub fn canonical(scene: &Scene, seq: Seq) -> Value {
    let antennas_m: Vec<[f64; 3]> = scene.antennas_m.iter().map(xyz).collect();
    let own = json!({
        "type": "fri",
        "seq": seq,
        "bs": (!antennas_m.is_empty()).then(|| json!({"positions_m": antennas_m})),
        "uncertainty": {"aod": scene.uncertainty.aod, "prm": scene.uncertainty.prm},
    });
    with_cell_keys(own, scene, scene.users.iter().map(|user| with_user_keys(path_keys(&user.paths), user)).collect())
}

/// One position of some of a scene's users, as a `measurement` that `movant estimate` takes.
pub fn canonical_measurement(scene: &Scene, subcarriers_hz: &[f64], measurements: &[(usize, Measurement)]) -> Value {
    let is_wide = !subcarriers_hz.is_empty();
    let users = measurements.iter().map(|(user, Measurement { position_m, h })| {
        let h = if is_wide { json!(h.column_iter().map(pairs).collect::<Vec<_>>()) } else { json!(pairs(h)) };
        with_user_keys(json!({"positions_m": [xyz(position_m)], "h": [h]}), &scene.users[*user])
    });
    let own = json!({"type": "measurement", "subcarriers_hz": is_wide.then_some(subcarriers_hz)});
    with_cell_keys(own, scene, users.collect())
}

fn with_cell_keys(mut message: Value, scene: &Scene, users: Vec<Value>) -> Value {
    message["wavelength_m"] = scene.wavelength_m.into();
    message["noise_dbm"] = dbm_from_watts(scene.noise_w).into();
    message["bandwidth_hz"] = scene.bandwidth_hz.into();
    message["subbands"] = scene.subbands.into();
    message["outage"] = scene.outage.into();
    message["users"] = users.into();
    without_nulls(message)
}

fn with_user_keys(mut message: Value, user: &User) -> Value {
    message["id"] = user.id.as_str().into();
    message["rate_bps_hz"] = user.rate_bps_hz.into();
    message["region_m"] = json!({"min": xyz(&user.region_m.min), "max": xyz(&user.region_m.max)});
    message["priority"] = user.priority.into();
    message["max_power_dbm"] = user.max_power_w.map(dbm_from_watts).into();
    without_nulls(message)
}

/// The keys of a user that describe its channel.
fn path_keys(paths: &Paths) -> Value {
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
        "model_error_db": paths.model_error_db,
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
