//! Where the members of the Grbl family differ: their codes, and how a setting is changed.

use crate::protocol::Cause;
use crate::slide::State;
use crate::spec::AXIS_NAMES;

/// A member of the Grbl family.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Dialect {
    /// Grbl 1.1h.
    #[default]
    Grbl,
    /// grblHAL: more fields and settings, and errors that stick.
    GrblHal,
    /// FluidNC: a talkative boot, few settings, and jogs clamped to the soft limits.
    FluidNc,
}

/// A jog went past the soft limits, and was not begun.
pub(super) const BEYOND_SOFT_LIMITS: u16 = 15;
/// grblHAL's answer between a critical alarm and the next reset.
pub(super) const LOCKED_BY_ALARM: u16 = 79;
/// FluidNC's answer while its configuration file is invalid.
pub(super) const INVALID_CONFIGURATION: u16 = 152;

pub(super) const EMERGENCY_STOP: &str = "the emergency stop is pressed";
pub(super) const RELEASE_IT: &str = "release it";

/// What an `ALARM` line comes to.
pub(super) enum AlarmMeaning {
    /// The controller has been reset, for this reason.
    Reset(&'static str),
    /// If it `waits`, it lasts until the operator homes the slide.
    Fault { state: State, cause: Cause, waits: bool },
}

/// A figure that each axis has, by the number of Grbl's setting for the first axis.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum AxisSetting {
    StepsPerMm = 100,
    MaxRate = 110,
    Acceleration = 120,
    MaxTravel = 130,
}

impl Dialect {
    /// The dialects share the codes up to 9.
    pub(super) fn alarm(self, code: u16) -> AlarmMeaning {
        use Dialect::{FluidNc, GrblHal};
        let (mend, switches) = (Cause::REMOVE_THE_CAUSE, Cause::CHECK_THE_SWITCHES);
        let (state, what, cure) = match (self, code) {
            (_, 3 | 6) => return AlarmMeaning::Reset("the controller was reset while it moved"),
            (GrblHal, 11) | (FluidNc, 14 | 15) => return AlarmMeaning::Reset("the controller was reset"),
            (_, 1) => (State::Limit, "a limit switch was hit", Cause::FREE_THE_SLIDE),
            (_, 2) => (State::Alarm, "a line from elsewhere, or a garbled one, went past the soft limits", mend),
            (_, 4 | 5) => (State::Alarm, "a probing cycle failed", mend),
            (_, 7) => (State::HomingFailed, "the safety door opened during homing", "close it"),
            (_, 8) => (State::HomingFailed, "a switch stayed closed after homing pulled off it", switches),
            (_, 9) => (State::HomingFailed, "homing did not find a switch", switches),
            (GrblHal, 10) => (State::Alarm, "the emergency stop was pressed", RELEASE_IT),
            (GrblHal, 12) => (State::Limit, "a limit switch is closed", Cause::FREE_THE_SLIDE),
            (GrblHal, 15 | 18) => (State::HomingFailed, "homing failed", switches),
            (GrblHal, 17) => (State::Alarm, "a motor driver reports a fault", mend),
            (FluidNc, 11) => (State::Alarm, "a control input was active at the start", RELEASE_IT),
            (FluidNc, 12) => (State::Limit, "a switch is closed, at an end that cannot be told", Cause::FREE_THE_SLIDE),
            (FluidNc, 13) => (State::Alarm, "the emergency stop or a fault input was triggered", RELEASE_IT),
            _ => (State::Alarm, "the controller raised an alarm", mend),
        };
        let cause = Cause::new(format!("{what} (ALARM:{code})"), cure);
        AlarmMeaning::Fault { state, cause, waits: !matches!(code, 2 | 4 | 5) }
    }

    /// What an `error:` reply to a jog or to homing means. `refused` says which it was.
    pub(super) fn refusal(self, refused: &str, code: u16) -> Cause {
        use Dialect::{FluidNc, GrblHal};
        let probe = "run `movant check --probe`";
        let (meaning, cure) = match (self, code) {
            (_, 1..=4 | 16 | 20 | 22 | 25) => (": the line was garbled", Cause::CHECK_THE_CABLE),
            (_, 5) | (FluidNc, 18) => (": homing is not set up", probe),
            (_, 8 | 9) => (": the controller is locked or busy", "close any other program that talks to it"),
            (_, 13) => (": the safety door is open", "close it"),
            (_, BEYOND_SOFT_LIMITS) => {
                (": the target is beyond the soft limits", "correct origin_mm, min_mm or max_mm")
            }
            (GrblHal, 18) => (": the reset input is active", RELEASE_IT),
            (GrblHal, 45) => (": a limit switch is closed", Cause::FREE_THE_SLIDE),
            (GrblHal, 46) => (": the controller insists on homing", "set homing = \"auto\", or $22=0"),
            (GrblHal, 50 | 51) | (FluidNc, 40) => (": the emergency stop or a fault input is active", RELEASE_IT),
            _ => ("", "look the code up in the controller's manual"),
        };
        Cause::new(format!("{refused} refused with error:{code}{meaning}"), cure)
    }

    /// What to call a setting of a machine axis that is listed in this column. FluidNC lists the
    /// numbers too, but takes changes only in its configuration file.
    pub(super) fn setting_name(self, setting: AxisSetting, axis: usize, column: usize) -> String {
        let key = match setting {
            _ if self != Dialect::FluidNc => return format!("${}", setting as usize + column),
            AxisSetting::StepsPerMm => "steps_per_mm",
            AxisSetting::MaxRate => "max_rate_mm_per_min",
            AxisSetting::Acceleration => "acceleration_mm_per_sec2",
            AxisSetting::MaxTravel => "max_travel_mm",
        };
        format!("axes/{}/{key} in its YAML file", AXIS_NAMES[axis].to_ascii_lowercase())
    }

    /// How to make homing include an axis.
    pub(super) fn how_to_home(self, axis: usize) -> String {
        let name = AXIS_NAMES[axis];
        match self {
            Dialect::Grbl => format!("build the firmware with {name} in a HOMING_CYCLE of config.h"),
            Dialect::GrblHal => format!("add {name} to a homing phase ($44 to $46)"),
            Dialect::FluidNc => format!(
                "give axes/{} a homing section with a cycle of 1 or more in its YAML file",
                name.to_ascii_lowercase()
            ),
        }
    }
}
