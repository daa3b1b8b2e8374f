//! The keys that only the slide of a base-station antenna has.

use message::limits;
use optimizer::channel::{Point, Region};

use super::error::KeyError;
use super::{HomingMode, Protocol, SlideConfig, within};

/// What an antenna of the base station is called wherever a user's id may stand.
pub fn antenna_name(antenna: usize) -> String {
    format!("bs{antenna}")
}

impl SlideConfig {
    pub fn name_after_antenna(&mut self) {
        if let Some(antenna) = self.antenna.filter(|_| self.user.is_empty()) {
            self.user = antenna_name(antenna);
        }
    }

    pub(super) fn check_antenna(&self) -> Result<(), KeyError> {
        match self.antenna {
            None if self.home_mm.is_some() => Err(KeyError::HomeUnused),
            None => Ok(()),
            Some(antenna) if self.user != antenna_name(antenna) => Err(KeyError::UserAndAntenna),
            Some(antenna) => within("antenna", antenna as f64, 0.0, (limits::ANTENNAS - 1) as f64).map(drop),
        }
    }

    /// Where it homes, in machine coordinates, if that matters to other antennas.
    fn assumed_home_mm(&self) -> Option<[f64; 3]> {
        (self.antenna.is_some() && self.homing != HomingMode::None).then(|| self.home_mm.unwrap_or_default())
    }

    /// What the controller is held to. A generic stage does not tell where it homes, so a `home_mm` is believed.
    pub(super) fn required_home_mm(&self) -> Option<[f64; 3]> {
        self.assumed_home_mm().filter(|_| self.protocol != Protocol::Generic || self.home_mm.is_none())
    }

    /// The travel about the origin.
    pub fn travel_m(&self) -> Region {
        Region { min: Point::from(self.min_mm) / 1e3, max: Point::from(self.max_mm) / 1e3 }
    }

    /// All that the antenna can pass through, about its origin. Axes home in any order, so the way to the home
    /// position may be anywhere in the box that holds both that and the travel.
    pub fn reach_m(&self) -> Region {
        let travel = self.travel_m();
        let home_m =
            self.assumed_home_mm().zip(self.spec().ok()).map(|(home, spec)| Point::from(spec.to_user(home)) / 1e3);
        home_m.map_or(travel, |home_m| Region { min: travel.min.inf(&home_m), max: travel.max.sup(&home_m) })
    }
}
