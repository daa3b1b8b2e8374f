//! The sweeps of annealing over a band, for one chain.
//!
//! Take user k out of a subband, which leaves A₋ = A − aaᴴ/Aₖₖ, where a is its column of A. For a channel h, let
//! c = Hᴴh and y = A₋c. A unit of power then gives the SINR x = hᴴh − cᴴy. Putting the user back with the power p adds
//! yyᴴ/s to A, with s = 1/p + x and yₖ = −1. So user j loses about |yⱼ|²/(s·Aⱼⱼ) of its rate, and at the rates' prices λ
//! the others' losses cost q/s, with q = Σⱼ λⱼ|yⱼ|²/Aⱼⱼ. A place costs w·p + mean(q/s), where p meets the user's target.
//!
//! Both x and q are forms in the paths' phases. `band_scan` proposes places from those of the strongest paths, and the
//! proposals are then priced here on all paths.

use super::band_scan::{BlockForms, SCANNED_PATHS, Scan};
use crate::channel::Point;
use crate::kernels::matrix::{self, Part};
use crate::kernels::{Cx, LaneRng, Lanes, OneLane, kernel, total, total_log};
use crate::solver::budget::WorkBudget;
use crate::solver::link::fast::{FastLink, LaneChannels, WideLanes};
use crate::solver::link::shortfall;
use crate::solver::problem::{Antenna, PlacementProblem};
use crate::solver::search::anneal::Steps;

/// The subbands of a sweep. They shift from one sweep to the next, so that no chain can fit itself to them.
const SUBBANDS: usize = 16;
/// At first a jump may cost up to this many times an average user's cost.
const FIRST_TEMPERATURE: f64 = 2.0;
/// The allowance falls to nothing, as this power of the share of the sweeps that is left.
const COOLING: f64 = 1.5;
/// How many of a scan's places are priced, if it did not cover all paths.
const PROPOSALS: usize = 4;

/// The work of one sweep, in the units of the budget.
pub fn sweep_work<V: Lanes>(problem: &PlacementProblem) -> f64 {
    let (users, antennas) = (problem.users.len(), problem.elements);
    let step = |user: usize| {
        let (paths, scanned) = (problem.paths(user).len(), problem.paths(user).len().min(SCANNED_PATHS));
        (scanned + PROPOSALS) * (users + scanned) * (antennas + users)
            + PROPOSALS * paths * antennas
            + 100 * scanned.pow(2)
    };
    ((0..users).map(step).sum::<usize>() as f64 + 2.0 * problem.evaluation_work()) * (SUBBANDS / V::COUNT) as f64
}

/// Some channels of the user being moved in one block of subbands, a row each, and what follows from them.
#[derive(Clone)]
struct Trials<V> {
    channels: Vec<Cx<V>>,
    /// y
    solved: Vec<Cx<V>>,
    /// λⱼ/Aⱼⱼ for each other user.
    sensitivities: Vec<V>,
    /// The lower triangles of the forms of x and q between the rows.
    gains: Vec<Cx<V>>,
    harms: Vec<Cx<V>>,
}

/// One of the trials, at the power that meets the target there.
struct PricedTrial {
    row: usize,
    power: f64,
    cost: f64,
    /// λ, were the user to stand there.
    price: f64,
}

pub struct BandSteps<'a, 'b, V: Lanes> {
    band: WideLanes<'a, V>,
    coordinates: &'b mut [OneLane],
    powers: &'b mut [OneLane],
    /// w
    weights: Vec<OneLane>,
    /// What the temperatures are multiplied by.
    heat: f64,
    rng: LaneRng,
    /// The subbands' offsets, before a sweep shifts them.
    centres: Vec<V>,
    trials: Vec<Trials<V>>,
    forms: Vec<BlockForms<V>>,
    scratch: [Vec<Cx<V>>; 2],
}

impl<V: Lanes> Steps for BandSteps<'_, '_, V> {
    fn begin_sweep(&mut self, _: f64, _: usize, _: &mut WorkBudget) -> Option<()> {
        let (band, zero) = (&mut self.band, self.centres[0]);
        let shift = zero.splat(self.rng.uniform(zero).get(0) / (2 * SUBBANDS) as f64);
        band.paths.offsets.iter_mut().zip(&self.centres).for_each(|(offset, &centre)| *offset = centre + shift);
        band.load(self.coordinates, 0);
        band.prepare_sweep(self.powers, &mut self.weights)
    }

    fn step(&mut self, antenna: &Antenna, progress: f64) {
        let (Some(user), problem) = (antenna.user(), self.band.paths.model.problem) else { return };
        let temperature = self.heat * FIRST_TEMPERATURE * (1.0 - progress).powf(COOLING) / problem.users.len() as f64;
        let (power, weight, travel_weight) =
            (self.powers[user].get(0), self.weights[user].get(0), problem.travel_weight);
        self.take_out(user);
        self.make_forms(user);
        let scan = Scan {
            user: problem.users[user],
            antenna,
            forms: &self.forms,
            power,
            target: self.band.targets[user],
            weight,
            travel_weight,
        };
        let count = if problem.paths(user).len() > SCANNED_PATHS { PROPOSALS } else { 1 };
        let mut places = vec![Point::from_fn(|axis, _| self.coordinates[3 * user + axis].get(0))];
        places.extend(antenna.anchor.map(|anchor| antenna.region.clamp(anchor)));
        places.extend(scan.propose(count, temperature, &mut self.rng));
        for block in 0..self.trials.len() {
            let channels = self.trials[block].channels.chunks_exact_mut(problem.elements);
            places
                .iter()
                .zip(channels)
                .for_each(|(&place, channel)| self.band.paths.channel(user, place, 0, block, channel));
            self.project(block, places.len());
        }
        // The temperature adds a random cost to staying.
        let staying = temperature * self.rng.uniform(self.band.receiver.zero).get(0).abs();
        let priced = |(row, place): (usize, &Point)| {
            let trial = self.price(user, row, places.len());
            let travel = antenna.anchor.map_or(0.0, |anchor| travel_weight * (place - anchor).norm());
            PricedTrial { cost: trial.cost + travel + if row == 0 { staying } else { 0.0 }, ..trial }
        };
        let cheaper = |held: PricedTrial, other: PricedTrial| if other.cost < held.cost { other } else { held };
        if let Some(best) = places.iter().enumerate().map(priced).reduce(cheaper) {
            self.put_back(user, &best, places.len());
            (0..3).for_each(|axis| self.coordinates[3 * user + axis].set(0, places[best.row][axis]));
            self.powers[user].set(0, best.power);
            self.band.prices[user] = best.price;
        }
    }
}

impl<'a, 'b, V: Lanes> BandSteps<'a, 'b, V> {
    pub fn new(
        model: &'a LaneChannels<'a, V>,
        (coordinates, powers): (&'b mut [OneLane], &'b mut [OneLane]),
        heat: f64,
        rng: LaneRng,
    ) -> Self {
        let (users, antennas, zero) = (model.problem.users.len(), model.problem.elements, model.zero);
        let (rows, complex) = (SCANNED_PATHS.max(PROPOSALS + 2), |length: usize| Cx::zeros(zero, length));
        let [channels, solved, gains, harms] = [antennas, users, rows, rows].map(|length| complex(rows * length));
        let trials = Trials { channels, solved, sensitivities: zero.repeated(users), gains, harms };
        let forms = BlockForms { gain_trace: zero, harm_trace: zero, pairs: Vec::new() };
        let (trials, forms) = (vec![trials; SUBBANDS / V::COUNT], vec![forms; SUBBANDS / V::COUNT]);
        let (band, scratch) = (WideLanes::new(model, SUBBANDS), [rows * users.max(rows); 2].map(complex));
        let (centres, weights) = (band.paths.offsets.clone(), powers.to_vec());
        BandSteps { band, coordinates, powers, weights, heat, rng, centres, trials, forms, scratch }
    }

    /// Turns A into A₋.
    fn take_out(&mut self, user: usize) {
        let (users, zero) = (self.band.receiver.users, self.band.receiver.zero);
        for (block, trials) in self.band.receiver.blocks.iter_mut().zip(&mut self.trials) {
            let (inverse, column) = (&mut block.inverse, &mut self.scratch[0][..users]);
            let factor = kernel!(zero, {
                for (j, (sensitivity, entry)) in trials.sensitivities.iter_mut().zip(&mut *column).enumerate() {
                    *sensitivity = zero.splat(self.band.prices[j]) / inverse[j * users + j].re;
                    *entry = inverse[j * users + user];
                }
                zero.splat(-1.0) / column[user].re
            });
            add_outer(inverse, column, factor);
            for j in 0..users {
                (inverse[j * users + user], inverse[user * users + j]) = (Cx::real(zero), Cx::real(zero));
            }
        }
    }

    /// Makes the forms of the user's strongest paths, by taking each path's channel for a trial.
    fn make_forms(&mut self, user: usize) {
        let model = self.band.paths.model;
        let (paths, antennas, zero) =
            (model.problem.paths(user).len().min(SCANNED_PATHS), model.problem.elements, model.zero);
        for block in 0..self.trials.len() {
            self.band.paths.turn((user, paths), Point::zeros(), 0, block);
            let rows =
                self.trials[block].channels.chunks_exact_mut(antennas).zip(model.basis(user).chunks_exact(antennas));
            kernel!(zero, {
                for ((row, basis), &phase) in rows.zip(&self.band.paths.responses[..paths]) {
                    for (entry, &basis) in row.iter_mut().zip(basis) {
                        *entry = Cx::shared(zero, basis).times(phase);
                    }
                }
            });
            self.project(block, paths);
            let (Trials { gains, harms, .. }, forms) = (&self.trials[block], &mut self.forms[block]);
            forms.pairs.clear();
            kernel!(zero, {
                let two = zero.splat(2.0);
                (forms.gain_trace, forms.harm_trace) = (zero, zero);
                for l in 0..paths {
                    for pair in l * paths..l * paths + l {
                        forms.pairs.push([gains[pair].scale(two), harms[pair].scale(two)]);
                    }
                    forms.gain_trace += gains[l * paths + l].re;
                    forms.harm_trace += harms[l * paths + l].re;
                }
            })
        }
    }

    /// Finds y and the forms for the first `rows` trials of a block.
    fn project(&mut self, block: usize, rows: usize) {
        let (users, antennas, zero) = (self.band.receiver.users, self.band.receiver.antennas, self.band.receiver.zero);
        let (others, Trials { channels, solved, sensitivities, gains, harms }) =
            (&self.band.receiver.blocks[block], &mut self.trials[block]);
        let [overlaps, taken] = &mut self.scratch;
        let (channels, overlaps, solved) =
            (&channels[..rows * antennas], &mut overlaps[..rows * users], &mut solved[..rows * users]);
        matrix::product(overlaps, channels, &others.channels, antennas, Part::Whole);
        matrix::product(solved, overlaps, &others.inverse, users, Part::Whole);
        matrix::product(gains, channels, channels, antennas, Part::Lower);
        matrix::product(taken, solved, overlaps, users, Part::Lower);
        kernel!(zero, {
            for (gain, taken) in gains[..rows * rows].iter_mut().zip(&*taken) {
                *gain = Cx { re: gain.re - taken.re, im: gain.im - taken.im };
            }
            matrix::scale_columns(overlaps, solved, sensitivities);
        });
        matrix::product(harms, overlaps, solved, users, Part::Lower);
    }

    /// Prices one of `rows` trials, after two Newton steps on the power.
    fn price(&self, user: usize, row: usize, rows: usize) -> PricedTrial {
        let (zero, target) = (self.band.receiver.zero, self.band.targets[user]);
        let (entry, share, mut power) = (row * rows + row, 1.0 / SUBBANDS as f64, self.powers[user].get(0));
        kernel!(zero, {
            let (one, mut sums) = (zero.splat(1.0), [zero; 3]);
            for step in 0..3 {
                let mut rate = 0.0;
                sums = [zero; 3];
                for trials in &self.trials {
                    let received = one.plus(zero.splat(power), trials.gains[entry].re.max(zero));
                    let (error, harm) = (one / received, trials.harms[entry].re / received);
                    sums = [sums[0] + (one - error), sums[1] + harm, sums[2].plus(harm, error)];
                    rate += share * total_log(received);
                }
                power *= if step < 2 { shortfall(rate, share * total(sums[0]), target) } else { 1.0 };
            }
            let (slope, harm, marginal_harm) = (share * total(sums[0]), share * total(sums[1]), share * total(sums[2]));
            let weight = self.weights[user].get(0);
            PricedTrial { row, power, cost: power * (weight + harm), price: power * (weight + marginal_harm) / slope }
        })
    }

    /// Turns A₋ into the A with the user at one of `rows` trials.
    fn put_back(&mut self, user: usize, &PricedTrial { row, power, .. }: &PricedTrial, rows: usize) {
        let (users, antennas, zero) = (self.band.receiver.users, self.band.receiver.antennas, self.band.receiver.zero);
        for (block, trials) in self.band.receiver.blocks.iter_mut().zip(&self.trials) {
            block.channels[user * antennas..][..antennas]
                .copy_from_slice(&trials.channels[row * antennas..][..antennas]);
            let column = &mut self.scratch[0][..users];
            let factor = kernel!(zero, {
                // The block holds Aᵀ, which is the conjugate.
                for (entry, solved) in column.iter_mut().zip(&trials.solved[row * users..]) {
                    *entry = solved.conj();
                }
                column[user] = Cx::real(zero.splat(-1.0));
                zero.splat(1.0) / (zero.splat(1.0 / power) + trials.gains[row * rows + row].re.max(zero))
            });
            add_outer(&mut block.inverse, column, factor);
        }
    }
}

/// matrix += factor·column·columnᴴ
fn add_outer<V: Lanes>(matrix: &mut [Cx<V>], column: &[Cx<V>], factor: V) {
    kernel!(factor, {
        for (row, left) in matrix.chunks_exact_mut(column.len()).zip(column) {
            let left = left.scale(factor);
            for (entry, &right) in row.iter_mut().zip(column) {
                *entry = entry.plus_conj(right, left);
            }
        }
    })
}
