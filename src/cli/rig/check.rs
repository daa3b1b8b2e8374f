//! `movant check`: is this configuration fit to run?

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, ensure};

use crate::config::Config;
use crate::{daemon, ports};

#[derive(clap::Args)]
pub struct Args {
    /// The configuration to check
    #[arg(short, long, value_name = "FILE")]
    config: PathBuf,
    /// Also open the ports and compare the controllers' settings with it. Opening resets some boards
    #[arg(long)]
    probe: bool,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let (config, name) = (Config::load(Some(&args.config))?, args.config.display());
    daemon::check(&config).with_context(|| name.to_string())?;
    let mut out = io::stdout();
    let (slides, algorithm) = (config.slides.len(), config.solver.algorithm.name());
    let plural = if slides == 1 { "" } else { "s" };
    writeln!(out, "{name} is valid: {slides} slide{plural}, algorithm {algorithm}, listening on {}.", config.listen)?;
    if let Some(spacing_m) = config.radio.bs.min_spacing_m.filter(|_| config.moves_array()) {
        writeln!(out, "No two antennas of the array can come nearer than {spacing_m} m, homing included.")?;
    }
    if args.probe {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let findings = runtime.block_on(ports::probe(&config.slides));
        for finding in &findings {
            writeln!(
                out,
                "{}: {}: {}",
                finding.user,
                if finding.is_error { "error" } else { "note" },
                finding.message
            )?;
        }
        ensure!(findings.iter().all(|finding| !finding.is_error), "not every controller suits the configuration");
        writeln!(out, "Every controller answered, and suits it.")?;
    }
    Ok(())
}
