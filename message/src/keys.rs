//! The checked form of the keys that `fri`, `survey` and `measurement` share, and the one way in which they are merged.

use std::collections::HashMap;
use std::sync::Arc;

use optimizer::channel::{Paths, Region, Uncertainty};
use optimizer::solver::{Goal, Link, Ports, Problem};

use super::radio::BaseStation;
use crate::text::canonical_id;

/// The sender's own JSON, as it was written.
pub type Meta = Option<Arc<str>>;

/// A checked `fri`, in one convention. What it leaves out is filled in by `Cell`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Fri {
    pub wavelength_m: Option<f64>,
    pub noise_dbm: Option<f64>,
    pub goal: Option<Goal>,
    pub link: Option<Link>,
    pub bs: BaseStation,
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
    pub ports: Option<Arc<Ports>>,
    pub region_m: Option<Region>,
    pub max_power_dbm: Option<f64>,
    pub priority: Option<i32>,
}

/// Each user's place in a list, under any spelling of its name.
pub struct Places(HashMap<String, usize>);

impl Places {
    pub fn of(users: &[UserFri]) -> Places {
        Places(users.iter().map(|user| canonical_id(&user.id)).zip(0..).collect())
    }

    pub fn of_user(&self, id: &str) -> Option<usize> {
        self.0.get(&canonical_id(id)).copied()
    }
}

impl Fri {
    /// These keys, with each that `newer` gives in its place, and less the users that it removes.
    /// Users keep their order and the spelling of their names, and new ones come last.
    ///
    /// Neither is changed, so a caller can check the result whole before it replaces any state.
    pub fn merged(&self, newer: &Fri) -> Fri {
        // Naming every field here makes a new key a compile error until it is merged too.
        let Fri { wavelength_m, noise_dbm, goal, link, bs, users: named, remove, bandwidth_hz, subbands, outage, meta } =
            newer;
        let mut users: Vec<UserFri> = self.users.iter().filter(|user| !remove.contains(&user.id)).cloned().collect();
        let places = Places::of(&users);
        for user in named {
            match places.of_user(&user.id) {
                Some(place) => users[place] = users[place].merged(user),
                None => users.push(user.clone()),
            }
        }
        Fri {
            wavelength_m: wavelength_m.or(self.wavelength_m),
            noise_dbm: noise_dbm.or(self.noise_dbm),
            goal: goal.or(self.goal),
            link: link.or(self.link),
            bs: self.bs.merged(bs),
            users,
            remove: Vec::new(),
            bandwidth_hz: bandwidth_hz.or(self.bandwidth_hz),
            subbands: subbands.or(self.subbands),
            outage: outage.or(self.outage),
            meta: meta.as_ref().or(self.meta.as_ref()).cloned(),
        }
    }

    /// The user's place in `users`. To look up many, use `Places`.
    pub fn index_of(&self, id: &str) -> Option<usize> {
        let exact = self.users.iter().position(|user| user.id == id);
        exact.or_else(|| self.users.iter().position(|user| canonical_id(&user.id) == canonical_id(id)))
    }

    /// These keys for only some of the users.
    pub fn only(&self, is_wanted: impl Fn(&str) -> bool) -> Fri {
        Fri { users: self.users.iter().filter(|user| is_wanted(&user.id)).cloned().collect(), ..self.clone() }
    }

    /// This message with each user's channel and region taken from a model that was fitted to measurements.
    pub fn with_model(&self, model: &Problem) -> Fri {
        let modelled = |user: &UserFri| {
            let (index, fitted) = model.scene().users.iter().enumerate().find(|(_, fitted)| fitted.id == user.id)?;
            let (paths, ports) = (fitted.paths.clone(), model.ports(index).cloned());
            Some(UserFri { paths, ports, region_m: Some(fitted.region_m), ..user.clone() })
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
        let UserFri { id: _, rate_bps_hz, paths, uncertainty: _, ports, region_m, max_power_dbm, priority } = newer;
        // Paths, ports and their error describe one channel, and so stay or go together.
        let channel = if paths.departures.is_empty() && ports.is_none() { self } else { newer };
        UserFri {
            id: self.id.clone(),
            rate_bps_hz: rate_bps_hz.or(self.rate_bps_hz),
            paths: channel.paths.clone(),
            uncertainty: channel.uncertainty,
            ports: channel.ports.clone(),
            region_m: region_m.or(self.region_m),
            max_power_dbm: max_power_dbm.or(self.max_power_dbm),
            priority: priority.or(self.priority),
        }
    }
}
