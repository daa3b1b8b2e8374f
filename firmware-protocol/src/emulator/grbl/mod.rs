//! A Grbl controller and its machine, as seen from the serial port.

mod board;
mod boot;
mod faults;
mod gcode;
mod homing;
mod lines;
mod motion;
mod replies;
#[cfg(test)]
mod transcripts;

use std::collections::VecDeque;
use std::time::Duration;

pub(crate) use board::Hardware;
use faults::GrblFaults;
use gcode::{ErrorCode, Modes};
use lines::LineBuffer;
use motion::Motion;

use super::controller::{EmulatedController, Truth};
use super::fault::{Fault, Incident};
use crate::grbl::Dialect;
use crate::spec::{PointMm, seconds};

const INPUT_BUFFER: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Mode {
    Idle,
    Run,
    Jog,
    Hold,
    Door,
    Home,
    Alarm,
    Check,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Life {
    Running,
    /// The pause after an `ALARM` line.
    Alarmed {
        until: Duration,
        critical: bool,
    },
    /// Mute until reset.
    Halted,
    /// A cold boot is deaf, and zeroes the counters.
    Booting {
        until: Duration,
        cold: bool,
        banner: bool,
    },
}

/// What the line being executed waits for before it is acknowledged.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Wait {
    Nothing,
    /// For motion to end, and then this long.
    Rest(Duration),
    Until(Duration),
    /// For the cycle to end, perhaps in this alarm.
    Homing(Option<u16>),
    SoftLimit,
    Reset,
}

#[derive(Debug)]
pub(crate) struct Firmware {
    board: Hardware,
    systems: [PointMm; 6],
    startup_line: Vec<u8>,
    motion: Motion,
    life: Life,
    mode: Mode,
    wait: Wait,
    /// The state stays busy until then, while `$1` runs out.
    linger: Duration,
    cancelling: bool,
    /// A second cancel came as the jog ended. Grbl then takes no line until a cycle start.
    wedged: bool,
    /// grblHAL and FluidNC after a critical alarm: they talk, but want a reset.
    critical: bool,
    /// A door has stopped grblHAL's jog, which it still reports as that.
    jog_suspended: bool,
    /// The bytes that are arriving belong to a `$` line.
    in_command: bool,
    scaling_changed: bool,
    modes: Modes,
    parser_position: PointMm,
    feed_percent: u8,
    sticky_error: Option<ErrorCode>,
    status_owed: bool,
    offset_countdown: u8,
    override_countdown: u8,
    input: VecDeque<u8>,
    line: LineBuffer,
    output: Vec<u8>,
    next_event: Duration,
    switch_edge: Duration,
    faults: GrblFaults,
    truth: Truth,
}

impl Firmware {
    pub fn new(board: Hardware) -> Self {
        Firmware {
            motion: Motion::new(board.start),
            board,
            systems: [[0.0; 3]; 6],
            startup_line: Vec::new(),
            life: Life::Booting { until: Duration::ZERO, cold: true, banner: true },
            mode: Mode::Idle,
            wait: Wait::Nothing,
            linger: Duration::MAX,
            cancelling: false,
            wedged: false,
            critical: false,
            jog_suspended: false,
            in_command: false,
            scaling_changed: false,
            modes: Modes::default(),
            parser_position: [0.0; 3],
            feed_percent: 100,
            sticky_error: None,
            status_owed: false,
            offset_countdown: 0,
            override_countdown: 0,
            input: VecDeque::new(),
            line: LineBuffer::default(),
            output: Vec::new(),
            next_event: Duration::ZERO,
            switch_edge: Duration::MAX,
            faults: GrblFaults::default(),
            truth: Truth::default(),
        }
    }

    fn closed_switches(&self, now: Duration) -> u8 {
        let stuck: u8 = (0..3).map(|axis| u8::from(self.board.quirks.stuck_switches[axis]) << axis).sum();
        stuck | self.faults.pressed | if self.faults.broken_switch { 0 } else { self.motion.switches(now, &self.board) }
    }

    fn stop_dead(&mut self, now: Duration) {
        self.motion.abort(now);
        (self.linger, self.cancelling, self.jog_suspended) = (Duration::MAX, false, false);
    }

    /// Whether a byte that usually acts at once is part of a line, as in grblHAL with `$39=0`.
    fn is_text(&mut self, byte: u8) -> bool {
        self.in_command = (self.in_command || byte == b'$') && !matches!(byte, b'\n' | b'\r');
        self.in_command && matches!(byte, b'?' | b'!' | b'~') && self.board.knows(39) && !self.board.bit(39, 0)
    }

    /// Acts on a byte that does not wait its turn.
    fn interrupt(&mut self, now: Duration, byte: u8) {
        self.wedged &= byte != b'~';
        let is_grblhal = self.board.dialect == Dialect::GrblHal;
        match (byte, self.mode) {
            (b'!', Mode::Jog) if is_grblhal => {}
            (b'!' | 0x85, Mode::Jog) => {
                self.motion.brake(now);
                let ending = self.cancelling && self.linger != Duration::MAX;
                self.wedged |= ending && self.board.dialect == Dialect::Grbl;
                self.cancelling = true;
            }
            (b'!', Mode::Idle | Mode::Run) => {
                self.motion.brake(now);
                self.mode = Mode::Hold;
            }
            (0x84, Mode::Idle | Mode::Run | Mode::Jog | Mode::Hold) => {
                self.say("[MSG:Check Door]");
                self.motion.brake(now);
                self.jog_suspended = self.mode == Mode::Jog && is_grblhal && !self.cancelling;
                self.cancelling |= self.mode == Mode::Jog && !is_grblhal;
                self.mode = Mode::Door;
            }
            (b'~', Mode::Hold | Mode::Door)
                if !self.motion.is_running() && !self.cancelling && !self.faults.door_open =>
            {
                self.jog_suspended = false;
                self.mode = if self.motion.queue.is_empty() { Mode::Idle } else { Mode::Run };
            }
            (0x90, _) => self.feed_percent = 100,
            (0x92, _) => (self.feed_percent, self.override_countdown) = ((self.feed_percent - 10).max(10), 0),
            _ => {}
        }
        if byte == 0x85 && is_grblhal {
            self.in_command = false;
            self.input.clear();
            self.line.clear();
        }
    }

    /// Moves on to whatever follows the end of motion. Says whether anything changed.
    fn come_to_rest(&mut self, now: Duration) -> bool {
        if self.cancelling {
            self.stop_dead(now);
            self.parser_position = self.board.to_mm(self.motion.at(now).0);
        } else if self.wait == Wait::SoftLimit {
            self.alarm(now, 2);
            return false;
        } else if !self.motion.queue.is_empty() || matches!(self.mode, Mode::Hold | Mode::Door) {
            return false;
        } else if let Wait::Homing(failure) = self.wait {
            self.end_homing(now, failure);
        } else if let Wait::Rest(time) = self.wait {
            self.wait = Wait::Until(now + time);
        } else if !matches!(self.mode, Mode::Run | Mode::Jog) {
            return false;
        }
        if matches!(self.mode, Mode::Run | Mode::Jog) {
            self.mode = Mode::Idle;
        }
        true
    }

    /// Does all that can be done at `now`, and finds the next event.
    fn proceed(&mut self, now: Duration) {
        while self.life == Life::Running {
            self.read_lines(now);
            let paused =
                self.cancelling || self.wait == Wait::SoftLimit || matches!(self.mode, Mode::Hold | Mode::Door);
            if !paused && (!self.faults.frozen || self.mode == Mode::Home) {
                self.motion.start(now, &self.board);
            }
            if self.life != Life::Running
                || self.motion.is_running()
                || self.linger != Duration::MAX
                || !self.come_to_rest(now)
            {
                break;
            }
        }
        let trips =
            self.motion.is_running() && self.mode != Mode::Home && !self.faults.broken_switch && self.board.bit(21, 0);
        self.switch_edge = if trips { self.motion.next_switch_edge(&self.board) } else { Duration::MAX };
        self.next_event = match (self.life, self.wait) {
            (Life::Alarmed { until, .. } | Life::Booting { until, .. }, _) | (Life::Running, Wait::Until(until)) => {
                until
            }
            _ => self.motion.end().min(self.linger).min(self.switch_edge),
        };
    }
}

impl EmulatedController for Firmware {
    fn receive(&mut self, now: Duration, bytes: &[u8]) {
        if matches!(self.life, Life::Booting { cold: true, .. }) {
            return;
        }
        // Real-time bytes act before any line that came with them, and repeated queries merge.
        let mut asked = false;
        for &byte in bytes {
            if matches!(byte, 0x18 | b'!' | 0x82 | 0x85) {
                self.truth.note_stop(now);
            }
            let is_text = self.is_text(byte);
            // grblHAL has three more bytes that stand for the printable ones.
            let byte = match byte {
                0x80..=0x82 if self.board.dialect == Dialect::GrblHal => b"?~!"[usize::from(byte - 0x80)],
                _ => byte,
            };
            match byte {
                _ if is_text && self.input.len() < INPUT_BUFFER => self.input.push_back(byte),
                0x18 => self.soft_reset(now),
                b'?' => asked = true,
                b'!' | b'~' | 0x80.. if self.life == Life::Running => self.interrupt(now, byte),
                b'!' | b'~' | 0x80.. => {}
                _ if self.input.len() < INPUT_BUFFER => self.input.push_back(byte),
                _ => {}
            }
            if self.input.len() == INPUT_BUFFER {
                self.proceed(now);
            }
        }
        if asked && self.life == Life::Running {
            if matches!(self.wait, Wait::Homing(_)) && self.board.dialect != Dialect::FluidNc {
                self.status_owed = true;
            } else {
                self.say_status(now);
            }
        }
        if bytes.len() > 1 || !asked {
            self.proceed(now);
        }
    }

    fn next_event(&self) -> Duration {
        self.next_event
    }

    fn advance(&mut self, now: Duration) {
        if now < self.next_event {
            return;
        }
        match self.life {
            Life::Alarmed { critical: true, .. } => self.await_reset(),
            Life::Alarmed { .. } => self.warm_boot(now),
            Life::Booting { cold, banner, .. } => self.end_boot(now, cold, banner),
            _ if now >= self.switch_edge => self.alarm(now, 1),
            _ if now >= self.linger => self.linger = Duration::MAX,
            _ if matches!(self.wait, Wait::Until(_)) => {
                self.wait = Wait::Nothing;
                self.say("ok");
            }
            _ => {
                self.motion.pause(now);
                let delay_ms = self.board.get(1);
                if self.mode != Mode::Home && delay_ms < 255.0 && (self.motion.queue.is_empty() || self.cancelling) {
                    self.linger = now + seconds(delay_ms / 1e3);
                }
            }
        }
        self.proceed(now);
    }

    fn output(&mut self) -> &mut Vec<u8> {
        &mut self.output
    }

    fn inject(&mut self, now: Duration, _slide: Option<usize>, fault: Fault) {
        self.suffer(now, fault);
        self.proceed(now);
    }

    fn provoke(&mut self, now: Duration, _slide: usize, incident: Incident) {
        self.undergo(now, incident);
        self.proceed(now);
    }

    fn heal(&mut self, now: Duration) {
        self.motion.update(now);
        (self.faults, self.motion.stalled) = Default::default();
        self.proceed(now);
    }

    fn truth(&self, now: Duration, _slide: usize) -> Truth {
        let (counted, carriage) = self.motion.at(now);
        Truth {
            position_mm: self.board.to_mm(carriage),
            counted_mm: self.board.to_mm(counted),
            moving: self.motion.is_running(),
            slipped: self.motion.slipped,
            came_to_rest: self.motion.came_to_rest,
            ..self.truth
        }
    }

    fn align(&mut self, now: Duration, _slide: usize) {
        self.motion.align(now);
    }

    fn chatter(&self) -> &'static [&'static [u8]] {
        &[b"ok\r\n", b"error:7\r\n", b"[MSG:INFO: Grbl 1.1 client connected]\r\n", b">G20G91:ok\r\n", b"\0\xff\xfe\r\n"]
    }
}
