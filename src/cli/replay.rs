//! `movant replay`: a journal solved again, beside what was recorded.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, ensure};
use message::Placement;
use optimizer::solver::{Algorithm, Ending};

use super::input::{InputText, JournalLines};
use crate::config::Config;
use crate::telemetry::journal::{Comparison, Replayer};

#[derive(clap::Args)]
pub struct Args {
    /// Instead of the recorded one
    #[arg(long, value_name = "NAME", ignore_case = true, value_parser = super::flags::algorithm())]
    algorithm: Option<Algorithm>,
    /// Take the solver's settings from this configuration, not from the journal
    #[arg(short, long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Print both plans of each update as a JSON line, instead of a table
    #[arg(long)]
    json: bool,
    /// Oldest first
    #[arg(required = true, value_name = "JOURNAL")]
    files: Vec<PathBuf>,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let settings = args.config.as_deref().map(|path| Config::load(Some(path))).transpose()?.map(|config| config.solver);
    let mut replayer = Replayer::new(settings, args.algorithm);
    let (mut out, mut tally) = (io::stdout(), Tally::default());
    for path in &args.files {
        for line in JournalLines::new(InputText::open(Some(path))?) {
            let (place, line) = line?;
            let Some(comparison) = replayer.take(line).context(place)? else { continue };
            if args.json {
                writeln!(out, "{}", serde_json::to_string(&comparison)?)?;
            } else {
                write!(out, "{}{}", if tally.plans == 0 { HEADING } else { "" }, row(&comparison))?;
            }
            tally.add(&comparison);
        }
    }
    ensure!(tally.plans > 0, "the journal holds no plan. A survey has none: `movant estimate` reads its measurements");
    if !args.json {
        write!(out, "\n{}", tally.summary())?;
    }
    Ok(())
}

const HEADING: &str = "  update       seq  recorded dBm  replayed dBm  change dB  recorded mm  replayed mm\n";

/// Replayed less recorded power, or why the two cannot be compared.
fn change_db(comparison: &Comparison) -> Result<f64, &'static str> {
    let (recorded, replayed) = (&comparison.recorded, comparison.replayed.as_ref().ok_or("infeasible")?);
    if !recorded.users.iter().map(|user| &user.id).eq(replayed.users.iter().map(|user| &user.id)) {
        return Err("other users are served");
    }
    if recorded.ended == Ending::Interrupted.name() {
        return Err("a newer FRI cut the recorded search short");
    }
    replayed.total_power_dbm.zip(recorded.total_power_dbm).map(|(new, old)| new - old).ok_or("nobody is served")
}

fn row(comparison: &Comparison) -> String {
    let shown = |value: Option<f64>| {
        value.map_or("–".into(), |value| format!("{:.2}", (value * 100.0).round() / 100.0 + 0.0))
    };
    let plans = [Some(&comparison.recorded), comparison.replayed.as_ref()];
    let [old_dbm, new_dbm] = plans.map(|plan| shown(plan.and_then(|plan| plan.total_power_dbm)));
    let [old_mm, new_mm] = plans.map(|plan| shown(plan.map(|plan: &Placement| plan.travel_m * 1e3)));
    let (update, seq) = (comparison.update, comparison.seq.map_or("–".into(), |seq| seq.to_string()));
    let (change, note) = (shown(change_db(comparison).ok()), change_db(comparison).err().unwrap_or_default());
    let row =
        format!("{update:>8} {seq:>9} {old_dbm:>13} {new_dbm:>13} {change:>10} {old_mm:>12} {new_mm:>12}  {note}");
    row.trim_end().to_owned() + "\n"
}

#[derive(Default)]
struct Tally {
    plans: usize,
    compared: usize,
    sum_db: f64,
    largest_db: f64,
}

impl Tally {
    fn add(&mut self, comparison: &Comparison) {
        self.plans += 1;
        if let Ok(change) = change_db(comparison) {
            self.compared += 1;
            self.sum_db += change;
            self.largest_db = self.largest_db.max(change.abs());
        }
    }

    fn summary(&self) -> String {
        let Tally { plans, compared, sum_db, largest_db } = *self;
        if compared == 0 {
            return format!("None of {plans} plans can be compared.\n");
        }
        let mean_db = (sum_db / compared as f64 * 1e3).round() / 1e3 + 0.0;
        format!("{compared} of {plans} plans compared: mean change {mean_db:+.3} dB, largest {largest_db:.3} dB.\n")
    }
}
