//! One user's cost over its whole region, with the others held still.
//!
//! That cost is a ratio of two Hermitian forms, the harm Q and the gain E, which `proposal` derives. Here they are
//! forms in the user's field response g, and the margin T = cE − Q is scanned and climbed. As |gₗ| = 1, a form is its
//! trace plus a sinusoid for each pair of paths, 2·Re(Tₗₘ·e^(j2π(dₗ − dₘ)·u)).

use num_complex::Complex64;

use super::climb::newton_step;
use super::proposal::FormValue;
use super::sampler::{OVERREACH, STRIDES};
use crate::channel::Point;
use crate::kernels::{Cx, Lanes, kernel};
use crate::solver::link::fast::{field_response, narrow_vector};
use crate::solver::problem::{Antenna, UserModel};

/// A scan takes this many of the strongest paths into account.
const SCANNED_PATHS: usize = 20;
/// A scan covers this share of each side of the region, but reaches no further from its centre than so many wavelengths.
const SCANNED_SHARE: f64 = 0.9;
const WIDEST_SCAN: f64 = 1.5;
/// The offsets that a scan tries, and how many at a time.
const OFFSETS: usize = 128;
const BLOCK: usize = 4;
/// A climb takes each sinusoid to curve downwards by at least this share of its slope, which keeps the step uphill.
const SLOPE_AS_CURVATURE: f64 = 0.1;

/// What does not change about a user's region: the sinusoids at a set of offsets from a movable centre.
pub struct ScanTable<'a, V: Lanes> {
    antenna: &'a Antenna,
    pub departures: Vec<[V::Scalar; 3]>,
    /// dₗ − dₘ for each pair of paths, in the order of [`pairs`].
    gaps: Vec<[V::Scalar; 3]>,
    /// (BᴴB)ₘₗ for each pair, where B holds the path channels. Its trace is 1.
    pub overlaps: Vec<Cx<V::Scalar>>,
    /// Each stands for itself and its opposite.
    offsets: Vec<[V::Scalar; 3]>,
    /// For each block of offsets and each pair of paths that is scanned, the cosines and then the sines.
    waves: Vec<[[V::Scalar; BLOCK]; 2]>,
    /// How far the centre may be from the middle of the region.
    pub play: Point,
}

/// The pairs l > m of so many paths. Those of the strongest paths come first.
fn pairs(paths: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..paths).flat_map(|l| (0..l).map(move |m| (l, m)))
}

fn pair_count(paths: usize) -> usize {
    paths * paths.saturating_sub(1) / 2
}

/// The work of making a user's table, in the units of the budget.
pub fn table_work(user: &UserModel) -> f64 {
    (user.basis.len() * user.departures.len()) as f64
}

impl<'a, V: Lanes> ScanTable<'a, V> {
    pub fn new(user: &UserModel, antenna: &'a Antenna, zero: V) -> Self {
        let half = (antenna.region.max - antenna.region.min) / 2.0;
        let reach = half.map(|half| (SCANNED_SHARE * half).min(WIDEST_SCAN));
        // Each offset stands for its opposite too, so half of the box will do.
        let (strides, halved) = (Point::from(STRIDES), reach.imax());
        let offset = |index: usize| {
            let unit = (strides * index as f64).add_scalar(0.5).map(|x| x - f64::from(x as u32));
            let offset = Point::from_fn(|axis, _| if axis == halved { unit[axis] } else { 2.0 * unit[axis] - 1.0 });
            narrow_vector::<V>(offset.component_mul(&reach))
        };
        let (departures, paths) = (&user.departures, user.departures.len());
        let row = |path: usize| &user.basis[path * user.basis.len() / paths..][..user.basis.len() / paths];
        let overlap = |(l, m): (usize, usize)| {
            let overlap: Complex64 = row(l).iter().zip(row(m)).map(|(a, b)| a * b.conj()).sum();
            Cx { re: V::scalar(overlap.re), im: V::scalar(overlap.im) }
        };
        let mut table = ScanTable {
            antenna,
            departures: departures.iter().copied().map(narrow_vector::<V>).collect(),
            gaps: pairs(paths).map(|(l, m)| narrow_vector::<V>(departures[l] - departures[m])).collect(),
            overlaps: pairs(paths).map(overlap).collect(),
            offsets: (0..OFFSETS).map(offset).collect(),
            waves: Vec::new(),
            play: half.map(|half| half + OVERREACH * half.min(1.0)) - reach,
        };
        table.tabulate(zero);
        table
    }

    fn scanned_pairs(&self) -> usize {
        pair_count(self.departures.len().min(SCANNED_PATHS))
    }

    fn tabulate(&mut self, zero: V) {
        let pairs = self.scanned_pairs();
        self.waves = vec![[[V::Scalar::default(); BLOCK]; 2]; self.offsets.len() / BLOCK * pairs];
        kernel!(zero, {
            for (chunk, offsets) in self.offsets.chunks(V::COUNT).enumerate() {
                let mut position = [zero; 3];
                for (lane, offset) in offsets.iter().enumerate() {
                    (0..3).for_each(|axis| position[axis].lanes_mut()[lane] = offset[axis]);
                }
                for (pair, &gap) in self.gaps[..pairs].iter().enumerate() {
                    let (wave, run) = (field_response(gap, position), V::COUNT.min(BLOCK));
                    for lane in (0..V::COUNT).step_by(run) {
                        let index = chunk * V::COUNT + lane;
                        let [cosines, sines] = &mut self.waves[index / BLOCK * pairs + pair];
                        cosines[index % BLOCK..][..run].copy_from_slice(&wave.re.lanes()[lane..][..run]);
                        sines[index % BLOCK..][..run].copy_from_slice(&wave.im.lanes()[lane..][..run]);
                    }
                }
            }
        })
    }

    /// A random centre for a scan, from numbers uniform in ±1.
    #[inline(always)]
    pub fn centre(&self, random: [V; 3]) -> [V; 3] {
        self.around_the_middle(random, self.play)
    }

    /// A random position, from numbers uniform in ±1. Each coordinate is on a bound one time in three.
    #[inline(always)]
    pub fn random_position(&self, random: [V; 3]) -> [V; 3] {
        let region = &self.antenna.region;
        self.antenna.project(self.around_the_middle(random, 0.75 * (region.max - region.min)))
    }

    #[inline(always)]
    fn around_the_middle(&self, mut random: [V; 3], spread: Point) -> [V; 3] {
        let region = &self.antenna.region;
        for (axis, x) in random.iter_mut().enumerate() {
            *x = x.splat((region.min[axis] + region.max[axis]) / 2.0).plus(*x, x.splat(spread[axis]));
        }
        random
    }
}

/// The forms of one user, in each lane. Each is kept as its trace and the entry Tₗₘ = Eₘₗ of each pair.
pub struct PathForms<V: Lanes> {
    /// E
    pub gain: Vec<Cx<V>>,
    pub gain_trace: V,
    /// Q
    pub harm: Vec<Cx<V>>,
    pub harm_trace: V,
    /// cE − Q
    margin: Vec<Cx<V>>,
    /// gₗ·conj(gₘ) at the position last visited.
    waves: Vec<Cx<V>>,
    responses: Vec<Cx<V>>,
}

impl<V: Lanes> PathForms<V> {
    pub fn new(most_paths: usize, zero: V) -> Self {
        let [gain, harm, margin, waves] = [pair_count(most_paths); 4].map(|pairs| Cx::zeros(zero, pairs));
        let responses = Cx::zeros(zero, most_paths);
        PathForms { gain, gain_trace: zero, harm, harm_trace: zero, margin, waves, responses }
    }

    /// g at `position`.
    #[inline(always)]
    pub fn respond(&mut self, table: &ScanTable<V>, position: [V; 3]) -> &[Cx<V>] {
        for (response, &departure) in self.responses.iter_mut().zip(&table.departures) {
            *response = field_response(departure, position);
        }
        &self.responses[..table.departures.len()]
    }

    #[inline(always)]
    pub fn visit(&mut self, table: &ScanTable<V>, position: [V; 3]) {
        let paths = self.respond(table, position).len();
        for (l, &response) in self.responses[..paths].iter().enumerate() {
            for (wave, other) in self.waves[pair_count(l)..][..l].iter_mut().zip(&self.responses) {
                *wave = other.conj_times(response);
            }
        }
    }

    /// gᴴEg and gᴴQg at the position last visited.
    #[inline(always)]
    pub fn values(&self, table: &ScanTable<V>) -> [FormValue<V>; 2] {
        let zero = self.gain_trace.splat(0.0);
        let (mut gain, mut harm) = (Cx::real(zero), Cx::real(zero));
        for ((wave, e), q) in self.waves[..table.gaps.len()].iter().zip(&self.gain).zip(&self.harm) {
            gain = Cx { re: gain.re.plus(e.re, wave.re), im: gain.im.plus(e.im, wave.im) };
            harm = Cx { re: harm.re.plus(q.re, wave.re), im: harm.im.plus(q.im, wave.im) };
        }
        let two = zero.splat(2.0);
        [
            FormValue { trace: self.gain_trace, ripple: two * (gain.re - gain.im) },
            FormValue { trace: self.harm_trace, ripple: two * (harm.re - harm.im) },
        ]
    }

    /// Sets the ratio c that scans and climbs try to get under.
    #[inline(always)]
    pub fn set_level(&mut self, table: &ScanTable<V>, level: V) {
        for ((margin, e), q) in self.margin[..table.gaps.len()].iter_mut().zip(&self.gain).zip(&self.harm) {
            *margin = Cx { re: (-q.re).plus(level, e.re), im: (-q.im).plus(level, e.im) };
        }
    }

    /// Scans about `centre`. Each of `peaks` gets the best point of its share of the offsets.
    pub fn scan(&mut self, table: &ScanTable<V>, centre: [V; 3], peaks: &mut [[V; 3]]) {
        kernel!(centre[0], {
            let (zero, pairs) = (centre[0].splat(0.0), table.scanned_pairs());
            self.visit(table, centre);
            let shifted = &mut self.waves[..pairs];
            for (wave, &margin) in shifted.iter_mut().zip(&self.margin) {
                *wave = wave.times(margin);
            }
            let blocks = table.offsets.len() / BLOCK / peaks.len();
            for (share, peak) in peaks.iter_mut().enumerate() {
                let (mut highest, mut index, mut side) = (zero.splat(f64::NEG_INFINITY), zero, zero);
                for block in share * blocks..(share + 1) * blocks {
                    let (mut even, mut odd) = ([zero; BLOCK], [zero; BLOCK]);
                    for (term, [cosines, sines]) in shifted.iter().zip(&table.waves[block * pairs..]) {
                        for i in 0..BLOCK {
                            even[i] = even[i].plus(term.re, zero.broadcast(cosines[i]));
                            odd[i] = odd[i].plus(term.im, zero.broadcast(sines[i]));
                        }
                    }
                    let first = zero.splat((block * BLOCK) as u32 as f64);
                    for i in 0..BLOCK {
                        // The form is even − odd at the offset, and even + odd at its opposite.
                        let height = even[i] + odd[i].abs();
                        index = highest.if_less(height, first + zero.splat(i as f64), index);
                        side = highest.if_less(height, odd[i], side);
                        highest = highest.max(height);
                    }
                }
                let mut offset = [zero; 3];
                for lane in 0..V::COUNT {
                    let best = &table.offsets[index.get(lane) as u32 as usize];
                    (0..3).for_each(|axis| offset[axis].lanes_mut()[lane] = best[axis]);
                }
                let sign = side.if_less(zero, zero.splat(1.0), zero.splat(-1.0));
                for (offset, centre) in offset.iter_mut().zip(centre) {
                    *offset = centre.plus(sign, *offset);
                }
                *peak = table.antenna.project(offset);
            }
        })
    }

    /// One Newton step uphill from `position`, which was the last visited.
    #[inline(always)]
    pub fn climb(&self, table: &ScanTable<V>, position: [V; 3]) -> [V; 3] {
        let zero = position[0].splat(0.0);
        let (mut slope, [mut xx, mut yy, mut zz, mut xy, mut xz, mut yz]) = ([zero; 3], [zero; 6]);
        for ((&[x, y, z], &wave), margin) in table.gaps.iter().zip(&self.waves).zip(&self.margin) {
            let term = margin.times(wave);
            let (x, y, z) = (zero.broadcast(x), zero.broadcast(y), zero.broadcast(z));
            slope = [slope[0].minus(term.im, x), slope[1].minus(term.im, y), slope[2].minus(term.im, z)];
            let curve = term.re.max(term.im.abs() * zero.splat(SLOPE_AS_CURVATURE));
            let (cx, cy, cz) = (curve * x, curve * y, curve * z);
            (xx, yy, zz) = (xx.plus(cx, x), yy.plus(cy, y), zz.plus(cz, z));
            (xy, xz, yz) = (xy.plus(cx, y), xz.plus(cx, z), yz.plus(cy, z));
        }
        newton_step(table.antenna, position, slope, [xx, yy, zz, xy, xz, yz])
    }
}
