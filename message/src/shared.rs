//! The keys that `fri`, `survey` and `measurement` share, as they are written.

use std::collections::HashMap;

use optimizer::channel::Region;
use serde::Deserialize;

use super::lenient::Maybe;
use super::numbers::{Number, Numbers};
use super::{Refusal, UserFri};
use crate::text::{canonical_id, quoted};

/// Declares a message about the cell: the shared keys, then its own.
/// Serde's `flatten` would do the same, but could no longer refuse unknown keys.
macro_rules! cell_message {
    ($(#[$doc:meta])* $name:ident { $($(#[$attribute:meta])* $key:ident: $kind:ty,)* }) => {
        #[derive(Debug, Deserialize)]
        #[cfg_attr(test, derive(schemars::JsonSchema))]
        #[serde(deny_unknown_fields)]
        $(#[$doc])*
        pub struct $name {
            #[serde(default, rename = "type")]
            #[cfg_attr(test, schemars(skip))]
            _type: serde::de::IgnoredAny,
            #[serde(default, rename = "seq")]
            #[cfg_attr(test, schemars(skip))]
            _seq: serde::de::IgnoredAny,
            #[serde(default)]
            wavelength_m: Maybe<Number>,
            #[serde(default)]
            carrier_hz: Maybe<Number>,
            /// Noise power at each base-station antenna, over the whole band.
            #[serde(default)]
            noise_dbm: Maybe<Number>,
            /// The width of the band to place for, about the carrier.
            #[serde(default)]
            bandwidth_hz: Maybe<Number>,
            /// How many equal subbands the band is divided into. Unless given, that is chosen from the delays.
            #[serde(default)]
            subbands: Maybe<Whole>,
            /// The probability with which a rate may be missed through error in the channels.
            #[serde(default)]
            outage: Maybe<Number>,
            /// What the antennas are placed for.
            #[serde(default)]
            goal: Maybe<optimizer::solver::Goal>,
            #[serde(default)]
            link: Maybe<optimizer::solver::Link>,
            #[serde(default)]
            bs: Maybe<Object<radio::Bs>>,
            /// Anything of the sender's own, such as labels. The journal keeps it, and `movant estimate` passes it on.
            #[serde(default)]
            #[cfg_attr(test, schemars(with = "serde_json::Value"))]
            meta: Option<Box<serde_json::value::RawValue>>,
            $($(#[$attribute])* $key: $kind,)*
        }

        impl $name {
            fn checked_with(&self, users: Vec<UserFri>) -> Result<Fri, Refusal> {
                super::shared::check_ids_differ(&users)?;
                Ok(Fri {
                    wavelength_m: radio::wavelength_m("", self.wavelength_m.get(), self.carrier_hz.get())?,
                    noise_dbm: self.noise_dbm.checked("noise_dbm", radio::noise_dbm)?,
                    bandwidth_hz: self.bandwidth_hz.checked("bandwidth_hz", radio::bandwidth_hz)?,
                    subbands: self.subbands.0.map(|count| radio::subbands("subbands", count.0)).transpose()?,
                    outage: self.outage.checked("outage", radio::outage)?,
                    goal: self.goal.0,
                    link: self.link.0,
                    bs: self.bs.0.as_ref().map(|bs| bs.0.check("bs")).transpose()?.unwrap_or_default(),
                    meta: self.meta.as_ref().map(|meta| meta.get().into()),
                    users,
                    ..Fri::default()
                })
            }
        }
    };
}

/// Declares a user of such a message: the shared keys, then its own.
macro_rules! user_message {
    ($(#[$doc:meta])* $name:ident { $($(#[$attribute:meta])* $key:ident: $kind:ty,)* }) => {
        #[derive(Debug, Deserialize)]
        #[cfg_attr(test, derive(schemars::JsonSchema))]
        #[serde(deny_unknown_fields)]
        $(#[$doc])*
        struct $name {
            id: UserId,
            #[serde(default)]
            rate_bps_hz: Maybe<Number>,
            $($(#[$attribute])* $key: $kind,)*
            /// Narrows the slide's travel.
            #[serde(default)]
            region_m: Maybe<Object<super::shared::RegionMessage>>,
            #[serde(default)]
            max_power_dbm: Maybe<Number>,
            /// When not all can be served, higher goes first.
            #[serde(default)]
            priority: Maybe<Number>,
        }

        impl $name {
            /// `field` is the user's place in the message, such as `users[2]`.
            fn checked_with(&self, field: &str, paths: Paths) -> Result<UserFri, Refusal> {
                let key = |name: &str| format!("{field}.{name}");
                Ok(UserFri {
                    id: self.id.0.clone(),
                    rate_bps_hz: self.rate_bps_hz.checked(&key("rate_bps_hz"), radio::rate_bps_hz)?,
                    paths: paths.into(),
                    region_m: self.region_m.0.as_ref().map(|region| region.0.check(&key("region_m"))).transpose()?,
                    max_power_dbm: self.max_power_dbm.checked(&key("max_power_dbm"), radio::max_power_dbm)?,
                    priority: self.priority.checked(&key("priority"), super::shared::priority)?,
                    ..UserFri::default()
                })
            }
        }
    };
}

pub(super) use {cell_message, user_message};

impl Maybe<Number> {
    pub fn get(&self) -> Option<f64> {
        self.0.map(|number| number.0)
    }

    pub fn checked<T>(&self, field: &str, check: fn(&str, f64) -> Result<T, Refusal>) -> Result<Option<T>, Refusal> {
        self.get().map(|value| check(field, value)).transpose()
    }
}

#[derive(Debug, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
#[cfg_attr(test, schemars(rename = "Region"))]
pub struct RegionMessage {
    #[cfg_attr(test, schemars(with = "[f64; 3]"))]
    min: Numbers,
    #[cfg_attr(test, schemars(with = "[f64; 3]"))]
    max: Numbers,
}

impl RegionMessage {
    pub fn check(&self, field: &str) -> Result<Region, Refusal> {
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

pub fn priority(field: &str, priority: f64) -> Result<i32, Refusal> {
    match priority as i32 {
        whole if f64::from(whole) == priority => Ok(whole),
        _ => Err(Refusal::invalid(format!("{field} is {priority:?}: send a small whole number"))),
    }
}

pub fn check_ids_differ(users: &[UserFri]) -> Result<(), Refusal> {
    let mut places = HashMap::new();
    for (index, user) in users.iter().enumerate() {
        if let Some(first) = places.insert(canonical_id(&user.id), index) {
            let id = quoted(&user.id);
            return Err(Refusal::invalid(format!(
                "users[{index}].id repeats {id} of users[{first}]: name each user once"
            )));
        }
    }
    Ok(())
}
