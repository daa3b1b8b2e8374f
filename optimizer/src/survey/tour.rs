//! Where to measure: points spread over each user's window, in an order that keeps the way short.

use crate::channel::{Point, Region};

/// The side of a first window in wavelengths, on a line, a plane and a box. A dozen points determine a few paths over
/// it. Over a much wider one they would fit many wrong directions as well as the right ones.
const FIRST_SIDES: [f64; 3] = [4.0, 2.5, 2.5];
/// A window's side doubles at most this often. The gain of more room is small by then.
const WIDENINGS: u32 = 2;

/// The positive roots of xᵈ⁺¹ = x + 1 for d = 1, 2, 3. Strides of x⁻¹ … x⁻ᵈ fill a d-cube evenly however many are taken.
const GOLDEN_RATIOS: [f64; 3] = [1.618_033_988_749_895, 1.324_717_957_244_746, 1.220_744_084_605_759_5];

/// The part of a user's region that is being measured.
#[derive(Clone, Copy, Debug)]
pub struct Window {
    region_m: Region,
    side_m: f64,
    widenings: u32,
}

impl Window {
    pub fn new(region_m: Region, wavelength_m: f64) -> Self {
        let side = FIRST_SIDES[free_axes(&region_m).count().saturating_sub(1)];
        Window { region_m, side_m: side * wavelength_m, widenings: 0 }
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

    pub fn can_widen(&self) -> bool {
        self.widenings < WIDENINGS && (self.region_m.max - self.region_m.min).max() > self.side_m
    }

    pub fn widen(&mut self) {
        self.side_m *= 2.0;
        self.widenings += 1;
    }

    /// The window's point number `index`. Number 0 is its centre.
    fn point_m(&self, index: usize) -> Point {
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

fn free_axes(region: &Region) -> impl Iterator<Item = usize> {
    (0..3).filter(|&axis| region.max[axis] > region.min[axis])
}

/// The windows' points of these numbers, as one position a user for each step, in a short order from `start_m`.
pub fn tour(windows: &[Window], numbers: std::ops::Range<usize>, start_m: &[Point]) -> Vec<Vec<Point>> {
    let steps = numbers.map(|number| windows.iter().map(|window| window.point_m(number)).collect());
    let mut stops: Vec<Vec<Point>> = std::iter::once(start_m.to_vec()).chain(steps).collect();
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
    let mut shortened = false;
    for first in 1..stops.len() {
        for last in first + 1..stops.len() {
            let ends_m = |enter: usize, leave: usize| {
                let onward = stops.get(last + 1).map_or(0.0, |next| leg_m(&stops[leave], next));
                leg_m(&stops[first - 1], &stops[enter]) + onward
            };
            // The margin keeps rounding from reversing one stretch for ever.
            if ends_m(last, first) < 0.999 * ends_m(first, last) {
                stops[first..=last].reverse();
                shortened = true;
            }
        }
    }
    shortened
}
