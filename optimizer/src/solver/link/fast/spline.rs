//! A user's channel over its region as a B-spline, which costs the same to evaluate for any number of paths.
//!
//! Let β be the B-spline of `TAPS` taps, and Δ the spacing of the nodes xᵢ. By Poisson's sum,
//!
//! Σᵢ β((x − xᵢ)/Δ)·e^(j2π·d·xᵢ) = sinc(dΔ)^TAPS·e^(j2π·d·x) + aliases,
//!
//! and the largest alias is (dΔ/(1 − dΔ))^TAPS of the wave itself. So the nodes hold the sum of the paths, each divided
//! by its sinc terms, and no system needs solving. The aliases multiply a path and add nothing beside it, so weak
//! paths and nearly parallel channels are as accurate as any.
//!
//! The departures are first centred on zero, which allows a wider spacing. That turns the whole channel by a phase
//! that depends on the position, and no power depends on such a phase.
//!
//! Here a register runs along the antennas, and each lane's position is looked up in turn.

use std::f64::consts::PI;

use crate::channel::Region;
use crate::kernels::matrix::transpose;
use crate::kernels::{Cx, Lanes, MOST_LANES, kernel};
use crate::solver::problem::UserModel;

const TAPS: usize = 3;
/// dΔ for the fastest wave.
const TURNS_PER_CELL: f64 = 0.25;
/// The pairs of opposite nodes that are summed at once, along the last axis.
const PAIRS: usize = 3;

/// The nodes along one axis, which are symmetric about the middle of the region.
#[derive(Clone, Copy)]
struct Knots {
    axis: usize,
    middle: f64,
    spacing: f64,
    /// Zero on a fixed axis, which has one node.
    cells: usize,
    mean_departure: f64,
}

impl Knots {
    fn new(user: &UserModel, region: &Region, axis: usize) -> Self {
        let departures = || user.departures.iter().map(|departure| departure[axis]);
        let (low, high) = (departures().fold(f64::MAX, f64::min), departures().fold(f64::MIN, f64::max));
        let spacing = (2.0 * TURNS_PER_CELL / (high - low)).min(1.0);
        let (min, max) = (region.min[axis], region.max[axis]);
        let cells = ((max - min) / spacing).ceil().min(u16::MAX.into()) as usize;
        Knots { axis, middle: (min + max) / 2.0, spacing, cells, mean_departure: (low + high) / 2.0 }
    }

    fn nodes(&self) -> usize {
        if self.cells == 0 { 1 } else { self.cells + TAPS - 1 }
    }

    /// How far `node` is from the middle.
    fn offset(&self, node: usize) -> f64 {
        (node as f64 - (self.nodes() - 1) as f64 / 2.0) * self.spacing
    }
}

/// Where a user's nodes would lie. The axis with the most comes last.
#[derive(Clone, Copy)]
pub struct SplineGrid([Knots; 3]);

impl SplineGrid {
    /// None if the region is a point.
    pub fn new(user: &UserModel, region: &Region) -> Option<Self> {
        let mut knots = [0, 1, 2].map(|axis| Knots::new(user, region, axis));
        knots.sort_by_key(|knots| knots.cells);
        (knots[2].cells > 0).then_some(SplineGrid(knots))
    }

    pub fn nodes(&self) -> usize {
        self.0.iter().fold(1, |nodes, knots| knots.nodes().saturating_mul(nodes))
    }
}

pub struct ChannelSpline<V: Lanes> {
    grid: SplineGrid,
    /// Every node for one register of antennas, and then for the next.
    nodes: Vec<Cx<V>>,
    /// From one node to the next along the first two axes, or zero along a fixed one.
    strides: [usize; 2],
}

/// The nodes around a position in each lane.
struct Stencil<V> {
    first_node: V,
    weights: [[V; TAPS]; 3],
    /// The derivatives of the weights.
    slopes: [[V; TAPS]; 3],
}

impl<V: Lanes> ChannelSpline<V> {
    /// `basis` is that of `user`, in this precision.
    pub fn new(grid: SplineGrid, user: &UserModel, basis: &[Cx<V::Scalar>], zero: V) -> Self {
        let [first, second, last] = grid.0;
        let (paths, length) = (user.departures.len(), last.nodes());
        let antennas = basis.len() / paths;
        let mut nodes = Cx::zeros(zero, grid.nodes() * antennas.div_ceil(V::COUNT));
        let waves = grid.0.map(|knots| AxisWaves::new(&knots, user, zero));
        let along_last = waves[2].cosines_and_sines(length);
        let (mut columns, mut turned) = (Cx::zeros(zero, paths), Cx::zeros(zero, paths));
        kernel!(zero, {
            for (block, nodes) in nodes.chunks_exact_mut(grid.nodes()).enumerate() {
                for (column, row) in columns.iter_mut().zip(basis.chunks_exact(antennas)) {
                    for (lane, entry) in row[block * V::COUNT..].iter().take(V::COUNT).enumerate() {
                        column.set_lane(lane, *entry);
                    }
                }
                for (index, line) in nodes.chunks_exact_mut(length).enumerate() {
                    let (x, y) = (waves[0].at(index / second.nodes()), waves[1].at(index % second.nodes()));
                    for (chunk, turned) in turned.chunks_mut(V::COUNT).enumerate() {
                        let middle = waves[0].middle[chunk].times(waves[1].middle[chunk]).times(waves[2].middle[chunk]);
                        let phase = x[chunk].times(y[chunk]).times(middle);
                        for (lane, (turned, column)) in turned.iter_mut().zip(&columns[chunk * V::COUNT..]).enumerate()
                        {
                            *turned = column.times(Cx::shared(zero, phase.lane(lane)));
                        }
                    }
                    sum_line(line, &turned, &along_last);
                }
            }
        });
        let stride = |knots: Knots, stride: usize| if knots.cells == 0 { 0 } else { stride };
        ChannelSpline { grid, nodes, strides: [stride(first, second.nodes() * length), stride(second, length)] }
    }

    #[inline(always)]
    fn stencil(&self, position: [V; 3]) -> Stencil<V> {
        let zero = position[0].splat(0.0);
        let mut stencil = Stencil { first_node: zero, weights: [[zero; TAPS]; 3], slopes: [[zero; TAPS]; 3] };
        for (i, (knots, stride)) in self.grid.0.iter().zip([self.strides[0], self.strides[1], 1]).enumerate() {
            let per_cell = zero.splat(if knots.cells == 0 { 0.0 } else { 1.0 / knots.spacing });
            let cells = knots.cells as u32 as f64;
            let at = zero.splat(cells / 2.0).plus(position[knots.axis] - zero.splat(knots.middle), per_cell);
            // In this order, a lane that holds NaN gets a cell too.
            let cell = (at - zero.splat(0.5)).round();
            let cell = zero.if_less(cell, cell.min(zero.splat((cells - 1.0).max(0.0))), zero);
            stencil.first_node = stencil.first_node.plus(cell, zero.splat(stride as u32 as f64));
            let (ahead, behind, half) = (at - cell, zero.splat(1.0) - (at - cell), zero.splat(0.5));
            stencil.weights[i] = [half * behind * behind, half.plus(ahead, behind), half * ahead * ahead];
            stencil.slopes[i] = [-behind * per_cell, (behind - ahead) * per_cell, ahead * per_cell];
        }
        stencil
    }

    /// The `TAPS` nodes along the last axis, at the taps `i` and `j` of the others.
    #[inline(always)]
    fn taps<'a>(&self, nodes: &'a [Cx<V>], i: usize, j: usize) -> &'a [Cx<V>] {
        &nodes[i * self.strides[0] + j * self.strides[1]..][..TAPS]
    }

    /// Makes h at `position`.
    pub fn channel(&self, position: [V; 3], channel: &mut [Cx<V>]) {
        kernel!(position[0], {
            let (zero, stencil) = (position[0].splat(0.0), self.stencil(position));
            let [x, y, z] = &stencil.weights;
            let across = outer(x, y);
            for (nodes, channel) in self.nodes.chunks_exact(self.grid.nodes()).zip(channel.chunks_mut(V::COUNT)) {
                let mut found = [Cx::real(zero); MOST_LANES];
                for (lane, found) in found[..V::COUNT].iter_mut().enumerate() {
                    let nodes = &nodes[stencil.first_node.get(lane) as u32 as usize..];
                    let mut sums = [Cx::real(zero); TAPS];
                    for (i, across) in across.iter().enumerate() {
                        for (j, weight) in across.iter().enumerate() {
                            for (sum, node) in sums.iter_mut().zip(self.taps(nodes, i, j)) {
                                *sum = sum.plus_scaled(*node, weight.spread(lane));
                            }
                        }
                    }
                    for (sum, weight) in sums.into_iter().zip(z) {
                        *found = found.plus_scaled(sum, weight.spread(lane));
                    }
                }
                transpose(channel, &found[..V::COUNT]);
            }
        })
    }

    /// Adds the gradient of −2·Re(vᴴh) at `position`, for a fixed v.
    pub fn add_slope(&self, position: [V; 3], v: &[Cx<V>], gradient: &mut [V; 3]) {
        kernel!(position[0], {
            let (zero, stencil) = (position[0].splat(0.0), self.stencil(position));
            let ([x, y, z], [dx, dy, dz]) = (&stencil.weights, &stencil.slopes);
            let (across, by_x, by_y) = (outer(x, y), outer(dx, y), outer(x, dy));
            let mut found = [[zero; 3]; MOST_LANES];
            for (nodes, v) in self.nodes.chunks_exact(self.grid.nodes()).zip(v.chunks(V::COUNT)) {
                let mut by_lane = [Cx::real(zero); MOST_LANES];
                transpose(&mut by_lane[..V::COUNT], v);
                for (lane, (found, v)) in found[..V::COUNT].iter_mut().zip(&by_lane).enumerate() {
                    let nodes = &nodes[stencil.first_node.get(lane) as u32 as usize..];
                    let mut sums = [[zero; TAPS]; 3];
                    for i in 0..TAPS {
                        for j in 0..TAPS {
                            let weights = [by_x[i][j].spread(lane), by_y[i][j].spread(lane), across[i][j].spread(lane)];
                            for (k, node) in self.taps(nodes, i, j).iter().enumerate() {
                                let overlap = (v.re * node.re).plus(v.im, node.im);
                                for (sums, weight) in sums.iter_mut().zip(weights) {
                                    sums[k] = sums[k].plus(overlap, weight);
                                }
                            }
                        }
                    }
                    for ((found, sums), weights) in found.iter_mut().zip(sums).zip([z, z, dz]) {
                        for (sum, weight) in sums.into_iter().zip(weights) {
                            *found = found.plus(sum, weight.spread(lane));
                        }
                    }
                }
            }
            for (i, knots) in self.grid.0.iter().enumerate() {
                let mut slope = zero;
                for (lane, found) in found[..V::COUNT].iter().enumerate() {
                    slope.lanes_mut()[lane] = found[i].sum();
                }
                gradient[knots.axis] = gradient[knots.axis].minus(slope, zero.splat(2.0));
            }
        })
    }
}

#[inline(always)]
fn outer<V: Lanes>(a: &[V; TAPS], b: &[V; TAPS]) -> [[V; TAPS]; TAPS] {
    let mut products = [*b; TAPS];
    for (row, &a) in products.iter_mut().zip(a) {
        for product in row {
            *product = *product * a;
        }
    }
    products
}

/// Fills the nodes along the last axis. Two opposite nodes are C ± jS, where C and S are sums of the paths with real
/// weights, which halves the work.
#[inline(always)]
fn sum_line<V: Lanes>(line: &mut [Cx<V>], paths: &[Cx<V>], weights: &[[[V::Scalar; 2]; PAIRS]]) {
    let (zero, length) = (paths[0].re.splat(0.0), line.len());
    for (chunk, weights) in weights.chunks_exact(paths.len()).enumerate() {
        let mut sums = [[Cx::real(zero); 2]; PAIRS];
        for (&path, weights) in paths.iter().zip(weights) {
            for (sum, &weight) in sums.as_flattened_mut().iter_mut().zip(weights.as_flattened()) {
                *sum = sum.plus_scaled(path, zero.broadcast(weight));
            }
        }
        for (node, [even, odd]) in (chunk * PAIRS..length.div_ceil(2)).zip(sums) {
            line[node] = Cx { re: even.re - odd.im, im: even.im + odd.re };
            line[length - 1 - node] = Cx { re: even.re + odd.im, im: even.im - odd.re };
        }
    }
}

/// Each path's factor along one axis. Here a register runs along the paths.
struct AxisWaves<V> {
    paths: usize,
    /// e^(j2π·d·middle)/sinc(dΔ)^TAPS
    middle: Vec<Cx<V>>,
    /// e^(j2π·d·offset), a row for each node.
    offsets: Vec<Cx<V>>,
}

impl<V: Lanes> AxisWaves<V> {
    fn new(knots: &Knots, user: &UserModel, zero: V) -> Self {
        let (paths, chunks) = (user.departures.len(), user.departures.len().div_ceil(V::COUNT));
        let (mut middle, mut offsets) = (Cx::zeros(zero, chunks), Cx::zeros(zero, chunks * knots.nodes()));
        kernel!(zero, {
            for (chunk, departures) in user.departures.chunks(V::COUNT).enumerate() {
                let mut d = zero;
                for (lane, departure) in departures.iter().enumerate() {
                    d.set(lane, departure[knots.axis] - knots.mean_departure);
                }
                let half_turns = (d * zero.splat(knots.spacing / 2.0)).abs().max(zero.splat(1e-6));
                let undone = half_turns * zero.splat(2.0 * PI) / Cx::phasor(half_turns).im;
                middle[chunk] = Cx::phasor(d * zero.splat(knots.middle));
                for _ in 0..if knots.cells == 0 { 0 } else { TAPS } {
                    middle[chunk] = middle[chunk].scale(undone);
                }
                for node in 0..knots.nodes() {
                    offsets[node * chunks + chunk] = Cx::phasor(d * zero.splat(knots.offset(node)));
                }
            }
        });
        AxisWaves { paths, middle, offsets }
    }

    #[inline(always)]
    fn at(&self, node: usize) -> &[Cx<V>] {
        &self.offsets[node * self.middle.len()..][..self.middle.len()]
    }

    /// The weights that [`sum_line`] takes: for `PAIRS` nodes of the first half at a time, those of every path.
    fn cosines_and_sines(&self, nodes: usize) -> Vec<[[V::Scalar; 2]; PAIRS]> {
        let half = nodes.div_ceil(2);
        let mut weights = vec![[[V::Scalar::default(); 2]; PAIRS]; half.div_ceil(PAIRS) * self.paths];
        for node in 0..half {
            let (waves, weights) = (self.at(node), &mut weights[node / PAIRS * self.paths..][..self.paths]);
            for (path, weights) in weights.iter_mut().enumerate() {
                let wave = waves[path / V::COUNT].lane(path % V::COUNT);
                weights[node % PAIRS] = [wave.re, wave.im];
            }
        }
        weights
    }
}
