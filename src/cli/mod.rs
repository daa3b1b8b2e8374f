//! The command line: a file for each command.

mod conformance;
mod emulate;
mod input;
mod solve;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Places movable antennas for the least transmit power, and drives their slides there.
#[derive(Parser)]
#[command(name = "movant", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Solve FRI from a file or standard input, moving nothing
    Solve(solve::Args),
    /// Run emulated controllers and slides, and print their configuration
    Emulate(emulate::Args),
    /// Put one slide and its controller through their paces. It will move
    Conformance(conformance::Args),
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let outcome = match Cli::parse().command {
        Command::Solve(args) => solve::run(args),
        Command::Emulate(args) => emulate::run(args),
        Command::Conformance(args) => conformance::run(args),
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

/// Errors from anything but standard output carry a context, so a bare one is from there.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let outermost = error.chain().next().and_then(|error| error.downcast_ref::<std::io::Error>());
    outermost.is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe)
}
