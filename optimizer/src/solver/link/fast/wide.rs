//! The powers over a band and their gradient, for one placement. The lanes hold subbands.
//!
//! A total of the powers changes by Σₖ λₖ·mean(δAₖₖ/Aₖₖ), where λₖ is the price of user k's rate. So each subband adds
//! the gradient of a narrow band, −2·Re tr(AΩA·Hᴴ·δH), with ωₖ = λₖ/(F·Aₖₖ) for F subbands.

use nalgebra::Vector3;

use super::array::ArrayLanes;
use super::channels::LaneChannels;
use super::model::FastLink;
use crate::channel::{Point, centres};
use crate::kernels::matrix::{self, Part};
use crate::kernels::{Cx, Lanes, OneLane, kernel, total};
use crate::solver::link::allocation::{Allocator, LaneResponse};
use crate::solver::link::powers::RateResponse;
use crate::solver::link::wide::BandReceiver;
use crate::solver::problem::{GoalCost, Precision};

/// Powers that one step changes by more than this share get a second.
const LARGE_CHANGE: f64 = 0.5;
/// Under a rate goal, a sweep takes up to so many steps on the powers.
const RATE_ROUNDS: usize = 3;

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
    /// If the array moves, its waves in each block, and its antennas' positions in every lane.
    pub arrays: Vec<ArrayLanes<'a, V>>,
    pub array_positions: Vec<[V; 3]>,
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
            arrays: (0..subbands.div_ceil(V::COUNT)).filter_map(|_| ArrayLanes::new(problem, zero)).collect(),
            array_positions: vec![[zero; 3]; problem.array_antennas().len()],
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
        match &self.paths.model.problem.goal {
            GoalCost::Power(goal) => {
                if self.balance(powers).get(0) > LARGE_CHANGE {
                    self.balance(powers);
                }
                // The steps need A at the new powers.
                self.update(powers)?;
                goal.sweep_weights(powers, weights);
                self.weigh(weights, powers);
            }
            GoalCost::Rates(goal) => {
                let (goal, allocator) =
                    (&goal.with_precision(Precision::SWEEP), &mut Allocator::new(powers.len(), powers[0]));
                let next = &mut powers.to_vec();
                // The last round only prices the powers that the steps start from.
                for _ in 0..RATE_ROUNDS {
                    powers.copy_from_slice(next);
                    self.update(powers)?;
                    allocator.response().copy_from(&self.response);
                    if allocator.step(goal, next).get(0) < LARGE_CHANGE / 2.0 {
                        break;
                    }
                }
                allocator.sweep_weights(powers, weights);
                self.price(allocator.prices(), 1.0);
                self.targets = allocator.sinrs().iter().map(|sinr| sinr.get(0)).collect();
            }
        }
        Some(())
    }

    /// Adds one block's part of each antenna's gradient to `slopes`.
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
        if let Some(array) = self.arrays.get_mut(block) {
            let mut sums = vec![[zero; 3]; slopes.len()];
            array.add_slopes(&self.array_positions, by_channel, &mut sums[users..]);
            for user in (0..users).filter(|&user| !model.problem.antennas[user].is_fixed()) {
                self.paths.turn((user, model.problem.paths(user).len()), self.positions[user], sample, block);
                array.add_user_slope((user, sample), &self.paths.responses, &mut sums[user]);
            }
            return slopes.iter_mut().zip(sums).for_each(|(slope, sums)| *slope += Vector3::from(sums.map(total)));
        }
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
        let (problem, zero) = (self.paths.model.problem, self.paths.model.zero);
        for (lanes, coordinate) in
            self.array_positions.as_flattened_mut().iter_mut().zip(&coordinates[3 * self.positions.len()..])
        {
            *lanes = zero.splat(coordinate.get(0));
        }
        for (index, block) in self.receiver.blocks.iter_mut().enumerate() {
            if let Some(array) = self.arrays.get_mut(index) {
                array.set_frequencies(self.paths.offsets[index], self.paths.masks[index]);
                for (user, &position) in self
                    .positions
                    .iter()
                    .enumerate()
                    .filter(|_| problem.array.as_ref().is_some_and(|array| !array.by_antenna))
                {
                    self.paths.turn((user, problem.paths(user).len()), position, sample, index);
                    array.arrive(user, &self.paths.responses[..problem.paths(user).len()]);
                }
                array.load(&self.array_positions, &mut block.channels);
                continue;
            }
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

    fn respond(&mut self, powers: &[OneLane], response: &mut LaneResponse<OneLane>) -> OneLane {
        let swamped = self.update(powers).map_or(f64::INFINITY, |()| 0.0);
        response.copy_from(&self.response);
        powers[0].splat(swamped)
    }

    fn price(&mut self, prices: &[OneLane], share: f64) {
        self.prices = prices.iter().map(|price| share * price.get(0)).collect();
        let sensitivity =
            |(k, price): (usize, &OneLane)| price.splat(self.prices[k] * self.response.rates[k].exp() / self.snr[k]);
        self.sensitivities = prices.iter().enumerate().map(sensitivity).collect();
    }

    fn sensitivity(&self, user: usize) -> OneLane {
        self.sensitivities[user]
    }

    fn add_gradient(&mut self, gradient: &mut [OneLane], (_, sample): (&[OneLane], usize), _: Option<usize>) {
        let mut slopes = vec![Vector3::zeros(); gradient.len() / 3];
        (0..self.receiver.blocks.len()).for_each(|block| self.add_slopes(block, sample, &mut slopes));
        gradient.iter_mut().zip(slopes.iter().flatten()).for_each(|(sum, &slope)| *sum += sum.splat(slope));
    }
}
