//! The port tasks against emulators on real ptys and sockets.

use std::future::pending;
use std::time::Duration;

use firmware_protocol::emulator::{Dialect, Setup};
use serde_json::Value;

use super::*;
use crate::config::slide::{HomingMode, IdentityKey, Protocol};
use crate::ports::emulated::{Layout, Rack};

/// Only a hung test gets near it.
const PATIENCE: Duration = Duration::from_secs(60);

/// The truth about the first slide that `command` names.
fn tell(rack: &Rack, command: &str) -> Value {
    let reply = std::thread::scope(|scope| scope.spawn(|| rack.obey(command)).join().unwrap());
    reply["slides"].get(0).unwrap_or_else(|| panic!("{reply}")).clone()
}

fn rack(layout: Layout) -> Rack {
    std::thread::spawn(move || Rack::build(&layout)).join().unwrap().unwrap()
}

struct Host {
    slides: Slides,
    statuses: mpsc::Receiver<(usize, Status)>,
}

impl Host {
    fn start(rack: &Rack, directory: &tempfile::TempDir) -> Host {
        Host::of(&rack.slide_configs(), directory)
    }

    fn of(configs: &[SlideConfig], directory: &tempfile::TempDir) -> Host {
        let (sender, statuses) = mpsc::channel(1);
        let state_file = StateFile::open(&directory.path().join("state"), configs).unwrap();
        Host { slides: Slides::spawn(configs, &state_file, sender), statuses }
    }

    async fn until(&mut self, done: impl Fn(&Status) -> bool) -> Status {
        loop {
            let (_, status) = tokio::time::timeout(PATIENCE, self.statuses.recv()).await.unwrap().unwrap();
            if done(&status) {
                return status;
            }
        }
    }

    async fn becomes(&mut self, state: State) -> Status {
        self.until(|status| status.state == state).await
    }
}

#[test]
fn every_controller_conforms() {
    let grbl = |dialect, settings: &[(u16, f64)]| Setup { dialect, settings: settings.to_vec(), ..Setup::default() };
    let zaber = Layout { protocol: Protocol::Zaber, speed_mm_s: 15.0, ..Layout::default() };
    let mut plain = Layout::default().quirks;
    (plain.deaf_in_motion, plain.no_checksums) = (true, true);
    let layouts = [
        Layout::default(),
        Layout {
            homing: HomingMode::None,
            setup: grbl(Dialect::Grbl, &[(1, 25.0), (10, 0.0), (13, 1.0)]),
            ..Layout::default()
        },
        Layout { homing: HomingMode::Manual, setup: grbl(Dialect::GrblHal, &[]), ..Layout::default() },
        Layout { tcp: true, setup: grbl(Dialect::FluidNc, &[]), ..Layout::default() },
        Layout { protocol: Protocol::Generic, ..Layout::default() },
        Layout { protocol: Protocol::Generic, homing: HomingMode::None, tcp: true, quirks: plain, ..Layout::default() },
        Layout { tcp: true, count: 2, chain: 2, ..zaber.clone() },
        Layout { setup: Setup { old_firmware: true, ..Setup::default() }, ..zaber },
    ];
    let conform = |layout: &Layout| {
        let (rack, directory) = (rack(layout.clone()), tempfile::tempdir().unwrap());
        let (configs, mut passed) = (rack.slide_configs(), 0);
        let (slide, config) = configs.iter().enumerate().next_back().unwrap();
        let tell = |check: &str, outcome: &anyhow::Result<[f64; 3]>| {
            let at = outcome.as_ref().unwrap_or_else(|error| panic!("{layout:?} {check}: {error}"));
            let truth = tell(&rack, &format!("truth {}", config.user));
            assert!(
                (0..3).all(|i| (truth["position_mm"][i].as_f64().unwrap() - at[i]).abs() < 0.005),
                "{at:?} {truth}"
            );
            assert_eq!((&truth["blind_moves"], &truth["settings_written"]), (&0.into(), &0.into()));
            passed += 1;
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(conformance::run(&configs, slide, &directory.path().join("state"), pending(), tell)).unwrap();
        assert_eq!(passed, 11);
    };
    std::thread::scope(|scope| layouts.iter().for_each(|layout| drop(scope.spawn(|| conform(layout)))));
}

/// <https://github.com/meshtastic/rust/issues/14>: an unplugged port reads as empty for ever.
/// <https://github.com/serialport/serialport-rs/issues/265>: only a lock keeps root out.
/// <https://github.com/serialport/serialport-rs/issues/262>: a pty has no DTR to set.
#[tokio::test]
async fn a_port_may_be_missing_taken_and_replugged() {
    let (rack, directory) = (rack(Layout::default()), tempfile::tempdir().unwrap());
    tell(&rack, "unplug ue1");
    let mut host = Host::start(&rack, &directory);
    assert!(host.becomes(State::Disconnected).await.advice.unwrap().contains("does not exist"));
    tell(&rack, "occupy ue1");
    host.becomes(State::PortBusy).await;
    tell(&rack, "heal ue1");
    host.becomes(State::Ready).await;
    Host::start(&rack, &directory).becomes(State::PortBusy).await;
    tell(&rack, "unplug ue1");
    assert_eq!(host.becomes(State::Disconnected).await.position_mm, Some([0.0; 3]));
    tell(&rack, "heal ue1");
    host.becomes(State::Ready).await;
    assert_eq!(tell(&rack, "truth ue1")["homings"], 1);
}

/// <https://github.com/dcuddeback/serial-rs/issues/5>: a pty can stay exclusive after its host has gone.
#[tokio::test]
async fn shutdown_stops_a_move_though_nobody_reads_and_the_next_run_knows_where() {
    let rack = rack(Layout { homing: HomingMode::None, speed_mm_s: 1.0, ..Layout::default() });
    let directory = tempfile::tempdir().unwrap();
    let mut host = Host::start(&rack, &directory);
    host.becomes(State::Ready).await;
    host.slides.command(0, 1, Command::MoveTo([10.0; 3]));
    host.until(|status| status.position_mm.is_some_and(|at| at[0] > 0.1)).await;
    host.slides.shutdown().await;
    let truth = tell(&rack, "truth ue1");
    assert_eq!(truth["moving"], false);

    let mut host = Host::start(&rack, &directory);
    assert_eq!(serde_json::json!(host.becomes(State::Ready).await.position_mm), truth["position_mm"]);
    host.slides.shutdown().await;
    tell(&rack, "reset ue1");
    assert_eq!(Host::start(&rack, &directory).becomes(State::Unhomed).await.position_mm, None);
}

#[tokio::test]
async fn swapped_ports_are_caught_by_the_probe_and_the_daemon_alike() {
    let by_protocol = [
        (Protocol::Grbl, [IdentityKey::Label("port 1".into()), IdentityKey::Label("port2".into())]),
        (Protocol::Zaber, [IdentityKey::SerialNumber(1001), IdentityKey::SerialNumbers(vec![2001, 2002, 2003])]),
    ];
    for (protocol, identities) in by_protocol {
        let (rack, directory) =
            (rack(Layout { count: 2, protocol, ..Layout::default() }), tempfile::tempdir().unwrap());
        let mut configs = rack.slide_configs();
        configs.iter_mut().zip(identities).for_each(|(config, identity)| config.identity = Some(identity));
        assert_eq!(probe(&configs).await, []);

        (configs[0].port, configs[1].port) = (configs[1].port.clone(), configs[0].port.clone());
        let objection = probe(&configs[..1]).await.remove(0);
        assert!(objection.is_error && objection.message.contains("swapped"), "{objection:?}");
        let mut host = Host::of(&configs[..1], &directory);
        assert_eq!(host.becomes(State::Misconfigured).await.advice, Some(objection.message));
        assert_eq!(tell(&rack, "truth ue2")["homings"], 0);
    }
}

#[tokio::test]
async fn the_probe_fails_a_controller_that_is_held_or_disabled() {
    let cases = [
        (Protocol::Grbl, "emergency-stop", "emergency stop"),
        (Protocol::Grbl, "door", "door"),
        (Protocol::Grbl, "hold-input", "hold input"),
        (Protocol::Zaber, "disable-driver", "(FO)"),
    ];
    for (protocol, incident, cause) in cases {
        let setup = Setup { dialect: Dialect::GrblHal, ..Setup::default() };
        let rack = rack(Layout { protocol, setup, ..Layout::default() });
        tell(&rack, &format!("{incident} ue1"));
        let objections = probe(&rack.slide_configs()).await;
        assert!(matches!(&objections[..], [only] if only.is_error && only.message.contains(cause)), "{objections:?}");
    }
}

#[tokio::test]
async fn closing_a_port_leaves_dtr_up() {
    use nix::sys::termios::{ControlFlags, SetArg, tcgetattr, tcsetattr};
    let rack = rack(Layout::default());
    let configs = rack.slide_configs();
    let device = std::fs::File::open(&configs[0].port).unwrap();
    let mut settings = tcgetattr(&device).unwrap();
    settings.control_flags.insert(ControlFlags::HUPCL);
    tcsetattr(&device, SetArg::TCSANOW, &settings).unwrap();
    assert!(tcgetattr(&device).unwrap().control_flags.contains(ControlFlags::HUPCL));
    probe(&configs).await;
    assert!(!tcgetattr(&device).unwrap().control_flags.contains(ControlFlags::HUPCL));
}

#[tokio::test]
async fn probing_names_what_does_not_suit_and_touches_nothing() {
    let setup = Setup { settings: vec![(20, 0.0), (131, 15.0)], ..Setup::default() };
    let (odd, zaber) = (
        rack(Layout { count: 2, setup, ..Layout::default() }),
        rack(Layout { protocol: Protocol::Zaber, ..Layout::default() }),
    );
    tell(&odd, "unplug ue2");
    let findings = probe(&odd.slide_configs()).await;
    let expected = [("ue1", false, "$20=1"), ("ue1", true, "$131"), ("ue2", true, "does not exist")];
    assert_eq!(findings.len(), expected.len(), "{findings:?}");
    for (finding, (user, is_error, text)) in findings.iter().zip(expected) {
        assert!(finding.user == user && finding.is_error == is_error && finding.message.contains(text), "{finding:?}");
    }
    assert_eq!(probe(&zaber.slide_configs()).await, []);
    for truth in [tell(&odd, "truth ue1"), tell(&zaber, "truth ue1")] {
        assert!(
            ["moves", "homings", "settings_written"].iter().all(|key| truth[key] == 0)
                && truth["stop_received_us"].is_null()
        );
    }
}
