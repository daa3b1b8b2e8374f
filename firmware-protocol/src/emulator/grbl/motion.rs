//! The planner, the step counters, and the carriage that they are meant to follow.

use std::array::from_fn;
use std::collections::VecDeque;
use std::time::Duration;

use super::Hardware;
use crate::emulator::profile::Profile;
use crate::spec::distance;

#[derive(Clone, Copy, Debug)]
pub(super) struct PlannedMove {
    pub target: [i64; 3],
    pub speed_mm_s: f64,
}

#[derive(Clone, Copy, Debug)]
struct RunningBlock {
    block: PlannedMove,
    from: [i64; 3],
    length_mm: f64,
    profile: Profile,
    end: Duration,
}

/// Blocks run one at a time, each from rest to rest.
#[derive(Clone, Debug, Default)]
pub(super) struct Motion {
    counted: [i64; 3],
    carriage: [i64; 3],
    run: Option<RunningBlock>,
    pub queue: VecDeque<PlannedMove>,
    pub stalled: [bool; 3],
    pub slipped: bool,
    pub came_to_rest: Option<Duration>,
}

impl Motion {
    pub fn new(carriage: [i64; 3]) -> Self {
        Motion { carriage, ..Motion::default() }
    }

    pub fn is_running(&self) -> bool {
        self.run.is_some()
    }

    pub fn end(&self) -> Duration {
        self.run.map_or(Duration::MAX, |run| run.end)
    }

    pub fn speed_mm_s(&self, now: Duration) -> f64 {
        self.run.map_or(0.0, |run| run.profile.at(now).1)
    }

    /// The counters and the carriage at `now`.
    pub fn at(&self, now: Duration) -> ([i64; 3], [i64; 3]) {
        let Some(run) = &self.run else { return (self.counted, self.carriage) };
        let share = run.profile.at(now).0 / run.length_mm;
        let counted: [i64; 3] =
            from_fn(|i| run.from[i] + ((run.block.target[i] - run.from[i]) as f64 * share).round() as i64);
        (counted, from_fn(|i| self.carriage[i] + if self.stalled[i] { 0 } else { counted[i] - self.counted[i] }))
    }

    pub fn update(&mut self, now: Duration) {
        let (counted, carriage) = self.at(now);
        self.slipped |= (0..3).any(|i| self.stalled[i] && counted[i] != self.counted[i]);
        (self.counted, self.carriage) = (counted, carriage);
    }

    /// Where the counters will be when the queue has run.
    pub fn destination(&self) -> [i64; 3] {
        self.queue.back().or(self.run.as_ref().map(|run| &run.block)).map_or(self.counted, |block| block.target)
    }

    pub fn set_counters(&mut self, counted: [i64; 3]) {
        (self.counted, self.slipped) = (counted, false);
    }

    pub fn align(&mut self, now: Duration) {
        self.update(now);
        (self.carriage, self.slipped) = (self.counted, false);
    }

    /// Starts the next block that has steps to make, if none is running.
    pub fn start(&mut self, now: Duration, board: &Hardware) {
        while self.run.is_none() {
            let Some(block) = self.queue.pop_front() else { return };
            let (from, to) = (board.to_mm(self.counted), board.to_mm(block.target));
            let length_mm = distance(from, to);
            if length_mm > 0.0 {
                let along = |limits: [f64; 3]| {
                    (0..3).map(|i| limits[i] * length_mm / (to[i] - from[i]).abs()).fold(f64::MAX, f64::min)
                };
                let speed = block.speed_mm_s.min(along(board.per_axis(110)) / 60.0);
                let profile = Profile::new(now, length_mm, speed, along(board.per_axis(120)));
                self.run = Some(RunningBlock { block, from: self.counted, length_mm, profile, end: profile.end() });
            }
        }
    }

    pub fn brake(&mut self, now: Duration) {
        if let Some(run) = &mut self.run {
            run.profile.brake(now);
            run.end = run.profile.end();
        }
    }

    /// Ends the running block where it is. What is left of it goes back to the queue.
    pub fn pause(&mut self, now: Duration) {
        self.update(now);
        if let Some(run) = self.run.take() {
            self.came_to_rest = Some(now);
            if run.block.target != self.counted {
                self.queue.push_front(run.block);
            }
        }
    }

    /// Stops dead, and forgets the queue.
    pub fn abort(&mut self, now: Duration) {
        self.pause(now);
        self.queue.clear();
    }

    /// A bit for each axis whose carriage is on a switch.
    pub fn switches(&self, now: Duration, board: &Hardware) -> u8 {
        let carriage = self.at(now).1;
        (0..3)
            .filter(|&i| carriage[i] <= board.switches[i].0 || carriage[i] >= board.switches[i].1)
            .map(|i| 1 << i)
            .sum()
    }

    /// When the running block next makes a switch close or open.
    pub fn next_switch_edge(&self, board: &Hardware) -> Duration {
        let Some(run) = &self.run else { return Duration::MAX };
        let edge = |i: usize| {
            let (steps, (low, high), at) = (run.block.target[i] - run.from[i], board.switches[i], self.carriage[i]);
            let ahead = match steps.signum() {
                1 if at < high => (if at <= low { low + 1 } else { high }) - at,
                -1 if at > low => at - if at >= high { high - 1 } else { low },
                _ => return None,
            };
            let share = ((self.counted[i] - run.from[i]).abs() + ahead) as f64 / steps.abs() as f64;
            run.profile.reaches(share * run.length_mm)
        };
        (0..3).filter(|&i| !self.stalled[i]).filter_map(edge).min().unwrap_or(Duration::MAX)
    }
}
