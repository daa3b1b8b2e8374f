//! The steps over a band for users with few paths.
//!
//! Both x and q (see `band_chain`) are forms in the paths' phases. `band_scan` proposes places from those of the
//! strongest paths, and the proposals are then priced here on all paths.

use super::band_chain::{BandChain, PricedPlace};
use super::band_scan::{BlockForms, SCANNED_PATHS, Scan};
use crate::channel::Point;
use crate::kernels::matrix::{self, Part};
use crate::kernels::{Cx, Lanes, kernel};
use crate::solver::budget::WorkBudget;
use crate::solver::link::fast::FastLink;
use crate::solver::problem::{Antenna, PlacementProblem};
use crate::solver::search::anneal::Steps;

/// The temperature falls to nothing, as this power of the share of the sweeps that is left.
const COOLING: f64 = 1.5;
/// How many of a scan's places are priced, if it did not cover all paths.
const PROPOSALS: usize = 4;

/// The work of one sweep on one block of subbands, in the units of the budget.
pub fn sweep_work(problem: &PlacementProblem) -> f64 {
    let (users, antennas) = (problem.users.len(), problem.elements);
    let step = |user: usize| {
        let (paths, scanned) = (problem.paths(user).len(), problem.paths(user).len().min(SCANNED_PATHS));
        (scanned + PROPOSALS) * (users + scanned) * (antennas + users)
            + PROPOSALS * paths * antennas
            + 100 * scanned.pow(2)
    };
    (0..users).map(step).sum::<usize>() as f64 + 2.0 * problem.evaluation_work()
}

/// Some channels of the user being moved in one block of subbands, a row each, and what follows from them.
#[derive(Clone)]
struct Trials<V> {
    channels: Vec<Cx<V>>,
    /// y
    solved: Vec<Cx<V>>,
    /// The lower triangles of the forms of x and q between the rows.
    gains: Vec<Cx<V>>,
    harms: Vec<Cx<V>>,
}

pub struct BandSteps<'a, 'b, V: Lanes> {
    chain: BandChain<'a, 'b, V>,
    /// The subbands' offsets, before a sweep shifts them. They shift so that no chain can fit itself to them.
    centres: Vec<V>,
    trials: Vec<Trials<V>>,
    forms: Vec<BlockForms<V>>,
    scratch: [Vec<Cx<V>>; 2],
}

impl<V: Lanes> Steps for BandSteps<'_, '_, V> {
    fn begin_sweep(&mut self, _: f64, _: usize, _: &mut WorkBudget) -> Option<()> {
        let (BandChain { band, coordinates, rng, .. }, zero) = (&mut self.chain, self.centres[0]);
        let shift = zero.splat(rng.uniform(zero).get(0) / (2 * band.receiver.subbands) as f64);
        band.paths.offsets.iter_mut().zip(&self.centres).for_each(|(offset, &centre)| *offset = centre + shift);
        band.load(coordinates, 0);
        self.chain.prepare_sweep()
    }

    fn step(&mut self, antenna: &Antenna, progress: f64) {
        let Some(user) = antenna.user().filter(|_| !antenna.is_fixed()) else { return };
        let (problem, temperature) =
            (self.chain.band.paths.model.problem, self.chain.temperature((1.0 - progress).powf(COOLING)));
        self.chain.take_out(user);
        self.make_forms(user);
        let scan = Scan {
            user: problem.users[user],
            antenna,
            forms: &self.forms,
            power: self.chain.powers[user].get(0),
            target: self.chain.band.targets[user],
            weight: self.chain.weights[user].get(0),
            travel_weight: problem.travel_weight,
        };
        let count = if problem.paths(user).len() > SCANNED_PATHS { PROPOSALS } else { 1 };
        let mut places = vec![self.chain.position(user)];
        places.extend(antenna.anchor.map(|anchor| antenna.region.clamp(anchor)));
        places.extend(scan.propose(count, temperature, &mut self.chain.rng));
        let (users, antennas, rows) = (problem.users.len(), problem.elements, places.len());
        for block in 0..self.trials.len() {
            for (&place, channel) in places.iter().zip(self.trials[block].channels.chunks_exact_mut(antennas)) {
                self.chain.band.paths.channel(user, place, 0, block, channel);
            }
            self.project(block, rows);
        }
        // The temperature adds a random cost to staying.
        let staying = temperature * self.chain.rng.uniform(self.centres[0]).get(0).abs();
        let forms =
            |row: usize, trials: &Trials<V>| [trials.gains[row * rows + row].re, trials.harms[row * rows + row].re];
        let priced = |(row, &place): (usize, &Point)| {
            let priced =
                self.chain.price(user, place, &Vec::from_iter(self.trials.iter().map(|trials| forms(row, trials))));
            (row, PricedPlace { cost: priced.cost + if row == 0 { staying } else { 0.0 }, ..priced })
        };
        let best = places
            .iter()
            .enumerate()
            .map(priced)
            .reduce(|held, other| if other.1.cost < held.1.cost { other } else { held });
        if let Some((row, best)) = best {
            let blocks = self.trials.iter().map(|trials| {
                (&trials.channels[row * antennas..][..antennas], &trials.solved[row * users..], forms(row, trials)[0])
            });
            self.chain.put_back(user, best, blocks);
        }
    }
}

impl<'a, 'b, V: Lanes> BandSteps<'a, 'b, V> {
    pub fn new(chain: BandChain<'a, 'b, V>) -> Self {
        let (users, antennas, zero) =
            (chain.band.receiver.users, chain.band.receiver.antennas, chain.band.receiver.zero);
        let (rows, complex) = (SCANNED_PATHS.max(PROPOSALS + 2), |length: usize| Cx::zeros(zero, length));
        let [channels, solved, gains, harms] = [antennas, users, rows, rows].map(|length| complex(rows * length));
        let (centres, scratch) = (chain.band.paths.offsets.clone(), [rows * users.max(rows); 2].map(complex));
        let trials = vec![Trials { channels, solved, gains, harms }; centres.len()];
        let forms = vec![BlockForms { gain_trace: zero, harm_trace: zero, pairs: Vec::new() }; centres.len()];
        BandSteps { chain, centres, trials, forms, scratch }
    }

    /// Makes the forms of the user's strongest paths, by taking each path's channel for a trial.
    fn make_forms(&mut self, user: usize) {
        let model = self.chain.band.paths.model;
        let (paths, antennas, zero) =
            (model.problem.paths(user).len().min(SCANNED_PATHS), model.problem.elements, model.zero);
        for block in 0..self.trials.len() {
            self.chain.band.paths.turn((user, paths), Point::zeros(), 0, block);
            let rows =
                self.trials[block].channels.chunks_exact_mut(antennas).zip(model.basis(user).chunks_exact(antennas));
            kernel!(zero, {
                for ((row, basis), &phase) in rows.zip(&self.chain.band.paths.responses[..paths]) {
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
        let (users, antennas, zero) =
            (self.chain.band.receiver.users, self.chain.band.receiver.antennas, self.chain.band.receiver.zero);
        let (others, Trials { channels, solved, gains, harms }) =
            (&self.chain.band.receiver.blocks[block], &mut self.trials[block]);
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
            matrix::scale_columns(overlaps, solved, &self.chain.sensitivities[block]);
        });
        matrix::product(harms, overlaps, solved, users, Part::Lower);
    }
}
