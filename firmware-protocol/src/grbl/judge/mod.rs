//! The one judge of a Grbl-family controller, for `check --probe` and for the daemon alike.
//!
//! Each axis is judged on its own. A fixed axis is held to nothing: it is driven to its place if
//! that is safe, and otherwise ignored.

mod homing;
mod travel;

use std::array::from_fn;

pub(super) use homing::HomingEvidence;

use super::answers;
use super::description::{AxisFacts, Description};
use super::dialect::{AxisSetting, Dialect};
use crate::finding::{Finding, Identity, Requirements, Severity};
use crate::protocol::Machine;
use crate::spec::{AXIS_NAMES, Homing, Spec};
use crate::text::quote;

/// The bit of grblHAL's `$22` that locks the controller until it is homed.
const LOCK_BIT: usize = 2;
/// The one idle delay that keeps the motors on. A longer one is only a delay.
const NEVER_IDLE: f64 = 255.0;
/// Fewer steps than this to a millimetre are no setting of a real slide.
const FEWEST_STEPS_PER_MM: f64 = 1.0;

/// A controller, held against the slide that it is meant to drive.
pub(super) struct Judge<'a> {
    description: &'a Description,
    spec: &'a Spec,
    requirements: &'a Requirements,
    dialect: Dialect,
    axes: [AxisFacts; 3],
    moving: [bool; 3],
    /// Fixed axes that homing has shown to be unfit for driving.
    left_out: [bool; 3],
}

impl<'a> Judge<'a> {
    pub fn new(
        description: &'a Description,
        spec: &'a Spec,
        requirements: &'a Requirements,
        left_out: [bool; 3],
    ) -> Self {
        let (dialect, axes, moving) = (description.dialect(), description.axes(), spec.moving_axes());
        Judge { description, spec, requirements, dialect, axes, moving, left_out }
    }

    fn homes(&self) -> bool {
        self.spec.homing != Homing::None
    }

    fn is_ignored(&self, axis: usize) -> bool {
        let facts = &self.axes[axis];
        let is_unusable = facts.column.is_none()
            || facts.disabled_by().is_some()
            || self.left_out[axis]
            || (self.homes() && facts.homes == Some(false))
            || self.overtravel(axis).is_some();
        !self.moving[axis] && is_unusable
    }

    /// The facts of each axis that is driven.
    pub fn driven_axes(&self) -> [Option<AxisFacts>; 3] {
        from_fn(|axis| (!self.is_ignored(axis)).then_some(self.axes[axis]))
    }

    fn moving_axes(&self) -> impl Iterator<Item = usize> + Clone {
        (0..3).filter(|&axis| self.moving[axis] && self.axes[axis].column.is_some())
    }

    /// `resolution_mm` is the rounding error of a status report.
    pub fn machine(&self, resolution_mm: f64) -> Machine {
        let (unknown, driven) = (Machine::default(), self.driven_axes());
        let least = |figure: fn(&AxisFacts) -> Option<f64>| {
            let values = driven.iter().flatten().map(|facts| figure(facts).filter(|&value| value > 0.0));
            values.reduce(|a, b| Some(a?.min(b?))).flatten()
        };
        Machine {
            steps_per_mm: from_fn(|i| usable_steps(&self.axes[i]).unwrap_or(unknown.steps_per_mm[i])),
            tolerance_mm: least(usable_steps).map_or(unknown.tolerance_mm, |steps| 0.5 / steps + resolution_mm),
            speed_mm_s: least(|facts| facts.max_speed_mm_s).unwrap_or(unknown.speed_mm_s).min(self.spec.speed_mm_s),
            acceleration_mm_s2: least(|facts| facts.acceleration_mm_s2).unwrap_or(unknown.acceleration_mm_s2),
            homing_time: self.homing_allowance(),
            interpolates: true,
            guarded: self.homes() && self.moving_axes().all(|axis| self.axes[axis].soft_limits),
            ignored: driven.map(|facts| facts.is_none()),
            ..unknown
        }
    }

    /// Every objection. Where the controller is the wrong one, or cannot work at all, the rest would mislead.
    pub fn findings(&self, configuration_is_invalid: bool) -> Vec<Finding> {
        if configuration_is_invalid {
            let message = "FluidNC says that its configuration is invalid (error:152), and will not move; \
                           send it `$SS` to see the faults in its YAML file, mend them, and restart it";
            return vec![Finding::new(Severity::Fatal, "controller_config_invalid", message)];
        }
        if let Some(finding) = self.wrong_identity() {
            return vec![finding];
        }
        let general = [self.homing_switch(), self.hidden_inputs(), self.soft_limits(), self.released_motors()];
        let of_axes = (0..3).flat_map(|axis| self.axis_findings(axis).into_iter().chain(self.home_elsewhere(axis)));
        general.into_iter().flatten().chain(of_axes).chain(self.slow_homing()).collect()
    }

    fn wrong_identity(&self) -> Option<Finding> {
        let wanted = match self.requirements.identity.as_ref()? {
            Identity::Label(label) => label.clone(),
            other => other.to_string(),
        };
        // Grbl stores a label in capitals and without its spaces.
        let plain =
            |text: &[u8]| text.iter().filter(|&&byte| byte != b' ').map(u8::to_ascii_uppercase).collect::<Vec<_>>();
        let labels: Vec<_> = self.description.build.iter().flat_map(|build| build.labels()).collect();
        if labels.iter().any(|label| plain(label) == plain(wanted.as_bytes())) {
            return None;
        }
        let found = labels.first().map_or("has no label".into(), |label| format!("is labelled {}", quote(label)));
        let command = if self.dialect == Dialect::FluidNc { "$Firmware/Build" } else { "$I" };
        let message = format!(
            "identity is {wanted:?}, but the controller on this port {found}; two ports may have been swapped, so check \
             `port`. If it is the right controller, label it with `{command}={wanted}`"
        );
        Some(Finding::new(Severity::Fatal, "wrong_identity", message))
    }

    fn homing_switch(&self) -> Option<Finding> {
        let settings = &self.description.settings;
        let (on, off) = match self.dialect {
            Dialect::Grbl => ("set $22=1", "set $22=0"),
            Dialect::GrblHal => ("set $22=5", "set $22=0"),
            Dialect::FluidNc => {
                ("give each axis a homing section in its YAML file", "remove the YAML file's homing sections")
            }
        };
        let boots_unlocked =
            self.description.has_grblhal_options() && settings.bit(answers::HOMING, LOCK_BIT) == Some(false);
        let (severity, event, message) = match (self.homes(), settings.flag(answers::HOMING)?) {
            (true, false) => (
                Severity::Fatal,
                "homing_disabled",
                format!("homing is switched off in the controller ($22=0); {on}, or use homing = \"none\""),
            ),
            (false, true) => (
                Severity::Warning,
                "homing_unused",
                format!("the controller expects to be homed, but homing = \"none\"; use \"auto\", or {off}"),
            ),
            (true, true) if boots_unlocked => {
                let locking = settings.get(answers::HOMING)? as u64 | 1 << LOCK_BIT;
                let message = format!("grblHAL starts unlocked, and would move before it is homed; set $22={locking}");
                (Severity::Warning, "boots_unlocked", message)
            }
            _ => return None,
        };
        Some(Finding::new(severity, event, message))
    }

    fn hidden_inputs(&self) -> Option<Finding> {
        if !self.description.hides_inputs() {
            return None;
        }
        let has_hard_limits = self.description.settings.flag(answers::HARD_LIMITS) == Some(true);
        let (severity, danger) = if self.homes() && !has_hard_limits {
            (Severity::Fatal, "with $21=0 nothing would stop the slide at a closed switch")
        } else {
            (Severity::Warning, "a hold input cannot stop a move, and a hold lasts until a cycle start")
        };
        let message = format!("$10 leaves the inputs out of grblHAL's reports, so {danger}; set $10=511");
        Some(Finding::new(severity, "inputs_hidden", message))
    }

    fn soft_limits(&self) -> Option<Finding> {
        let unguarded = self.moving_axes().filter(|&axis| !self.axes[axis].soft_limits);
        let names: Vec<_> = unguarded.map(|axis| AXIS_NAMES[axis].to_string()).collect();
        let (doubt, cure) = match self.dialect {
            Dialect::FluidNc => {
                let is_told = self.description.yaml.is_some_and(|yaml| !yaml.is_empty());
                (
                    if is_told { "do" } else { "may" },
                    "set soft_limits: true and max_travel_mm for each axis in its YAML file",
                )
            }
            _ => ("do", "set $20=1 and the lengths in $130 to $132"),
        };
        let message = format!(
            "soft limits {doubt} not guard {}, so a garbled move can run on until it is read back; with homing switches, {cure}",
            names.join(", ")
        );
        (!names.is_empty()).then(|| Finding::new(Severity::Warning, "soft_limits_off", message))
    }

    fn released_motors(&self) -> Option<Finding> {
        let (delay_ms, setting, place) = match self.description.idle_delay {
            Some(answer) => (answer.0?, "stepping/idle_ms: ", " in its YAML file"),
            None => (self.description.settings.get(answers::IDLE_DELAY)?, "$1=", ""),
        };
        let message = format!(
            "the motors are switched off at rest ({setting}{delay_ms}), so an axis may slip or sink unnoticed; \
             set {setting}{NEVER_IDLE}{place}"
        );
        // A fixed axis can sink as well as one that moves.
        let has_released_axis = self.axes.iter().any(|facts| facts.column.is_some() && !facts.stays_energised);
        (delay_ms != NEVER_IDLE && has_released_axis)
            .then(|| Finding::new(Severity::Warning, "motors_released", message))
    }

    fn setting_name(&self, setting: AxisSetting, axis: usize) -> String {
        self.dialect.setting_name(setting, axis, self.axes[axis].column.unwrap_or(axis))
    }

    fn axis_findings(&self, axis: usize) -> Vec<Finding> {
        if !self.moving[axis] {
            return self.unreachable_fixed_axis(axis).into_iter().collect();
        }
        if let Some(finding) = self.unusable_axis(axis) {
            return vec![finding];
        }
        let (name, facts) = (AXIS_NAMES[axis], &self.axes[axis]);
        let unstepped = usable_steps(facts).is_none().then(|| {
            let message = format!(
                "the controller does not list {name}'s steps per millimetre, so targets are rounded to a micrometre \
                 and not to steps"
            );
            Finding::new(Severity::Warning, "steps_unknown", message)
        });
        let slow = facts.max_speed_mm_s.filter(|&limit| limit < self.spec.speed_mm_s - 0.01).map(|limit| {
            let setting = self.setting_name(AxisSetting::MaxRate, axis);
            let message = format!("{name} is limited to {limit:.1} mm/s by {setting}; raise it, or lower speed_mm_s");
            Finding::new(Severity::Warning, "speed_limited", message)
        });
        [unstepped, slow, self.travel_finding(axis)].into_iter().flatten().collect()
    }

    fn unusable_axis(&self, axis: usize) -> Option<Finding> {
        let (name, facts) = (AXIS_NAMES[axis], &self.axes[axis]);
        let homes_at_all = self.description.settings.flag(answers::HOMING) != Some(false);
        let (event, problem) = if facts.column.is_none() {
            let letters = quote(self.description.axis_letters());
            ("axis_missing", format!("the controller's axes are {letters}, without {name}; correct `axes`"))
        } else if let Some(setting) = facts.disabled_by() {
            let setting = self.setting_name(setting, axis);
            ("axis_disabled", format!("{name} cannot move, because {setting} is 0; set it"))
        } else if self.homes() && homes_at_all && facts.homes == Some(false) {
            ("axis_not_homed", self.left_out_of_homing(axis))
        } else {
            return None;
        };
        Some(Finding::new(Severity::Fatal, event, format!("{problem}{OR_FIX_IT}")))
    }

    fn left_out_of_homing(&self, axis: usize) -> String {
        let cure = self.dialect.how_to_home(axis);
        format!("homing leaves {} out, so its position is unknown; {cure}", AXIS_NAMES[axis])
    }
}

const OR_FIX_IT: &str = ", or fix that axis by making min_mm equal max_mm";

pub(super) fn usable_steps(facts: &AxisFacts) -> Option<f64> {
    facts.steps_per_mm.filter(|&steps| steps >= FEWEST_STEPS_PER_MM)
}
