//! How long homing may take, and what a finished cycle proves.

use std::array::from_fn;
use std::time::Duration;

use super::travel::Range;
use super::{Judge, OR_FIX_IT, usable_steps};
use crate::finding::{Finding, Severity};
use crate::grbl::description::AxisFacts;
use crate::grbl::dialect::Dialect;
use crate::protocol::Machine;
use crate::spec::{PointMm, seconds};

/// An axis searches for its switch over this many times its length.
const SEARCH_LENGTHS: f64 = 1.5;
/// It then creeps over at most this many pull-offs.
const CREEP_PULL_OFFS: f64 = 5.0;
const SAFETY_FACTOR: f64 = 1.5;
const PAUSES_S: f64 = 10.0;
/// The rounding of a report in inches, and a little more.
const READING_ERROR_MM: f64 = 0.005;

/// What was seen of a homing cycle that ran to its end.
#[derive(Clone, Copy, Debug)]
pub(in crate::grbl) struct HomingEvidence {
    pub from: Option<PointMm>,
    /// Where it ended, unless a startup line moved the carriage on from there.
    pub home: Option<PointMm>,
    /// The axes that the controller named as homed, if it named any.
    pub named: Option<[bool; 3]>,
}

impl Judge<'_> {
    /// The time to cross each axis that homes, one after the other. Where the speed of homing is not
    /// told, the axis' top speed stands in for it.
    fn crossing_s(&self) -> f64 {
        let crossing = |facts: &AxisFacts| {
            let speed = [facts.seek_mm_s, facts.max_speed_mm_s].into_iter().flatten().reduce(f64::min)?;
            (speed > 0.0).then_some(facts.length_mm? / speed)
        };
        self.homing_axes().filter_map(crossing).sum()
    }

    fn homing_axes(&self) -> impl Iterator<Item = &AxisFacts> {
        self.axes.iter().filter(|facts| facts.column.is_some() && facts.homes != Some(false))
    }

    fn tells_homing_speed(&self) -> bool {
        self.homing_axes().all(|facts| facts.seek_mm_s.is_some() && facts.length_mm.is_some())
    }

    pub(super) fn homing_allowance(&self) -> Duration {
        let creep =
            |facts: &AxisFacts| Some(CREEP_PULL_OFFS * facts.pull_off_mm? / facts.creep_mm_s.filter(|&v| v > 0.0)?);
        let longest_s = SEARCH_LENGTHS * self.crossing_s() + self.homing_axes().filter_map(creep).sum::<f64>();
        let at_least = if self.tells_homing_speed() { Duration::ZERO } else { Machine::default().homing_time };
        seconds(PAUSES_S + SAFETY_FACTOR * longest_s).max(at_least)
    }

    pub(super) fn slow_homing(&self) -> Option<Finding> {
        let crossing_s = Some(self.crossing_s()).filter(|_| self.homes())?;
        let is_long = 2.0 * crossing_s > Machine::default().homing_time.as_secs_f64();
        if self.spec.homing_timeout.is_some() || self.tells_homing_speed() || !is_long {
            return Finding::homing_cut_short(self.spec.homing_timeout, crossing_s);
        }
        let message = format!(
            "the controller does not tell how fast it homes, and even at top speed homing can take {crossing_s:.0} s; \
             it is given {} s, so set homing_timeout_s if it needs more",
            self.homing_allowance().as_secs()
        );
        Some(Finding::new(Severity::Warning, "homing_slow", message))
    }

    /// A fixed axis is judged too, since the homing cycle moves it.
    pub(super) fn home_elsewhere(&self, axis: usize) -> Option<Finding> {
        let facts = &self.axes[axis];
        if !self.homes() || facts.column.is_none() || facts.homes == Some(false) {
            return None;
        }
        // Grbl's switches are at zero and at minus the length. A travel above zero shows a build that homes to zero.
        let homes_to_far_end = facts.homes_upwards == Some(false) && self.spec.travel().high[axis] <= 0.0;
        let usual_end_mm = if homes_to_far_end { facts.length_mm.map(|length| -length) } else { Some(0.0) };
        // A range that is counted from the home position has its switch a pull-off further on.
        let pull_off_mm = facts.pull_off_mm.filter(|_| !self.starts_at_switch()).unwrap_or(0.0);
        let beyond_mm = if facts.homes_upwards == Some(false) { -pull_off_mm } else { pull_off_mm };
        self.requirements.homing_strays(self.spec, axis, facts.home_end_mm.or(usual_end_mm)? + beyond_mm)
    }

    /// The fixed axes to ignore from now on, and the objections to the moving ones.
    pub fn after_homing(&self, evidence: &HomingEvidence) -> ([bool; 3], Vec<Finding>) {
        let objections: [_; 3] = from_fn(|axis| {
            if self.is_ignored(axis) {
                None
            } else if !self.was_homed(axis, evidence) {
                Some(Finding::new(Severity::Fatal, "axis_not_homed", self.left_out_of_homing(axis) + OR_FIX_IT))
            } else {
                let range = self.range_after_homing(axis, evidence.home?[axis])?;
                (!self.fits(axis, range)).then(|| self.outside_machine(axis, range))
            }
        });
        let left_out = from_fn(|axis| self.left_out[axis] || (!self.moving[axis] && objections[axis].is_some()));
        let of_moving =
            objections.into_iter().zip(self.moving).filter_map(|(finding, moves)| finding.filter(|_| moves));
        (left_out, of_moving.collect())
    }

    fn was_homed(&self, axis: usize, evidence: &HomingEvidence) -> bool {
        let told = self.axes[axis].homes.or(evidence.named.map(|named| named[axis]));
        told.unwrap_or_else(|| !self.counters_show_left_out(axis, evidence))
    }

    /// Grbl does not tell which axes it homes. But all of them end at the usual home, or all at
    /// zero, and one that was left out keeps its counter.
    fn counters_show_left_out(&self, axis: usize, evidence: &HomingEvidence) -> bool {
        let (Some(from), Some(home)) = (evidence.from, evidence.home) else { return false };
        let is_at = |i: usize, place: Option<f64>| {
            let step = usable_steps(&self.axes[i]).map_or(0.0, f64::recip);
            !self.is_ignored(i) && place.is_some_and(|place| (home[i] - place).abs() <= step + READING_ERROR_MM)
        };
        let at_usual_home = |i: usize| is_at(i, self.axes[i].usual_home_mm());
        let at_zero = |i: usize| is_at(i, Some(0.0));
        let is_odd_one_out =
            if (0..3).any(at_usual_home) { !at_usual_home(axis) } else { (0..3).any(at_zero) && !at_zero(axis) };
        let has_one_home = self.dialect != Dialect::FluidNc && self.axes[axis].usual_home_mm().is_some();
        has_one_home && is_odd_one_out && is_at(axis, Some(from[axis]))
    }

    /// The range that a home position shows, where the settings left it open.
    fn range_after_homing(&self, axis: usize, home_mm: f64) -> Option<Range> {
        let facts = Some(&self.axes[axis]).filter(|facts| facts.home_end_mm.is_none())?;
        // The home position may or may not count the pull-off, so both are allowed for.
        let slack = facts.pull_off_mm.unwrap_or(0.0) + READING_ERROR_MM;
        let (first, last) = facts.range_from(home_mm)?;
        Some(if facts.homes_upwards? { (first, last + slack) } else { (first - slack, last) })
    }
}
