//! Prices all of one user's spots at once, to first order, while the others hold still. It only proposes.
//!
//! In a subband let M = H√P over the noise, and A = (I + MᴴM)⁻¹. User j has the rate −ln Aⱼⱼ. Taking user k out leaves
//! A₋ = A − aaᴴ/Aₖₖ, where a is its column. For a channel h, let c = Mᴴh and y = A₋c. A unit of power then gives the
//! SINR x = ‖h‖² − cᴴy, and the power p adds |yⱼ|²/(1/p + x) to each Aⱼⱼ, which takes that over Aⱼⱼ from user j's rate.
//!
//! For the sum rate, every rate has the price 1 and the user keeps its power. For the other goals it keeps its rate,
//! and the others win theirs back. The rates answer the powers' logarithms by Rⱼᵢ = δⱼᵢ − mean(|Aⱼᵢ|²/Aⱼⱼ). So if those
//! logarithms have the prices w, the rates have the prices λ = R⁻ᵀw.

use std::f64::consts::LN_2;

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;

use crate::kernels::algebra::{Matrix, add_to_diagonal, column_energies, inner, product, solve};
use crate::solver::problem::{Goal, Problem, limit_w};

/// A power's limit has the price (power/limit) to this power…
const LIMIT_STEEPNESS: i32 = 8;
/// …times this, where the goal is the total power.
const LIMIT_SHARE: f64 = 0.03;
/// Newton's steps on the power that keeps a rate over a band.
const POWER_STEPS: usize = 2;

/// A user's power in watts and its rate in bps/Hz. Both are 0 if it is not served.
pub type Standing = (f64, f64);

pub struct Screen<'a> {
    problem: &'a Problem,
    standings: Vec<Standing>,
    /// M and A in each subband.
    subbands: Vec<(Matrix, Matrix)>,
    /// w and λ
    power_prices: Vec<f64>,
    rate_prices: Vec<f64>,
}

impl<'a> Screen<'a> {
    /// `channels` has a matrix for each subband, with a column for each user, over the noise's amplitude.
    pub fn new(problem: &'a Problem, channels: Vec<Matrix>, standings: &[Standing]) -> Self {
        let (users, share) = (standings.len(), 1.0 / channels.len() as f64);
        let mut response = DMatrix::<f64>::identity(users, users);
        let subband = |mut received: Matrix| {
            received.column_iter_mut().zip(standings).for_each(|(mut column, own)| column.scale_mut(own.0.sqrt()));
            let identity = Matrix::identity(users, users);
            let inverse = solve(&add_to_diagonal(inner(&received, &received), 1.0), &identity).unwrap_or(identity);
            for j in (0..users).filter(|&j| standings[j].0 > 0.0) {
                (0..users).for_each(|i| response[(i, j)] -= share * inverse[(i, j)].norm_sqr() / inverse[(j, j)].re);
            }
            (received, inverse)
        };
        let subbands = channels.into_iter().map(subband).collect();
        let power_prices = power_prices(problem, standings);
        let rate_prices = match problem.goal() {
            Goal::SumRate => vec![1.0 / users as f64; users],
            _ => match response.lu().solve(&DVector::from_column_slice(&power_prices)) {
                Some(prices) => prices.iter().map(|price| price.max(0.0)).collect(),
                None => power_prices.clone(),
            },
        };
        Screen { problem, standings: standings.to_vec(), subbands, power_prices, rate_prices }
    }

    /// The cost of each spot of `user`, in nepers of power and up to a constant. `spots` has a matrix for each subband,
    /// with a column for each spot.
    pub fn costs(&self, user: usize, spots: &[Matrix]) -> Vec<f64> {
        let forms: Vec<_> = self.subbands.iter().zip(spots).map(|(at, spots)| self.forms(user, at, spots)).collect();
        let (own, (power_w, rate_bps_hz)) = (&self.problem.scene().users[user], self.standings[user]);
        let (users, share) = (self.standings.len() as f64, 1.0 / forms.len() as f64);
        // A user that is not served is priced as an average one.
        let usual_w = self.standings.iter().map(|standing| standing.0).sum::<f64>() / users;
        let (power_w, price) = match power_w > 0.0 {
            true => (power_w, self.power_prices[user]),
            false => (Some(usual_w.min(limit_w(own))).filter(|&watts| watts > 0.0).unwrap_or(1.0), 1.0 / users),
        };
        let rate = LN_2 * Some(rate_bps_hz.max(own.rate_bps_hz)).filter(|&rate| rate > 0.0).unwrap_or(1.0);
        let cost = |spot: usize| {
            let mean = |of: &dyn Fn(f64, f64) -> f64| forms.iter().map(|at| share * of(at[spot].0, at[spot].1)).sum();
            let harm = |power: f64| -> f64 { mean(&|gain, harm| harm * power / (1.0 + power * gain)) };
            let rate_at = |power: f64| -> f64 { mean(&|gain, _| (power * gain).ln_1p()) };
            if self.problem.goal() == Goal::SumRate {
                return harm(power_w) - rate_at(power_w) / users;
            }
            let mut power: f64 = rate.exp_m1() / mean(&|gain, _| gain);
            for _ in 0..if forms.len() > 1 { POWER_STEPS } else { 0 } {
                power *= ((rate - rate_at(power)) / mean(&|gain, _| power * gain / (1.0 + power * gain))).exp();
            }
            price * power / power_w + harm(power)
        };
        (0..spots[0].ncols()).map(cost).map(|cost| if cost.is_nan() { f64::INFINITY } else { cost }).collect()
    }

    /// x and Σ λⱼ|yⱼ|²/Aⱼⱼ for each spot, in one subband.
    fn forms(&self, user: usize, (received, inverse): &(Matrix, Matrix), spots: &Matrix) -> Vec<(f64, f64)> {
        let (users, column) = (inverse.nrows(), inverse.column(user));
        let others = Matrix::from_fn(users, users, |i, j| match i == user || j == user {
            true => Complex64::ZERO,
            false => inverse[(i, j)] - column[i] * column[j].conj() / column[user].re,
        });
        let weights: Vec<f64> = (0..users).map(|j| self.rate_prices[j] / inverse[(j, j)].re).collect();
        let overlaps = inner(received, spots);
        let nearest = product(&others, &overlaps);
        let columns = overlaps.as_slice().chunks_exact(users).zip(nearest.as_slice().chunks_exact(users));
        let form = |((overlaps, nearest), energy): ((&[Complex64], &[Complex64]), f64)| {
            let taken: f64 = overlaps.iter().zip(nearest).map(|(c, y)| c.re * y.re + c.im * y.im).sum();
            ((energy - taken).max(0.0), nearest.iter().zip(&weights).map(|(y, weight)| weight * y.norm_sqr()).sum())
        };
        columns.zip(column_energies(spots)).map(form).collect()
    }
}

/// w: what each power's logarithm adds to the cost, through the total and through its own limit. They sum to 1.
fn power_prices(problem: &Problem, standings: &[Standing]) -> Vec<f64> {
    let total_w = standings.iter().map(|standing| standing.0).sum::<f64>().max(f64::MIN_POSITIVE);
    let near = |power_w: f64, limit_w: f64| (power_w / limit_w.max(f64::MIN_POSITIVE)).powi(LIMIT_STEEPNESS);
    let (of_total, of_limit) = match problem.goal() {
        Goal::LeastPower => (1.0, LIMIT_SHARE),
        _ => (near(total_w, problem.base_station_limit_w().unwrap_or(f64::INFINITY)), 1.0),
    };
    let price =
        |(&(power_w, _), user): (&Standing, _)| of_total * power_w / total_w + of_limit * near(power_w, limit_w(user));
    let prices: Vec<f64> = standings.iter().zip(&problem.scene().users).map(price).collect();
    let sum = prices.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    prices.iter().map(|price| price / sum).collect()
}
