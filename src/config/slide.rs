//! The `[[slide]]` table.

mod antenna;
mod error;
mod generic;
mod port;
#[cfg(test)]
mod tests;
mod zaber;

use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

pub use antenna::antenna_name;
use error::KeyError;
use firmware_protocol::{Homing, Spec};
pub use port::{Address, PortConfig, ports, ports_with_tokens};
use serde::{Deserialize, Serialize};

/// No slide is longer, and a larger figure is probably in micrometres.
const LONGEST_MM: f64 = 10_000.0;
const AXIS_NAMES: [&str; 3] = ["x", "y", "z"];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Protocol {
    /// Grbl 1.1, grblHAL or FluidNC
    #[default]
    #[serde(alias = "grblhal", alias = "fluidnc")]
    Grbl,
    /// Zaber ASCII
    Zaber,
    /// The generic protocol
    Generic,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum HomingMode {
    /// Whenever the position is unknown
    #[default]
    Auto,
    /// On request
    Manual,
    /// There are no switches
    None,
}

/// A figure of a Zaber slide's devices.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(untagged, expecting = "a number, or a list with one for each device")]
pub enum PerDevice {
    Shared(f64),
    Each(Vec<f64>),
}

/// What the slide's controller must call itself.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(untagged, expecting = "a label, or for Zaber a serial number or a list of them")]
pub enum IdentityKey {
    Label(String),
    SerialNumber(u32),
    SerialNumbers(Vec<u32>),
}

impl fmt::Display for IdentityKey {
    /// The same text for every spelling of one identity.
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&match self {
            IdentityKey::Label(label) => label.replace(' ', "").to_ascii_uppercase(),
            IdentityKey::SerialNumber(number) => number.to_string(),
            IdentityKey::SerialNumbers(numbers) => numbers.iter().map(u32::to_string).collect::<Vec<_>>().join(","),
        })
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct SlideConfig {
    /// The slide's name: its user's id, or for an antenna of the base station `bs0` and so on.
    #[serde(default)]
    pub user: String,
    /// Which of the base station's antennas it carries, in place of a user's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub antenna: Option<usize>,
    #[serde(default)]
    pub protocol: Protocol,
    pub port: String,
    pub origin_mm: [f64; 3],
    pub min_mm: [f64; 3],
    pub max_mm: [f64; 3],
    #[serde(default = "default_speed")]
    pub speed_mm_s: f64,
    #[serde(default)]
    pub homing: HomingMode,
    /// With `antenna`: the machine coordinates at which it homes, if not zero.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub home_mm: Option<[f64; 3]>,
    /// The controller's axis for each of the user's, such as `["x", "-z", "y"]`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub axes: Option<[String; 3]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub baud: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub settle_ms: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backlash_mm: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub homing_timeout_s: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub identity: Option<IdentityKey>,
    /// Generic: holds the token that the stage wants.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token_file: Option<PathBuf>,
    /// Zaber: the addresses of the devices that are the machine's X, Y and Z.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub devices: Option<Vec<u8>>,
    /// Zaber: which axis of each of those devices.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub device_axes: Option<Vec<u8>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub microstep_um: Option<PerDevice>,
    /// Zaber: the `resolution` setting at which `microstep_um` holds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resolution: Option<PerDevice>,
}

fn default_speed() -> f64 {
    10.0
}

impl SlideConfig {
    /// A Grbl slide with a travel of ±10 mm that homes by itself.
    pub fn new(user: impl Into<String>, port: impl Into<String>) -> Self {
        SlideConfig {
            user: user.into(),
            antenna: None,
            protocol: Protocol::Grbl,
            port: port.into(),
            origin_mm: [-12.0; 3],
            min_mm: [-10.0; 3],
            max_mm: [10.0; 3],
            speed_mm_s: default_speed(),
            homing: HomingMode::Auto,
            home_mm: None,
            axes: None,
            baud: None,
            settle_ms: None,
            backlash_mm: None,
            homing_timeout_s: None,
            identity: None,
            token_file: None,
            devices: None,
            device_axes: None,
            microstep_um: None,
            resolution: None,
        }
    }

    pub fn spec(&self) -> Result<Spec, KeyError> {
        let home = ("home_mm", self.home_mm.unwrap_or_default());
        for (key, point) in [("origin_mm", self.origin_mm), ("min_mm", self.min_mm), ("max_mm", self.max_mm), home] {
            for value in point {
                within(key, value, -LONGEST_MM, LONGEST_MM)?;
            }
        }
        if let Some(axis) = (0..3).find(|&axis| self.min_mm[axis] > self.max_mm[axis]) {
            return Err(KeyError::TravelReversed {
                axis: AXIS_NAMES[axis],
                low: self.min_mm[axis],
                high: self.max_mm[axis],
            });
        }
        let (axes, reversed) = self.axis_map()?;
        let timeout_s = self.homing_timeout_s.map(|time| within("homing_timeout_s", time, 1.0, 3600.0));
        Ok(Spec {
            origin_mm: self.origin_mm,
            min_mm: self.min_mm,
            max_mm: self.max_mm,
            axes,
            reversed,
            speed_mm_s: within("speed_mm_s", self.speed_mm_s, 0.02, 10_000.0)?,
            homing: match self.homing {
                HomingMode::Auto => Homing::Auto,
                HomingMode::Manual => Homing::Manual,
                HomingMode::None => Homing::None,
            },
            homing_timeout: timeout_s.transpose()?.map(Duration::from_secs_f64),
            settle: Duration::from_secs_f64(within("settle_ms", self.settle_ms.unwrap_or(0.0), 0.0, 60_000.0)? / 1e3),
            backlash_mm: within("backlash_mm", self.backlash_mm.unwrap_or(0.0), 0.0, 10.0)?,
        })
    }

    fn axis_map(&self) -> Result<([usize; 3], [bool; 3]), KeyError> {
        let Some(names) = &self.axes else { return Ok(([0, 1, 2], [false; 3])) };
        let index =
            |name: &String| AXIS_NAMES.iter().position(|&known| known == name.strip_prefix(['-', '+']).unwrap_or(name));
        match names.each_ref().map(index) {
            [Some(x), Some(y), Some(z)] if x != y && y != z && z != x => {
                Ok(([x, y, z], names.each_ref().map(|name| name.starts_with('-'))))
            }
            _ => Err(KeyError::Axes(names.clone())),
        }
    }
}

fn within(key: &'static str, value: f64, low: f64, high: f64) -> Result<f64, KeyError> {
    if (low..=high).contains(&value) { Ok(value) } else { Err(KeyError::OutOfRange { key, value, low, high }) }
}
