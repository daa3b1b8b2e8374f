//! Collecting and executing lines.

use std::array::from_fn;
use std::time::Duration;

use super::gcode::{self, Effect, ErrorCode};
use super::motion::PlannedMove;
use super::{Firmware, Life, Mode, Wait};
use crate::grbl::Dialect;
use crate::spec::{AXIS_NAMES, PointMm, seconds};
use crate::text::{decimal, split_once, whole};

const LONGEST_LINE: usize = 79;
const PLANNER_BLOCKS: usize = 15;

/// A line as it is being received, without its spaces and comments.
#[derive(Debug, Default)]
pub(super) struct LineBuffer {
    text: Vec<u8>,
    /// The byte that ends the comment being skipped.
    comment_until: Option<u8>,
    overflowed: bool,
    after_return: bool,
}

impl LineBuffer {
    pub fn clear(&mut self) {
        self.text.clear();
        (self.comment_until, self.overflowed) = (None, false);
    }

    fn push(&mut self, byte: u8) {
        match byte {
            _ if self.comment_until.is_some() => self.comment_until = self.comment_until.filter(|&end| end != byte),
            b'(' => self.comment_until = Some(b')'),
            b';' => self.comment_until = Some(b'\n'),
            ..=b' ' | b'/' => {}
            _ if self.text.len() == LONGEST_LINE => self.overflowed = true,
            _ => self.text.push(byte.to_ascii_uppercase()),
        }
    }
}

impl Firmware {
    /// Executes the lines that have come, as far as the controller is free to.
    pub(super) fn read_lines(&mut self, now: Duration) {
        while self.life == Life::Running
            && self.wait == Wait::Nothing
            && !self.cancelling
            && !self.wedged
            && !matches!(self.mode, Mode::Hold | Mode::Door)
            && self.motion.queue.len() < PLANNER_BLOCKS
        {
            let Some(byte) = self.input.pop_front() else { return };
            let second_half = std::mem::replace(&mut self.line.after_return, byte == b'\r') && byte == b'\n';
            if !matches!(byte, b'\n' | b'\r') {
                self.line.push(byte);
                if self.line.text == b"$J" {
                    self.truth.move_received = Some(now);
                }
            } else if !second_half || self.board.dialect == Dialect::Grbl {
                let text = std::mem::take(&mut self.line.text);
                let outcome = if self.line.overflowed { Err(11) } else { self.execute(now, &text) };
                self.line.text = text;
                self.line.clear();
                self.sticky_error = outcome.err().filter(|_| self.board.dialect == Dialect::GrblHal);
                match outcome {
                    Ok(()) if self.wait == Wait::Nothing => self.say("ok"),
                    Ok(()) => {}
                    Err(code) => self.say(&format!("error:{code}")),
                }
            }
        }
    }

    pub(super) fn execute(&mut self, now: Duration, line: &[u8]) -> Result<(), ErrorCode> {
        match (line, self.sticky_error) {
            ([], _) => Ok(()),
            ([b'$', command @ ..], _) => self.execute_system(now, command),
            (_, Some(code)) => Err(code),
            _ if matches!(self.mode, Mode::Alarm | Mode::Jog) => Err(9),
            ([b'G', b'5', b'0' | b'1', words @ ..], _) if self.board.dialect == Dialect::GrblHal => {
                // Only one factor for all axes is emulated: that of X.
                let factor = words.split(u8::is_ascii_uppercase).nth(1).and_then(decimal);
                (self.modes.scale, self.scaling_changed) = (factor.map(|(factor, _)| factor), true);
                Ok(())
            }
            _ => self.execute_gcode(now, line, false),
        }
    }

    /// Why the controller will neither home nor unlock, if it will not.
    fn check_may_unlock(&self) -> Result<(), ErrorCode> {
        match self.board.dialect {
            Dialect::GrblHal if self.critical => Err(79),
            Dialect::FluidNc if self.faults.emergency_stop => Err(40),
            _ if self.board.quirks.invalid_configuration => Err(152),
            _ if self.faults.door_open => Err(13),
            _ => Ok(()),
        }
    }

    fn execute_system(&mut self, now: Duration, command: &[u8]) -> Result<(), ErrorCode> {
        let is_fluidnc = self.board.dialect == Dialect::FluidNc;
        if matches!(command, b"H" | b"X") {
            self.check_may_unlock()?;
        }
        match command {
            b"T" if is_fluidnc => self.say_condition(),
            b"STEPPINGIDLE_MS" if is_fluidnc => self.say(&format!("$/stepping/idle_ms={}", self.board.get(1))),
            b"AXES" if is_fluidnc => self.say_yaml_axes(),
            [] => self.say("[HLP:$$ $# $G $I $N $x=val $Nx=line $J=line $SLP $C $X $H ~ ! ? ctrl-x]"),
            [b'J', ..] if !matches!(self.mode, Mode::Idle | Mode::Jog) => return Err(8),
            [b'J', b'=', line @ ..] => return self.execute_gcode(now, line, true),
            [b'J', ..] | [b'$' | b'G' | b'C' | b'X', _, ..] => return Err(3),
            b"$" if self.mode == Mode::Run => return Err(8),
            b"$" => self.say_settings(),
            b"G" => self.say_modes(),
            b"C" if self.mode == Mode::Check => {
                self.say("[MSG:Disabled]");
                self.wait = Wait::Reset;
                self.soft_reset(now);
            }
            b"C" if self.mode == Mode::Idle => {
                self.mode = Mode::Check;
                self.say("[MSG:Enabled]");
            }
            b"C" => return Err(8),
            b"X" if self.mode == Mode::Alarm && !self.critical => {
                self.mode = Mode::Idle;
                self.say("[MSG:Caution: Unlocked]");
            }
            b"X" => {}
            _ if !matches!(self.mode, Mode::Idle | Mode::Alarm) => return Err(8),
            b"#" => self.say_offsets(),
            b"I" => self.say_version(),
            b"N" => self.say(&format!("$N0={}\r\n$N1=", self.startup_line.escape_ascii())),
            [b'N', b'0', b'=', line @ ..] => {
                self.startup_line = line.to_vec();
                self.truth.settings_written += 1;
            }
            [b'H', ..] if !self.board.bit(22, 0) => return Err(5),
            b"H" => self.start_homing(now),
            [b'H', ..] => {
                // Grbl enters the state before it finds the command invalid.
                self.mode = Mode::Home;
                return Err(3);
            }
            _ => return self.write_setting(command),
        }
        Ok(())
    }

    fn write_setting(&mut self, command: &[u8]) -> Result<(), ErrorCode> {
        let (number, value) = split_once(command, b'=').ok_or::<ErrorCode>(3)?;
        let (number, (value, _)) = whole(number).zip(decimal(value)).ok_or::<ErrorCode>(2)?;
        match number {
            _ if !self.board.knows(number) => return Err(3),
            _ if self.board.dialect == Dialect::FluidNc && !matches!(number, 10 | 13) => return Err(162),
            _ if value < 0.0 => return Err(4),
            20 if value != 0.0 && !self.board.bit(22, 0) => return Err(10),
            13 => self.offset_countdown = 0,
            _ => {}
        }
        self.board.set(number, value);
        self.truth.settings_written += 1;
        Ok(())
    }

    fn execute_gcode(&mut self, now: Duration, line: &[u8], jog: bool) -> Result<(), ErrorCode> {
        if (0..3).any(|axis| !self.board.columns.contains(&axis) && line.contains(&(AXIS_NAMES[axis] as u8))) {
            return Err(20);
        }
        match gcode::interpret(line, jog, &mut self.modes, &self.systems, self.parser_position)? {
            Effect::Nothing => {}
            Effect::OffsetChanged => self.offset_countdown = 0,
            Effect::SetSystem(system, origin) => {
                (self.systems[system], self.offset_countdown) = (origin, 0);
                self.truth.settings_written += 1;
            }
            Effect::Dwell(time_s) => self.wait = Wait::Rest(seconds(time_s)),
            Effect::Move { target, speed_mm_s } => {
                let percent = if jog { 100 } else { self.feed_percent };
                return self.plan(now, target, speed_mm_s / 100.0 * f64::from(percent), jog);
            }
        }
        Ok(())
    }

    fn plan(&mut self, now: Duration, mut target: PointMm, speed_mm_s: f64, jog: bool) -> Result<(), ErrorCode> {
        target[0] += std::mem::take(&mut self.faults.stray_mm);
        if self.faults.ends_short {
            target = from_fn(|i| (target[i] + self.parser_position[i]) / 2.0);
        }
        let clamped: PointMm = from_fn(|i| {
            let (low, high) = self.board.range(i);
            if self.board.guards(i) { target[i].max(low).min(high) } else { target[i] }
        });
        if clamped != target {
            if !jog {
                self.wait = Wait::SoftLimit;
                self.motion.brake(now);
                return Ok(());
            }
            if self.board.dialect != Dialect::FluidNc && !self.board.bit(40, 0) {
                return Err(15);
            }
            target = clamped;
        }
        if self.mode == Mode::Check {
            return Ok(());
        }
        let (counted, carriage) = self.motion.at(now);
        self.truth.moves += 1;
        self.truth.blind_moves += u64::from(counted != carriage && !self.motion.slipped);
        self.parser_position = target;
        let block = PlannedMove { target: self.board.to_steps(target), speed_mm_s };
        if block.target != self.motion.destination() {
            self.motion.queue.push_back(block);
            (self.mode, self.linger) = (if jog { Mode::Jog } else { Mode::Run }, Duration::MAX);
        }
        Ok(())
    }
}
