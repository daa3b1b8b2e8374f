//! Turns status reports into machine coordinates in millimetres, whatever `$10`, `$13` and the
//! order of the controller's axes.

use std::array::from_fn;

use super::codec::{Columns, StatusReport};
use super::description::AxisFacts;
use super::judge::usable_steps;
use crate::spec::PointMm;

const MM_PER_INCH: f64 = 25.4;
/// A larger work offset comes of a corrupt memory, and rounds away the position that it is taken from.
const LARGEST_OFFSET: f64 = 1e6;
/// Grbl repeats the work offset at least this often, in reports.
const OFFSET_PERIOD: u32 = 30;

#[derive(Debug, Default)]
pub(super) struct PositionReader {
    inches: bool,
    /// An ignored axis has none, and reads as zero.
    axes: [Option<AxisFacts>; 3],
    adds_offset: bool,
    offset: Option<Columns>,
    /// A new offset waits to be repeated, since a garbled one would falsify every reading.
    candidate: Option<Columns>,
    reports_without_offset: u32,
    doubted: bool,
}

impl PositionReader {
    /// `sample` is any report from this controller.
    pub fn new(inches: Option<bool>, axes: [Option<AxisFacts>; 3], sample: &StatusReport) -> Self {
        PositionReader {
            inches: inches.unwrap_or(sample.position.decimals == 4),
            axes,
            adds_offset: sample.is_work,
            candidate: sample.offset,
            doubted: true,
            ..PositionReader::default()
        }
    }

    /// Which axes are read, and driven.
    pub fn axes(&self) -> [bool; 3] {
        self.axes.map(|axis| axis.is_some())
    }

    pub fn ignore(&mut self, ignored: [bool; 3]) {
        self.axes = from_fn(|axis| self.axes[axis].filter(|_| !ignored[axis]));
    }

    /// The greatest rounding error of a reading.
    pub fn resolution_mm(&self) -> f64 {
        let half_digit = if self.inches { 0.000_05 * MM_PER_INCH } else { 0.000_5 };
        half_digit * if self.adds_offset { 2.02 } else { 1.02 }
    }

    /// Whether the controller reports work positions and never a usable offset.
    pub fn lacks_offset(&self) -> bool {
        let is_corrupt = |offset: Columns| offset.values().iter().any(|value| value.abs() > LARGEST_OFFSET);
        self.adds_offset && self.offset.map_or(self.reports_without_offset > 3 * OFFSET_PERIOD, is_corrupt)
    }

    /// Waits for the offset to be reported again, in case the report of a change was lost.
    /// Further calls do nothing until `reassure` is called.
    pub fn doubt_offset(&mut self) {
        if !std::mem::replace(&mut self.doubted, true) {
            (self.candidate, self.reports_without_offset) = (self.candidate.or(self.offset), 0);
        }
    }

    pub fn reassure(&mut self) {
        self.doubted = false;
    }

    /// The machine position, unless the work offset is in doubt.
    pub fn read(&mut self, report: &StatusReport) -> Option<PointMm> {
        self.track_offset(report.offset);
        self.adds_offset = report.is_work;
        let offset = if report.is_work { Some(self.offset.filter(|_| self.candidate.is_none())?) } else { None };
        let (scale, resolution) = (if self.inches { MM_PER_INCH } else { 1.0 }, self.resolution_mm());
        let mut position = [0.0; 3];
        for (coordinate, axis) in position.iter_mut().zip(&self.axes) {
            let Some(axis) = axis else { continue };
            let column_of = |columns: &Columns| columns.values().get(axis.column?).copied();
            let reading = (column_of(&report.position)? + offset.as_ref().map_or(Some(0.0), column_of)?) * scale;
            let steps = usable_steps(axis).filter(|steps| steps * resolution < 0.5);
            let step = steps.map_or(reading, |steps| (reading * steps).round() / steps);
            *coordinate = if (step - reading).abs() <= resolution { step } else { reading };
        }
        Some(position)
    }

    fn track_offset(&mut self, reported: Option<Columns>) {
        self.reports_without_offset =
            if reported.is_some() { 0 } else { self.reports_without_offset.saturating_add(1) };
        if reported.is_some() && reported != self.offset && reported != self.candidate {
            self.candidate = reported;
        } else if reported.is_some() {
            (self.offset, self.candidate) = (reported, None);
        } else if self.reports_without_offset > 2 * OFFSET_PERIOD && self.candidate.is_some() {
            // This controller reports a new offset only once, so there is no repeat to wait for.
            self.offset = self.candidate.take();
        }
    }
}
