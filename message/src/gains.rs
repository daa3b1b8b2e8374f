//! What replies say of measured gains, where no power is computed from them.

use num_complex::Complex64;
use optimizer::estimate::{GainEstimate, Measurement, Reads};
use serde::{Deserialize, Serialize};

use super::pairs;

/// Each antenna of a scan, or of a survey of powers, stands at its chosen position.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Placed {
    /// How many steps were measured.
    pub iterations: usize,
    /// The time from the parsed message to the last arrival.
    pub settle_ms: f64,
    pub users: Vec<PlacedUser>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unserved: Vec<super::UnservedUser>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct PlacedUser {
    pub id: String,
    /// As read back.
    pub position_m: [f64; 3],
    /// As measured there: summed over the antennas, and averaged over the subcarriers.
    pub gain_db: f64,
    /// After a survey.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub gain_map: Option<GainMap>,
}

/// A model of power readings on a grid, as summed over the antennas, and averaged over the subcarriers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct GainMap {
    pub positions_m: Vec<[f64; 3]>,
    pub gain_db: Vec<f64>,
    /// The standard deviation of each gain.
    pub deviation_db: Vec<f64>,
}

impl From<&GainEstimate> for GainMap {
    /// To a nanometre and a thousandth of a decibel, which keeps the message short.
    fn from(estimate: &GainEstimate) -> GainMap {
        let (map, rounded) = (estimate.map(), |value: f64, parts: f64| (value * parts).round() / parts + 0.0);
        GainMap {
            positions_m: map.iter().map(|at| at.position_m.map(|metres| rounded(metres, 1e9)).into()).collect(),
            gain_db: map.iter().map(|at| rounded(at.gain_db, 1e3)).collect(),
            deviation_db: map.iter().map(|at| rounded(at.deviation_db, 1e3)).collect(),
        }
    }
}

impl GainMap {
    /// Roughly the memory that it holds.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.positions_m[..]) + 2 * size_of_val(&self.gain_db[..])
    }
}

/// One user's readings at several positions, each as subcarriers × antennas.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct RecalledUser {
    pub id: String,
    pub positions_m: Vec<[f64; 3]>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub h: Vec<Vec<Vec<[f64; 2]>>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub gain_db: Vec<Vec<Vec<f64>>>,
}

impl RecalledUser {
    pub fn new(id: String, reads: Reads, measurements: &[&Measurement]) -> RecalledUser {
        let positions_m = measurements.iter().map(|measured| measured.position_m.into()).collect();
        let mut user = RecalledUser { id, positions_m, h: Vec::new(), gain_db: Vec::new() };
        if reads == Reads::GainDb {
            user.gain_db = measurements
                .iter()
                .map(|measured| {
                    measured.h.column_iter().map(|own| own.iter().copied().map(gain_db).collect()).collect()
                })
                .collect();
        } else {
            user.h = measurements.iter().map(|measured| measured.h.column_iter().map(pairs).collect()).collect();
        }
        user
    }
}

/// It is rounded, so that a reading of −80.3 dB comes back as that. JSON has no −∞.
pub(crate) fn gain_db(gain: Complex64) -> f64 {
    const NO_SIGNAL_DB: f64 = -300.0;
    ((20.0 * gain.norm().log10()).max(NO_SIGNAL_DB) * 1e9).round() / 1e9
}
