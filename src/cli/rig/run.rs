//! `movant run`: the daemon.

use std::path::PathBuf;

use crate::config::Config;
use crate::daemon::Daemon;

#[derive(clap::Args)]
pub struct Args {
    /// The configuration, which SIGHUP reads again
    #[arg(short, long, value_name = "FILE")]
    config: PathBuf,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    Daemon::bind(Config::load(Some(&args.config))?, Some(args.config))?.run()
}
