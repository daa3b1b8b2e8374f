//! `movant demo`: the real daemon between emulated slides and a simulated base station.

mod radio;

use std::io::{self, IsTerminal, Write};
use std::net::{SocketAddr, TcpListener};
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use message::{Body, Placement, Refusal, canonical};
use optimizer::channel::Scene;
use optimizer::scenario::{Scenario, drift};
use optimizer::solver::{Algorithm, Settings};
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::{Value, json};

use crate::cli::client::{DaemonClient, Destination, PROMPT};
use crate::config::{Config, Log};
use crate::control::SHUTTING_DOWN;
use crate::daemon::Daemon;
use crate::ports::emulated::Rack;
use radio::{SNR_DB, SimulatedRadio};

/// Every so many updates the channel is a new one. In between it drifts.
const UPDATES_PER_CHANNEL: u64 = 4;

#[derive(clap::Args)]
pub struct Args {
    /// End after this many [default: at Ctrl-C on a terminal, or else 10]
    #[arg(long, value_name = "N")]
    updates: Option<u64>,
    /// Send no FRI: survey the channel with a simulated radio, and then track its drift
    #[arg(long)]
    survey: bool,
    /// Instead of the default, `global`
    #[arg(long, value_name = "NAME", ignore_case = true, value_parser = super::flags::algorithm())]
    algorithm: Option<Algorithm>,
    /// Chooses the channels
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let scenario = Scenario::default();
    let rack = Rack::start(scenario.users)?;
    let scratch = tempfile::tempdir().context("cannot make a temporary directory")?;
    let mut config = Config::load(None)?;
    config.slides = rack.slide_configs();
    config.state_file = scratch.path().join("demo.state");
    config.solver.algorithm = args.algorithm.unwrap_or(config.solver.algorithm);
    config.listen = free_or_any(config.listen);
    config.http.listen = Some(free_or_any(config.http.listen.unwrap_or(([127, 0, 0, 1], 7711).into())));
    if config.log.level == Log::default().level {
        config.log.level = "warn".into();
    }

    let settings = config.solver.clone();
    let daemon = Daemon::bind(config, None)?;
    let (address, quit) = (daemon.address, daemon.quit.clone());
    let mut out = io::stdout();
    writeln!(
        out,
        "{} emulated Grbl slides on ptys, the daemon on {address}, a simulated base station.",
        scenario.users
    )?;
    daemon.page.map(|page| writeln!(out, "Live page: http://{page}/")).transpose()?;
    let (outcome, ended) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        let _ = outcome.send(base_station(address, &scenario, &args, &settings));
        quit.notify_one();
    });
    daemon.run()?;
    // With nothing there, it was a signal that ended the daemon.
    ended.try_recv().ok().filter(|outcome| !was_shut_down(outcome)).unwrap_or(Ok(()))
}

fn was_shut_down(outcome: &anyhow::Result<()>) -> bool {
    outcome.as_ref().is_err_and(|error| error.downcast_ref::<ShutDown>().is_some())
}

#[derive(Debug, thiserror::Error)]
#[error("the daemon has gone")]
struct ShutDown;

/// A real daemon may have the usual port.
fn free_or_any(address: SocketAddr) -> SocketAddr {
    if TcpListener::bind(address).is_ok() { address } else { SocketAddr::new(address.ip(), 0) }
}

fn base_station(address: SocketAddr, scenario: &Scenario, args: &Args, settings: &Settings) -> anyhow::Result<()> {
    let mut client = DaemonClient::connect(&Destination { address: address.to_string(), ..Destination::default() })?;
    let mut out = io::stdout();
    let updates = args.updates.or((!out.is_terminal()).then_some(10));
    let pause = Duration::from_millis(if updates.is_some() { 100 } else { 1000 });
    writeln!(out, "{}", if updates.is_some() { "" } else { "Ctrl-C ends it.\n" })?;
    wait_until_homed(&mut client)?;

    let mut rng = Xoshiro256PlusPlus::seed_from_u64(args.seed);
    let scene = scenario.draw(&mut rng);
    let seqs = (1..=updates.unwrap_or(u64::MAX)).inspect(|seq| std::thread::sleep(pause * u32::from(*seq > 1)));
    if args.survey {
        send_measurements(&mut client, SimulatedRadio { truth: scene, rng }, settings, seqs)
    } else {
        send_fri(&mut client, scenario, scene, rng, seqs)
    }
}

fn send_fri(
    client: &mut DaemonClient,
    scenario: &Scenario,
    mut scene: Scene,
    mut rng: Xoshiro256PlusPlus,
    seqs: impl Iterator<Item = u64>,
) -> anyhow::Result<()> {
    for seq in seqs {
        let change = if (seq - 1) % UPDATES_PER_CHANNEL == 0 { "new channel" } else { "drift" };
        update(client, canonical(&scene, Some(seq)), change)?;
        if seq % UPDATES_PER_CHANNEL == 0 {
            scene = scenario.draw(&mut rng);
        } else {
            drift(&mut scene, &mut rng);
        }
    }
    Ok(())
}

/// Surveys the channel, and then tracks its drift from one measurement an update.
fn send_measurements(
    client: &mut DaemonClient,
    mut radio: SimulatedRadio,
    settings: &Settings,
    seqs: impl Iterator<Item = u64>,
) -> anyhow::Result<()> {
    let mut out = io::stdout();
    writeln!(out, "The base station has no FRI. It measures at an SNR of {SNR_DB} dB wherever the daemon asks.\n")?;
    let mut settled = match radio.survey(client, 0)? {
        Body::Settled(settled) => settled,
        Body::Error(refusal) if refusal.message == SHUTTING_DOWN => return Err(ShutDown.into()),
        Body::Error(refusal) => return Err(refusal.into()),
        _ => bail!("another client has superseded the survey"),
    };
    writeln!(out, "{}", radio.judge(&settled, settings))?;
    for seq in seqs {
        drift(&mut radio.truth, &mut radio.rng);
        let mut refresh = radio.measure(settled.users.iter().map(|user| (&user.id, user.position_m)));
        refresh["seq"] = seq.into();
        settled = update(client, refresh, "drift")?.unwrap_or(settled);
    }
    Ok(())
}

/// Sends an `fri` or a refresh, prints a line about it, and gives its `settled` if it got one.
fn update(client: &mut DaemonClient, message: Value, change: &str) -> anyhow::Result<Option<Placement>> {
    let seq = message["seq"].to_string();
    let (outcome, settled) = match client.ask(message, None) {
        Ok((Body::Settled(settled), _)) => (describe(&settled), Some(settled)),
        Ok(_) => ("superseded by another client".into(), None),
        Err(error) => match error.downcast::<Refusal>() {
            Ok(refusal) if refusal.message != SHUTTING_DOWN => (refusal.message, None),
            _ => return Err(ShutDown.into()),
        },
    };
    let mut out = io::stdout();
    writeln!(out, "update {seq:>3}  {change:11}  {outcome}")?;
    settled
        .iter()
        .flat_map(|settled| &settled.warnings)
        .try_for_each(|warning| writeln!(out, "            {warning}"))?;
    Ok(settled)
}

fn wait_until_homed(client: &mut DaemonClient) -> anyhow::Result<()> {
    let started = Instant::now();
    loop {
        let (answer, _) = client.ask(json!({"type": "status"}), Some(PROMPT)).context(ShutDown)?;
        if matches!(answer, Body::Status(overview) if overview.slides.iter().all(|slide| slide.state == "ready")) {
            return Ok(());
        }
        ensure!(started.elapsed() < Duration::from_secs(60), "the emulated slides did not become ready");
        std::thread::sleep(Duration::from_millis(20));
    }
}

fn dbm(power: Option<f64>) -> String {
    power.map_or("    –".into(), |dbm| format!("{dbm:5.1}"))
}

fn describe(settled: &Placement) -> String {
    format!(
        "origin {} dBm  now {} dBm  solve {:5.1} ms  travel {:5.1} mm  settled in {:4.0} ms",
        dbm(settled.origin_power_dbm),
        dbm(settled.total_power_dbm),
        settled.solve_ms,
        settled.travel_m * 1e3,
        settled.settle_ms.unwrap_or_default()
    )
}
