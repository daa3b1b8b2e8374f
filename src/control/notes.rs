//! What rounds must know, and replies must say, about users whose FRI was fitted to measurements.

use std::collections::BTreeMap;
use std::sync::Arc;

use message::{Placement, UnservedUser};
use optimizer::channel::{Paths, Point, Region, User};

/// How far outside its region a model still holds: a path's phase turns by under 4° there.
const MARGIN_WAVELENGTHS: f64 = 0.01;
/// Slides stop on motor steps, so the margin is no less than the coarsest of those.
const LEAST_MARGIN_M: f64 = 3e-5;
/// An estimate with more error than this, a sixth of its amplitude, can put the fixed antennas' power over 1.5 dB off.
const BASELINE_ERROR_DB: f64 = -15.0;

#[derive(Clone, Debug)]
pub enum ModelNote {
    Measured(MeasuredModel),
    /// The survey named it, but its slide had no position, and was in this state.
    NotSurveyed(&'static str),
}

#[derive(Clone, Debug)]
pub struct MeasuredModel {
    pub fit: Fit,
    pub searched_m: Region,
    /// Its channel as measured at the origin, while that is fresh.
    pub at_origin: Option<Arc<Paths>>,
    /// After power readings or a scan: its gain where it was left.
    pub gain_db: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fit {
    /// Its model holds over its region.
    Holds,
    /// Its last measurement differs from its model, and later ones must show whether that lasts.
    Disturbed,
    /// It has no model that fits, and its channel is known only where it was last measured.
    Misfit,
    /// Its last measurement holds only noise.
    Unheard,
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

    fn measured(&self, user: &str) -> Option<&MeasuredModel> {
        if let Some(ModelNote::Measured(model)) = self.0.get(user) { Some(model) } else { None }
    }

    /// Why nothing true can be said of the user's channel at `position_m`, if that is so.
    pub fn why_unknown_at(&self, user: &User, position_m: Point, wavelength_m: f64) -> Option<String> {
        // Tracking narrows a region to where the antenna is to go, though the model holds in all that was searched.
        let model = self.measured(&user.id)?;
        let known_m = if model.fit == Fit::Holds { &model.searched_m } else { &user.region_m };
        (!is_near(known_m, position_m, wavelength_m) && !is_near(&user.region_m, position_m, wavelength_m))
            .then(|| "its slide stands where its channel has not been measured: survey it there, or free it".into())
    }

    /// The user's channel as a fixed antenna would have it, and where that antenna would stand. None if unknown.
    pub fn fixed(&self, user: &User, wavelength_m: f64) -> Option<(Arc<Paths>, Point)> {
        if let Some(model) = self.measured(&user.id) {
            return model.at_origin.clone().map(|paths| (paths, origin(&model.searched_m)));
        }
        let is_known = user.paths.model_error_db.or(user.paths.error_db).is_none_or(|error_db| {
            // A user that an estimate holds to one point is known there alone.
            let is_pinned_elsewhere =
                user.region_m.min == user.region_m.max && !is_near(&user.region_m, Point::zeros(), wavelength_m);
            error_db < BASELINE_ERROR_DB && !is_pinned_elsewhere
        });
        is_known.then(|| (user.paths.clone(), origin(&user.region_m)))
    }

    pub fn annotate(&self, placement: &mut Placement) {
        for served in &mut placement.users {
            served.searched_m = self.measured(&served.id).map(|model| model.searched_m.into());
            served.gain_db = self.measured(&served.id).and_then(|model| model.gain_db);
        }
        for (id, note) in &self.0 {
            match note {
                ModelNote::Measured(model) => match model.fit {
                    Fit::Holds => {}
                    Fit::Disturbed => placement.disturbed.push(id.clone()),
                    Fit::Misfit => placement.misfits.push(id.clone()),
                    Fit::Unheard => {
                        for unserved in placement.unserved.iter_mut().filter(|unserved| unserved.id == *id) {
                            unserved.reason = "its last measurement holds no more signal than noise: check that it \
                                               sends, and that nothing blocks it"
                                .into();
                        }
                    }
                },
                ModelNote::NotSurveyed(state) if placement.unserved.iter().all(|unserved| unserved.id != *id) => {
                    let reason = format!(
                        "it was left out of the survey, when its slide was in the state {state} and had no position: \
                         once the slide is ready, survey it with keep"
                    );
                    placement.unserved.push(UnservedUser { id: id.clone(), reason });
                }
                ModelNote::NotSurveyed(_) => {}
            }
        }
        if let Some(first) = placement.misfits.first() {
            let reads_powers = self.measured(first).is_some_and(|model| model.gain_db.is_some());
            let cause = if reads_powers { "the gain has fallen for" } else { "no model fits the measurements of" };
            placement.warnings.push(format!(
                "{cause} {}, so each stays where it was measured: survey again, with keep if others are to stay",
                placement.misfits.join(", ")
            ));
        }
    }
}

/// Where a fixed antenna stands: at the origin, or as near to it as the region allows.
pub fn origin(region: &Region) -> Point {
    region.clamp(Point::zeros())
}

/// Whether what is known of a channel in `region_m` holds at `position_m` too.
pub fn is_near(region_m: &Region, position_m: Point, wavelength_m: f64) -> bool {
    (region_m.clamp(position_m) - position_m).norm() <= LEAST_MARGIN_M.max(MARGIN_WAVELENGTHS * wavelength_m)
}
