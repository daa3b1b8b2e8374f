//! The steps over a band for users with many paths. They work on the channel itself, so no matrix grows with the paths.
//!
//! A step scans a run of the user's pool, and the hilltops that the chain has found for it before. It climbs from the
//! best of each. The subbands do not shift, so that those channels hold for the whole search.
//!
//! A climb lets the rate change at its price λ. The cost then falls by the mean of a·((λ + aq)·δx − δq), with a = 1/s
//! (see `band_chain`). In each subband that is the margin which `on_table` climbs, and so is its expected curvature.

use std::f64::consts::TAU;
use std::mem::swap;
use std::ops::Range;

use super::band_chain::{BandChain, PricedPlace};
use super::band_pool::{BandPlaces, BandPool, SCANNED};
use super::on_table::expected_step;
use super::scan::OWN_HILL;
use crate::channel::Point;
use crate::kernels::matrix::{self, Part, norm_sqr};
use crate::kernels::{Cx, Double, Lanes, kernel, total, total_log};
use crate::solver::budget::WorkBudget;
use crate::solver::link::fast::FastLink;
use crate::solver::problem::{Antenna, PlacementProblem};
use crate::solver::search::anneal::Steps;

/// The hilltops that a chain keeps for each user.
const TOPS: usize = 8;
/// Places are scanned so many at a time, which keeps their products in the nearest cache.
const BATCH: usize = 12;
/// Until this share of the sweeps is over, users jump so often that climbing their own hills is wasted.
const FIRST_CLIMB: f64 = 0.3;

/// The work of one sweep on one block of subbands, in the units of the budget. A step has three climbs.
pub fn pool_sweep_work(problem: &PlacementProblem) -> f64 {
    let (users, antennas) = (problem.users.len(), problem.elements);
    let visits = users * (SCANNED + TOPS + 12) * users * (antennas + users);
    (visits + 6 * problem.samples[0].len() * (antennas + 2)) as f64 + problem.evaluation_work()
}

/// One place of the user being moved.
#[derive(Clone)]
struct Visit<V> {
    /// h
    place: BandPlaces<V>,
    /// y, and x and q, in each block.
    solved: Vec<Vec<Cx<V>>>,
    forms: Vec<[V; 2]>,
    priced: PricedPlace,
}

pub struct PoolSteps<'a, 'b, V: Lanes> {
    chain: BandChain<'a, 'b, V>,
    pools: &'b [&'b BandPool<'a, V>],
    tops: Vec<BandPlaces<V>>,
    /// The sums of x, q and ‖h‖² in each block, over the places scanned. Over all space ‖h‖² has the mean 1.
    sums: Vec<[V; 3]>,
    /// The best place so far, the one being tried, and where a climb from that lands.
    best: Visit<V>,
    tried: Visit<V>,
    landed: Visit<V>,
    by_user: [Vec<Cx<V>>; 2],
    by_path: [Vec<Cx<V>>; 2],
    by_antenna: Vec<Cx<V>>,
}

impl<V: Lanes> Steps for PoolSteps<'_, '_, V> {
    fn begin_sweep(&mut self, progress: f64, _: usize, _: &mut WorkBudget) -> Option<()> {
        // The steps keep the channels up to date.
        let BandChain { band, coordinates, .. } = &mut self.chain;
        if progress > 0.0 {
            band.receiver.correlate()
        } else {
            band.load(coordinates, 0)
        };
        self.chain.prepare_sweep()
    }

    fn step(&mut self, antenna: &Antenna, progress: f64) {
        let Some(user) = antenna.user().filter(|_| !antenna.is_fixed()) else { return };
        let (pool, mut tops) = (&self.pools[user].places, std::mem::take(&mut self.tops[user]));
        self.chain.take_out(user);
        self.sums.fill([self.chain.band.receiver.zero; 3]);
        let (count, mut of_pool, mut of_tops) = (pool.positions.len(), Vec::new(), Vec::new());
        let first = (self.chain.rng.fraction() * count as f64) as usize;
        let end = first + SCANNED.min(count);
        for run in [first..end.min(count), 0..end.saturating_sub(count)] {
            self.scan(user, pool, run, &mut of_pool);
        }
        let sums = self.sums.clone();
        self.scan(user, &tops, 0..tops.positions.len(), &mut of_tops);
        self.sums = sums;

        self.stay(user, progress);
        if let Some(anchor) = antenna.anchor {
            self.tried.place.positions[0] = antenna.region.clamp(anchor);
            self.pools[user].fill(&mut self.tried.place, &mut self.by_path[0]);
            self.tried.price(user, &self.chain, &mut self.by_user[0]);
            self.keep_if_better();
        }
        // The temperature adds a random cost to staying.
        self.best.priced.cost += self.chain.temperature(1.0 - progress) * self.chain.rng.fraction();
        let by_cost = |a: &&(usize, f64), b: &&(usize, f64)| a.1.total_cmp(&b.1);
        for (is_top, costs) in [(true, &of_tops), (false, &of_pool)] {
            let Some(&(place, _)) = costs.iter().min_by(by_cost) else { continue };
            self.tried.place.put(0, if is_top { &tops } else { pool }, place);
            self.tried.price(user, &self.chain, &mut self.by_user[0]);
            self.climb(user);
            // A new top replaces the one of its hill, or else the dearest.
            let is_same = |top: &Point| is_on_hill(top, &self.tried.priced.position);
            let dearest = of_tops.iter().max_by(by_cost).map_or(0, |dearest| dearest.0);
            let free = if tops.positions.len() < TOPS { tops.positions.len() } else { dearest };
            tops.put(tops.positions.iter().position(is_same).unwrap_or(free), &self.tried.place, 0);
            self.keep_if_better();
        }
        self.tops[user] = tops;
        let Visit { place, solved, forms, priced } = &self.best;
        let blocks = (0..forms.len()).map(|block| (place.channel(0, block), &solved[block][..], forms[block][0]));
        self.chain.put_back(user, *priced, blocks);
    }
}

impl<'a, 'b, V: Lanes> PoolSteps<'a, 'b, V> {
    pub fn new(chain: BandChain<'a, 'b, V>, pools: &'b [&'b BandPool<'a, V>]) -> Self {
        let (model, blocks) = (chain.band.paths.model, chain.band.receiver.blocks.len());
        let (users, antennas, zero) = (model.problem.users.len(), model.problem.elements, model.zero);
        let complex = |length: usize| Cx::zeros(zero, length);
        let place = BandPlaces { positions: vec![Point::zeros()], channels: vec![complex(antennas); blocks] };
        let (solved, forms) = (vec![complex(users); blocks], vec![[zero; 2]; blocks]);
        let visit = Visit { place, solved, forms, priced: PricedPlace::default() };
        PoolSteps {
            chain,
            pools,
            tops: vec![BandPlaces::new(blocks); users],
            sums: vec![[zero; 3]; blocks],
            best: visit.clone(),
            tried: visit.clone(),
            landed: visit,
            by_user: [BATCH * users; 2].map(complex),
            by_path: [model.problem.most_paths(); 2].map(complex),
            by_antenna: complex(antennas),
        }
    }

    /// Makes the best place the one where the user stands, or the top of its hill.
    fn stay(&mut self, user: usize, progress: f64) {
        self.tried.place.positions[0] = self.chain.position(user);
        for (channel, block) in self.tried.place.channels.iter_mut().zip(&self.chain.band.receiver.blocks) {
            let antennas = channel.len();
            channel.copy_from_slice(&block.channels[user * antennas..][..antennas]);
        }
        self.tried.price(user, &self.chain, &mut self.by_user[0]);
        if progress >= FIRST_CLIMB {
            self.climb(user);
        }
        swap(&mut self.best, &mut self.tried);
    }

    fn keep_if_better(&mut self) {
        if self.tried.priced.cost < self.best.priced.cost {
            swap(&mut self.best, &mut self.tried);
        }
    }

    /// Adds to `costs` each of a `run` of places that is not on the user's own hill, priced as `band_scan` prices one.
    fn scan(&mut self, user: usize, places: &BandPlaces<V>, run: Range<usize>, costs: &mut Vec<(usize, f64)>) {
        let (chain, receiver, here) = (&self.chain, &self.chain.band.receiver, self.chain.position(user));
        let (users, antennas, zero, share) =
            (receiver.users, receiver.antennas, receiver.zero, 1.0 / receiver.subbands as f64);
        let (power, target, [overlaps, solved]) =
            (chain.powers[user].get(0), chain.band.targets[user], &mut self.by_user);
        for first in run.clone().step_by(BATCH) {
            let (rows, mut sums) = (BATCH.min(run.end - first), [[zero.splat(1.0), zero]; BATCH]);
            for (block, others) in receiver.blocks.iter().enumerate() {
                let channels = &places.channels[block][first * antennas..][..rows * antennas];
                matrix::product(overlaps, channels, &others.channels, antennas, Part::Whole);
                matrix::product(solved, &overlaps[..rows * users], &others.inverse, users, Part::Whole);
                kernel!(zero, {
                    for (row, [product, harms]) in sums[..rows].iter_mut().enumerate() {
                        let energy = norm_sqr(&channels[row * antennas..][..antennas]);
                        let [gain, harm] = forms(
                            energy,
                            &overlaps[row * users..],
                            &solved[row * users..],
                            &chain.sensitivities[block],
                        );
                        let received = zero.splat(1.0).plus(zero.splat(power), gain);
                        (*product, *harms) =
                            (*product * received * zero.splat(1.0 / (1.0 + target)), *harms + harm / received);
                        let [gains, all_harms, energies] = self.sums[block];
                        self.sums[block] = [gains + gain, all_harms + harm, energies + energy];
                    }
                });
            }
            for (place, &[product, harms]) in (first..).zip(&sums[..rows]) {
                let (position, ratio) = (&places.positions[place], (share * total_log(product)).exp());
                let needed = power * target / (ratio * (1.0 + target) - 1.0).max(V::EPSILON);
                let cost = needed * (chain.weights[user].get(0) + ratio * share * total(harms));
                costs.extend((!is_on_hill(position, &here)).then(|| (place, cost + chain.travel_cost(user, position))));
            }
        }
    }

    /// Takes one Newton step from the place being tried, which becomes the place where it lands if that is cheaper.
    fn climb(&mut self, user: usize) {
        let (model, pool, from) = (self.chain.band.paths.model, self.pools[user], &self.tried);
        let (zero, users, PricedPlace { position, power, price, .. }) = (model.zero, self.pools.len(), from.priced);
        let ([harmed, weights], [responses, by_path]) = (&mut self.by_user, &mut self.by_path);
        let (harmed, weights) = (&mut harmed[..users], &mut weights[..users]);
        let (mut slope, mut height) = ([zero; 3], zero);
        for (block, others) in self.chain.band.receiver.blocks.iter().enumerate() {
            let (responses, solved) = (pool.respond(&position, block, responses), &from.solved[block]);
            kernel!(zero, {
                let ([gain, harm], [gains, harms, energies]) = (from.forms[block], self.sums[block]);
                let of_harm = zero.splat(1.0) / (zero.splat(1.0 / power) + gain);
                let level = of_harm * zero.splat(price).plus(of_harm, harm);
                height += level * (gain - gains / energies) - of_harm * (harm - harms / energies);
                for ((harmed, y), &price) in harmed.iter_mut().zip(solved).zip(&self.chain.sensitivities[block]) {
                    *harmed = y.scale(price * of_harm);
                }
                matrix::row_product(weights, harmed, &others.inverse);
                for (weight, &y) in weights.iter_mut().zip(solved) {
                    *weight = weight.plus_scaled(y, level);
                }
                matrix::combine_own(&mut self.by_antenna, &others.channels, weights);
                for (v, &h) in self.by_antenna.iter_mut().zip(from.place.channel(0, block)) {
                    *v = v.plus_scaled(h, -level).scale(zero.splat(1.0 / TAU));
                }
                model.add_slope(
                    (user, 0),
                    (zero.splat_point(&position), responses),
                    &self.by_antenna,
                    by_path,
                    &mut slope,
                );
            });
        }
        let one = Double::zero(pulp::Scalar::new());
        let margin = (slope.map(|slope| one.splat(total(slope))), one.splat(total(height)));
        let top = expected_step(&model.problem.antennas[user], one.splat_point(&position), margin, pool.gap_moments);
        self.landed.place.positions[0] = top.map(|x| x.get(0)).into();
        pool.fill(&mut self.landed.place, responses);
        self.landed.price(user, &self.chain, harmed);
        if self.landed.priced.cost < self.tried.priced.cost {
            swap(&mut self.tried, &mut self.landed);
        }
    }
}

impl<V: Lanes> Visit<V> {
    /// Makes all that follows from the channel. `overlaps` is scratch space.
    fn price(&mut self, user: usize, chain: &BandChain<V>, overlaps: &mut [Cx<V>]) {
        let overlaps = &mut overlaps[..chain.powers.len()];
        for (block, others) in chain.band.receiver.blocks.iter().enumerate() {
            let (channel, solved) = (self.place.channel(0, block), &mut self.solved[block]);
            matrix::row_product(overlaps, channel, &others.channels);
            matrix::row_product(solved, overlaps, &others.inverse);
            self.forms[block] =
                kernel!(channel[0].re, { forms(norm_sqr(channel), overlaps, solved, &chain.sensitivities[block]) });
        }
        self.priced = chain.price(user, self.place.positions[0], &self.forms);
    }
}

fn is_on_hill(position: &Point, of: &Point) -> bool {
    (position - of).norm_squared() < OWN_HILL * OWN_HILL
}

/// x and q, from ‖h‖², c, y and the others' sensitivities.
#[inline(always)]
fn forms<V: Lanes>(energy: V, overlaps: &[Cx<V>], solved: &[Cx<V>], sensitivities: &[V]) -> [V; 2] {
    let zero = energy.splat(0.0);
    let (mut taken, mut harm) = (Cx::real(zero), zero);
    for ((c, y), &sensitivity) in overlaps.iter().zip(solved).zip(sensitivities) {
        taken = Cx { re: taken.re.plus(c.re, y.re), im: taken.im.plus(c.im, y.im) };
        harm = harm.plus(y.norm_sqr(), sensitivity);
    }
    [(energy - taken.re - taken.im).max(zero), harm]
}
