//! One emulated motor and its carriage. Lengths are in microsteps from the home sensor.

use std::time::Duration;

use crate::emulator::profile::Profile;
use crate::finding::Requirements;
use crate::zaber::codec::{Flag, NO_FLAG};
use crate::zaber::{ACCELERATION_SCALE, SPEED_SCALE, ZaberAxis};

const ACCELERATION_MM_S2: f64 = 1000.0;
/// From the most severe to the least.
const FLAGS: [Flag; 9] = [*b"FH", *b"FO", *b"FS", *b"FE", *b"WL", *b"WM", *b"WR", *b"NC", *b"NI"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Travel {
    Go { target: i64, speed: f64 },
    Home,
}

#[derive(Clone, Copy, Debug)]
struct MotorRun {
    from: i64,
    direction: f64,
    profile: Profile,
    end: Duration,
    /// What the run will have achieved, unless it is cut short.
    errand: Option<Travel>,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct MotorFaults {
    pub on_limit: bool,
    pub broken_sensor: bool,
    pub frozen: bool,
    pub ends_short: bool,
    pub stalled: bool,
    pub parked: bool,
    pub emergency_stop: bool,
    pub stray: i64,
}

#[derive(Debug)]
pub(super) struct Motor {
    pub motor: ZaberAxis,
    /// The slide that it belongs to, and its machine axis there.
    pub place: (usize, usize),
    pub limit_max: i64,
    pub max_speed: f64,
    pub approach_speed: f64,
    pub resolution: u32,
    pub acceleration: f64,
    /// It has an absolute encoder, and needs no homing.
    absolute: bool,
    counted: i64,
    carriage: i64,
    run: Option<MotorRun>,
    next: Option<Travel>,
    flags: [bool; FLAGS.len()],
    pub faults: MotorFaults,
    pub slipped: bool,
    pub came_to_rest: Option<Duration>,
    /// The device is deaf until then.
    pub boots_until: Duration,
}

impl Motor {
    pub fn new(motor: ZaberAxis, place: (usize, usize), length_mm: f64, speed_mm_s: f64, absolute: bool) -> Self {
        let scale = motor.steps_per_mm();
        let mut axis = Motor {
            motor,
            place,
            limit_max: (length_mm * scale) as i64,
            max_speed: (speed_mm_s * scale * SPEED_SCALE).ceil(),
            approach_speed: f64::MAX,
            resolution: Requirements::USUAL_RESOLUTION,
            acceleration: (ACCELERATION_MM_S2 * scale * ACCELERATION_SCALE).ceil(),
            absolute,
            counted: 0,
            carriage: (3.0 * scale) as i64,
            run: None,
            next: None,
            flags: [false; FLAGS.len()],
            faults: MotorFaults::default(),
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
    pub fn union(axes: &[Motor]) -> impl Iterator<Item = Flag> {
        (0..FLAGS.len()).filter(|&index| axes.iter().any(|axis| axis.flags[index])).map(|index| FLAGS[index])
    }

    pub fn most_severe(axes: &[Motor]) -> Flag {
        Motor::union(axes).next().unwrap_or(NO_FLAG)
    }

    pub fn is_busy(&self) -> bool {
        self.run.is_some() || self.next.is_some() || self.has(*b"NC")
    }

    pub fn has(&self, flag: Flag) -> bool {
        FLAGS.iter().zip(self.flags).any(|(known, raised)| raised && *known == flag)
    }

    pub fn is_disabled(&self) -> bool {
        self.has(*b"FO") || self.has(*b"FH")
    }

    pub fn turn_knob(&mut self, now: Duration, steps: i64) {
        if !self.is_disabled() && !self.faults.frozen {
            self.stop_dead(now);
            // A garbled target waits for the host's next move.
            let stray = std::mem::take(&mut self.faults.stray);
            self.redirect(now, Some(Travel::Go { target: self.counted + steps, speed: self.max_speed }));
            self.faults.stray = stray;
            self.set(*b"NC", true);
        }
    }

    /// The count stays where the axis was told to be.
    pub fn push(&mut self, now: Duration, steps: i64) {
        self.stop_dead(now);
        self.carriage += steps;
        self.set(*b"WM", true);
    }

    /// The carriage has been put back where the count says.
    pub fn align(&mut self) {
        if self.has(*b"WM") {
            self.carriage = self.counted;
            self.set(*b"WM", false);
        }
    }

    /// Positions keep their place on the slide, and so change their numbers.
    pub fn set_resolution(&mut self, resolution: u32) {
        let factor = f64::from(resolution) / f64::from(std::mem::replace(&mut self.resolution, resolution));
        self.motor.microstep_um /= factor;
        for count in [&mut self.counted, &mut self.carriage, &mut self.limit_max] {
            *count = (*count as f64 * factor) as i64;
        }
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
        if let Some(errand @ Travel::Go { .. }) = self.next.or(self.run.and_then(|run| run.errand)) {
            self.stop_dead(now);
            self.next = Some(errand);
        }
    }

    /// Brakes, and then runs `errand` if there is one.
    pub fn redirect(&mut self, now: Duration, errand: Option<Travel>) {
        self.set(*b"NI", self.is_busy());
        self.set(*b"NC", false);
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
            if run.errand == Some(Travel::Home) {
                self.end_homing();
            }
        }
        let frozen = self.faults.frozen;
        let Some(errand) = self.next.take_if(|errand| self.run.is_none() && (!frozen || *errand == Travel::Home))
        else {
            return;
        };
        let (steps, speed) = match errand {
            Travel::Home => (-self.carriage, self.max_speed.min(self.approach_speed)),
            Travel::Go { .. } if self.faults.on_limit => return self.set(*b"WL", true),
            Travel::Go { target, speed } => {
                let target = (target + std::mem::take(&mut self.faults.stray)).clamp(0, self.limit_max);
                ((target - self.counted) / if self.faults.ends_short { 2 } else { 1 }, speed)
            }
        };
        let profile =
            Profile::new(now, steps.abs() as f64, speed / SPEED_SCALE, self.acceleration / ACCELERATION_SCALE);
        let direction = steps.signum() as f64;
        self.run = Some(MotorRun { from: self.counted, direction, profile, end: profile.end(), errand: Some(errand) });
    }

    fn end_homing(&mut self) {
        let found = self.carriage == 0 && !self.faults.broken_sensor;
        self.set(*b"WR", !found);
        self.set(*b"FE", !found);
        if found {
            (self.counted, self.slipped) = (0, false);
            self.set(*b"WM", false);
        }
    }
}
