//! What each fault does to an emulated Grbl controller.

use std::time::Duration;

use super::{Firmware, Life, Mode};
use crate::emulator::{Dialect, Fault};

#[derive(Debug, Default)]
pub(super) struct Faults {
    /// A bit for each switch that is held closed.
    pub pressed: u8,
    pub broken_switch: bool,
    pub frozen: bool,
    pub ends_short: bool,
    pub stray_mm: f64,
}

impl Firmware {
    pub(super) fn suffer(&mut self, now: Duration, fault: Fault) {
        let running = self.life == Life::Running;
        match fault {
            Fault::Reset { banner, boot } => self.cold_boot(now, banner, boot),
            Fault::Limit => self.press(now, 0),
            Fault::Alarm if running => self.alarm(now, 2),
            Fault::Hold if running => self.interrupt(now, b'!'),
            Fault::BrokenSwitch => self.faults.broken_switch = true,
            Fault::EndShort => self.faults.ends_short = true,
            Fault::Stray(mm) => self.faults.stray_mm = mm,
            Fault::Stall => self.stall(now, 0, true),
            Fault::Freeze => {
                self.faults.frozen = true;
                if self.mode != Mode::Home {
                    self.motion.pause(now);
                }
            }
            Fault::LeftoverModes if running && self.mode == Mode::Idle => {
                (self.modes.inches, self.modes.relative, self.modes.g92) = (true, true, [1.5, -2.0, 0.25]);
                (self.systems[0], self.offset_countdown) = ([-3.0, -4.0, -5.0], 0);
                self.board.set(10, 0.0);
            }
            _ => {}
        }
    }

    pub(super) fn press(&mut self, now: Duration, axis: usize) {
        self.faults.pressed |= 1 << axis;
        if self.life == Life::Running && self.board.bit(21, 0) && !matches!(self.mode, Mode::Alarm | Mode::Home) {
            self.alarm(now, 1);
        }
    }

    pub(super) fn stall(&mut self, now: Duration, axis: usize, stalled: bool) {
        self.motion.update(now);
        self.motion.stalled[axis] = stalled;
    }

    fn cold_boot(&mut self, now: Duration, banner: bool, boot: Duration) {
        self.stop_dead(now);
        self.motion.set_counters([0; 3]);
        self.input.clear();
        self.life = Life::Booting { until: now + boot, cold: true, banner };
        if banner && self.board.dialect == Dialect::FluidNc {
            self.say(
                "ets Jul 29 2019 12:21:46\r\n[MSG:INFO: FluidNC v3.9.9]\r\n[MSG:INFO: Connecting to STA SSID:lab]",
            );
        }
    }
}
