//! What a placement is for: the goal, and the link.

use std::f64::consts::LN_2;

use serde::{Deserialize, Serialize};

use crate::channel::dbm_from_watts;

/// What the positions and the powers are chosen for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[cfg_attr(feature = "schemars", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Goal {
    /// The least total power that meets every user's rate.
    #[default]
    LeastPower,
    /// The highest rate that every user can have, within the bounds on power. A user's own rate is a floor.
    MaxMinRate,
    /// The highest sum of the rates, within the bounds on power. A user's own rate is a floor.
    SumRate,
}

impl Goal {
    /// Every goal, the default first.
    pub const ALL: &[Goal] = &[Self::LeastPower, Self::MaxMinRate, Self::SumRate];

    /// Its name in messages, such as `sum-rate`.
    pub fn name(self) -> &'static str {
        match self {
            Self::LeastPower => "least-power",
            Self::MaxMinRate => "max-min-rate",
            Self::SumRate => "sum-rate",
        }
    }

    /// Whether the rates are chosen, under bounds on the power.
    pub fn is_rate(self) -> bool {
        self != Self::LeastPower
    }

    /// The total power in dBm, or the least or the sum of the `rates`.
    pub(crate) fn figure(self, total_w: f64, rates: impl Iterator<Item = f64>) -> f64 {
        match self {
            Self::LeastPower => dbm_from_watts(total_w),
            Self::MaxMinRate => rates.reduce(f64::min).unwrap_or(0.0),
            Self::SumRate => rates.sum(),
        }
    }

    /// The logarithm of the total power, or minus that of the SINR which gives the least or the mean of the `rates`, in
    /// bps/Hz. So under any goal a decibel more of every channel saves about as much. `users` is how many share the sum.
    pub(crate) fn cost(self, total_w: f64, rates: impl Iterator<Item = f64>, users: usize) -> f64 {
        let rate = match self {
            Self::LeastPower => return total_w.ln(),
            Self::MaxMinRate => self.figure(total_w, rates),
            Self::SumRate => self.figure(total_w, rates) / users.max(1) as f64,
        };
        -(rate * LN_2).exp_m1().ln()
    }
}

/// Who transmits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[cfg_attr(feature = "schemars", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Link {
    /// The users transmit, and the base station applies a combiner for each, as wᴴy.
    #[default]
    Uplink,
    /// The base station transmits x = Σ √p·w·s with a precoder for each user, who receives hᵀx.
    Downlink,
}

impl Link {
    /// Both links, the default first.
    pub const ALL: &[Link] = &[Self::Uplink, Self::Downlink];

    /// Its name in messages, such as `downlink`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Uplink => "uplink",
            Self::Downlink => "downlink",
        }
    }
}
