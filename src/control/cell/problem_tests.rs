//! Goals, the link, the array and ports, from a message's text to the solver's problem.

use message::{Request, written};
use optimizer::channel::{Point, Region};
use serde_json::{Value, json};

use super::*;
use crate::samples::{clean, read, with};

fn fri(message: &Value) -> Result<Fri, Refusal> {
    match read(message).remove(0).map_err(|refused| refused.refusal)? {
        (_, Request::Fri(fri)) => Ok(fri),
        other => panic!("not an fri: {other:?}"),
    }
}

/// The problem after the last of `messages`.
fn after(config: &str, messages: &[Value]) -> Result<Problem, Refusal> {
    let (config, mut cell, mut last) = (Config::parse(config, []).unwrap(), Cell::default(), None);
    for message in messages {
        let (next, problem) = cell.updated(fri(message)?, &config)?;
        (cell, last) = (next, Some(problem));
    }
    Ok(last.unwrap())
}

fn without(mut message: Value, pointer: &str) -> Value {
    let (parent, key) = pointer.rsplit_once('/').unwrap();
    message.pointer_mut(parent).unwrap().as_object_mut().unwrap().remove(key).unwrap();
    message
}

fn sum_rate() -> Value {
    without(with("/goal", "sum-rate".into()), "/users/0/rate_bps_hz")
}

fn square() -> Value {
    json!({"min": [0.004, -0.01, 0], "max": [0.03, 0.01, 0]})
}

fn only_ports() -> Value {
    let ports =
        json!({"positions_m": [[0, 0, 0], [0.05, 0, 0]], "h": [[[1e-5, 0], [0, 2e-6]], [[3e-6, 8e-6], [1e-6, 0]]]});
    without(with("/users", json!([{"id": "1", "rate_bps_hz": 3, "ports": ports}])), "/bs")
}

#[test]
fn a_rate_counts_only_for_the_goal_beside_which_it_was_given() {
    let rate = |config, messages: &[Value]| after(config, messages).map(|problem| problem.scene().users[0].rate_bps_hz);
    let (floored, no_rate) = (with("/goal", "sum-rate".into()), without(clean(), "/users/0/rate_bps_hz"));
    assert_eq!(rate("", &[clean(), no_rate.clone()]), Ok(3.0));
    assert_eq!(rate("", &[clean(), sum_rate()]), Ok(0.0));
    assert_eq!(rate("", std::slice::from_ref(&floored)), Ok(3.0));
    assert_eq!(rate("", &[floored.clone(), sum_rate()]), Ok(0.0));
    assert!(rate("", &[floored, no_rate.clone()]).unwrap_err().message.contains("rate_bps_hz is missing"));
    assert_eq!(rate("radio.rate_bps_hz = 2", &[sum_rate()]), Ok(0.0));
    assert_eq!(rate("radio = { rate_bps_hz = 2, goal = 'sum-rate' }", &[no_rate]), Ok(2.0));
}

#[test]
fn the_goal_and_the_link_stay_only_while_a_user_does() {
    let mut first = sum_rate();
    (first["link"], first["bs"]["max_power_dbm"]) = ("downlink".into(), 30.into());
    let joined = after("", &[first.clone(), with("/users/0/id", "2".into())]).unwrap();
    assert_eq!(
        (joined.goal(), joined.link(), joined.base_station_limit_w()),
        (Goal::SumRate, Link::Downlink, Some(1.0))
    );
    assert_eq!(after("", &[first, clean()]), after("", &[clean()]));
}

#[test]
fn regions_go_with_their_array() {
    let moving = with("/bs/regions_m", json!([null, square()]));
    let problem = after("", &[moving.clone(), without(clean(), "/bs")]).unwrap();
    let region = Region { min: Point::new(0.004, -0.01, 0.0), max: Point::new(0.03, 0.01, 0.0) };
    assert_eq!(problem.moving_array().unwrap().regions_m(), [None, Some(region)]);
    assert_eq!(after("", &[with("/bs/regions_m", json!([[], square()]))]), after("", std::slice::from_ref(&moving)));
    assert_eq!(after("", &[moving, clean()]).unwrap().moving_array(), None);
}

#[test]
fn a_user_with_only_ports_may_stand_at_any_of_them() {
    let problem = after("", &[only_ports()]).unwrap();
    assert_eq!(problem.scene().users[0].region_m, Region { min: Point::zeros(), max: Point::new(0.05, 0.0, 0.0) });
    assert_eq!(problem.ports(0).unwrap().channels()[1][(0, 0)].im, 8e-6);
    assert_eq!(after("", &[only_ports(), clean()]).unwrap().ports(0), None);
}

#[test]
fn what_the_journal_writes_is_the_same_problem() {
    let mut array = sum_rate();
    array["link"] = "downlink".into();
    array["bs"] = json!({"positions_m": array["bs"]["positions_m"], "regions_m": [null, square()],
        "min_spacing_m": 0.004, "max_power_dbm": 30});
    for message in [array, only_ports()] {
        let problem = after("", &[message]).unwrap();
        let again = after("", &[written(&Fri::from(&problem), None)]).unwrap();
        let parts = |own: &Problem| {
            let rest = (own.base_station_limit_w(), own.moving_array().cloned(), own.ports(0).cloned());
            (own.goal(), own.link(), own.scene().users[0].rate_bps_hz, rest)
        };
        assert_eq!(parts(&again), parts(&problem));
    }
}

#[test]
fn each_mistake_in_these_keys_is_named() {
    let ports = |pointer: &str, value: Value| {
        let mut message = only_ports();
        let (parent, key) = pointer.rsplit_once('/').unwrap();
        message["users"][0].pointer_mut(parent).unwrap()[key] = value;
        message
    };
    let mut other_array = only_ports();
    other_array["bs"] = json!({"upa": {"n1": 2, "n2": 2}});
    let mut wide = only_ports();
    wide["bandwidth_hz"] = 1e7.into();
    let cases = [
        (with("/goal", "sumrate".into()), "sum-rate"),
        (with("/link", "down".into()), "downlink"),
        (with("/bs/regions_m", json!([square()])), "bs.regions_m has 1 entries, but the array has 2"),
        (with("/bs/regions_m", json!([null, [[0, 0, 0], [1, 1, 1]]])), "bs.regions_m[1]"),
        (with("/bs/regions_m", json!([null, {"min": [1, 0, 0], "max": [0, 0, 0]}])), "bs.regions_m[1].min[0]"),
        (with("/bs/regions_m", json!([null, {"min": [0, 0, 0], "max": [300, 0, 0]}])), "give it in metres"),
        (with("/bs/min_spacing_m", (-1).into()), "bs.min_spacing_m"),
        (with("/bs", json!({})), "bs needs either"),
        (without(clean(), "/users/0/prm"), "users[0].prm is missing"),
        (without(clean(), "/users/0/aod"), "users[0].aod is missing"),
        (
            ports("/ports/positions_m", json!([[0, 0], [1, 0], [0, 0]])),
            "users[0].ports.positions_m is a 3×2 array: transpose",
        ),
        (ports("/ports/h", json!([[1e-5, 1e-6, 0], [1e-5, 1e-6, 0]])), "imaginary parts were dropped"),
        (ports("/ports/subcarriers_hz", json!([-1, 1])), "users[0].ports.subcarriers_hz spans"),
        (ports("/error_db", (-20).into()), "ports.error_db"),
        (other_array, "ports.h of \"1\" has 2 antennas, but bs has 4"),
        (wide, "ports.subcarriers_hz"),
    ];
    for (message, words) in cases {
        let refusal = after("", &[message]).unwrap_err();
        assert!(refusal.message.contains(words), "{refusal} lacks {words:?}");
    }
}
