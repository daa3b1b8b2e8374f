//! The command line: a file for each command.

mod check;
mod client;
mod conformance;
mod connect;
mod demo;
mod emulate;
pub mod estimate;
mod flags;
mod generate;
mod input;
mod manual;
mod replay;
mod run;
mod send;
mod solve;
mod status;
mod study;
mod tls;

use std::ffi::OsString;
use std::io::Write;
use std::process::ExitCode;

use clap::{Parser, Subcommand};
#[cfg(feature = "python")]
pub use solve::Offline;

/// Places movable antennas for the least transmit power, and drives their slides there.
#[derive(Parser)]
#[command(name = "movant", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the daemon between emulated slides and a simulated base station, with no set-up
    Demo(demo::Args),
    /// Run the daemon
    Run(run::Args),
    /// Validate a configuration, moving nothing
    Check(check::Args),
    /// Send messages to the daemon and print its replies
    Send(send::Args),
    /// Show the slides' states and positions
    Status(status::Args),
    /// Send one slide to a point, and hold it there until `resume`
    Move(manual::MoveArgs),
    /// Home one slide or all, which also clears a fault
    Home(manual::HomeArgs),
    /// Halt every slide, and keep them still until `resume`
    Stop(manual::Common),
    /// Lift a stop and every hold, and place the antennas for the last FRI
    Resume(manual::Common),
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
    /// Run emulated controllers and slides, and print their configuration
    Emulate(emulate::Args),
    /// Put one slide and its controller through their paces. It will move
    Conformance(conformance::Args),
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    run(std::env::args_os().collect())
}

/// The first of `arguments` is the program's name.
pub fn run(arguments: Vec<OsString>) -> ExitCode {
    let outcome = match Cli::parse_from(arguments).command {
        Command::Demo(args) => demo::run(args),
        Command::Run(args) => run::run(args),
        Command::Check(args) => check::run(args),
        Command::Send(args) => send::run(args),
        Command::Status(args) => status::run(args),
        Command::Move(args) => manual::move_to(args),
        Command::Home(args) => manual::home(args),
        Command::Stop(args) => manual::stop(args),
        Command::Resume(args) => manual::resume(args),
        Command::Replay(args) => replay::run(args),
        Command::Study(args) => study::run(args),
        Command::Generate(what) => generate::run(what),
        Command::Solve(args) => solve::run(args),
        Command::Estimate(args) => estimate::run(args),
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

/// Unlike `eprintln!`, this does not panic if standard error is closed.
fn warn(warning: &str) {
    let _ = writeln!(std::io::stderr(), "movant: warning: {warning}");
}

/// Errors from anything but standard output carry a context, so a bare one is from there.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let outermost = error.chain().next().and_then(|error| error.downcast_ref::<std::io::Error>());
    outermost.is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe)
}
