//! Surveys through real sockets and ptys, with a radio that measures where the carriages really are.

use std::f64::consts::TAU;
use std::net::Shutdown;

use num_complex::Complex64;
use serde_json::{Value, json};

use crate::harness::{Client, Daemon, Slides, draws, error_of, eventually, gist, json_lines, movant, stdout_of};
use crate::oracle;

fn survey(truth: &Value, seq: u64) -> Value {
    let users = truth["users"].as_array().unwrap().iter().map(|user| json!({"id": user["id"], "rate_bps_hz": 3}));
    json!({
        "type": "survey", "seq": seq, "wavelength_m": truth["wavelength_m"], "noise_dbm": truth["noise_dbm"],
        "points": 16, "refinements": 3, "users": users.collect::<Vec<_>>(),
    })
}

/// The FRI at an offset from the carrier, where path l has a delay of 8·l ns.
fn at_offset(truth: &Value, offset_hz: f64) -> Value {
    let mut shifted = truth.clone();
    for user in shifted["users"].as_array_mut().unwrap() {
        for (path, gain) in user["prm"]["diag"].as_array_mut().unwrap().iter_mut().enumerate() {
            let turn = Complex64::cis(-TAU * offset_hz * 8e-9 * path as f64);
            let turned = Complex64::new(gain[0].as_f64().unwrap(), gain[1].as_f64().unwrap()) * turn;
            *gain = json!([turned.re, turned.im]);
        }
    }
    shifted
}

/// Measures the users of a `measure` or a `settled`, having checked that each is at rest where that says.
fn measure(slides: &mut Slides, truth: &Value, subcarriers_hz: &[f64], asked: &Value) -> Value {
    let entry = |user: &Value| {
        let carriage = &slides.tell(&format!("truth {}", user["id"].as_str().unwrap()))[0];
        let true_m: Vec<_> = (0..3).map(|axis| carriage["position_mm"][axis].as_f64().unwrap() / 1e3).collect();
        let is_there = (0..3).all(|axis| (true_m[axis] - user["position_m"][axis].as_f64().unwrap()).abs() < 1e-6);
        assert!(is_there && carriage["moving"] == false, "{user} is not true of {carriage}");
        let h = |fri: &Value| -> Value {
            let channel = oracle::channel(fri, &json!({"id": user["id"], "position_m": true_m}));
            channel.iter().map(|gain| json!([gain.re, gain.im])).collect()
        };
        let h = match subcarriers_hz {
            [] => h(truth),
            offsets => offsets.iter().map(|offset| h(&at_offset(truth, *offset))).collect(),
        };
        json!({"id": user["id"], "h": h})
    };
    let users: Vec<_> = asked["users"].as_array().unwrap().iter().map(entry).collect();
    let mut message = json!({"type": "measurement", "users": users});
    if asked["type"] == "measure" {
        message["step"] = asked["step"].clone();
    }
    message
}

/// Answers up to `steps` measures, and gives the reply after them.
fn answer(slides: &mut Slides, client: &mut Client, truth: &Value, subcarriers_hz: &[f64], steps: usize) -> Value {
    let mut reply = client.read();
    for step in 0..steps {
        if reply["type"] != "measure" {
            break;
        }
        assert_eq!(reply["step"], step);
        client.send(measure(slides, truth, subcarriers_hz, &reply));
        reply = client.read();
    }
    reply
}

fn dbm(reply: &Value) -> f64 {
    reply["total_power_dbm"].as_f64().unwrap()
}

#[track_caller]
fn assert_served(rates: Vec<f64>, users: usize, tolerance: f64) {
    assert!(rates.len() == users && rates.iter().all(|rate| *rate > 3.0 - tolerance), "{rates:?}");
}

#[test]
fn a_survey_does_as_well_as_exact_fri_and_a_refresh_notices_another_channel() {
    let mut slides = Slides::start("-n 3 --speed-mm-s 200");
    let (daemon, truths) = (Daemon::start(&slides, ""), draws(3, 2));
    let mut client = daemon.connect();
    client.send(survey(&truths[0], 7));
    let settled = answer(&mut slides, &mut client, &truths[0], &[], 19);
    assert_eq!(gist(&settled), "settled 7");
    assert_served(oracle::rates(&truths[0], &settled), 3, 0.01);

    // Tracking outlives the survey's connection.
    let mut client = daemon.connect();
    let tracked = client.ask(measure(&mut slides, &truths[0], &[], &settled));
    assert!(tracked["type"] == "settled" && tracked["misfits"].is_null(), "{tracked}");
    assert_served(oracle::rates(&truths[0], &tracked), 3, 0.05);
    for verdict in ["disturbed", "disturbed", "disturbed", "misfits"] {
        let changed = client.ask(measure(&mut slides, &truths[1], &[], &tracked));
        assert_eq!(changed[verdict], json!(["ue1", "ue2", "ue3"]));
        assert_served(oracle::rates(&truths[1], &changed), 3, 0.01);
    }

    let exact = client.ask(&truths[0]);
    assert!(dbm(&settled) < dbm(&exact) + 0.5 && exact["misfits"].is_null(), "{settled} {exact}");
}

#[test]
fn the_page_and_the_journal_have_a_surveys_points_and_its_model() {
    let mut slides = Slides::start("-n 2 --speed-mm-s 200");
    let (mut daemon, truth) = (Daemon::start(&slides, "journal.path = 'run.jsonl'"), &draws(2, 1)[0]);
    let get = |path: &str| -> Value {
        let response = daemon.http(&format!("GET /page/{path}"), "localhost");
        serde_json::from_str(response.split_once("\r\n\r\n").unwrap().1).unwrap()
    };
    let mut client = daemon.ready();
    client.send(survey(truth, 1));
    let settled = answer(&mut slides, &mut client, truth, &[], 19);
    let state = eventually("the page", || Some(get("state")).filter(|state| !state["settled"].is_null()));
    let slide = &state["slides"][1];
    assert!(state["survey"].is_null() && slide["error_db"].as_f64().unwrap() < -20.0, "{state}");
    assert_eq!(slide["visited_mm"].as_array().unwrap().len(), settled["iterations"]);
    let map = get("power/1/xy");
    let least = map["total_dbm"].as_array().unwrap().iter().filter_map(Value::as_f64).fold(f64::MAX, f64::min);
    assert!((least - dbm(&settled)).abs() < 0.3 && get("map/1/xy")["gain_db"].is_array(), "{least} {settled}");
    client.ask(truth);
    eventually("the points to go", || (get("state")["slides"][1]["visited_mm"] == json!([])).then_some(()));

    std::fs::write(slides.path("survey.json"), survey(truth, 2).to_string()).unwrap();
    assert!(error_of(daemon.command("send").arg(slides.path("survey.json"))).contains("answer each `measure`"));
    daemon.terminate();
    crate::estimate::assert_serves(truth, &stdout_of(movant().arg("estimate").arg(slides.path("run.jsonl"))));
    stdout_of(movant().arg("replay").arg(slides.path("run.jsonl")));
}

#[test]
fn a_survey_on_subcarriers_leads_to_a_wide_band_plan() {
    let mut slides = Slides::start("-n 2 --speed-mm-s 200");
    let (daemon, truth) = (Daemon::start(&slides, ""), &draws(2, 1)[0]);
    let subcarriers_hz: Vec<f64> = (0..16).map(|index| (f64::from(index) - 7.5) * 50e6 / 16.0).collect();
    let (mut client, mut request) = (daemon.connect(), survey(truth, 1));
    request["subcarriers_hz"] = json!(subcarriers_hz);
    client.send(request);
    let settled = answer(&mut slides, &mut client, truth, &subcarriers_hz, 19);
    let tracked = client.ask(measure(&mut slides, truth, &subcarriers_hz, &settled));
    for reply in [settled, tracked] {
        let (subbands, mut means) = (reply["subbands_hz"].as_array().expect("a wide-band plan"), vec![0.0; 2]);
        for (subband, offset_hz) in subbands.iter().enumerate() {
            let mut narrow = reply.clone();
            narrow["users"]
                .as_array_mut()
                .unwrap()
                .iter_mut()
                .for_each(|user| user["combiner"] = user["combiners"][subband].clone());
            let rates = oracle::rates(&at_offset(truth, offset_hz.as_f64().unwrap()), &narrow);
            means.iter_mut().zip(rates).for_each(|(mean, rate)| *mean += rate / subbands.len() as f64);
        }
        assert_served(means, 2, 0.05);
    }
}

#[test]
fn every_way_of_breaking_off_ends_cleanly_and_the_journal_has_each_measurement() {
    let mut slides = Slides::start("-n 2 --speed-mm-s 200");
    let truth = &draws(2, 1)[0];
    let mut daemon = Daemon::start(&slides, "journal.path = 'run.jsonl'");
    let mut operator = daemon.ready();
    for (seq, ending) in (1..).zip(["stopped", "superseded", "unanswered", "slide_fault"]) {
        let mut client = daemon.connect();
        client.send(survey(truth, seq));
        assert_eq!(answer(&mut slides, &mut client, truth, &[], 2)["step"], 2);
        match ending {
            "stopped" => ["stop", "resume"].iter().for_each(|order| drop(operator.ask(json!({"type": order})))),
            "superseded" => slides.assert_true(truth, &operator.ask(truth)),
            "unanswered" => client.stream.shutdown(Shutdown::Write).unwrap(),
            _ => drop(slides.tell("reset ue2")),
        }
        assert_eq!(gist(&client.read()), format!("{ending} {seq}"));
        if ending == "unanswered" {
            assert!(client.read().is_null(), "the connection is not let go");
        }
        daemon.ready();
    }
    daemon.terminate();
    let records = json_lines(&std::fs::read(slides.path("run.jsonl")).unwrap());
    let kept = records
        .iter()
        .filter(|record| record["record"] == "measurement")
        .map(|record| json!([record["seq"], record["step"]]));
    assert_eq!(kept.collect::<Value>(), json!([[1, 0], [1, 1], [2, 0], [2, 1], [3, 0], [3, 1], [4, 0], [4, 1]]));
}

#[test]
fn a_client_that_stalls_is_given_up() {
    let mut slides = Slides::start("-n 1 --speed-mm-s 200");
    let (daemon, truth) = (Daemon::start(&slides, "control.measure_timeout_s = 1"), &draws(1, 1)[0]);
    let mut client = daemon.connect();
    let asked = client.ask(survey(truth, 1));
    let given_up = client.read();
    assert!(gist(&given_up) == "unanswered 1" && given_up["message"].to_string().contains("measure_timeout_s"));
    assert_eq!(client.ask(measure(&mut slides, truth, &[], &asked))["code"], "invalid");
    eventually("the log", || daemon.log().into_iter().find(|record| record["code"] == "unanswered"));
}

#[test]
fn the_demo_surveys_and_tracks() {
    let mut command = movant();
    command.args(["demo", "--survey", "--updates", "2"]);
    let text = stdout_of(command.env("MOVANT_LISTEN", "127.0.0.1:0").env("MOVANT_HTTP__LISTEN", "127.0.0.1:0"));
    let dbm = |words: &str| -> f64 {
        let line = text.lines().find(|line| line.contains(words)).expect(&text);
        line.split_whitespace().next().unwrap().parse().unwrap()
    };
    let surveyed = dbm("where the survey has put them");
    assert!(surveyed < dbm("fixed antennas") - 3.0 && surveyed < dbm("exact FRI") + 1.0, "{text}");
    assert_eq!(text.lines().filter(|line| line.starts_with("update") && line.contains("settled in")).count(), 2);
}
