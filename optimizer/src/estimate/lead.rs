//! What one fit leaves for the next, when measurements are added to the same user's.
//!
//! A search that begins at the last model needs a few steps, and one from nothing hundreds. But it keeps that model's
//! mistakes, which more points might have shown. So once the points have grown by enough, it begins anew.

use num_complex::Complex64;

use super::field::{Field, SEARCHED_POINTS};
use super::fit::aperture::PrincipalAxes;
use super::fit::likelihood::Model;
use super::fit::site::Site;
use super::validate::search_check::TRUSTED_POINTS;

/// By how much the points may grow before a search begins anew: after one that left only noise, and after any other.
const GROWTH_IF_EXACT: f64 = 2.0;
const GROWTH: f64 = 1.2;
/// The scattering that a search begins with at least, relative to the noise.
const LEAST_SCATTERING: f64 = 0.01;

#[derive(Clone, Debug)]
pub struct Lead {
    model: Model,
    frame: PrincipalAxes,
    /// The points of the last search that began anew.
    searched: usize,
    is_exact: bool,
}

impl Lead {
    /// None if the search that gave `field` is in doubt. `followed` is the lead that it began with.
    pub fn new(field: &Field, site: &Site, followed: Option<&Lead>) -> Option<Lead> {
        let check = &field.search_check;
        let is_sound = site.places >= TRUSTED_POINTS
            && check.added_error == 0.0
            && !check.is_overfitted
            && field.aliased_power < field.holdout.error;
        is_sound.then(|| Lead {
            model: field.model.clone(),
            frame: site.frame.clone(),
            searched: followed.map_or(site.points.len(), |followed| followed.searched),
            is_exact: field.leaves_only_noise(),
        })
    }

    /// Whether a search at `site` may begin with it.
    pub fn holds_at(&self, site: &Site) -> bool {
        let most_points = self.searched as f64 * if self.is_exact { GROWTH_IF_EXACT } else { GROWTH };
        site.frame.dimensions == self.frame.dimensions && (site.points.len() as f64) < most_points
    }

    /// The model for measurements at `site` that have been brought to its phase.
    pub fn model_at(&self, site: &Site) -> Model {
        let mut model = self.model.clone();
        for wave in &mut model.waves {
            wave.vector =
                model.domain.nearest(site.frame.local(&(site.frame.centre + self.frame.departure(wave.vector))));
        }
        // A fit may have ended with no scattering, and then none could come back.
        model.diffuse = model.diffuse.max(LEAST_SCATTERING * model.noise);
        model.rotations = model.rotations.map(|_| vec![Complex64::ONE; site.points.len().min(SEARCHED_POINTS)]);
        model
    }
}
