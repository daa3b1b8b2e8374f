//! The tables that shape the daemon as a service.

use std::net::SocketAddr;
use std::num::NonZeroU32;
use std::path::PathBuf;

use message::text::quoted;
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use tracing_subscriber::filter::{LevelFilter, Targets};

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ControlConfig {
    /// How long a stream of refreshes may go without a `settled` before one is seen through.
    pub patience_ms: u32,
    /// How long after the start an `fri` waits for slides that are still connecting or homing.
    pub startup_wait_s: u32,
    /// How long a survey waits for each measurement.
    pub measure_timeout_s: NonZeroU32,
}

impl Default for ControlConfig {
    fn default() -> Self {
        ControlConfig {
            patience_ms: 1000,
            startup_wait_s: 30,
            measure_timeout_s: const { NonZeroU32::new(300).unwrap() },
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Access {
    pub token_file: Option<PathBuf>,
    /// Waives the token that listening beyond loopback otherwise needs.
    pub allow_unauthenticated: bool,
    pub tls_certificate_file: Option<PathBuf>,
    pub tls_key_file: Option<PathBuf>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    pub connections: usize,
    /// For each connection. Twice as many may come in a burst.
    pub messages_per_s: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Limits { connections: 128, messages_per_s: 2000 }
    }
}

impl Limits {
    pub(super) fn validate(&self) -> Result<(), String> {
        // Beyond this, clients could use up the usual 1024 descriptors and keep ports from reopening.
        if !(1..=512).contains(&self.connections) {
            return Err(format!("limits.connections is {}: use 1 to 512", self.connections));
        }
        if self.messages_per_s == 0 {
            return Err("limits.messages_per_s is 0: use 1 or more".into());
        }
        Ok(())
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Log {
    pub level: String,
    pub format: LogFormat,
}

impl Default for Log {
    fn default() -> Self {
        Log { level: "info".into(), format: LogFormat::Auto }
    }
}

impl Log {
    /// `level` is a level, then perhaps others for single modules: `info,movant::slide=debug`.
    pub fn filter(&self) -> Option<Targets> {
        // `Targets` would take a misspelt level for the name of a module, and log nothing.
        let is_level = |part: &str| !part.is_empty() && part.parse::<LevelFilter>().is_ok();
        let levels_are_known = self.level.split(',').all(|part| part.rsplit('=').next().is_some_and(is_level));
        self.level.parse().ok().filter(|_| levels_are_known)
    }

    pub(super) fn validate(&self) -> Result<(), String> {
        let refusal = || format!("log.level is {}: use error, warn, info, debug or trace", quoted(&self.level));
        self.filter().map(drop).ok_or_else(refusal)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    /// The journal under systemd, text on a terminal, and JSON otherwise.
    Auto,
    Json,
    Text,
    Journal,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Http {
    pub enabled: bool,
    /// Unless given, port 7711 of loopback, or none if that is taken.
    #[serde(deserialize_with = "some_address")]
    pub listen: Option<SocketAddr>,
    /// Names that the `Host` header may hold, beside `localhost` and the daemon's own address.
    pub hosts: Vec<String>,
}

impl Default for Http {
    fn default() -> Self {
        Http { enabled: true, listen: None, hosts: Vec::new() }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct JournalConfig {
    pub path: PathBuf,
    /// The size at which a file is set aside and a new one begun.
    #[serde(default = "JournalConfig::default_rotate_mib")]
    pub rotate_mib: f64,
    /// How many files that were set aside are kept. All, unless given.
    pub keep: Option<usize>,
}

impl JournalConfig {
    fn default_rotate_mib() -> f64 {
        64.0
    }

    pub(super) fn validate(&self) -> Result<(), String> {
        if !(0.01..=1e6).contains(&self.rotate_mib) {
            return Err(format!("journal.rotate_mib is {}: use 0.01 to 1000000", self.rotate_mib));
        }
        Ok(())
    }
}

pub(super) fn address<'de, D: Deserializer<'de>>(deserializer: D) -> Result<SocketAddr, D::Error> {
    let text = String::deserialize(deserializer)?;
    text.replacen("localhost:", "127.0.0.1:", 1).parse().map_err(|_| {
        D::Error::custom(format!("is {}: give an IP address and a port, such as \"127.0.0.1:7710\"", quoted(&text)))
    })
}

fn some_address<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<SocketAddr>, D::Error> {
    address(deserializer).map(Some)
}
