//! The policy for each warning flag.

use crate::driver::protocol::Report;
use crate::zaber::codec::{Flag, NO_FLAG};
use crate::{Finding, Homing, Severity, State};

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

    /// WH marks a position that was set and not found, which is all that a slide without homing has.
    pub fn lack_reference(&self, homing: Homing) -> bool {
        self.0.iter().any(|(_, flag)| flag == b"WR" || (flag == b"WH" && homing != Homing::None))
    }

    /// A fault that the operator has to look into. Some stages raise WL on moves that end well.
    pub fn fault(&self, homing: bool, fell_short: bool) -> Option<Report> {
        self.0.iter().find_map(|(device, flag)| {
            let (state, what) = match flag {
                b"FE" => (State::Limit, "reports a limit error"),
                b"WL" if fell_short => (State::Limit, "was stopped by a limit sensor"),
                b"FS" => (State::Alarm, "has stalled"),
                b"FD" => (State::Alarm, "has its motor driver switched off"),
                [b'F', _] => (State::Alarm, "reports a fault"),
                _ => return None,
            };
            let what = format!("device {device} {what} ({})", flag.escape_ascii());
            Some(Report::Fault { state: if homing { State::HomingFailed } else { state }, what, waits: true })
        })
    }

    /// Flags that leave the position true.
    pub fn warnings(&self) -> impl Iterator<Item = Finding> {
        self.0.iter().filter(|(_, flag)| flag[0] == b'W' && !matches!(flag[1], b'R' | b'H')).map(|(device, flag)| {
            let message =
                format!("device {device} raised the warning {}; look it up in its manual", flag.escape_ascii());
            Finding::new(Severity::Warning, "device_warning", message)
        })
    }
}
