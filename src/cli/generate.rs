//! `movant generate`: files made from the program's own definitions, and FRI to try it with.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Context;
use clap::CommandFactory;
use message::{Fri, written};
use optimizer::scenario;
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::Cli;
use super::set_up::SetUpFlags;

#[derive(clap::Subcommand)]
pub enum What {
    /// Random `fri` messages from the paper's set-up, or another
    #[command(allow_negative_numbers = true)]
    Fri {
        /// How many messages
        #[arg(long, default_value_t = 1)]
        count: u64,
        /// One channel drifting, not independent draws
        #[arg(long)]
        drift: bool,
        /// Chooses the channels
        #[arg(long, default_value_t = 1)]
        seed: u64,
        #[command(flatten)]
        set_up: SetUpFlags,
    },
    /// The JSON Schema of the messages
    Schema,
    /// A shell's completion script
    Completions { shell: clap_complete::Shell },
    /// Manual pages, into a directory
    Man { directory: PathBuf },
}

pub fn run(what: What) -> anyhow::Result<()> {
    let mut out = io::stdout();
    match what {
        What::Fri { count, drift, seed, set_up } => {
            let set_up = set_up.set_up()?;
            let scenario = &set_up.scenario;
            let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
            let mut scene = scenario.draw(&mut rng);
            for seq in 1..=count {
                let mut message = written(&Fri::from(&set_up.pose(scene.clone())), Some(seq));
                message["uncertainty"] = serde_json::json!({"aod": 0.0, "prm": 0.0});
                writeln!(out, "{message}")?;
                if drift {
                    scenario::drift(&mut scene, &mut rng);
                } else {
                    scene = scenario.draw(&mut rng);
                }
            }
        }
        What::Schema => out.write_all(include_bytes!("../../docs/messages.schema.json"))?,
        What::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "movant", &mut script);
            out.write_all(&script)?;
        }
        What::Man { directory } => std::fs::create_dir_all(&directory)
            .and_then(|()| clap_mangen::generate_to(Cli::command(), &directory))
            .with_context(|| format!("cannot write to {}", directory.display()))?,
    }
    Ok(())
}
