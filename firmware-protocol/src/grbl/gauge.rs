//! Turns status reports into machine coordinates in millimetres, whatever `$10` and `$13` say.

use std::array::from_fn;

use super::codec::StatusReport;
use super::settings::Settings;
use crate::spec::Point;

const MM_PER_INCH: f64 = 25.4;
/// Grbl repeats the work offset at least this often, in reports.
const OFFSET_PERIOD: u32 = 30;

#[derive(Debug, Default)]
pub(super) struct Gauge {
    inches: bool,
    steps_per_mm: Option<Point>,
    adds_offset: bool,
    offset: Option<Point>,
    /// A new offset waits to be repeated, since a garbled one would falsify every reading.
    candidate: Option<Point>,
    reports_without_offset: u32,
    doubted: bool,
}

impl Gauge {
    /// `sample` is any report from this controller.
    pub fn new(settings: &Settings, sample: &StatusReport) -> Self {
        Gauge {
            inches: settings.reports_inches().unwrap_or(sample.decimals == 4),
            steps_per_mm: settings.steps_per_mm(),
            adds_offset: sample.is_work,
            candidate: sample.offset,
            doubted: true,
            ..Gauge::default()
        }
    }

    /// The greatest rounding error of a reading.
    pub fn resolution_mm(&self) -> f64 {
        let half_digit = if self.inches { 0.000_05 * MM_PER_INCH } else { 0.000_5 };
        half_digit * if self.adds_offset { 2.02 } else { 1.02 }
    }

    /// Whether the controller reports work positions and never their offset.
    pub fn lacks_offset(&self) -> bool {
        self.adds_offset && self.offset.is_none() && self.reports_without_offset > 3 * OFFSET_PERIOD
    }

    /// Waits for the offset to be reported again, in case the report of a change was lost.
    /// Once is enough until `reassure` is called.
    pub fn doubt_offset(&mut self) {
        if !std::mem::replace(&mut self.doubted, true) {
            (self.candidate, self.reports_without_offset) = (self.candidate.or(self.offset), 0);
        }
    }

    pub fn reassure(&mut self) {
        self.doubted = false;
    }

    /// The machine position, unless the work offset is in doubt.
    pub fn read(&mut self, report: &StatusReport) -> Option<Point> {
        self.track_offset(report.offset);
        self.adds_offset = report.is_work;
        let offset = if report.is_work { self.offset.filter(|_| self.candidate.is_none())? } else { [0.0; 3] };
        let (scale, resolution) = (if self.inches { MM_PER_INCH } else { 1.0 }, self.resolution_mm());
        Some(from_fn(|i| {
            let reading = (report.position[i] + offset[i]) * scale;
            let step = self.steps_per_mm.map(|steps| steps[i]).filter(|steps| steps * resolution < 0.5);
            let step = step.map_or(reading, |steps| (reading * steps).round() / steps);
            if (step - reading).abs() <= resolution { step } else { reading }
        }))
    }

    fn track_offset(&mut self, reported: Option<Point>) {
        self.reports_without_offset =
            if reported.is_some() { 0 } else { self.reports_without_offset.saturating_add(1) };
        if reported.is_some() && reported != self.offset && reported != self.candidate {
            self.candidate = reported;
        } else if reported.is_some() {
            (self.offset, self.candidate) = (reported, None);
        } else if self.reports_without_offset > 2 * OFFSET_PERIOD && self.candidate.is_some() {
            // This controller says it once only.
            self.offset = self.candidate.take();
        }
    }
}
