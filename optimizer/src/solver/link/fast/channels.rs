//! A problem's channels in the precision of the lanes: h = Bg at a position in each lane, and its gradient.

use std::f64::consts::PI;
use std::sync::Arc;

use nalgebra::Vector3;
use num_complex::Complex64;

use super::spline::ChannelSpline;
use crate::kernels::{Cx, Lanes, kernel, matrix};
use crate::solver::problem::{PathSample, PlacementProblem};

/// A problem with its path channels in the precision of the lanes `V`.
pub struct LaneChannels<'a, V: Lanes> {
    pub problem: &'a PlacementProblem<'a>,
    pub zero: V,
    paths: Arc<LanePaths<V>>,
    /// Where a user has one, it stands in for the sum over the paths of the estimate.
    splines: &'a [Option<ChannelSpline<V>>],
}

struct LanePaths<V: Lanes> {
    bases: Vec<Cx<V::Scalar>>,
    samples: Vec<Vec<LanePath<V>>>,
}

struct LanePath<V: Lanes> {
    departure: [V::Scalar; 3],
    gain: Cx<V::Scalar>,
}

impl<'a, V: Lanes> LaneChannels<'a, V> {
    pub fn new(problem: &'a PlacementProblem<'a>, zero: V) -> Self {
        let complex = narrow_complex::<V>;
        let mut bases = Vec::with_capacity(problem.samples[0].len() * problem.elements);
        for user in &problem.users {
            bases.extend(user.basis.iter().map(complex));
        }
        let path =
            |path: &PathSample| LanePath { departure: narrow_vector::<V>(path.departure), gain: complex(&path.gain) };
        let samples = problem.samples.iter().map(|paths| paths.iter().map(path).collect()).collect();
        LaneChannels { problem, zero, paths: Arc::new(LanePaths { bases, samples }), splines: &[] }
    }

    /// The same problem, in which `splines` approximate some users' channels.
    pub fn with_splines<'b>(&self, splines: &'b [Option<ChannelSpline<V>>]) -> LaneChannels<'b, V>
    where
        'a: 'b,
    {
        LaneChannels { problem: self.problem, zero: self.zero, paths: self.paths.clone(), splines }
    }

    /// Bᵀ: the channel of each path, a row a path.
    #[inline(always)]
    pub fn basis(&self, user: usize) -> &[Cx<V::Scalar>] {
        let paths = self.problem.paths(user);
        &self.paths.bases[paths.start * self.problem.elements..paths.end * self.problem.elements]
    }

    fn spline(&self, user: usize, sample: usize) -> Option<&ChannelSpline<V>> {
        self.splines.get(user)?.as_ref().filter(|_| sample == 0)
    }

    /// Makes the `channel` of `user` at `position`, under one sample of the error. `responses` has an entry for each
    /// of the user's paths, and keeps g for [`Self::add_slope`].
    pub fn channel(
        &self,
        (user, sample): (usize, usize),
        position: [V; 3],
        responses: &mut [Cx<V>],
        channel: &mut [Cx<V>],
    ) {
        if let Some(spline) = self.spline(user, sample) {
            return spline.channel(position, channel);
        }
        self.respond((user, sample), position, responses);
        kernel!(self.zero, { matrix::combine(channel, self.basis(user), responses) })
    }

    /// Makes the `responses` of [`Self::channel`] alone.
    pub fn respond(&self, (user, sample): (usize, usize), position: [V; 3], responses: &mut [Cx<V>]) {
        if self.spline(user, sample).is_some() {
            return;
        }
        kernel!(self.zero, {
            for (response, path) in responses.iter_mut().zip(&self.paths.samples[sample][self.problem.paths(user)]) {
                *response = field_response(path.departure, position).times(Cx::shared(self.zero, path.gain));
            }
        })
    }

    /// Adds the gradient of −2·Re(vᴴh) for a fixed v, which is 4π·Σₗ dₗ·Im(vᴴbₗ·gₗ), at a position and the `responses`
    /// that [`Self::channel`] made there. `by_path` is scratch space.
    pub fn add_slope(
        &self,
        (user, sample): (usize, usize),
        (position, responses): ([V; 3], &[Cx<V>]),
        v: &[Cx<V>],
        by_path: &mut [Cx<V>],
        gradient: &mut [V; 3],
    ) {
        if let Some(spline) = self.spline(user, sample) {
            return spline.add_slope(position, v, gradient);
        }
        let (zero, paths) = (self.zero, &self.paths.samples[sample][self.problem.paths(user)]);
        matrix::shared_product::<V, 1>(by_path, self.basis(user), v, v.len());
        kernel!(zero, {
            let mut sums = *gradient;
            for ((path, by_path), &response) in paths.iter().zip(&*by_path).zip(responses) {
                let slope = by_path.times(response).im * zero.splat(4.0 * PI);
                for (sum, component) in sums.iter_mut().zip(path.departure) {
                    *sum = sum.plus(slope, zero.broadcast(component));
                }
            }
            *gradient = sums;
        })
    }
}

pub fn narrow_complex<V: Lanes>(z: &Complex64) -> Cx<V::Scalar> {
    // Products of far weaker paths would be subnormal, which is slow.
    let narrow = |part: f64| V::scalar(if part.abs() < V::EPSILON * V::EPSILON { 0.0 } else { part });
    Cx { re: narrow(z.re), im: narrow(z.im) }
}

pub fn narrow_vector<V: Lanes>(vector: Vector3<f64>) -> [V::Scalar; 3] {
    [vector.x, vector.y, vector.z].map(V::scalar)
}

/// gₗ = e^(j2π·dₗ·u)
#[inline(always)]
pub fn field_response<V: Lanes>([a, b, c]: [V::Scalar; 3], [x, y, z]: [V; 3]) -> Cx<V> {
    Cx::phasor((x * x.broadcast(a)).plus(y, y.broadcast(b)).plus(z, z.broadcast(c)))
}
