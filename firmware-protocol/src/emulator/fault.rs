//! What can go wrong on a bench.

use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// A fault of the cable, the controller or the mechanics. It lasts until it is healed, unless it
/// is said to happen once.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// The port disappears.
    Unplug {
        /// The controller loses its power too, and with it its position.
        power_cut: bool,
    },
    /// The link drops, and another program takes the port.
    Occupy,
    /// No byte gets through in either direction.
    Silence,
    /// The controller obeys, but its replies are lost.
    Mute,
    /// This share of the bytes is dropped or has a bit flipped, in both directions.
    Noise(f64),
    /// Bytes take this much longer.
    Delay(Duration),
    /// Bytes arrive a few at a time.
    Split,
    /// Lines that nobody asked for come between the replies.
    Chatter,
    /// Once: the controller restarts and zeroes its counters.
    Reset {
        /// Whether it then announces itself.
        banner: bool,
        /// How long it is deaf.
        boot: Duration,
    },
    /// A limit switch is held closed.
    Limit,
    /// Once: the controller raises an alarm that has nothing to do with a switch.
    Alarm,
    /// Homing does not find its switch.
    BrokenSwitch,
    /// Once: a feed hold. A Zaber device is parked until it is healed.
    Hold,
    /// Moves stand still and never end.
    Freeze,
    /// Moves end half way.
    EndShort,
    /// Once: the next move's target is off by this many millimetres on the first axis.
    Stray(f64),
    /// The first motor ignores its steps, and the controller counts them all the same.
    Stall,
    /// Once: another program leaves inch, relative and offset modes on. A Grbl controller that is
    /// at rest is also set to report work positions only.
    LeftoverModes,
}

impl Fault {
    /// Any fault but [`Fault::Stall`], which no host of an open-loop motor can notice.
    pub fn random(seed: u64) -> Fault {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        match random.random_range(0..19) {
            0 | 1 => Fault::Unplug { power_cut: random.random() },
            2 => Fault::Occupy,
            3 => Fault::Silence,
            4 => Fault::Mute,
            5 => Fault::Noise(random.random_range(0.001..0.02)),
            6 => Fault::Delay(Duration::from_millis(random.random_range(5..700))),
            7 => Fault::Split,
            8 => Fault::Chatter,
            9 => Fault::Reset { banner: random.random(), boot: Duration::from_millis(random.random_range(25..100)) },
            10 => {
                Fault::Reset { banner: random.random(), boot: Duration::from_millis(random.random_range(100..10_000)) }
            }
            11 => Fault::Limit,
            12 => Fault::Alarm,
            13 => Fault::BrokenSwitch,
            14 => Fault::Hold,
            15 => Fault::Freeze,
            16 => Fault::EndShort,
            17 => Fault::Stray(random.random_range(-30.0..30.0)),
            _ => Fault::LeftoverModes,
        }
    }
}

/// What somebody does at the machine. It lasts until it is healed.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Incident {
    /// Grbl family: the feed hold button is kept down.
    HoldInput,
    /// Grbl family: the safety door is open.
    Door,
    /// The emergency stop is pressed. Grbl 1.1 has no such input, and is reset by it once.
    EmergencyStop,
    /// Zaber: the first motor's knob moves it this many millimetres, and is then kept turned.
    Knob(f64),
    /// Zaber: the first carriage is forced this many millimetres out of position, until it homes.
    Push(f64),
    /// Zaber: another program disables the first motor's driver. Healing does not enable it.
    DisableDriver,
}

impl Incident {
    /// Any incident. None shifts a carriage, which no host can know of until its next reading.
    pub fn random(seed: u64) -> Incident {
        use Incident::*;
        let all = [HoldInput, HoldInput, Door, Door, EmergencyStop, Knob(0.0), Push(0.0), DisableDriver];
        all[Xoshiro256PlusPlus::seed_from_u64(seed).random_range(..all.len())]
    }
}
