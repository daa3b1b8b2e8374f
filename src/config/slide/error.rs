//! What can be wrong with a `[[slide]]` table.

use std::path::PathBuf;

/// The fault of one key. Each message starts with that key.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum KeyError {
    #[error("{key} has {value}: give a number from {low} to {high}")]
    OutOfRange { key: &'static str, value: f64, low: f64, high: f64 },
    #[error("min_mm is above max_mm on {axis} ({low} > {high}): swap them")]
    TravelReversed { axis: &'static str, low: f64, high: f64 },
    #[error("axes is {0:?}: name each of x, y and z once, as in [\"x\", \"-z\", \"y\"]")]
    Axes([String; 3]),
    #[error("user must be a name: give the id that the base station uses, or antenna = 0 for one of its own")]
    NoUser,
    #[error("antenna is given beside user: a slide carries a user's antenna or the base station's, so keep one")]
    UserAndAntenna,
    #[error("antenna repeats that of slide[{first}]: give each slide its own, counting from 0")]
    AntennaRepeated { first: usize },
    #[error("home_mm is for the slide of a base-station antenna: remove it, or give antenna in place of user")]
    HomeUnused,
    #[error("user repeats {user:?} of slide[{first}]: give each slide its own user")]
    UserRepeated { user: String, first: usize },
    #[error("port is empty: give a device such as /dev/serial/by-id/…, or tcp://host:23")]
    NoPort,
    #[error("port is {0:?}: write a network port as tcp://host:23")]
    NetworkPort(String),
    #[error("port is the same port as slide[{first}].port: only Zaber slides share a port, so give each its own")]
    PortShared { first: usize },
    #[error("baud differs from that of slide[{first}] on the same port: make them equal")]
    BaudDiffers { first: usize },
    #[error("identity must be the controller's label: text of 1 to 80 letters, digits, spaces, `-`, `_` or `.`")]
    Label,
    #[error("identity must be the first device's serial number, or a list with one for each entry of devices")]
    SerialNumbers,
    #[error("identity repeats that of slide[{first}], so a swap of their ports would go unseen: give each its own")]
    IdentityRepeated { first: usize },
    #[error("token_file is for a generic stage on a tcp:// port: remove it")]
    TokenUnused,
    #[error("token_file {} cannot be read ({why}): let the daemon's account read it", path.display())]
    TokenUnreadable { path: PathBuf, why: String },
    #[error("token_file {} must hold 8 to 128 letters, digits or `-_+/=.`: make one with `openssl rand -hex 32`", .0.display())]
    Token(PathBuf),
    #[error("{0} is for Zaber slides: remove it, or set protocol = \"zaber\"")]
    OnlyForZaber(&'static str),
    #[error("devices is {0:?}: list one to three addresses from 1 to 99, for X, Y and Z")]
    Devices(Vec<u8>),
    #[error("device_axes is {0:?}: list an axis from 1 to 9 for each entry of devices")]
    DeviceAxes(Vec<u8>),
    #[error("devices has no motor for {0}: add one, or fix that axis by making min_mm equal max_mm")]
    NoMotor(&'static str),
    #[error(
        "devices names device {device} axis {axis}, which is taken on this port: give each motor to one axis of one slide"
    )]
    MotorTaken { device: u8, axis: u8 },
    #[error("{0} needs one number, or one for each entry of devices")]
    NotOneForEachDevice(&'static str),
    #[error("microstep_um is missing: a Zaber device does not tell it, so copy the microstep size from its data sheet")]
    NoMicrostep,
    #[error("resolution has {0}: give the whole number that the device's `get resolution` shows")]
    Resolution(f64),
}

/// The fault of one of the configuration's slides.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("slide[{slide}].{fault}")]
pub struct SlideError {
    pub slide: usize,
    pub fault: KeyError,
}
