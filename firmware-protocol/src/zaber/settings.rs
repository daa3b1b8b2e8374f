//! The settings of a slide's axes, and whether they suit it.

use super::{ACCELERATION_SCALE, SPEED_IN_MOVE, SPEED_SCALE, ZaberAxis, ZaberSlide};
use crate::driver::protocol::Machine;
use crate::spec::seconds;
use crate::{Finding, Severity};

/// What is asked of every axis, in the order of [`Settings`]' columns.
pub(super) const QUERIES: [&str; 5] = ["get limit.min", "get limit.max", "get maxspeed", "get accel", "get version"];
const LIMIT_MIN: usize = 0;
const LIMIT_MAX: usize = 1;
const MAX_SPEED: usize = 2;
const ACCELERATION: usize = 3;
/// This one belongs to the device, not to an axis.
pub(super) const VERSION: usize = 4;

/// A row for each machine axis, with a gap where the device refused to tell.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Settings(pub [[Option<f64>; QUERIES.len()]; 3]);

impl Settings {
    fn max_speed_mm_s(&self, index: usize, motor: ZaberAxis) -> Option<f64> {
        Some(self.0[index][MAX_SPEED].filter(|&speed| speed > 0.0)? / SPEED_SCALE / motor.steps_per_mm())
    }

    /// The speed argument for a move, if the device takes one.
    pub fn speed_argument(&self, index: usize, motor: ZaberAxis, speed_mm_s: f64) -> Option<f64> {
        self.0[index][VERSION].filter(|&version| version >= SPEED_IN_MOVE)?;
        Some((speed_mm_s * motor.steps_per_mm() * SPEED_SCALE).min(self.0[index][MAX_SPEED]?).max(1.0))
    }

    pub fn machine(&self, slide: &ZaberSlide) -> Machine {
        let mut machine = Machine {
            steps_per_mm: [1e9; 3],
            tolerance_mm: 0.0,
            speed_mm_s: slide.spec.speed_mm_s,
            acceleration_mm_s2: 1e4,
            guarded: true,
            knows_reference: true,
            ..Machine::default()
        };
        for (index, motor) in slide.motors() {
            let (row, scale) = (self.0[index], motor.steps_per_mm());
            let speed = self.max_speed_mm_s(index, motor).unwrap_or(1.0);
            // Zero stands for no limit.
            let acceleration =
                row[ACCELERATION].filter(|&setting| setting > 0.0).map(|setting| setting / ACCELERATION_SCALE / scale);
            let length_mm = row[LIMIT_MAX].zip(row[LIMIT_MIN]).map_or(0.0, |(high, low)| (high - low) / scale);
            machine.steps_per_mm[index] = scale;
            machine.tolerance_mm = machine.tolerance_mm.max(0.51 / scale);
            machine.speed_mm_s = machine.speed_mm_s.min(speed);
            machine.acceleration_mm_s2 = machine.acceleration_mm_s2.min(acceleration.unwrap_or(f64::MAX));
            machine.homing_time = machine.homing_time.max(seconds(4.0 * length_mm / speed));
        }
        machine
    }

    pub fn review(&self, slide: &ZaberSlide) -> Vec<Finding> {
        let travel = slide.spec.travel();
        let mut findings = Vec::new();
        for (index, motor) in slide.motors() {
            let (row, name) = (self.0[index], format!("device {} axis {}", motor.device, motor.axis));
            let Some((low, high)) = row[LIMIT_MIN].zip(row[LIMIT_MAX]) else {
                let message = format!("{name} is not a motor; correct `devices` or `device_axes`");
                return vec![Finding::new(Severity::Fatal, "axis_missing", message)];
            };
            let (low, high) = (low / motor.steps_per_mm(), high / motor.steps_per_mm());
            if travel.low[index] < low - 1e-6 || travel.high[index] > high + 1e-6 {
                let message = format!(
                    "the travel of {name} is {} to {} mm, but its limits are {low:.3} to {high:.3} mm; \
                     correct origin_mm, min_mm, max_mm or microstep_um",
                    travel.low[index], travel.high[index]
                );
                findings.push(Finding::new(Severity::Error, "travel_outside_machine", message));
            }
            let (wanted, fixed) = (slide.spec.speed_mm_s, self.speed_argument(index, motor, 1.0).is_none());
            let differs = |&own: &f64| own < 0.99 * wanted || (fixed && own > 1.01 * wanted);
            if let Some(own) = self.max_speed_mm_s(index, motor).filter(differs) {
                let message =
                    format!("{name} will move at its own maxspeed of {own:.1} mm/s; change that, or speed_mm_s");
                findings.push(Finding::new(Severity::Warning, "speed_limited", message));
            }
        }
        findings
    }
}
