//! The emulator against byte logs of real Grbl 1.1h, which ran under simavr.
//!
//! The host's side of each log is played at the logged pace, and the replies must be the logged
//! ones. Reports made in motion depend on timing, so they are compared by position alone.

use std::collections::VecDeque;
use std::time::Duration;

use super::{Firmware, Hardware};
use crate::emulator::controller::EmulatedController;
use crate::emulator::fault::Fault;
use crate::grbl::Dialect;
use crate::grbl::codec::{self, GrblLine, ReportedState};
use crate::spec::near;

/// Real Grbl runs its buffered steps before it brakes, and so stops a little later.
const IN_MOTION_MM: f64 = 0.7;
const HOMING: [(u16, f64); 8] =
    [(20, 1.0), (21, 1.0), (22, 1.0), (24, 100.0), (26, 25.0), (130, 20.0), (131, 20.0), (132, 20.0)];

struct Replay {
    firmware: Firmware,
    now: Duration,
    replies: VecDeque<String>,
    /// Motion has been cut short, at a position that depends on timing.
    drifted: bool,
}

impl Replay {
    fn run_until(&mut self, until: Duration, done: impl Fn(&Replay) -> bool) {
        loop {
            let text = String::from_utf8(std::mem::take(self.firmware.output())).unwrap();
            self.replies.extend(text.split_terminator("\r\n").map(String::from));
            if done(self) {
                return;
            }
            self.now = self.firmware.next_event().min(until).max(self.now);
            if self.firmware.next_event() > until {
                return;
            }
            self.firmware.advance(self.now);
        }
    }

    fn harness(&mut self, note: &str) -> Result<(), String> {
        let words: Vec<_> = note.split([' ', ':']).filter(|word| !word.is_empty()).collect();
        match words[..] {
            ["harness", "reset", ..] => {
                self.firmware.inject(self.now, None, Fault::Reset { banner: true, boot: Duration::from_millis(25) });
            }
            ["harness", "stall", axis, on, ..] => self.firmware.stall(self.now, axis.parse().unwrap(), on == "1"),
            ["harness", "press", axis, "1", ..] => self.firmware.press(self.now, axis.parse().unwrap()),
            ["harness", "press", _, "0", ..] => self.firmware.faults.pressed = 0,
            ["harness", _, "pos", x, y, z, ..] => {
                let (pulses, carriage) =
                    ([x, y, z].map(|steps| steps.parse::<i64>().unwrap()), self.firmware.motion.at(self.now).1);
                let margin = if self.drifted { (250.0 * IN_MOTION_MM) as i64 } else { 0 };
                if (0..3).any(|i| (pulses[i] - carriage[i]).abs() > margin) && !self.firmware.motion.is_running() {
                    return Err(format!("the carriage is at {carriage:?}"));
                }
            }
            _ => {}
        }
        self.firmware.proceed(self.now);
        Ok(())
    }

    fn agrees(&self, real: &str, emulated: &str) -> bool {
        let (GrblLine::Status(a), GrblLine::Status(b)) =
            (codec::parse(real.as_bytes()), codec::parse(emulated.as_bytes()))
        else {
            return real == emulated;
        };
        let [here, there] = [a, b].map(|report| [0, 1, 2].map(|axis| report.position.values()[axis]));
        let margin = if a.position.decimals == 4 { IN_MOTION_MM / 25.4 } else { IN_MOTION_MM };
        let moves =
            |mode| matches!(mode, ReportedState::Jog | ReportedState::Run | ReportedState::Hold { resting: false });
        if moves(a.mode) || moves(b.mode) {
            return near(here, there, margin) && (a.mode == b.mode || moves(a.mode) != moves(b.mode));
        }
        // How often the occasional fields come depends on how many reports were made in motion.
        let fixed = |line: &str| {
            line.split(['|', '>'])
                .take_while(|field| {
                    !field.starts_with(['O', 'A', 'H']) && !field.starts_with("WCO") && !field.is_empty()
                })
                .collect::<Vec<_>>()
                .join("|")
        };
        let same_offset = a.offset.zip(b.offset).is_none_or(|(a, b)| a == b);
        let roughly = self.drifted && (a.mode, a.inputs) == (b.mode, b.inputs) && near(here, there, margin);
        same_offset && (fixed(real) == fixed(emulated) || roughly)
    }
}

fn unescape(text: &str) -> Vec<u8> {
    let text = text.replace("\\r", "\r").replace("\\n", "\n");
    let mut pieces = text.split("\\x");
    let mut bytes = pieces.next().unwrap().as_bytes().to_vec();
    for piece in pieces {
        bytes.push(u8::from_str_radix(&piece[..2], 16).unwrap());
        bytes.extend_from_slice(&piece.as_bytes()[2..]);
    }
    bytes
}

fn replay(name: &str, board: Hardware) -> Result<(), String> {
    let log = std::fs::read_to_string(format!("{}/tests/transcripts/{name}.txt", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let mut replay =
        Replay { firmware: Firmware::new(board), now: Duration::ZERO, replies: VecDeque::new(), drifted: false };
    let mut previous_ms = 0.0;
    for entry in log.lines().filter(|entry| !entry.starts_with('#')) {
        let (time, rest) = entry.trim_start().split_once(' ').unwrap();
        let (time_ms, text): (f64, _) = (time.parse().unwrap(), &rest[2..]);
        let gap = Duration::from_secs_f64((time_ms - std::mem::replace(&mut previous_ms, time_ms)) / 1e3);
        let (due, fail) = (replay.now + gap, |why: String| format!("{name}: {entry}: {why}"));
        if rest.starts_with('<') {
            replay.run_until(due + Duration::from_secs(1), |replay| !replay.replies.is_empty());
            let emulated = replay.replies.pop_front().ok_or_else(|| fail("no reply".into()))?;
            if !replay.agrees(text.trim_end_matches("\\r\\n"), &emulated) {
                return Err(fail(format!("got {emulated}")));
            }
            replay.drifted |= emulated == "ALARM:2";
            if text.starts_with("<Idle") && emulated.starts_with("<Jog") {
                replay.run_until(due + Duration::from_millis(100), |_| false);
            }
        }
        replay.run_until(due, |_| false);
        if rest.starts_with('>') {
            let bytes = unescape(text);
            replay.drifted |=
                replay.firmware.motion.is_running() && bytes.iter().any(|byte| b"!\x18\x85".contains(byte));
            replay.firmware.receive(replay.now, &bytes);
        } else if rest.starts_with('#') {
            replay.harness(text).map_err(fail)?;
        }
    }
    replay.replies.front().map_or(Ok(()), |extra| Err(format!("{name}: {extra} is left over")))
}

#[test]
fn the_emulator_answers_as_real_grbl_did() {
    let board = |settings: &[(u16, f64)], switches| {
        let brisk = [(120, 50.0), (121, 50.0), (122, 50.0)];
        let mut board = Hardware::new(Dialect::Grbl, brisk.iter().chain(settings).copied());
        board.switches = [switches; 3];
        board
    };
    let plain = [
        "01b_configure_homing",
        "02_boot_info",
        "03_status",
        "04_moves",
        "06_g4_sync",
        "07_jog_cancel",
        "08_feed_hold",
        "09_soft_reset",
        "12_hard_limit",
        "13_modal_offsets",
        "14_line_endings",
        "15_garbage",
        "16_overlong",
        "17_rounding",
    ];
    let homing = ["10_homing", "10b_homing_fail", "10d_single_axis_home", "11_soft_limit"];
    let runs = (plain.map(|name| (name, board(&[], (-6000, 500)))).into_iter())
        .chain(homing.map(|name| (name, board(&HOMING, (-6000, 500)))))
        .chain([("10c_homing_negative", board(&HOMING, (-500, 6000)))]);
    let failures: Vec<_> = runs.filter_map(|(name, board)| replay(name, board).err()).collect();
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn a_wrong_emulator_is_found_out() {
    let coarse = Hardware::new(Dialect::Grbl, [(100, 200.0), (120, 50.0)]);
    assert!(replay("17_rounding", coarse).is_err());
}

/// grblHAL's own lists are far longer than the emulator's, so its log is held against the parser.
#[test]
fn every_line_of_real_grblhal_is_understood() {
    let log = include_str!("../../../tests/transcripts/grblhal_sim.txt");
    for reply in
        log.lines().filter_map(|entry| entry.split_once(" < ")).map(|(_, reply)| reply.trim_end_matches("\\r\\n"))
    {
        let understood = match codec::parse(reply.as_bytes()) {
            GrblLine::Status(report) => reply.contains(&format!("MPos:{:.3},", report.position.values()[0])),
            GrblLine::Setting(number, _) => reply.starts_with(&format!("${number}=")),
            GrblLine::Error(code) => reply == format!("error:{code}"),
            GrblLine::Alarm(code) => reply == format!("ALARM:{code}"),
            GrblLine::Banner(dialect) => dialect == Dialect::GrblHal && reply.starts_with("GrblHAL 1.1f"),
            GrblLine::InvalidConfiguration | GrblLine::Homed(_) => false,
            GrblLine::Ok => reply == "ok",
            GrblLine::Other | GrblLine::NeedsReset => reply.is_empty() || reply.starts_with('['),
        };
        assert!(understood, "{reply}");
    }
}
