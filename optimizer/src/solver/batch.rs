//! Powers and their gradient, for a placement in each lane.
//!
//! All is in K×K. With G = HᴴH, A = (G + diag(1/p))⁻¹ and Mⱼₖ = Aⱼₖ/√(pⱼpₖ), the MMSE receiver gives user k an SINR
//! of 1/Mₖₖ − 1. Under zero forcing, A = G⁻¹ and pₖ = ηₖAₖₖ.

use std::f64::consts::PI;

use nalgebra::Vector3;
use num_complex::Complex64;

use super::problem::{PathSample, PlacementProblem};
use super::simd::matrix::{self, Part};
use super::simd::{Cx, Lanes, kernel};

/// A problem with its path channels in the precision of the lanes `V`.
pub struct LaneProblem<'a, V: Lanes> {
    pub problem: &'a PlacementProblem<'a>,
    pub zero: V,
    bases: Vec<Cx<V::Scalar>>,
    samples: Vec<Vec<LanePath<V>>>,
}

struct LanePath<V: Lanes> {
    departure: [V::Scalar; 3],
    gain: Cx<V::Scalar>,
}

impl<'a, V: Lanes> LaneProblem<'a, V> {
    pub fn new(problem: &'a PlacementProblem<'a>, zero: V) -> Self {
        let entries = problem.uplinks.iter().flat_map(|uplink| &uplink.basis);
        // Products of far weaker paths would be subnormal, which is slow.
        let narrow = |part: f64| V::scalar(if part.abs() < V::EPSILON * V::EPSILON { 0.0 } else { part });
        let complex = |z: &Complex64| Cx { re: narrow(z.re), im: narrow(z.im) };
        let ray =
            |ray: &PathSample| LanePath { departure: narrow_vector::<V>(ray.departure), gain: complex(&ray.gain) };
        let samples = problem.samples.iter().map(|rays| rays.iter().map(ray).collect()).collect();
        LaneProblem { problem, zero, bases: entries.map(complex).collect(), samples }
    }

    #[inline(always)]
    pub fn basis(&self, user: usize) -> &[Cx<V::Scalar>] {
        let paths = self.problem.paths(user);
        &self.bases[paths.start * self.problem.antennas..paths.end * self.problem.antennas]
    }
}

pub fn narrow_vector<V: Lanes>(vector: Vector3<f64>) -> [V::Scalar; 3] {
    [vector.x, vector.y, vector.z].map(V::scalar)
}

/// gₗ = e^(j2π·dₗ·u)
#[inline(always)]
pub fn field_response<V: Lanes>([a, b, c]: [V::Scalar; 3], [x, y, z]: [V; 3]) -> Cx<V> {
    Cx::phasor((x * x.broadcast(a)).plus(y, y.broadcast(b)).plus(z, z.broadcast(c)))
}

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
        let complex = |length: usize| vec![Cx::real(zero); length];
        Batch {
            model,
            responses: complex(problem.samples[0].len()),
            channels: complex(users * antennas),
            gram: complex(users * users),
            inverse: complex(users * users),
            system: vec![zero; users * users],
            loading: vec![zero; users],
            factors: vec![zero; users],
            sensitivity: vec![zero; users],
            scratch: [users * users.max(antennas).max(2), 3 * antennas, problem.most_paths()].map(complex),
        }
    }

    /// Makes the channels at `positions`, three coordinates a user, under one sample of the error.
    pub fn load(&mut self, positions: &[V], sample: usize) {
        let (model, zero) = (self.model, self.model.zero);
        let rays = &model.samples[sample];
        let problem = model.problem;
        kernel!(zero, {
            for (user, &position) in positions.as_chunks::<3>().0.iter().enumerate() {
                let responses = &mut self.responses[problem.paths(user)];
                for (response, ray) in responses.iter_mut().zip(&rays[problem.paths(user)]) {
                    *response = field_response(ray.departure, position).times(Cx::shared(zero, ray.gain));
                }
                let channel = &mut self.channels[user * problem.antennas..][..problem.antennas];
                matrix::combine(channel, model.basis(user), responses);
            }
        });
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
    pub fn add_gradient(&mut self, gradient: &mut [V], sample: usize) {
        let (model, zero) = (self.model, self.model.zero);
        let rays = &model.samples[sample];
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
                matrix::shared_product::<V, 1>(by_path, model.basis(user), by_channel, antennas);
                for (path, by_path) in problem.paths(user).zip(&*by_path) {
                    let slope = by_path.times(self.responses[path]).im * zero.splat(4.0 * PI);
                    for (gradient, component) in gradient.iter_mut().zip(rays[path].departure) {
                        *gradient = gradient.plus(slope, zero.broadcast(component));
                    }
                }
            }
        })
    }
}
