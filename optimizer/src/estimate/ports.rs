//! The measured points themselves, as ports that compete with the model.

use std::collections::BTreeMap;

use super::fit::site::{ONE_PLACE, SAME_PLACE};
use super::input::null_subcarriers::{null_subcarriers, without_subcarriers};
use super::input::sounding::{Measurement, Sounding};
use super::input::warning::Warning;
use super::prediction::{Estimate, POOR_ERROR};
use super::validate::noise::{noise_share, noise_share_of_repeats};
use crate::kernels::algebra::{Matrix, argmax, energy, mean_power, phasor};
use crate::solver::Ports;

/// A simulated radio may repeat itself exactly, and no error at all has no logarithm.
const LEAST_ERROR: f64 = 1e-12;
/// A correction of the rig is believed only from a fit this good. A poorer one may be making up for what it lacks.
const CONVINCING_FIT_DB: f64 = -15.0;
/// A fit predicts about 1/√n of n values of noise by chance. One that predicts so many times that has found a channel.
const BEYOND_CHANCE: f64 = 5.0;

/// The points of `sounding` that lie in its region, with the repeats of each averaged, and with their noise.
///
/// The `estimate` that was made of it, if there is one, tells the outliers, which are left out, as null subcarriers are.
/// None if there is only one place, if the points could be noise, if several antennas have no phases, or if the fit
/// has had to correct the rig, so that the points are wrong as they stand.
pub fn measured_ports(sounding: &Sounding, estimate: Option<&Estimate>) -> Option<Ports> {
    let (antennas, _) = sounding.checked_shape().ok()?;
    // A fit that cannot predict the points would take the peak of a beam for an outlier.
    let predictive = estimate.filter(|estimate| estimate.held_out_error < POOR_ERROR);
    let warnings = predictive.map_or(&[][..], |estimate| &estimate.warnings);
    let is_corrected = |warning: &Warning| {
        use Warning::{Backlash, GainStep, ReceiverDrift, Stale};
        matches!(warning, Stale { .. } | GainStep { .. } | Backlash { .. } | ReceiverDrift { .. })
    };
    let lacks_phases = antennas > 1 && estimate.is_some_and(|estimate| estimate.warnings.contains(&Warning::PowerOnly));
    let is_convincing = estimate.and_then(|estimate| estimate.paths.error_db).is_some_and(|db| db < CONVINCING_FIT_DB);
    if lacks_phases || (is_convincing && warnings.iter().any(is_corrected)) {
        return None;
    }
    let is_outlier = |index: usize| warnings.iter().any(|w| matches!(w, Warning::LeftOut(all) if all.contains(&index)));
    let nulls = null_subcarriers(sounding);
    let mut sounding = if nulls.is_empty() { sounding.clone() } else { without_subcarriers(sounding, &nulls) };
    let all = std::mem::take(&mut sounding.measurements).into_iter().enumerate();
    sounding.measurements =
        all.filter(|(index, at)| !is_outlier(*index) && energy(&at.h) > 0.0).map(|at| at.1).collect();

    let places = places(&sounding);
    if places.len() < 2 {
        return None;
    }
    let noise = predictive.map(|estimate| estimate.noise_variance).or_else(|| noise_without_model(&sounding));
    let noise = noise.or_else(|| noise_of_poor_fit(estimate?, &sounding))?;
    let noise = noise_of_repeats(&sounding, &places).unwrap_or(noise);
    let shares = places.iter().map(|repeats| 1.0 / repeats.len() as f64).sum::<f64>() / places.len() as f64;
    let positions_m = places.iter().map(|repeats| repeats[0].position_m).collect();
    let ports =
        Ports::new(positions_m, places.iter().map(|repeats| mean(repeats)).collect(), sounding.subcarriers_hz.clone());
    let error = (noise * shares / ports.mean_power()).max(LEAST_ERROR);
    Some(ports.with_error_db(Some(10.0 * error.log10())))
}

/// The measurements of each place in the region, in the order of their first.
fn places(sounding: &Sounding) -> Vec<Vec<&Measurement>> {
    let (mut places, mut cells) = (Vec::<Vec<&Measurement>>::new(), BTreeMap::new());
    let is_inside = |at: &&Measurement| {
        let nearest_m = sounding.region_m.map_or(at.position_m, |region_m| region_m.clamp(at.position_m));
        (nearest_m - at.position_m).norm() < ONE_PLACE * sounding.wavelength_m
    };
    for at in sounding.measurements.iter().filter(is_inside) {
        let cell = at.position_m.map(|x| (x / (SAME_PLACE * sounding.wavelength_m)).round() as i64);
        let place = *cells.entry(<[i64; 3]>::from(cell)).or_insert(places.len());
        places.resize_with(places.len().max(place + 1), Vec::new);
        places[place].push(at);
    }
    places
}

/// The mean, with each subcarrier in the phase of the first measurement.
fn mean(repeats: &[&Measurement]) -> Matrix {
    let mut sum = repeats[0].h.clone();
    for repeat in &repeats[1..] {
        for (mut sum, column) in sum.column_iter_mut().zip(repeat.h.column_iter()) {
            sum.axpy(phasor(column.dotc(&sum)), &column, 1.0.into());
        }
    }
    sum.unscale(repeats.len() as f64)
}

/// The variance of one value, if most places were measured more than once.
fn noise_of_repeats(sounding: &Sounding, places: &[Vec<&Measurement>]) -> Option<f64> {
    let variance = |repeats: &Vec<&Measurement>| {
        let measurements = repeats.iter().copied().cloned().collect();
        let there = Sounding { measurements, subcarriers_hz: Vec::new(), ..*sounding };
        Some(noise_share_of_repeats(&there)? * mean_power(&repeats[0].h))
    };
    let variances: Vec<f64> = places.iter().filter_map(variance).collect();
    (2 * variances.len() > places.len()).then(|| variances.iter().sum::<f64>() / variances.len() as f64)
}

/// A bound on that variance. None if even the strongest measurement could be noise.
fn noise_without_model(sounding: &Sounding) -> Option<f64> {
    let powers: Vec<f64> = sounding.measurements.iter().map(|at| mean_power(&at.h)).collect();
    let strongest = argmax(&powers);
    Some(noise_share(sounding, strongest)? * powers[strongest])
}

/// That variance as a poor fit has it, if the fit predicts more than it could of noise. On many antennas a room's power
/// is nearly the same everywhere, so that no measurement stands out of the others.
pub(super) fn noise_of_poor_fit(estimate: &Estimate, sounding: &Sounding) -> Option<f64> {
    let (all, is_shared) = (&sounding.measurements, estimate.phase_reference.is_shared());
    let (antennas, values) = (all.first()?.h.nrows() as f64, (all.len() * all[0].h.len()) as f64);
    // A free phase fits about one antenna's share of anything.
    let by_chance = BEYOND_CHANCE / values.sqrt() + if is_shared { 0.0 } else { 2.0 / antennas };
    let predicted = 1.0 - 10f64.powf(estimate.paths.error_db? / 10.0);
    let is_good = is_shared && estimate.model_error_db < 10.0 * POOR_ERROR.log10();
    (is_good || predicted > by_chance).then_some(estimate.noise_variance)
}
