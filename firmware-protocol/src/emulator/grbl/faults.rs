//! What each fault does to an emulated Grbl controller.

use std::time::Duration;

use super::{Firmware, Life, Mode};
use crate::emulator::fault::{Fault, Incident};
use crate::grbl::Dialect;

#[derive(Debug, Default)]
pub(super) struct GrblFaults {
    /// A bit for each switch that is held closed.
    pub pressed: u8,
    pub broken_switch: bool,
    pub frozen: bool,
    pub ends_short: bool,
    pub stray_mm: f64,
    pub hold_input: bool,
    pub door_open: bool,
    pub emergency_stop: bool,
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
                self.board.set(10, (self.board.get(10) as u64 & !3) as f64);
                if self.board.dialect == Dialect::GrblHal {
                    (self.modes.scale, self.scaling_changed) = (Some(1.2), true);
                }
            }
            _ => {}
        }
    }

    /// An input acts when it becomes active, and not for as long as it is.
    pub(super) fn undergo(&mut self, now: Duration, incident: Incident) {
        let (running, dialect) = (self.life == Life::Running, self.board.dialect);
        let input = match incident {
            Incident::HoldInput => &mut self.faults.hold_input,
            Incident::Door => &mut self.faults.door_open,
            Incident::EmergencyStop if dialect == Dialect::Grbl => return self.soft_reset(now),
            Incident::EmergencyStop => &mut self.faults.emergency_stop,
            _ => return,
        };
        if std::mem::replace(input, true) || !running {
            return;
        }
        match incident {
            Incident::HoldInput => self.interrupt(now, b'!'),
            Incident::Door if self.mode == Mode::Home => self.alarm(now, 7),
            Incident::Door => self.interrupt(now, 0x84),
            _ => self.alarm(now, if dialect == Dialect::GrblHal { 10 } else { 13 }),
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
