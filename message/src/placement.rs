//! The keys of `plan` and `settled`.

use num_complex::Complex64;
use optimizer::channel::{Point, Region, Scene, dbm_from_watts};
use optimizer::estimate::NO_INTERFERENCE;
use optimizer::solver::{self, Algorithm, Goal, Link, Solution};
use serde::{Deserialize, Serialize};

use super::GainMap;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Placement {
    pub algorithm: Algorithm,
    /// Absent for the least power.
    #[serde(default, skip_serializing_if = "is_default")]
    pub goal: Goal,
    /// Absent in the uplink.
    #[serde(default, skip_serializing_if = "is_default")]
    pub link: Link,
    /// Null when nobody is served.
    pub total_power_dbm: Option<f64>,
    /// Under a rate goal: the sum of the served users' rates.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sum_rate_bps_hz: Option<f64>,
    /// Under a rate goal: the least of the served users' rates.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub min_rate_bps_hz: Option<f64>,
    /// Wall time from the parsed message to the finished plan.
    pub solve_ms: f64,
    /// Why the search ended.
    pub ended: String,
    pub iterations: usize,
    /// The distance from the old positions to these, summed over the served users and the array.
    pub travel_m: f64,
    /// In `settled`: the time from the parsed message to the last arrival.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub settle_ms: Option<f64>,
    /// What the same users would need with every antenna at its origin, if they could all be served there. After
    /// a survey it comes from a measurement there, and only while that is fresh. A daemon's `plan` has none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub origin_power_dbm: Option<f64>,
    /// In its place under a rate goal: the sum or the least of the rates, as the goal has it, with fixed antennas.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub origin_rate_bps_hz: Option<f64>,
    /// If the base station's antennas may move.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bs: Option<PlacedArray>,
    /// With `bandwidth_hz`: the centre of each subband, as an offset from the carrier.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub subbands_hz: Vec<f64>,
    pub users: Vec<ServedUser>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unserved: Vec<UnservedUser>,
    /// After a survey or a refresh: reasons to doubt the measurements or the model.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// After a survey or a refresh: the users whom no model fits, and who need a new survey.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub misfits: Vec<String>,
    /// After a refresh: the users whose channel has changed in a way that later refreshes must confirm.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub disturbed: Vec<String>,
    /// Whether the search was allowed to be brief. The journal keeps that, so that a replay searches alike.
    #[serde(skip)]
    pub may_be_brief: bool,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct PlacedArray {
    /// Of every antenna, in the array's axes.
    pub positions_m: Vec<[f64; 3]>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct ServedUser {
    pub id: String,
    pub position_m: [f64; 3],
    /// What it sends, or in the downlink what is sent to it.
    pub power_dbm: f64,
    /// The rate achieved if the FRI is exact. Over a band, the mean over the subbands.
    pub rate_bps_hz: f64,
    /// Where the FRI's error is known: the mean rate over that error.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expected_rate_bps_hz: Option<f64>,
    /// For an estimated channel: how far a new measurement is expected to lie from it, relative to its power.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error_db: Option<f64>,
    /// For a surveyed user: the part of its region that was searched.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub searched_m: Option<Corners>,
    /// After power readings or a scan: its gain where it stands, summed over the antennas.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub gain_db: Option<f64>,
    /// At the end of a survey of power readings.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub gain_map: Option<GainMap>,
    /// In the uplink: the unit-norm `w`, applied as `w^H y`. Over a band, that of the subband nearest the carrier.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub combiner: Vec<[f64; 2]>,
    /// With `bandwidth_hz`: the `w` of each of `subbands_hz`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub combiners: Vec<Vec<[f64; 2]>>,
    /// In the downlink: the unit-norm `w` in `x = Σ √p·w·s`, of which the user receives `h^T x`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub precoder: Vec<[f64; 2]>,
    /// With `bandwidth_hz`: the precoder of each of `subbands_hz`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub precoders: Vec<Vec<[f64; 2]>>,
}

/// A box about a user's origin.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Corners {
    pub min: [f64; 3],
    pub max: [f64; 3],
}

impl From<Region> for Corners {
    fn from(region: Region) -> Corners {
        Corners { min: region.min.into(), max: region.max.into() }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct UnservedUser {
    pub id: String,
    pub reason: String,
}

impl UnservedUser {
    /// Whether the goal itself gives it no power, which is no fault.
    pub fn is_switched_off(&self) -> bool {
        self.reason.starts_with(&solver::Reason::SwitchedOff.to_string())
    }
}

impl Placement {
    /// Roughly the memory that it holds.
    pub fn bytes(&self) -> usize {
        const ENTRY: usize = 256;
        let weights = |user: &ServedUser| {
            let subbands = user.combiners.len() + user.precoders.len();
            (1 + subbands) * (size_of_val(&user.combiner[..]) + size_of_val(&user.precoder[..]))
                + user.gain_map.as_ref().map_or(0, GainMap::bytes)
        };
        let entries = self.users.len() + self.unserved.len() + self.warnings.len();
        let array = self.bs.as_ref().map_or(0, |bs| size_of_val(&bs.positions_m[..]));
        ENTRY * entries + array + self.users.iter().map(weights).sum::<usize>()
    }

    /// The goal's own figure: the total power in dBm, or a rate.
    pub fn figure(&self) -> Option<f64> {
        match self.goal {
            Goal::SumRate => self.sum_rate_bps_hz,
            Goal::MaxMinRate => self.min_rate_bps_hz,
            _ => self.total_power_dbm,
        }
    }

    /// With the same figure for fixed antennas.
    pub fn with_origin_figure(self, figure: Option<f64>) -> Placement {
        match self.goal.is_rate() {
            true => Placement { origin_rate_bps_hz: figure, ..self },
            false => Placement { origin_power_dbm: figure, ..self },
        }
    }

    /// Where this user stands, if it is served.
    pub fn position_of(&self, id: &str) -> Option<Point> {
        self.users.iter().find(|served| served.id == id).map(|served| served.position_m.into())
    }

    /// Where the base station's antennas stand, if they may move.
    pub fn array_m(&self) -> impl Iterator<Item = Point> {
        self.bs.iter().flat_map(|bs| &bs.positions_m).map(|position_m| Point::from(*position_m))
    }

    /// With no time or travel filled in.
    pub fn new(scene: &Scene, solution: &Solution, algorithm: Algorithm) -> Self {
        let users = solution.served.iter().map(|served| {
            let weights = (pairs(&served.combiner), served.combiners.iter().map(pairs).collect());
            let ((combiner, combiners), (precoder, precoders)) = match solution.link {
                Link::Downlink => (Default::default(), weights),
                _ => (weights, Default::default()),
            };
            ServedUser {
                id: scene.users[served.user].id.clone(),
                position_m: served.position_m.into(),
                power_dbm: dbm_from_watts(served.power_w),
                rate_bps_hz: served.rate_bps_hz,
                expected_rate_bps_hz: served.expected_rate_bps_hz,
                error_db: scene.users[served.user].paths.error_db,
                searched_m: None,
                gain_db: None,
                gain_map: None,
                combiner,
                combiners,
                precoder,
                precoders,
            }
        });
        // Only users that are known by their gains alone have no combiner.
        let ignores_interference = solution.served.iter().filter(|served| served.combiner.is_empty()).count() > 1;
        let rates = || solution.served.iter().filter(|_| solution.goal.is_rate()).map(|served| served.rate_bps_hz);
        let positions_m: Vec<[f64; 3]> = solution.array_m.iter().map(|&position_m| position_m.into()).collect();
        Placement {
            algorithm,
            goal: solution.goal,
            link: solution.link,
            total_power_dbm: (!solution.served.is_empty()).then(|| dbm_from_watts(solution.total_power_w())),
            sum_rate_bps_hz: rates().reduce(|sum, rate| sum + rate),
            min_rate_bps_hz: rates().reduce(f64::min),
            origin_rate_bps_hz: None,
            bs: (!positions_m.is_empty()).then_some(PlacedArray { positions_m }),
            solve_ms: 0.0,
            ended: solution.ended.name().into(),
            iterations: solution.iterations,
            travel_m: 0.0,
            may_be_brief: false,
            settle_ms: None,
            origin_power_dbm: None,
            subbands_hz: solution.subbands_hz.clone(),
            users: users.collect(),
            unserved: named(scene, &solution.unserved),
            warnings: ignores_interference.then(|| NO_INTERFERENCE.into()).into_iter().collect(),
            misfits: Vec::new(),
            disturbed: Vec::new(),
        }
    }
}

pub(crate) fn named(scene: &Scene, unserved: &[solver::Unserved]) -> Vec<UnservedUser> {
    let name = |left_out: &solver::Unserved| scene.users[left_out.user].id.clone();
    unserved.iter().map(|left_out| UnservedUser { id: name(left_out), reason: left_out.to_string() }).collect()
}

pub fn pairs<'a>(values: impl IntoIterator<Item = &'a Complex64>) -> Vec<[f64; 2]> {
    values.into_iter().map(|value| [value.re, value.im]).collect()
}
