//! One chain of annealing over a band, and what it costs to move one of its users.
//!
//! Take user k out of a subband, which leaves A₋ = A − aaᴴ/Aₖₖ, where a is its column of A. For a channel h, let
//! c = Hᴴh and y = A₋c. A unit of power then gives the SINR x = hᴴh − cᴴy. Putting the user back with the power p adds
//! yyᴴ/s to A, with s = 1/p + x and yₖ = −1. So user j loses about |yⱼ|²/(s·Aⱼⱼ) of its rate, and at the rates' prices λ
//! the others' losses cost q/s, with q = Σⱼ λⱼ|yⱼ|²/Aⱼⱼ. A place costs w·p + mean(q/s), where p meets the user's target.

use crate::channel::Point;
use crate::kernels::{Cx, LaneRng, Lanes, OneLane, kernel, total, total_log};
use crate::solver::link::fast::{LaneChannels, WideLanes};
use crate::solver::link::shortfall;

/// At first a jump may cost up to this many times an average user's cost.
const FIRST_TEMPERATURE: f64 = 2.0;

/// A place, at the power that meets the user's target there.
#[derive(Clone, Copy, Default)]
pub struct PricedPlace {
    pub position: Point,
    pub power: f64,
    /// With that of travel.
    pub cost: f64,
    /// λ, were the user to stand there.
    pub price: f64,
}

pub struct BandChain<'a, 'b, V: Lanes> {
    pub band: WideLanes<'a, V>,
    pub coordinates: &'b mut [OneLane],
    pub powers: &'b mut [OneLane],
    /// w
    pub weights: Vec<OneLane>,
    /// λⱼ/Aⱼⱼ in each block of subbands, for the users beside the one that is out.
    pub sensitivities: Vec<Vec<V>>,
    pub rng: LaneRng,
    /// What the temperatures are multiplied by.
    heat: f64,
    column: Vec<Cx<V>>,
}

impl<'a, 'b, V: Lanes> BandChain<'a, 'b, V> {
    /// On so many `subbands`, which fill their blocks.
    pub fn new(
        (model, subbands): (&'a LaneChannels<'a, V>, usize),
        (coordinates, powers): (&'b mut [OneLane], &'b mut [OneLane]),
        heat: f64,
        rng: LaneRng,
    ) -> Self {
        let (band, weights, zero) = (WideLanes::new(model, subbands), powers.to_vec(), model.zero);
        let sensitivities = vec![zero.repeated(powers.len()); subbands / V::COUNT];
        BandChain {
            band,
            column: Cx::zeros(zero, powers.len()),
            coordinates,
            powers,
            weights,
            sensitivities,
            rng,
            heat,
        }
    }

    pub fn prepare_sweep(&mut self) -> Option<()> {
        self.band.prepare_sweep(self.powers, &mut self.weights)
    }

    pub fn position(&self, user: usize) -> Point {
        Point::from_fn(|axis, _| self.coordinates[3 * user + axis].get(0))
    }

    /// The most that a jump may cost, with this share of the first heat left.
    pub fn temperature(&self, share: f64) -> f64 {
        self.heat * FIRST_TEMPERATURE * share / self.powers.len() as f64
    }

    pub fn travel_cost(&self, user: usize, position: &Point) -> f64 {
        let problem = self.band.paths.model.problem;
        problem.antennas[user].anchor.map_or(0.0, |anchor| problem.travel_weight * (position - anchor).norm())
    }

    /// Turns A into A₋.
    pub fn take_out(&mut self, user: usize) {
        let (users, zero, column) = (self.powers.len(), self.band.receiver.zero, &mut self.column);
        for (block, sensitivities) in self.band.receiver.blocks.iter_mut().zip(&mut self.sensitivities) {
            let inverse = &mut block.inverse;
            let factor = kernel!(zero, {
                for (j, (sensitivity, entry)) in sensitivities.iter_mut().zip(&mut *column).enumerate() {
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

    /// Prices a place from x and q in each block, after two Newton steps on the power.
    pub fn price(&self, user: usize, position: Point, forms: &[[V; 2]]) -> PricedPlace {
        let (zero, target) = (self.band.receiver.zero, self.band.targets[user]);
        let (share, mut power) = (1.0 / self.band.receiver.subbands as f64, self.powers[user].get(0));
        kernel!(zero, {
            let (one, mut sums) = (zero.splat(1.0), [zero; 3]);
            for step in 0..3 {
                let mut rate = 0.0;
                sums = [zero; 3];
                for &[gain, harm] in forms {
                    let received = one.plus(zero.splat(power), gain.max(zero));
                    let (error, harm) = (one / received, harm / received);
                    sums = [sums[0] + (one - error), sums[1] + harm, sums[2].plus(harm, error)];
                    rate += share * total_log(received);
                }
                power *= if step < 2 { shortfall(rate, share * total(sums[0]), target) } else { 1.0 };
            }
            let (slope, harm, marginal_harm) = (share * total(sums[0]), share * total(sums[1]), share * total(sums[2]));
            let weight = self.weights[user].get(0);
            let cost = power * (weight + harm) + self.travel_cost(user, &position);
            PricedPlace { position, power, cost, price: power * (weight + marginal_harm) / slope }
        })
    }

    /// Turns A₋ into the A with the user at `place`. `blocks` has h, y and x there.
    pub fn put_back<'c>(
        &mut self,
        user: usize,
        place: PricedPlace,
        blocks: impl Iterator<Item = (&'c [Cx<V>], &'c [Cx<V>], V)>,
    ) where
        V: 'c,
    {
        let (zero, column) = (self.band.receiver.zero, &mut self.column);
        for (block, (channel, solved, gain)) in self.band.receiver.blocks.iter_mut().zip(blocks) {
            block.channels[user * channel.len()..][..channel.len()].copy_from_slice(channel);
            let factor = kernel!(zero, {
                // The block holds Aᵀ, which is the conjugate.
                for (entry, solved) in column.iter_mut().zip(solved) {
                    *entry = solved.conj();
                }
                column[user] = Cx::real(zero.splat(-1.0));
                zero.splat(1.0) / (zero.splat(1.0 / place.power) + gain.max(zero))
            });
            add_outer(&mut block.inverse, column, factor);
        }
        (0..3).for_each(|axis| self.coordinates[3 * user + axis].set(0, place.position[axis]));
        self.powers[user].set(0, place.power);
        self.band.prices[user] = place.price;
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
