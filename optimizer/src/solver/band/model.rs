//! The powers over a band and their gradient, for one placement.
//!
//! A total of the powers changes by Σₖ λₖ·mean(δAₖₖ/Aₖₖ), where λₖ is the price of user k's rate. So each subband adds
//! the gradient of `batch`, −2·Re tr(AΩA·Hᴴ·δH), with ωₖ = λₖ/(F·Aₖₖ) for F subbands.

use std::f64::consts::PI;

use nalgebra::Vector3;

use super::super::flat_powers::RateResponse;
use super::super::lane_problem::LaneProblem;
use super::super::objective::PowerModel;
use super::super::simd::matrix::{self, Part};
use super::super::simd::{Cx, Lanes, kernel};
use super::OneLane;
use super::receiver::{BandReceiver, total};
use crate::channel::{Point, centres};

/// Turns a position into a user's channel in every subband.
pub struct BandPaths<'a, V: Lanes> {
    pub model: &'a LaneProblem<'a, V>,
    /// For each block, its subbands' offsets as shares of the band.
    pub offsets: Vec<V>,
    /// For each block, 1 in the lanes that hold a subband and 0 in the rest.
    masks: Vec<V>,
    /// The paths' phases that were made last.
    pub responses: Vec<Cx<V>>,
}

impl<'a, V: Lanes> BandPaths<'a, V> {
    fn new(model: &'a LaneProblem<'a, V>, subbands: usize) -> Self {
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
        let paths = problem.samples[sample][problem.paths(user)].iter().zip(&problem.uplinks[user].delays);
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

pub struct BandModel<'a, V: Lanes> {
    pub paths: BandPaths<'a, V>,
    pub receiver: BandReceiver<V>,
    /// That of the powers that `receiver` was last given.
    pub response: RateResponse,
    pub positions: Vec<Point>,
    targets: Vec<f64>,
    /// ΩAᵀ, (AΩA)ᵀ, and the slopes by each entry of each channel and by each path of one user.
    scratch: [Vec<Cx<V>>; 4],
}

impl<'a, V: Lanes> BandModel<'a, V> {
    pub fn new(model: &'a LaneProblem<'a, V>, subbands: usize) -> Self {
        let (problem, zero) = (model.problem, model.zero);
        let (users, antennas) = (problem.users(), problem.antennas);
        let lengths = [users * users, users * users, users * antennas, problem.most_paths()];
        BandModel {
            paths: BandPaths::new(model, subbands),
            receiver: BandReceiver::new(subbands, users, antennas, zero),
            response: RateResponse::new(users),
            positions: vec![Point::zeros(); users],
            targets: problem.uplinks.iter().map(|uplink| uplink.target).collect(),
            scratch: lengths.map(|length| Cx::zeros(zero, length)),
        }
    }

    /// Makes the channels at `positions`.
    pub fn make_channels(&mut self, sample: usize) {
        let antennas = self.receiver.antennas;
        for (index, block) in self.receiver.blocks.iter_mut().enumerate() {
            for (user, channel) in block.channels.chunks_exact_mut(antennas).enumerate() {
                self.paths.channel(user, self.positions[user], sample, index, channel);
            }
        }
        self.receiver.correlate();
    }

    /// One step of `snr` towards the targets. Returns the largest relative change, which is infinite if it failed.
    pub fn step(&mut self, snr: &mut [f64]) -> f64 {
        match self.receiver.respond(snr, &mut self.response) {
            Some(()) => self.response.step(&self.targets, snr),
            None => f64::INFINITY,
        }
    }

    /// Adds one block's part of each user's gradient to `slopes`.
    fn add_slopes(&mut self, block: usize, prices: &[f64], sample: usize, slopes: &mut [Vector3<f64>]) {
        let (model, users, antennas) = (self.paths.model, self.receiver.users, self.receiver.antennas);
        let (zero, share) = (model.zero, 1.0 / self.receiver.subbands as f64);
        let [weighted, sandwich, by_channel, by_path] = &mut self.scratch;
        let inverse = &self.receiver.blocks[block].inverse;
        kernel!(zero, {
            for (k, price) in prices.iter().enumerate() {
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
            let paths = &model.problem.samples[sample][model.problem.paths(user)];
            matrix::shared_product::<V, 1>(by_path, model.basis(user), by_channel, antennas);
            self.paths.turn((user, paths.len()), self.positions[user], sample, block);
            slopes[user] += kernel!(zero, {
                let mut sums = [zero; 3];
                for ((path, by_path), &response) in paths.iter().zip(&*by_path).zip(&self.paths.responses) {
                    let slope = by_path.times(response).im;
                    for (sum, component) in sums.iter_mut().zip(zero.splat_point(&path.departure)) {
                        *sum = sum.plus(slope, component);
                    }
                }
                Vector3::new(total(sums[0]), total(sums[1]), total(sums[2])) * (4.0 * PI)
            });
        }
    }
}

fn plain(lanes: &[OneLane]) -> Vec<f64> {
    lanes.iter().map(|lane| lane.get(0)).collect()
}

impl<V: Lanes> PowerModel<OneLane> for BandModel<'_, V> {
    fn relative_work(&self) -> f64 {
        self.receiver.blocks.len() as f64
    }

    fn load(&mut self, coordinates: &[OneLane], sample: usize) {
        for (position, coordinates) in self.positions.iter_mut().zip(coordinates.chunks_exact(3)) {
            *position = Point::from_fn(|axis, _| coordinates[axis].get(0));
        }
        self.make_channels(sample);
    }

    fn balance(&mut self, powers: &mut [OneLane]) -> OneLane {
        let mut snr = plain(powers);
        let change = self.step(&mut snr);
        powers.iter_mut().zip(snr).for_each(|(power, snr)| power.set(0, snr));
        powers[0].splat(change)
    }

    fn add_gradient(&mut self, costs: &mut [OneLane], gradient: &mut [OneLane], sample: usize) {
        let prices = self.response.rate_prices(&plain(costs));
        let mut slopes = vec![Vector3::zeros(); prices.len()];
        (0..self.receiver.blocks.len()).for_each(|block| self.add_slopes(block, &prices, sample, &mut slopes));
        gradient.iter_mut().zip(slopes.iter().flatten()).for_each(|(sum, &slope)| *sum += sum.splat(slope));
        costs.iter_mut().zip(prices).for_each(|(cost, price)| cost.set(0, price));
    }
}
