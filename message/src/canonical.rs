//! Scenes and measurements written back as messages in the clean form.

use nalgebra::DMatrix;
use num_complex::Complex64;
use optimizer::channel::{PathResponse, Paths, Point, Region, Scene, Uncertainty, User, dbm_from_watts};
use optimizer::estimate::{Measurement, Reads};
use optimizer::solver::{Goal, Link, Ports, Problem};
use serde_json::{Value, json};

use super::gains::gain_db;
use super::measured::key;
use super::radio::{Array, BaseStation};
use super::{Fri, Meta, Seq, UserFri, pairs};

/// A whole scene as one `fri`.
pub fn canonical(scene: &Scene, seq: Seq) -> Value {
    let mut message = written(&Fri::from(scene), seq);
    message["uncertainty"] = uncertainty(scene.uncertainty);
    message
}

/// What `fri` leaves out stays out.
pub fn written(fri: &Fri, seq: Seq) -> Value {
    let shared_error = fri.users.first().map(|first| first.uncertainty);
    let shared_error = shared_error.filter(|error| fri.users.iter().all(|user| user.uncertainty == *error));
    let unless_exact = |error: Option<Uncertainty>| error.filter(|error| !error.is_exact()).map(uncertainty);
    let users = fri.users.iter().map(|user| {
        let mut keys = if user.paths.departures.is_empty() { json!({}) } else { path_keys(&user.paths) };
        keys["ports"] = user.ports.as_deref().map(port_keys).into();
        keys["uncertainty"] = unless_exact(shared_error.is_none().then_some(user.uncertainty)).into();
        with_user_keys(keys, user)
    });
    let own = json!({"type": "fri", "seq": seq, "bs": bs_keys(&fri.bs), "uncertainty": unless_exact(shared_error)});
    with_cell_keys(own, fri, users.collect())
}

/// The sender's own JSON on one line, or null. A number that is too large to read leaves all of it as text.
pub fn meta_value(meta: &Meta) -> Value {
    meta.as_deref().map_or(Value::Null, |text| serde_json::from_str(text).unwrap_or_else(|_| text.into()))
}

fn uncertainty(error: Uncertainty) -> Value {
    json!({"aod": error.aod, "prm": error.prm})
}

/// One position of some of the users of `keys`, as a `measurement` that `movant estimate` takes. `array_m` is where the
/// base station's antennas stood, if they may move.
pub fn canonical_measurement(
    keys: &Fri,
    subcarriers_hz: &[f64],
    reads: Reads,
    measurements: &[(usize, Measurement)],
    array_m: &[Point],
) -> Value {
    let is_wide = !subcarriers_hz.is_empty();
    let users = measurements.iter().map(|(user, Measurement { position_m, h })| {
        let mut own = json!({"positions_m": [xyz(position_m)]});
        own[key(reads)] = vec![readings(h, reads, is_wide)].into();
        with_user_keys(own, &keys.users[*user])
    });
    let array = (!array_m.is_empty()).then(|| Array::Metres(array_m.to_vec()));
    let bs = bs_keys(&BaseStation { array, max_power_dbm: keys.bs.max_power_dbm, ..BaseStation::default() });
    let own = json!({"type": "measurement", "subcarriers_hz": is_wide.then_some(subcarriers_hz), "bs": bs});
    with_cell_keys(own, keys, users.collect())
}

impl From<&Scene> for Fri {
    fn from(scene: &Scene) -> Fri {
        let user = |user: &User| UserFri {
            id: user.id.clone(),
            rate_bps_hz: Some(user.rate_bps_hz).filter(|rate| *rate > 0.0),
            paths: user.paths.clone(),
            uncertainty: scene.uncertainty,
            ports: None,
            region_m: Some(user.region_m),
            max_power_dbm: user.max_power_w.map(dbm_from_watts),
            priority: Some(user.priority),
        };
        Fri {
            wavelength_m: Some(scene.wavelength_m),
            noise_dbm: Some(dbm_from_watts(scene.noise_w)),
            goal: None,
            link: None,
            bs: BaseStation {
                array: (!scene.antennas_m.is_empty()).then(|| Array::Metres(scene.antennas_m.clone())),
                ..BaseStation::default()
            },
            users: scene.users.iter().map(user).collect(),
            remove: Vec::new(),
            bandwidth_hz: scene.bandwidth_hz,
            subbands: scene.subbands,
            outage: scene.outage,
            meta: None,
        }
    }
}

impl From<&Problem> for Fri {
    fn from(problem: &Problem) -> Fri {
        let (mut fri, array) = (Fri::from(problem.scene()), problem.moving_array());
        for (index, user) in fri.users.iter_mut().enumerate() {
            (user.uncertainty, user.ports) = (problem.uncertainties()[index], problem.ports(index).cloned());
        }
        fri.goal = Some(problem.goal()).filter(|goal| *goal != Goal::default());
        fri.link = Some(problem.link()).filter(|link| *link != Link::default());
        fri.bs.regions_m = array.map(|array| array.regions_m().to_vec());
        fri.bs.min_spacing_m = array.map(|array| array.min_spacing_m());
        fri.bs.max_power_dbm = problem.base_station_limit_w().map(dbm_from_watts);
        fri
    }
}

fn bs_keys(bs: &BaseStation) -> Option<Value> {
    let positions_m = match &bs.array {
        Some(Array::Metres(antennas_m)) => Some(antennas_m.iter().map(xyz).collect::<Vec<_>>()),
        _ => None,
    };
    let keys = without_nulls(json!({
        "positions_m": positions_m,
        "regions_m": bs.regions_m.as_ref().map(|all| all.iter().map(|own| own.map(corners)).collect::<Vec<_>>()),
        "min_spacing_m": bs.min_spacing_m,
        "max_power_dbm": bs.max_power_dbm,
    }));
    (keys != json!({})).then_some(keys)
}

fn corners(region: Region) -> Value {
    json!({"min": xyz(&region.min), "max": xyz(&region.max)})
}

/// `h` or `20·log10|h|`, with a level for the subcarriers if there are any, and then one for the antennas.
fn readings(h: &DMatrix<Complex64>, reads: Reads, is_wide: bool) -> Value {
    let of_antennas = |gains: &[Complex64]| -> Value {
        match reads {
            Reads::GainDb => gains.iter().copied().map(gain_db).collect(),
            _ => gains.iter().map(|gain| Value::from([gain.re, gain.im])).collect(),
        }
    };
    if is_wide { h.as_slice().chunks(h.nrows().max(1)).map(of_antennas).collect() } else { of_antennas(h.as_slice()) }
}

fn port_keys(ports: &Ports) -> Value {
    let is_wide = !ports.subcarriers_hz().is_empty();
    let mut keys = without_nulls(json!({
        "positions_m": ports.positions_m().iter().map(xyz).collect::<Vec<_>>(),
        "subcarriers_hz": is_wide.then_some(ports.subcarriers_hz()),
        "error_db": ports.error_db(),
    }));
    // `json!` would copy them.
    let reads = if ports.is_gain_only() { Reads::GainDb } else { Reads::Channel };
    keys[key(reads)] = ports.channels().iter().map(|h| readings(h, reads, is_wide)).collect();
    keys
}

fn with_cell_keys(mut message: Value, fri: &Fri, users: Vec<Value>) -> Value {
    message["wavelength_m"] = fri.wavelength_m.into();
    message["noise_dbm"] = fri.noise_dbm.into();
    message["bandwidth_hz"] = fri.bandwidth_hz.into();
    message["subbands"] = fri.subbands.into();
    message["outage"] = fri.outage.into();
    message["goal"] = fri.goal.map(Goal::name).into();
    message["link"] = fri.link.map(Link::name).into();
    message["meta"] = meta_value(&fri.meta);
    message["users"] = users.into();
    without_nulls(message)
}

fn with_user_keys(mut message: Value, user: &UserFri) -> Value {
    message["id"] = user.id.as_str().into();
    message["rate_bps_hz"] = user.rate_bps_hz.into();
    message["region_m"] = user.region_m.map(corners).into();
    message["priority"] = user.priority.into();
    message["max_power_dbm"] = user.max_power_dbm.into();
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
    let mut keys = without_nulls(json!({
        "aod": angles(&paths.departures),
        "aoa": (!paths.arrivals.is_empty()).then(|| angles(&paths.arrivals)),
        "reference_m": xyz(&paths.reference_m),
        "delays_s": (!paths.delays_s.is_empty()).then_some(&paths.delays_s),
        "error_db": paths.error_db,
        "model_error_db": paths.model_error_db,
    }));
    keys["prm"] = prm;
    keys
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
