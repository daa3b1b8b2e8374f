//! A user's channel as it was measured, in the form of paths that hold at that one place.

use std::sync::Arc;

use num_complex::Complex64;

use super::difference::turned_to;
use super::evidence::Evidence;
use super::prune::pruned;
use crate::channel::{Paths, Region, User};
use crate::estimate::{Measurement, Warning, paths_at};
use crate::kernels::algebra::mean_power;

/// A slide that was sent to the origin and ended this near has measured it: the channel is off by under −20 dB.
const NEAR_ORIGIN: f64 = 0.02;
/// A simulated radio may repeat itself exactly, and no error at all has no logarithm.
const LEAST_ERROR: f64 = 1e-12;

impl Evidence {
    /// The index of the newest current measurement at the origin that is believed.
    pub fn origin_index(&self) -> Option<usize> {
        let reach_m = NEAR_ORIGIN * self.sounding.wavelength_m;
        let newest = self.used().rfind(|&index| (self.all()[index].position_m - self.origin_m).norm() <= reach_m);
        newest.filter(|&index| index >= self.first_current())
    }

    /// That measurement, unless another disputes it or the rig does not repeat.
    pub fn origin_measurement(&self) -> Option<&Measurement> {
        let is_sure = |&index: &usize| self.changed_at.is_none() && self.disputes(index).next().is_none();
        self.origin_index().filter(is_sure).map(|index| &self.all()[index])
    }

    /// The channel at the origin, unless that is in doubt. It is a mean, since users that the array barely separates
    /// there need much power, and a little noise changes that by decibels.
    pub fn at_origin(&self) -> Option<Arc<Paths>> {
        self.origin_measurement().and(self.origin_index()).map(|index| Arc::new(self.mean_paths_at_index(index)))
    }

    /// Paths that give the mean of one measurement and the current ones before it that agree with it.
    pub fn mean_paths_at_index(&self, index: usize) -> Paths {
        let newest = &self.all()[index];
        let agrees = |&other: &usize| self.agreement(other, index).is_some_and(|agreement| !agreement.differs());
        let others: Vec<usize> =
            self.used().filter(|other| (self.first_current()..index).contains(other)).filter(agrees).collect();
        if others.is_empty() {
            return self.paths_at_index(index);
        }
        let sum = others.iter().fold(newest.h.clone(), |sum, &other| sum + turned_to(&self.all()[other].h, &newest.h));
        let count = (others.len() + 1) as f64;
        let mean = Measurement { position_m: newest.position_m, h: sum.unscale(count) };
        self.paths_with_error(&mean, self.noise_variance().map(|noise| noise / count))
    }

    /// `paths` within the survey's limit, with what that loses over `region_m` added to their error.
    pub fn limited(&self, paths: Paths, region_m: &Region) -> Paths {
        pruned(paths, self.most_paths, region_m, &self.sounding)
    }

    /// Paths that give `measured` as it is. They have no gain if it is only noise.
    pub fn paths_of(&self, measured: &Measurement) -> Paths {
        self.paths_with_error(measured, self.noise_variance())
    }

    /// The same for one of the survey's own. If another of its place differs and nothing tells which is right, their
    /// difference is its error.
    pub fn paths_at_index(&self, index: usize) -> Paths {
        let disputed = self.disputes(index).map(|repeat| repeat.difference.variance()).min_by(f64::total_cmp);
        let variance = disputed.into_iter().chain(self.noise_variance()).max_by(f64::total_cmp);
        self.paths_with_error(&self.all()[index], variance)
    }

    fn paths_with_error(&self, measured: &Measurement, variance: Option<f64>) -> Paths {
        let filled = self.estimate().map(|model| model.with_nulls_filled(measured));
        let mut paths =
            paths_at(filled.as_ref().unwrap_or(measured), &self.sounding.subcarriers_hz, variance.unwrap_or(0.0));
        if self.is_only_noise() {
            paths.response.gains_mut().fill(Complex64::ZERO);
        }
        let error = variance.map(|variance| variance / mean_power(&measured.h).max(f64::MIN_POSITIVE));
        // Magnitudes alone give no combiner, however well they repeat.
        let lacks_phases = self.estimate().is_some_and(|model| model.warnings.contains(&Warning::PowerOnly));
        let error = if lacks_phases && measured.h.nrows() > 1 { Some(1.0) } else { error };
        // The paths copy the measurement's noise, so they are that far from the true channel.
        let error_db = error.map(|error| 10.0 * error.clamp(LEAST_ERROR, 1.0).log10());
        self.limited(Paths { error_db, model_error_db: error_db, ..paths }, &Region::point(measured.position_m))
    }

    /// `user`, held to the place of one measurement and with the channel measured there.
    pub fn pinned(&self, user: &User, measured: &Measurement) -> User {
        User { paths: Arc::new(self.paths_of(measured)), region_m: Region::point(measured.position_m), ..user.clone() }
    }
}
