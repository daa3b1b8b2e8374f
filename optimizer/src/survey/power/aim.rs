//! Where one antenna is to read next, by its map of the gain.

use std::f64::consts::{SQRT_2, TAU};

use crate::channel::Point;
use crate::estimate::{Amplitude, GainEstimate};

/// With many steps left, a reading is sought that beats the map's peak by this many deviations of the fading. A smaller
/// margin spends the steps on the peak that was found first.
const BOLD_MARGIN: f64 = 0.8;
/// The margin shrinks to nothing over the last so many steps.
const CAUTIOUS_STEPS: f64 = 10.0;
/// A gain of under this share of the amplitude, 0.2 dB, is left to the last steps, which go to the map's peak.
const LEAST_MARGIN: f64 = 0.023;
/// A reading is not worth its step if it is expected to gain less than this share of the amplitude, 0.001 dB.
const USEFUL_IMPROVEMENT: f64 = 1e-4;
/// Readings that would lie this far apart if spread evenly, in wavelengths, miss no peak. Where they are too few for that,
/// they keep apart by a half of what is lacking, and at most this far, so as not to crowd round one peak.
const CLOSE_ENOUGH: f64 = 0.3;
/// Over the last so many steps they may come ever nearer, to find the top of the best peak.
const NARROWING_STEPS: f64 = 4.0;
/// A reading across the whole region must promise this much more than one in place.
const TRAVEL_COST: f64 = 0.2;
/// The deviations of the map that count against a place to end on, and the same with no step left to leave it again.
const CAUTION: f64 = 0.3;
const LAST_CAUTION: f64 = 1.0;
/// An antenna near the peak stays unless the peak is stronger by this share: 0.03 dB, or 0.15 dB once it has begun to
/// confirm its place.
const STAYING_MARGINS: [f64; 2] = [0.0035, 0.017];

/// By how much an amplitude is expected to exceed `bar`, if falling short costs nothing.
fn expected_improvement(Amplitude { mean, deviation }: Amplitude, bar: f64) -> f64 {
    let lead = (mean - bar) / deviation.max(f64::MIN_POSITIVE);
    (mean - bar) * libm::erfc(-lead / SQRT_2) / 2.0 + deviation * (-lead * lead / 2.0).exp() / TAU.sqrt()
}

/// The place that is most worth a reading with so many steps `left` to search in, unless none is.
pub fn most_promising(map: &GainEstimate, standing_m: Point, left: usize) -> Option<Point> {
    let peak = map.highest(|_, amplitude| amplitude.mean).1.max(map.strongest_measured().1.mean);
    let across_m = (map.region_m.max - map.region_m.min).norm();
    let apart = ((map.even_spacing(left) - CLOSE_ENOUGH) / 2.0).clamp(0.0, CLOSE_ENOUGH);
    let apart = (apart * ((left as f64 - 1.0) / NARROWING_STEPS).min(1.0)).max(f64::MIN_POSITIVE);
    let improvement = |at_m: Point, amplitude: Amplitude, margin: f64| {
        let novelty = (map.clearance(at_m) / apart).min(1.0).powi(4);
        novelty * expected_improvement(amplitude, peak + margin)
    };
    let beyond = |margin: f64| {
        let travel = |at_m: Point| 1.0 + TRAVEL_COST * (at_m - standing_m).norm() / across_m;
        let (position_m, _) = map.highest(|at_m, amplitude| improvement(at_m, amplitude, margin) / travel(at_m));
        (position_m, improvement(position_m, map.amplitude_at(position_m), LEAST_MARGIN * peak))
    };
    let bold = BOLD_MARGIN * map.fading() * (left as f64 / CAUTIOUS_STEPS).min(1.0);
    let mut found = [bold, LEAST_MARGIN * peak].into_iter().filter(|_| across_m > 0.0).map(beyond);
    found.find(|(_, improvement)| *improvement > USEFUL_IMPROVEMENT * peak).map(|(position_m, _)| position_m)
}

/// The place to end on, unless that is where the antenna stands.
pub fn stronger_place(map: &GainEstimate, standing_m: Point, is_confirming: bool, is_last_step: bool) -> Option<Point> {
    let caution = if is_last_step { LAST_CAUTION } else { CAUTION };
    let worth = |amplitude: Amplitude| amplitude.mean - caution * amplitude.deviation;
    let (mapped, (measured_m, measured)) = (map.highest(|_, amplitude| worth(amplitude)), map.strongest_measured());
    let (best_m, best) = if mapped.1 > worth(measured) { mapped } else { (measured_m, worth(measured)) };
    let here = worth(map.measured_at(standing_m));
    (best > here + STAYING_MARGINS[usize::from(is_confirming)] * best.abs()).then_some(best_m)
}
