//! The checked form of the keys that `fri`, `survey` and `measurement` share, and the one way in which they are merged.

use std::collections::HashMap;
use std::sync::Arc;

use optimizer::channel::{Paths, Region, Scene, Uncertainty};

use super::radio::Array;
use crate::text::canonical_id;

/// The sender's own JSON, as it was written.
pub type Meta = Option<Arc<str>>;

/// A checked `fri`, in one convention. What it leaves out is filled in by `Cell`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Fri {
    pub wavelength_m: Option<f64>,
    pub noise_dbm: Option<f64>,
    pub array: Option<Array>,
    pub users: Vec<UserFri>,
    pub remove: Vec<String>,
    /// Zero asks for the carrier alone.
    pub bandwidth_hz: Option<f64>,
    pub subbands: Option<usize>,
    pub outage: Option<f64>,
    pub meta: Meta,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct UserFri {
    pub id: String,
    pub rate_bps_hz: Option<f64>,
    /// Empty in a `survey` or a `measurement`.
    pub paths: Arc<Paths>,
    /// The error in those paths.
    pub uncertainty: Uncertainty,
    pub region_m: Option<Region>,
    pub max_power_dbm: Option<f64>,
    pub priority: Option<i32>,
}

impl Fri {
    /// These keys, with each that `newer` gives in its place, and less the users that it removes.
    /// Users keep their order and the spelling of their names, and new ones come last.
    ///
    /// Neither is changed, so a caller can check the result whole before it replaces any state.
    pub fn merged(&self, newer: &Fri) -> Fri {
        // Naming every field here makes a new key a compile error until it is merged too.
        let Fri { wavelength_m, noise_dbm, array, users: named, remove, bandwidth_hz, subbands, outage, meta } = newer;
        let mut users: Vec<UserFri> = self.users.iter().filter(|user| !remove.contains(&user.id)).cloned().collect();
        let places: HashMap<String, usize> = users.iter().map(|user| canonical_id(&user.id)).zip(0..).collect();
        for user in named {
            match places.get(&canonical_id(&user.id)) {
                Some(&place) => users[place] = users[place].merged(user),
                None => users.push(user.clone()),
            }
        }
        Fri {
            wavelength_m: wavelength_m.or(self.wavelength_m),
            noise_dbm: noise_dbm.or(self.noise_dbm),
            array: array.as_ref().or(self.array.as_ref()).cloned(),
            users,
            remove: Vec::new(),
            bandwidth_hz: bandwidth_hz.or(self.bandwidth_hz),
            subbands: subbands.or(self.subbands),
            outage: outage.or(self.outage),
            meta: meta.as_ref().or(self.meta.as_ref()).cloned(),
        }
    }

    /// The user's place in `users`.
    pub fn index_of(&self, id: &str) -> Option<usize> {
        let exact = self.users.iter().position(|user| user.id == id);
        exact.or_else(|| self.users.iter().position(|user| canonical_id(&user.id) == canonical_id(id)))
    }

    /// These keys for only some of the users.
    pub fn only(&self, is_wanted: impl Fn(&str) -> bool) -> Fri {
        Fri { users: self.users.iter().filter(|user| is_wanted(&user.id)).cloned().collect(), ..self.clone() }
    }

    /// This message with each user's channel and region taken from a model that was fitted to measurements.
    pub fn with_model(&self, model: &Scene) -> Fri {
        let modelled = |user: &UserFri| {
            let fitted = model.users.iter().find(|fitted| fitted.id == user.id)?;
            Some(UserFri { paths: fitted.paths.clone(), region_m: Some(fitted.region_m), ..user.clone() })
        };
        Fri { users: self.users.iter().filter_map(modelled).collect(), ..self.clone() }
    }
}

impl UserFri {
    /// A user of whom nothing else is said.
    pub fn named(id: impl Into<String>) -> UserFri {
        UserFri { id: id.into(), ..UserFri::default() }
    }

    fn merged(&self, newer: &UserFri) -> UserFri {
        let UserFri { id: _, rate_bps_hz, paths, uncertainty: _, region_m, max_power_dbm, priority } = newer;
        // An error belongs to its paths, and so stays or goes with them.
        let channel = if paths.departures.is_empty() { self } else { newer };
        UserFri {
            id: self.id.clone(),
            rate_bps_hz: rate_bps_hz.or(self.rate_bps_hz),
            paths: channel.paths.clone(),
            uncertainty: channel.uncertainty,
            region_m: region_m.or(self.region_m),
            max_power_dbm: max_power_dbm.or(self.max_power_dbm),
            priority: priority.or(self.priority),
        }
    }
}
