//! What an operator has stopped or held, and a fault that waits for one, stay so.

use std::time::Duration;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::harness::{Daemon, Slides, draws, error_of, gist, movant};

/// Several times what a slide takes to set off once it may.
const WATCH: Duration = Duration::from_millis(700);

fn departures(slides: &mut Slides) -> Vec<Value> {
    slides.tell("truth all").iter().map(|slide| json!([slide["moves"], slide["homings"]])).collect()
}

#[test]
fn a_stop_outlasts_a_kill_and_a_clean_exit_until_resume_and_an_exit_latches_nothing() {
    let mut slides = Slides::start("-n 2");
    let mut daemon = Daemon::start(&slides, "");
    assert_eq!(daemon.ready().ask(json!({"type": "stop"})), json!({"type": "stopped"}));
    let before = departures(&mut slides);
    for signal in [Signal::SIGKILL, Signal::SIGTERM] {
        daemon.process.signal(signal);
        daemon.process.0.wait().unwrap();
        daemon = Daemon::start(&slides, "");
        let mut client = daemon.connect();
        assert!(client.wait_for(1, "unhomed")["advice"].to_string().contains("movant resume"));
        assert_eq!(gist(&client.ask(&draws(2, 1)[0])), "stopped 1");
        std::thread::sleep(WATCH);
        assert_eq!(departures(&mut slides), before);
    }
    assert_eq!(daemon.connect().ask(json!({"type": "resume"})), json!({"type": "resumed"}));
    daemon.ready();
    daemon.terminate();
    assert_eq!(Daemon::start(&slides, "").ready().ask(json!({"type": "status"}))["stopped"], false);
}

#[test]
fn a_stop_that_cannot_be_stored_still_stops_and_says_so() {
    let slides = Slides::start("-n 1");
    std::fs::create_dir(slides.path("movant.state")).unwrap();
    let daemon = Daemon::start(&slides, "");
    let mut client = daemon.ready();
    let said = String::from_utf8(daemon.command("stop").output().unwrap().stderr).unwrap();
    assert!(said.contains("a restart may undo") && said.contains("movant.state"), "{said}");
    assert_eq!(client.ask(json!({"type": "status"}))["stopped"], true);
    daemon.logged("state_file_unwritable");
}

#[test]
fn while_a_slide_is_held_a_reset_moves_nothing() {
    let mut slides = Slides::start("-n 4");
    let daemon = Daemon::start(&slides, "");
    let mut client = daemon.ready();
    assert_eq!(gist(&client.ask(&draws(4, 1)[0])), "settled 1");
    assert_eq!(client.ask(json!({"type": "move", "user": "ue1", "position_m": [0.001, 0, 0]}))["type"], "moved");
    let before = departures(&mut slides);
    for (slide, user) in [(1, "ue2"), (0, "ue1")] {
        slides.tell(&format!("reset {user}"));
        assert!(client.wait_for(slide, "unhomed")["advice"].to_string().contains("held"));
    }
    std::thread::sleep(WATCH);
    assert_eq!(departures(&mut slides), before);
    client.ask(json!({"type": "resume"}));
    daemon.ready();
}

#[test]
fn a_fault_stays_with_its_machine_when_the_users_swap_names() {
    let mut slides = Slides::start("-n 2");
    let mut daemon = Daemon::start(&slides, "");
    let mut client = daemon.ready();
    slides.tell("limit ue1");
    client.wait_for(0, "limit");
    daemon.terminate();
    slides.tell("heal ue1");
    let tables = std::fs::read_to_string(slides.path("slides.toml")).unwrap();
    let swapped = tables.replace("\"ue1\"", "@").replace("\"ue2\"", "\"ue1\"").replace('@', "\"ue2\"");
    std::fs::write(slides.path("slides.toml"), swapped).unwrap();

    let daemon = Daemon::start(&slides, "");
    let mut client = daemon.connect();
    assert_eq!(client.wait_for(1, "ready")["user"], "ue1");
    assert_eq!(client.wait_for(0, "limit")["user"], "ue2");
    assert_eq!(slides.tell("truth ue1")[0]["homings"], 1);
}

#[test]
fn conformance_erases_no_fault_and_overrides_no_stop() {
    let mut slides = Slides::start("-n 2 --controller zaber --chain 2");
    let mut daemon = Daemon::start(&slides, "");
    let mut client = daemon.ready();
    slides.tell("alarm ue2");
    client.wait_for(1, "alarm");
    daemon.terminate();
    slides.tell("heal ue2");
    let config = slides.path("movant.toml");
    let conformance = |user: &str| {
        let mut command = movant();
        command.args(["conformance", user, "--config"]).arg(&config);
        command
    };
    let said = String::from_utf8(conformance("ue1").output().unwrap().stdout).unwrap();
    assert!(said.contains("ok      connects"), "{said}");
    assert!(error_of(&mut conformance("ue2")).contains("movant home ue2"));
    movant().args(["check", "--probe", "--config"]).arg(&config).output().unwrap();

    let mut daemon = Daemon::start(&slides, "");
    let mut client = daemon.connect();
    client.wait_for(0, "ready");
    assert_eq!(client.slides()[1]["state"], "alarm");
    client.ask(json!({"type": "stop"}));
    daemon.terminate();
    assert!(error_of(&mut conformance("ue1")).contains("movant resume"));
}
