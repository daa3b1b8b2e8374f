//! FRI in, slides moving, `settled` out.

use std::io::Write;
use std::net::Shutdown;
use std::time::Duration;

use serde_json::json;

use crate::harness::{Daemon, Slides, draws, eventually, gist};

#[test]
fn a_refresh_in_mid_move_redirects_the_slides_and_settles_truly() {
    let mut slides = Slides::start("-n 4 --speed-mm-s 8");
    let (daemon, fris) = (Daemon::start(&slides, ""), draws(4, 2));
    let (mut first, mut second) = (daemon.ready(), daemon.connect());
    first.send(&fris[0]);
    assert_eq!(gist(&first.read()), "plan 1");
    slides.wait_for_motion();
    second.send(&fris[1]);
    assert_eq!(gist(&first.read()), "superseded 1");
    let (plan, settled) = (second.read(), second.read());
    assert_eq!([gist(&plan), gist(&settled)], ["plan 2", "settled 2"]);
    slides.assert_true(&fris[1], &settled);
    assert!((plan["total_power_dbm"].as_f64().unwrap() - settled["total_power_dbm"].as_f64().unwrap()).abs() < 0.01);
    assert!(slides.tell("truth all").iter().any(|slide| !slide["stop_received_us"].is_null()), "no move was cancelled");

    daemon.logged("settled");
    let story = |key: &str, value: serde_json::Value| {
        let records = daemon.log().into_iter().filter(|record| record[key] == value);
        records
            .map(|record| record["event"].as_str().unwrap().to_owned())
            .filter(|event| event != "arrived")
            .collect::<Vec<_>>()
    };
    assert_eq!(story("seq", json!(1)), ["fri", "plan", "superseded"]);
    assert_eq!(story("seq", json!(2)), ["fri", "plan", "settled"]);
    assert!(story("user", json!("ue3")).contains(&"slide_state".into()));
}

#[test]
fn zaber_chains_and_network_ports_settle_truly_too() {
    for controllers in ["--controller zaber --chain 3", "--controller fluidnc --tcp"] {
        let mut slides = Slides::start(&format!("-n 3 {controllers}"));
        let (daemon, fri) = (Daemon::start(&slides, ""), &draws(3, 1)[0]);
        // Sent before the slides have homed, it waits for them.
        let settled = daemon.connect().ask(fri);
        assert_eq!(settled["users"].as_array().unwrap().len(), 3, "{settled}");
        slides.assert_true(fri, &settled);
    }
}

#[test]
fn a_fast_sender_gets_settled_replies_and_one_final_reply_for_each() {
    let mut slides = Slides::start("-n 3");
    let (daemon, fris) = (Daemon::start(&slides, "control.patience_ms = 200"), draws(3, 200));
    let mut client = daemon.ready();
    for fri in &fris {
        client.send(fri);
        std::thread::sleep(Duration::from_millis(15));
    }
    let mut finals: Vec<_> = (0..fris.len()).map(|_| client.read_final()).collect();
    finals.sort_by_key(|reply| reply["seq"].as_u64());
    assert!(finals.iter().zip(1..).all(|(reply, seq)| reply["seq"] == seq && reply["type"] != "error"));
    assert!(finals.iter().filter(|reply| reply["type"] == "settled").count() >= 3);
    slides.assert_true(&fris[199], &finals[199]);
}

#[test]
fn bad_messages_and_repeated_fri_move_nothing() {
    let mut slides = Slides::start("-n 2");
    let (daemon, fri) = (Daemon::start(&slides, ""), &draws(2, 1)[0]);
    let mut client = daemon.ready();
    let first = client.ask(fri);
    let before = slides.tell("truth all");
    for (bad, answer) in [
        ("garbage".to_owned(), "invalid null"),
        (fri.to_string().replace("ue2", "ue7"), "invalid 1"),
        (fri.to_string().replace("\"aoa\"", "\"aao\""), "invalid 1"),
    ] {
        assert_eq!(gist(&client.ask(bad)), answer);
    }
    assert_eq!(gist(&daemon.connect().ask(r#"{"type": "fri", "seq": 5, "users": ["#)), "invalid 5");
    // A base station that has restarted uses an old seq again.
    assert_eq!(client.ask(fri)["users"], first["users"]);
    assert_eq!(slides.tell("truth all"), before);
}

#[test]
fn utf16_in_odd_pieces_with_no_newline_is_answered_after_a_half_close() {
    let mut slides = Slides::start("-n 2");
    let (daemon, fri) = (Daemon::start(&slides, ""), &draws(2, 1)[0]);
    let mut client = daemon.connect();
    let bytes: Vec<u8> = format!("\u{feff}{fri:#}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    bytes.chunks(777).for_each(|piece| client.stream.write_all(piece).unwrap());
    client.stream.shutdown(Shutdown::Write).unwrap();
    slides.assert_true(fri, &client.read_final());
    assert!(client.read().is_null());
}

#[test]
fn stop_halts_in_mid_move_and_latches() {
    let mut slides = Slides::start("-n 2 --speed-mm-s 2");
    let daemon = Daemon::start(&slides, "");
    let mut client = daemon.ready();
    client.send(json!({"type": "move", "seq": 1, "user": "ue1", "position_m": [-0.01, -0.01, -0.01]}));
    slides.wait_for_motion();
    assert_eq!(gist(&daemon.connect().ask(json!({"type": "stop", "seq": 9}))), "stopped 9");
    assert_eq!(client.read()["code"], "stopped");
    let halted = client.wait_for(0, "ready");
    assert!(halted["position_m"][0].as_f64().unwrap() > -0.005, "{halted}");
    let before = slides.tell("truth all");
    assert_eq!(client.ask(&draws(2, 1)[0])["code"], "stopped");
    std::thread::sleep(Duration::from_millis(300));
    assert_eq!(slides.tell("truth all"), before);
}

#[test]
fn sigterm_stops_the_slides_answers_and_exits_cleanly() {
    let mut slides = Slides::start("-n 2 --speed-mm-s 1");
    let mut daemon = Daemon::start(&slides, "");
    let mut client = daemon.ready();
    client.send(json!({"type": "move", "seq": 1, "user": "ue2", "position_m": [-0.01, -0.01, -0.01]}));
    slides.wait_for_motion();
    daemon.terminate();
    assert_eq!(client.read_final()["code"], "stopped");
    let truth = eventually("rest", || slides.tell("truth ue2").pop().filter(|slide| slide["moving"] == false));
    assert!(truth["position_mm"][0].as_f64().unwrap() > -5.0, "{truth}");
}
