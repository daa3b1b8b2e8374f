//! The places that a user with many paths may jump to, with its channel at each.
//!
//! A scan evaluates a Hermitian form at each place, which takes one multiply-add for each real entry of the form.
//! To bound that, a channel is kept as its coordinates x in a basis of at most `DIMENSIONS` vectors.

use nalgebra::Matrix3;
use num_complex::Complex64;

use super::sampler::Sampler;
use super::scan::Places;
use super::subspace::strongest_subspace;
use crate::channel::Point;
use crate::kernels::matrix::{self, norm_sqr};
use crate::kernels::{Cx, LaneRng, Lanes, kernel};
use crate::solver::link::fast::LaneChannels;
use crate::solver::problem::{PlacementProblem, UserModel};

pub const DIMENSIONS: usize = 20;

const PLACES_PER_HILL: f64 = 4.0;
const LEAST_PLACES: usize = 64;
/// However wide the region, no more places are tried than this, nor than fit in so many coordinates for all users.
const MOST_PLACES: usize = 4096;
const MOST_COORDINATES: usize = 1 << 21;
/// A channel is sparse if its power lies in fewer paths than about this.
const SPARSE_PATHS: f64 = 6.0;
/// The share of the places that a user of the average price keeps, and how many of them a step scans.
const BRISK: (f64, usize) = (0.3, 64);
const THOROUGH: (f64, usize) = (0.35, 192);

/// A region has about one hill to each half wavelength along each axis.
pub fn hills(problem: &PlacementProblem, user: usize) -> f64 {
    let region = &problem.antennas[user].region;
    (region.max - region.min).map(|side| 1.0 + 2.0 * side).product()
}

/// Whether a few paths hold the power. The hills are then far from round.
pub fn is_sparse(user: &UserModel) -> bool {
    user.path_shares().map(|share| share * share).sum::<f64>() * SPARSE_PATHS > 1.0
}

/// The share of its places that `user` keeps, the strongest, if one of the average price keeps the `usual` share.
///
/// A user whose power is costly needs a strong channel, while a cheap one only needs to keep out of the others' way. The
/// strength of a sparse channel says little about a place, so then all are kept.
pub fn kept_share(problem: &PlacementProblem, user: usize, usual: f64) -> f64 {
    if is_sparse(problem.users[user]) { 1.0 } else { (usual / problem.goal.relative_price(user).powf(1.5)).min(1.0) }
}

/// How many places a pool tries, how many of them it keeps, and how many of those a step scans.
#[derive(Clone, Copy)]
pub struct PoolSize {
    pub tried: usize,
    kept: usize,
    pub scanned: usize,
}

impl PoolSize {
    pub fn new(problem: &PlacementProblem, user: usize, thorough: bool) -> Self {
        let most = MOST_PLACES.min(MOST_COORDINATES / DIMENSIONS / problem.users.len());
        let tried = ((PLACES_PER_HILL * hills(problem, user)) as usize).min(most).max(LEAST_PLACES);
        let (usual_share, scanned) = if thorough { THOROUGH } else { BRISK };
        PoolSize {
            tried,
            kept: ((kept_share(problem, user, usual_share) * tried as f64) as usize).max(scanned),
            scanned,
        }
    }

    pub fn halved(self) -> Self {
        PoolSize { tried: self.tried / 2, kept: self.kept / 2, ..self }
    }
}

pub struct PlacePool<V: Lanes> {
    /// Uᵀ, a row for each vector. None where the basis is the antennas themselves.
    pub basis: Option<Vec<Cx<V::Scalar>>>,
    pub dimensions: usize,
    places: Vec<Places<V>>,
    scanned: usize,
    /// The mean of xₗ·conj(xₘ) over all space, for l ≥ m, row by row.
    means: Vec<Cx<V::Scalar>>,
    /// The mean of δδᵀ over the pairs of paths, by their power, where δ is the difference of their departures.
    pub gap_moments: [f64; 6],
}

impl<V: Lanes> PlacePool<V> {
    pub fn new(model: &LaneChannels<V>, user: usize, size: PoolSize, mut rng: LaneRng) -> Self {
        let (problem, zero, paths) = (model.problem, model.zero, model.problem.users[user]);
        let antennas = problem.elements;
        let narrow = |z: Complex64| Cx { re: V::scalar(z.re), im: V::scalar(z.im) };
        let basis: Option<Vec<_>> = (antennas > DIMENSIONS)
            .then(|| strongest_subspace(&paths.basis, antennas, DIMENSIONS).into_iter().map(narrow).collect());
        let dimensions = basis.as_ref().map_or(antennas, |basis| basis.len() / antennas);
        let mut pool = PlacePool {
            basis,
            dimensions,
            places: Vec::new(),
            scanned: size.scanned,
            means: Vec::new(),
            gap_moments: gap_moments(paths),
        };
        pool.average(model.basis(user), antennas, zero);
        pool.fill(model, user, size.tried.div_ceil(V::COUNT), &mut rng);
        pool.keep_strongest(size.kept.div_ceil(V::COUNT));
        pool
    }

    /// x = Uᴴh
    #[inline(always)]
    fn project(&self, channel: &[Cx<V>], coordinates: &mut [Cx<V>]) {
        let Some(basis) = &self.basis else { return coordinates.copy_from_slice(channel) };
        matrix::shared_product::<V, 1>(coordinates, basis, channel, channel.len());
        for x in coordinates {
            *x = x.conj();
        }
    }

    /// Over all space the paths are uncorrelated, so the mean of xxᴴ is its sum over the path channels.
    fn average(&mut self, paths: &[Cx<V::Scalar>], antennas: usize, zero: V) {
        let complex = |length: usize| Cx::zeros(zero, length);
        let [mut channel, mut x, mut sums] =
            [antennas, self.dimensions, self.dimensions * (self.dimensions + 1) / 2].map(complex);
        self.means = kernel!(zero, {
            for paths in paths.chunks(antennas * V::COUNT) {
                channel.fill(Cx::real(zero));
                for (lane, path) in paths.chunks_exact(antennas).enumerate() {
                    channel.iter_mut().zip(path).for_each(|(lanes, &entry)| lanes.set_lane(lane, entry));
                }
                self.project(&channel, &mut x);
                for l in 0..x.len() {
                    for (sum, &other) in sums[l * (l + 1) / 2..].iter_mut().zip(&x[..=l]) {
                        *sum = sum.plus_conj(other, x[l]);
                    }
                }
            }
            let mut means = Vec::with_capacity(sums.len());
            for sum in sums {
                means.push(Cx { re: sum.re.sum(), im: sum.im.sum() });
            }
            means
        });
    }

    /// Evaluates so many registers of places.
    fn fill(&mut self, model: &LaneChannels<V>, user: usize, registers: usize, rng: &mut LaneRng) {
        let (problem, zero) = (model.problem, model.zero);
        let [mut responses, mut channel] =
            [problem.paths(user).len(), problem.elements].map(|length| Cx::zeros(zero, length));
        let mut places = vec![Places::new(self.dimensions, zero); registers];
        kernel!(zero, {
            let mut sampler = Sampler::new(problem.users[user], &problem.antennas[user], zero, rng);
            for places in &mut places {
                let position = sampler.next(rng);
                model.channel((user, 0), position, &mut responses, &mut channel);
                self.describe(places, position, &channel);
            }
        });
        self.places = places;
    }

    /// Makes `places` those at `position`, which have this `channel`.
    pub fn describe(&self, places: &mut Places<V>, position: [V; 3], channel: &[Cx<V>]) {
        kernel!(position[0], {
            places.position = position;
            self.project(channel, &mut places.coordinates);
            places.rest = norm_sqr(channel) - norm_sqr(&places.coordinates);
        })
    }

    /// Keeps so many registers of the places with the highest ‖h‖², in their order.
    fn keep_strongest(&mut self, registers: usize) {
        if registers >= self.places.len() {
            return;
        }
        let mut powers: Vec<f64> = Vec::with_capacity(self.places.len() * V::COUNT);
        for places in &self.places {
            let power = kernel!(places.rest, { norm_sqr(&places.coordinates) + places.rest });
            powers.extend(power.lanes().iter().map(|&power| power.into()));
        }
        let weakest = *powers.clone().select_nth_unstable_by(powers.len() - registers * V::COUNT, f64::total_cmp).1;
        let mut kept = self.places[..registers].to_vec();
        let strong = (0..powers.len()).filter(|&index| powers[index] >= weakest);
        for (to, from) in strong.take(registers * V::COUNT).enumerate() {
            kept[to / V::COUNT].copy_lane(to % V::COUNT, &self.places[from / V::COUNT], from % V::COUNT);
        }
        self.places = kept;
    }

    /// The places for one step: a run from a random one on, which covers the region evenly.
    pub fn run(&self, rng: &mut LaneRng) -> impl Iterator<Item = &Places<V>> + use<'_, V> {
        let (before, after) = self.places.split_at((rng.fraction() * self.places.len() as f64) as usize);
        after.iter().chain(before).take(self.scanned.div_ceil(V::COUNT))
    }

    /// The mean over all space of xᴴFx, where `form` holds the lower triangle of Fᵀ in a square.
    #[inline(always)]
    pub fn mean(&self, form: &[Cx<V>]) -> V {
        let zero = form[0].re.splat(0.0);
        let (mut pairs, mut diagonal) = (Cx::real(zero), zero);
        for l in 0..self.dimensions {
            let (row, means) = (&form[l * self.dimensions..][..=l], &self.means[l * (l + 1) / 2..][..=l]);
            for (entry, &mean) in row[..l].iter().zip(means) {
                let mean = Cx::shared(zero, mean);
                pairs = Cx { re: pairs.re.plus(entry.re, mean.re), im: pairs.im.plus(entry.im, mean.im) };
            }
            diagonal = diagonal.plus(row[l].re, zero.broadcast(means[l].re));
        }
        diagonal.plus(pairs.re - pairs.im, zero.splat(2.0))
    }
}

/// With shares pₗ of the power, Σ pₗpₘ·δδᵀ over l ≠ m is twice the covariance of the departures, and Σ pₗpₘ is 1 − Σ pₗ².
pub fn gap_moments(paths: &UserModel) -> [f64; 6] {
    let (mut mean, mut moments, mut same) = (Point::zeros(), Matrix3::zeros(), 0.0);
    for (share, departure) in paths.path_shares().zip(&paths.departures) {
        let gap = departure - paths.departures[0];
        (mean, moments, same) = (mean + gap * share, moments + gap * gap.transpose() * share, same + share * share);
    }
    let moments = (moments - mean * mean.transpose()) * (2.0 / (1.0 - same).max(1e-12));
    [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)].map(|entry| moments[entry])
}
