//! Whether each axis' travel lies inside the machine.

use super::Judge;
use crate::finding::{Finding, LISTED_TO_MM, Severity};
use crate::grbl::answers;
use crate::grbl::dialect::{AxisSetting, Dialect};
use crate::spec::AXIS_NAMES;

/// The lowest and the highest machine coordinate.
pub(super) type Range = (f64, f64);

impl Judge<'_> {
    fn travel(&self, axis: usize) -> Range {
        let travel = self.spec.travel();
        (travel.low[axis], travel.high[axis])
    }

    pub(super) fn fits(&self, axis: usize, (first, last): Range) -> bool {
        let (low, high) = self.travel(axis);
        low >= first - LISTED_TO_MM && high <= last + LISTED_TO_MM
    }

    /// The axis' range if the controller tells it, and otherwise Grbl's usual one. Without homing
    /// and soft limits the controller makes no use of its lengths, so they mean nothing.
    fn likely_range(&self, axis: usize) -> Option<Range> {
        let facts = &self.axes[axis];
        let length = facts.length_mm.filter(|_| self.homes() || facts.soft_limits)?;
        Some(facts.home_end_mm.and_then(|end| facts.range_from(end)).unwrap_or((-length, 0.0)))
    }

    /// Whether a home position that the controller does not tell could make room for the travel.
    fn may_fit_elsewhere(&self, axis: usize) -> bool {
        let facts = &self.axes[axis];
        let (Some(length), None) = (facts.length_mm, facts.home_end_mm) else { return false };
        let (low, high) = self.travel(axis);
        if self.dialect == Dialect::FluidNc {
            // Its home position is any number, but in practice zero lies within the range.
            return high - low <= length && self.fits(axis, (-length, length));
        }
        let may_count_up = facts.homes_upwards != Some(true) && self.description.homes_to_zero() != Some(false);
        (may_count_up || !facts.soft_limits) && self.fits(axis, (0.0, length))
    }

    /// The range that the travel is known to leave, if it is.
    pub(super) fn overtravel(&self, axis: usize) -> Option<Range> {
        let range = self.likely_range(axis)?;
        let reach = self.less_pull_off(axis, range);
        let may_fit_elsewhere = !self.fits(axis, range) && self.may_fit_elsewhere(axis);
        (!self.fits(axis, reach) && !may_fit_elsewhere).then_some(reach)
    }

    /// What grblHAL's soft limits keep clear of each switch, as they do while hard limits are on.
    fn guarded_pull_off_mm(&self, axis: usize) -> Option<f64> {
        let (facts, has_hard_limits) = (&self.axes[axis], self.description.settings.flag(answers::HARD_LIMITS)?);
        let is_guarded = self.dialect == Dialect::GrblHal && has_hard_limits && facts.soft_limits && self.homes();
        facts.pull_off_mm.filter(|_| is_guarded && facts.homes != Some(false))
    }

    fn less_pull_off(&self, axis: usize, (first, last): Range) -> Range {
        let pull_off = self.guarded_pull_off_mm(axis).unwrap_or(0.0);
        // A home position of zero is already clear of its switch.
        let homes_to_zero = self.description.homes_to_zero() == Some(true);
        let margin = |end: f64| if homes_to_zero && end == 0.0 { 0.0 } else { pull_off };
        (first + margin(first), last - margin(last))
    }

    fn describe_travel(&self, axis: usize, relation: &str, (first, last): Range) -> String {
        let ((low, high), setting) = (self.travel(axis), self.setting_name(AxisSetting::MaxTravel, axis));
        let [low, high, first, last] = [low, high, first, last].map(|mm| (mm * 1e3).round() / 1e3 + 0.0);
        let less = self
            .guarded_pull_off_mm(axis)
            .map_or("", |_| ", and with hard limits on grblHAL keeps $27 clear of a switch");
        format!(
            "the travel on {} is {low} to {high} in machine coordinates, which {relation} the machine's range of {first} \
             to {last} (its length is {setting}{less})",
            AXIS_NAMES[axis]
        )
    }

    pub(super) fn outside_machine(&self, axis: usize, range: Range) -> Finding {
        let severity = self.requirements.severity_of_overtravel(self.axes[axis].soft_limits);
        let message = format!("{}; correct origin_mm, min_mm or max_mm", self.describe_travel(axis, "leaves", range));
        Finding::new(severity, "travel_outside_machine", message)
    }

    /// A range that is counted from the home position starts clear of the switch.
    pub(super) fn starts_at_switch(&self) -> bool {
        self.dialect != Dialect::FluidNc && self.description.homes_to_zero() != Some(true)
    }

    pub(super) fn travel_finding(&self, axis: usize) -> Option<Finding> {
        if let Some(range) = self.overtravel(axis) {
            return Some(self.outside_machine(axis, range));
        }
        let range @ (first, last) = self.likely_range(axis)?;
        if !self.fits(axis, range) {
            let message = format!(
                "{}, unless the controller has another home position; that is checked once the slide has homed",
                self.describe_travel(axis, "leaves", range)
            );
            return Some(Finding::new(Severity::Warning, "travel_outside_machine", message));
        }
        let margin = self.axes[axis].pull_off_mm.unwrap_or(0.0).max(2.0 * LISTED_TO_MM);
        (self.starts_at_switch() && !self.fits(axis, (first + margin, last - margin))).then(|| {
            let problem = self.describe_travel(axis, "comes within the pull-off of an end of", range);
            Finding::new(
                Severity::Warning,
                "travel_near_switch",
                format!("{problem}; correct origin_mm, min_mm or max_mm"),
            )
        })
    }

    /// A note on a working axis that is fixed at a place where it cannot go.
    pub(super) fn unreachable_fixed_axis(&self, axis: usize) -> Option<Finding> {
        let facts = &self.axes[axis];
        let works = facts.disabled_by().is_none() && facts.homes != Some(false) && facts.length_mm > Some(0.0);
        let range = self.overtravel(axis).filter(|_| works)?;
        let message =
            format!("{}; that axis is fixed, so it is not driven", self.describe_travel(axis, "leaves", range));
        Some(Finding::new(Severity::Warning, "fixed_axis_ignored", message))
    }
}
