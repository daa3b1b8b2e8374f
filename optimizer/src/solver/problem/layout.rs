//! Arrangements of the base station's antennas that keep them apart, each in its region.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::channel::{Point, Region};

/// Two antennas may be nearer than the spacing by this share of it, as those of a grid are through rounding.
const ROUNDING: f64 = 1e-9;
/// A pair is pushed this share beyond the spacing, so that a row of antennas that touch comes to rest in finite time.
const OVERSHOOT: f64 = 2e-4;
/// The rounds of pushing pairs apart, and those in which an antenna that has not moved yet is spared.
const ROUNDS: usize = 600;
const SPARING_ROUNDS: usize = 30;
/// Random arrangements are tried until they have compared this many pairs.
const RANDOM_PAIRS: usize = 20_000_000;
const RANDOM_TRIES: usize = 200;
/// A lattice has no more places than this along an axis.
const LATTICE_SIDE: usize = 32;

/// Why the antennas cannot be kept apart in their regions.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum NoRoom {
    /// Two antennas are too near wherever they stand.
    #[error(
        "antennas {} and {} can be no more than {farthest_m:.6} m apart, and bs.min_spacing_m is {min_spacing_m}: widen \
         their bs.regions_m, or lower the spacing", .antennas[0], .antennas[1]
    )]
    #[non_exhaustive]
    Pair {
        /// Their indices.
        antennas: [usize; 2],
        /// The greatest distance that their regions allow.
        farthest_m: f64,
        /// The spacing that was asked for.
        min_spacing_m: f64,
    },
    /// Too many antennas share a region. Packing is hard, so one that could just hold them may be refused.
    #[error(
        "bs.regions_m[{antenna}] has no room for that antenna beside the {others} others that reach into it, at a \
         bs.min_spacing_m of {min_spacing_m}: widen the regions, lower the spacing, or give bs.positions_m that keep it"
    )]
    #[non_exhaustive]
    Crowded {
        /// The index of an antenna for which no place was found.
        antenna: usize,
        /// How many others can come too near it.
        others: usize,
        /// The spacing that was asked for.
        min_spacing_m: f64,
    },
}

/// A region for every antenna, and their spacing.
#[derive(Clone)]
pub struct ArrayLayout {
    pub regions_m: Vec<Region>,
    pub spacing_m: f64,
}

impl ArrayLayout {
    /// An arrangement in the regions that keeps the spacing: `wanted_m` itself if it does, and else one near it.
    pub fn arrange(&self, wanted_m: &[Point]) -> Result<Vec<Point>, NoRoom> {
        let wanted_m = wanted_m.iter().copied().chain(std::iter::repeat(Point::zeros()));
        let inside: Vec<Point> = self.regions_m.iter().zip(wanted_m).map(|(region, at)| region.clamp(at)).collect();
        if self.are_apart(&inside) {
            return Ok(inside);
        }
        self.check_pairs()?;
        let found = self.pushed_apart(inside.clone(), &inside).or_else(|| self.on_lattice(&inside, true).ok());
        found.map_or_else(|| self.on_lattice(&inside, false), Ok).or_else(|antenna| {
            let reaches = |other: &Region| other.distance(&self.regions_m[antenna]) < self.spacing_m;
            let others = self.regions_m.iter().filter(|other| reaches(other)).count().saturating_sub(1);
            self.at_random().ok_or(NoRoom::Crowded { antenna, others, min_spacing_m: self.spacing_m })
        })
    }

    fn is_too_near(&self, distance_m: f64) -> bool {
        distance_m < self.spacing_m * (1.0 - ROUNDING)
    }

    fn pairs(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        (0..self.regions_m.len()).flat_map(|second| (0..second).map(move |first| (first, second)))
    }

    fn are_apart(&self, at_m: &[Point]) -> bool {
        !self.pairs().any(|(first, second)| self.is_too_near((at_m[first] - at_m[second]).norm()))
    }

    fn check_pairs(&self) -> Result<(), NoRoom> {
        self.pairs().try_for_each(|(first, second)| {
            let (a, b) = (&self.regions_m[first], &self.regions_m[second]);
            let farthest_m = (a.max - b.min).sup(&(b.max - a.min)).norm();
            let no_room = NoRoom::Pair { antennas: [first, second], farthest_m, min_spacing_m: self.spacing_m };
            if self.is_too_near(farthest_m) { Err(no_room) } else { Ok(()) }
        })
    }

    /// Pushes each pair that is too near apart, until none is. An antenna that is still where it `stood_m` is spared at
    /// first, as moving it would start its slide. None if they jam.
    pub fn pushed_apart(&self, mut at_m: Vec<Point>, stood_m: &[Point]) -> Option<Vec<Point>> {
        let rng = &mut Xoshiro256PlusPlus::seed_from_u64(0);
        for round in 0..ROUNDS {
            let mut at_rest = true;
            for (first, second) in self.pairs() {
                let mut apart = at_m[second] - at_m[first];
                if !self.is_too_near(apart.norm()) {
                    continue;
                }
                at_rest = false;
                let missing = self.spacing_m * (1.0 + OVERSHOOT) - apart.norm();
                if apart == Point::zeros() {
                    let (a, b) = (&self.regions_m[first], &self.regions_m[second]);
                    apart = (a.max - a.min + b.max - b.min).map(|side| side.min(missing) * (rng.random::<f64>() - 0.5));
                }
                let push = apart.try_normalize(0.0)? * missing;
                let is_spared = |antenna: usize| round < SPARING_ROUNDS && at_m[antenna] == stood_m[antenna];
                let share = 0.5 * (1.0 + f64::from(is_spared(second)) - f64::from(is_spared(first)));
                // The second makes up what the first's region does not allow.
                let moved = self.regions_m[first].clamp(at_m[first] - push * share) - at_m[first];
                let rest = if share < 1.0 { push + moved } else { Point::zeros() };
                at_m[first] = self.regions_m[first].clamp(at_m[first] + moved);
                at_m[second] = self.regions_m[second].clamp(at_m[second] + rest);
            }
            if at_rest {
                return Some(at_m);
            }
        }
        None
    }

    /// Gives each antenna the first free place on a lattice from its region's corner, those with the least room first.
    /// The lattice is square, or has `staggered` rows. Fails with an antenna that finds none.
    fn on_lattice(&self, inside: &[Point], staggered: bool) -> Result<Vec<Point>, usize> {
        let room = |antenna: usize| (self.regions_m[antenna].max - self.regions_m[antenna].min).sum();
        let mut order: Vec<usize> = (0..inside.len()).collect();
        order.sort_by(|&a, &b| room(a).total_cmp(&room(b)));
        let mut at_m = inside.to_vec();
        for (done, &antenna) in order.iter().enumerate() {
            let is_free =
                |place: &Point| !order[..done].iter().any(|&other| self.is_too_near((at_m[other] - place).norm()));
            at_m[antenna] = self.lattice(self.regions_m[antenna], staggered).find(is_free).ok_or(antenna)?;
        }
        Ok(at_m)
    }

    fn lattice(&self, region: Region, staggered: bool) -> impl Iterator<Item = Point> {
        let (sides, mut axes) = (region.max - region.min, [0, 1, 2]);
        axes.sort_by(|&a, &b| sides[b].total_cmp(&sides[a]));
        let pitches = [1.0, if staggered { 0.75f64.sqrt() } else { 1.0 }, 1.0].map(|pitch| pitch * self.spacing_m);
        // The last place along an axis is on the far side.
        let counts = [0, 1, 2].map(|i| ((sides[axes[i]] / pitches[i]).ceil() as usize).min(LATTICE_SIDE) + 1);
        (0..counts[0] * counts[1] * counts[2]).map(move |index| {
            let steps = [index % counts[0], index / counts[0] % counts[1], index / counts[0] / counts[1]];
            let mut place = region.min;
            (0..3).for_each(|i| place[axes[i]] += steps[i] as f64 * pitches[i]);
            place[axes[0]] += if staggered && steps[1] % 2 == 1 { pitches[0] / 2.0 } else { 0.0 };
            region.clamp(place)
        })
    }

    fn at_random(&self) -> Option<Vec<Point>> {
        let rng = &mut Xoshiro256PlusPlus::seed_from_u64(0);
        let tries = (RANDOM_PAIRS / (ROUNDS * self.pairs().count()).max(1)).clamp(1, RANDOM_TRIES);
        (0..tries).find_map(|_| {
            let place =
                |region: &Region| region.min.zip_map(&region.max, |low, high| low + (high - low) * rng.random::<f64>());
            let at_m: Vec<Point> = self.regions_m.iter().map(place).collect();
            self.pushed_apart(at_m.clone(), &at_m)
        })
    }
}
