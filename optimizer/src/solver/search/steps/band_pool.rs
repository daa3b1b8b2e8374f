//! The places that a user may jump to over a band, with its channel at each. The lanes hold subbands.

use super::pool::{gap_moments, hills, kept_share};
use super::sampler::Sampler;
use crate::channel::{Point, centres};
use crate::kernels::matrix::{self, norm_sqr};
use crate::kernels::{Cx, LaneRng, Lanes, kernel, total};
use crate::solver::link::fast::{LaneChannels, field_response};
use crate::solver::problem::PlacementProblem;

/// The places of a pool that one step scans.
pub const SCANNED: usize = 24;
const PLACES_PER_HILL: f64 = 2.4;
/// The share of those that a user of the average price keeps.
const KEPT_SHARE: f64 = 0.35;
/// However wide the region, no more places are tried than this, nor than all users can keep in so many bytes.
const MOST_PLACES: usize = 1024;
const MOST_BYTES: usize = 1 << 24;

/// How many places the pool of `user` tries: none if it cannot move, and under [`SCANNED`] if the cell is too large.
pub fn tried_places<V: Lanes>(problem: &PlacementProblem, user: usize, blocks: usize) -> usize {
    let fitting = MOST_BYTES / (problem.users.len() * problem.elements * blocks * size_of::<Cx<V>>());
    let wanted = ((PLACES_PER_HILL * hills(problem, user)) as usize).clamp(2 * SCANNED, MOST_PLACES);
    if problem.antennas[user].is_fixed() { 0 } else { wanted.min(fitting) }
}

/// Some places, with the user's channel at each.
#[derive(Clone)]
pub struct BandPlaces<V> {
    pub positions: Vec<Point>,
    /// For each block of subbands, a row for each place.
    pub channels: Vec<Vec<Cx<V>>>,
}

impl<V> Default for BandPlaces<V> {
    fn default() -> Self {
        BandPlaces { positions: Vec::new(), channels: Vec::new() }
    }
}

impl<V: Lanes> BandPlaces<V> {
    pub fn new(blocks: usize) -> Self {
        BandPlaces { positions: Vec::new(), channels: vec![Vec::new(); blocks] }
    }

    pub fn channel(&self, place: usize, block: usize) -> &[Cx<V>] {
        let antennas = self.channels[block].len() / self.positions.len();
        &self.channels[block][place * antennas..][..antennas]
    }

    /// Copies a place of `from` over the one at `index`, or after the last.
    pub fn put(&mut self, index: usize, from: &Self, place: usize) {
        for (block, channels) in self.channels.iter_mut().enumerate() {
            let channel = from.channel(place, block);
            match channels.get_mut(index * channel.len()..(index + 1) * channel.len()) {
                Some(old) => old.copy_from_slice(channel),
                None => channels.extend_from_slice(channel),
            }
        }
        match self.positions.get_mut(index) {
            Some(old) => *old = from.positions[place],
            None => self.positions.push(from.positions[place]),
        }
    }
}

pub struct BandPool<'a, V: Lanes> {
    model: &'a LaneChannels<'a, V>,
    user: usize,
    /// The departures' components, a path in each lane.
    departures: Vec<[V; 3]>,
    /// e^(−j2πfτ) for each block and path.
    delayed: Vec<Vec<Cx<V>>>,
    pub places: BandPlaces<V>,
    pub gap_moments: [f64; 6],
}

impl<'a, V: Lanes> BandPool<'a, V> {
    /// Tries places all over the region on so many `blocks` of subbands, and keeps the strongest.
    pub fn new(model: &'a LaneChannels<'a, V>, user: usize, blocks: usize) -> Self {
        let (problem, zero, paths) = (model.problem, model.zero, model.problem.users[user]);
        let (tried, mut rng) = (tried_places::<V>(problem, user, blocks), LaneRng::new(0, user));
        let kept = ((kept_share(problem, user, KEPT_SHARE) * tried as f64) as usize).max(2 * SCANNED);
        let mut departures = vec![[zero; 3]; paths.departures.len().div_ceil(V::COUNT)];
        for (path, departure) in paths.departures.iter().enumerate() {
            (0..3).for_each(|axis| departures[path / V::COUNT][axis].set(path % V::COUNT, departure[axis]));
        }
        let mut delayed = vec![Cx::zeros(zero, paths.delays.len()); blocks];
        let mut offsets = centres(blocks * V::COUNT);
        for delayed in &mut delayed {
            let offsets = zero.map(|_| offsets.next().unwrap_or(0.0));
            kernel!(zero, {
                for (phase, &delay) in delayed.iter_mut().zip(&paths.delays) {
                    *phase = Cx::phasor(offsets * zero.splat(-delay));
                }
            });
        }
        let (places, gap_moments) = (BandPlaces::new(blocks), gap_moments(paths));
        let mut pool = BandPool { model, user, departures, delayed, places, gap_moments };
        let mut sampler = Sampler::new(paths, &problem.antennas[user], zero, &mut rng);
        let mut positions = Vec::with_capacity(tried + V::COUNT);
        while positions.len() < tried {
            let lanes = kernel!(zero, { sampler.next(&mut rng) });
            positions.extend((0..V::COUNT).map(|lane| Point::from_fn(|axis, _| lanes[axis].get(lane))));
        }
        if tried > 0 {
            pool.places = pool.strongest(positions, kept);
        }
        pool
    }

    /// The `kept` ones of `positions` with the highest mean ‖h‖², in their order.
    fn strongest(&self, positions: Vec<Point>, kept: usize) -> BandPlaces<V> {
        let (zero, blocks) = (self.model.zero, self.delayed.len());
        let mut all = BandPlaces { positions, ..BandPlaces::new(blocks) };
        self.fill(&mut all, &mut Cx::zeros(zero, self.delayed[0].len()));
        let power = |place: usize| -> f64 {
            (0..blocks).map(|block| kernel!(zero, { total(norm_sqr(all.channel(place, block))) })).sum()
        };
        let powers: Vec<f64> = (0..all.positions.len()).map(power).collect();
        let weakest = *powers.clone().select_nth_unstable_by(powers.len().saturating_sub(kept), f64::total_cmp).1;
        let mut strong = BandPlaces::new(blocks);
        for (index, place) in (0..powers.len()).filter(|&place| powers[place].total_cmp(&weakest).is_ge()).enumerate() {
            strong.put(index, &all, place);
        }
        strong
    }

    /// Makes the channels at the positions of `places`. `responses` is scratch space.
    pub fn fill(&self, places: &mut BandPlaces<V>, responses: &mut [Cx<V>]) {
        let (antennas, zero) = (self.model.problem.elements, self.model.zero);
        for (block, channels) in places.channels.iter_mut().enumerate() {
            channels.resize(places.positions.len() * antennas, Cx::real(zero));
            for (position, channel) in places.positions.iter().zip(channels.chunks_exact_mut(antennas)) {
                let responses = self.respond(position, block, responses);
                kernel!(zero, { matrix::combine(channel, self.model.basis(self.user), responses) });
            }
        }
    }

    /// e^(j2π(d·u − fτ)) for each path, in one block.
    pub fn respond<'r>(&self, position: &Point, block: usize, responses: &'r mut [Cx<V>]) -> &'r [Cx<V>] {
        let (zero, delayed) = (self.model.zero, &self.delayed[block]);
        let responses = &mut responses[..delayed.len()];
        kernel!(zero, {
            let position = [position.x, position.y, position.z].map(V::scalar);
            let chunks = responses.chunks_mut(V::COUNT).zip(delayed.chunks(V::COUNT));
            for ((responses, delayed), &departures) in chunks.zip(&self.departures) {
                let leaving = field_response(position, departures);
                for (lane, (response, delayed)) in responses.iter_mut().zip(delayed).enumerate() {
                    *response = delayed.times(Cx::shared(zero, leaving.lane(lane)));
                }
            }
        });
        responses
    }
}
