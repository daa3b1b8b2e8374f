//! A controller's answers to the questions of the handshake, as it gave them.

use crate::spec::AXIS_NAMES;
use crate::text::{decimal, find, split_once};

pub(super) const IDLE_DELAY: u16 = 1;
pub(super) const REPORT_FIELDS: u16 = 10;
pub(super) const INCHES: u16 = 13;
pub(super) const SOFT_LIMITS: u16 = 20;
pub(super) const HARD_LIMITS: u16 = 21;
pub(super) const HOMING: u16 = 22;
pub(super) const HOMING_DIRECTIONS: u16 = 23;
pub(super) const HOMING_FEED: u16 = 24;
pub(super) const HOMING_SEEK: u16 = 25;
pub(super) const PULL_OFF: u16 = 27;
/// grblHAL: whether `?`, `!` and `~` act inside a `$` line.
pub(super) const LEGACY_COMMANDS: u16 = 39;
/// grblHAL: the axes that home in each phase.
pub(super) const HOMING_PHASES: std::ops::RangeInclusive<u16> = 44..=49;
const PER_AXIS: std::ops::RangeInclusive<u16> = 100..=137;

/// The answer to `$$`. Any setting may be missing: FluidNC lists few.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct SettingList(Vec<(u16, f64)>);

impl SettingList {
    pub fn insert(&mut self, number: u16, value: f64) {
        let matters = matches!(number, IDLE_DELAY | REPORT_FIELDS | INCHES | SOFT_LIMITS..=PULL_OFF | LEGACY_COMMANDS)
            || HOMING_PHASES.contains(&number)
            || PER_AXIS.contains(&number);
        // A lost digit turns `$130=27` into `$13=27`. Lists ascend, so the true one came first.
        let is_garbled = || self.get(number).is_some() || (number == INCHES && value > 1.0);
        if matters && !is_garbled() {
            self.0.push((number, value));
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn get(&self, number: u16) -> Option<f64> {
        self.0.iter().find(|&&(known, _)| known == number).map(|&(_, value)| value)
    }

    pub fn bit(&self, number: u16, bit: usize) -> Option<bool> {
        self.get(number).map(|value| value as u64 >> bit & 1 == 1)
    }

    /// The lowest bit: grblHAL keeps options in the others.
    pub fn flag(&self, number: u16) -> Option<bool> {
        self.bit(number, 0)
    }
}

/// The answer to `$I`: its first lines, which hold all that matters. They are kept whole, so that
/// two answers are equal only if neither was garbled.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct BuildInfo(Vec<Vec<u8>>);

impl BuildInfo {
    const LINES: usize = 3;

    pub fn insert(&mut self, line: &[u8]) {
        let is_log = find(line, b"[MSG:").is_some() && find(line, b"Machine").is_none();
        if self.0.len() < BuildInfo::LINES && !is_log {
            self.0.push(line.to_vec());
        }
    }

    fn field(&self, head: &[u8]) -> Option<&[u8]> {
        self.0.iter().find_map(|line| line.strip_prefix(head)?.strip_suffix(b"]"))
    }

    pub fn is_fluidnc(&self) -> bool {
        self.field(b"[VER:").is_some_and(|version| find(version, b"FluidNC").is_some())
    }

    /// grblHAL adds the numbers of axes and tools to Grbl's two buffer sizes.
    pub fn is_grblhal(&self) -> bool {
        self.field(b"[OPT:").is_some_and(|options| options.split(|&byte| byte == b',').count() == 5)
    }

    /// Whether the firmware was built to count from zero at its home position.
    pub fn homes_to_zero(&self) -> Option<bool> {
        Some(self.field(b"[OPT:")?.contains(&b'Z'))
    }

    /// The name of the axis in each column of a report.
    pub fn axis_letters(&self) -> Option<&[u8]> {
        Some(split_once(self.field(b"[AXS:")?, b':')?.1)
    }

    /// The texts by which its owner knows it: the one stored for `$I`, and FluidNC's machine name.
    pub fn labels(&self) -> impl Iterator<Item = &[u8]> {
        let stored = self.field(b"[VER:").and_then(|version| split_once(version, b':')).map(|(_, text)| text);
        let name = self.field(b"[MSG:").and_then(|message| message.trim_ascii().strip_prefix(b"Machine:"));
        stored.into_iter().chain(name).map(<[u8]>::trim_ascii).filter(|label| !label.is_empty())
    }
}

/// One axis of a FluidNC configuration file.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct YamlAxis {
    pub soft_limits: Option<bool>,
    /// The pass of `$H` that homes it, counted from 1.
    pub cycle: Option<f64>,
    pub homes_upwards: Option<bool>,
    pub home_mm: Option<f64>,
    pub seek_mm_min: Option<f64>,
    pub feed_mm_min: Option<f64>,
    pub pull_off_mm: Option<f64>,
    /// Whether its motors are switched off with the others at rest. Older versions have no such key.
    pub idle_disable: Option<bool>,
}

/// FluidNC's answer to `$/axes`. It tells of each axis what `$$` tells only of X, or of any.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct YamlAxes {
    pub axes: [Option<YamlAxis>; 3],
    /// The axis whose section is being read.
    section: Option<usize>,
}

impl YamlAxes {
    pub fn insert(&mut self, line: &[u8]) {
        let Some((key, value)) = split_once(line.trim_ascii(), b':') else { return };
        if let ([letter], []) = (key, value) {
            self.section = AXIS_NAMES.iter().position(|&name| name as u8 == letter.to_ascii_uppercase());
        }
        let Some(axis) = self.section.map(|index| self.axes[index].get_or_insert_default()) else { return };
        let value = value.trim_ascii();
        let (number, truth) = (decimal(value).map(|(number, _)| number), crate::text::whole(value));
        match key {
            b"soft_limits" => axis.soft_limits = truth,
            b"idle_disable" => axis.idle_disable = truth,
            b"cycle" => axis.cycle = number,
            b"positive_direction" => axis.homes_upwards = truth,
            b"mpos_mm" => axis.home_mm = number,
            b"seek_mm_per_min" => axis.seek_mm_min = number,
            b"feed_mm_per_min" => axis.feed_mm_min = number,
            b"pulloff_mm" => axis.pull_off_mm = number,
            _ => {}
        }
    }

    pub fn is_empty(&self) -> bool {
        self.axes == [None; 3]
    }
}

/// FluidNC's answer to `$/stepping/idle_ms`, which stands for the `$1` that it does not list.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct YamlIdleDelay(pub Option<f64>);

impl YamlIdleDelay {
    pub fn insert(&mut self, line: &[u8]) {
        if let Some((_, value)) = split_once(line, b'=').filter(|(key, _)| key.ends_with(b"/idle_ms")) {
            self.0 = decimal(value).map(|(delay_ms, _)| delay_ms);
        }
    }
}

/// FluidNC's answer to `$T`. Its status reports call all of these `Alarm`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Condition {
    #[default]
    Untold,
    InvalidConfiguration,
    /// A limit or an emergency stop has tripped, and no reset has followed.
    Critical,
    Other,
}

impl Condition {
    pub fn insert(&mut self, line: &[u8]) {
        if line.starts_with(b"State ") {
            *self = match split_once(line, b'(').map(|(_, name)| name) {
                Some(b"ConfigAlarm)") => Condition::InvalidConfiguration,
                Some(b"Critical)") => Condition::Critical,
                _ => Condition::Other,
            };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_travel_that_has_lost_a_digit_is_not_taken_for_the_unit() {
        let inches = |lines: &[(u16, f64)]| {
            let mut list = SettingList::default();
            lines.iter().for_each(|&(number, value)| list.insert(number, value));
            list.flag(INCHES)
        };
        assert_eq!(inches(&[(13, 0.0), (13, 27.0)]), Some(false));
        assert_eq!(inches(&[(13, 0.0), (13, 1.0)]), Some(false));
        assert_eq!(inches(&[(13, 27.0)]), None);
        assert_eq!(inches(&[(13, 1.0), (130, 27.0)]), Some(true));
    }
}
