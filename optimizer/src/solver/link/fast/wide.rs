//! The powers over a band and their gradient, for one placement. The lanes hold subbands.
//!
//! A total of the powers changes by Σₖ λₖ·mean(δAₖₖ/Aₖₖ), where λₖ is the price of user k's rate. So each subband adds
//! the gradient of a narrow band, −2·Re tr(AΩA·Hᴴ·δH), with ωₖ = λₖ/(F·Aₖₖ) for F subbands.

use nalgebra::Vector3;

use super::channels::LaneChannels;
use super::model::FastLink;
use crate::channel::{Point, centres};
use crate::kernels::matrix::{self, Part};
use crate::kernels::{Cx, Lanes, OneLane, kernel, total};
use crate::solver::link::powers::RateResponse;
use crate::solver::link::wide::BandReceiver;

/// Powers that one step changes by more than this share get a second.
const LARGE_CHANGE: f64 = 0.5;

/// Turns a position into a user's channel in every subband.
pub struct BandPaths<'a, V: Lanes> {
    pub model: &'a LaneChannels<'a, V>,
    /// For each block, its subbands' offsets as shares of the band.
    pub offsets: Vec<V>,
    /// For each block, 1 in the lanes that hold a subband and 0 in the rest.
    masks: Vec<V>,
    /// The paths' phases that were made last.
    pub responses: Vec<Cx<V>>,
}

impl<'a, V: Lanes> BandPaths<'a, V> {
    fn new(model: &'a LaneChannels<'a, V>, subbands: usize) -> Self {
        let [mut offsets, mut masks] = [0; 2].map(|_| model.zero.repeated(subbands.div_ceil(V::COUNT)));
        for (subband, centre) in centres(subbands).enumerate() {
            offsets[subband / V::COUNT].set(subband % V::COUNT, centre);
            masks[subband / V::COUNT].set(subband % V::COUNT, 1.0);
        }
        BandPaths { model, offsets, masks, responses: Cx::zeros(model.zero, model.problem.most_paths()) }
    }

    /// Makes `responses` e^(j2π(d·u − fτ)) for the first `count` paths of `user`, under one sample of the error.
    pub fn turn(&mut self, (user, count): (usize, usize), position: Point, sample: usize, block: usize) {
        let (problem, zero) = (self.model.problem, self.model.zero);
        let paths = problem.samples[sample][problem.paths(user)].iter().zip(&problem.users[user].delays);
        kernel!(zero, {
            for (response, (path, &delay)) in self.responses[..count].iter_mut().zip(paths) {
                let turns = zero.splat(path.departure.dot(&position)).minus(self.offsets[block], zero.splat(delay));
                let gain = Cx { re: zero.splat(path.gain.re), im: zero.splat(path.gain.im) };
                *response = Cx::phasor(turns).times(gain.scale(self.masks[block]));
            }
        })
    }

    pub fn channel(&mut self, user: usize, position: Point, sample: usize, block: usize, out: &mut [Cx<V>]) {
        let count = self.model.problem.paths(user).len();
        self.turn((user, count), position, sample, block);
        kernel!(self.model.zero, { matrix::combine(out, self.model.basis(user), &self.responses[..count]) })
    }
}

pub struct WideLanes<'a, V: Lanes> {
    pub paths: BandPaths<'a, V>,
    pub receiver: BandReceiver<V>,
    /// The powers that `receiver` was last given, and its response.
    snr: Vec<f64>,
    response: RateResponse,
    positions: Vec<Point>,
    /// λ, and ω as one frequency would have it.
    pub prices: Vec<f64>,
    sensitivities: Vec<OneLane>,
    /// The SINR that gives each user's rate.
    pub targets: Vec<f64>,
    /// ΩAᵀ, (AΩA)ᵀ, and the slopes by each entry of each channel and by each path of one user.
    scratch: [Vec<Cx<V>>; 4],
}

impl<'a, V: Lanes> WideLanes<'a, V> {
    pub fn new(model: &'a LaneChannels<'a, V>, subbands: usize) -> Self {
        let (problem, zero) = (model.problem, model.zero);
        let (users, antennas) = (problem.users.len(), problem.elements);
        let lengths = [users * users, users * users, users * antennas, problem.most_paths()];
        WideLanes {
            paths: BandPaths::new(model, subbands),
            receiver: BandReceiver::new(subbands, users, antennas, zero),
            snr: vec![0.0; users],
            response: RateResponse::new(users),
            positions: vec![Point::zeros(); users],
            prices: Vec::new(),
            sensitivities: Vec::new(),
            targets: problem.users.iter().map(|user| user.target).collect(),
            scratch: lengths.map(|length| Cx::zeros(zero, length)),
        }
    }

    /// Makes A and the response for `powers`. None if rounding has swamped them.
    pub fn update(&mut self, powers: &[OneLane]) -> Option<()> {
        self.snr.iter_mut().zip(powers).for_each(|(snr, power)| *snr = power.get(0));
        self.receiver.update(&self.snr, &mut self.response)
    }

    /// Balances `powers` on the channels that are loaded, and prices them for a sweep of annealing: `weights` is what a
    /// unit of each adds to the cost. None if rounding has swamped them.
    pub fn prepare_sweep(&mut self, powers: &mut [OneLane], weights: &mut [OneLane]) -> Option<()> {
        if self.balance(powers).get(0) > LARGE_CHANGE {
            self.balance(powers);
        }
        // The steps need A at the new powers.
        self.update(powers)?;
        self.paths.model.problem.goal.sweep_weights(powers, weights);
        self.weigh(weights, powers);
        Some(())
    }

    /// Adds one block's part of each user's gradient to `slopes`.
    fn add_slopes(&mut self, block: usize, sample: usize, slopes: &mut [Vector3<f64>]) {
        let (model, users, antennas) = (self.paths.model, self.receiver.users, self.receiver.antennas);
        let (zero, share) = (model.zero, 1.0 / self.receiver.subbands as f64);
        let [weighted, sandwich, by_channel, by_path] = &mut self.scratch;
        let inverse = &self.receiver.blocks[block].inverse;
        kernel!(zero, {
            for (k, price) in self.prices.iter().enumerate() {
                let sensitivity = zero.splat(share * price) / inverse[k * users + k].re;
                for row in 0..users {
                    weighted[row * users + k] = inverse[row * users + k].scale(sensitivity);
                }
            }
            matrix::product(sandwich, weighted, inverse, users, Part::Lower);
            matrix::mirror(sandwich, users);
        });
        self.receiver.mix(block, sandwich, by_channel);
        for (user, by_channel) in by_channel.chunks_exact(antennas).enumerate() {
            let mut sums = [zero; 3];
            self.paths.turn((user, model.problem.paths(user).len()), self.positions[user], sample, block);
            model.add_slope((user, sample), (sums, &self.paths.responses), by_channel, by_path, &mut sums);
            slopes[user] += kernel!(zero, { Vector3::new(total(sums[0]), total(sums[1]), total(sums[2])) });
        }
    }
}

impl<V: Lanes> FastLink for WideLanes<'_, V> {
    type Lanes = OneLane;

    fn relative_work(&self) -> f64 {
        self.receiver.blocks.len() as f64
    }

    fn load(&mut self, coordinates: &[OneLane], sample: usize) {
        for (position, coordinates) in self.positions.iter_mut().zip(coordinates.chunks_exact(3)) {
            *position = Point::from_fn(|axis, _| coordinates[axis].get(0));
        }
        for (index, block) in self.receiver.blocks.iter_mut().enumerate() {
            for (user, channel) in block.channels.chunks_exact_mut(self.receiver.antennas).enumerate() {
                self.paths.channel(user, self.positions[user], sample, index, channel);
            }
        }
        self.receiver.correlate();
    }

    fn balance(&mut self, powers: &mut [OneLane]) -> OneLane {
        let change = self.update(powers).map_or(f64::INFINITY, |()| self.response.step(&self.targets, &mut self.snr));
        powers.iter_mut().zip(&self.snr).for_each(|(power, &snr)| power.set(0, snr));
        powers[0].splat(change)
    }

    fn weigh(&mut self, weights: &[OneLane], powers: &[OneLane]) {
        let costs: Vec<f64> = weights.iter().zip(powers).map(|(&weight, &power)| (weight * power).get(0)).collect();
        self.prices = self.response.rate_prices(&costs);
        // At one frequency, ω is the price of the rate over Aₖₖ = p/(1 + η).
        let sensitivity =
            |(k, &power): (usize, &OneLane)| power.splat(self.prices[k] * (1.0 + self.targets[k])) / power;
        self.sensitivities = powers.iter().enumerate().map(sensitivity).collect();
    }

    fn sensitivity(&self, user: usize) -> OneLane {
        self.sensitivities[user]
    }

    fn add_gradient(&mut self, gradient: &mut [OneLane], (_, sample): (&[OneLane], usize), _: Option<usize>) {
        let mut slopes = vec![Vector3::zeros(); self.prices.len()];
        (0..self.receiver.blocks.len()).for_each(|block| self.add_slopes(block, sample, &mut slopes));
        gradient.iter_mut().zip(slopes.iter().flatten()).for_each(|(sum, &slope)| *sum += sum.splat(slope));
    }
}
