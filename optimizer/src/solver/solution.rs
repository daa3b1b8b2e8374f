//! What a solve returns.

use num_complex::Complex64;

use crate::channel::Point;

#[derive(Clone, Debug, PartialEq)]
pub struct Solution {
    /// In the scene's order. Empty only if the scene has no users.
    pub served: Vec<Served>,
    pub unserved: Vec<Unserved>,
    pub ended: Ending,
    /// Sweeps of the search and iterations of the descents, together.
    pub iterations: usize,
}

impl Solution {
    pub fn total_power_w(&self) -> f64 {
        self.served.iter().map(|user| user.power_w).sum()
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Served {
    /// The index in the scene's users.
    pub user: usize,
    pub position_m: Point,
    pub power_w: f64,
    /// Recomputed from the channel, the powers and the combiner.
    pub rate_bps_hz: f64,
    /// Of unit norm, applied as wᴴy.
    pub combiner: Vec<Complex64>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Unserved {
    pub user: usize,
    pub reason: String,
}

/// Why the search ended. Of several reasons, the latest listed here is given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Ending {
    /// The algorithm has no descent.
    Direct,
    Converged,
    IterationLimit,
    /// The scene is so large that the bound on work was reached.
    WorkLimit,
    Deadline,
    Interrupted,
}

impl Ending {
    pub fn name(self) -> &'static str {
        match self {
            Self::Direct => "direct",
            Self::Converged => "converged",
            Self::IterationLimit => "iteration_limit",
            Self::WorkLimit => "work_limit",
            Self::Deadline => "deadline",
            Self::Interrupted => "interrupted",
        }
    }
}

/// Nobody can be served, or not everybody when the settings ask for all or nothing.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{cause}")]
pub struct Infeasible {
    pub cause: String,
    pub unserved: Vec<Unserved>,
}

/// The state of a descent after `index` iterations; 0 is its start.
#[derive(Clone, Copy, Debug)]
pub struct Iteration<'a> {
    pub index: usize,
    /// The users being placed, as indices in the scene. The other slices follow this one.
    pub users: &'a [usize],
    pub positions_m: &'a [Point],
    pub powers_w: &'a [f64],
}
