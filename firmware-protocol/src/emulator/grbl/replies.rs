//! What the emulated controller prints.

use std::array::from_fn;
use std::time::Duration;

use super::{Firmware, Mode};
use crate::grbl::Dialect;
use crate::spec::{AXIS_NAMES, PointMm};
use crate::text::put_fixed;

impl Firmware {
    pub(super) fn say(&mut self, line: &str) {
        self.output.extend_from_slice(line.as_bytes());
        self.output.extend_from_slice(b"\r\n");
    }

    fn put(&mut self, text: &str) {
        self.output.extend_from_slice(text.as_bytes());
    }

    /// A length, or a feed rate with `decimals` of 0, in the unit that `$13` selects.
    fn put_measure(&mut self, mm: f64, decimals: usize, inches: bool) {
        put_fixed(&mut self.output, if inches { mm / 25.4 } else { mm }, decimals + usize::from(inches));
    }

    fn put_point(&mut self, point: PointMm) {
        let inches = self.board.bit(13, 0);
        for column in 0..self.board.columns.len() {
            self.put(if column > 0 { "," } else { "" });
            self.put_measure(point[self.board.columns[column]], 3, inches);
        }
        // FluidNC machines often have a fourth axis.
        if self.board.dialect == Dialect::FluidNc {
            self.put(",");
            self.put_measure(0.0, 3, inches);
        }
    }

    pub(super) fn say_banner(&mut self) {
        self.say("");
        if let Some(message) = self.board.quirks.start_message.clone() {
            return self.say(&message);
        }
        self.say(match self.board.dialect {
            Dialect::Grbl => "Grbl 1.1h ['$' for help]",
            Dialect::GrblHal => "GrblHAL 1.1f ['$' or '$HELP' for help]",
            Dialect::FluidNc => "Grbl 3.9 [FluidNC v3.9.9 (wifi) '$' for help]",
        });
    }

    pub(super) fn say_status(&mut self, now: Duration) {
        let (machine, offset) = (self.board.to_mm(self.motion.at(now).0), self.modes.offset(&self.systems));
        let running = self.motion.is_running() || self.linger != Duration::MAX;
        self.put(match self.mode {
            Mode::Idle => "<Idle",
            Mode::Run => "<Run",
            Mode::Jog => "<Jog",
            Mode::Hold if running => "<Hold:1",
            Mode::Hold => "<Hold:0",
            Mode::Door if self.jog_suspended => "<Jog",
            Mode::Door if running => "<Door:2",
            Mode::Door if self.faults.door_open => "<Door:1",
            Mode::Door => "<Door:0",
            Mode::Home => "<Home",
            Mode::Alarm => "<Alarm",
            Mode::Check => "<Check",
        });
        let fields = self.board.get(10) as u64;
        self.put(if fields & 1 == 1 { "|MPos:" } else { "|WPos:" });
        self.put_point(if fields & 1 == 1 { machine } else { from_fn(|i| machine[i] - offset[i]) });
        if fields & 2 != 0 {
            self.put(if self.board.dialect == Dialect::GrblHal { "|Bf:100,1023" } else { "|Bf:15,128" });
        }
        let shows = |bit: usize| self.board.dialect != Dialect::GrblHal || self.board.bit(10, bit);
        let (shows_feed, shows_inputs) = (shows(3), shows(4));
        if shows_feed {
            self.put("|FS:");
            self.put_measure(60.0 * self.motion.speed_mm_s(now), 0, self.board.bit(13, 0));
            self.put(",0");
        }
        if shows_inputs {
            self.put_inputs(now);
        }
        self.put_occasional_fields(offset);
        if std::mem::take(&mut self.scaling_changed) {
            self.put(if self.modes.scale.is_some() { "|Sc:XYZ" } else { "|Sc:" });
        }
        self.say(">");
    }

    fn put_inputs(&mut self, now: Duration) {
        let (switches, faults) = (self.closed_switches(now), &self.faults);
        let others = [('H', faults.hold_input), ('D', faults.door_open), ('E', faults.emergency_stop)];
        let all = (0..3).map(|axis| (AXIS_NAMES[axis], switches >> axis & 1 == 1)).chain(others);
        let active: String = all.filter(|&(_, is_active)| is_active).map(|(letter, _)| letter).collect();
        if !active.is_empty() {
            self.put(&format!("|Pn:{active}"));
        }
    }

    fn put_occasional_fields(&mut self, offset: PointMm) {
        let busy = !matches!(self.mode, Mode::Idle | Mode::Alarm | Mode::Check);
        if let Some(left) = self.offset_countdown.checked_sub(1) {
            self.offset_countdown = left;
        } else {
            self.offset_countdown = if busy { 29 } else { 9 };
            self.override_countdown = self.override_countdown.max(1);
            self.put("|WCO:");
            self.put_point(offset);
        }
        if let Some(left) = self.override_countdown.checked_sub(1) {
            self.override_countdown = left;
        } else {
            self.override_countdown = if busy { 19 } else { 9 };
            self.put(&format!("|Ov:{},100,100", self.feed_percent));
            self.put(if self.board.dialect == Dialect::GrblHal { "|A:|TLR:0" } else { "" });
        }
    }

    pub(super) fn say_settings(&mut self) {
        for (number, value) in self.board.listed() {
            let decimals = match number {
                100..=102 if self.board.dialect == Dialect::GrblHal => 5,
                11 | 12 | 24 | 25 | 27 | 100..=132 => 3,
                _ => 0,
            };
            self.output.push(b'$');
            put_fixed(&mut self.output, number.into(), 0);
            self.output.push(b'=');
            put_fixed(&mut self.output, value, decimals);
            self.output.extend_from_slice(b"\r\n");
        }
    }

    pub(super) fn say_modes(&mut self) {
        let modes = self.modes;
        let (motion, system, unit) = (u8::from(modes.linear), 54 + modes.system, 21 - u8::from(modes.inches));
        let (distance, feed) = (90 + u8::from(modes.relative), 94 - u8::from(modes.inverse_time));
        self.put(&format!("[GC:G{motion} G{system} G17 G{unit} G{distance} G{feed} M5 M9 T0 F"));
        self.put_measure(modes.feed_mm_min, 0, self.board.bit(13, 0));
        self.say(" S0]");
    }

    pub(super) fn say_offsets(&mut self) {
        let points = self.systems.into_iter().chain([[0.0; 3], [0.0; 3], self.modes.g92]);
        for (code, point) in [54, 55, 56, 57, 58, 59, 28, 30, 92].into_iter().zip(points) {
            self.put(&format!("[G{code}:"));
            self.put_point(point);
            self.say("]");
        }
        self.put("[TLO:");
        self.put_measure(self.modes.tool_mm, 3, self.board.bit(13, 0));
        self.put("]\r\n[PRB:");
        self.put_point([0.0; 3]);
        self.say(":0]");
    }

    pub(super) fn say_version(&mut self) {
        let (label, count) = (&self.board.quirks.label, self.board.columns.len());
        let letters: String = self.board.columns.iter().map(|&axis| AXIS_NAMES[axis]).collect();
        let axes = format!("\r\n[AXS:{count}:{letters}]");
        let odd_axes = if letters == "XYZ" { "" } else { &axes };
        self.say(&match self.board.dialect {
            Dialect::Grbl => format!("[VER:1.1h.20190830:{label}]{odd_axes}\r\n[OPT:V,15,128]"),
            Dialect::GrblHal => {
                format!("[VER:1.1f.20260817:{label}]\r\n[OPT:VNML+,100,1024,{count},0]{axes}\r\n[FIRMWARE:grblHAL]")
            }
            Dialect::FluidNc => format!("[VER:3.9 FluidNC v3.9.9:{label}]{odd_axes}\r\n[OPT:PHS]"),
        });
    }

    pub(super) fn say_condition(&mut self) {
        self.say(match self.mode {
            _ if self.board.quirks.invalid_configuration => "State 2 (ConfigAlarm)",
            _ if self.critical => "State 11 (Critical)",
            Mode::Alarm => "State 1 (Alarm)",
            _ => "State 0 (Idle)",
        });
    }

    /// The keys of FluidNC's configuration that a host needs.
    pub(super) fn say_yaml_axes(&mut self) {
        self.say("/axes:");
        for axis in self.board.columns.clone() {
            let (board, name) = (&self.board, AXIS_NAMES[axis]);
            let mut yaml = format!("  {name}: \r\n    soft_limits: {}", board.guards(axis));
            yaml += &format!("\r\n    idle_disable: {}", !board.quirks.always_energised[axis]);
            if board.bit(22, 0) && board.homes(axis) {
                let (cycle, upwards, home) = (if axis == 2 { 1 } else { 2 }, !board.bit(23, axis), board.home(axis));
                yaml += &format!(
                    "\r\n    homing: \r\n      cycle: {cycle}\r\n      positive_direction: {upwards}\r\n      \
                     mpos_mm: {home:.3}\r\n      seek_mm_per_min: {:.3}",
                    board.get(25)
                );
            }
            self.say(&yaml);
        }
    }
}
