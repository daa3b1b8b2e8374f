//! The one judge of a Zaber slide's devices, for `check --probe` and for the daemon alike.

use super::{ACCELERATION_SCALE, SPEED_IN_MOVE, SPEED_SCALE, ZaberAxis, ZaberSlide};
use crate::finding::{Finding, Identity, Requirements, Severity};
use crate::protocol::Machine;
use crate::spec::seconds;
use crate::text::decimal;

/// Homing may take this many times as long as crossing the axis.
const HOMING_CROSSINGS: f64 = 4.0;
/// Limits that differ by less than this are the same.
const ROUNDING_MM: f64 = 1e-6;

/// What is asked of every motor.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Query {
    LimitMin,
    LimitMax,
    MaxSpeed,
    ApproachSpeed,
    Acceleration,
    Resolution,
    Version,
    SerialNumber,
    FirstLockstep,
    SecondLockstep,
}

impl Query {
    pub const ALL: [Query; 10] = {
        use Query::*;
        [
            LimitMin,
            LimitMax,
            MaxSpeed,
            ApproachSpeed,
            Acceleration,
            Resolution,
            Version,
            SerialNumber,
            FirstLockstep,
            SecondLockstep,
        ]
    };

    pub fn words(self) -> &'static str {
        match self {
            Query::LimitMin => "get limit.min",
            Query::LimitMax => "get limit.max",
            Query::MaxSpeed => "get maxspeed",
            Query::ApproachSpeed => "get limit.approach.maxspeed",
            Query::Acceleration => "get accel",
            Query::Resolution => "get resolution",
            Query::Version => "get version",
            Query::SerialNumber => "get system.serial",
            Query::FirstLockstep => "lockstep 1 info",
            Query::SecondLockstep => "lockstep 2 info",
        }
    }

    pub fn next(self) -> Option<Query> {
        Query::ALL.get(self as usize + 1).copied()
    }

    /// Whether it goes to the device as a whole, and not to an axis.
    pub fn is_for_device(self) -> bool {
        matches!(self, Query::Version | Query::SerialNumber | Query::FirstLockstep | Query::SecondLockstep)
    }

    /// The figure in a reply. For a lockstep group it is the group's number, if `motor` belongs to it.
    pub fn read(self, data: &[u8], motor: ZaberAxis) -> Option<f64> {
        let group = match self {
            Query::FirstLockstep => 1.0,
            Query::SecondLockstep => 2.0,
            _ => return decimal(data).map(|(value, _)| value),
        };
        // The primary axis comes first, and then each other one with its offset and its twist.
        let words = data.split(|&byte| byte == b' ').enumerate();
        let mut axes = words.filter(|(place, _)| *place == 0 || place % 3 == 1).map(|(_, word)| word);
        axes.any(|word| word == [b'0' + motor.axis % 10]).then_some(group)
    }
}

/// A row for each machine axis, with a gap where the device refused to tell.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct MotorSettings([[Option<f64>; Query::ALL.len()]; 3]);

impl MotorSettings {
    pub fn get(&self, index: usize, query: Query) -> Option<f64> {
        self.0[index][query as usize]
    }

    pub fn set(&mut self, index: usize, query: Query, value: Option<f64>) {
        self.0[index][query as usize] = value;
    }

    fn speed_mm_s(&self, index: usize, motor: ZaberAxis, query: Query) -> Option<f64> {
        Some(self.get(index, query).filter(|&speed| speed > 0.0)? / SPEED_SCALE / motor.steps_per_mm())
    }

    fn limits_mm(&self, index: usize, motor: ZaberAxis) -> Option<(f64, f64)> {
        let limit = |query| Some(self.get(index, query)? / motor.steps_per_mm());
        limit(Query::LimitMin).zip(limit(Query::LimitMax))
    }

    /// The time that the slowest motor takes to home from its far end.
    fn homing_s(&self, slide: &ZaberSlide) -> f64 {
        let crossing = |(index, motor)| {
            let speeds = [Query::MaxSpeed, Query::ApproachSpeed].map(|query| self.speed_mm_s(index, motor, query));
            let (low, high) = self.limits_mm(index, motor)?;
            Some((high - low) / speeds.into_iter().flatten().reduce(f64::min)?)
        };
        slide.motors().filter_map(crossing).fold(0.0, f64::max)
    }

    /// The speed argument for a move, if the device takes one.
    pub fn speed_argument(&self, index: usize, motor: ZaberAxis, speed_mm_s: f64) -> Option<f64> {
        self.get(index, Query::Version).filter(|&version| version >= SPEED_IN_MOVE)?;
        Some((speed_mm_s * motor.steps_per_mm() * SPEED_SCALE).min(self.get(index, Query::MaxSpeed)?).max(1.0))
    }

    pub fn machine(&self, slide: &ZaberSlide) -> Machine {
        let unknown = Machine::default();
        let mut machine = Machine {
            steps_per_mm: [1e9; 3],
            tolerance_mm: 0.0,
            speed_mm_s: slide.spec.speed_mm_s,
            acceleration_mm_s2: 1e4,
            homing_time: unknown.homing_time.max(seconds(HOMING_CROSSINGS * self.homing_s(slide))),
            guarded: true,
            knows_reference: true,
            ..unknown
        };
        for (index, motor) in slide.motors() {
            let scale = motor.steps_per_mm();
            let speed = self.speed_mm_s(index, motor, Query::MaxSpeed).unwrap_or(unknown.speed_mm_s);
            // Zero stands for no limit.
            let limited = self.get(index, Query::Acceleration).filter(|&setting| setting > 0.0);
            let acceleration = limited.map_or(f64::MAX, |setting| setting / ACCELERATION_SCALE / scale);
            machine.steps_per_mm[index] = scale;
            machine.tolerance_mm = machine.tolerance_mm.max(0.51 / scale);
            machine.speed_mm_s = machine.speed_mm_s.min(speed);
            machine.acceleration_mm_s2 = machine.acceleration_mm_s2.min(acceleration);
        }
        machine
    }

    /// Every objection, motor by motor.
    pub fn findings(&self, slide: &ZaberSlide, requirements: &Requirements) -> Vec<Finding> {
        let mut findings = Vec::new();
        for (index, motor) in slide.motors() {
            let judged = JudgedMotor { settings: self, slide, requirements, index, motor };
            // Where it is the wrong motor, or on another scale, its other figures would mislead.
            match judged.wrong_identity().or_else(|| judged.unusable()) {
                Some(finding) => findings.push(finding),
                None => {
                    findings.extend([judged.travel(), judged.home_elsewhere(), judged.speed()].into_iter().flatten())
                }
            }
        }
        findings.extend(Finding::homing_cut_short(slide.spec.homing_timeout, self.homing_s(slide)));
        findings
    }
}

struct JudgedMotor<'a> {
    settings: &'a MotorSettings,
    slide: &'a ZaberSlide,
    requirements: &'a Requirements,
    index: usize,
    motor: ZaberAxis,
}

impl JudgedMotor<'_> {
    fn name(&self) -> String {
        format!("device {} axis {}", self.motor.device, self.motor.axis)
    }

    fn get(&self, query: Query) -> Option<f64> {
        self.settings.get(self.index, query)
    }

    fn wrong_identity(&self) -> Option<Finding> {
        let wanted = match self.requirements.identity.as_ref()? {
            Identity::SerialNumbers(numbers) => numbers.get(self.index)?.to_string(),
            Identity::Label(label) => label.clone(),
        };
        let found = self.get(Query::SerialNumber).map_or("none".into(), |number| number.to_string());
        let message = format!(
            "identity is {wanted}, but the serial number of device {} is {found}; two ports may have been swapped or \
             the chain renumbered, so check `port` and `devices`",
            self.motor.device
        );
        (found != wanted).then(|| Finding::new(Severity::Fatal, "wrong_identity", message))
    }

    fn unusable(&self) -> Option<Finding> {
        let (name, configured) = (self.name(), self.requirements.resolutions[self.index]);
        let (event, message) = if self.settings.limits_mm(self.index, self.motor).is_none() {
            ("axis_missing", format!("{name} is not a motor; correct `devices` or `device_axes`"))
        } else if let Some(group) = self.get(Query::FirstLockstep).or(self.get(Query::SecondLockstep)) {
            let message = format!(
                "{name} is in lockstep group {group}, and so refuses the moves that movant sends; use another axis, \
                 or, if the axes are not joined mechanically, send `lockstep {group} setup disable`"
            );
            ("lockstep", message)
        } else {
            let found = self.get(Query::Resolution).filter(|&found| found != f64::from(configured))?;
            let message = format!(
                "{name} has a resolution of {found}, but microstep_um is for {configured}, so every position would be \
                 scaled; set the device's resolution to {configured}, or give the slide resolution = {found} and the \
                 microstep_um for that ({}, if the present one is right for {configured})",
                self.motor.microstep_um * f64::from(configured) / found
            );
            ("resolution_differs", message)
        };
        Some(Finding::new(Severity::Fatal, event, message))
    }

    fn travel(&self) -> Option<Finding> {
        let ((first, last), travel) = (self.settings.limits_mm(self.index, self.motor)?, self.slide.spec.travel());
        let (low, high) = (travel.low[self.index], travel.high[self.index]);
        let message = format!(
            "the travel of {} is {low} to {high} mm, but its limits are {first:.3} to {last:.3} mm; \
             correct origin_mm, min_mm, max_mm or microstep_um",
            self.name()
        );
        let severity = self.requirements.severity_of_overtravel(true);
        (low < first - ROUNDING_MM || high > last + ROUNDING_MM)
            .then(|| Finding::new(severity, "travel_outside_machine", message))
    }

    /// The home sensor is at zero, or at the lower limit if that is less.
    fn home_elsewhere(&self) -> Option<Finding> {
        let (first, _) = self.settings.limits_mm(self.index, self.motor)?;
        self.requirements.homing_strays(&self.slide.spec, self.index, first.min(0.0))
    }

    fn speed(&self) -> Option<Finding> {
        let (own, wanted) =
            (self.settings.speed_mm_s(self.index, self.motor, Query::MaxSpeed)?, self.slide.spec.speed_mm_s);
        let takes_speed = self.settings.speed_argument(self.index, self.motor, wanted).is_some();
        let differs = own < 0.99 * wanted || (!takes_speed && own > 1.01 * wanted);
        let message =
            format!("{} will move at its own maxspeed of {own:.1} mm/s; change that, or speed_mm_s", self.name());
        (differs && self.slide.spec.moving_axes()[self.index])
            .then(|| Finding::new(Severity::Warning, "speed_limited", message))
    }
}
