//! The settings that matter to a host, and whether they suit a slide.

use std::array::from_fn;

use crate::driver::protocol::Machine;
use crate::spec::{AXIS_NAMES, Bounds, Point, seconds};
use crate::{Finding, Homing, Severity, Spec};

const IDLE_DELAY: u16 = 1;
const INCHES: u16 = 13;
const SOFT_LIMITS: u16 = 20;
const HARD_LIMITS: u16 = 21;
const HOMING: u16 = 22;
const HOMING_FEED: u16 = 24;
const HOMING_SEEK: u16 = 25;
const PULL_OFF: u16 = 27;
const STEPS_PER_MM: u16 = 100;
const MAX_RATE: u16 = 110;
const ACCELERATION: u16 = 120;
const MAX_TRAVEL: u16 = 130;

/// One answer to `$$`. Any setting may be missing: FluidNC lists few.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Settings(Vec<(u16, f64)>);

impl Settings {
    pub fn insert(&mut self, number: u16, value: f64) {
        // A lost digit turns `$130=27` into `$13=27`. Lists ascend, so the true one came first.
        let is_garbled = self.get(number).is_some() || (number == INCHES && value > 1.0);
        if matches!(number, IDLE_DELAY | INCHES | SOFT_LIMITS..=PULL_OFF | STEPS_PER_MM..=132) && !is_garbled {
            self.0.push((number, value));
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn get(&self, number: u16) -> Option<f64> {
        self.0.iter().find(|&&(known, _)| known == number).map(|&(_, value)| value)
    }

    /// The lowest bit: grblHAL keeps options in the others.
    fn flag(&self, number: u16) -> Option<bool> {
        self.get(number).map(|value| value as u64 % 2 == 1)
    }

    fn positive(&self, number: u16) -> Option<f64> {
        self.get(number).filter(|value| (1e-3..1e9).contains(value))
    }

    fn per_axis(&self, first: u16) -> Option<Point> {
        Some([self.positive(first)?, self.positive(first + 1)?, self.positive(first + 2)?])
    }

    pub fn reports_inches(&self) -> Option<bool> {
        self.flag(INCHES)
    }

    pub fn has_hard_limits(&self) -> bool {
        self.flag(HARD_LIMITS) == Some(true)
    }

    pub fn steps_per_mm(&self) -> Option<Point> {
        self.per_axis(STEPS_PER_MM).filter(|steps| steps.iter().all(|&steps| steps >= 1.0))
    }

    /// `resolution_mm` is the rounding error of a status report.
    pub fn machine(&self, spec: &Spec, resolution_mm: f64) -> Machine {
        let unknown = Machine::default();
        let least = |first| self.per_axis(first).map(|values| values.into_iter().fold(f64::MAX, f64::min));
        Machine {
            steps_per_mm: self.steps_per_mm().unwrap_or(unknown.steps_per_mm),
            tolerance_mm: least(STEPS_PER_MM)
                .filter(|&steps| steps >= 1.0)
                .map_or(unknown.tolerance_mm, |steps| 0.5 / steps + resolution_mm),
            speed_mm_s: least(MAX_RATE).map_or(unknown.speed_mm_s, |rate| rate / 60.0).min(spec.speed_mm_s),
            acceleration_mm_s2: least(ACCELERATION).unwrap_or(unknown.acceleration_mm_s2),
            homing_time: self.longest_homing_s().map_or(unknown.homing_time, |time| seconds(10.0 + 1.5 * time)),
            interpolates: true,
            guarded: self.flag(SOFT_LIMITS) == Some(true) && spec.homing != Homing::None,
            knows_reference: false,
        }
    }

    /// Each axis may search one and a half times its length, then creep over five pull-offs.
    fn longest_homing_s(&self) -> Option<f64> {
        let (lengths, rates) = (self.per_axis(MAX_TRAVEL)?, self.per_axis(MAX_RATE)?);
        let (seek, creep) = (self.positive(HOMING_SEEK)?, 5.0 * self.get(PULL_OFF)? / self.positive(HOMING_FEED)?);
        Some((0..3).map(|i| 60.0 * (1.5 * lengths[i] / seek.min(rates[i]) + creep)).sum())
    }

    pub fn review(&self, spec: &Spec) -> Vec<Finding> {
        let mut findings = Vec::new();
        let mut object = |severity, event, message: String| findings.push(Finding::new(severity, event, message));
        let homes = spec.homing != Homing::None;
        if homes && self.flag(HOMING) == Some(false) {
            let message = "homing is switched off in the controller ($22=0); set $22=1, or homing = \"none\"";
            object(Severity::Fatal, "homing_disabled", message.into());
        }
        if !homes && self.flag(HOMING) == Some(true) {
            let message =
                "the controller expects to be homed ($22=1) but homing = \"none\"; use \"auto\", or set $22=0";
            object(Severity::Warning, "homing_unused", message.into());
        }
        if self.flag(SOFT_LIMITS) != Some(true) {
            let message = "soft limits do not guard the travel, so a garbled move can run on until it is read back; \
                           with homing switches, set $20=1 and the lengths in $130 to $132";
            object(Severity::Warning, "soft_limits_off", message.into());
        }
        if self.steps_per_mm().is_none() {
            let message = "the controller does not list its steps per millimetre ($100 to $102), \
                           so targets are rounded to a micrometre and not to steps";
            object(Severity::Warning, "steps_unknown", message.into());
        }
        if let Some(delay) = self.get(IDLE_DELAY).filter(|&delay| delay != 255.0) {
            let message = format!("the motors are switched off at rest ($1={delay}) and may slip; set $1=255");
            object(Severity::Warning, "motors_released", message);
        }
        let Bounds { low, high } = spec.travel();
        let rates = self.per_axis(MAX_RATE).unwrap_or([f64::MAX; 3]);
        let limits: Point = from_fn(|i| if low[i] < high[i] { rates[i] / 60.0 } else { f64::MAX });
        if let Some(i) = (0..3).find(|&i| limits[i] < spec.speed_mm_s - 0.01) {
            let (name, limit, setting) = (AXIS_NAMES[i], limits[i], MAX_RATE as usize + i);
            let message = format!("{name} is limited to {limit:.1} mm/s by ${setting}; raise it, or lower speed_mm_s");
            object(Severity::Warning, "speed_limited", message);
        }
        findings.extend(self.review_travel(spec).filter(|_| homes || self.flag(SOFT_LIMITS) == Some(true)));
        findings
    }

    fn review_travel(&self, spec: &Spec) -> Option<Finding> {
        let (lengths, Bounds { low, high }) = (self.per_axis(MAX_TRAVEL)?, spec.travel());
        let describe = |i: usize, problem: &str| {
            format!(
                "the travel on {} is {} to {} in machine coordinates, which {problem} Grbl's range of -{} to 0 (${}); \
                 correct origin_mm, min_mm or max_mm, unless the controller is set up with another home position",
                AXIS_NAMES[i],
                low[i],
                high[i],
                lengths[i],
                MAX_TRAVEL as usize + i
            )
        };
        if let Some(i) = (0..3).find(|&i| low[i] < -lengths[i] || high[i] > 0.0) {
            // grblHAL and FluidNC can home to zero and count upwards.
            let may_count_up = low[i] >= 0.0 && high[i] <= lengths[i];
            let severity = if may_count_up { Severity::Warning } else { Severity::Error };
            return Some(Finding::new(severity, "travel_outside_machine", describe(i, "leaves")));
        }
        let margin = self.get(PULL_OFF).unwrap_or(0.0).max(1e-3);
        let i = (0..3).find(|&i| low[i] < margin - lengths[i] || high[i] > -margin)?;
        Some(Finding::new(
            Severity::Warning,
            "travel_near_switch",
            describe(i, "comes within the pull-off of an end of"),
        ))
    }
}
