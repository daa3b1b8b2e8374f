//! Power readings as measurements.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::places::amplitude;
use crate::channel::Point;
use crate::estimate::input::sounding::Measurement;

/// What a placement of several users from power readings must be said to leave out.
pub const NO_INTERFERENCE: &str = "power readings do not show interference, so it is not allowed for: each antenna stands \
    where its own signal is strongest, and each rate holds while no other user sends. To serve them at once, measure h";

/// Stands for a gain of zero, which has no logarithm.
const LEAST_GAIN_DB: f64 = -300.0;

/// What a radio gives for each antenna and subcarrier.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[cfg_attr(feature = "schemars", derive(schemars::JsonSchema))]
#[non_exhaustive]
pub enum Reads {
    /// The complex channel.
    #[default]
    #[serde(rename = "h")]
    Channel,
    /// Only its gain, 20·log10|h|.
    #[serde(rename = "gain_db")]
    GainDb,
}

pub fn gain_db(amplitude: f64) -> f64 {
    (20.0 * amplitude.log10()).max(LEAST_GAIN_DB)
}

impl Measurement {
    /// A power reading, with a row for each antenna and a column for each subcarrier. Its `h` holds the magnitudes.
    pub fn of_gains_db(position_m: Point, gains_db: &DMatrix<f64>) -> Measurement {
        Measurement { position_m, h: gains_db.map(|gain_db| 10f64.powf(gain_db / 20.0).into()) }
    }

    /// 20·log10|h|, and no less than −300.
    pub fn gains_db(&self) -> DMatrix<f64> {
        self.h.map(|value| gain_db(value.norm()))
    }

    /// The gain summed over the antennas, and averaged over the subcarriers.
    pub fn total_gain_db(&self) -> f64 {
        gain_db(amplitude(self))
    }

    pub(crate) fn drop_phases(&mut self) {
        self.h.apply(|value| *value = value.norm().into());
    }
}
