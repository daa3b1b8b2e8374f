//! Zaber's ASCII protocol: several devices, and so several slides, on one daisy chain.

pub(crate) mod codec;
mod driver;
mod judge;

pub(crate) use driver::Chain;

use crate::spec::Spec;

/// A speed setting is this many times the speed in microsteps a second.
pub(crate) const SPEED_SCALE: f64 = 1.6384;
/// An acceleration setting is this many times the acceleration in microsteps a second squared.
pub(crate) const ACCELERATION_SCALE: f64 = 1.6384e-4;
/// From this firmware on, a move can carry its own speed.
const SPEED_IN_MOVE: f64 = 7.25;

/// One motor on a Zaber chain.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ZaberAxis {
    /// The device's address, 1 to 99.
    pub device: u8,
    /// The axis of that device, 1 to 9.
    pub axis: u8,
    /// The length of a microstep, which a device does not tell.
    pub microstep_um: f64,
}

impl ZaberAxis {
    pub(crate) fn steps_per_mm(&self) -> f64 {
        1e3 / self.microstep_um
    }
}

/// A slide made of Zaber axes.
#[derive(Clone, Debug, PartialEq)]
pub struct ZaberSlide {
    /// Its geometry.
    pub spec: Spec,
    /// The motors that are its machine's X, Y and Z. The travel must be flat where one is missing.
    pub axes: [Option<ZaberAxis>; 3],
}

impl ZaberSlide {
    /// The motors that are present, each with its machine axis.
    pub(crate) fn motors(&self) -> impl Iterator<Item = (usize, ZaberAxis)> + use<> {
        self.axes.into_iter().enumerate().filter_map(|(index, axis)| Some((index, axis?)))
    }
}
