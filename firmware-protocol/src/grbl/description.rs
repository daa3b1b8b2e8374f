//! What a controller's answers say of its dialect and of each axis.

use std::array::from_fn;

use super::answers::{self, BuildInfo, Condition, SettingList, YamlAxes, YamlIdleDelay};
use super::dialect::{AxisSetting, Dialect};
use crate::spec::AXIS_NAMES;

/// The bit of grblHAL's `$22` that makes the home position zero.
const HOMES_TO_ZERO_BIT: usize = 3;
/// The bit of grblHAL's `$10` that puts the inputs in its reports.
const INPUTS_BIT: usize = 4;

/// All that a controller has said of itself. An answer is missing if its question was not put.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Description {
    pub settings: SettingList,
    pub build: Option<BuildInfo>,
    pub yaml: Option<YamlAxes>,
    pub idle_delay: Option<YamlIdleDelay>,
    pub condition: Option<Condition>,
    /// The dialect of its banner, if one has been heard.
    pub announced: Option<Dialect>,
    /// How many coordinates its reports have.
    pub columns: usize,
}

/// One axis, as far as the controller tells. A figure that is listed as zero is kept as that.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct AxisFacts {
    /// Its place in reports and settings. There is none if the controller has no such axis.
    pub column: Option<usize>,
    pub steps_per_mm: Option<f64>,
    pub max_speed_mm_s: Option<f64>,
    pub acceleration_mm_s2: Option<f64>,
    pub length_mm: Option<f64>,
    pub soft_limits: bool,
    /// Whether its motors stay on at rest, whatever the idle delay.
    pub stays_energised: bool,
    /// Whether the homing cycle includes it.
    pub homes: Option<bool>,
    pub homes_upwards: Option<bool>,
    pub seek_mm_s: Option<f64>,
    pub creep_mm_s: Option<f64>,
    pub pull_off_mm: Option<f64>,
    /// The machine coordinate of the end at which it homes, if that is certain.
    pub home_end_mm: Option<f64>,
}

impl AxisFacts {
    /// A setting of zero that keeps the axis from moving.
    pub fn disabled_by(&self) -> Option<AxisSetting> {
        let figures = [
            (AxisSetting::StepsPerMm, self.steps_per_mm),
            (AxisSetting::MaxRate, self.max_speed_mm_s),
            (AxisSetting::Acceleration, self.acceleration_mm_s2),
        ];
        figures.into_iter().find(|(_, value)| value.is_some_and(|value| value <= 0.0)).map(|(setting, _)| setting)
    }

    /// The lowest and highest machine coordinates, if the end at which it homes is at `end_mm`.
    pub fn range_from(&self, end_mm: f64) -> Option<(f64, f64)> {
        let length = self.length_mm?;
        Some(if self.homes_upwards? { (end_mm - length, end_mm) } else { (end_mm, end_mm + length) })
    }

    /// Where Grbl, unless built otherwise, leaves the counter after homing.
    pub fn usual_home_mm(&self) -> Option<f64> {
        let pull_off = self.pull_off_mm?;
        Some(if self.homes_upwards? { -pull_off } else { pull_off - self.length_mm? })
    }
}

impl Description {
    pub fn dialect(&self) -> Dialect {
        let lists = |number| self.settings.get(number).is_some();
        let built_as = |test: fn(&BuildInfo) -> bool| self.build.as_ref().is_some_and(test);
        let has_grblhal_settings = lists(answers::LEGACY_COMMANDS)
            || lists(*answers::HOMING_PHASES.start())
            || self.settings.get(answers::HOMING) > Some(1.0);
        let lacks_grbl_settings = (lists(answers::REPORT_FIELDS) || self.lists_axes())
            && ![answers::IDLE_DELAY, answers::HOMING_SEEK, answers::PULL_OFF].into_iter().any(lists);
        if built_as(BuildInfo::is_fluidnc) || self.announced == Some(Dialect::FluidNc) {
            Dialect::FluidNc
        } else if built_as(BuildInfo::is_grblhal) || self.announced == Some(Dialect::GrblHal) || has_grblhal_settings {
            Dialect::GrblHal
        } else if lacks_grbl_settings && self.announced.is_none() {
            Dialect::FluidNc
        } else {
            Dialect::Grbl
        }
    }

    /// Any axis will do, since noise can cost two lists the same line.
    pub fn lists_axes(&self) -> bool {
        (0..3).any(|axis| self.settings.get(AxisSetting::StepsPerMm as u16 + axis).is_some())
    }

    /// Whether its reports leave out the switches, the hold input and the door. Grbl's never do, and
    /// nor do those of a grblHAL that is built to pass for it, and so lists none of its own settings.
    pub fn hides_inputs(&self) -> bool {
        self.has_grblhal_options() && self.settings.bit(answers::REPORT_FIELDS, INPUTS_BIT) == Some(false)
    }

    /// Whether grblHAL's further bits of `$10` and `$22` are in force.
    pub fn has_grblhal_options(&self) -> bool {
        let own = [answers::LEGACY_COMMANDS, *answers::HOMING_PHASES.start()];
        let shows_options = own.into_iter().any(|number| self.settings.get(number).is_some())
            || self.settings.get(answers::HOMING) > Some(1.0)
            || self.build.as_ref().is_some_and(BuildInfo::is_grblhal);
        self.dialect() == Dialect::GrblHal && shows_options
    }

    /// Whether homing sets the counters to zero, on Grbl and grblHAL.
    pub fn homes_to_zero(&self) -> Option<bool> {
        if self.has_grblhal_options() {
            return self.settings.bit(answers::HOMING, HOMES_TO_ZERO_BIT);
        }
        self.build.as_ref()?.homes_to_zero().filter(|_| self.dialect() != Dialect::FluidNc)
    }

    pub fn axis_letters(&self) -> &[u8] {
        self.build.as_ref().and_then(BuildInfo::axis_letters).unwrap_or(&b"XYZ"[..self.columns.min(3)])
    }

    /// The machine's X, Y and Z.
    pub fn axes(&self) -> [AxisFacts; 3] {
        from_fn(|axis| {
            let column = self.axis_letters().iter().position(|&letter| letter == AXIS_NAMES[axis] as u8);
            let Some(column) = column.filter(|&column| column < self.columns) else { return AxisFacts::default() };
            let listed = self.listed_axis(column);
            if self.dialect() == Dialect::FluidNc { self.with_yaml(axis, listed) } else { listed }
        })
    }

    fn listed_axis(&self, column: usize) -> AxisFacts {
        let settings = &self.settings;
        let figure = |setting: AxisSetting| settings.get(setting as u16 + column as u16).filter(|&value| value < 1e9);
        let per_second = |rate: f64| rate / 60.0;
        let phases = answers::HOMING_PHASES.filter_map(|phase| settings.bit(phase, column));
        let (length_mm, homes_upwards) =
            (figure(AxisSetting::MaxTravel), settings.bit(answers::HOMING_DIRECTIONS, column).map(|down| !down));
        let home_end_mm = match (self.homes_to_zero(), homes_upwards) {
            (Some(true), Some(_)) => Some(0.0),
            // Forks of Grbl move the home position without saying so.
            (Some(false), Some(up)) if self.has_grblhal_options() => {
                length_mm.map(|length| if up { 0.0 } else { -length })
            }
            _ => None,
        };
        AxisFacts {
            column: Some(column),
            steps_per_mm: figure(AxisSetting::StepsPerMm),
            max_speed_mm_s: figure(AxisSetting::MaxRate).map(per_second),
            acceleration_mm_s2: figure(AxisSetting::Acceleration),
            length_mm,
            soft_limits: settings.flag(answers::SOFT_LIMITS) == Some(true),
            stays_energised: false,
            homes: phases.reduce(|a, b| a || b),
            homes_upwards,
            seek_mm_s: settings.get(answers::HOMING_SEEK).map(per_second),
            creep_mm_s: settings.get(answers::HOMING_FEED).map(per_second),
            pull_off_mm: settings.get(answers::PULL_OFF),
            home_end_mm,
        }
    }

    fn with_yaml(&self, axis: usize, listed: AxisFacts) -> AxisFacts {
        let Some(yaml) = self.yaml.and_then(|yaml| yaml.axes[axis]) else {
            // FluidNC's `$20` is X's alone.
            return AxisFacts { soft_limits: listed.soft_limits && axis == 0, ..listed };
        };
        AxisFacts {
            soft_limits: yaml.soft_limits == Some(true),
            stays_energised: yaml.idle_disable == Some(false),
            homes: Some(yaml.cycle >= Some(1.0)),
            // Without a homing section the range runs down from zero.
            homes_upwards: yaml.homes_upwards.or(yaml.cycle.is_none().then_some(true)),
            home_end_mm: yaml.home_mm.or(yaml.cycle.is_none().then_some(0.0)),
            seek_mm_s: yaml.seek_mm_min.map(|rate| rate / 60.0),
            creep_mm_s: yaml.feed_mm_min.map(|rate| rate / 60.0),
            pull_off_mm: yaml.pull_off_mm,
            ..listed
        }
    }
}
