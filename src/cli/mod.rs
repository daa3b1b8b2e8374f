//! The command line: a file for each command.

pub mod estimate;
mod flags;
mod generate;
mod input;
#[cfg(any(test, not(unix)))]
mod no_rig;
pub mod progress;
mod replay;
#[cfg(unix)]
mod rig;
mod set_up;
mod solve;
mod study;

use std::ffi::OsString;
use std::io::Write;
use std::process::ExitCode;

use clap::{Parser, Subcommand};
#[cfg(not(unix))]
use no_rig as rig;
#[cfg(feature = "python")]
pub use solve::Offline;

/// Places movable antennas for the least power or the highest rates, and drives their slides there.
#[derive(Parser)]
#[command(name = "movant", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    #[command(flatten)]
    Rig(rig::Command),
    /// Solve a journal again, and compare
    Replay(replay::Args),
    /// Compare the algorithms on random draws or your own FRI, as tables and plots
    Study(study::Args),
    /// Write sample FRI, the message schema, shell completions or manual pages
    #[command(subcommand)]
    Generate(generate::What),
    /// Solve FRI from a file or standard input, moving nothing
    Solve(solve::Args),
    /// Estimate FRI from measured channels, moving nothing
    Estimate(estimate::Args),
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    run(std::env::args_os().collect())
}

/// The first of `arguments` is the program's name.
pub fn run(arguments: Vec<OsString>) -> ExitCode {
    let outcome = match Cli::parse_from(arguments).command {
        Command::Rig(command) => rig::run(command),
        Command::Replay(args) => replay::run(args),
        Command::Study(args) => study::run(args),
        Command::Generate(what) => generate::run(what),
        Command::Solve(args) => solve::run(args),
        Command::Estimate(args) => estimate::run(args),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        // The reader has what it wanted, as in `movant solve | head -1`.
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("movant: {error:#}");
            ExitCode::FAILURE
        }
    }
}

/// Unlike `eprintln!`, this does not panic if standard error is closed.
fn warn(warning: &str) {
    let _ = writeln!(std::io::stderr(), "movant: warning: {warning}");
}

/// Errors from anything but standard output carry a context, so a bare one is from there.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let outermost = error.chain().next().and_then(|error| error.downcast_ref::<std::io::Error>());
    outermost.is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe)
}
