//! The bytes that a host sends to Grbl, and the lines that come back.

use super::dialect::Dialect;
use crate::spec::{AXIS_NAMES, PointMm};
use crate::text::{decimal, find, put_fixed, split_once, whole};

/// The bytes that ask for a report, start a feed hold and end one.
#[derive(Clone, Copy, Debug)]
pub(super) struct RealTimeBytes {
    pub query: &'static [u8],
    pub feed_hold: &'static [u8],
    pub cycle_start: &'static [u8],
}

impl RealTimeBytes {
    pub const PRINTABLE: Self = RealTimeBytes { query: b"?", feed_hold: b"!", cycle_start: b"~" };
    /// grblHAL's own. With `$39=0` it takes the printable ones inside a `$` line for text.
    pub const HIGH: Self = RealTimeBytes { query: b"\x80", feed_hold: b"\x82", cycle_start: b"\x81" };
}

pub(super) const RESET: &[u8] = b"\x18";
pub(super) const JOG_CANCEL: &[u8] = b"\x85";
pub(super) const LIST_SETTINGS: &[u8] = b"$$\n";
pub(super) const BUILD_INFO: &[u8] = b"$I\n";
pub(super) const YAML_AXES: &[u8] = b"$/axes\n";
pub(super) const YAML_IDLE_DELAY: &[u8] = b"$/stepping/idle_ms\n";
pub(super) const CONDITION: &[u8] = b"$T\n";
/// Ends grblHAL's `G51` scaling, the one mode that a jog inherits and cannot name.
pub(super) const END_SCALING: &[u8] = b"G50\n";
/// Makes grblHAL forget an error, which it would repeat for every line of G-code.
pub(super) const FORGET_ERROR: &[u8] = b"\n";
pub(super) const HOME: &[u8] = b"$H\n";
pub(super) const UNLOCK: &[u8] = b"$X\n";
/// Ends whatever part of a line the controller holds, and makes sure that it is refused.
pub(super) const SPOIL: &[u8] = b"$$$\n";
/// The start of a jog. Neither it nor the rest of the line is valid alone, so a controller that
/// is reset between the two does not move.
pub(super) const JOG_HEAD: &[u8] = b"$J";

/// Appends the rest of a jog. It names its own modes, so those left by others do not matter.
pub(super) fn put_jog_tail(out: &mut Vec<u8>, target: PointMm, driven: [bool; 3], speed_mm_s: f64) {
    out.extend_from_slice(b"=G21G90G53");
    for (name, value) in (0..3).filter(|&axis| driven[axis]).map(|axis| (AXIS_NAMES[axis], target[axis])) {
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
pub(crate) enum ReportedState {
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

/// No firmware has more axes.
const MOST_COLUMNS: usize = 8;

/// A number for each of the controller's axes, in its order and its unit, which a report does not name.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Columns {
    values: [f64; MOST_COLUMNS],
    count: usize,
    pub decimals: usize,
}

impl Columns {
    pub fn values(&self) -> &[f64] {
        &self.values[..self.count]
    }
}

/// A set of capital letters, each the name of an axis or of an input.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Letters(u32);

impl Letters {
    pub fn of(text: &[u8]) -> Self {
        Letters(text.iter().filter(|byte| byte.is_ascii_uppercase()).fold(0, |set, byte| set | 1 << (byte - b'A')))
    }

    pub fn has(self, letter: u8) -> bool {
        self.0 & Letters::of(&[letter]).0 != 0
    }

    pub fn without(self, others: Letters) -> Self {
        Letters(self.0 & !others.0)
    }

    /// Which of X, Y and Z are among them.
    pub fn axes(self) -> [bool; 3] {
        AXIS_NAMES.map(|name| self.has(name as u8))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct StatusReport {
    pub mode: ReportedState,
    pub position: Columns,
    /// Whether `position` is WPos, and so lacks the offset.
    pub is_work: bool,
    pub offset: Option<Columns>,
    /// The limit switches that are closed, and the other inputs that are active.
    pub inputs: Letters,
    /// grblHAL says that `G51` has begun to scale an axis.
    pub is_scaled: bool,
    /// Only a grblHAL that is told to leave fields out lacks the feed rate.
    pub has_feed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum GrblLine {
    Ok,
    Error(u16),
    Alarm(u16),
    /// The controller has started, or is starting.
    Banner(Dialect),
    /// The controller takes no move until it is reset.
    NeedsReset,
    /// FluidNC could not load its configuration file.
    InvalidConfiguration,
    /// FluidNC has homed these axes.
    Homed(Letters),
    Status(StatusReport),
    Setting(u16, f64),
    /// A message, boot chatter or noise.
    Other,
}

pub(crate) fn parse(line: &[u8]) -> GrblLine {
    let line = line.trim_ascii();
    let known = if line == b"ok" {
        Some(GrblLine::Ok)
    } else if let Some(body) = line.strip_suffix(b">") {
        body.iter().rposition(|&byte| byte == b'<').and_then(|start| status(&body[start + 1..])).map(GrblLine::Status)
    } else if let Some(code) = line.strip_prefix(b"error:") {
        Some(GrblLine::Error(whole(code).unwrap_or(0)))
    } else if let Some((number, value)) = line.strip_prefix(b"$").and_then(|rest| split_once(rest, b'=')) {
        let value = value.split(|&byte| byte == b' ').next().and_then(decimal);
        whole(number).zip(value).map(|(number, (value, _))| GrblLine::Setting(number, value))
    } else {
        None
    };
    known.unwrap_or_else(|| announcement(line))
}

/// Lines that matter too much to be missed because noise or half a report precedes them.
fn announcement(line: &[u8]) -> GrblLine {
    let after = |needle: &[u8]| find(line, needle).map(|at| &line[at + needle.len()..]);
    let says = |needle: &[u8]| after(needle).is_some();
    let has_version = |name: &[u8]| after(name).and_then(<[u8]>::first).is_some_and(u8::is_ascii_digit);
    if says(b"Reset to continue") {
        GrblLine::NeedsReset
    } else if says(b"Configuration is invalid") {
        GrblLine::InvalidConfiguration
    } else if let Some(axes) = after(b"[MSG:Homed:") {
        GrblLine::Homed(Letters::of(axes))
    } else if has_version(b"[MSG:INFO: FluidNC v") {
        // FluidNC's banner is whatever its owner likes, but its boot log always starts like this.
        GrblLine::Banner(Dialect::FluidNc)
    } else if line.starts_with(b"[") && line.ends_with(b"]") && !says(b"for help]") {
        GrblLine::Other
    } else if let Some(code) = after(b"ALARM:") {
        GrblLine::Alarm(whole(code).unwrap_or(0))
    } else if has_version(b"GrblHAL ") {
        GrblLine::Banner(Dialect::GrblHal)
    } else if has_version(b"Grbl ") {
        GrblLine::Banner(if says(b"FluidNC") { Dialect::FluidNc } else { Dialect::Grbl })
    } else {
        GrblLine::Other
    }
}

fn status(body: &[u8]) -> Option<StatusReport> {
    let mut fields = body.split(|&byte| byte == b'|');
    let state = fields.next()?;
    let (name, detail) = split_once(state, b':').unwrap_or((state, b""));
    let mode = match name {
        b"Idle" => ReportedState::Idle,
        b"Jog" => ReportedState::Jog,
        b"Run" => ReportedState::Run,
        b"Home" => ReportedState::Home,
        b"Alarm" => ReportedState::Alarm,
        b"Hold" => ReportedState::Hold { resting: detail != b"1" },
        b"Door" => ReportedState::Hold { resting: matches!(detail, b"0" | b"1") },
        b"Check" | b"Sleep" | b"Tool" => ReportedState::Dormant,
        _ => return None,
    };
    let (mut position, mut offset, mut is_scaled, mut has_feed) = (None, None, false, false);
    let mut inputs = Letters::of(if state == b"Door:1" { b"D" } else { b"" });
    for (key, value) in fields.filter_map(|field| split_once(field, b':')) {
        match key {
            b"MPos" | b"WPos" if position.is_none() => position = Some((columns(value)?, key == b"WPos")),
            b"WCO" => offset = columns(value),
            b"Pn" => inputs.0 |= Letters::of(value).0,
            b"F" | b"FS" => has_feed = true,
            b"Sc" => is_scaled = !value.is_empty(),
            _ => {}
        }
    }
    let (position, is_work) = position?;
    Some(StatusReport { mode, position, is_work, offset, inputs, is_scaled, has_feed })
}

/// The first three all have the same number of decimals, unless a byte was lost. A later one with
/// another number is a rotary axis, and ends the list.
fn columns(text: &[u8]) -> Option<Columns> {
    let mut columns = Columns::default();
    for number in text.split(|&byte| byte == b',').take(MOST_COLUMNS).map(decimal) {
        let is_alike = |&(value, decimals): &(f64, usize)| {
            value.abs() < 1e9 && decimals > 0 && (columns.count == 0 || decimals == columns.decimals)
        };
        let Some(number) = number.filter(is_alike) else { return (columns.count >= 3).then_some(columns) };
        (columns.values[columns.count], columns.decimals) = number;
        columns.count += 1;
    }
    Some(columns)
}
