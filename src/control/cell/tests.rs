//! From the text of a message to the scene that the solver gets.

use message::{Code, Request, SurveyRequest, canonical, pairs};
use serde_json::{Value, json};

use super::*;
use crate::samples::{clean, read, with};
use optimizer::channel::{PathResponse, Paths, Point};

fn scene(text: impl ToString) -> Result<Scene, Refusal> {
    match read(text).remove(0) {
        Ok((_, Request::Fri(fri))) => {
            Cell::default().updated(fri, &Config::default()).map(|(_, problem)| problem.scene().clone())
        }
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
fn the_paths_that_are_left_for_a_surveys_models_just_fit_in_the_cell() {
    let user = |id: usize, paths: usize| {
        let gains = nalgebra::DMatrix::from_element(512, paths, 1e-5.into());
        let paths = Paths::elements(vec![Point::x(); paths], gains).into();
        UserFri { paths, rate_bps_hz: Some(1.0), ..UserFri::named(id.to_string()) }
    };
    let kept = user(0, 400);
    let most = paths_left([&*kept.paths].into_iter(), 512) / 12;
    let code_for = |paths| {
        let users = (1..=12).map(|id| user(id, paths)).chain([kept.clone()]).collect();
        let fri = Fri { wavelength_m: Some(0.01), noise_dbm: Some(-80.0), users, ..Fri::default() };
        Cell::default().updated(fri, &Config::default()).err().map(|refusal| refusal.code)
    };
    assert_eq!([most, most + 1].map(code_for), [None, Some(Code::TooLarge)]);
}

fn survey(keys: Value) -> Result<SurveyRequest, Refusal> {
    let mut message =
        json!({"type": "survey", "carrier_hz": 28e9, "noise_dbm": -80, "users": {"id": 1, "rate_bps_hz": 3}});
    message.as_object_mut().unwrap().extend(keys.as_object().unwrap().clone());
    match read(message).remove(0) {
        Ok((_, Request::Survey(survey))) => Ok(survey),
        other => Err(other.unwrap_err().refusal),
    }
}

#[test]
fn a_surveys_band_is_what_its_subcarriers_cover() {
    let band = |keys| {
        let (_, problem) = Cell::default().replaced(survey(keys)?.fri, &Config::default())?;
        Ok::<_, Refusal>(problem.scene().bandwidth_hz)
    };
    assert_eq!(band(json!({})), Ok(None));
    assert_eq!(band(json!({"subcarriers_hz": [0, 1e6, -2e6, -1e6]})), Ok(Some(4e6)));
    assert_eq!(band(json!({"subcarriers_hz": [-1e6, 0, 1e6], "bandwidth_hz": 2e6})), Ok(Some(2e6)));
    let mistakes = [
        (json!({"bandwidth_hz": 2e6}), "needs subcarriers_hz"),
        (json!({"subcarriers_hz": [27.99e9, 28e9, 28.01e9]}), "offsets"),
        (json!({"subcarriers_hz": [-1e6, 0, 1e6], "bandwidth_hz": 2e7}), "that they cover"),
        (json!({"subcarriers_hz": [-25, 25]}), "not MHz"),
        (json!({"subcarriers_hz": [-1e6, 1e6, 1e6]}), "twice"),
        (json!({"points": 0}), "points"),
    ];
    for (keys, words) in mistakes {
        assert!(band(keys).unwrap_err().message.contains(words), "{words}");
    }
}

#[test]
fn a_message_that_leaves_users_in_place_keeps_their_band_and_one_that_names_all_does_not() {
    let mut wide = with("/users/0/delays_s", json!([0, 2e-8]));
    (wide["bandwidth_hz"], wide["outage"]) = (json!(5e7), json!(0.1));
    let config = Config::parse("radio = { outage = 0.05, bandwidth_hz = 1e6 }", []).unwrap();
    let after = |cell: &Cell, message: Value| {
        let Ok((_, Request::Fri(fri))) = read(message).remove(0) else { panic!() };
        let (cell, problem) = cell.updated(fri, &config).unwrap();
        (cell, (problem.scene().bandwidth_hz, problem.scene().outage))
    };
    let (cell, _) = after(&Cell::default(), wide);
    assert_eq!(after(&cell, with("/users/0/id", json!(2))).1, (Some(5e7), Some(0.1)));
    assert_eq!(after(&cell, clean()).1, (None, Some(0.05)));
    assert_eq!(after(&cell, with("/users/0/delays_s", json!([0, 0]))).1, (Some(1e6), Some(0.05)));
}
