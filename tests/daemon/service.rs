//! What systemd and Prometheus see.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::os::unix::net::UnixDatagram;

use nix::sys::signal::Signal;
use serde_json::json;

use crate::harness::{Daemon, PATIENCE, Process, Slides, draws, eventually, movant, stdout_of};

#[test]
fn systemd_hears_of_readiness_life_reloads_and_the_end() {
    let slides = Slides::start("-n 2");
    let socket = UnixDatagram::bind(slides.path("notify")).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let hear = |words: &str| {
        let mut buffer = [0; 512];
        let mut next = || socket.recv(&mut buffer).map(|count| String::from_utf8_lossy(&buffer[..count]).into_owned());
        eventually(words, || Some(next().unwrap()).filter(|notice| notice.contains(words)))
    };
    let path = slides.path("notify");
    let daemon =
        Daemon::start_with(&slides, "", &[("NOTIFY_SOCKET", path.to_str().unwrap()), ("WATCHDOG_USEC", "600000")]);
    hear("READY=1");
    assert!(hear("STATUS=2 of 2 slides usable").contains("WATCHDOG=1"));
    daemon.process.signal(Signal::SIGHUP);
    hear("RELOADING=1");
    hear("READY=1");
    daemon.process.signal(Signal::SIGTERM);
    hear("STOPPING=1");
}

#[test]
fn a_reload_keeps_clients_and_homing_and_refuses_a_bad_file() {
    let mut slides = Slides::start("-n 2");
    let (daemon, fri) = (Daemon::start(&slides, ""), &draws(2, 1)[0]);
    let mut client = daemon.ready();
    assert_eq!(client.ask(fri)["algorithm"], "global");

    slides.configure("solver.algorithm = 'zf-mdd'\nlimits.connections = 5");
    daemon.process.signal(Signal::SIGHUP);
    assert_eq!(daemon.logged("restart_needed")["keys"], "limits");
    assert_eq!(client.ask(fri)["algorithm"], "zf-mdd");

    slides.configure("solver.algorithm = 'best'");
    daemon.process.signal(Signal::SIGHUP);
    assert!(daemon.logged("reload_refused")["message"].to_string().contains("solver.algorithm"));
    assert_eq!(client.ask(fri)["algorithm"], "zf-mdd");
    assert!(slides.tell("truth all").iter().all(|slide| slide["homings"] == 1));
}

#[test]
fn the_http_port_reports_and_checks_its_host() {
    let mut slides = Slides::start("-n 2");
    let daemon = Daemon::start(&slides, "");
    let mut client = daemon.ready();
    let settled = client.ask(&draws(2, 1)[0]);
    daemon.logged("settled");
    let metrics = daemon.http("GET /metrics", "localhost");
    let power = format!("movant_total_power_dbm {}", settled["total_power_dbm"]);
    for line in [&power, "movant_solve_duration_seconds_count 1", "movant_slide_state{state=\"ready\",user=\"ue2\"} 1"]
    {
        assert!(metrics.lines().any(|metric| metric == line), "{metrics} lacks {line}");
    }
    slides.tell("limit ue2");
    daemon.logged("slide_fault");
    assert!(
        daemon.http("GET /metrics", "localhost").contains("movant_slide_faults_total{state=\"limit\",user=\"ue2\"} 1")
    );
    for (request, host, status) in [
        ("GET /healthz", daemon.http.as_str(), "200"),
        ("GET /healthz", "elsewhere.example", "403"),
        ("POST /", "localhost", "405"),
        ("GET /../etc/passwd", "localhost", "404"),
    ] {
        assert_eq!(&daemon.http(request, host)[9..12], status, "{request} for {host}");
    }
}

#[test]
fn repeated_errors_do_not_flood_the_log() {
    let slides = Slides::start("-n 1");
    let mut daemon = Daemon::start(&slides, "");
    let mut client = daemon.connect();
    (0..300).for_each(|_| assert_eq!(client.ask("nonsense")["code"], "invalid"));
    daemon.terminate();
    assert!((1..10).contains(&daemon.log().iter().filter(|record| record["event"] == "refused").count()));
}

#[test]
fn a_log_that_nobody_reads_holds_up_no_reload_no_stop_and_no_exit() {
    let mut slides = Slides::start("-n 1 --speed-mm-s 2");
    let (reader, mut writer) = std::io::pipe().unwrap();
    let mut run = movant();
    run.arg("run").arg("--config").arg(slides.configure("")).stderr(writer.try_clone().unwrap());
    let (mut daemon, mut reader) = (Process(run.spawn().unwrap()), BufReader::new(reader));
    let mut records = reader.by_ref().lines().map(|line| serde_json::from_str(&line.unwrap()).unwrap());
    let listening: serde_json::Value =
        records.find(|record: &serde_json::Value| record["event"] == "listening").unwrap();
    // This fills the pipe, and ends when its reader is dropped.
    std::thread::spawn(move || writer.write_all(&vec![b' '; 4 << 20]));

    let address = listening["address"].as_str().unwrap();
    let ask = |command| stdout_of(movant().args([command, "--json", "--address", address]));
    for _ in 0..3 {
        ask("resume");
        daemon.signal(Signal::SIGHUP);
        assert!(ask("stop").contains("stopped"));
    }

    ask("resume");
    eventually("a ready slide", || ask("status").contains("\"ready\"").then_some(()));
    let mut client = TcpStream::connect(address).unwrap();
    writeln!(client, "{}", json!({"type": "move", "user": "ue1", "position_m": [-0.01, -0.01, -0.01]})).unwrap();
    slides.wait_for_motion();
    daemon.signal(Signal::SIGTERM);
    assert!(eventually("the exit", || daemon.0.try_wait().unwrap()).success());
    let truth = eventually("rest", || slides.tell("truth ue1").pop().filter(|slide| slide["moving"] == false));
    assert!(truth["position_mm"][0].as_f64().unwrap() > -5.0, "{truth}");
}

#[test]
fn the_template_unit_differs_from_the_plain_one_only_by_its_cell() {
    let template = include_str!("../../systemd/movant@.service");
    let plain = template
        .replace(" for cell %i", "")
        .replace("%i.toml", "movant.toml")
        .replace("/%i\n", "\n")
        .replace("%i.", "");
    assert_eq!(plain, include_str!("../../systemd/movant.service"));
}
