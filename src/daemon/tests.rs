//! What cannot be brought about from outside the process.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::time::Instant;

use serde_json::{Value, json};

use super::*;
use crate::config::slide::HomingMode;
use crate::ports::emulated::{Layout, Rack};

fn eventually(mut is_true: impl FnMut() -> bool) {
    let started = Instant::now();
    while !is_true() {
        assert!(started.elapsed() < Duration::from_secs(60));
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[test]
fn a_port_task_that_dies_halts_every_slide_and_ends_the_daemon() {
    let rack =
        Rack::build(&Layout { count: 2, homing: HomingMode::None, speed_mm_s: 0.1, ..Layout::default() }).unwrap();
    let moving = || {
        let truth = rack.obey("truth all");
        truth["slides"].as_array().unwrap().iter().filter(|slide| slide["moving"] == true).count()
    };
    let directory = tempfile::tempdir().unwrap();
    let mut config = Config::parse("listen = '127.0.0.1:0'\nhttp.enabled = false\nlog.level = 'error'", []).unwrap();
    (config.slides, config.state_file) = (rack.slide_configs(), directory.path().join("state"));
    let daemon = Daemon::bind(config, None).unwrap();
    let (mut stream, task) =
        (TcpStream::connect(daemon.address).unwrap(), daemon.control.slides().kill_switches[0].clone());
    let mut replies =
        BufReader::new(stream.try_clone().unwrap()).lines().map(|line| line.unwrap().parse::<Value>().unwrap());
    let running = std::thread::spawn(|| daemon.run());

    eventually(|| {
        writeln!(stream, "{}", json!({"type": "status"})).unwrap();
        replies.next().unwrap()["slides"].as_array().unwrap().iter().all(|slide| slide["state"] == "ready")
    });
    for user in ["ue1", "ue2"] {
        writeln!(stream, "{}", json!({"type": "move", "user": user, "position_m": [0.01, 0.01, 0.01]})).unwrap();
    }
    eventually(|| moving() == 2);
    task.abort();
    assert!(running.join().unwrap().unwrap_err().to_string().contains("has died"));
    assert!(replies.take(2).all(|reply| reply["code"] == "stopped"));
    // Left alone, these moves would take three minutes.
    eventually(|| moving() == 0);
}
