//! The `movant` program. Its interfaces are its commands, messages and files, not this library.
//!
//! Each module imports only those listed before it in `docs/methods/architecture.md`.
#![cfg_attr(not(unix), allow(dead_code, unused_imports, reason = "much of control and config serves only the daemon"))]

mod cli;
mod config;
mod control;
#[cfg(unix)]
mod daemon;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
#[cfg(unix)]
mod ports;
#[cfg(feature = "python")]
mod python;
#[cfg(test)]
#[path = "../message/src/tests/samples.rs"]
mod samples;
#[cfg(unix)]
mod server;
mod study;
mod telemetry;
#[cfg(unix)]
mod throttle;

pub use cli::main;
