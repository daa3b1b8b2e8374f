//! A user's `ports`: the positions at which its channel is known.

use optimizer::solver::Ports;
use serde::Deserialize;

use super::fri::error_db;
use super::lenient::Maybe;
use super::numbers::{Number, Numbers};
use super::paths::{channels, magnitudes};
use super::{Refusal, Subcarriers, limits};

#[derive(Debug, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
#[cfg_attr(test, schemars(rename = "Ports"))]
pub struct PortsMessage {
    #[cfg_attr(test, schemars(with = "Vec<[f64; 3]>"))]
    positions_m: Numbers,
    /// Positions × antennas of `[re, im]`, with a level for the subcarriers between them if there are any.
    #[serde(default)]
    #[cfg_attr(test, schemars(with = "Vec<Vec<serde_json::Value>>"))]
    h: Numbers,
    /// In its place, if only the power is known: `20·log10|h|`.
    #[serde(default)]
    #[cfg_attr(test, schemars(with = "Vec<Vec<serde_json::Value>>"))]
    gain_db: Numbers,
    /// The offsets from the carrier at which `h` is given.
    #[serde(default)]
    #[cfg_attr(test, schemars(with = "Vec<f64>"))]
    subcarriers_hz: Numbers,
    /// How far `h` is expected to lie from the true channel, relative to its power. Default: it is exact.
    #[serde(default)]
    error_db: Maybe<Number>,
}

impl PortsMessage {
    pub fn check(&self, field: &str) -> Result<Ports, Refusal> {
        let positions_m = self.positions_m.points(&format!("{field}.positions_m"))?;
        limits::at_most(limits::PORTS, positions_m.len(), field, "positions", "keep the strongest")?;
        let subcarriers = Subcarriers::read(&self.subcarriers_hz)
            .map_err(|refusal| Refusal { message: format!("{field}.{}", refusal.message), ..refusal })?;
        let (key, counts) = (|name: &str| format!("{field}.{name}"), (positions_m.len(), subcarriers.0.len()));
        let ports = match (self.h.is_absent(), self.gain_db.is_absent()) {
            (false, true) => Ports::new(positions_m, channels(&key("h"), &self.h, counts.0, counts.1)?, subcarriers.0),
            (true, false) => Ports::of_gains(
                positions_m,
                magnitudes(&key("gain_db"), &self.gain_db, counts.0, counts.1)?,
                subcarriers.0,
            ),
            _ => return Err(Refusal::invalid(format!("{field} needs h, or gain_db for powers: give exactly one"))),
        };
        Ok(ports.with_error_db(self.error_db.checked(&key("error_db"), error_db)?))
    }
}
