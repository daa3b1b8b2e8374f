//! Following a drifting channel after a survey, from measurements where the antennas stand.

use std::sync::Arc;

use super::evidence::Evidence;
use super::{SurveyError, check};
use crate::channel::{Region, Scene, User};
use crate::estimate::{Measurement, Tracker};

/// A survey's models, kept up to date. [`Survey::tracking`](super::Survey::tracking) makes one.
#[derive(Clone, Debug)]
pub struct Tracking {
    scene: Scene,
    users: Vec<Followed>,
}

#[derive(Clone, Debug)]
struct Followed {
    evidence: Evidence,
    /// Where the model holds.
    window_m: Region,
    /// None if the survey found no model that predicts well.
    tracker: Option<Tracker>,
}

/// The cell after a refresh.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Refreshed {
    /// The channels to place the antennas for.
    pub scene: Scene,
    /// The users whose model does not fit the new measurement. Each is held where it stands, on that measurement.
    pub misfits: Vec<usize>,
}

impl Tracking {
    pub(super) fn new(scene: Scene, users: impl Iterator<Item = (Evidence, Region)>) -> Self {
        let followed = |(evidence, window_m): (Evidence, Region)| Followed {
            tracker: evidence.trusted().map(Tracker::new),
            evidence,
            window_m,
        };
        Tracking { scene, users: users.map(followed).collect() }
    }

    /// Takes in a new measurement for some users, each named by its index in the survey's scene.
    ///
    /// # Errors
    ///
    /// If a measurement is not shaped as the survey's were, or is not finite. Nothing changes then.
    pub fn refresh(&mut self, measurements: &[(usize, Measurement)]) -> Result<Refreshed, SurveyError> {
        for (user, measured) in measurements {
            let surveyed = self.users.get(*user).and_then(|followed| followed.evidence.sounding.measurements.first());
            let surveyed = surveyed.ok_or(SurveyError::NotSurveyed { user: *user })?;
            check(&self.scene.users[*user], measured, surveyed.h.shape())?;
        }
        let mut misfits = Vec::new();
        for (index, measured) in measurements {
            let (followed, user) = (&mut self.users[*index], &mut self.scene.users[*index]);
            let tracked = followed.tracker.as_mut().and_then(|tracker| tracker.update(measured).ok());
            *user = match tracked.filter(|tracked| tracked.fits) {
                Some(tracked) => User { paths: Arc::new(tracked.paths), region_m: followed.window_m, ..user.clone() },
                None => {
                    misfits.push(*index);
                    followed.evidence.pinned(user, measured)
                }
            };
        }
        Ok(Refreshed { scene: self.scene.clone(), misfits })
    }
}
