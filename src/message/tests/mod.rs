mod framing;
mod measured;

use optimizer::channel::{PathResponse, Scene};
use serde_json::{Value, json};

use super::*;
use crate::config::Config;
use crate::control::cell::Cell;

type Parsed = Result<(Seq, Request), Refused>;

fn clean() -> Value {
    json!({"type": "fri", "seq": 7, "wavelength_m": 0.01, "noise_dbm": -80,
        "bs": {"positions_m": [[0, 0, 0], [0.005, 0, 0]]},
        "users": [{"id": "1", "rate_bps_hz": 3, "aod": [[0.2, -0.4], [-0.7, 1.1]], "aoa": [[0.1, 0.3], [0.5, -0.9]],
                   "prm": {"diag": [[1.2e-5, -3e-6], [4e-6, 9e-6]]}}]})
}

/// The clean message with the value at `pointer` set.
fn with(pointer: &str, value: Value) -> Value {
    let mut message = clean();
    let (parent, key) = pointer.rsplit_once('/').unwrap();
    message.pointer_mut(parent).unwrap()[key] = value;
    message
}

fn read_in_pieces(bytes: &[u8], piece: usize) -> Vec<Parsed> {
    let mut framer = Framer::default();
    let mut frames: Vec<Frame> = bytes.chunks(piece).flat_map(|chunk| framer.push(chunk)).collect();
    frames.extend(framer.finish());
    frames.into_iter().map(parse).collect()
}

fn read(text: impl ToString) -> Vec<Parsed> {
    read_in_pieces(text.to_string().as_bytes(), 1 << 16)
}

fn scene(text: impl ToString) -> Result<Scene, Refusal> {
    match read(text).remove(0) {
        Ok((_, Request::Fri(fri))) => Cell::default().updated(fri, &Config::default()).map(|(_, scene)| scene),
        Ok(other) => panic!("not an fri: {other:?}"),
        Err(refused) => Err(refused.refusal),
    }
}

fn assert_same_channel(a: &Scene, b: &Scene) {
    let at = [0.003, -0.002, 0.007].into();
    let [a, b] = [a, b].map(|scene| scene.channel(&scene.users[0].paths, at));
    assert!((&a - &b).norm() < 1e-9 * a.norm(), "{a} differs from {b}");
}

#[track_caller]
fn assert_refused(text: impl ToString, code: Code, words: &[&str]) {
    let refusal = scene(text).unwrap_err();
    assert_eq!(refusal.code, code, "{refusal}");
    assert!(words.iter().all(|word| refusal.message.contains(word)), "{refusal} lacks one of {words:?}");
}

#[test]
fn loose_forms_read_as_the_clean_one() {
    let text = clean().to_string();
    let forms = [
        format!("\u{feff}\r\n\r\n{text}\r\n\r\n"),
        format!("{:#}", clean()),
        format!("{:#}", clean()).replace("  ", "").replace('\n', "\r\n"),
        format!("{:#}", json!([clean()])),
        text.replace("\"seq\":7", "\"seq\":7.0e0"),
        with("/users/0/id", json!(1.0)).to_string(),
        with("/users", clean()["users"][0].clone()).to_string(),
        with("/users/0/region_m", json!([])).to_string(),
        with("/users/0/max_power_dbm", json!([])).to_string(),
        with("/meta", json!({"type": "anything", "at": [1, null]})).to_string(),
    ];
    for form in forms {
        assert_eq!(read(&form), read(&text), "{form}");
    }
}

#[test]
fn optional_forms_give_the_same_channel() {
    let expected = scene(clean()).unwrap();
    let mapped = |key: &str, map: &dyn Fn(f64, f64) -> [f64; 2]| -> Value {
        let rows: Vec<[f64; 2]> = serde_json::from_value(clean()["users"][0][key].clone()).unwrap();
        rows.into_iter().map(|[elevation, azimuth]| json!(map(elevation, azimuth))).collect()
    };
    let mut degrees = with("/angle_unit", json!("deg"));
    for key in ["aod", "aoa"] {
        degrees["users"][0][key] = mapped(key, &|el, az| [el.to_degrees(), az.to_degrees()]);
    }
    let mut to_source = with("/aoa_points", json!("to_source"));
    to_source["users"][0]["aoa"] = mapped("aoa", &|el, az| [-el, az + std::f64::consts::PI]);
    let mut carrier = with("/carrier_hz", json!(29_979_245_800u64));
    carrier.as_object_mut().unwrap().remove("wavelength_m");
    let full = with("/users/0/prm", json!({"full": [[[1.2e-5, -3e-6], [0, 0]], [[0, 0], [4e-6, 9e-6]]]}));
    let upa = with("/bs", json!({"upa": {"n1": 2.0, "n2": 1, "plane": "xz"}}));
    for form in [degrees, to_source, carrier, full, upa, canonical(&expected, None)] {
        assert_same_channel(&scene(form).unwrap(), &expected);
    }
}

#[test]
fn a_full_matrix_keeps_its_orientation_when_matlab_collapses_it() {
    let mut one_arrival = with("/users/0/prm", json!({"full": [[1, 2], [3, 4]]}));
    one_arrival["users"][0]["aoa"] = json!([0.1, 0.3]);
    let PathResponse::Full(gains) = scene(&one_arrival).unwrap().users[0].paths.response.clone() else { panic!() };
    assert_eq!((gains.shape(), gains[(0, 1)].im), ((1, 2), 4.0));
    one_arrival["users"][0]["prm"]["full"] = json!([[[1, 2]], [[3, 4]]]);
    assert_refused(one_arrival, Code::Invalid, &["users[0].prm.full", "1×2×2"]);
}

#[test]
fn elements_need_no_array_and_every_new_key_survives_the_clean_form() {
    let user = |id, rows: &[[[i32; 2]; 2]]| {
        json!({"id": id, "rate_bps_hz": 1, "aod": [[0, 0], [0, 1]], "prm": {"elements": rows},
               "delays_s": [0, 2e-8], "error_db": -20})
    };
    let rows = [[[1, 2], [3, 4]], [[5, 6], [7, 8]], [[9, 0], [0, 0]]];
    let mut message = json!({"type": "fri", "wavelength_m": 0.01, "noise_dbm": -80, "bandwidth_hz": 5e7,
                             "subbands": 8, "outage": 0.05, "users": [user(1, &rows)]});
    let given = scene(&message).unwrap();
    for scene in [scene(canonical(&given, None)).unwrap(), given] {
        let paths = &scene.users[0].paths;
        assert_eq!(pairs(&scene.channel(paths, [0.0; 3].into())), [[4.0, 6.0], [12.0, 14.0], [9.0, 0.0]]);
        assert_eq!((scene.bandwidth_hz, scene.subbands, scene.outage), (Some(5e7), Some(8), Some(0.05)));
        assert_eq!((&paths.delays_s[..], paths.error_db), (&[0.0, 2e-8][..], Some(-20.0)));
    }
    message["users"] = json!([user(1, &rows), user(2, &rows[..2])]);
    assert_refused(message, Code::Invalid, &["\"2\" has 2 antennas", "\"1\" has 3"]);
}

#[test]
fn mistakes_are_named_with_their_cause_and_cure() {
    let cases: [(&str, Value, &[&str]); 31] = [
        ("/users/0/aod", json!([[20, -40], [-70, 11]]), &["users[0].aod[0]", "degrees", "angle_unit"]),
        ("/users/0/aoa", json!([[1.2, 0.3], [2.4, 0.9]]), &["users[0].aoa[1]", "zenith"]),
        ("/users/0/aod", json!([[0.1, 0.2, 0.3], [0.1, 0.2, 0.3]]), &["users[0].aod", "transpose"]),
        ("/users/0/aod", json!([[0.1, 0.2], [0.3]]), &["users[0].aod", "different lengths"]),
        ("/users/0/aoa", json!([[0.1, 0.2]]), &["users[0].aod has 2 paths but aoa has 1"]),
        ("/users/0/prm/diag", json!([[1, 0]]), &["users[0].aod has 2 paths but prm.diag has 1"]),
        ("/users/0/prm/diag", json!([1e-5, 3e-6]), &["users[0].prm.diag", "imaginary", "[re, im]"]),
        ("/users/0/prm/diag", json!([[1, 0], [null, 0]]), &["users[0].prm.diag[1][0]", "null", "NaN"]),
        ("/users/0/prm/diag", json!(["1+2j", "3"]), &["users[0].prm.diag[0]", "[re, im]"]),
        ("/users/0/prm", json!({"full": [[1, 0], [0, 1]]}), &["users[0].prm.full", "imaginary"]),
        ("/users/0/max_power_dbm", json!(null), &["users[0].max_power_dbm", "null"]),
        ("/users/0/rate", json!(3), &["\"rate\" in users[0]", "did you mean `rate_bps_hz`"]),
        ("/users/0/rate_bps_hz", json!(1e8), &["users[0].rate_bps_hz", "hertz"]),
        ("/users/0/region_m", json!({"min": [0, 1, 0], "max": [0, 0, 0]}), &["users[0].region_m.min[1]", "swap"]),
        ("/users/0/id", json!("a\nb"), &["users[0].id", "control"]),
        ("/users", json!([clean()["users"][0], clean()["users"][0]]), &["users[1].id repeats"]),
        ("/wavelength_m", json!(28e9), &["wavelength_m", "carrier_hz"]),
        ("/wavelength_m", json!(10), &["wavelength_m", "metres"]),
        ("/noise_dbm", json!(1e-11), &["noise_dbm", "watts"]),
        ("/noise_dbm", json!(80), &["noise_dbm", "sign"]),
        ("/aoa_points", json!("to_sorce"), &["aoa_points", "`to_source`"]),
        ("/users/0/prm", json!({"elements": [[[1, 0]], [[0, 1]]]}), &["users[0].prm.elements", "antennas×2×2"]),
        ("/users/0/prm", json!({"elements": [[[1, 0], [0, 1]]]}), &["has 1 antennas, but bs has 2"]),
        ("/users/0/prm/elements", json!([[[1, 0], [0, 1]]]), &["users[0].prm", "exactly one"]),
        ("/users/0/delays_s", json!([0]), &["users[0].delays_s", "2 paths"]),
        ("/users/0/delays_s", json!([0, 20]), &["users[0].delays_s[1]", "seconds"]),
        ("/users/0/error_db", json!(99), &["users[0].error_db", "-20"]),
        ("/bandwidth_hz", json!(50), &["bandwidth_hz", "MHz"]),
        ("/bandwidth_hz", json!(50e6), &["bandwidth_hz", "delays_s"]),
        ("/outage", json!(5), &["outage", "0.05"]),
        ("/seq", json!(1.5), &["seq is 1.5", "whole"]),
    ];
    for (pointer, value, words) in cases {
        assert_refused(with(pointer, value), Code::Invalid, words);
    }
    for (word, name) in [("NaN", "NaN"), ("-Infinity", "Infinity"), ("1e999", "out of range")] {
        assert_refused(clean().to_string().replace("-0.7", word), Code::Invalid, &["users[0].aod[1][0]", name]);
    }
    let twice = clean().to_string().replace("\"noise_dbm\"", "\"noise_dbm\":-90,\"noise_dbm\"");
    assert_refused(twice, Code::Invalid, &["noise_dbm is given twice"]);
}

#[test]
fn sizes_at_the_limits_pass_and_one_more_is_too_large() {
    let sized = |users: usize, antennas: usize, paths: usize| {
        let rows = vec![[0.1, 0.2]; paths];
        let user = |id| json!({"id": id, "rate_bps_hz": 1, "aod": rows, "aoa": rows, "prm": {"diag": rows}});
        let mut message = with("/users", (0..users).map(user).collect());
        message["bs"] = json!({"upa": {"n1": antennas, "n2": 1}});
        message
    };
    for (users, antennas, paths) in [(256, 1024, 16), (16, 1024, 256), (2, 1024, 2048)] {
        assert_eq!(scene(sized(users, antennas, paths)).unwrap().users.len(), users);
    }
    assert_refused(sized(257, 1, 1), Code::TooLarge, &["users", "256"]);
    assert_refused(sized(1, 1025, 1), Code::TooLarge, &["bs", "1024"]);
    assert_refused(sized(1, 1, 2049), Code::TooLarge, &["users[0].aod", "2048"]);
    assert_refused(sized(17, 1024, 256), Code::TooLarge, &["antennas × paths"]);
    assert_refused(with("/bs", json!({"upa": {"n1": 1e18, "n2": 1e18}})), Code::TooLarge, &["bs"]);
}

#[test]
fn a_stop_is_obeyed_whatever_else_it_holds() {
    assert_eq!(read(r#"{"type": "STOP", "seq": -1, "now": true}"#), [Ok((None, Request::Stop))]);
}

#[test]
fn no_error_repeats_a_token() {
    for text in [r#"{"type": "auth", "token": 31415926535}"#, r#"{"type": "auth", "31415926535": 1}"#, "31415926535"] {
        assert!(!read(text).remove(0).unwrap_err().refusal.message.contains("3141592"), "{text}");
    }
}

#[test]
fn the_published_schema_is_the_generated_one() {
    let published: Value = serde_json::from_str(include_str!("../../../docs/messages.schema.json")).unwrap();
    assert!(published == schema(), "run `cargo run -- generate schema > docs/messages.schema.json`");
}
