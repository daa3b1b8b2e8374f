//! Measurements on their way into the journal, and out of it again.

use std::sync::Arc;

use message::{Fri, Meta, Seq, canonical_measurement};
use optimizer::channel::Point;
use optimizer::estimate::{Measurement, Reads};
use serde_json::Value;

/// What a client measured at one step of a survey, or in a refresh after it.
#[derive(Clone, Debug)]
pub struct MeasuredStep {
    /// Counts the surveys from 1 at the daemon's start.
    pub survey: u64,
    pub seq: Seq,
    /// None in a refresh.
    pub step: Option<usize>,
    /// The name of the scan that it is of, which stays the same when that is taken up again.
    pub scan: Option<String>,
    /// Which of that scan's points it is.
    pub point: Option<usize>,
    /// The survey's cell, as far as it is known. The users have no paths.
    pub keys: Arc<Fri>,
    pub subcarriers_hz: Vec<f64>,
    pub reads: Reads,
    /// By index in the users of `keys`, at the positions read back.
    pub measurements: Vec<(usize, Measurement)>,
    /// Where the base station's antennas stood, if they may move.
    pub array_m: Vec<Point>,
    pub meta: Meta,
    /// With a journal: the number under which control waits to hear that this is written.
    pub receipt: Option<u64>,
}

impl MeasuredStep {
    /// As a `measurement` that `movant estimate` takes.
    pub fn message(&self) -> Value {
        canonical_measurement(&self.keys, &self.subcarriers_hz, self.reads, &self.measurements, &self.array_m)
    }
}

/// The measurements from which a survey could start, or a scan go on.
pub struct Recall {
    pub survey: u64,
    pub ids: Vec<String>,
    pub wavelength_m: f64,
    pub subcarriers_hz: Vec<f64>,
    pub reads: Reads,
    /// Only those of the scan of this name.
    pub scan: Option<String>,
}

#[derive(Clone)]
pub struct EarlierStep {
    pub step: usize,
    /// Which of its scan's points it is.
    pub point: Option<usize>,
    /// By index in the wanted users.
    pub measurements: Vec<(usize, Measurement)>,
}
