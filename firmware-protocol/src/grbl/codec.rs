//! The bytes that a host sends to Grbl, and the lines that come back.

use crate::spec::{AXIS_NAMES, Point};
use crate::text::{decimal, find, put_fixed, split_once, whole};

pub(super) const QUERY: &[u8] = b"?";
pub(super) const FEED_HOLD: &[u8] = b"!";
pub(super) const CYCLE_START: &[u8] = b"~";
pub(super) const RESET: &[u8] = b"\x18";
pub(super) const JOG_CANCEL: &[u8] = b"\x85";
pub(super) const LIST_SETTINGS: &[u8] = b"$$\n";
pub(super) const HOME: &[u8] = b"$H\n";
pub(super) const UNLOCK: &[u8] = b"$X\n";
/// Ends whatever part of a line the controller holds, and makes sure that it is refused.
pub(super) const SPOIL: &[u8] = b"$$$\n";
/// The start of a jog. Neither it nor the rest of the line is valid alone, so a controller that
/// is reset between the two does not move.
pub(super) const JOG_HEAD: &[u8] = b"$J";

/// Appends the rest of a jog. It names its own modes, so those left by others do not matter.
pub(super) fn put_jog_tail(out: &mut Vec<u8>, target: Point, speed_mm_s: f64) {
    out.extend_from_slice(b"=G21G90G53");
    for (name, value) in AXIS_NAMES.into_iter().zip(target) {
        out.push(name as u8);
        let whole_microns = (value * 1e3 - (value * 1e3).round()).abs() < 1e-6;
        put_fixed(out, value, if whole_microns { 3 } else { 4 });
    }
    out.push(b'F');
    put_fixed(out, (speed_mm_s * 60.0).max(1.0), 0);
    out.push(b'\n');
}

/// The state named in a status report.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mode {
    Idle,
    Jog,
    Run,
    Home,
    Alarm,
    /// A feed hold or a safety door. `resting` once the carriage has stopped.
    Hold {
        resting: bool,
    },
    /// Check, Sleep or Tool: only a reset leads out.
    Dormant,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct StatusReport {
    pub mode: Mode,
    /// In the controller's unit, which the report does not name.
    pub position: Point,
    pub decimals: usize,
    /// Whether `position` is WPos, and so lacks the offset.
    pub is_work: bool,
    pub offset: Option<Point>,
    /// A bit for each axis whose limit switch is closed.
    pub switches: u8,
    /// The hold input is active or the door is open.
    pub restrained: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Line {
    Ok,
    Error(u16),
    Alarm(u16),
    Banner,
    /// The controller is mute until it is reset.
    NeedsReset,
    Status(StatusReport),
    Setting(u16, f64),
    /// A message, boot chatter or noise.
    Other,
}

pub(super) fn parse(line: &[u8]) -> Line {
    let line = line.trim_ascii();
    let known = if line == b"ok" {
        Some(Line::Ok)
    } else if let Some(body) = line.strip_suffix(b">") {
        body.iter().rposition(|&byte| byte == b'<').and_then(|start| status(&body[start + 1..])).map(Line::Status)
    } else if let Some(code) = line.strip_prefix(b"error:") {
        Some(Line::Error(whole(code).unwrap_or(0)))
    } else if let Some((number, value)) = line.strip_prefix(b"$").and_then(|rest| split_once(rest, b'=')) {
        let value = value.split(|&byte| byte == b' ').next().and_then(decimal);
        whole(number).zip(value).map(|(number, (value, _))| Line::Setting(number, value))
    } else {
        None
    };
    known.unwrap_or_else(|| announcement(line))
}

/// Lines that matter too much to be missed because noise or half a report precedes them.
fn announcement(line: &[u8]) -> Line {
    let after = |needle: &[u8]| find(line, needle).map(|at| &line[at + needle.len()..]);
    let version = after(b"Grbl ").or_else(|| after(b"GrblHAL "));
    if after(b"Reset to continue").is_some() {
        Line::NeedsReset
    } else if line.starts_with(b"[") && line.ends_with(b"]") && after(b"for help]").is_none() {
        Line::Other
    } else if let Some(code) = after(b"ALARM:") {
        Line::Alarm(whole(code).unwrap_or(0))
    } else if version.and_then(<[u8]>::first).is_some_and(u8::is_ascii_digit) {
        Line::Banner
    } else {
        Line::Other
    }
}

fn status(body: &[u8]) -> Option<StatusReport> {
    let mut fields = body.split(|&byte| byte == b'|');
    let state = fields.next()?;
    let (name, detail) = split_once(state, b':').unwrap_or((state, b""));
    let mode = match name {
        b"Idle" => Mode::Idle,
        b"Jog" => Mode::Jog,
        b"Run" => Mode::Run,
        b"Home" => Mode::Home,
        b"Alarm" => Mode::Alarm,
        b"Hold" => Mode::Hold { resting: detail != b"1" },
        b"Door" => Mode::Hold { resting: matches!(detail, b"0" | b"1") },
        b"Check" | b"Sleep" | b"Tool" => Mode::Dormant,
        _ => return None,
    };
    let (mut position, mut offset, mut switches, mut restrained) = (None, None, 0, state == b"Door:1");
    for (key, value) in fields.filter_map(|field| split_once(field, b':')) {
        match key {
            b"MPos" | b"WPos" if position.is_none() => position = Some((coordinates(value)?, key == b"WPos")),
            b"WCO" => offset = Some(coordinates(value)?.0),
            b"Pn" => {
                switches = (0..3).filter(|&i| value.contains(&(AXIS_NAMES[i] as u8))).map(|i| 1 << i).sum();
                restrained |= value.contains(&b'H') || value.contains(&b'D');
            }
            _ => {}
        }
    }
    let ((position, decimals), is_work) = position?;
    Some(StatusReport { mode, position, decimals, is_work, offset, switches, restrained })
}

/// The first three axes. They all have the same number of decimals, unless a byte was lost.
fn coordinates(text: &[u8]) -> Option<(Point, usize)> {
    let mut numbers = text.split(|&byte| byte == b',').map(decimal);
    let [x, y, z] = [numbers.next()??, numbers.next()??, numbers.next()??];
    let point = [x.0, y.0, z.0];
    (x.1 == y.1 && y.1 == z.1 && point.iter().all(|value| value.abs() < 1e9)).then_some((point, x.1))
}

/// What an `error:` reply to a jog or to homing means.
pub(super) fn explain_error(code: u16) -> String {
    let meaning = match code {
        1..=4 | 16 | 20 | 22 | 25 => ": the line was garbled",
        5 => ": homing is switched off ($22)",
        8 | 9 => ": the controller is locked or busy",
        13 => ": the safety door is open",
        15 => ": the target is beyond the soft limits ($130 to $132)",
        _ => "",
    };
    format!("error:{code}{meaning}")
}
