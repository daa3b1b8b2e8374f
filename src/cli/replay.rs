//! `movant replay`: a journal solved again, beside what was recorded.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, ensure};
use message::Placement;
use optimizer::solver::{Algorithm, Ending, Goal};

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
    let (mut out, mut tallies, mut last_goal) = (io::stdout(), Vec::<Tally>::new(), None);
    for path in &args.files {
        for line in JournalLines::new(InputText::open(Some(path))?) {
            let (place, line) = line?;
            let Some(comparison) = replayer.take(line).context(place)? else { continue };
            let goal = comparison.recorded.goal;
            if args.json {
                writeln!(out, "{}", serde_json::to_string(&comparison)?)?;
            } else {
                let is_new_goal = last_goal.replace(goal) != Some(goal);
                write!(out, "{}{}", if is_new_goal { heading(goal) } else { String::new() }, row(&comparison))?;
            }
            if tallies.iter().all(|tally| tally.goal != goal) {
                tallies.push(Tally { goal, ..Tally::default() });
            }
            tallies.iter_mut().filter(|tally| tally.goal == goal).for_each(|tally| tally.add(&comparison));
        }
    }
    ensure!(
        !tallies.is_empty(),
        "the journal holds no plan. A survey has none: `movant estimate` reads its measurements"
    );
    if !args.json {
        write!(out, "\n{}", tallies.iter().map(Tally::summary).collect::<String>())?;
    }
    Ok(())
}

fn heading(goal: Goal) -> String {
    let (unit, of_change) = units(goal);
    let [recorded, replayed, change] =
        [("recorded", unit), ("replayed", unit), ("change", of_change)].map(|(name, unit)| format!("{name} {unit}"));
    let (wide, narrow) = widths(goal);
    format!("  update       seq {recorded:>wide$} {replayed:>wide$} {change:>narrow$}  recorded mm  replayed mm\n")
}

/// Of the goal's figure, and of a change in it.
fn units(goal: Goal) -> (&'static str, &'static str) {
    if goal.is_rate() { ("bps/Hz", "bps/Hz") } else { ("dBm", "dB") }
}

/// Of the columns for a figure, and for its change.
fn widths(goal: Goal) -> (usize, usize) {
    let (unit, of_change) = units(goal);
    (" recorded ".len() + unit.len(), " change ".len() + of_change.len())
}

/// The replayed figure less the recorded one, or why the two cannot be compared.
fn change(comparison: &Comparison) -> Result<f64, &'static str> {
    let (recorded, replayed) = (&comparison.recorded, comparison.replayed.as_ref().ok_or("infeasible")?);
    let has_same_users = recorded.users.iter().map(|user| &user.id).eq(replayed.users.iter().map(|user| &user.id));
    // Whom the sum rate switches off is a part of its answer.
    if !has_same_users && recorded.goal != Goal::SumRate {
        return Err("other users are served");
    }
    if recorded.ended == Ending::Interrupted.name() {
        return Err("a newer FRI cut the recorded search short");
    }
    replayed.figure().zip(recorded.figure()).map(|(new, old)| new - old).ok_or("nobody is served")
}

fn row(comparison: &Comparison) -> String {
    let shown = |value: Option<f64>| {
        value.map_or("–".into(), |value| format!("{:.2}", (value * 100.0).round() / 100.0 + 0.0))
    };
    let plans = [Some(&comparison.recorded), comparison.replayed.as_ref()];
    let [old, new] = plans.map(|plan| shown(plan.and_then(Placement::figure)));
    let [old_mm, new_mm] = plans.map(|plan| shown(plan.map(|plan: &Placement| plan.travel_m * 1e3)));
    let (update, seq) = (comparison.update, comparison.seq.map_or("–".into(), |seq| seq.to_string()));
    let (change, note) = (shown(change(comparison).ok()), change(comparison).err().unwrap_or_default());
    let (wide, narrow) = widths(comparison.recorded.goal);
    let row =
        format!("{update:>8} {seq:>9} {old:>wide$} {new:>wide$} {change:>narrow$} {old_mm:>12} {new_mm:>12}  {note}");
    row.trim_end().to_owned() + "\n"
}

/// The plans for one goal.
#[derive(Default)]
struct Tally {
    goal: Goal,
    plans: usize,
    compared: usize,
    sum: f64,
    largest: f64,
}

impl Tally {
    fn add(&mut self, comparison: &Comparison) {
        self.plans += 1;
        if let Ok(change) = change(comparison) {
            self.compared += 1;
            self.sum += change;
            self.largest = self.largest.max(change.abs());
        }
    }

    fn summary(&self) -> String {
        let Tally { goal, plans, compared, sum, largest } = *self;
        let plans = if goal.is_rate() { format!("{plans} {} plans", goal.name()) } else { format!("{plans} plans") };
        if compared == 0 {
            return format!("None of {plans} can be compared.\n");
        }
        let (mean, (_, unit)) = ((sum / compared as f64 * 1e3).round() / 1e3 + 0.0, units(goal));
        format!("{compared} of {plans} compared: mean change {mean:+.3} {unit}, largest {largest:.3} {unit}.\n")
    }
}
