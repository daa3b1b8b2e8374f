//! Where a slide may be sent, and whether it keeps to the way. All in machine coordinates.

use std::array::from_fn;
use std::time::Duration;

use crate::protocol::Machine;
use crate::spec::{Bounds, PointMm, Spec, distance, near, seconds};

/// How long a carriage may stand still while its controller says that it moves.
const STANDSTILL: Duration = Duration::from_secs(3);
/// A move that makes progress may take this many times too long, as simulated firmware does on a
/// busy host.
const SLOWNESS: f64 = 20.0;
/// Longer than a conversation that times its own motion waits for anything.
const UNTIMED: Duration = Duration::from_secs(2 * 86_400);

/// The motor step nearest to `target` inside the travel. Where the travel holds no step, as on a
/// fixed axis, the rounding is left to the controller. Every move goes through here.
pub(super) fn reachable(target: PointMm, spec: &Spec, machine: &Machine) -> PointMm {
    const ROUNDING: f64 = 1e-6;
    let Bounds { low, high } = spec.travel();
    from_fn(|i| {
        let scale = machine.steps_per_mm[i];
        let inside = target[i].max(low[i]).min(high[i]);
        let (first, last) = ((low[i] * scale - ROUNDING).ceil(), (high[i] * scale + ROUNDING).floor());
        if first <= last { (inside * scale).round().clamp(first, last) / scale } else { inside }
    })
}

/// The point to visit first so that `target` is approached from the usual side, if one is needed.
/// `slack_taken` says that the carriage came to `from` that way.
pub(super) fn run_up(
    from: PointMm,
    target: PointMm,
    slack_taken: bool,
    spec: &Spec,
    machine: &Machine,
) -> Option<PointMm> {
    if spec.backlash_mm <= 0.0 {
        return None;
    }
    let direction = spec.approach();
    let enough = if slack_taken { 0.0 } else { spec.backlash_mm } - machine.tolerance_mm;
    let wanted = from_fn(|i| {
        let approaches = (target[i] - from[i]) * direction[i] >= enough;
        if approaches { target[i] } else { target[i] - direction[i] * spec.backlash_mm }
    });
    Some(reachable(wanted, spec, machine)).filter(|&point| point != target)
}

/// How long a halt may take before it is forced.
pub(super) fn braking_allowance(spec: &Spec, machine: &Machine) -> Duration {
    if machine.times_motion {
        return UNTIMED;
    }
    STANDSTILL + seconds(SLOWNESS * (spec.speed_mm_s / machine.acceleration_mm_s2).min(1.0))
}

/// One straight move that has been sent.
#[derive(Clone, Copy, Debug)]
pub(super) struct Leg {
    pub from: PointMm,
    pub to: PointMm,
    /// The last reading that was on the way.
    pub seen: PointMm,
    /// Whether the conversation has gone on all through the move.
    pub watched: bool,
    /// The controller rejected the move, so it never began.
    pub refused: bool,
    progressed: Duration,
    standstill: Duration,
    overdue: Duration,
}

impl Leg {
    pub fn new(from: PointMm, to: PointMm, now: Duration, machine: &Machine) -> Self {
        let expected_s = distance(from, to) / machine.speed_mm_s + machine.speed_mm_s / machine.acceleration_mm_s2;
        let standstill = if machine.times_motion { UNTIMED } else { STANDSTILL };
        let overdue = now + standstill + seconds(SLOWNESS * expected_s);
        Leg { from, to, seen: from, watched: true, refused: false, progressed: now, standstill, overdue }
    }

    pub fn note(&mut self, at: PointMm, now: Duration) {
        if at != self.seen {
            (self.seen, self.progressed) = (at, now);
        }
    }

    /// When to give the move up.
    pub fn deadline(&self) -> Duration {
        self.overdue.min(self.progressed + self.standstill)
    }

    /// Whether every axis is between its start and its target.
    pub fn spans(&self, at: PointMm, machine: &Machine) -> bool {
        Bounds::spanning(self.from, self.to).contains(at, 2.0 * machine.tolerance_mm)
    }

    /// Whether `at` is on the straight line, which shows a wrong target long before it is passed.
    pub fn is_in_line(&self, at: PointMm, machine: &Machine) -> bool {
        let squared = distance(self.from, self.to).powi(2).max(f64::MIN_POSITIVE);
        let along = (0..3).map(|i| (at[i] - self.from[i]) * (self.to[i] - self.from[i])).sum::<f64>() / squared;
        let foot = from_fn(|i| self.from[i] + along * (self.to[i] - self.from[i]));
        near(at, foot, 0.05 + 6.0 * machine.tolerance_mm)
    }
}
