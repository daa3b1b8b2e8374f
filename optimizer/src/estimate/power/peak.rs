//! Finds where in a box some score of the map is highest.

use super::map::{Amplitude, AmplitudeMap};
use crate::channel::{Point, Region};
use crate::kernels::algebra::{argmax, argsort_descending};

/// The first grid's step in a rich room: a quarter of the shortest period of the power.
pub const GRID_STEP: f64 = 0.125;
/// The most points in it. A wider box is searched more coarsely, and finely near its strong places.
const MOST_SEARCHED: usize = 1200;
/// The grid's best points that are climbed from.
const CLIMBED: usize = 4;
/// A climb's rounds. Its stride is halved whenever it finds nothing better.
const ROUNDS: usize = 7;

/// A grid that includes the faces of `region`, with x slowest. Its step is `step`, or as near as `most` points allow.
pub fn grid(region: &Region, mut step: f64, most: usize) -> Vec<Point> {
    const COARSER: f64 = 1.05;
    let sides = region.max - region.min;
    // A side far shorter than the step, as a plotter's unevenness, gets only its middle.
    let counts = |step: f64| sides.map(|side| (side / step).round() + 1.0);
    while counts(step).product() > most as f64 {
        step *= COARSER;
    }
    let counts = counts(step);
    let along = |axis: usize| {
        let share = move |index: usize| if counts[axis] > 1.0 { index as f64 / (counts[axis] - 1.0) } else { 0.5 };
        (0..counts[axis] as usize).map(move |index| region.min[axis] + share(index) * sides[axis])
    };
    let all = along(0).flat_map(|x| along(1).flat_map(move |y| along(2).map(move |z| Point::new(x, y, z))));
    all.map(|point| region.clamp(point)).collect()
}

/// A map's values on a grid over a box, which every search in that box starts from.
#[derive(Clone, Debug)]
pub struct Raster {
    region: Region,
    positions: Vec<Point>,
    amplitudes: Vec<Amplitude>,
}

impl Raster {
    pub fn new(map: &AmplitudeMap, region: Region) -> Raster {
        let positions = grid(
            &region,
            (GRID_STEP / map.spread).min((region.max - region.min).max() / 8.0 + f64::EPSILON),
            MOST_SEARCHED,
        );
        Raster { region, amplitudes: map.amplitudes(&positions), positions }
    }

    pub fn amplitudes(&self) -> &[Amplitude] {
        &self.amplitudes
    }

    /// The highest `score` and its position, by a compass search from the grid's best points and from `starts`.
    pub fn highest(
        &self,
        map: &AmplitudeMap,
        starts: &[Point],
        score: impl Fn(&Point, Amplitude) -> f64,
    ) -> (Point, f64) {
        let scores = |positions: &[Point], amplitudes: &[Amplitude]| -> Vec<f64> {
            positions.iter().zip(amplitudes).map(|(position, &amplitude)| score(position, amplitude)).collect()
        };
        let on_grid = argsort_descending(&scores(&self.positions, &self.amplitudes));
        let starts = on_grid.iter().take(CLIMBED).map(|&index| &self.positions[index]).chain(starts);
        let sides = self.region.max - self.region.min;
        let climbed = |start: &Point| {
            let (mut best, mut stride) =
                ((self.region.clamp(*start), f64::NEG_INFINITY), GRID_STEP / (2.0 * map.spread));
            for _ in 0..ROUNDS {
                let axes = (0..3).filter(|&axis| sides[axis] > 0.0);
                let strides = axes.flat_map(|axis| [Point::ith(axis, stride), Point::ith(axis, -stride)]);
                let tried: Vec<Point> =
                    [best.0].into_iter().chain(strides.map(|by| self.region.clamp(best.0 + by))).collect();
                let scores = scores(&tried, &map.amplitudes(&tried));
                let index = argmax(&scores);
                (best, stride) = ((tried[index], scores[index]), if index == 0 { stride / 2.0 } else { stride });
            }
            best
        };
        starts.map(climbed).max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((self.region.min, f64::NEG_INFINITY))
    }
}
