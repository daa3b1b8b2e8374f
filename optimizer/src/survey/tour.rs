//! Where to measure: points spread over each user's window, in an order that keeps the way short.

use crate::channel::{Point, Region};

/// The side of a first window in wavelengths, on a line, a plane and a box. A dozen points determine a few paths over
/// it. Over a much wider one they would fit many wrong directions as well as the right ones.
const FIRST_SIDES: [f64; 3] = [4.0, 2.5, 2.5];
/// A window's side grows to at most this many times its first. The gain of more room is small by then.
const MOST_GROWTH: f64 = 4.0;
/// A window that would leave less of its region's side than this share takes all of it.
const SLIVER: f64 = 0.2;
/// Where earlier points lie unevenly, each new one is the best of so many.
const CANDIDATES: usize = 8;

/// The positive roots of xᵈ⁺¹ = x + 1 for d = 1, 2, 3. Strides of x⁻¹ … x⁻ᵈ fill a d-cube evenly however many are taken.
const GOLDEN_RATIOS: [f64; 3] = [1.618_033_988_749_895, 1.324_717_957_244_746, 1.220_744_084_605_759_5];

/// The part of a user's region that is being measured.
#[derive(Clone, Copy, Debug)]
pub struct Window {
    region_m: Region,
    side_m: f64,
    first_side_m: f64,
}

impl Window {
    pub fn new(region_m: Region, wavelength_m: f64) -> Self {
        let side = FIRST_SIDES[free_axes(&region_m).count().saturating_sub(1)];
        Window { region_m, side_m: side * wavelength_m, first_side_m: side * wavelength_m }
    }

    pub fn origin_m(&self) -> Point {
        self.region_m.clamp(Point::zeros())
    }

    /// As near to the user's origin as the region allows.
    pub fn bounds_m(&self) -> Region {
        let Region { min, max } = self.region_m;
        let low = Point::repeat(-self.side_m / 2.0).inf(&max.add_scalar(-self.side_m)).sup(&min);
        Region { min: low, max: low.add_scalar(self.side_m).inf(&max) }
    }

    pub fn is_point(&self) -> bool {
        self.region_m.min == self.region_m.max
    }

    pub fn is_whole(&self) -> bool {
        self.side_m >= self.region_side_m()
    }

    fn region_side_m(&self) -> f64 {
        (self.region_m.max - self.region_m.min).max()
    }

    /// Its side over its first.
    pub fn growth(&self) -> f64 {
        self.side_m / self.first_side_m
    }

    pub fn most_growth(&self) -> f64 {
        (self.region_side_m() / self.first_side_m).clamp(1.0, MOST_GROWTH)
    }

    pub fn take_whole(&mut self) {
        self.side_m = self.side_m.max(self.region_side_m());
    }

    /// About how many places in it fade independently: one in each half wavelength.
    pub fn fading_cells(&self, wavelength_m: f64) -> usize {
        let Region { min, max } = self.bounds_m();
        (max - min).map(|side_m| 1.0 + 2.0 * side_m / wavelength_m).product().ceil() as usize
    }

    /// Grows by about `factor`, and tells whether it could grow at all.
    pub fn widen(&mut self, factor: f64) -> bool {
        let widest_m = self.region_side_m().min(MOST_GROWTH * self.first_side_m);
        let can_grow = self.side_m < widest_m;
        if can_grow {
            self.side_m =
                Some(factor * self.side_m).filter(|&side_m| side_m < (1.0 - SLIVER) * widest_m).unwrap_or(widest_m);
        }
        can_grow
    }

    /// Grows until it holds nearly all of `points_m`, if it can.
    pub fn cover(&mut self, points_m: impl Iterator<Item = Point> + Clone) {
        const STRIDE: f64 = 1.1;
        let is_outside = |window: &Window, point_m: Point| {
            (window.bounds_m().clamp(point_m) - point_m).amax() > (STRIDE - 1.0) * window.side_m / 2.0
        };
        while points_m.clone().any(|point_m| is_outside(self, point_m)) && self.widen(STRIDE) {}
    }

    /// `count` points to follow those that are measured. They go on with the window's sequence, unless the measured
    /// ones `are_foreign` to it or the window has grown. Then they fill the gaps.
    pub fn new_points_m(&self, mut measured_m: Vec<Point>, count: usize, are_foreign: bool) -> Vec<Point> {
        let (known, candidates) = (measured_m.len(), if are_foreign || self.growth() > 1.0 { CANDIDATES } else { 1 });
        for number in known..known + count {
            let points_m = (0..candidates).map(|candidate| self.point_m(number * candidates + candidate));
            measured_m.extend(farthest(points_m, &measured_m));
        }
        measured_m.split_off(known)
    }

    /// `count` points of a lattice to follow those that are measured, each as far from the others as can be. The lattice
    /// spans this `share` of each side.
    pub fn far_apart_m(&self, mut measured_m: Vec<Point>, count: usize, share: f64) -> Vec<Point> {
        /// The points to each side of the middle, on a line, a plane and a box.
        const HALVES: [i32; 3] = [32, 8, 4];
        let (known, bounds) = (measured_m.len(), self.bounds_m());
        let half = HALVES[free_axes(&bounds).count().saturating_sub(1)];
        let tried_m = free_axes(&bounds).fold(vec![(bounds.min + bounds.max) / 2.0], |points_m, axis| {
            let step_m = Point::ith(axis, share * (bounds.max - bounds.min)[axis] / f64::from(2 * half));
            points_m
                .iter()
                .flat_map(|point_m| (-half..=half).map(move |steps| point_m + step_m * f64::from(steps)))
                .collect()
        });
        measured_m.extend((known == 0).then(|| self.origin_m()));
        while measured_m.len() < known + count {
            measured_m.extend(farthest(tried_m.iter().copied(), &measured_m));
        }
        measured_m.drain(known..).take(count).map(|point_m| self.region_m.clamp(point_m)).collect()
    }

    /// The window's point number `index`. Number 0 is the origin.
    pub fn point_m(&self, index: usize) -> Point {
        if index == 0 {
            return self.origin_m();
        }
        let bounds = self.bounds_m();
        let ratio = GOLDEN_RATIOS[free_axes(&bounds).count().saturating_sub(1)];
        let mut point = bounds.min;
        for (axis, power) in free_axes(&bounds).zip(1..) {
            let share = (0.5 + index as f64 * ratio.powi(-power)).fract();
            point[axis] += share * (bounds.max[axis] - bounds.min[axis]);
        }
        bounds.clamp(point)
    }
}

/// The one of `points_m` that is farthest from all of `others_m`.
fn farthest(points_m: impl Iterator<Item = Point>, others_m: &[Point]) -> Option<Point> {
    let clearance_m =
        |point_m: &Point| others_m.iter().map(|at_m| (at_m - point_m).norm()).fold(f64::INFINITY, f64::min);
    points_m
        .map(|point_m| (clearance_m(&point_m), point_m))
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, point_m)| point_m)
}

fn free_axes(region: &Region) -> impl Iterator<Item = usize> {
    (0..3).filter(|&axis| region.max[axis] > region.min[axis])
}

/// The `stops`, each a position for every user, in a short order from `start_m`.
pub fn shortened(mut stops: Vec<Vec<Point>>, start_m: &[Point]) -> Vec<Vec<Point>> {
    stops.insert(0, start_m.to_vec());
    for next in 1..stops.len() {
        let from_last = |&stop: &usize| leg_m(&stops[next - 1], &stops[stop]);
        let nearest = (next..stops.len()).min_by(|a, b| from_last(a).total_cmp(&from_last(b)));
        stops.swap(next, nearest.unwrap_or(next));
    }
    while uncross(&mut stops) {}
    stops.split_off(1)
}

/// The slides move together, so a leg takes as long as the longest move in it.
pub fn leg_m(from_m: &[Point], to_m: &[Point]) -> f64 {
    from_m.iter().zip(to_m).map(|(from, to)| (to - from).norm()).fold(0.0, f64::max)
}

/// Reverses each stretch of the way that is shorter backwards (2-opt), and tells whether there was one.
fn uncross(stops: &mut [Vec<Point>]) -> bool {
    /// Keeps rounding from reversing one stretch for ever.
    const CLEARLY_SHORTER: f64 = 0.999;
    let mut has_reversed = false;
    for first in 1..stops.len() {
        for last in first + 1..stops.len() {
            let ends_m = |enter: usize, leave: usize| {
                let onward = stops.get(last + 1).map_or(0.0, |next| leg_m(&stops[leave], next));
                leg_m(&stops[first - 1], &stops[enter]) + onward
            };
            if ends_m(last, first) < CLEARLY_SHORTER * ends_m(first, last) {
                stops[first..=last].reverse();
                has_reversed = true;
            }
        }
    }
    has_reversed
}
