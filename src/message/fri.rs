//! The `fri` message: as it is written, and as it stands once checked.

use std::sync::Arc;

use optimizer::channel::{Paths, Point, Region, Uncertainty};
use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;

use super::Refusal;
use super::lenient::{List, Maybe, Object, UserId};
use super::numbers::{Number, Numbers};
use super::paths::{AngleUnit, Prm, delays_s, directions};
use super::radio::{self, Array, Bs};
use crate::text::quoted;

/// Field-response information for some or all of the users.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Fri")]
pub struct FriMessage {
    #[serde(default, rename = "type")]
    #[schemars(skip)]
    _type: IgnoredAny,
    #[serde(default, rename = "seq")]
    #[schemars(skip)]
    _seq: IgnoredAny,
    /// Anything of the sender's own. It is ignored.
    #[serde(default, rename = "meta")]
    #[schemars(with = "Value")]
    _meta: IgnoredAny,
    #[serde(default)]
    wavelength_m: Maybe<Number>,
    #[serde(default)]
    carrier_hz: Maybe<Number>,
    /// Noise power at each base-station antenna.
    #[serde(default)]
    noise_dbm: Maybe<Number>,
    #[serde(default)]
    bs: Maybe<Object<Bs>>,
    #[serde(default)]
    users: List<Object<UserMessage>>,
    /// Users to forget.
    #[serde(default)]
    remove: List<UserId>,
    #[serde(default)]
    angle_unit: Maybe<AngleUnit>,
    #[serde(default)]
    aoa_points: Maybe<AoaPoints>,
    #[serde(default)]
    uncertainty: Maybe<Object<UncertaintyMessage>>,
    /// The width of the band to place for. It needs the users' `delays_s`.
    #[serde(default)]
    bandwidth_hz: Maybe<Number>,
    /// The probability with which a rate may be missed through error in the channels.
    #[serde(default)]
    outage: Maybe<Number>,
}

/// Which way an angle of arrival points.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
enum AoaPoints {
    AlongTravel,
    ToSource,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Uncertainty")]
struct UncertaintyMessage {
    /// μ: each component of a departure direction is off by up to ±μ/2.
    #[serde(default)]
    aod: Maybe<Number>,
    /// ν: the variance of a gain's error, relative to its power.
    #[serde(default)]
    prm: Maybe<Number>,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "User")]
struct UserMessage {
    id: UserId,
    #[serde(default)]
    rate_bps_hz: Maybe<Number>,
    /// `[elevation, azimuth]` of each path at the user.
    #[schemars(with = "Vec<[f64; 2]>")]
    aod: Numbers,
    /// `[elevation, azimuth]` of each path at the base station. `prm.elements` needs none.
    #[serde(default)]
    #[schemars(with = "Vec<[f64; 2]>")]
    aoa: Numbers,
    prm: Object<Prm>,
    /// The delay of each AoD's path.
    #[serde(default)]
    #[schemars(with = "Vec<f64>")]
    delays_s: Numbers,
    /// For an estimate: how far a new measurement is expected to lie from it, relative to its power.
    #[serde(default)]
    error_db: Maybe<Number>,
    /// Narrows the slide's travel.
    #[serde(default)]
    region_m: Maybe<Object<RegionMessage>>,
    /// Where the antenna stood when the gains were measured.
    #[serde(default)]
    #[schemars(with = "[f64; 3]")]
    reference_m: Numbers,
    #[serde(default)]
    max_power_dbm: Maybe<Number>,
    /// When not all can be served, higher goes first.
    #[serde(default)]
    priority: Maybe<Number>,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "Region")]
struct RegionMessage {
    #[schemars(with = "[f64; 3]")]
    min: Numbers,
    #[schemars(with = "[f64; 3]")]
    max: Numbers,
}

/// A checked `fri`, in one convention. What it leaves out is filled in by `Cell`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Fri {
    pub wavelength_m: Option<f64>,
    pub noise_dbm: Option<f64>,
    pub array: Option<Array>,
    pub users: Vec<UserFri>,
    pub remove: Vec<String>,
    pub uncertainty: Uncertainty,
    /// Zero asks for the carrier alone.
    pub bandwidth_hz: Option<f64>,
    pub outage: Option<f64>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct UserFri {
    pub id: String,
    pub rate_bps_hz: Option<f64>,
    pub paths: Arc<Paths>,
    pub region_m: Option<Region>,
    pub max_power_dbm: Option<f64>,
    pub priority: Option<i32>,
}

fn number(value: &Maybe<Number>) -> Option<f64> {
    value.0.map(|number| number.0)
}

impl FriMessage {
    pub fn check(self) -> Result<Fri, Refusal> {
        let remove: Vec<String> = self.remove.0.iter().map(|id| id.0.clone()).collect();
        let mut users: Vec<UserFri> = Vec::new();
        for (index, Object(user)) in self.users.0.iter().enumerate() {
            let (field, id) = (format!("users[{index}]"), &user.id.0);
            if let Some(first) = users.iter().position(|earlier| earlier.id == *id) {
                let message = format!("{field}.id repeats {} of users[{first}]: name each user once", quoted(id));
                return Err(Refusal::invalid(message));
            }
            if remove.contains(id) {
                return Err(Refusal::invalid(format!("{field}.id {} is also in remove: keep one", quoted(id))));
            }
            users.push(user.check(&field, self.angle_unit.0.unwrap_or_default(), self.aoa_points.0)?);
        }
        if users.is_empty() && remove.is_empty() {
            return Err(Refusal::invalid("users is missing or empty: name at least one user, or one to remove"));
        }
        Ok(Fri {
            wavelength_m: radio::wavelength_m("", number(&self.wavelength_m), number(&self.carrier_hz))?,
            noise_dbm: number(&self.noise_dbm).map(|dbm| radio::noise_dbm("noise_dbm", dbm)).transpose()?,
            array: self.bs.0.map(|bs| bs.0.array("bs")).transpose()?,
            uncertainty: self.uncertainty.0.map(|given| given.0.check()).transpose()?.unwrap_or_default(),
            bandwidth_hz: number(&self.bandwidth_hz).map(|hz| radio::bandwidth_hz("bandwidth_hz", hz)).transpose()?,
            outage: number(&self.outage).map(|outage| radio::outage("outage", outage)).transpose()?,
            users,
            remove,
        })
    }
}

impl UncertaintyMessage {
    fn check(&self) -> Result<Uncertainty, Refusal> {
        let read = |field, value, high| {
            radio::within(field, number(value).unwrap_or(0.0), 0.0, high, "give a plain ratio such as 0.2")
        };
        Ok(Uncertainty { aod: read("uncertainty.aod", &self.aod, 2.0)?, prm: read("uncertainty.prm", &self.prm, 4.0)? })
    }
}

impl UserMessage {
    fn check(&self, field: &str, unit: AngleUnit, aoa_points: Option<AoaPoints>) -> Result<UserFri, Refusal> {
        let key = |name: &str| format!("{field}.{name}");
        let departures = directions(&key("aod"), &self.aod, unit)?;
        let mut arrivals = match self.prm.0.needs_arrivals() {
            true if self.aoa == Numbers::default() => {
                return Err(Refusal::invalid(format!("{field}.aoa is missing: add it, or send prm.elements")));
            }
            true => directions(&key("aoa"), &self.aoa, unit)?,
            false => Vec::new(),
        };
        if aoa_points == Some(AoaPoints::ToSource) {
            arrivals.iter_mut().for_each(Point::neg_mut);
        }
        let response = self.prm.0.response(field, arrivals.len(), departures.len())?;
        let delays_s = delays_s(field, &self.delays_s, departures.len())?;
        let cure = "give the error's power over the channel's in dB, such as -20";
        let error_db = number(&self.error_db).map(|db| radio::within(&key("error_db"), db, -300.0, 30.0, cure));
        let reference_m =
            if self.reference_m.is_absent() { Point::zeros() } else { self.reference_m.point(&key("reference_m"))? };
        let priority = number(&self.priority).map(|priority| match priority as i32 {
            whole if f64::from(whole) == priority => Ok(whole),
            _ => Err(Refusal::invalid(format!("{field}.priority is {priority:?}: send a small whole number"))),
        });
        let rate = number(&self.rate_bps_hz).map(|rate| radio::rate_bps_hz(&key("rate_bps_hz"), rate));
        let max_power = number(&self.max_power_dbm).map(|dbm| radio::max_power_dbm(&key("max_power_dbm"), dbm));
        Ok(UserFri {
            id: self.id.0.clone(),
            rate_bps_hz: rate.transpose()?,
            paths: Arc::new(Paths {
                departures,
                arrivals,
                response,
                reference_m,
                delays_s,
                error_db: error_db.transpose()?,
                model_error_db: None,
            }),
            region_m: self.region_m.0.as_ref().map(|region| region.0.check(&key("region_m"))).transpose()?,
            max_power_dbm: max_power.transpose()?,
            priority: priority.transpose()?,
        })
    }
}

impl RegionMessage {
    fn check(&self, field: &str) -> Result<Region, Refusal> {
        let (min, max) = (self.min.point(&format!("{field}.min"))?, self.max.point(&format!("{field}.max"))?);
        match (0..3).find(|&axis| min[axis] > max[axis]) {
            Some(axis) => Err(Refusal::invalid(format!(
                "{field}.min[{axis}] is {}, above max[{axis}] of {}: swap them",
                min[axis], max[axis]
            ))),
            None => Ok(Region { min, max }),
        }
    }
}
