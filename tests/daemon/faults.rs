//! Faults through real ptys. The simulation in `src/control` covers their combinations.

use nix::sys::signal::Signal;
use serde_json::json;

use crate::harness::{Daemon, Slides, draws, gist, stdout_of};

#[test]
fn a_missing_port_leaves_one_user_unserved_until_it_is_plugged_in() {
    let mut slides = Slides::start("-n 3");
    slides.tell("unplug ue2");
    let (daemon, fri) = (Daemon::start(&slides, ""), &draws(3, 1)[0]);
    let (mut client, mut listener) = (daemon.connect(), daemon.connect());
    let settled = client.ask(fri);
    slides.assert_true(fri, &settled);
    assert_eq!(settled["unserved"][0]["id"], "ue2");
    assert_eq!(daemon.logged("slide_fault")["state"], "disconnected");

    assert_eq!(listener.ask(json!({"type": "subscribe"}))["type"], "subscribed");
    slides.tell("replug ue2");
    let events: Vec<_> =
        std::iter::repeat_with(|| listener.read()).take_while(|event| event["type"] != "plan").collect();
    assert!(events.iter().any(|event| event["user"] == "ue2" && event["state"] == "homing"), "{events:?}");
    let rejoined = std::iter::repeat_with(|| listener.read()).find(|event| event["type"] == "settled").unwrap();
    assert_eq!((rejoined["users"].as_array().unwrap().len(), &rejoined["event"]), (3, &json!(true)));
    slides.assert_true(fri, &rejoined);
}

#[test]
fn a_limit_hit_in_mid_move_still_settles_and_waits_for_home() {
    let mut slides = Slides::start("-n 3 --speed-mm-s 15");
    let (daemon, fris) = (Daemon::start(&slides, ""), draws(3, 2));
    let mut client = daemon.ready();
    client.send(&fris[0]);
    slides.wait_for_motion();
    slides.tell("limit ue1");
    slides.assert_true(&fris[0], &client.read_final());
    slides.tell("heal ue1");
    let advice = client.wait_for(0, "limit")["advice"].to_string();
    assert!(advice.contains("movant home ue1"), "{advice}");
    assert_eq!(client.ask(&fris[1])["unserved"][0]["id"], "ue1");

    stdout_of(&mut daemon.command("home ue1"));
    let settled = client.ask(&fris[1]);
    assert!(settled["unserved"].is_null(), "{settled}");
    slides.assert_true(&fris[1], &settled);
}

#[test]
fn killed_in_mid_move_it_starts_again_and_never_moves_blind() {
    for homing in ["auto", "none"] {
        let mut slides = Slides::start(&format!("-n 2 --speed-mm-s 10 --homing {homing}"));
        let (daemon, fri) = (Daemon::start(&slides, ""), &draws(2, 1)[0]);
        let mut client = daemon.ready();
        let move_to = |x_m: f64| json!({"type": "move", "seq": 1, "user": "ue1", "position_m": [x_m, 0, 0]});
        assert_eq!(gist(&client.ask(move_to(0.008))), "moved 1");
        client.send(move_to(-0.01));
        slides.wait_for_motion();
        daemon.process.signal(Signal::SIGKILL);
        drop(daemon);
        // As an Arduino does when its port is opened again.
        slides.tell("quiet-reset ue1");

        let daemon = Daemon::start(&slides, "");
        let settled = daemon.connect().ask(fri);
        slides.assert_true(fri, &settled);
        assert_eq!(settled["unserved"][0]["id"] == "ue1", homing == "none", "{settled}");
        assert_eq!(slides.tell("truth ue1")[0]["blind_moves"], 0);
    }
}
