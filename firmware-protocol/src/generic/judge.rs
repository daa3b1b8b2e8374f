//! The one judge of a generic stage, for `check --probe` and for the daemon alike.

use std::time::Duration;

use super::GenericSlide;
use super::codec::{DECIMALS, Description};
use crate::finding::{Finding, Identity, Requirements, Severity};
use crate::protocol::Machine;
use crate::spec::{AXIS_NAMES, Homing, seconds};
use crate::text::quote;

/// A stage may round the figures that it prints to this.
const ROUNDING_MM: f64 = 1e-3;
/// Unless the stage gives a `timeout`, a move may take this long, and then `SLOWNESS` times what its speed suggests.
const MOVE_OVERHEAD_S: f64 = 15.0;
const SLOWNESS: f64 = 4.0;

impl Description {
    pub fn machine(&self, slide: &GenericSlide) -> Machine {
        let unknown = Machine::default();
        Machine {
            steps_per_mm: [10_f64.powi(DECIMALS as i32); 3],
            tolerance_mm: self.tolerance_mm.max(ROUNDING_MM),
            speed_mm_s: slide.spec.speed_mm_s,
            homing_time: unknown.homing_time.max(seconds(self.timeout_s.unwrap_or(0.0))),
            guarded: true,
            stops: self.stops,
            readings_scatter: true,
            times_motion: true,
            ..unknown
        }
    }

    pub fn move_allowance(&self, distance_mm: f64, speed_mm_s: f64) -> Duration {
        seconds(self.timeout_s.unwrap_or(MOVE_OVERHEAD_S + SLOWNESS * distance_mm / speed_mm_s))
    }

    /// Every objection. Where it is the wrong stage, the rest would mislead.
    pub fn findings(&self, slide: &GenericSlide, requirements: &Requirements) -> Vec<Finding> {
        if let Some(finding) = self.wrong_identity(requirements) {
            return vec![finding];
        }
        let of_axes = (0..3).map(|axis| self.travel(axis, slide, requirements));
        // A stage does not tell where it homes, which may be anywhere in its range.
        let ends = (0..3).flat_map(|axis| [(axis, self.min_mm[axis]), (axis, self.max_mm[axis])]);
        let strays = ends.filter_map(|(axis, end_mm)| requirements.homing_strays(&slide.spec, axis, end_mm)).next();
        of_axes.chain([strays, self.homing(slide), self.no_stop(), self.no_checksums(slide)]).flatten().collect()
    }

    fn wrong_identity(&self, requirements: &Requirements) -> Option<Finding> {
        let wanted = match requirements.identity.as_ref()? {
            Identity::Label(label) => label.clone(),
            other => other.to_string(),
        };
        let is_right =
            self.name.as_ref().is_some_and(|name| name.eq_ignore_ascii_case(wanted.replace(' ', "").as_bytes()));
        let found = self.name.as_ref().map_or("gives no name".into(), |name| format!("is named {}", quote(name)));
        let message = format!(
            "identity is {wanted:?}, but the stage on this port {found}; two ports may have been swapped, so check `port`"
        );
        (!is_right).then(|| Finding::new(Severity::Fatal, "wrong_identity", message))
    }

    /// A fixed axis is judged too, since it is sent to its place with every move.
    fn travel(&self, axis: usize, slide: &GenericSlide, requirements: &Requirements) -> Option<Finding> {
        let travel = slide.spec.travel();
        let (low, high, first, last) = (travel.low[axis], travel.high[axis], self.min_mm[axis], self.max_mm[axis]);
        let message = format!(
            "the travel on {} is {low} to {high} mm in the stage's coordinates, but its range is {first} to {last} mm; \
             correct origin_mm, min_mm or max_mm",
            AXIS_NAMES[axis]
        );
        (low < first - ROUNDING_MM || high > last + ROUNDING_MM)
            .then(|| Finding::new(requirements.severity_of_overtravel(true), "travel_outside_machine", message))
    }

    /// One request both homes a stage that has switches, and vouches for one that has none. So each
    /// mode would do harm on the other kind.
    fn homing(&self, slide: &GenericSlide) -> Option<Finding> {
        let (event, message) = match (slide.spec.homing != Homing::None, self.homes) {
            (true, false) => ("homing_disabled", "the stage cannot home; use homing = \"none\""),
            (false, true) => ("homing_unused", "the stage expects to be homed; use homing = \"auto\" or \"manual\""),
            _ => return None,
        };
        Some(Finding::new(Severity::Fatal, event, message))
    }

    fn no_stop(&self) -> Option<Finding> {
        let message = "the stage has no stop, so it finishes its move even after `movant stop`; \
                       keep its power switch within reach";
        (!self.stops).then(|| Finding::new(Severity::Warning, "no_stop", message))
    }

    fn no_checksums(&self, slide: &GenericSlide) -> Option<Finding> {
        let message = "the stage's replies have no checksums, so noise on the cable can change a target or a reading; \
                       have it check and send them";
        (slide.link_is_noisy && !self.has_checksums).then(|| Finding::new(Severity::Warning, "no_checksums", message))
    }
}

pub(super) fn denied(slide: &GenericSlide) -> Finding {
    let message = match slide.token {
        Some(_) => "the stage refuses the token; make `token_file` hold the one that the stage was given",
        None => "the stage wants a token; put the one that it was given in a file, and name that as `token_file`",
    };
    Finding::new(Severity::Fatal, "stage_denied", message)
}
