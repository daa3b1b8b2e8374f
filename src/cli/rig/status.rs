//! `movant status`: the slides as a table.

use std::io::{self, IsTerminal, Write};
use std::time::Duration;

use anyhow::bail;
use message::{Body, Overview, SlideStatus};
use serde_json::json;

use super::connect::Connect;
use crate::cli::rig::client::PROMPT;

#[derive(clap::Args)]
pub struct Args {
    /// Print the daemon's reply instead of a table
    #[arg(long)]
    json: bool,
    /// Keep printing, twice a second
    #[arg(short, long)]
    watch: bool,
    #[command(flatten)]
    connect: Connect,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let mut client = args.connect.open()?;
    let between = if io::stdout().is_terminal() { "\x1b[H\x1b[J" } else { "\n" };
    loop {
        let (Body::Status(overview), line) = client.ask(json!({"type": "status"}), Some(PROMPT))? else {
            bail!("the daemon's answer is not a status");
        };
        let text = match (args.json, args.watch) {
            (true, _) => line,
            (false, true) => between.to_owned() + &page(&overview),
            (false, false) => page(&overview),
        };
        io::stdout().write_all(text.as_bytes())?;
        if !args.watch {
            return Ok(());
        }
        std::thread::sleep(Duration::from_millis(500));
    }
}

fn page(overview: &Overview) -> String {
    let seq = overview.fri_seq.map_or(String::new(), |seq| format!(" (seq {seq})"));
    let mut text = overview.fri_age_s.map_or("No FRI yet.".into(), |age| format!("Last FRI{seq} {age:.1} s ago."));
    text.extend(overview.total_power_dbm.map(|dbm| format!(" Total power {dbm:.2} dBm.")));
    let rates = overview.sum_rate_bps_hz.zip(overview.min_rate_bps_hz);
    text.extend(rates.map(|(sum, least)| format!(" Sum rate {sum:.2} bps/Hz, least rate {least:.2}.")));
    text.extend(overview.stopped.then_some(" STOPPED: nothing moves until `movant resume`."));
    text + "\n\n" + &table(&overview.slides)
}

pub fn table(slides: &[SlideStatus]) -> String {
    let width = slides.iter().map(|slide| slide.user.chars().count()).fold(4, usize::max);
    let row = |user: &str, state: &str, [x, y, z]: [String; 3], note: &str| {
        format!("{user:width$}  {state:13} {x:>9} {y:>9} {z:>9}  {note}").trim_end().to_owned() + "\n"
    };
    let rows = slides.iter().map(|slide| {
        let position = slide.position_m.map_or(["?"; 3].map(Into::into), millimetres);
        let target = slide.target_m.map(|target| format!("going to {}", millimetres(target).join(", ")));
        let held = slide.held.then(|| "held until `movant resume`".to_owned());
        let notes: Vec<String> = [slide.advice.clone(), target, held].into_iter().flatten().collect();
        row(&slide.user, &slide.state, position, &notes.join("; "))
    });
    row("USER", "STATE", ["X mm", "Y mm", "Z mm"].map(Into::into), "") + &rows.collect::<String>()
}

pub fn millimetres(point_m: [f64; 3]) -> [String; 3] {
    point_m.map(|metres| format!("{:.3}", metres * 1e3 + 0.0))
}
