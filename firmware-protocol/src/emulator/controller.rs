//! What every emulated controller does for its bench.

use std::time::Duration;

use super::fault::{Fault, Incident};

/// What really is the case with one slide. Positions are in machine coordinates.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Truth {
    /// Where the carriage is.
    pub position_mm: [f64; 3],
    /// Where the controller thinks it is.
    pub counted_mm: [f64; 3],
    /// Whether a motor is turning.
    pub moving: bool,
    /// Whether a stall has cost steps since the slide was last homed.
    pub slipped: bool,
    /// How many moves the controller has accepted.
    pub moves: u64,
    /// How many of them came while its counters were wrong, other than by a stall.
    pub blind_moves: u64,
    /// How many homing cycles have begun.
    pub homings: u64,
    /// How many settings have been written.
    pub settings_written: u64,
    /// When the first byte of a move last arrived.
    pub move_received: Option<Duration>,
    /// When an order to stop last arrived.
    pub stop_received: Option<Duration>,
    /// The first of those since a move: a driver repeats the order until the carriage is at rest.
    pub first_stop_received: Option<Duration>,
    /// When the carriage last came to rest.
    pub came_to_rest: Option<Duration>,
}

impl Truth {
    pub(crate) fn note_stop(&mut self, now: Duration) {
        self.stop_received = Some(now);
        if self.first_stop_received <= self.move_received {
            self.first_stop_received = Some(now);
        }
    }
}

/// The controllers on one port. Calls come in order of time, and `advance` is called at each event.
pub(crate) trait EmulatedController: Send {
    fn receive(&mut self, now: Duration, bytes: &[u8]);
    fn next_event(&self) -> Duration;
    fn advance(&mut self, now: Duration);
    fn output(&mut self) -> &mut Vec<u8>;
    /// Strikes one slide or all. Faults of the cable are ignored.
    fn inject(&mut self, now: Duration, slide: Option<usize>, fault: Fault);
    /// Incidents that this kind of controller cannot have are ignored.
    fn provoke(&mut self, now: Duration, slide: usize, incident: Incident);
    fn heal(&mut self, now: Duration);
    fn truth(&self, now: Duration, slide: usize) -> Truth;
    fn align(&mut self, now: Duration, slide: usize);
    /// Lines that this protocol's controllers send unasked, or that a host may find left over.
    fn chatter(&self) -> &'static [&'static [u8]];
}
