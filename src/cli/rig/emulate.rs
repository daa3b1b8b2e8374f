//! `movant emulate`: controllers and slides that exist only in software.

use std::io::{self, BufRead, Write};
use std::path::PathBuf;

use anyhow::{Context, ensure};
use firmware_protocol::emulator::{Dialect, Quirks, Setup};
use serde_json::json;
use tokio::runtime::Runtime;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc;

use crate::config::slide::{HomingMode, Protocol, SlideConfig};
use crate::ports::emulated::{LONGEST_CHAIN, Layout, Rack, console};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum ControllerKind {
    /// Grbl 1.1h
    Grbl,
    Grblhal,
    Fluidnc,
    /// Zaber firmware 7
    Zaber,
    /// Zaber firmware 6, whose replies have no checksums
    Zaber6,
    /// A stage that speaks the generic protocol
    Generic,
}

#[derive(clap::Args)]
#[command(after_long_help = console::HELP)]
pub struct Args {
    /// How many slides, for the users ue1 and up [default: 1, or none with --antennas]
    #[arg(short = 'n', long, value_parser = clap::value_parser!(u16).range(0..=1024))]
    slides: Option<u16>,
    /// How many more slides carry the base station's antennas, from 0 up. The configuration then needs radio.bs too
    #[arg(long, default_value_t = 0, value_parser = clap::value_parser!(u16).range(0..=256))]
    antennas: u16,
    /// What drives them
    #[arg(long, value_enum, ignore_case = true, default_value_t = ControllerKind::Grbl)]
    controller: ControllerKind,
    /// How many Zaber slides share a port
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=LONGEST_CHAIN as i64))]
    chain: u8,
    /// How they find their position
    #[arg(long, value_enum, ignore_case = true, default_value_t = HomingMode::Auto)]
    homing: HomingMode,
    /// Their speed
    #[arg(long, default_value_t = 50.0)]
    speed_mm_s: f64,
    /// The lower corner of their travel
    #[arg(long, value_name = "X,Y,Z", default_value = "-10,-10,-10", allow_hyphen_values = true, value_parser = parse_corner)]
    min_mm: [f64; 3],
    /// The upper corner. An axis on which the corners are equal is fixed
    #[arg(long, value_name = "X,Y,Z", default_value = "10,10,10", allow_hyphen_values = true, value_parser = parse_corner)]
    max_mm: [f64; 3],
    /// A Grbl setting to change, such as 120=50 or 13=1
    #[arg(long = "set", value_name = "NUMBER=VALUE", value_parser = parse_setting)]
    settings: Vec<(u16, f64)>,
    /// Grbl: the axes that the controller has, in the order of its reports, such as ZXY
    #[arg(long, value_name = "LETTERS", value_parser = parse_axes)]
    axis_order: Option<String>,
    /// Grbl: axes that homing leaves out, such as Z
    #[arg(long, value_name = "LETTERS", value_parser = parse_axes)]
    unhomed: Option<String>,
    /// Zaber: the devices' resolution, if not the 64 that the written tables assume
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..=256))]
    resolution: Option<u32>,
    /// Generic: the stages have no stop, and tell no position while they move
    #[arg(long)]
    no_stop: bool,
    /// Listen on loopback TCP in place of ptys
    #[arg(long)]
    tcp: bool,
    /// Keep the ptys' stable names here, and not in a temporary directory
    #[arg(long, value_name = "DIRECTORY")]
    dir: Option<PathBuf>,
    /// Write the `[[slide]]` tables to this file, and print one line of JSON in their place
    #[arg(long, value_name = "FILE")]
    write_config: Option<PathBuf>,
}

fn parse_setting(text: &str) -> Result<(u16, f64), String> {
    let (number, value) = text.trim_start_matches('$').split_once('=').unwrap_or_default();
    let value = value.parse().ok().filter(|value| (0.0..1e7).contains(value));
    number.parse().ok().zip(value).ok_or_else(|| "write a setting's number and its value, as in 120=50".into())
}

fn parse_corner(text: &str) -> Result<[f64; 3], &'static str> {
    let numbers: Option<Vec<f64>> = text.split(',').map(|number| number.trim().parse().ok()).collect();
    numbers.and_then(|numbers| numbers.try_into().ok()).ok_or("write three numbers, as in -100,-100,0")
}

fn parse_axes(text: &str) -> Result<String, &'static str> {
    let letters = text.to_ascii_uppercase();
    let distinct = "XYZ".chars().filter(|&name| letters.contains(name)).count();
    (distinct > 0 && distinct == letters.len()).then_some(letters).ok_or("name X, Y and Z at most once each, as in ZXY")
}

impl Args {
    fn layout(&self) -> Layout {
        let (protocol, dialect) = match self.controller {
            ControllerKind::Grbl => (Protocol::Grbl, Dialect::Grbl),
            ControllerKind::Grblhal => (Protocol::Grbl, Dialect::GrblHal),
            ControllerKind::Fluidnc => (Protocol::Grbl, Dialect::FluidNc),
            ControllerKind::Zaber | ControllerKind::Zaber6 => (Protocol::Zaber, Dialect::default()),
            ControllerKind::Generic => (Protocol::Generic, Dialect::default()),
        };
        let old_firmware = self.controller == ControllerKind::Zaber6;
        let mut quirks = Quirks::default();
        (quirks.axis_order, quirks.resolution) = (self.axis_order.clone(), self.resolution);
        (quirks.no_stop, quirks.hides_motion) = (self.no_stop, self.no_stop);
        quirks.unhomed =
            ['X', 'Y', 'Z'].map(|name| self.unhomed.as_ref().is_some_and(|letters| letters.contains(name)));
        Layout {
            quirks,
            count: self.slides.unwrap_or((self.antennas == 0).into()).into(),
            antennas: self.antennas.into(),
            protocol,
            homing: self.homing,
            speed_mm_s: self.speed_mm_s,
            min_mm: self.min_mm,
            max_mm: self.max_mm,
            chain: self.chain.into(),
            setup: Setup { dialect, settings: self.settings.clone(), old_firmware, ..Setup::default() },
            tcp: self.tcp,
            directory: self.dir.clone(),
        }
    }
}

/// Strings, numbers and lists of them are the same in JSON and in TOML.
fn to_toml(slides: &[SlideConfig]) -> String {
    let mut toml = String::new();
    for slide in slides {
        toml += "[[slide]]\n";
        let keys = json!(slide);
        let written =
            keys.as_object().into_iter().flatten().filter(|(key, _)| *key != "user" || slide.antenna.is_none());
        toml.extend(written.map(|(key, value)| format!("{key} = {value}\n")));
        toml += "\n";
    }
    toml
}

/// Catches SIGINT and SIGTERM from now on, and ends at the first.
pub(super) fn interruption(runtime: &Runtime) -> anyhow::Result<impl Future<Output = ()> + use<>> {
    let _inside = runtime.enter();
    let catch = |kind| signal(kind).context("cannot listen for signals");
    let (mut interrupt, mut terminate) = (catch(SignalKind::interrupt())?, catch(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    })
}

pub fn run(args: Args) -> anyhow::Result<()> {
    ensure!(args.slides != Some(0) || args.antennas > 0, "--slides is 0: give at least 1, or --antennas");
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let mut interrupted = Box::pin(interruption(&runtime)?);
    let rack = Rack::build(&args.layout())?;
    let (slides, mut out) = (rack.slide_configs(), io::stdout());
    if let Some(path) = &args.write_config {
        std::fs::write(path, to_toml(&slides)).with_context(|| format!("cannot write {}", path.display()))?;
        writeln!(out, "{}", json!({"ready": true, "slides": slides}))?;
    } else {
        write!(out, "{}", to_toml(&slides))?;
    }
    let (sender, mut lines) = mpsc::channel(1);
    std::thread::spawn(move || {
        io::stdin().lock().split(b'\n').map_while(Result::ok).try_for_each(|line| sender.blocking_send(line))
    });
    loop {
        let line = runtime.block_on(async {
            tokio::select! {
                Some(line) = lines.recv() => Some(line),
                () = &mut interrupted => None,
            }
        });
        match line.as_deref().map(String::from_utf8_lossy).as_deref().map(str::trim) {
            None | Some("quit") => return Ok(()),
            Some("") => {}
            Some(line) => writeln!(out, "{}", rack.obey(line))?,
        }
    }
}
