//! How to tell that measurements are no more than power readings.

use std::sync::atomic::AtomicBool;

use num_complex::Complex64;

use super::gain_estimate::estimate_gain;
use super::places::Places;
use crate::estimate::input::limits::MIN_POINTS;
use crate::estimate::input::sounding::{Measurement, Sounding};
use crate::estimate::input::warning::Warning;
use crate::estimate::prediction::Estimate;
use crate::estimate::rig::lost_level::has_no_phase;

/// Amplitudes that differ by less than this factor, 0.4 dB, may be those of a channel that does not change at all.
const UNCHANGING: f64 = 1.05;
/// Repeats have no common clock if their phases differ this many times more than their magnitudes, in mean square.
/// Noise changes both alike.
const PHASE_CONTRAST: f64 = 20.0;
/// And by more than this many radians, which a cable that has flexed does not give.
const LEAST_PHASE_JUMP: f64 = 0.4;
/// Waves are alike at points this near, in wavelengths: their correlation is 0.5 in a rich room.
const NEIGHBOURS: f64 = 0.3;
/// Neighbours' phases are unrelated if they correlate by less than this, over at least so many pairs.
const UNRELATED: (f64, usize) = (0.25, 8);
/// The measurements among which neighbours are looked for. The cost grows with their square.
const MOST_COMPARED: usize = 512;
/// Their mean predicts the magnitudes of noise to 1 − π/4, or −6.7 dB. A map with under half that error has found more.
const UNLIKE_NOISE_DB: f64 = -10.0;

/// Whether the measurements are power readings in effect: they have no phase, or are one antenna's with no shared clock.
/// The estimate that was `fitted` to them, if any, shows the second more often than they do alone.
pub fn are_power_readings(sounding: &Sounding, fitted: Option<&Estimate>) -> bool {
    let has = |is: fn(&Warning) -> bool| fitted.is_some_and(|estimate| estimate.warnings.iter().any(is));
    let Ok(shape) = sounding.checked_shape() else { return false };
    let places = Places::new(sounding);
    let is_poor = has(|warning| matches!(warning, Warning::PoorFit { .. }));
    let has_lost_phase = has(|warning| *warning == Warning::PowerOnly);
    if has_no_phase(sounding) || shape != (1, 1) {
        return has_lost_phase || (has_no_phase(sounding) && is_fading(&places));
    }
    // Noise has unrelated phases too, and a rate from its magnitudes would be false.
    let is_unlike_noise =
        || estimate_gain(sounding, &AtomicBool::new(false)).is_ok_and(|map| map.error_db < UNLIKE_NOISE_DB);
    do_phases_jump(sounding, &places)
        || ((has_lost_phase || (is_poor && are_neighbours_unrelated(sounding))) && is_unlike_noise())
}

/// A constant channel may well be real. One that fades and stays real has lost its phase.
fn is_fading(places: &Places) -> bool {
    let amplitudes = || places.all.iter().map(|place| place.amplitude);
    places.all.len() >= MIN_POINTS
        && amplitudes().fold(0.0, f64::max) > UNCHANGING * amplitudes().fold(f64::INFINITY, f64::min)
}

/// Whether most measurements that repeat a place repeat only its magnitude.
fn do_phases_jump(sounding: &Sounding, places: &Places) -> bool {
    let value = |index: usize| sounding.measurements[index].h[0];
    let pairs = places.all.iter().flat_map(|place| place.readings.windows(2));
    // The logarithm of the ratio holds the change in magnitude and that in phase, on one scale.
    let changes: Vec<Complex64> = pairs.map(|pair| (value(pair[1]) / value(pair[0])).ln()).collect();
    let jumps = |change: &&Complex64| {
        change.im.abs() > LEAST_PHASE_JUMP && change.im.powi(2) > PHASE_CONTRAST * change.re.powi(2)
    };
    let jumped = changes.iter().filter(jumps).count();
    jumped >= 2 && 2 * jumped > changes.len()
}

fn are_neighbours_unrelated(sounding: &Sounding) -> bool {
    let all = &sounding.measurements[..sounding.measurements.len().min(MOST_COMPARED)];
    let (mut alike, mut most, mut pairs) = (0.0, 0.0, 0);
    for (index, one) in all.iter().enumerate() {
        let is_near =
            |other: &&Measurement| (other.position_m - one.position_m).norm() < NEIGHBOURS * sounding.wavelength_m;
        for product in all[..index].iter().filter(is_near).map(|other| one.h[0] * other.h[0].conj()) {
            (alike, most, pairs) = (alike + product.re, most + product.norm(), pairs + 1);
        }
    }
    pairs >= UNRELATED.1 && alike.abs() < UNRELATED.0 * most
}
