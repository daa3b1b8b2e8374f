//! The demo's line for each update.

use std::io::{self, Write};

use message::{Body, Placement, Refusal};
use serde_json::Value;

use crate::cli::rig::client::DaemonClient;
use crate::control::SHUTTING_DOWN;

#[derive(Debug, thiserror::Error)]
#[error("the daemon has gone")]
pub struct ShutDown;

/// Sends an `fri` or a refresh, prints a line about it, and gives its `settled` if it got one.
pub fn update(client: &mut DaemonClient, message: Value, change: &str) -> anyhow::Result<Option<Placement>> {
    let seq = message["seq"].to_string();
    let (outcome, settled) = match client.ask(message, None) {
        Ok((Body::Settled(settled), _)) => (describe(&settled), Some(settled)),
        Ok(_) => ("superseded by another client".into(), None),
        Err(error) => match error.downcast::<Refusal>() {
            Ok(refusal) if refusal.message != SHUTTING_DOWN => (refusal.message, None),
            _ => return Err(ShutDown.into()),
        },
    };
    let mut out = io::stdout();
    writeln!(out, "update {seq:>3}  {change:11}  {outcome}")?;
    if let Some(Placement { disturbed, warnings, .. }) = &settled {
        let waiting = (!disturbed.is_empty()).then(|| format!("{} disturbed, so nothing moves", disturbed.join(", ")));
        waiting.iter().chain(warnings).try_for_each(|remark| writeln!(out, "            {remark}"))?;
    }
    Ok(settled)
}

pub fn dbm(power: Option<f64>) -> String {
    power.map_or("    –".into(), |dbm| format!("{dbm:5.1}"))
}

fn describe(settled: &Placement) -> String {
    format!(
        "origin {} dBm  now {} dBm  solve {:5.1} ms  travel {:5.1} mm  settled in {:4.0} ms",
        dbm(settled.origin_power_dbm),
        dbm(settled.total_power_dbm),
        settled.solve_ms,
        settled.travel_m * 1e3,
        settled.settle_ms.unwrap_or_default()
    )
}
