//! Looks for one user's cheapest places, with the others held still. Each lane tries a place of its own.
//!
//! In a subband, the SINR x that a unit of power gives and the harm q that it does are Hermitian forms in the user's
//! field response (see `band_chain`). Each is its trace plus a sinusoid for each pair of paths, and the sinusoids are the
//! same in every subband. At the user's present power p₀, let Γ be the geometric mean of (1 + p₀x)/(1 + η). The user
//! then needs about p = p₀η/(Γ(1 + η) − 1), which costs p·(w + Γ·mean(q/(1 + p₀x))). Both are exact on a flat channel.

use crate::channel::Point;
use crate::kernels::{Cx, LaneRng, Lanes, MOST_LANES, kernel, squared_distance};
use crate::solver::link::fast::{field_response, narrow_vector};
use crate::solver::problem::{Antenna, UserModel};

/// The forms cover this many of a user's strongest paths.
pub const SCANNED_PATHS: usize = 12;
/// A scan tries this many places anywhere in the region…
const SCATTERED: usize = 96;
/// …and then a step in each lane from its best place, of up to each of these many wavelengths…
const STRIDES: [f64; 3] = [0.25, 0.18, 0.12];
/// …and at last sixteen such steps from the one place that was picked.
const FINE_STRIDES: [f64; 2] = [0.12, 0.05];
/// Places are drawn from a box this much wider than the region and moved onto it, as the best is often on a bound.
const OVERHANG: f64 = 1.25;
/// How many subbands' sums stay in registers together.
const GROUP: usize = 4;

/// A user's forms in a block of subbands: the lower triangles of E and Q, with the delays' phases in them.
#[derive(Clone)]
pub struct BlockForms<V> {
    pub gain_trace: V,
    pub harm_trace: V,
    /// Twice Eₗₘ and twice Qₗₘ for each pair l > m.
    pub pairs: Vec<[Cx<V>; 2]>,
}

/// What one user's places are priced by.
pub struct Scan<'a, V: Lanes> {
    pub user: &'a UserModel,
    pub antenna: &'a Antenna,
    /// The blocks are full, and their subbands number a power of two.
    pub forms: &'a [BlockForms<V>],
    /// p₀
    pub power: f64,
    /// The SINR that gives the rate which the step keeps.
    pub target: f64,
    /// w: what a unit of this user's power adds to the cost.
    pub weight: f64,
    pub travel_weight: f64,
}

/// A place in each lane, and its cost.
#[derive(Clone, Copy)]
struct CostedPlaces<V> {
    positions: [V; 3],
    costs: V,
}

impl<V: Lanes> Scan<'_, V> {
    /// Up to `count` places worth trying. A lane's cost is lowered by up to `temperature` before they are ranked.
    pub fn propose(&self, count: usize, temperature: f64, rng: &mut LaneRng) -> Vec<Point> {
        let (region, zero) = (&self.antenna.region, self.forms[0].gain_trace.splat(0.0));
        let (middle, reach) = ((region.min + region.max) / 2.0, (region.max - region.min) * (OVERHANG / 2.0));
        let nowhere =
            |position: &Point| CostedPlaces { positions: zero.splat_point(position), costs: zero.splat(f64::INFINITY) };
        let mut best = nowhere(&middle);
        for round in 0..SCATTERED / V::COUNT {
            // Travel makes far places costly, so half of those tried are near the slide.
            match self.antenna.anchor.filter(|_| round % 2 == 1) {
                Some(anchor) => {
                    self.try_about(zero.splat_point(&anchor), reach.map(|reach| reach.min(1.0)), &mut best, rng)
                }
                None => self.try_about(zero.splat_point(&middle), reach, &mut best, rng),
            }
        }
        let registers = MOST_LANES / V::COUNT;
        for stride in STRIDES {
            (0..registers).for_each(|_| self.try_about(best.positions, Point::repeat(stride), &mut best, rng));
        }
        let mut ranks = best.costs.minus(rng.uniform(zero).abs(), zero.splat(temperature));
        let mut next_best = || {
            let lane = ranks.lowest();
            ranks.set(lane, f64::INFINITY);
            (best.place(lane), best.costs.get(lane))
        };
        let (mut picked, mut cost) = next_best();
        for stride in FINE_STRIDES.iter().flat_map(|&stride| std::iter::repeat_n(stride, registers)) {
            let mut near = CostedPlaces { costs: zero.splat(cost), ..nowhere(&picked) };
            self.try_about(near.positions, Point::repeat(stride), &mut near, rng);
            (picked, cost) = (near.place(near.costs.lowest()), near.costs.get(near.costs.lowest()));
        }
        std::iter::once(picked).chain((1..count.min(V::COUNT)).map(|_| next_best().0)).collect()
    }

    /// Tries a random place within `reach` of each of `centres`, and keeps it in `best` where it is cheaper.
    fn try_about(&self, centres: [V; 3], reach: Point, best: &mut CostedPlaces<V>, rng: &mut LaneRng) {
        let zero = centres[0];
        kernel!(zero, {
            let mut positions = rng.point(zero);
            for (axis, x) in positions.iter_mut().enumerate() {
                *x = centres[axis].plus(*x, zero.splat(reach[axis]));
            }
            let positions = self.antenna.project(positions);
            let costs = self.costs(positions);
            for (kept, tried) in best.positions.iter_mut().zip(positions) {
                *kept = costs.if_less(best.costs, tried, *kept);
            }
            best.costs = costs.if_less(best.costs, costs, best.costs);
        })
    }

    #[inline(always)]
    fn costs(&self, positions: [V; 3]) -> V {
        let (zero, one) = (positions[0].splat(0.0), positions[0].splat(1.0));
        let mut responses = [Cx::real(zero); SCANNED_PATHS];
        let paths = self.user.departures.len().min(SCANNED_PATHS);
        for (response, &departure) in responses.iter_mut().zip(&self.user.departures) {
            *response = field_response(narrow_vector::<V>(departure), positions);
        }
        let (power, target) = (zero.splat(self.power), self.target);
        let (mut product, mut harm) = (one, zero);
        for forms in self.forms {
            for first in (0..V::COUNT).step_by(GROUP) {
                let sums = forms.at(&responses[..paths], first);
                for &[gain, caused] in &sums[..GROUP.min(V::COUNT)] {
                    let received = one.plus(power, gain.max(zero));
                    product = product * (received * zero.splat(1.0 / (1.0 + target)));
                    harm += caused.max(zero) / received;
                }
            }
        }
        let subbands = self.forms.len() * V::COUNT;
        for _ in 0..subbands.ilog2() {
            product = product.sqrt();
        }
        let sinr = (-one).plus(product, zero.splat(1.0 + target)).max(zero.splat(V::EPSILON));
        let price = zero.splat(self.weight).plus(product, harm * zero.splat(1.0 / subbands as f64));
        let mut costs = price * zero.splat(self.power * target) / sinr;
        if let Some(anchor) = &self.antenna.anchor {
            costs = costs.plus(squared_distance(positions, anchor.as_ref()).sqrt(), zero.splat(self.travel_weight));
        }
        costs
    }
}

impl<V: Lanes> BlockForms<V> {
    /// x and q in the group of subbands that starts at the lane `first`, for the field responses of a place a lane.
    #[inline(always)]
    fn at(&self, responses: &[Cx<V>], first: usize) -> [[V; 2]; GROUP] {
        let spread = {
            #[inline(always)]
            |lanes: &V, index: usize| lanes.broadcast(lanes.lanes()[(first + index) % V::COUNT])
        };
        let mut sums = [[self.gain_trace; 2]; GROUP];
        for (index, sums) in sums.iter_mut().enumerate() {
            *sums = [spread(&self.gain_trace, index), spread(&self.harm_trace, index)];
        }
        let mut pairs = self.pairs.iter();
        for (l, &response) in responses.iter().enumerate() {
            for (other, forms) in responses[..l].iter().zip(&mut pairs) {
                let wave = other.conj_times(response);
                for (index, sums) in sums.iter_mut().enumerate() {
                    for (sum, form) in sums.iter_mut().zip(forms) {
                        *sum = sum.plus(spread(&form.re, index), wave.re).minus(spread(&form.im, index), wave.im);
                    }
                }
            }
        }
        sums
    }
}

impl<V: Lanes> CostedPlaces<V> {
    fn place(&self, lane: usize) -> Point {
        Point::from_fn(|axis, _| self.positions[axis].get(lane))
    }
}
