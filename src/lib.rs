//! The `movant` program. Its interfaces are its commands, messages and files, not this library.
//!
//! Each module imports only those listed before it in `docs/methods/architecture.md`.

mod cli;
mod config;
mod control;
mod daemon;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod ports;
#[cfg(feature = "python")]
mod python;
#[cfg(test)]
#[path = "../message/src/tests/samples.rs"]
mod samples;
mod server;
mod study;
mod telemetry;
mod throttle;

pub use cli::main;
