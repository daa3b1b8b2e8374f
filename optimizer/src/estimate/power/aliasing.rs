//! Whether a raster is too coarse for power readings, which need half the step that channels do.

use num_complex::Complex64;

use super::places::Place;
use crate::channel::Point;
use crate::kernels::algebra::cis_turns;

/// |h|² holds up to 2 cycles a wavelength each way, so two of its frequencies differ by up to 4. A step of a quarter
/// wavelength is just enough, and passes.
const WIDEST_DIFFERENCE: f64 = 3.9;
/// Two frequencies look the same at the places if they correlate by this much.
const ALIKE: f64 = 0.9;
/// The differences that are tried lie this many to a lobe's width.
const TRIED_A_LOBE: f64 = 8.0;
/// A longer side, in wavelengths, has too many lobes to try.
const LONGEST_SIDE: f64 = 100.0;

/// Looks along each axis, and along the first place's own row in case the raster is turned.
pub fn are_aliased(places: &[&Place]) -> bool {
    let offsets = places.iter().skip(1).map(|place| place.position - places[0].position);
    let row = offsets.min_by(|a, b| a.norm().total_cmp(&b.norm())).and_then(|offset| offset.try_normalize(0.0));
    [Point::x(), Point::y(), Point::z()].into_iter().chain(row).any(|direction| {
        let along: Vec<f64> = places.iter().map(|place| place.position.dot(&direction)).collect();
        let side =
            along.iter().fold(f64::MIN, |most, &x| most.max(x)) - along.iter().fold(f64::MAX, |least, &x| least.min(x));
        // The main lobe ends at one cycle over the side.
        let tried = TRIED_A_LOBE as usize..(WIDEST_DIFFERENCE * TRIED_A_LOBE * side.min(LONGEST_SIDE)) as usize;
        tried.map(|index| index as f64 / (TRIED_A_LOBE * side)).any(|cycles| {
            along.iter().map(|x| cis_turns(cycles * x)).sum::<Complex64>().norm() > ALIKE * along.len() as f64
        })
    })
}
