//! The configuration file and its checks.

mod array;
mod client_settings;
mod load;
mod radio;
mod service;
pub mod slide;
#[cfg(test)]
mod tests;

use std::net::SocketAddr;
use std::path::PathBuf;

use message::text::quoted;
use message::{UserId, limits};
use optimizer::channel::Region;
use optimizer::solver::{self, Goal};
use serde::Deserialize;

pub use client_settings::ClientSettings;
pub use radio::{RadioConfig, UserConfig};
pub use service::{Access, ControlConfig, Http, JournalConfig, Limits, Log, LogFormat};

use slide::SlideConfig;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    #[serde(deserialize_with = "service::address")]
    pub listen: SocketAddr,
    /// What must be remembered of the slides across a restart. `load` fills in the default.
    pub state_file: PathBuf,
    pub solver: solver::Settings,
    pub radio: RadioConfig,
    pub control: ControlConfig,
    pub access: Access,
    pub limits: Limits,
    pub log: Log,
    pub http: Http,
    pub journal: Option<JournalConfig>,
    #[serde(rename = "user")]
    pub users: Vec<UserConfig>,
    #[serde(rename = "slide")]
    pub slides: Vec<SlideConfig>,
}

impl Default for Config {
    fn default() -> Self {
        Config {
            listen: SocketAddr::from(([127, 0, 0, 1], 7710)),
            state_file: PathBuf::new(),
            solver: solver::Settings::default(),
            radio: RadioConfig::default(),
            control: ControlConfig::default(),
            access: Access::default(),
            limits: Limits::default(),
            log: Log::default(),
            http: Http::default(),
            journal: None,
            users: Vec::new(),
            slides: Vec::new(),
        }
    }
}

impl Config {
    fn validate(&self) -> Result<(), String> {
        self.solver.validate().map_err(|error| error.to_string())?;
        self.limits.validate()?;
        self.log.validate()?;
        self.journal.iter().try_for_each(JournalConfig::validate)?;
        slide::ports(&self.slides).map_err(|error| error.to_string())?;
        if self.slides.len() > limits::USERS {
            return Err(format!("slide has over {} tables: run a daemon for each cell", limits::USERS));
        }
        for (index, slide) in self.slides.iter().enumerate() {
            UserId::check(&slide.user).map_err(|fault| format!("slide[{index}].user {fault}"))?;
        }
        for (index, user) in self.users.iter().enumerate() {
            user.validate(&format!("user[{index}]")).map_err(|refusal| refusal.message)?;
            let id = quoted(&user.id);
            if self.users[..index].iter().any(|earlier| earlier.id == user.id) {
                return Err(format!("user[{index}].id repeats {id}: give each user one table"));
            }
            // Beside an array on slides, a user with no slide is a fixed one.
            if !self.slides.is_empty() && !self.moves_array() && self.slide_of(&user.id).is_none() {
                return Err(format!("user[{index}].id {id} has no [[slide]]: {}", self.suggest_user(&user.id)));
            }
        }
        self.check_own_array()
    }

    /// The slide of this name, be it a user's or the base station's.
    pub fn slide_of(&self, user: &str) -> Option<usize> {
        self.slides.iter().position(|slide| slide.user == user)
    }

    /// The rate of a user whose messages give none. It is a target or a floor, as the goal beside it makes it, and
    /// so counts for no other `goal`.
    pub fn rate_bps_hz(&self, user: &str, goal: Goal) -> Option<f64> {
        let own = self.users.iter().find(|own| own.id == user).and_then(|own| own.rate_bps_hz);
        own.or(self.radio.rate_bps_hz).filter(|_| goal == self.radio.goal.unwrap_or_default())
    }

    pub fn suggest_user(&self, unknown: &str) -> String {
        message::text::suggestion(unknown, self.slides.iter().map(|slide| slide.user.as_str()))
    }

    pub fn travel_m(&self, slide: usize) -> Region {
        self.slides[slide].travel_m()
    }

    /// The keys that differ in `new` and are read only at start.
    pub fn needing_restart(&self, new: &Config) -> Vec<&'static str> {
        let changes = [
            ("listen", self.listen != new.listen),
            ("state_file", self.state_file != new.state_file),
            ("access", self.access != new.access),
            ("limits", self.limits != new.limits),
            ("log.format", self.log.format != new.log.format),
            ("http", self.http != new.http),
            ("journal", self.journal != new.journal),
            ("slide", self.slides != new.slides),
        ];
        changes.into_iter().filter_map(|(key, changed)| changed.then_some(key)).collect()
    }

    /// This configuration with all that can change while running taken from `new`.
    pub fn reloaded(&self, new: Config) -> Result<Config, String> {
        let Config { solver, radio, control, users, .. } = new;
        let log = Log { level: new.log.level, ..self.log.clone() };
        let reloaded = Config { solver, radio, control, users, log, ..self.clone() };
        // The new array was checked against the new slides, and these are the old ones.
        reloaded.check_own_array().map(|()| reloaded)
    }
}
