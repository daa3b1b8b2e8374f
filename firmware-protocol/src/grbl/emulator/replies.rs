//! What the emulated controller prints.

use std::array::from_fn;
use std::time::Duration;

use super::{Firmware, Mode};
use crate::emulator::Dialect;
use crate::spec::{AXIS_NAMES, Point};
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

    fn put_point(&mut self, point: Point) {
        let inches = self.board.bit(13, 0);
        for (axis, mm) in point.into_iter().enumerate() {
            self.put(if axis > 0 { "," } else { "" });
            self.put_measure(mm, 3, inches);
        }
        // FluidNC machines often have a fourth axis.
        if self.board.dialect == Dialect::FluidNc {
            self.put(",");
            self.put_measure(0.0, 3, inches);
        }
    }

    pub(super) fn say_banner(&mut self) {
        self.say("");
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
            Mode::Door if running => "<Door:2",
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
        self.put("|FS:");
        self.put_measure(60.0 * self.motion.speed_mm_s(now), 0, self.board.bit(13, 0));
        self.put(",0");
        let switches = self.closed_switches(now);
        if switches != 0 {
            self.put("|Pn:");
            self.output.extend((0..3).filter(|i| switches >> i & 1 == 1).map(|i| AXIS_NAMES[i] as u8));
        }
        self.put_occasional_fields(offset);
        self.say(">");
    }

    fn put_occasional_fields(&mut self, offset: Point) {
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
        self.say(match self.board.dialect {
            Dialect::Grbl => "[VER:1.1h.20190830:]\r\n[OPT:V,15,128]",
            Dialect::GrblHal => "[VER:1.1f.20260817:]\r\n[OPT:VNML+,100,1024,3,0]\r\n[AXS:3:XYZ]\r\n[FIRMWARE:grblHAL]",
            Dialect::FluidNc => "[VER:3.9 FluidNC v3.9.9:]\r\n[OPT:PHS]",
        });
    }
}
