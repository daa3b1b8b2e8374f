//! Alarms, resets and the start that follows them.

use std::time::Duration;

use super::gcode::Modes;
use super::{Firmware, Life, Mode, Wait};
use crate::grbl::Dialect;

const SOFT_BOOT: Duration = Duration::from_millis(25);
const ALARM_PAUSE: Duration = Duration::from_millis(500);

impl Firmware {
    pub(super) fn alarm(&mut self, now: Duration, code: u16) {
        self.stop_dead(now);
        self.mode = Mode::Alarm;
        self.life = Life::Alarmed { until: now + ALARM_PAUSE, critical: code <= 2 || code >= 10 };
        self.say(&format!("ALARM:{code}"));
    }

    /// Grbl now falls mute. The others go on talking.
    pub(super) fn await_reset(&mut self) {
        if self.board.dialect == Dialect::Grbl {
            self.life = Life::Halted;
        } else {
            (self.life, self.wait, self.critical) = (Life::Running, Wait::Nothing, true);
            self.input.clear();
            self.line.clear();
        }
        self.say(match self.board.dialect {
            Dialect::GrblHal if self.faults.emergency_stop => "[MSG:Emergency stop - clear, then reset to continue]",
            Dialect::FluidNc => "[MSG:ERR: Reset to continue]",
            _ => "[MSG:Reset to continue]",
        });
    }

    pub(super) fn soft_reset(&mut self, now: Duration) {
        if self.faults.emergency_stop && self.board.dialect == Dialect::GrblHal {
            return;
        }
        self.input.clear();
        self.in_command = false;
        match self.life {
            Life::Running if self.mode == Mode::Home => self.alarm(now, 6),
            Life::Running
                if self.motion.is_running() || matches!(self.mode, Mode::Run | Mode::Jog) || self.jog_suspended =>
            {
                self.alarm(now, 3)
            }
            Life::Running | Life::Halted => self.warm_boot(now),
            Life::Alarmed { .. } | Life::Booting { .. } => {}
        }
    }

    pub(super) fn warm_boot(&mut self, now: Duration) {
        // The line that was cut short is acknowledged all the same.
        if self.wait != Wait::Nothing {
            self.say("ok");
        }
        self.stop_dead(now);
        self.life = Life::Booting { until: now + SOFT_BOOT, cold: false, banner: true };
    }

    pub(super) fn end_boot(&mut self, now: Duration, cold: bool, banner: bool) {
        let on_switch = self.board.bit(21, 0) && self.closed_switches(now) != 0;
        let is_invalid = self.board.quirks.invalid_configuration;
        let stays_locked = if cold { self.board.locks() } else { self.mode == Mode::Alarm };
        let locked = on_switch || is_invalid || self.faults.emergency_stop || stays_locked;
        (self.life, self.wait, self.mode) =
            (Life::Running, Wait::Nothing, if locked { Mode::Alarm } else { Mode::Idle });
        (self.modes, self.feed_percent, self.sticky_error, self.status_owed) = (Modes::default(), 100, None, false);
        (self.offset_countdown, self.override_countdown) = (u8::from(self.board.dialect == Dialect::GrblHal), 0);
        self.parser_position = self.board.to_mm(self.motion.at(now).0);
        self.line.clear();
        (self.wedged, self.in_command) = (false, false);
        self.critical = self.faults.emergency_stop && self.board.dialect == Dialect::GrblHal;
        let unannounced = self.output.len();
        self.say_banner();
        if on_switch {
            self.say("[MSG:Check Limits]");
        }
        match self.board.dialect {
            _ if !locked => self.run_startup_line(now),
            _ if is_invalid => self.say("[MSG:ERR: Configuration is invalid. Check boot messages for ERR's.]"),
            Dialect::GrblHal if cold => self.say("ALARM:11\r\n[MSG:Homing cycle required]"),
            Dialect::FluidNc if cold => self.say("[MSG:INFO: ALARM: Unhomed]\r\nALARM:14"),
            _ => self.say("[MSG:'$H'|'$X' to unlock]"),
        }
        if self.faults.door_open {
            self.interrupt(now, 0x84);
        }
        if !banner {
            self.output.truncate(unannounced);
        }
    }

    pub(super) fn run_startup_line(&mut self, now: Duration) {
        let line = self.startup_line.clone();
        if !line.is_empty() && !line.starts_with(b"$") {
            let outcome = self.execute(now, &line).map_or_else(|code| format!("error:{code}"), |()| "ok".into());
            self.say(&format!(">{}:{outcome}", line.escape_ascii()));
        }
    }
}
