//! `movant demo`: the real daemon between emulated slides and a simulated base station.

mod radio;
mod report;

use std::io::{self, IsTerminal, Write};
use std::net::{SocketAddr, TcpListener};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use message::{Body, canonical};

use optimizer::scenario::{Scenario, drift};
use optimizer::solver::{Algorithm, Settings};
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::json;

use crate::cli::rig::client::{DaemonClient, Destination, PROMPT};
use crate::config::{Config, Log};

use crate::daemon::Daemon;
use crate::ports::emulated::Rack;
use radio::SimulatedRadio;
use report::{ShutDown, update};

/// Every so many updates the channel is a new one. In between it drifts.
const UPDATES_PER_CHANNEL: u64 = 4;

#[derive(clap::Args)]
pub struct Args {
    /// End after this many [default: at Ctrl-C on a terminal, or else 10]
    #[arg(long, value_name = "N")]
    updates: Option<u64>,
    /// Send no FRI: survey a simulated room, and follow it as people pass and furniture is moved
    #[arg(long)]
    survey: bool,
    /// Instead of the default, `global`
    #[arg(long, value_name = "NAME", ignore_case = true, value_parser = crate::cli::flags::algorithm())]
    algorithm: Option<Algorithm>,
    /// Chooses the channels
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let scenario = Scenario::default();
    let slides = if args.survey { radio::USERS } else { scenario.users };
    let rack = Rack::start(slides)?;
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
    writeln!(out, "{slides} emulated Grbl slides on ptys, the daemon on {address}, a simulated base station.")?;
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

    let seqs = (1..=updates.unwrap_or(u64::MAX)).inspect(|seq| std::thread::sleep(pause * u32::from(*seq > 1)));
    if args.survey {
        SimulatedRadio::new(args.seed).run(&mut client, settings, seqs)
    } else {
        send_fri(&mut client, scenario, args.seed, seqs)
    }
}

fn send_fri(
    client: &mut DaemonClient,
    scenario: &Scenario,
    seed: u64,
    seqs: impl Iterator<Item = u64>,
) -> anyhow::Result<()> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut scene = scenario.draw(&mut rng);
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
