//! The `[[slide]]` table.

#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};
use std::time::Duration;

use firmware_protocol::{Homing, Port, Spec, ZaberAxis, ZaberSlide};
use serde::{Deserialize, Serialize};

/// No slide is longer, and a larger figure is probably in micrometres.
const LONGEST_MM: f64 = 10_000.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Protocol {
    /// Grbl 1.1, grblHAL or FluidNC
    #[default]
    #[serde(alias = "grblhal", alias = "fluidnc")]
    Grbl,
    /// Zaber ASCII
    Zaber,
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

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(untagged, expecting = "a number, or a list with one for each device")]
pub enum Microsteps {
    Shared(f64),
    Each(Vec<f64>),
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct SlideConfig {
    pub user: String,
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
    /// Zaber: the addresses of the devices that are the machine's X, Y and Z.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub devices: Option<Vec<u8>>,
    /// Zaber: which axis of each of those devices.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub device_axes: Option<Vec<u8>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub microstep_um: Option<Microsteps>,
}

fn default_speed() -> f64 {
    10.0
}

/// Where a port is.
#[derive(Clone, Debug, PartialEq)]
pub enum Address {
    Serial {
        path: String,
        baud: u32,
    },
    /// A host and a port number.
    Tcp(String),
}

/// One port, and the slides on it as indices into the configuration.
#[derive(Clone, Debug)]
pub struct PortConfig {
    pub address: Address,
    pub port: Port,
    pub slides: Vec<usize>,
}

impl SlideConfig {
    /// A Grbl slide with a travel of ±10 mm that homes by itself.
    pub fn new(user: impl Into<String>, port: impl Into<String>) -> Self {
        SlideConfig {
            user: user.into(),
            protocol: Protocol::Grbl,
            port: port.into(),
            origin_mm: [-12.0; 3],
            min_mm: [-10.0; 3],
            max_mm: [10.0; 3],
            speed_mm_s: default_speed(),
            homing: HomingMode::Auto,
            axes: None,
            baud: None,
            settle_ms: None,
            backlash_mm: None,
            homing_timeout_s: None,
            devices: None,
            device_axes: None,
            microstep_um: None,
        }
    }

    /// An error starts with the key at fault.
    pub fn spec(&self) -> Result<Spec, String> {
        for (key, point) in [("origin_mm", self.origin_mm), ("min_mm", self.min_mm), ("max_mm", self.max_mm)] {
            for value in point {
                within(key, value, -LONGEST_MM, LONGEST_MM)?;
            }
        }
        if let Some(axis) = (0..3).find(|&axis| self.min_mm[axis] > self.max_mm[axis]) {
            let (name, low, high) = (["x", "y", "z"][axis], self.min_mm[axis], self.max_mm[axis]);
            return Err(format!("min_mm is above max_mm on {name} ({low} > {high}): swap them"));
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

    fn axis_map(&self) -> Result<([usize; 3], [bool; 3]), String> {
        let Some(names) = &self.axes else { return Ok(([0, 1, 2], [false; 3])) };
        let index = |name: &String| {
            ["x", "y", "z"].iter().position(|&known| known == name.strip_prefix(['-', '+']).unwrap_or(name))
        };
        match names.each_ref().map(index) {
            [Some(x), Some(y), Some(z)] if x != y && y != z && z != x => {
                Ok(([x, y, z], names.each_ref().map(|name| name.starts_with('-'))))
            }
            _ => Err(format!("axes is {names:?}: name each of x, y and z once, as in [\"x\", \"-z\", \"y\"]")),
        }
    }

    pub fn address(&self) -> Result<Address, String> {
        let Some((scheme, rest)) = self.port.split_once("://") else {
            if self.port.trim().is_empty() {
                return Err("port is empty: give a device such as /dev/serial/by-id/…, or tcp://host:23".into());
            }
            let baud = within("baud", self.baud.unwrap_or(115_200).into(), 1200.0, 12e6)? as u32;
            return Ok(Address::Serial { path: self.port.clone(), baud });
        };
        let rest = rest.trim_end_matches('/').to_lowercase();
        let complete = rest
            .rsplit_once(':')
            .is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok_and(|port| port > 0));
        if !scheme.eq_ignore_ascii_case("tcp") || !complete {
            return Err(format!("port is {:?}: write a network port as tcp://host:23", self.port));
        }
        Ok(Address::Tcp(rest))
    }

    fn motors(&self, spec: &Spec) -> Result<[Option<ZaberAxis>; 3], String> {
        let devices = self.devices.as_deref().unwrap_or(&[1, 2, 3]);
        if !(1..=3).contains(&devices.len()) || devices.iter().any(|device| !(1..=99).contains(device)) {
            return Err(format!("devices is {devices:?}: list one to three addresses from 1 to 99, for X, Y and Z"));
        }
        // A device that is named again has more than one axis.
        let count_so_far =
            |index: usize| devices[..=index].iter().filter(|&&device| device == devices[index]).count() as u8;
        let axes = self.device_axes.clone().unwrap_or_else(|| (0..devices.len()).map(count_so_far).collect());
        if axes.len() != devices.len() || axes.iter().any(|axis| !(1..=9).contains(axis)) {
            return Err(format!("device_axes is {axes:?}: list an axis from 1 to 9 for each entry of devices"));
        }
        let microsteps = match &self.microstep_um {
            Some(Microsteps::Shared(size)) => vec![*size; devices.len()],
            Some(Microsteps::Each(sizes)) if sizes.len() == devices.len() => sizes.clone(),
            Some(Microsteps::Each(_)) => return Err("microstep_um needs one number, or one for each entry of devices".into()),
            None => return Err("microstep_um is missing: a Zaber device does not tell it, so copy the microstep size from its data sheet".into()),
        };
        if let Some(axis) =
            (0..3).find(|&axis| spec.axes[axis] >= devices.len() && spec.min_mm[axis] < spec.max_mm[axis])
        {
            let name = ["x", "y", "z"][axis];
            return Err(format!(
                "devices has no motor for {name}: add one, or fix that axis by making min_mm equal max_mm"
            ));
        }
        let mut motors = [None; 3];
        for (index, motor) in motors.iter_mut().enumerate().take(devices.len()) {
            let microstep_um = within("microstep_um", microsteps[index], 1e-3, 1e3)?;
            *motor = Some(ZaberAxis { device: devices[index], axis: axes[index], microstep_um });
        }
        Ok(motors)
    }

    /// This slide as if it were alone on its port.
    fn port_config(&self, index: usize) -> Result<PortConfig, String> {
        if self.user.trim().is_empty() || self.user.contains(char::is_control) {
            return Err("user must be a name: give the id that the base station uses".into());
        }
        let (spec, address) = (self.spec()?, self.address()?);
        let zaber_keys = [
            ("devices", self.devices.is_some()),
            ("device_axes", self.device_axes.is_some()),
            ("microstep_um", self.microstep_um.is_some()),
        ];
        let port = match (self.protocol, zaber_keys.into_iter().find(|&(_, given)| given)) {
            (Protocol::Grbl, None) => Port::Grbl(spec),
            (Protocol::Grbl, Some((key, _))) => {
                return Err(format!("{key} is for Zaber slides: remove it, or set protocol = \"zaber\""));
            }
            (Protocol::Zaber, _) => Port::Zaber(vec![ZaberSlide { axes: self.motors(&spec)?, spec }]),
        };
        Ok(PortConfig { address, port, slides: vec![index] })
    }
}

fn within(key: &str, value: f64, low: f64, high: f64) -> Result<f64, String> {
    if (low..=high).contains(&value) {
        Ok(value)
    } else {
        Err(format!("{key} has {value}: give a number from {low} to {high}"))
    }
}

impl Address {
    /// The same for every name of a port, as far as can be told without opening it.
    pub fn identity(&self) -> PathBuf {
        match self {
            Address::Tcp(host) => host.replace("localhost:", "127.0.0.1:").into(),
            Address::Serial { path, .. } => Path::new(path).canonicalize().unwrap_or_else(|_| {
                let beside = Path::new(path).parent().unwrap_or(Path::new(""));
                std::fs::read_link(path).map_or_else(|_| path.into(), |target| beside.join(target))
            }),
        }
    }
}

impl PortConfig {
    /// Adds a slide that names the same port. An error starts with the key at fault.
    fn share(&mut self, other: PortConfig) -> Result<(), String> {
        let first = self.slides[0];
        let (Port::Zaber(chain), Port::Zaber(added)) = (&mut self.port, other.port) else {
            return Err(format!(
                "port is the same port as slide[{first}].port: a Grbl controller drives one slide, so give each its own"
            ));
        };
        if matches!((&self.address, &other.address), (Address::Serial { baud: a, .. }, Address::Serial { baud: b, .. }) if a != b)
        {
            return Err(format!("baud differs from that of slide[{first}] on the same port: make them equal"));
        }
        chain.extend(added);
        self.slides.extend(other.slides);
        Ok(())
    }

    /// Whether the slide added last takes a motor that is taken.
    fn check_motors(&self) -> Result<(), String> {
        let Port::Zaber(chain) = &self.port else { return Ok(()) };
        let motors: Vec<_> =
            chain.iter().flat_map(|slide| slide.axes).flatten().map(|motor| (motor.device, motor.axis)).collect();
        match (0..motors.len()).find(|&index| motors[..index].contains(&motors[index])).map(|index| motors[index]) {
            Some((device, axis)) => Err(format!(
                "devices names device {device} axis {axis}, which is taken on this port: give each motor to one axis of one slide"
            )),
            None => Ok(()),
        }
    }
}

/// The ports that the slides are on.
pub fn ports(slides: &[SlideConfig]) -> Result<Vec<PortConfig>, String> {
    let mut ports: Vec<(PathBuf, PortConfig)> = Vec::new();
    for (index, slide) in slides.iter().enumerate() {
        let locate = |fault: String| format!("slide[{index}].{fault}");
        if let Some(first) = slides[..index].iter().position(|earlier| earlier.user == slide.user) {
            return Err(locate(format!(
                "user repeats {:?} of slide[{first}]: give each slide its own user",
                slide.user
            )));
        }
        let port = slide.port_config(index).map_err(locate)?;
        let identity = port.address.identity();
        let place = ports.iter().position(|(known, _)| *known == identity).unwrap_or(ports.len());
        match ports.get_mut(place) {
            Some((_, shared)) => shared.share(port).map_err(locate)?,
            None => ports.push((identity, port)),
        }
        ports[place].1.check_motors().map_err(locate)?;
    }
    Ok(ports.into_iter().map(|(_, port)| port).collect())
}

pub fn validate(slides: &[SlideConfig]) -> Result<(), String> {
    ports(slides).map(drop)
}
