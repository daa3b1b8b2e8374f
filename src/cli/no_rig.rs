//! What stands in for the daemon's commands on a system that has no daemon.

use clap::{Arg, ArgMatches, FromArgMatches, Subcommand};

pub const NAMES: [&str; 11] =
    ["demo", "run", "check", "send", "status", "move", "home", "stop", "resume", "emulate", "conformance"];

/// One of `NAMES`, with any arguments.
pub struct Command(String);

impl FromArgMatches for Command {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        Ok(Command(matches.subcommand_name().unwrap_or_default().into()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Command::from_arg_matches(matches).map(|command| *self = command)
    }
}

impl Subcommand for Command {
    fn augment_subcommands(movant: clap::Command) -> clap::Command {
        let anything = Arg::new("arguments").num_args(0..).allow_hyphen_values(true).hide(true);
        movant.subcommands(
            NAMES.map(|name| {
                clap::Command::new(name).about("Needs Linux").disable_help_flag(true).arg(anything.clone())
            }),
        )
    }

    fn augment_subcommands_for_update(movant: clap::Command) -> clap::Command {
        Command::augment_subcommands(movant)
    }

    fn has_subcommand(name: &str) -> bool {
        NAMES.contains(&name)
    }
}

pub fn run(Command(name): Command) -> anyhow::Result<()> {
    anyhow::bail!(
        "`movant {name}` needs Linux, and nothing was done. Run the daemon on a Linux machine, and reach it from here \
         with Python's movant.connect(\"HOST:7710\", token=...) or MATLAB's Movant. A stage on this machine can serve \
         that daemon with Stage.listen, and movant.survey needs no daemon"
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_arguments_get_the_advice() {
        let movant = Command::augment_subcommands(clap::Command::new("movant"));
        let matches = movant.get_matches_from(["movant", "stop", "--config", "a.toml", "-h"]);
        let error = run(Command::from_arg_matches(&matches).unwrap()).unwrap_err().to_string();
        assert!(error.starts_with("`movant stop` needs Linux") && error.contains("movant.connect"), "{error}");
    }
}
