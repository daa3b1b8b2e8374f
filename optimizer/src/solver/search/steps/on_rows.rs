//! The step of one of the base station's antennas: it scans a pool of places for what `rows` says they save.
//!
//! At one frequency each lane is a chain. Over a band the lanes of several blocks are the subbands of one chain, whose
//! savings add up.

use super::rows::{RowBlock, Visit, change_row, multiply, saving};
use super::sampler::OVERREACH;
use crate::channel::Region;
use crate::kernels::matrix::{self, Part};
use crate::kernels::{Cx, LaneRng, Lanes, kernel, squared_distance, total};
use crate::solver::problem::{Antenna, PlacementProblem};

/// A step scans so many places for each hill of the region, within these bounds. Its product takes three at a time.
const PLACES_PER_HILL: f64 = 0.3;
const PLACES: [f64; 2] = [6.0, 96.0];
/// A new place is drawn up to so many times, until it is clear of the antennas.
const DRAWS: usize = 4;
/// At first a jump may cost up to this many times an average antenna's share of the cost.
const FIRST_TEMPERATURE: f64 = 0.5;
/// A climb goes about this many wavelengths from a place that was scanned, and up to this many from where it stands.
const FIRST_STRIDE: f64 = 0.1;
const LATER_STRIDE: f64 = 0.08;

pub struct RowStep<'a, V: Lanes> {
    problem: &'a PlacementProblem<'a>,
    /// Whether the lanes are subbands.
    is_band: bool,
    zero: V,
    /// The places that are scanned, and their conjugate rows in each block. Antennas with one region share them.
    places: Vec<[V; 3]>,
    pool: Vec<Vec<Cx<V>>>,
    pooled_for: Option<Region>,
    scores: Vec<V>,
    /// Where the antenna stands, where it might jump, and a step uphill from either.
    visits: [Visit<V>; 3],
    /// u, for every place of the pool.
    solved: Vec<Cx<V>>,
    scratch: [Vec<Cx<V>>; 2],
}

fn place_count(antenna: &Antenna) -> usize {
    // A region has about one hill to each half wavelength along each axis.
    let hills = (antenna.region.max - antenna.region.min).map(|side| 1.0 + 2.0 * side).product();
    (PLACES_PER_HILL * hills).clamp(PLACES[0], PLACES[1]) as usize / 3 * 3
}

/// The work of a sweep of the base station's antennas, on one block.
pub fn rows_work(problem: &PlacementProblem) -> f64 {
    let (Some(array), users) = (&problem.array, problem.users.len()) else { return 0.0 };
    let (mut work, mut last) = (0.0, None);
    for antenna in problem.array_antennas().iter().filter(|antenna| !antenna.is_fixed()) {
        let is_shared = last.replace(antenna.region) == Some(antenna.region) && !array.by_antenna;
        let (places, visit) = (place_count(antenna) as f64, (users * users + 2 * problem.elements) as f64);
        work += (places + 10.0) * visit + (if is_shared { 0.0 } else { places } + 4.0) * array.row_work(users);
    }
    work
}

impl<'a, V: Lanes> RowStep<'a, V> {
    /// Over a band there are so many `blocks` of subbands.
    pub fn new(problem: &'a PlacementProblem<'a>, blocks: Option<usize>, zero: V) -> Self {
        let (users, count) = (problem.users.len(), blocks.unwrap_or(1));
        let places = problem.array_antennas().iter().map(place_count).max().unwrap_or(1);
        let visit = Visit { position: [zero; 3], score: zero, rows: Cx::zeros(zero, count * users) };
        RowStep {
            problem,
            is_band: blocks.is_some(),
            zero,
            places: Vec::new(),
            pool: vec![Cx::zeros(zero, places * users); count],
            pooled_for: None,
            scores: zero.repeated(places),
            visits: [visit.clone(), visit.clone(), visit],
            solved: Cx::zeros(zero, places * users),
            scratch: [users; 2].map(|length| Cx::zeros(zero, length)),
        }
    }

    /// Has the next step draw new places. That must happen once the waves have changed.
    pub fn forget_places(&mut self) {
        self.pooled_for = None;
    }

    /// Moves the antenna at `index` of the array's `positions`, and brings the blocks up to date. `heat` runs from 1 to 0.
    pub fn take(
        &mut self,
        (index, positions): (usize, &mut [[V; 3]]),
        blocks: &mut [RowBlock<V>],
        heat: f64,
        rng: &mut LaneRng,
    ) {
        let (problem, zero, users) = (self.problem, self.zero, self.problem.users.len());
        let antenna = &problem.array_antennas()[index];
        if self.pooled_for != Some(antenna.region) || problem.array.as_ref().is_some_and(|array| array.by_antenna) {
            self.draw_places((index, positions), blocks, rng);
        }
        let [here, ..] = &mut self.visits;
        for (block, row) in blocks.iter_mut().zip(here.rows.chunks_exact_mut(users)) {
            row.iter_mut()
                .zip(block.channels[index..].iter().step_by(positions.len()))
                .for_each(|(to, from)| *to = *from);
            change_row(block.inverse, row, -1.0, &mut self.scratch[0]);
        }
        here.position = positions[index];
        let stands = (index, &*positions);
        self.judge(0, stands, blocks, false);
        self.scan(stands, blocks);
        let strides = kernel!(zero, { [self.random(rng).abs() * zero.splat(LATER_STRIDE), zero.splat(FIRST_STRIDE)] });
        for (visit, stride) in strides.into_iter().enumerate() {
            self.climb(visit, stride, stands, blocks);
        }
        if let Some(anchor) = &antenna.anchor {
            self.visit_and_keep(0, antenna.project(zero.splat_point(anchor)), stands, blocks);
        }
        let temperature = FIRST_TEMPERATURE * problem.goal.heat() * heat / positions.len() as f64;
        let noise = kernel!(zero, { self.random(rng).abs() * zero.splat(temperature) });
        let [here, jump, _] = &mut self.visits;
        kernel!(zero, {
            jump.score += noise;
            here.keep_better(jump);
        });
        positions[index] = here.position;
        for (block, row) in blocks.iter_mut().zip(here.rows.chunks_exact(users)) {
            block.channels[index..].iter_mut().step_by(positions.len()).zip(row).for_each(|(to, from)| *to = *from);
            change_row(block.inverse, row, 1.0, &mut self.scratch[0]);
        }
    }

    /// Uniform in ±1, for each chain.
    #[inline(always)]
    fn random(&self, rng: &mut LaneRng) -> V {
        let lanes = rng.uniform(self.zero);
        if self.is_band { lanes.spread(0) } else { lanes }
    }

    /// For each chain, the sum over its subbands.
    #[inline(always)]
    fn summed(&self, lanes: V) -> V {
        if self.is_band { lanes.splat(total(lanes)) } else { lanes }
    }

    /// Above zero where `position` is clear of all antennas but that at `index`.
    #[inline(always)]
    fn clearance(&self, position: [V; 3], (index, positions): (usize, &[[V; 3]])) -> V {
        let spacing = self.problem.array.as_ref().map_or(0.0, |array| array.spacing);
        let mut nearest = self.zero.splat(f64::INFINITY);
        for others in [&positions[..index], &positions[index + 1..]].into_iter().filter(|_| spacing > 0.0) {
            for other in others {
                let (x, y, z) = (position[0] - other[0], position[1] - other[1], position[2] - other[2]);
                nearest = nearest.min((x * x).plus(y, y).plus(z, z));
            }
        }
        nearest - nearest.splat(spacing * spacing)
    }

    /// What is compared: the `saving` of a place less its travel.
    #[inline(always)]
    fn score(&self, saving: V, position: [V; 3], index: usize) -> V {
        let Some(anchor) = &self.problem.array_antennas()[index].anchor else { return self.summed(saving) };
        self.summed(saving)
            .minus(squared_distance(position, anchor.as_ref()).sqrt(), saving.splat(self.problem.travel_weight))
    }

    fn draw_places(&mut self, stands: (usize, &[[V; 3]]), blocks: &[RowBlock<V>], rng: &mut LaneRng) {
        let (antenna, zero) = (&self.problem.array_antennas()[stands.0], self.zero);
        let (middle, half) =
            ((antenna.region.min + antenna.region.max) / 2.0, (antenna.region.max - antenna.region.min) / 2.0);
        self.places.clear();
        kernel!(zero, {
            for _ in 0..place_count(antenna) {
                let (mut place, mut clearance) = ([zero; 3], zero.splat(-1.0));
                for _ in 0..DRAWS {
                    let mut drawn = zero.splat_point(&middle);
                    for axis in (0..3).filter(|&axis| half[axis] > 0.0) {
                        drawn[axis] = drawn[axis]
                            .plus(self.random(rng), zero.splat(half[axis] + OVERREACH * half[axis].min(1.0)));
                    }
                    for (place, drawn) in place.iter_mut().zip(antenna.project(drawn)) {
                        *place = clearance.if_less(zero, drawn, *place);
                    }
                    clearance = self.clearance(place, stands);
                }
                self.places.push(place);
            }
        });
        for (block, pool) in blocks.iter().zip(&mut self.pool) {
            for (&place, row) in self.places.iter().zip(pool.chunks_exact_mut(self.problem.users.len())) {
                block.array.row(stands.0, place, row);
            }
            kernel!(zero, { pool.iter_mut().for_each(|entry| *entry = entry.conj()) });
        }
        self.pooled_for = Some(antenna.region);
    }

    /// Makes the second visit the best place of the pool.
    fn scan(&mut self, stands: (usize, &[[V; 3]]), blocks: &[RowBlock<V>]) {
        let (users, zero, count) = (self.problem.users.len(), self.zero, self.places.len());
        kernel!(zero, {
            self.scores.fill(zero);
            for (block, pool) in blocks.iter().zip(&self.pool) {
                // With conjugate rows this is the conjugate of Br, which saves as much.
                matrix::product(&mut self.solved, &pool[..count * users], block.inverse, users, Part::Whole);
                let places = pool.chunks_exact(users).zip(self.solved.chunks_exact(users));
                for (score, (row, solved)) in self.scores[..count].iter_mut().zip(places) {
                    *score += saving(row, solved, block.sensitivities).0;
                }
            }
            let (never, mut best) = (zero.splat(f64::NEG_INFINITY), zero);
            let (mut position, mut highest) = (stands.1[stands.0], never);
            for (index, (&place, &saving)) in self.places.iter().zip(&self.scores).enumerate() {
                let score = self.clearance(place, stands).if_less(zero, never, self.score(saving, place, stands.0));
                for (position, place) in position.iter_mut().zip(place) {
                    *position = highest.if_less(score, place, *position);
                }
                (best, highest) =
                    (highest.if_less(score, zero.splat(index as f64), best), highest.if_less(score, score, highest));
            }
            let jump = &mut self.visits[1];
            (jump.position, jump.score) = (position, highest);
            for (rows, pool) in jump.rows.chunks_exact_mut(users).zip(&self.pool) {
                for lane in 0..V::COUNT {
                    for (entry, found) in rows.iter_mut().zip(&pool[best.get(lane) as u32 as usize * users..]) {
                        entry.set_lane(lane, found.lane(lane));
                    }
                }
                rows.iter_mut().for_each(|entry| *entry = entry.conj());
            }
        })
    }

    /// Scores a visit from its rows. If it `must_be_clear`, it cannot win where it is too near another antenna.
    fn judge(&mut self, visit: usize, stands: (usize, &[[V; 3]]), blocks: &[RowBlock<V>], must_be_clear: bool) {
        let (users, zero, position) = (self.problem.users.len(), self.zero, self.visits[visit].position);
        kernel!(zero, {
            let mut sum = zero;
            for (block, row) in blocks.iter().zip(self.visits[visit].rows.chunks_exact(users)) {
                multiply(&mut self.scratch[0], block.inverse, row);
                sum += saving(row, &self.scratch[0], block.sensitivities).0;
            }
            let clearance = if must_be_clear { self.clearance(position, stands) } else { zero };
            self.visits[visit].score =
                clearance.if_less(zero, zero.splat(f64::NEG_INFINITY), self.score(sum, position, stands.0));
        })
    }

    /// Takes a visit to `position`, in the chains where that is better.
    fn visit_and_keep(&mut self, visit: usize, position: [V; 3], stands: (usize, &[[V; 3]]), blocks: &[RowBlock<V>]) {
        self.visits[2].position = position;
        for (block, row) in blocks.iter().zip(self.visits[2].rows.chunks_exact_mut(self.problem.users.len())) {
            block.array.row(stands.0, position, row);
        }
        self.judge(2, stands, blocks, true);
        let (kept, tried) = self.visits.split_at_mut(2);
        kernel!(self.zero, { kept[visit].keep_better(&tried[0]) })
    }

    /// Tries a step of the length `stride` uphill from a visit.
    fn climb(&mut self, visit: usize, stride: V, stands: (usize, &[[V; 3]]), blocks: &mut [RowBlock<V>]) {
        let (antenna, users, zero) = (&self.problem.array_antennas()[stands.0], self.problem.users.len(), self.zero);
        let (mut position, mut downhill) = (self.visits[visit].position, [zero; 3]);
        let position = kernel!(zero, {
            for (block, row) in blocks.iter_mut().zip(self.visits[visit].rows.chunks_exact(users)) {
                let [solved, by_row] = &mut self.scratch;
                multiply(solved, block.inverse, row);
                let (saving, share) = saving(row, solved, block.sensitivities);
                let weighted = &mut self.solved[..users];
                for ((weighted, solved), &sensitivity) in weighted.iter_mut().zip(&*solved).zip(block.sensitivities) {
                    *weighted = solved.scale(sensitivity);
                }
                multiply(by_row, block.inverse, weighted);
                for (entry, &solved) in by_row.iter_mut().zip(&*solved) {
                    *entry = entry.plus_scaled(solved, -saving).scale(share);
                }
                for (sum, slope) in downhill.iter_mut().zip(block.array.row_slope(stands.0, position, (by_row, 1))) {
                    *sum += slope;
                }
            }
            let mut squared = zero.splat(1e-30);
            for (axis, slope) in downhill.iter_mut().enumerate() {
                let (low, high, sum) = (antenna.region.min[axis], antenna.region.max[axis], self.summed(*slope));
                let room = zero.if_less(sum, position[axis] - zero.splat(low), zero.splat(high) - position[axis]);
                *slope = zero.if_less(room, sum, zero);
                squared = squared.plus(*slope, *slope);
            }
            for (position, slope) in position.iter_mut().zip(downhill) {
                *position = position.minus(slope, stride / squared.sqrt());
            }
            antenna.project(position)
        });
        self.visit_and_keep(visit, position, stands, blocks);
    }
}
