//! The policy for each warning flag.

use crate::finding::{Finding, Severity};
use crate::protocol::{Cause, Observation};
use crate::slide::State;
use crate::spec::Homing;
use crate::zaber::codec::{Flag, NO_FLAG};

/// The knob is being turned.
pub(super) const MANUAL_CONTROL: Flag = *b"NC";

/// Whether a reply's flag may hide another, or should be cleared once it has been noted.
pub(super) fn needs_full_list(flag: Flag) -> bool {
    !matches!(&flag, &NO_FLAG | b"WR" | [b'N', _])
}

/// What the flags of a slide at rest come to.
#[derive(Debug, Default)]
pub(super) struct Flags(Vec<(u8, Flag)>);

impl Flags {
    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn note(&mut self, device: u8, flag: Flag) {
        if !matches!(&flag, &NO_FLAG | [b'N', _]) && !self.0.contains(&(device, flag)) && self.0.len() < 32 {
            self.0.push((device, flag));
        }
    }

    pub fn want_clearing(&self) -> bool {
        self.0.iter().any(|&(_, flag)| needs_full_list(flag))
    }

    /// Whether a motor is off until it is told `driver enable`.
    pub fn has_driver_off(&self) -> bool {
        self.0.iter().any(|(_, flag)| matches!(flag, b"FO" | b"FH" | b"FV" | b"FC" | b"FM" | b"FR"))
    }

    /// WH marks a position that was set by a command, not found by homing. That is enough only for a
    /// slide that never homes.
    pub fn lack_reference(&self, homing: Homing) -> bool {
        self.0.iter().any(|(_, flag)| flag == b"WR" || (flag == b"WH" && homing != Homing::None))
    }

    /// A fault that the operator has to look into. Some stages raise WL on moves that end well.
    pub fn fault(&self, homing: bool, fell_short: bool) -> Option<Observation> {
        self.0.iter().find_map(|(device, flag)| {
            let (free, mend) = (Cause::FREE_THE_SLIDE, Cause::REMOVE_THE_CAUSE);
            let (state, what, cure) = match flag {
                b"FE" => (State::Limit, "reports a limit error", free),
                b"WL" if fell_short => (State::Limit, "was stopped by a limit sensor", free),
                b"FS" => (State::Alarm, "has stalled", free),
                b"WM" => (State::Alarm, "was forced out of position", mend),
                b"FO" => (State::Alarm, "has its motor driver disabled", "make sure that it may be enabled"),
                b"FD" => (State::Alarm, "has its motor driver disabled", "let it cool, and switch it off and on"),
                b"FH" => (State::Alarm, "was disabled by its emergency stop", "release that"),
                b"FV" => (State::Alarm, "was disabled by a wrong supply voltage", "check its supply"),
                b"FM" => (State::Alarm, "was disabled by a hot motor", "let it cool"),
                b"FZ" | b"FN" => (State::Alarm, "has no active peripheral", "connect the motor, and activate it"),
                [b'F', _] => (State::Alarm, "reports a fault", "look the flag up in its manual"),
                _ => return None,
            };
            let cause = Cause::new(format!("device {device} {what} ({})", flag.escape_ascii()), cure);
            Some(Observation::Fault { state: if homing { State::HomingFailed } else { state }, cause, waits: true })
        })
    }

    /// Flags that leave the position true.
    pub fn warnings(&self) -> impl Iterator<Item = Finding> {
        self.0.iter().filter(|(_, flag)| flag[0] == b'W' && !matches!(flag[1], b'R' | b'H' | b'M')).map(
            |(device, flag)| {
                let message =
                    format!("device {device} raised the warning {}; look it up in its manual", flag.escape_ascii());
                Finding::new(Severity::Warning, "device_warning", message)
            },
        )
    }
}

/// What a device means by rejecting a move or homing for this reason.
pub(super) fn refusal(device: u8, reason: &[u8]) -> Cause {
    let cure = match reason {
        b"PARKED" => "send it `tools parking unpark`",
        b"LOCKSTEP" => "the axis is in a lockstep group, so use another axis or disable the group",
        b"DRIVERDISABLED" => "its motor driver is disabled, which `movant home` undoes",
        b"BADDATA" => "check the travel against its limit.min and limit.max with `movant check --probe`",
        _ => "look that up in its manual",
    };
    Cause::new(format!("device {device} refuses with {}", reason[..reason.len().min(40)].escape_ascii()), cure)
}
