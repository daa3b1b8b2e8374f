//! The fast power solver, and the gradient, at one frequency and for a placement in each lane.
//!
//! All is in K×K. With G = HᴴH, A = (G + diag(1/p))⁻¹ and Mⱼₖ = Aⱼₖ/√(pⱼpₖ), the MMSE receiver gives user k an SINR
//! of 1/Mₖₖ − 1. Under zero forcing, A = G⁻¹ and pₖ = ηₖAₖₖ.

use std::f64::consts::PI;

use nalgebra::Vector3;
use num_complex::Complex64;

use super::array::ArrayLanes;
use super::channels::LaneChannels;
use super::model::FastLink;
use crate::kernels::matrix::{self, Part};
use crate::kernels::vector::{combine, inner};
use crate::kernels::{Cx, Lanes, kernel};
use crate::solver::link::allocation::LaneResponse;

/// Where no powers balance, each grows to this many times what its own SINR lacks, by a factor within `RAISES`…
const OVERSHOOT: f64 = 1.5;
const RAISES: [f64; 2] = [0.1, 100.0];
/// …and to no more than this, which is finite in single precision.
const MOST_POWER: f64 = 1e28;

pub struct NarrowLanes<'a, V: Lanes> {
    model: &'a LaneChannels<'a, V>,
    /// gₗ, for every user's paths in a row.
    responses: Vec<Cx<V>>,
    /// Set if the array moves.
    pub array: Option<ArrayLanes<'a, V>>,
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
    /// ω
    pub sensitivity: Vec<V>,
    scratch: [Vec<Cx<V>>; 3],
    one_lane: Vec<Complex64>,
}

impl<'a, V: Lanes> NarrowLanes<'a, V> {
    pub fn new(model: &'a LaneChannels<'a, V>) -> Self {
        let (problem, zero) = (model.problem, model.zero);
        let (users, antennas) = (problem.users.len(), problem.elements);
        let complex = |length: usize| Cx::zeros(zero, length);
        let mut array = ArrayLanes::new(problem, zero);
        array.iter_mut().for_each(|array| array.set_frequencies(zero, zero.splat(1.0)));
        let by_channel = if array.is_some() { users } else { 3 } * antennas;
        NarrowLanes {
            model,
            array,
            responses: complex(problem.samples[0].len()),
            channels: complex(users * antennas),
            gram: complex(users * users),
            inverse: complex(users * users),
            system: zero.repeated(users * users),
            loading: zero.repeated(users),
            factors: zero.repeated(users),
            sensitivity: zero.repeated(users),
            scratch: [users * users.max(antennas).max(2), by_channel, problem.most_paths()].map(complex),
            one_lane: Vec::new(),
        }
    }

    /// Makes G from `channels`.
    pub fn correlate(&mut self) {
        matrix::product(&mut self.gram, &self.channels, &self.channels, self.model.problem.elements, Part::Lower);
    }

    /// Makes the waves that reach an array that moves, from the users at `positions`.
    pub fn load_waves(&mut self, positions: &[[V; 3]], sample: usize) {
        let (problem, Some(array)) = (self.model.problem, &mut self.array) else { return };
        for (user, &position) in positions[..problem.users.len()].iter().enumerate() {
            let responses = &mut self.responses[problem.paths(user)];
            self.model.respond((user, sample), position, responses);
            array.arrive(user, responses);
        }
    }

    /// The gradient in one lane alone. A descent wants no more, and here the registers run along the antennas instead
    /// of repeating the same sums in every lane.
    #[inline(always)]
    fn add_gradient_in_lane(&mut self, gradient: &mut [V], lane: usize, sample: usize) {
        let (problem, simd) = (self.model.problem, gradient[0].simd());
        let (users, antennas) = (problem.users.len(), problem.elements);
        // Aᵀ, and then H and ΩAᵀH with a row for each user.
        self.one_lane.resize(users * users + (2 * users + 1) * antennas, Complex64::ZERO);
        let (inverse, rest) = self.one_lane.split_at_mut(users * users);
        let (channels, rest) = rest.split_at_mut(users * antennas);
        let (weighted, by_channel) = rest.split_at_mut(users * antennas);
        for i in 0..users {
            for (j, lanes) in self.inverse[i * users..][..=i].iter().enumerate() {
                let entry = lanes.get(lane);
                (inverse[j * users + i], inverse[i * users + j]) = (entry.conj(), entry);
            }
        }
        channels.iter_mut().zip(&self.channels).for_each(|(entry, lanes)| *entry = lanes.get(lane));
        for (user, row) in weighted.chunks_exact_mut(antennas).enumerate() {
            combine(simd, row, channels, &inverse[user * users..][..users]);
            let sensitivity = self.sensitivity[user].get(lane);
            row.iter_mut().for_each(|entry| *entry *= sensitivity);
        }
        for (user, gradient) in gradient.chunks_exact_mut(3).enumerate() {
            combine(simd, by_channel, weighted, &inverse[user * users..][..users]);
            let mut slope = Vector3::zeros();
            for (path, basis) in problem.paths(user).zip(problem.users[user].basis.chunks_exact(antennas)) {
                let by_path = inner(simd, by_channel, basis) * self.responses[path].get(lane);
                slope += problem.samples[sample][path].departure * by_path.im;
            }
            for (lanes, slope) in gradient.iter_mut().zip(&slope) {
                lanes.set(lane, lanes.get(lane) + 4.0 * PI * slope);
            }
        }
    }
}

impl<V: Lanes> FastLink for NarrowLanes<'_, V> {
    type Lanes = V;

    fn relative_work(&self) -> f64 {
        1.0
    }

    fn load(&mut self, positions: &[V], sample: usize) {
        let problem = self.model.problem;
        let positions = positions.as_chunks::<3>().0;
        self.load_waves(positions, sample);
        if let Some(array) = &mut self.array {
            array.load(&positions[problem.users.len()..], &mut self.channels);
        } else {
            for (user, (&position, channel)) in
                positions.iter().zip(self.channels.chunks_exact_mut(problem.elements)).enumerate()
            {
                self.model.channel((user, sample), position, &mut self.responses[problem.paths(user)], channel);
            }
        }
        self.correlate();
    }

    fn balance(&mut self, powers: &mut [V]) -> V {
        let (problem, zero) = (self.model.problem, self.model.zero);
        let users = powers.len();
        kernel!(zero, {
            let (one, never) = (zero.splat(1.0), zero.splat(f64::INFINITY));
            for (k, &power) in powers.iter().enumerate() {
                self.loading[k] = if problem.zero_forcing { zero } else { one / power };
            }
            let pivot = matrix::invert_loaded(&mut self.inverse, &self.gram, &self.loading, &mut self.scratch[0]);
            let mut change = zero.if_less(pivot, zero, never);
            if problem.zero_forcing {
                for (k, power) in powers.iter_mut().enumerate() {
                    *power = self.inverse[k * users + k].re * zero.splat(problem.users[k].target);
                    change = zero.if_less(*power, change, never);
                }
                return change;
            }
            for (k, user) in problem.users.iter().enumerate() {
                let (row, loading) = (&self.inverse[k * users..][..=k], self.loading[k]);
                for ((entry, inverse), &other) in self.system[k * users..][..k].iter_mut().zip(row).zip(&self.loading) {
                    *entry = inverse.norm_sqr() * (-loading * other);
                }
                let error = row[k].re * loading;
                let signal = (one - error) * (one - error) * zero.splat(1.0 / user.target);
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
                let shortfall = error / (one - error) * zero.splat(OVERSHOOT * problem.users[k].target);
                let raise = zero.splat(RAISES[0]).if_less(shortfall, shortfall.min(zero.splat(RAISES[1])), one);
                *power = (*power * change.if_less(never, one + self.factors[k], raise)).min(zero.splat(MOST_POWER));
            }
            change
        })
    }

    fn weigh(&mut self, weights: &[V], powers: &[V]) {
        let (problem, zero) = (self.model.problem, self.model.zero);
        kernel!(zero, {
            for (k, sensitivity) in self.sensitivity.iter_mut().enumerate() {
                *sensitivity =
                    weights[k] * if problem.zero_forcing { zero.splat(problem.users[k].target) } else { powers[k] };
            }
            if problem.zero_forcing {
                return;
            }
            matrix::solve(&self.system, &mut self.sensitivity);
            for (k, sensitivity) in self.sensitivity.iter_mut().enumerate() {
                // Where the targets are not met yet, leave out how the users' powers drive each other up.
                let target = problem.users[k].target;
                let uncoupled = weights[k] * zero.splat((1.0 + target).powi(2) / target);
                *sensitivity = zero.if_less(*sensitivity, *sensitivity * self.loading[k], uncoupled);
            }
        })
    }

    fn respond(&mut self, powers: &[V], response: &mut LaneResponse<V>) -> V {
        let zero = self.model.zero;
        kernel!(zero, {
            for (loading, &power) in self.loading.iter_mut().zip(powers) {
                *loading = zero.splat(1.0) / power;
            }
            let pivot = matrix::invert_loaded(&mut self.inverse, &self.gram, &self.loading, &mut self.scratch[0]);
            response.of_inverse(&self.inverse, &self.loading);
            zero.if_less(pivot, zero, zero.splat(f64::INFINITY))
        })
    }

    /// A rate is ln pₖ − ln Aₖₖ.
    fn price(&mut self, prices: &[V], share: f64) {
        kernel!(self.model.zero, {
            for (k, (sensitivity, &price)) in self.sensitivity.iter_mut().zip(prices).enumerate() {
                *sensitivity = price * price.splat(share) / self.inverse[k * prices.len() + k].re;
            }
        })
    }

    #[inline(always)]
    fn sensitivity(&self, user: usize) -> V {
        self.sensitivity[user]
    }

    /// The total changes by −2·Re tr(AΩA·Hᴴ·δH).
    fn add_gradient(&mut self, gradient: &mut [V], (positions, sample): (&[V], usize), lane: Option<usize>) {
        let (model, zero, problem) = (self.model, self.model.zero, self.model.problem);
        if let Some(lane) = lane.filter(|_| self.array.is_none()) {
            return kernel!(zero, { self.add_gradient_in_lane(gradient, lane, sample) });
        }
        let (users, antennas) = (problem.users.len(), problem.elements);
        let [wide, by_channel, by_path] = &mut self.scratch;
        kernel!(zero, {
            matrix::mirror(&mut self.inverse, users);
            matrix::scale_columns(wide, &self.inverse, &self.sensitivity);
            // G is not needed again before the next `load`.
            matrix::product(&mut self.gram, &wide[..users * users], &self.inverse, users, Part::Lower);
            matrix::mirror(&mut self.gram, users);
            matrix::adjoint(wide, &self.channels, antennas);
            if let Some(array) = &mut self.array {
                let (of_users, of_array) = gradient.as_chunks_mut::<3>().0.split_at_mut(users);
                matrix::product(by_channel, &self.gram, &wide[..antennas * users], users, Part::Whole);
                array.add_slopes(&positions.as_chunks::<3>().0[users..], by_channel, of_array);
                for (user, gradient) in of_users.iter_mut().enumerate() {
                    array.add_user_slope((user, sample), &self.responses[problem.paths(user)], gradient);
                }
                return;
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
