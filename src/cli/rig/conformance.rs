//! `movant conformance`: does this controller do all that the daemon relies on?

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, ensure};

use crate::config::Config;
use crate::ports::conformance;

#[derive(clap::Args)]
pub struct Args {
    /// The configuration that names the slide's port and travel
    #[arg(short, long, value_name = "FILE")]
    config: PathBuf,
    /// The slide to test. It will be homed, and moved through its whole travel
    user: String,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let config = Config::load(Some(&args.config))?;
    let slide = config.slide_of(&args.user);
    let slide = slide.with_context(|| format!("{} has no slide for {:?}", args.config.display(), args.user))?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (mut passed, mut failed) = (0, 0);
    let interrupted = super::emulate::interruption(&runtime)?;
    runtime.block_on(conformance::run(&config.slides, slide, &config.state_file, interrupted, |check, outcome| {
        *if outcome.is_ok() { &mut passed } else { &mut failed } += 1;
        // The slide is brought to rest even if nobody reads on.
        let _ = match outcome {
            Ok([x, y, z]) => writeln!(io::stdout(), "ok      {check}: at {x} {y} {z} mm"),
            Err(error) => writeln!(io::stdout(), "FAILED  {check}: {error:#}"),
        };
    }))?;
    writeln!(io::stdout(), "{passed} passed, {failed} failed")?;
    ensure!(failed == 0, "the slide of {} does not conform", args.user);
    Ok(())
}
