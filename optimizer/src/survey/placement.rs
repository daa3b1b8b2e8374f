//! Placements whose channels have all been measured, whoever's antennas they are.

use std::ops::Range;

use super::choice::{Combination, Score, Visited};
use crate::channel::Point;

#[derive(Clone, Debug)]
pub struct Placement {
    pub positions_m: Vec<Point>,
    pub score: Score,
}

impl Placement {
    /// Of two that are equal, this one.
    pub fn better(self, other: Placement) -> Placement {
        if other.score.beats(&self.score, 0.0) { other } else { self }
    }
}

/// The places at which each antenna has been measured.
pub trait Measured {
    /// The placement at these positions, if all are among the places.
    fn at(&self, positions_m: &[Point]) -> Option<Placement>;

    /// The best placement among these steps, each as it stood.
    fn best_step(&self, steps: Range<usize>) -> Placement;

    /// Lets each antenna in turn take whichever of its places is best beside the others.
    fn improved(&self, from: Placement) -> Placement;
}

impl From<Combination> for Placement {
    fn from(combination: Combination) -> Placement {
        Placement { positions_m: combination.positions_m, score: combination.score }
    }
}

impl Measured for Visited<'_> {
    fn at(&self, positions_m: &[Point]) -> Option<Placement> {
        Visited::at(self, positions_m).map(Placement::from)
    }

    fn best_step(&self, steps: Range<usize>) -> Placement {
        Visited::best_step(self, steps).into()
    }

    fn improved(&self, from: Placement) -> Placement {
        Visited::at(self, &from.positions_m).map_or(from, |from| self.improve(from).into())
    }
}
