//! The points of a scan, in an order that keeps the way short.

use std::sync::atomic::{AtomicBool, Ordering};

use optimizer::channel::{Point, Region};

/// A side that falls short of a whole number of steps by this share of one, through rounding, still has them all.
const ROUNDING: f64 = 1e-6;
/// The pairs of legs that one pass of `uncross` compares: about a tenth of a second.
const PAIRS_A_PASS: usize = 1 << 22;
/// Later passes gain well under a percent.
const PASSES: usize = 8;

/// How many points a raster has along each axis. It is infinite along one that moves and has no step.
pub fn raster_counts(region_m: &Region, step_m: Point) -> Point {
    let count = |side_m: f64, step_m: f64| if side_m > 0.0 { (side_m / step_m + ROUNDING).floor() + 1.0 } else { 1.0 };
    (region_m.max - region_m.min).zip_map(&step_m, count)
}

/// A raster about the middle of the region, in rows that run to and fro, so that every leg is one step.
pub fn raster(region_m: &Region, step_m: Point) -> Vec<Point> {
    let counts = raster_counts(region_m, step_m);
    let first_m = (region_m.min + region_m.max - counts.add_scalar(-1.0).component_mul(&step_m)) / 2.0;
    // The rows run along the finest axis, which is stepped most often.
    let mut axes = [0, 1, 2];
    axes.sort_by(|&a, &b| step_m[a].total_cmp(&step_m[b]));
    let point = |mut index: usize| {
        let mut point_m = first_m;
        for axis in axes {
            let count = counts[axis] as usize;
            let (row, along) = (index / count, index % count);
            point_m[axis] += step_m[axis] * (if row % 2 == 0 { along } else { count - 1 - along }) as f64;
            index = row;
        }
        region_m.clamp(point_m)
    };
    (0..counts.product() as usize).map(point).collect()
}

/// The same points along a short way. The order given stays unless another is clearly shorter.
pub fn shortened(given_m: &[Point], interrupt: &AtomicBool) -> Vec<Point> {
    const CLEARLY_SHORTER: f64 = 0.95;
    let mut way_m = nearest_first(given_m, interrupt);
    for _ in 0..PASSES {
        if interrupt.load(Ordering::Relaxed) || !uncross(&mut way_m) {
            break;
        }
    }
    let is_whole = way_m.len() == given_m.len();
    if is_whole && length_m(&way_m) < CLEARLY_SHORTER * length_m(given_m) { way_m } else { given_m.to_vec() }
}

pub fn length_m(way_m: &[Point]) -> f64 {
    way_m.windows(2).map(|leg| (leg[1] - leg[0]).norm()).sum()
}

/// From one end of the points, always on to the nearest that is left.
///
/// They are sorted along their longest axis, so the search can end at the first that is farther along that axis alone.
fn nearest_first(points_m: &[Point], interrupt: &AtomicBool) -> Vec<Point> {
    let Some(&first_m) = points_m.first() else { return Vec::new() };
    let (low_m, high_m) = points_m.iter().fold((first_m, first_m), |(low, high), at| (low.inf(at), high.sup(at)));
    let axis = (high_m - low_m).imax();
    let mut left_m: Vec<[f64; 3]> = points_m.iter().map(|&at| at.into()).collect();
    left_m.sort_by(|a, b| a[axis].total_cmp(&b[axis]).then(a.iter().sum::<f64>().total_cmp(&b.iter().sum())));
    let (mut way_m, mut next) = (Vec::with_capacity(left_m.len()), 0);
    while !left_m.is_empty() && !interrupt.load(Ordering::Relaxed) {
        let (here_m, place, mut least) = (left_m.remove(next), next, f64::INFINITY);
        way_m.push(here_m.into());
        let mut may_be_nearer = |index: &usize| {
            let square = squared_m2(&left_m[*index], &here_m);
            if square < least {
                (least, next) = (square, *index);
            }
            (left_m[*index][axis] - here_m[axis]).powi(2) < least
        };
        (0..place).rev().take_while(&mut may_be_nearer).count();
        (place..left_m.len()).take_while(&mut may_be_nearer).count();
    }
    way_m
}

fn squared_m2(a: &[f64; 3], b: &[f64; 3]) -> f64 {
    let (x, y, z) = (a[0] - b[0], a[1] - b[1], a[2] - b[2]);
    x * x + y * y + z * z
}

/// Reverses each stretch of the way that is shorter backwards (2-opt), and tells whether there was one. On a long way
/// only short stretches are tried.
fn uncross(way_m: &mut [Point]) -> bool {
    /// Keeps rounding from reversing one stretch for ever.
    const SHORTER: f64 = 0.999;
    let mut stops_m: Vec<[f64; 3]> = way_m.iter().map(|&at| at.into()).collect();
    let (count, mut has_reversed) = (stops_m.len(), false);
    for first in 0..count {
        for last in (first + 1..count).take(PAIRS_A_PASS / count) {
            let leg_m =
                |end: usize, other: usize| stops_m.get(other).map_or(0.0, |at| squared_m2(&stops_m[end], at).sqrt());
            let (before, after) = (first.wrapping_sub(1), last + 1);
            if leg_m(last, before) + leg_m(first, after) < SHORTER * (leg_m(first, before) + leg_m(last, after)) {
                stops_m[first..=last].reverse();
                has_reversed = true;
            }
        }
    }
    way_m.iter_mut().zip(stops_m).for_each(|(at, stop)| *at = stop.into());
    has_reversed
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    fn sorted(points_m: &[Point]) -> Vec<[i64; 3]> {
        let mut keys: Vec<[i64; 3]> =
            points_m.iter().map(|at| at.map(|metres| (metres * 1e9).round() as i64).into()).collect();
        keys.sort_unstable();
        keys
    }

    #[test]
    fn a_raster_fills_its_region_with_legs_of_one_step() {
        let region_m = Region { min: Point::new(-0.0125, 0.1, 0.0), max: Point::new(0.0125, 0.4, 0.013) };
        let way_m = raster(&region_m, Point::new(0.005, 0.1, 0.004));
        let mut keys = sorted(&way_m);
        keys.dedup();
        assert_eq!((keys.len(), keys[0]), (6 * 4 * 4, [-12_500_000, 100_000_000, 500_000]));
        // 24 rows along z of 3 legs, then 20 legs along x, and 3 along y.
        assert!((length_m(&way_m) - (72.0 * 0.004 + 20.0 * 0.005 + 0.3)).abs() < 1e-12);
    }

    #[test]
    fn scattered_points_are_all_visited_on_a_way_near_the_shortest() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let points_m: Vec<Point> = (0..400).map(|_| Point::new(rng.random(), rng.random(), 0.0)).collect();
        let way_m = shortened(&points_m, &false.into());
        assert_eq!(sorted(&way_m), sorted(&points_m));
        // The shortest tour of n points in a unit square is about 0.71·√n, and 4 % more at this n for the edges.
        assert!(length_m(&way_m) < 1.12 * 0.74 * 20.0, "{}", length_m(&way_m));
    }

    #[test]
    fn an_order_that_is_short_already_stays() {
        let way_m: Vec<Point> = raster(&Region::cube(0.01), Point::repeat(0.005)).into_iter().rev().collect();
        assert_eq!(shortened(&way_m, &false.into()), way_m);
    }
}
