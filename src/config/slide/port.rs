//! Grouping the slides by their ports.

use std::path::{Path, PathBuf};
use std::time::Duration;

use firmware_protocol::{Driver, Equipment, Identity, Memory, Requirements, ZaberSlide};

use super::error::{KeyError, SlideError};
use super::{IdentityKey, Protocol, SlideConfig, within};

/// Grbl stores no longer a text.
const LONGEST_LABEL: usize = 80;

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

impl Address {
    /// The same for every name of a port, as far as can be told without opening it.
    pub fn canonical_name(&self) -> PathBuf {
        match self {
            Address::Tcp(host) => host.replace("localhost:", "127.0.0.1:").into(),
            Address::Serial { path, .. } => Path::new(path).canonicalize().unwrap_or_else(|_| {
                let beside = Path::new(path).parent().unwrap_or(Path::new(""));
                std::fs::read_link(path).map_or_else(|_| path.into(), |target| beside.join(target))
            }),
        }
    }
}

/// One port, and the slides on it as indices into the configuration.
#[derive(Clone, Debug)]
pub struct PortConfig {
    pub address: Address,
    pub equipment: Equipment,
    pub slides: Vec<usize>,
    requirements: Vec<Requirements>,
}

impl SlideConfig {
    pub fn address(&self) -> Result<Address, KeyError> {
        let Some((scheme, rest)) = self.port.split_once("://") else {
            if self.port.trim().is_empty() {
                return Err(KeyError::NoPort);
            }
            let baud = within("baud", self.baud.unwrap_or(115_200).into(), 1200.0, 12e6)? as u32;
            return Ok(Address::Serial { path: self.port.clone(), baud });
        };
        let rest = rest.trim_end_matches('/').to_lowercase();
        let complete = rest
            .rsplit_once(':')
            .is_some_and(|(host, port)| !host.is_empty() && port.parse::<u16>().is_ok_and(|port| port > 0));
        if !scheme.eq_ignore_ascii_case("tcp") || !complete {
            return Err(KeyError::NetworkPort(self.port.clone()));
        }
        Ok(Address::Tcp(rest))
    }

    fn requirements(&self) -> Result<Requirements, KeyError> {
        let identity = self.identity.as_ref().map(|identity| match self.protocol {
            Protocol::Grbl | Protocol::Generic => label(identity),
            Protocol::Zaber => self.serial_numbers(identity),
        });
        let mut requirements = Requirements::default();
        (requirements.identity, requirements.resolutions) = (identity.transpose()?, self.resolutions()?);
        // What `check --probe` calls an error, the daemon does not drive.
        requirements.whole_travel = true;
        requirements.home_mm = self.required_home_mm();
        Ok(requirements)
    }

    /// This slide as if it were alone on its port.
    fn port_config(&self, index: usize) -> Result<PortConfig, KeyError> {
        if self.user.trim().is_empty() || self.user.contains(char::is_control) {
            return Err(KeyError::NoUser);
        }
        self.check_antenna()?;
        let (spec, address) = (self.spec()?, self.address()?);
        self.check_token_file(&address)?;
        let equipment = match (self.protocol, self.zaber_key()) {
            (Protocol::Zaber, _) => Equipment::Zaber(vec![ZaberSlide { axes: self.motors(&spec)?, spec }]),
            (_, Some(key)) => return Err(KeyError::OnlyForZaber(key)),
            (Protocol::Grbl, None) => Equipment::Grbl(spec),
            (Protocol::Generic, None) => Equipment::Generic(SlideConfig::generic_slide(spec, &address)),
        };
        Ok(PortConfig { address, equipment, slides: vec![index], requirements: vec![self.requirements()?] })
    }

    fn check_against(&self, earlier: &[SlideConfig]) -> Result<(), KeyError> {
        if let Some(first) = earlier.iter().position(|other| self.antenna.is_some() && other.antenna == self.antenna) {
            return Err(KeyError::AntennaRepeated { first });
        }
        if let Some(first) = earlier.iter().position(|other| other.user == self.user) {
            return Err(KeyError::UserRepeated { user: self.user.clone(), first });
        }
        // The axes of one Zaber device may serve several slides.
        let label = |slide: &SlideConfig| {
            slide.identity.as_ref().filter(|_| slide.protocol != Protocol::Zaber).map(IdentityKey::to_string)
        };
        let first = earlier.iter().position(|other| label(self).is_some() && label(other) == label(self));
        first.map_or(Ok(()), |first| Err(KeyError::IdentityRepeated { first }))
    }
}

/// Only what `$I=` stores unharmed may be in a label: `!`, `?` and `~` would act at once.
fn label(identity: &IdentityKey) -> Result<Identity, KeyError> {
    let text = match identity {
        IdentityKey::Label(text) => text.trim().to_owned(),
        IdentityKey::SerialNumber(number) => number.to_string(),
        IdentityKey::SerialNumbers(_) => return Err(KeyError::Label),
    };
    let is_plain = text.chars().all(|letter| letter.is_ascii_alphanumeric() || " -_.".contains(letter));
    (is_plain && (1..=LONGEST_LABEL).contains(&text.len())).then_some(Identity::Label(text)).ok_or(KeyError::Label)
}

impl PortConfig {
    /// The driver of this port, at time zero.
    pub fn driver(&self, memories: &[Memory]) -> Driver {
        Driver::of(&self.equipment, memories, Duration::ZERO).requiring(&self.requirements)
    }

    /// A driver that judges the controllers as [`PortConfig::driver`] does, and moves nothing.
    pub fn passive_driver(&self) -> Driver {
        Driver::passive_of(&self.equipment, Duration::ZERO).requiring(&self.requirements)
    }

    /// Adds a slide that names the same port.
    fn share(&mut self, other: PortConfig) -> Result<(), KeyError> {
        let first = self.slides[0];
        let (Equipment::Zaber(chain), Equipment::Zaber(added)) = (&mut self.equipment, other.equipment) else {
            return Err(KeyError::PortShared { first });
        };
        if matches!((&self.address, &other.address), (Address::Serial { baud: a, .. }, Address::Serial { baud: b, .. }) if a != b)
        {
            return Err(KeyError::BaudDiffers { first });
        }
        chain.extend(added);
        self.slides.extend(other.slides);
        self.requirements.extend(other.requirements);
        Ok(())
    }

    /// Whether the slide added last takes a motor that is taken.
    fn check_motors(&self) -> Result<(), KeyError> {
        let Equipment::Zaber(chain) = &self.equipment else { return Ok(()) };
        let motors: Vec<_> =
            chain.iter().flat_map(|slide| slide.axes).flatten().map(|motor| (motor.device, motor.axis)).collect();
        let taken = (0..motors.len()).find(|&index| motors[..index].contains(&motors[index]));
        taken.map(|index| motors[index]).map_or(Ok(()), |(device, axis)| Err(KeyError::MotorTaken { device, axis }))
    }
}

/// As [`ports`], for whoever opens them. Other commands take the same file without the right to read its secrets.
pub fn ports_with_tokens(slides: &[SlideConfig]) -> Result<Vec<PortConfig>, SlideError> {
    let mut ports = ports(slides)?;
    for port in &mut ports {
        if let (Equipment::Generic(stage), slide) = (&mut port.equipment, port.slides[0]) {
            stage.token = slides[slide].read_token().map_err(|fault| SlideError { slide, fault })?;
        }
    }
    Ok(ports)
}

/// The ports that the slides are on.
pub fn ports(slides: &[SlideConfig]) -> Result<Vec<PortConfig>, SlideError> {
    let mut ports: Vec<(PathBuf, PortConfig)> = Vec::new();
    for (index, slide) in slides.iter().enumerate() {
        let locate = |fault| SlideError { slide: index, fault };
        slide.check_against(&slides[..index]).map_err(locate)?;
        let port = slide.port_config(index).map_err(locate)?;
        let name = port.address.canonical_name();
        let place = ports.iter().position(|(known, _)| *known == name).unwrap_or(ports.len());
        match ports.get_mut(place) {
            Some((_, shared)) => shared.share(port).map_err(locate)?,
            None => ports.push((name, port)),
        }
        ports[place].1.check_motors().map_err(locate)?;
    }
    Ok(ports.into_iter().map(|(_, port)| port).collect())
}
