//! The `fri` message, as it is written.

use std::sync::Arc;

use optimizer::channel::{Paths, Point, Uncertainty};
use serde::Deserialize;

use super::lenient::{List, Maybe, Object, UserId, Whole};
use super::numbers::{Number, Numbers};
use super::paths::{AngleUnit, Prm, delays_s, directions};
use super::ports::PortsMessage;
use super::radio;
use super::shared::{cell_message, user_message};
use super::{Fri, Refusal, UserFri};
use crate::text::quoted;

cell_message! {
    /// Field-response information for some or all of the users.
    #[cfg_attr(test, schemars(rename = "Fri"))]
    FriMessage {
        #[serde(default)]
        users: List<Object<UserMessage>>,
        /// Users to forget.
        #[serde(default)]
        remove: List<UserId>,
        #[serde(default)]
        angle_unit: Maybe<AngleUnit>,
        #[serde(default)]
        aoa_points: Maybe<AoaPoints>,
        /// The error in the paths of each user that this message names.
        #[serde(default)]
        uncertainty: Maybe<Object<UncertaintyMessage>>,
    }
}

user_message! {
    #[cfg_attr(test, schemars(rename = "User"))]
    UserMessage {
        /// `[elevation, azimuth]` of each path at the user. With `ports`, a user needs no paths.
        #[serde(default)]
        #[cfg_attr(test, schemars(with = "Vec<[f64; 2]>"))]
        aod: Numbers,
        /// `[elevation, azimuth]` of each path at the base station. `prm.elements` needs none.
        #[serde(default)]
        #[cfg_attr(test, schemars(with = "Vec<[f64; 2]>"))]
        aoa: Numbers,
        #[serde(default)]
        prm: Maybe<Object<Prm>>,
        /// Positions at which the channel is known. With no paths, the antenna may stand only there.
        #[serde(default)]
        ports: Maybe<Object<PortsMessage>>,
        /// The delay of each AoD's path.
        #[serde(default)]
        #[cfg_attr(test, schemars(with = "Vec<f64>"))]
        delays_s: Numbers,
        /// For an estimate: how far a new measurement is expected to lie from it, relative to its power.
        #[serde(default)]
        error_db: Maybe<Number>,
        /// The same for the true channel, so without that measurement's noise.
        #[serde(default)]
        model_error_db: Maybe<Number>,
        /// From `movant estimate`, if the measurements shared no phase. It is for the reader, and changes nothing.
        #[serde(default, rename = "phase_reference")]
        _phase_reference: Maybe<PhaseReference>,
        /// From `movant estimate`, for power readings. It is for the reader too.
        #[serde(default)]
        #[cfg_attr(test, schemars(with = "serde_json::Value"))]
        gain_map: Option<serde::de::IgnoredAny>,
        /// Takes the place of the message's.
        #[serde(default)]
        uncertainty: Maybe<Object<UncertaintyMessage>>,
        /// Where the antenna stood when the gains were measured.
        #[serde(default)]
        #[cfg_attr(test, schemars(with = "[f64; 3]"))]
        reference_m: Numbers,
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
enum PhaseReference {
    PerMeasurement,
    PerSubcarrier,
}

/// Which way an angle of arrival points.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
enum AoaPoints {
    AlongTravel,
    ToSource,
}

#[derive(Debug, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
#[cfg_attr(test, schemars(rename = "Uncertainty"))]
struct UncertaintyMessage {
    /// μ: each component of a departure direction is off by up to ±μ/2.
    #[serde(default)]
    aod: Maybe<Number>,
    /// ν: the variance of a gain's error, relative to its power.
    #[serde(default)]
    prm: Maybe<Number>,
}

impl FriMessage {
    pub fn check(self) -> Result<Fri, Refusal> {
        let remove: Vec<String> = self.remove.0.iter().map(|id| id.0.clone()).collect();
        let shared_error = self.uncertainty.0.as_ref().map(|given| given.0.check("uncertainty")).transpose()?;
        let mut users: Vec<UserFri> = Vec::new();
        for (index, Object(user)) in self.users.0.iter().enumerate() {
            let (field, id) = (format!("users[{index}]"), &user.id.0);
            if remove.contains(id) {
                return Err(Refusal::invalid(format!("{field}.id {} is also in remove: keep one", quoted(id))));
            }
            let paths = user.paths(&field, self.angle_unit.0.unwrap_or_default(), self.aoa_points.0)?;
            let own_error = user.uncertainty.0.as_ref().map(|given| given.0.check(&format!("{field}.uncertainty")));
            let uncertainty = own_error.transpose()?.or(shared_error).unwrap_or_default();
            let ports = user.ports.0.as_ref().map(|ports| ports.0.check(&format!("{field}.ports"))).transpose()?;
            users.push(UserFri { uncertainty, ports: ports.map(Arc::new), ..user.checked_with(&field, paths)? });
        }
        if users.is_empty() && remove.is_empty() {
            return Err(Refusal::invalid("users is missing or empty: name at least one user, or one to remove"));
        }
        Ok(Fri { remove, ..self.checked_with(users)? })
    }
}

impl UncertaintyMessage {
    fn check(&self, field: &str) -> Result<Uncertainty, Refusal> {
        let read = |key, value: &Maybe<Number>, high| {
            radio::within(
                &format!("{field}.{key}"),
                value.get().unwrap_or(0.0),
                0.0,
                high,
                "give a plain ratio such as 0.2",
            )
        };
        Ok(Uncertainty { aod: read("aod", &self.aod, 2.0)?, prm: read("prm", &self.prm, 4.0)? })
    }
}

impl UserMessage {
    fn paths(&self, field: &str, unit: AngleUnit, aoa_points: Option<AoaPoints>) -> Result<Paths, Refusal> {
        let key = |name: &str| format!("{field}.{name}");
        let has_aod = self.aod != Numbers::default();
        let prm = match &self.prm.0 {
            None if self.ports.0.is_some() && self.aod.is_absent() => return self.no_paths(field),
            Some(Object(prm)) if has_aod => prm,
            _ => {
                let missing = key(if has_aod { "prm" } else { "aod" });
                return Err(Refusal::invalid(format!("{missing} is missing: send aod and prm, or only ports")));
            }
        };
        let departures = directions(&key("aod"), &self.aod, unit)?;
        let mut arrivals = match prm.needs_arrivals() {
            true if self.aoa == Numbers::default() => {
                return Err(Refusal::invalid(format!("{field}.aoa is missing: add it, or send prm.elements")));
            }
            true => directions(&key("aoa"), &self.aoa, unit)?,
            false => Vec::new(),
        };
        if aoa_points == Some(AoaPoints::ToSource) {
            arrivals.iter_mut().for_each(Point::neg_mut);
        }
        Ok(Paths {
            response: prm.response(field, arrivals.len(), departures.len())?,
            delays_s: delays_s(field, &self.delays_s, departures.len())?,
            error_db: self.error_db.checked(&key("error_db"), error_db)?,
            model_error_db: self.model_error_db.checked(&key("model_error_db"), error_db)?,
            reference_m: match self.reference_m.is_absent() {
                true => Point::zeros(),
                false => self.reference_m.point(&key("reference_m"))?,
            },
            departures,
            arrivals,
        })
    }

    /// The paths of a user that has only ports. A key that describes paths would be ignored, so it is refused.
    fn no_paths(&self, field: &str) -> Result<Paths, Refusal> {
        let of_paths = [
            ("aoa", !self.aoa.is_absent()),
            ("delays_s", !self.delays_s.is_absent()),
            ("reference_m", !self.reference_m.is_absent()),
            // Beside a map, it is that map's.
            ("error_db", self.error_db.0.is_some() && self.gain_map.is_none()),
            ("model_error_db", self.model_error_db.0.is_some()),
        ];
        match of_paths.into_iter().find(|(_, is_given)| *is_given) {
            Some((key, _)) => Err(Refusal::invalid(format!(
                "{field}.{key} describes paths, and this user has only ports: add aod and prm, or leave it out. \
                 The ports' own error is ports.error_db"
            ))),
            None => Ok(Paths::default()),
        }
    }
}

pub fn error_db(field: &str, db: f64) -> Result<f64, Refusal> {
    radio::within(field, db, -400.0, 30.0, "give the error's power over the channel's in dB, such as -20")
}
