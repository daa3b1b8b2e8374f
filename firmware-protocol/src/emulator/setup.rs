//! How a bench is built.

use std::time::Duration;

use crate::grbl::Dialect;

/// What the host's configuration does not say about a bench.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Setup {
    /// For a Grbl port, the dialect.
    pub dialect: Dialect,
    /// For a Grbl port, `$` settings to use in place of those that suit the slide.
    pub settings: Vec<(u16, f64)>,
    /// For a Zaber port, firmware 6: replies have no checksums, and moves no speed.
    pub old_firmware: bool,
    /// Opening the port restarts the controller, as it does an Arduino. This is its boot time.
    pub boot_on_open: Option<Duration>,
    /// The time that bytes take in each direction.
    pub latency: Duration,
    /// Seeds the noise.
    pub seed: u64,
}

/// How a machine departs from the usual one. Arrays are for the machine's X, Y and Z.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Quirks {
    /// Grbl family: the axes that it has, in the order of its reports and settings, such as `"ZXY"`.
    pub axis_order: Option<String>,
    /// Grbl family: axes that have no switch, and that homing leaves out.
    pub unhomed: [bool; 3],
    /// Grbl family: limit inputs that always read as closed, as unwired ones may.
    pub stuck_switches: [bool; 3],
    /// Grbl family: the text that `$I` shows. Generic: the stage's name.
    pub label: String,
    /// FluidNC: the machine coordinate of the home position, its `mpos_mm`.
    pub home_mm: Option<f64>,
    /// FluidNC: axes without soft limits, whatever `$20` says.
    pub unguarded: [bool; 3],
    /// FluidNC: axes with `idle_disable: false`. `$1` stands for the others' `stepping/idle_ms`.
    pub always_energised: [bool; 3],
    /// FluidNC: its owner's start message, in place of the banner.
    pub start_message: Option<String>,
    /// FluidNC: it could not load its configuration file.
    pub invalid_configuration: bool,
    /// Zaber: the `resolution` setting, if not the 64 that the microstep size is given for.
    pub resolution: Option<u32>,
    /// Zaber: the speed of homing, if it is below that of moves.
    pub approach_speed_mm_s: Option<f64>,
    /// Zaber: the first two axes of each device that has two are in lockstep.
    pub lockstep: bool,
    /// Zaber: a device's serial number is this and its address.
    pub serial_numbers_from: u32,
    /// Generic: it has no `stop`.
    pub no_stop: bool,
    /// Generic: it reads no line while it moves, and so has no `stop` either.
    pub deaf_in_motion: bool,
    /// Generic: it gives no position while it moves.
    pub hides_motion: bool,
    /// Generic: it neither checks nor sends checksums.
    pub no_checksums: bool,
    /// Generic: its readings are off by up to this much.
    pub scatter_mm: f64,
}
