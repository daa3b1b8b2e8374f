//! One emulated motor and its carriage. Lengths are in microsteps from the home sensor.

use std::time::Duration;

use crate::emulator::profile::Profile;
use crate::zaber::codec::{Flag, NO_FLAG};
use crate::zaber::{ACCELERATION_SCALE, SPEED_SCALE, ZaberAxis};

const ACCELERATION_MM_S2: f64 = 1000.0;
/// From the most severe to the least.
const FLAGS: [Flag; 5] = [*b"FS", *b"FE", *b"WL", *b"WR", *b"NI"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Errand {
    Go { target: i64, speed: f64 },
    Home,
}

#[derive(Clone, Copy, Debug)]
struct Run {
    from: i64,
    direction: f64,
    profile: Profile,
    end: Duration,
    /// What the run will have achieved, unless it is cut short.
    errand: Option<Errand>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Faults {
    pub on_limit: bool,
    pub broken_sensor: bool,
    pub frozen: bool,
    pub ends_short: bool,
    pub stalled: bool,
    pub parked: bool,
    pub stray: i64,
}

#[derive(Debug)]
pub(super) struct Axis {
    pub motor: ZaberAxis,
    /// The slide that it belongs to, and its machine axis there.
    pub place: (usize, usize),
    pub limit_max: i64,
    pub max_speed: f64,
    pub acceleration: f64,
    /// It has an absolute encoder, and needs no homing.
    absolute: bool,
    counted: i64,
    carriage: i64,
    run: Option<Run>,
    next: Option<Errand>,
    flags: [bool; FLAGS.len()],
    pub faults: Faults,
    pub slipped: bool,
    pub came_to_rest: Option<Duration>,
    /// The device is deaf until then.
    pub boots_until: Duration,
}

impl Axis {
    pub fn new(motor: ZaberAxis, place: (usize, usize), length_mm: f64, speed_mm_s: f64, absolute: bool) -> Self {
        let scale = motor.steps_per_mm();
        let mut axis = Axis {
            motor,
            place,
            limit_max: (length_mm * scale) as i64,
            max_speed: (speed_mm_s * scale * SPEED_SCALE).ceil(),
            acceleration: (ACCELERATION_MM_S2 * scale * ACCELERATION_SCALE).ceil(),
            absolute,
            counted: 0,
            carriage: (3.0 * scale) as i64,
            run: None,
            next: None,
            flags: [false; FLAGS.len()],
            faults: Faults::default(),
            slipped: false,
            came_to_rest: None,
            boots_until: Duration::ZERO,
        };
        axis.power_cycle(Duration::ZERO, Duration::ZERO);
        axis
    }

    /// Without a reference, a device gives its upper limit as its position.
    pub fn power_cycle(&mut self, now: Duration, boot: Duration) {
        self.stop_dead(now);
        (self.flags, self.slipped, self.boots_until) = (Default::default(), false, now + boot);
        self.counted = if self.absolute { self.carriage } else { self.limit_max };
        self.set(*b"WR", !self.absolute);
    }

    pub fn set(&mut self, flag: Flag, raised: bool) {
        FLAGS.iter().zip(&mut self.flags).filter(|(known, _)| **known == flag).for_each(|(_, slot)| *slot = raised);
    }

    pub fn flags(&self) -> impl Iterator<Item = Flag> {
        FLAGS.into_iter().zip(self.flags).filter_map(|(flag, raised)| raised.then_some(flag))
    }

    /// The flags of several axes, without repeats and the most severe first.
    pub fn union(axes: &[Axis]) -> impl Iterator<Item = Flag> {
        (0..FLAGS.len()).filter(|&index| axes.iter().any(|axis| axis.flags[index])).map(|index| FLAGS[index])
    }

    pub fn most_severe(axes: &[Axis]) -> Flag {
        Axis::union(axes).next().unwrap_or(NO_FLAG)
    }

    pub fn is_busy(&self) -> bool {
        self.run.is_some() || self.next.is_some()
    }

    pub fn is_turning(&self) -> bool {
        self.run.is_some()
    }

    /// The counter and the carriage at `now`.
    pub fn at(&self, now: Duration) -> (i64, i64) {
        let counted =
            self.run.map_or(self.counted, |run| run.from + (run.direction * run.profile.at(now).0).round() as i64);
        (counted, self.carriage + if self.faults.stalled { 0 } else { counted - self.counted })
    }

    pub fn update(&mut self, now: Duration) {
        let (counted, carriage) = self.at(now);
        self.slipped |= self.faults.stalled && counted != self.counted;
        (self.counted, self.carriage) = (counted, carriage);
    }

    pub fn stop_dead(&mut self, now: Duration) {
        self.update(now);
        self.came_to_rest = self.run.take().map(|_| now).or(self.came_to_rest);
        self.next = None;
    }

    /// Stands still, but stays busy with its move.
    pub fn freeze(&mut self, now: Duration) {
        self.faults.frozen = true;
        if let Some(errand @ Errand::Go { .. }) = self.next.or(self.run.and_then(|run| run.errand)) {
            self.stop_dead(now);
            self.next = Some(errand);
        }
    }

    /// Brakes, and then runs `errand` if there is one.
    pub fn redirect(&mut self, now: Duration, errand: Option<Errand>) {
        self.set(*b"NI", self.is_busy());
        if let Some(run) = &mut self.run {
            run.profile.brake(now);
            (run.end, run.errand) = (run.profile.end(), None);
        }
        self.next = errand;
        self.proceed(now);
    }

    pub fn next_event(&self) -> Duration {
        self.run.map_or(Duration::MAX, |run| run.end)
    }

    pub fn proceed(&mut self, now: Duration) {
        if let Some(run) = self.run.filter(|run| now >= run.end) {
            let next = self.next;
            self.stop_dead(now);
            self.next = next;
            if run.errand == Some(Errand::Home) {
                self.end_homing();
            }
        }
        let frozen = self.faults.frozen;
        let Some(errand) = self.next.take_if(|errand| self.run.is_none() && (!frozen || *errand == Errand::Home))
        else {
            return;
        };
        let (steps, speed) = match errand {
            Errand::Home => (-self.carriage, self.max_speed),
            Errand::Go { .. } if self.faults.on_limit => return self.set(*b"WL", true),
            Errand::Go { target, speed } => {
                let target = (target + std::mem::take(&mut self.faults.stray)).clamp(0, self.limit_max);
                ((target - self.counted) / if self.faults.ends_short { 2 } else { 1 }, speed)
            }
        };
        let profile =
            Profile::new(now, steps.abs() as f64, speed / SPEED_SCALE, self.acceleration / ACCELERATION_SCALE);
        let direction = steps.signum() as f64;
        self.run = Some(Run { from: self.counted, direction, profile, end: profile.end(), errand: Some(errand) });
    }

    fn end_homing(&mut self) {
        let found = self.carriage == 0 && !self.faults.broken_sensor;
        self.set(*b"WR", !found);
        self.set(*b"FE", !found);
        if found {
            (self.counted, self.slipped) = (0, false);
        }
    }
}
