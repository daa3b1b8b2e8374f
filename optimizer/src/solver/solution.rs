//! What a solve returns.

use std::fmt;

use num_complex::Complex64;

use super::problem::{Goal, Link, PER_DB};
use crate::channel::{Point, Scene, dbm_from_watts};

/// A placement, with the powers and combiners that go with it. The default serves nobody.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Solution {
    /// The users that meet their rates, in the scene's order. Empty only if the scene has no users.
    pub served: Vec<Served>,
    /// The other users, in the scene's order.
    pub unserved: Vec<Unserved>,
    /// The centre of each subband, as an offset from the carrier. Empty if the scene has no bandwidth.
    pub subbands_hz: Vec<f64>,
    /// Why the search ended.
    pub ended: Ending,
    /// Sweeps of the search and iterations of the descents, together.
    pub iterations: usize,
    /// Where each of the base station's antennas stands. Empty unless the array may move.
    pub array_m: Vec<Point>,
    /// What it was solved for.
    pub goal: Goal,
    /// Who transmits.
    pub link: Link,
}

impl Solution {
    /// The sum of the served users' powers.
    pub fn total_power_w(&self) -> f64 {
        self.served.iter().map(|user| user.power_w).sum()
    }

    /// The goal's own figure: the total power in dBm, or the least or the sum of the served users' rates in bps/Hz.
    pub fn figure(&self) -> f64 {
        self.goal.figure(self.total_power_w(), self.rates())
    }

    /// The figure on one scale for every goal, on which lower is better: the total power in dB over a watt, or minus the
    /// SINR in dB that gives the least or the mean rate. Travel and `min_saving_db` are weighed against this.
    pub fn cost_db(&self) -> f64 {
        self.goal.cost(self.total_power_w(), self.rates(), self.served.len() + self.unserved.len()) / PER_DB
    }

    /// The users that are not refused: those served, and then those that the sum rate has switched off.
    pub fn admitted(&self) -> impl Iterator<Item = usize> {
        let switched_off = self.unserved.iter().filter(|user| user.reason == Reason::SwitchedOff);
        self.served.iter().map(|user| user.user).chain(switched_off.map(|user| user.user))
    }

    /// Whether it beats another solution for the users of `scene`: it admits more by priority, or as many at less cost.
    pub fn is_better_than(&self, other: &Solution, scene: &Scene) -> bool {
        (merit(scene, self.admitted()), other.cost_db()) > (merit(scene, other.admitted()), self.cost_db())
    }

    fn rates(&self) -> impl Iterator<Item = f64> {
        self.served.iter().map(|user| user.rate_bps_hz)
    }
}

/// How good a choice of users is: their priorities, highest first. One user outweighs any number of lower priority.
pub(crate) fn merit(scene: &Scene, users: impl IntoIterator<Item = usize>) -> Vec<i32> {
    let mut priorities: Vec<i32> = users.into_iter().map(|user| scene.users[user].priority).collect();
    priorities.sort_unstable_by(|a, b| b.cmp(a));
    priorities
}

/// A user that meets its rate.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Served {
    /// The index in the scene's users.
    pub user: usize,
    /// Where its antenna stands.
    pub position_m: Point,
    /// What it transmits, or in the downlink what is sent to it, over the whole band.
    pub power_w: f64,
    /// The rate if the scene's channels are exact, recomputed from them, the powers and the combiners. Over a band, it
    /// is the mean over the subbands.
    pub rate_bps_hz: f64,
    /// The mean rate over the error in the channels, if the scene states any.
    pub expected_rate_bps_hz: Option<f64>,
    /// The combiner, or that of the subband nearest the carrier. It has unit norm, and is applied as wᴴy. In the
    /// downlink it is the precoder: the base station sends Σ √p·w·s, and the user receives hᵀ times that.
    pub combiner: Vec<Complex64>,
    /// The combiner or precoder of each of [`Solution::subbands_hz`].
    pub combiners: Vec<Vec<Complex64>>,
}

impl Served {
    /// The SINR behind its combiner, as a ratio, if the scene's channels are exact. Over a band, it is the one SINR
    /// that would give the same rate.
    pub fn sinr(&self) -> f64 {
        (self.rate_bps_hz * std::f64::consts::LN_2).exp_m1()
    }
}

/// A user that is left out. It displays as its reason, in a sentence for an operator.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Unserved {
    /// The index in the scene's users.
    pub user: usize,
    /// What stands in its way.
    pub reason: Reason,
    /// Set if the search ended early, so that a longer one might serve this user.
    pub cut_short: Option<Ending>,
}

impl fmt::Display for Unserved {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}", self.reason)?;
        self.cut_short.map_or(Ok(()), |ending| write!(out, " (the search ended early: {})", ending.name()))
    }
}

/// Why a user is not served.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Reason {
    /// Its channel is zero, or as good as zero.
    NoGain,
    /// It would break its power limit even with the cell to itself.
    #[non_exhaustive]
    OverLimit {
        /// Its target.
        rate_bps_hz: f64,
        /// What it would need alone.
        alone_w: f64,
        /// Its limit.
        limit_w: f64,
    },
    /// Serving it too would take somebody over a power limit.
    #[non_exhaustive]
    SharedLimits {
        /// Its target.
        rate_bps_hz: f64,
        /// How many users are served.
        served: usize,
    },
    /// The base station cannot tell it apart from the users served, at any power.
    #[non_exhaustive]
    Inseparable {
        /// Its target.
        rate_bps_hz: f64,
        /// How many users are served.
        served: usize,
        /// How many antennas the base station has.
        antennas: usize,
        /// Whether the algorithm combines by zero forcing, which separates fewer users than MMSE does.
        zero_forcing: bool,
    },
    /// The error in the channels makes it miss its rate too often, at any power.
    #[non_exhaustive]
    TooUncertain {
        /// Its target.
        rate_bps_hz: f64,
        /// How often it may miss that.
        outage: f64,
        /// How many users are served, or 0 if it would miss it too often even alone.
        served: usize,
    },
    /// The error in the channels could account for all that tells it apart from the users served, or for its channel.
    #[non_exhaustive]
    WithinError {
        /// Its target.
        rate_bps_hz: f64,
        /// How many users are served, or 0 if its channel is no more than its own error.
        served: usize,
    },
    /// It has no floor, and the sum rate is higher without it. Even all-or-nothing admission lets that be.
    SwitchedOff,
    /// It has only ports, and stands at none, or has none in its region.
    NoPort,
}

impl fmt::Display for Reason {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let others = |served| if served == 1 { "the user served".into() } else { format!("the {served} users served") };
        match *self {
            Self::NoGain => write!(out, "its channel has no usable gain"),
            Self::NoPort => write!(
                out,
                "its channel is known only at its ports, and it is at none: move it to one, or widen its region"
            ),
            Self::SwitchedOff => {
                write!(out, "switched off: the sum rate is higher without it, so give it a rate_bps_hz to keep it")
            }
            Self::OverLimit { rate_bps_hz, alone_w, limit_w } => write!(
                out,
                "{rate_bps_hz} bps/Hz needs {:.1} dBm even with no other user, over its limit of {:.1} dBm",
                dbm_from_watts(alone_w),
                dbm_from_watts(limit_w)
            ),
            Self::SharedLimits { rate_bps_hz, served } => write!(
                out,
                "{rate_bps_hz} bps/Hz cannot be reached beside {} with everyone within their power limits",
                others(served)
            ),
            Self::Inseparable { rate_bps_hz, served, antennas, zero_forcing } => write!(
                out,
                "no power reaches {rate_bps_hz} bps/Hz beside {}: {} cannot separate them on a {antennas}-element array",
                others(served),
                if zero_forcing { "zero forcing" } else { "MMSE combining" }
            ),
            Self::WithinError { served: 0, .. } => {
                write!(out, "its channel has no usable gain: it is no more than its own error, so measure it better")
            }
            Self::WithinError { rate_bps_hz: 0.0, served } => write!(
                out,
                "the array cannot separate it from {} by more than the error in their channels, so measure better",
                others(served)
            ),
            Self::WithinError { rate_bps_hz, served } => write!(
                out,
                "no power is known to reach {rate_bps_hz} bps/Hz beside {}: the array cannot separate them by more than \
                 the error in their channels, so measure better or lower the rates",
                others(served)
            ),
            Self::TooUncertain { rate_bps_hz, outage, served } => write!(
                out,
                "no power holds {rate_bps_hz} bps/Hz with an outage of {outage} {}: the error in the channels is too \
                 large, so measure better, lower the rates or allow more outage",
                if served == 0 { "even with no other user".into() } else { format!("beside {}", others(served)) }
            ),
        }
    }
}

/// Why the search ended. Of several reasons, the latest listed here is given.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Ending {
    /// The algorithm has no descent.
    #[default]
    Direct,
    /// A further iteration would save less than the tolerance.
    Converged,
    /// A descent used up [`MddSettings::max_iterations`](super::MddSettings::max_iterations).
    IterationLimit,
    /// The scene is so large that the bound on work was reached.
    WorkLimit,
    /// [`Settings::deadline_ms`](super::Settings::deadline_ms) passed.
    Deadline,
    /// The caller set the interrupt.
    Interrupted,
}

impl Ending {
    /// Its name in snake case, such as `work_limit`.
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

/// The state of a descent.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Iteration<'a> {
    /// How many iterations are done; 0 is the start.
    pub index: usize,
    /// The users being placed, as indices in the scene. The other slices follow this one.
    pub users: &'a [usize],
    /// Where their antennas are.
    pub positions_m: &'a [Point],
    /// What they would transmit there.
    pub powers_w: &'a [f64],
}
