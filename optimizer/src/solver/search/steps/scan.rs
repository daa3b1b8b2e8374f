//! Finds, among many places, the one where a Hermitian form is highest.
//!
//! The form differs from chain to chain but the places do not. So here a register runs along the places: it makes each
//! product xₗ·conj(xₘ) once, and every chain spends one multiply-add on each real entry of its form.

use crate::channel::Point;
use crate::kernels::matrix::norm_sqr;
use crate::kernels::{Cx, Lanes, MOST_LANES, kernel, squared_distance};

/// A place within this many wavelengths of the user is on its own hill, which it climbs anyway.
pub const OWN_HILL: f64 = 0.3;

/// A register of places.
#[derive(Clone)]
pub struct Places<V> {
    pub position: [V; 3],
    /// x: the channel, in the basis of the user's pool.
    pub coordinates: Vec<Cx<V>>,
    /// The part of ‖h‖² that x leaves out.
    pub rest: V,
}

impl<V: Lanes> Places<V> {
    pub fn new(dimensions: usize, zero: V) -> Self {
        Places { position: [zero; 3], coordinates: Cx::zeros(zero, dimensions), rest: zero }
    }

    pub fn copy_lane(&mut self, lane: usize, from: &Self, source: usize) {
        for (to, from) in self.position.iter_mut().zip(&from.position).chain([(&mut self.rest, &from.rest)]) {
            to.lanes_mut()[lane] = from.lanes()[source];
        }
        for (to, from) in self.coordinates.iter_mut().zip(&from.coordinates) {
            to.set_lane(lane, from.lane(source));
        }
    }
}

/// What a scan maximises: level·(‖x‖² + untaken·rest) − xᴴFx − travel_price·‖position − anchor‖.
pub struct Margin<'a, V> {
    pub level: V,
    /// The lower triangle of Fᵀ, in a square.
    pub form: &'a [Cx<V>],
    pub untaken: f64,
    pub travel_price: V,
    pub anchor: Point,
}

/// In each lane, the one of `places` with the highest margin that is not on the hill of `here`.
pub fn scan<V: Lanes>(places: &[&Places<V>], margin: &Margin<V>, here: [V; 3]) -> [V; 3] {
    kernel!(here[0], {
        let (zero, never) = (here[0].splat(0.0), here[0].splat(f64::NEG_INFINITY));
        let (mut highest, mut found, mut index) = ([never; MOST_LANES], [zero; MOST_LANES], zero.lane_numbers());
        for Places { position, coordinates: x, rest } in places {
            // The sums hold half of the margin, so that an entry below the diagonal counts for its mirror image too.
            let (mut sums, half) = ([zero; MOST_LANES], zero.splat(0.5));
            let power = norm_sqr(x).plus(*rest, zero.splat(margin.untaken)) * half;
            let travel = squared_distance(*position, margin.anchor.as_ref()).sqrt() * half;
            for (chain, sum) in sums[..V::COUNT].iter_mut().enumerate() {
                let mut apart = zero;
                for (&there, here) in position.iter().zip(&here) {
                    apart = apart.plus(there - here.spread(chain), there - here.spread(chain));
                }
                let start = (power * margin.level.spread(chain)).minus(travel, margin.travel_price.spread(chain));
                *sum = apart.if_less(zero.splat(OWN_HILL * OWN_HILL), never, start);
            }
            // This is the hot loop.
            for (l, row) in margin.form.chunks_exact(x.len()).take(x.len()).enumerate() {
                for (entry, other) in row.iter().zip(&x[..l]) {
                    let product = other.conj_times(x[l]);
                    for (chain, sum) in sums[..V::COUNT].iter_mut().enumerate() {
                        *sum = sum.minus(product.re, entry.re.spread(chain)).plus(product.im, entry.im.spread(chain));
                    }
                }
                let product = x[l].norm_sqr() * half;
                for (chain, sum) in sums[..V::COUNT].iter_mut().enumerate() {
                    *sum = sum.minus(product, row[l].re.spread(chain));
                }
            }
            for chain in 0..V::COUNT {
                found[chain] = highest[chain].if_less(sums[chain], index, found[chain]);
                highest[chain] = highest[chain].if_less(sums[chain], sums[chain], highest[chain]);
            }
            index += zero.splat(V::COUNT as f64);
        }
        let mut peak = [zero; 3];
        for chain in 0..V::COUNT {
            let best = highest[chain].if_less(zero.broadcast(highest[chain].greatest()), zero, found[chain]);
            let best = best.greatest().into() as u32 as usize;
            for (peak, position) in peak.iter_mut().zip(&places[best / V::COUNT].position) {
                peak.lanes_mut()[chain] = position.lanes()[best % V::COUNT];
            }
        }
        peak
    })
}
