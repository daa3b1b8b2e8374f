//! Powers and their gradient, for a placement in each lane.
//!
//! All is in K×K. With G = HᴴH, A = (G + diag(1/p))⁻¹ and Mⱼₖ = Aⱼₖ/√(pⱼpₖ), the MMSE receiver gives user k an SINR
//! of 1/Mₖₖ − 1. Under zero forcing, A = G⁻¹ and pₖ = ηₖAₖₖ.

use super::lane_problem::LaneProblem;
use super::simd::matrix::{self, Part};
use super::simd::{Cx, Lanes, kernel};

pub struct Batch<'a, V: Lanes> {
    model: &'a LaneProblem<'a, V>,
    /// gₗ, for every user's paths in a row.
    pub responses: Vec<Cx<V>>,
    /// A row for each user.
    pub channels: Vec<Cx<V>>,
    /// Gᵀ
    gram: Vec<Cx<V>>,
    /// Aᵀ; only its lower triangle after [`Self::balance`].
    pub inverse: Vec<Cx<V>>,
    /// The factor of D − Ψ, in the scaling that makes it symmetric.
    system: Vec<V>,
    /// The 1/p that `inverse` was made with.
    pub loading: Vec<V>,
    factors: Vec<V>,
    /// ω: the weighted total power changes by Σ ωₖ·δAₖₖ.
    pub sensitivity: Vec<V>,
    scratch: [Vec<Cx<V>>; 3],
}

impl<'a, V: Lanes> Batch<'a, V> {
    pub fn new(model: &'a LaneProblem<'a, V>) -> Self {
        let (problem, zero) = (model.problem, model.zero);
        let (users, antennas) = (problem.users(), problem.antennas);
        let complex = |length: usize| Cx::zeros(zero, length);
        Batch {
            model,
            responses: complex(problem.samples[0].len()),
            channels: complex(users * antennas),
            gram: complex(users * users),
            inverse: complex(users * users),
            system: zero.repeated(users * users),
            loading: zero.repeated(users),
            factors: zero.repeated(users),
            sensitivity: zero.repeated(users),
            scratch: [users * users.max(antennas).max(2), 3 * antennas, problem.most_paths()].map(complex),
        }
    }

    /// Makes the channels at `positions`, three coordinates a user, under one sample of the error.
    pub fn load(&mut self, positions: &[V], sample: usize) {
        let problem = self.model.problem;
        let channels = self.channels.chunks_exact_mut(problem.antennas);
        for (user, (&position, channel)) in positions.as_chunks::<3>().0.iter().zip(channels).enumerate() {
            self.model.channel((user, sample), position, &mut self.responses[problem.paths(user)], channel);
        }
        self.make_gram();
    }

    /// Makes G from `channels`.
    pub fn make_gram(&mut self) {
        matrix::product(&mut self.gram, &self.channels, &self.channels, self.model.problem.antennas, Part::Lower);
    }

    /// Makes the combiners for `powers` and replaces those by the powers that meet the targets under them. Returns
    /// the largest relative change. Where no powers do, returns infinity and raises `powers` for another try.
    pub fn balance(&mut self, powers: &mut [V]) -> V {
        let (problem, zero) = (self.model.problem, self.model.zero);
        let users = powers.len();
        kernel!(zero, {
            let (one, never) = (zero.splat(1.0), zero.splat(f64::INFINITY));
            for (k, &power) in powers.iter().enumerate() {
                self.loading[k] = if problem.zero_forcing { zero } else { one / power };
                for (entry, &gram) in self.inverse[k * users..][..=k].iter_mut().zip(&self.gram[k * users..]) {
                    *entry = Cx { re: -gram.re, im: -gram.im };
                }
                self.inverse[k * users + k].re += -self.loading[k];
            }
            let pivot = matrix::invert_negated(&mut self.inverse, &mut self.scratch[0][..2 * users]);
            let mut change = zero.if_less(pivot, zero, never);
            if problem.zero_forcing {
                for (k, power) in powers.iter_mut().enumerate() {
                    *power = self.inverse[k * users + k].re * zero.splat(problem.uplinks[k].target);
                    change = zero.if_less(*power, change, never);
                }
                return change;
            }
            for (k, uplink) in problem.uplinks.iter().enumerate() {
                let (row, loading) = (&self.inverse[k * users..][..=k], self.loading[k]);
                for ((entry, inverse), &other) in self.system[k * users..][..k].iter_mut().zip(row).zip(&self.loading) {
                    *entry = inverse.norm_sqr() * (-loading * other);
                }
                let error = row[k].re * loading;
                let signal = (one - error) * (one - error) * zero.splat(1.0 / uplink.target);
                self.system[k * users + k] = signal;
                self.factors[k] = error * (one - error) - signal;
            }
            matrix::factor(&mut self.system, &mut self.sensitivity);
            matrix::solve(&self.system, &mut self.factors);
            for &step in &self.factors {
                change = (-one).if_less(step, change.max(step.abs()), never);
            }
            for (k, power) in powers.iter_mut().enumerate() {
                let error = self.inverse[k * users + k].re * self.loading[k];
                let shortfall = error / (one - error) * zero.splat(1.5 * problem.uplinks[k].target);
                let raise = zero.splat(0.1).if_less(shortfall, shortfall.min(zero.splat(100.0)), one);
                *power = (*power * change.if_less(never, one + self.factors[k], raise)).min(zero.splat(1e28));
            }
            change
        })
    }

    /// Finds `sensitivity` for the total Σ weights·powers, after [`Self::balance`].
    pub fn weigh(&mut self, weights: &[V], powers: &[V]) {
        let (problem, zero) = (self.model.problem, self.model.zero);
        kernel!(zero, {
            for (k, sensitivity) in self.sensitivity.iter_mut().enumerate() {
                *sensitivity =
                    weights[k] * if problem.zero_forcing { zero.splat(problem.uplinks[k].target) } else { powers[k] };
            }
            if problem.zero_forcing {
                return;
            }
            matrix::solve(&self.system, &mut self.sensitivity);
            for (k, sensitivity) in self.sensitivity.iter_mut().enumerate() {
                // Where the targets are not met yet, leave out how the users' powers drive each other up.
                let target = problem.uplinks[k].target;
                let uncoupled = weights[k] * zero.splat((1.0 + target).powi(2) / target);
                *sensitivity = zero.if_less(*sensitivity, *sensitivity * self.loading[k], uncoupled);
            }
        })
    }

    /// Adds the gradient of the total that was weighed: it changes by −2·Re tr(AΩA·Hᴴ·δH).
    pub fn add_gradient(&mut self, gradient: &mut [V], positions: &[V], sample: usize) {
        let (model, zero) = (self.model, self.model.zero);
        let problem = model.problem;
        let (users, antennas) = (problem.users(), problem.antennas);
        let [wide, by_channel, by_path] = &mut self.scratch;
        kernel!(zero, {
            matrix::mirror(&mut self.inverse, users);
            for (scaled, row) in wide.chunks_exact_mut(users).zip(self.inverse.chunks_exact(users)) {
                for ((scaled, entry), &sensitivity) in scaled.iter_mut().zip(row).zip(&self.sensitivity) {
                    *scaled = entry.scale(sensitivity);
                }
            }
            // G is not needed again before the next `load`.
            matrix::product(&mut self.gram, &wide[..users * users], &self.inverse, users, Part::Lower);
            matrix::mirror(&mut self.gram, users);
            for (user, channel) in self.channels.chunks_exact(antennas).enumerate() {
                for (n, entry) in channel.iter().enumerate() {
                    wide[n * users + user] = entry.conj();
                }
            }
            for (user, gradient) in gradient.as_chunks_mut::<3>().0.iter_mut().enumerate() {
                if user % 3 == 0 {
                    let rows = &self.gram[user * users..users.min(user + 3) * users];
                    matrix::product(by_channel, rows, &wide[..antennas * users], users, Part::Whole);
                }
                let by_channel = &by_channel[user % 3 * antennas..][..antennas];
                let at = (positions.as_chunks::<3>().0[user], &self.responses[problem.paths(user)]);
                model.add_slope((user, sample), at, by_channel, by_path, gradient);
            }
        })
    }
}
