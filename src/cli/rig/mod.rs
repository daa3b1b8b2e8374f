//! The commands that run a daemon, talk to one or open its ports. They need Linux.

mod check;
mod client;
mod conformance;
mod connect;
mod demo;
mod emulate;
mod manual;
mod run;
mod send;
mod status;
mod tls;

#[derive(clap::Subcommand)]
pub enum Command {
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
    /// Run emulated controllers and slides, and print their configuration
    Emulate(emulate::Args),
    /// Put one slide and its controller through their paces. It will move
    Conformance(conformance::Args),
}

pub fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Demo(args) => demo::run(args),
        Command::Run(args) => run::run(args),
        Command::Check(args) => check::run(args),
        Command::Send(args) => send::run(args),
        Command::Status(args) => status::run(args),
        Command::Move(args) => manual::move_to(args),
        Command::Home(args) => manual::home(args),
        Command::Stop(args) => manual::stop(args),
        Command::Resume(args) => manual::resume(args),
        Command::Emulate(args) => emulate::run(args),
        Command::Conformance(args) => conformance::run(args),
    }
}

#[cfg(test)]
mod tests {
    use clap::Subcommand;

    #[test]
    fn other_systems_know_each_of_these_commands_by_name() {
        let own = super::Command::augment_subcommands(clap::Command::new("movant"));
        let names = own.get_subcommands().map(clap::Command::get_name);
        assert!(names.eq(crate::cli::no_rig::NAMES));
    }
}
