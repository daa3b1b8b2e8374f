//! What rounds must know, and replies must say, about users whose FRI was fitted to measurements.

use std::collections::BTreeMap;

use message::{Placement, UnservedUser};
use optimizer::channel::{Point, User};

/// How far outside its region a model still holds: a path's phase turns by under 4° there.
const MARGIN_WAVELENGTHS: f64 = 0.01;
/// Slides stop on motor steps, so the margin is no less than the coarsest of those.
const LEAST_MARGIN_M: f64 = 3e-5;

#[derive(Clone, Debug)]
pub enum ModelNote {
    /// Its model holds over its region.
    Fits,
    /// It has no model that fits, and its channel is known only where it was last measured.
    Misfit,
    /// The survey named it, but left it out for this reason.
    NotSurveyed(String),
}

/// By user. One whose FRI came in an `fri` has none.
#[derive(Clone, Debug, Default)]
pub struct ModelNotes(BTreeMap<String, ModelNote>);

impl ModelNotes {
    pub fn set(&mut self, user: &str, note: ModelNote) {
        self.0.insert(user.into(), note);
    }

    pub fn has(&self, user: &str) -> bool {
        self.0.contains_key(user)
    }

    pub fn forget(&mut self, user: &str) {
        self.0.remove(user);
    }

    /// Why nothing true can be said of the user's channel at `position_m`, if that is so.
    pub fn doubt(&self, user: &User, position_m: Point, wavelength_m: f64) -> Option<String> {
        let outside_m = (user.region_m.clamp(position_m) - position_m).norm();
        (self.has(&user.id) && outside_m > LEAST_MARGIN_M.max(MARGIN_WAVELENGTHS * wavelength_m))
            .then(|| "its slide stands where its channel has not been measured: survey it there, or free it".into())
    }

    pub fn annotate(&self, placement: &mut Placement) {
        for (id, note) in &self.0 {
            match note {
                ModelNote::Fits => {}
                ModelNote::Misfit => placement.misfits.push(id.clone()),
                ModelNote::NotSurveyed(why) => {
                    let reason = format!("it was left out of the survey, because {why}");
                    placement.unserved.push(UnservedUser { id: id.clone(), reason });
                }
            }
        }
        if !placement.misfits.is_empty() {
            // A misfit's channel at its origin is unknown.
            placement.origin_power_dbm = None;
            placement.warnings.push(format!(
                "no model fits the measurements of {}, so each stays where it was measured: survey again to do better",
                placement.misfits.join(", ")
            ));
        }
    }
}
