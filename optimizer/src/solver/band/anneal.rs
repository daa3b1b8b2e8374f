//! Simulated annealing over a band, in which a step moves one user anywhere in its region.
//!
//! Take user k out of a subband, which leaves A₋ = A − aaᴴ/Aₖₖ, where a is its column of A. For a channel h, let
//! c = Hᴴh and y = A₋c. A unit of power then gives the SINR x = hᴴh − cᴴy. Putting the user back with the power p adds
//! yyᴴ/s to A, with s = 1/p + x and yₖ = −1. So user j loses about |yⱼ|²/(s·Aⱼⱼ) of its rate, and at the rates' prices λ
//! the others' losses cost q/s, with q = Σⱼ λⱼ|yⱼ|²/Aⱼⱼ. A place costs w·p + mean(q/s), where p meets the user's target.
//!
//! Both x and q are forms in the paths' phases. `scan` proposes places from those of the strongest paths, and the
//! proposals are then priced here on all paths.

use super::super::budget::WorkBudget;
use super::super::flat_powers::shortfall;
use super::super::lane_problem::LaneProblem;
use super::super::objective::Candidate;
use super::super::problem::PlacementProblem;
use super::super::simd::matrix::{self, Part};
use super::super::simd::{Cx, LaneRng, Lanes, kernel};
use super::model::BandModel;
use super::receiver::{total, total_log};
use super::scan::{BlockForms, SCANNED_PATHS, Scan};
use crate::channel::Point;

/// The subbands of a sweep. They shift from one sweep to the next, so that no chain can fit itself to them.
const SUBBANDS: usize = 16;
/// At first a jump may cost up to this many times an average user's cost.
const HOTTEST: f64 = 2.0;
/// The allowance falls to nothing, as this power of the share of the sweeps that is left.
const COOLING: f64 = 1.5;
/// How many of a scan's places are priced, if it did not cover all paths.
const PROPOSALS: usize = 4;
/// Near its limit, a user's power adds up to this share of the total to the cost, times (power/limit)⁴.
const LIMIT_WALL: f64 = 0.03;

/// The work of one sweep, in the units of the budget.
pub fn sweep_work<V: Lanes>(problem: &PlacementProblem) -> f64 {
    let (users, antennas) = (problem.users(), problem.antennas);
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
struct Offer {
    row: usize,
    power: f64,
    cost: f64,
    /// λ, were the user to stand there.
    price: f64,
}

pub struct BandAnnealer<'a, V: Lanes> {
    band: BandModel<'a, V>,
    rng: LaneRng,
    powers: Vec<f64>,
    /// w and λ
    weights: Vec<f64>,
    prices: Vec<f64>,
    trials: Vec<Trials<V>>,
    forms: Vec<BlockForms<V>>,
    scratch: [Vec<Cx<V>>; 2],
}

impl<'a, V: Lanes> BandAnnealer<'a, V> {
    #[inline(never)]
    pub fn new(model: &'a LaneProblem<'a, V>, rng: LaneRng) -> Self {
        let (users, antennas, zero) = (model.problem.users(), model.problem.antennas, model.zero);
        let (rows, complex) = (SCANNED_PATHS.max(PROPOSALS + 2), |length: usize| Cx::zeros(zero, length));
        let [channels, solved, gains, harms] = [antennas, users, rows, rows].map(|length| complex(rows * length));
        let trials = Trials { channels, solved, sensitivities: zero.repeated(users), gains, harms };
        let forms = BlockForms { gain_trace: zero, harm_trace: zero, pairs: Vec::new() };
        BandAnnealer {
            band: BandModel::new(model, SUBBANDS),
            rng,
            powers: Vec::new(),
            weights: Vec::new(),
            prices: Vec::new(),
            trials: vec![trials; SUBBANDS / V::COUNT],
            forms: vec![forms; SUBBANDS / V::COUNT],
            scratch: [rows * users.max(rows); 2].map(complex),
        }
    }

    /// Anneals the positions of `candidate`, and leaves a guess at the powers. `heat` scales the temperatures.
    #[inline(never)]
    pub fn run(&mut self, candidate: &mut Candidate, (sweeps, heat): (usize, f64), budget: &WorkBudget) {
        let (users, zero) = (self.band.receiver.users, self.band.receiver.zero);
        self.band.positions = (0..users).map(|user| candidate.position(user)).collect();
        self.powers = candidate.powers[..users].to_vec();
        let centres = self.band.paths.offsets.clone();
        for sweep in (0..sweeps).take_while(|_| budget.ending().is_none()) {
            let shift = zero.splat(self.rng.uniform(zero).get(0) / (2 * SUBBANDS) as f64);
            self.band.paths.offsets.iter_mut().zip(&centres).for_each(|(offset, &centre)| *offset = centre + shift);
            if self.reprice().is_none() {
                break;
            }
            let left = 1.0 - sweep as f64 / (sweeps - 1).max(1) as f64;
            let temperature = heat * HOTTEST * left.powf(COOLING) / users as f64;
            (0..users).for_each(|user| self.step(user, temperature));
        }
        candidate.coordinates = self.band.positions.iter().flatten().copied().collect();
        candidate.powers = self.powers.repeat(candidate.powers.len() / users);
    }

    /// Balances the powers, makes A afresh for them, and prices the powers and the rates for the next sweep.
    #[inline(never)]
    fn reprice(&mut self) -> Option<()> {
        let problem = self.band.paths.model.problem;
        self.band.make_channels(0);
        if self.band.step(&mut self.powers) > 0.5 {
            self.band.step(&mut self.powers);
        }
        self.band.receiver.respond(&self.powers, &mut self.band.response)?;
        let total: f64 = self.powers.iter().zip(&problem.prices).map(|(power, price)| power * price).sum();
        let weight = |(k, power): (usize, &f64)| {
            problem.prices[k] / total + (LIMIT_WALL * (power / problem.ceilings[k]).powi(4)).min(1.0) / power
        };
        self.weights = self.powers.iter().enumerate().map(weight).collect();
        let costs: Vec<f64> = self.weights.iter().zip(&self.powers).map(|(weight, power)| weight * power).collect();
        self.prices = self.band.response.rate_prices(&costs);
        Some(())
    }

    #[inline(never)]
    fn step(&mut self, user: usize, temperature: f64) {
        let problem = self.band.paths.model.problem;
        let (uplink, antennas) = (problem.uplinks[user], problem.antennas);
        let travel = problem.anchors.as_ref().map(|anchors| (anchors[user], problem.travel_weight));
        self.take_out(user);
        self.make_forms(user);
        let scan = Scan { uplink, forms: &self.forms, power: self.powers[user], weight: self.weights[user], travel };
        let count = if uplink.departures.len() > SCANNED_PATHS { PROPOSALS } else { 1 };
        let mut places = vec![self.band.positions[user]];
        places.extend(travel.map(|(anchor, _)| uplink.region.clamp(anchor)));
        places.extend(scan.propose(count, temperature, &mut self.rng));
        for block in 0..self.trials.len() {
            for (&place, channel) in places.iter().zip(self.trials[block].channels.chunks_exact_mut(antennas)) {
                self.band.paths.channel(user, place, 0, block, channel);
            }
            self.project(block, places.len());
        }
        // Staying put is made dearer by the heat.
        let handicap = temperature * self.rng.uniform(self.band.receiver.zero).get(0).abs();
        let offer = |(row, place): (usize, &Point)| {
            let offer = self.offer(user, row, places.len());
            let trip = travel.map_or(0.0, |(anchor, weight)| weight * (place - anchor).norm());
            Offer { cost: offer.cost + trip + if row == 0 { handicap } else { 0.0 }, ..offer }
        };
        let cheaper = |held: Offer, other: Offer| if other.cost < held.cost { other } else { held };
        if let Some(best) = places.iter().enumerate().map(offer).reduce(cheaper) {
            self.put_back(user, &best, places.len());
            (self.band.positions[user], self.powers[user], self.prices[user]) =
                (places[best.row], best.power, best.price);
        }
    }

    /// Turns A into A₋.
    fn take_out(&mut self, user: usize) {
        let (users, zero) = (self.band.receiver.users, self.band.receiver.zero);
        for (block, trials) in self.band.receiver.blocks.iter_mut().zip(&mut self.trials) {
            let (inverse, column) = (&mut block.inverse, &mut self.scratch[0][..users]);
            let factor = kernel!(zero, {
                for (j, (sensitivity, entry)) in trials.sensitivities.iter_mut().zip(&mut *column).enumerate() {
                    *sensitivity = zero.splat(self.prices[j]) / inverse[j * users + j].re;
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
            (model.problem.paths(user).len().min(SCANNED_PATHS), model.problem.antennas, model.zero);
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
            for (weighted, row) in overlaps.chunks_exact_mut(users).zip(solved.chunks_exact(users)) {
                for ((weighted, entry), &sensitivity) in weighted.iter_mut().zip(row).zip(&*sensitivities) {
                    *weighted = entry.scale(sensitivity);
                }
            }
        });
        matrix::product(harms, overlaps, solved, users, Part::Lower);
    }

    /// Prices one of `rows` trials, after two Newton steps on the power.
    fn offer(&self, user: usize, row: usize, rows: usize) -> Offer {
        let (zero, target) = (self.band.receiver.zero, self.band.paths.model.problem.uplinks[user].target);
        let (entry, share, mut power) = (row * rows + row, 1.0 / SUBBANDS as f64, self.powers[user]);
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
            let weight = self.weights[user];
            Offer { row, power, cost: power * (weight + harm), price: power * (weight + marginal_harm) / slope }
        })
    }

    /// Turns A₋ into the A with the user at `offer`, one of `rows` trials.
    fn put_back(&mut self, user: usize, &Offer { row, power, .. }: &Offer, rows: usize) {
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
