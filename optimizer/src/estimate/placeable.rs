//! What a solver may be given: the model where it predicts, or else a measurement where it was taken.

use num_complex::Complex64;

use super::fit::site::ONE_PLACE;
use super::input::null_subcarriers::{null_subcarriers, without_subcarriers};
use super::input::sounding::{Measurement, Sounding};
use super::input::warning::Warning;
use super::ports::noise_of_poor_fit;
use super::prediction::{Estimate, POOR_ERROR, paths_at};
use super::validate::noise::{noise_share, noise_share_of_repeats};
use crate::channel::{Paths, Region};
use crate::kernels::algebra::{energy, mean_power};

/// With free phases, a fit to noise may leave only 1 − π/4 of it. One that leaves under half of that has found more.
const UNLIKE_NOISE: f64 = 0.1;
/// The most that a message may state.
const MOST_ERROR_DB: f64 = 30.0;
/// Repeats of noise differ by over 0.4 of their power, even on one antenna with the phase forgiven.
const ONLY_NOISE: f64 = 0.3;

/// A user's paths, with the region in which they hold.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Placeable {
    /// The model, or one measurement, or no gain at all. A measurement that stands in for a model predicts nothing over
    /// the measured box, so its `error_db` is above 0. Its `model_error_db`, which rates use, is its noise.
    pub paths: Paths,
    /// The sounding's region or the measured box, or the measurement's position.
    pub region_m: Region,
    /// Why it is not the model.
    pub warning: Option<Warning>,
}

impl Placeable {
    /// For the `estimate` that was made of `sounding`. A model that predicts nothing gives way to the strongest
    /// measurement in the region, and that to no gain at all if it could be noise.
    pub fn new(estimate: &Estimate, sounding: &Sounding) -> Placeable {
        let region_m = sounding.region_m.unwrap_or(estimate.measured_m);
        let model = Placeable { paths: estimate.paths.clone(), region_m, warning: None };
        let is_power_only = estimate.warnings.contains(&Warning::PowerOnly);
        let may_fit_noise = !estimate.phase_reference.is_shared() && !is_power_only;
        let predicts_points = estimate.held_out_error < if may_fit_noise { UNLIKE_NOISE } else { POOR_ERROR };
        let is_good =
            estimate.model_error_db < 10.0 * POOR_ERROR.log10() && !estimate.warnings.contains(&Warning::OffCurve);
        if is_good && (predicts_points || !may_fit_noise) {
            return model;
        }
        let sounding = without_nulls(sounding);
        let all = &sounding.measurements;
        let is_inside = |at: &Measurement| {
            let nearest_m = sounding.region_m.map_or(at.position_m, |region_m| region_m.clamp(at.position_m));
            (nearest_m - at.position_m).norm() < ONE_PLACE * sounding.wavelength_m
        };
        let by_power = |&a: &usize, &b: &usize| energy(&all[a].h).total_cmp(&energy(&all[b].h));
        // A fit that predicts the points, and fails only between or beside them, knows their outliers and their noise.
        let is_outlier = |index: &usize| {
            let names_it = |warning: &Warning| matches!(warning, Warning::LeftOut(all) if all.contains(index));
            predicts_points && estimate.warnings.iter().any(names_it)
        };
        let usable = (0..all.len()).filter(|index| !is_outlier(index));
        let inside = usable.clone().filter(|&index| is_inside(&all[index])).max_by(by_power);
        let Some(best) = inside.or(usable.max_by(by_power)) else { return model };

        let fitted = estimate.noise_variance / mean_power(&all[best].h);
        let by_fit = (predicts_points && fitted < POOR_ERROR).then_some(fitted);
        let by_poor_fit = || Some(noise_of_poor_fit(estimate, &sounding)? / mean_power(&all[best].h));
        let Some(noise) = by_fit.or_else(|| noise_share(&sounding, best)).or_else(by_poor_fit) else {
            return model.silenced();
        };
        if is_good || inside.is_none() {
            return model;
        }
        let mut pinned = Placeable::pinned(&sounding, &all[best], Some(noise), Some(Warning::Pinned));
        // Elsewhere in the box, the measurement and the channel are unrelated, and their powers add up.
        let mean_energy = all.iter().map(|at| energy(&at.h)).sum::<f64>() / all.len() as f64;
        pinned.paths.error_db = Some((10.0 * (1.0 + energy(&all[best].h) / mean_energy).log10()).min(MOST_ERROR_DB));
        if is_power_only && all[best].h.nrows() > 1 {
            // The combiner needs the phases between the antennas.
            pinned.paths.model_error_db = Some(0.0);
        }
        pinned
    }

    /// For a user that was measured at one place only, as on a held slide: its last measurement. None if it has moved.
    pub fn at_one_place(sounding: &Sounding) -> Option<Placeable> {
        sounding.checked_shape().ok()?;
        let last = sounding.measurements.last()?;
        let is_there = |position_m| (last.position_m.metric_distance(&position_m)) < ONE_PLACE * sounding.wavelength_m;
        let is_point = |region_m: Option<Region>| {
            region_m.is_some_and(|region_m| is_there(region_m.min) && is_there(region_m.max))
        };
        let is_held = is_point(sounding.region_m)
            || (sounding.measurements.iter().all(|at| is_there(at.position_m))
                && sounding.region_m.is_none_or(|region_m| is_there(region_m.clamp(last.position_m))));
        let mut there = without_nulls(is_held.then_some(sounding)?);
        there.measurements.retain(|at| is_there(at.position_m));
        let warning = (!is_point(sounding.region_m)).then_some(Warning::OnePlace);
        let noise = noise_share_of_repeats(&there);
        let pinned = Placeable::pinned(&there, there.measurements.last()?, noise, warning);
        Some(if noise.is_some_and(|noise| noise > ONLY_NOISE) { pinned.silenced() } else { pinned })
    }

    fn pinned(sounding: &Sounding, at: &Measurement, noise: Option<f64>, warning: Option<Warning>) -> Placeable {
        let paths = paths_at(at, &sounding.subcarriers_hz, noise.unwrap_or(0.0) * mean_power(&at.h));
        let error_db = noise.map(|noise| 10.0 * noise.log10());
        let position_m = sounding.region_m.map_or(at.position_m, |region_m| region_m.clamp(at.position_m));
        Placeable {
            paths: Paths { error_db, model_error_db: error_db, reference_m: position_m, ..paths },
            region_m: Region::point(position_m),
            warning,
        }
    }

    fn silenced(mut self) -> Placeable {
        self.paths.response.gains_mut().fill(Complex64::ZERO);
        (self.paths.error_db, self.paths.model_error_db) = (Some(0.0), Some(0.0));
        Placeable { warning: Some(Warning::OnlyNoise), ..self }
    }
}

fn without_nulls(sounding: &Sounding) -> Sounding {
    let nulls = null_subcarriers(sounding);
    if nulls.is_empty() { sounding.clone() } else { without_subcarriers(sounding, &nulls) }
}
