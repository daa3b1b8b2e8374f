//! `movant move`, `home`, `stop` and `resume`: one order each, and its answer in words.

use std::io::{self, Write};
use std::time::Duration;

use anyhow::{bail, ensure};
use message::Body;
use serde_json::{Value, json};

use super::connect::Connect;
use super::status::{millimetres, table};
use crate::cli::rig::client::PROMPT;

#[derive(clap::Args)]
pub struct Common {
    /// Print the daemon's reply instead of words
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connect: Connect,
}

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct MoveArgs {
    user: String,
    /// Millimetres from the user's origin
    x_mm: f64,
    y_mm: f64,
    z_mm: f64,
    #[command(flatten)]
    common: Common,
}

#[derive(clap::Args)]
pub struct HomeArgs {
    /// Whose slide to home [default: all]
    user: Option<String>,
    #[command(flatten)]
    common: Common,
}

pub fn move_to(args: MoveArgs) -> anyhow::Result<()> {
    let position_m = [args.x_mm, args.y_mm, args.z_mm].map(|mm| mm / 1e3);
    ensure!(position_m.iter().all(|part| part.is_finite()), "X_MM, Y_MM and Z_MM must be finite numbers");
    order(args.common, json!({"type": "move", "user": args.user, "position_m": position_m}), None)
}

pub fn home(args: HomeArgs) -> anyhow::Result<()> {
    order(args.common, args.user.map_or(json!({"type": "home"}), |user| json!({"type": "home", "user": user})), None)
}

pub fn stop(common: Common) -> anyhow::Result<()> {
    order(common, json!({"type": "stop"}), Some(PROMPT))
}

pub fn resume(common: Common) -> anyhow::Result<()> {
    order(common, json!({"type": "resume"}), Some(PROMPT))
}

fn order(common: Common, request: Value, patience: Option<Duration>) -> anyhow::Result<()> {
    let (answer, line) = common.connect.open()?.ask(request, patience)?;
    if let Body::Stopped { warning: Some(warning) } | Body::Resumed { warning: Some(warning) } = &answer {
        let _ = writeln!(io::stderr(), "warning: {warning}");
    }
    let text = match answer {
        Body::Superseded { .. } => bail!("a newer order took over before this one was done"),
        _ if common.json => line,
        Body::Moved { user, position_m, clamped } => format!(
            "{user} is at {} mm{}, and held there until `movant resume`.\n",
            millimetres(position_m).join(", "),
            if clamped { ", as near as its travel allows" } else { "" }
        ),
        Body::Homed { slides } => table(&slides),
        Body::Stopped { .. } => "Stopped. Nothing moves until `movant resume`.\n".into(),
        Body::Resumed { .. } => "Resumed.\n".into(),
        _ => line,
    };
    Ok(io::stdout().write_all(text.as_bytes())?)
}
