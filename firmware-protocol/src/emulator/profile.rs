//! Motion from rest to rest at constant acceleration, in closed form.

use std::time::Duration;

use crate::spec::seconds;

/// Speeds up, cruises and brakes. Lengths are in any one unit.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Profile {
    start: Duration,
    acceleration: f64,
    ramp_s: f64,
    cruise_s: f64,
}

impl Profile {
    pub fn new(start: Duration, length: f64, speed: f64, acceleration: f64) -> Self {
        let (speed, acceleration) = (speed.max(1e-6), acceleration.max(1e-6));
        let ramp_s = (speed / acceleration).min((length / acceleration).sqrt());
        let cruise_s = (length - acceleration * ramp_s * ramp_s).max(0.0) / speed;
        Profile { start, acceleration, ramp_s, cruise_s }
    }

    pub fn end(&self) -> Duration {
        self.start + seconds(2.0 * self.ramp_s + self.cruise_s)
    }

    /// The distance covered and the speed at `now`.
    pub fn at(&self, now: Duration) -> (f64, f64) {
        let elapsed = now.saturating_sub(self.start).as_secs_f64();
        let rising = elapsed.min(self.ramp_s);
        let steady = (elapsed - self.ramp_s).clamp(0.0, self.cruise_s);
        let falling = (elapsed - self.ramp_s - self.cruise_s).clamp(0.0, self.ramp_s);
        let top = self.acceleration * self.ramp_s;
        let covered = 0.5 * self.acceleration * (rising * rising - falling * falling) + top * (steady + falling);
        (covered, self.acceleration * (rising - falling))
    }

    /// When `distance` has been covered, if it ever is.
    pub fn reaches(&self, distance: f64) -> Option<Duration> {
        let (top, length) = (self.acceleration * self.ramp_s, self.at(Duration::MAX).0);
        let ramp = 0.5 * top * self.ramp_s;
        let time_s = if distance > length + 1e-9 {
            return None;
        } else if distance <= ramp {
            (2.0 * distance / self.acceleration).sqrt()
        } else if distance <= length - ramp {
            self.ramp_s + (distance - ramp) / top
        } else {
            2.0 * self.ramp_s + self.cruise_s - (2.0 * (length - distance).max(0.0) / self.acceleration).sqrt()
        };
        Some(self.start + seconds(time_s))
    }

    /// Starts to brake at `now`, if it has not already.
    pub fn brake(&mut self, now: Duration) {
        let elapsed = now.saturating_sub(self.start).as_secs_f64();
        self.cruise_s = (elapsed - self.ramp_s).clamp(0.0, self.cruise_s);
        self.ramp_s = elapsed.min(self.ramp_s);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn follows_the_textbook_trapezoid() {
        // 10 mm at 5 mm/s and 50 mm/s²: ramps of 0.1 s and 0.25 mm.
        let mut profile = Profile::new(Duration::ZERO, 10.0, 5.0, 50.0);
        assert!((profile.end().as_secs_f64() - 2.1).abs() < 1e-6);
        for (time_s, covered) in [(0.05, 0.0625), (1.0, 4.75), (2.05, 9.9375)] {
            assert!((profile.at(seconds(time_s)).0 - covered).abs() < 1e-6);
            assert!((profile.reaches(covered).unwrap().as_secs_f64() - time_s).abs() < 1e-6);
        }
        profile.brake(seconds(1.0));
        assert!((profile.at(Duration::MAX).0 - 5.0).abs() < 1e-6);
        assert_eq!(profile.reaches(5.1), None);
    }
}
