//! `movant estimate` on each kind of input, judged by the rates on the true channels.

use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::harness::{draws, error_of, movant, stdout_of};
use crate::oracle;

const POINTS: usize = 40;

/// A message for each of some points that are spread over a cube of ±8 mm.
fn measurements(truth: &Value) -> Vec<Value> {
    let message = |point: usize| {
        let position_m = [0.8192, 0.6710, 0.5497].map(|stride| 0.016 * ((0.5 + point as f64 * stride).fract() - 0.5));
        let users = truth["users"].as_array().unwrap().iter().map(|user| {
            let h = oracle::channel(truth, &json!({"id": user["id"], "position_m": position_m}));
            let h: Vec<_> = h.iter().map(|gain| [gain.re, gain.im]).collect();
            json!({"id": user["id"], "rate_bps_hz": 3, "priority": 2, "positions_m": position_m, "h": h})
        });
        let (wavelength_m, users) = (&truth["wavelength_m"], users.collect::<Vec<_>>());
        json!({"type": "measurement", "seq": point, "wavelength_m": wavelength_m, "noise_dbm": -80, "users": users})
    };
    (0..POINTS).map(message).collect()
}

fn command(name: &str, directory: &Path, input: &str) -> Command {
    std::fs::write(directory.join(name), input).unwrap();
    let mut command = movant();
    command.arg(name).arg(directory.join(name));
    command
}

fn lines(messages: &[Value]) -> String {
    messages.iter().map(|message| format!("{message}\n")).collect()
}

#[track_caller]
pub fn assert_serves(truth: &Value, fri: &str) {
    let directory = tempfile::tempdir().unwrap();
    let plan = serde_json::from_str(&stdout_of(&mut command("solve", directory.path(), fri))).unwrap();
    let rates = oracle::rates(truth, &plan);
    assert!(
        rates.len() == truth["users"].as_array().unwrap().len() && rates.iter().all(|rate| *rate > 2.9),
        "{rates:?}"
    );
}

#[test]
fn pooled_messages_give_one_fri_with_their_keys_and_the_box_that_was_measured() {
    let (directory, truth) = (tempfile::tempdir().unwrap(), &draws(3, 1)[0]);
    let mut messages = measurements(truth);
    messages[0]["meta"] = json!({"room": 3});
    let output = command("estimate", directory.path(), &lines(&messages)).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stderr), "");
    let fri: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!([&fri["seq"], &fri["noise_dbm"], &fri["meta"]["room"]], [&json!(POINTS - 1), &json!(-80.0), &json!(3)]);
    let user = &fri["users"][2];
    assert!(user["priority"] == 2 && user["error_db"].as_f64().unwrap() < -30.0);
    assert!((0.007..=0.008).contains(&user["region_m"]["max"][1].as_f64().unwrap()));
    assert_serves(truth, &fri.to_string());
}

#[test]
fn a_spreadsheets_table_in_millimetres_and_decibels_needs_only_flags() {
    let (directory, truth) = (tempfile::tempdir().unwrap(), &draws(2, 1)[0]);
    let mut table = "Scan of room 3\r\n\r\nUser;X (mm);Y (mm);Z (mm);Antenna;Gain (dB);Phase (deg)\r\n".to_owned();
    for user in measurements(truth).iter().flat_map(|message| message["users"].as_array().unwrap()) {
        let [x, y, z] = [0, 1, 2].map(|axis| 1e3 * user["positions_m"][axis].as_f64().unwrap());
        for (antenna, [re, im]) in
            serde_json::from_value::<Vec<[f64; 2]>>(user["h"].clone()).unwrap().iter().enumerate()
        {
            let (id, db, degrees) = (&user["id"], 20.0 * re.hypot(*im).log10(), im.atan2(*re).to_degrees());
            table += &format!("{id};{x:.4};{y:.4};{z:.4};{antenna};{db:.3};{degrees:.2}\r\n").replace('.', ",");
        }
    }
    let estimate = || command("estimate", directory.path(), &table);
    assert!(error_of(&mut estimate()).contains("--carrier-hz"));
    let warnings = estimate().args(["--wavelength-m", "0.01"]).output().unwrap().stderr;
    assert!(String::from_utf8_lossy(&warnings).contains("--noise-dbm"));
    assert_serves(truth, &stdout_of(estimate().args("--wavelength-m 0.01 --noise-dbm -80 --rate-bps-hz 3".split(' '))));
}

#[test]
fn a_journals_last_survey_is_read_without_its_refreshes_unless_another_is_chosen() {
    let (directory, truths) = (tempfile::tempdir().unwrap(), draws(2, 2));
    let record = |step: Option<usize>, message: &Value| {
        let keys = json!({"record": "measurement", "survey": 1, "seq": 1, "step": step, "message": message});
        keys.to_string().replacen('{', "{\"version\":1,", 1) + "\n"
    };
    let surveys: Vec<_> = truths.iter().map(measurements).collect();
    let steps = surveys.iter().flat_map(|messages| messages.iter().enumerate());
    let mut journal: String = steps.map(|(step, message)| record(Some(step), message)).collect();
    journal.extend(surveys[0].iter().map(|message| record(None, message)));
    journal += "{\"version\":1,\"record\":\"of a later release\"}\n{\"version\":1,\"ti";
    let estimate = || command("estimate", directory.path(), &journal);
    assert_serves(&truths[1], &stdout_of(&mut estimate()));
    assert_serves(&truths[0], &stdout_of(estimate().args(["--survey", "1"])));
    assert!(error_of(estimate().args(["--survey", "3"])).contains("from 1 to 2"));
}

#[test]
fn what_cannot_be_pooled_or_estimated_is_named_and_prints_no_fri() {
    let (directory, truth) = (tempfile::tempdir().unwrap(), &draws(1, 1)[0]);
    let messages = measurements(truth);
    let with = |pointer: &str, value: Value| {
        let mut messages = messages.clone();
        *messages[5].pointer_mut(pointer).unwrap() = value;
        lines(&messages)
    };
    let cases = [
        (with("/wavelength_m", json!(0.02)), "message 6: wavelength_m is 0.02"),
        (with("/users/0/h", json!([[1, 0], [0, 1]])), "2 antennas, but earlier messages have 16"),
        (with("/users/0/positions_m", json!([])), "positions_m is missing"),
        (with("/users/0/positions_m", json!([4, 0, 0])), "\"ue1\": the positions span"),
        (lines(&messages[..3]), "\"ue1\": 3 different positions"),
        (truth.to_string(), "an fri already"),
        (String::new(), "holds no measurement"),
    ];
    for (input, words) in cases {
        let output = command("estimate", directory.path(), &input).output().unwrap();
        let error = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && output.stdout.is_empty() && error.contains(words), "{error} lacks {words}");
    }
}

/// The `fri` and the warnings for `truth`'s measurements, with each user's entry in each message changed.
fn estimated(truth: &Value, change: impl Fn(usize, usize, &mut Value)) -> (Value, String) {
    let (directory, mut messages) = (tempfile::tempdir().unwrap(), measurements(truth));
    for (point, message) in messages.iter_mut().enumerate() {
        let users = message["users"].as_array_mut().unwrap();
        users.iter_mut().enumerate().for_each(|(user, entry)| change(point, user, entry));
    }
    let output = command("estimate", directory.path(), &lines(&messages)).output().unwrap();
    let warnings = String::from_utf8_lossy(&output.stderr).into_owned();
    (serde_json::from_slice(&output.stdout).expect(&warnings), warnings)
}

#[test]
fn a_phase_that_was_given_up_is_stated_with_no_warning() {
    let truth = &draws(2, 1)[0];
    let (fri, warnings) = estimated(truth, |point, user, entry| {
        let (sin, cos) = ((user * point * point) as f64).sin_cos();
        let h: Vec<[f64; 2]> = serde_json::from_value(entry["h"].take()).unwrap();
        entry["h"] = h.iter().map(|[re, im]| json!([re * cos - im * sin, re * sin + im * cos])).collect();
    });
    assert!(fri["users"][0]["phase_reference"].is_null() && warnings.is_empty(), "{warnings}");
    assert_eq!(fri["users"][1]["phase_reference"], "per_measurement");
    assert_serves(truth, &fri.to_string());
}

#[test]
fn a_user_that_stood_still_is_served_there_and_one_of_noise_is_not_served() {
    let truth = &draws(3, 1)[0];
    let held = measurements(truth)[7]["users"][1].clone();
    let (fri, warnings) = estimated(truth, |point, user, entry| {
        let hiss = |index: usize| 1e-5 * (((32 * point + index) as f64).powi(3) * 0.7).sin();
        match user {
            1 => *entry = held.clone(),
            2 => entry["h"] = (0..16).map(|antenna| json!([hiss(antenna), hiss(16 + antenna)])).collect(),
            _ => {}
        }
    });
    assert!(warnings.contains("\"ue2\": all measurements are of one position"), "{warnings}");
    assert!(warnings.contains("\"ue3\": the measurements cannot be told from noise"), "{warnings}");
    let directory = tempfile::tempdir().unwrap();
    let output = command("solve", directory.path(), &fri.to_string()).output().unwrap();
    let plan: Value = serde_json::from_slice(&output.stdout).unwrap();
    let served: Vec<_> = plan["users"].as_array().expect("a plan").iter().map(|user| &user["id"]).collect();
    assert_eq!(served, ["ue1", "ue2"]);
    assert_eq!(plan["users"][1]["position_m"], held["positions_m"]);
}

#[test]
fn two_unicode_forms_of_a_name_are_pooled_as_one_user() {
    let spell = |point: usize, _, entry: &mut Value| entry["id"] = json!(["r\u{e9}mi", "re\u{301}mi"][point % 2]);
    let (fri, _) = estimated(&draws(1, 1)[0], spell);
    assert!(fri["users"].as_array().unwrap().len() == 1 && fri["users"][0]["id"] == "r\u{e9}mi");
}
