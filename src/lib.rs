//! The `movant` program. Its interfaces are its commands, messages and files, not this library.
//!
//! Each module imports only those listed before it in `docs/architecture.md`.

mod cli;
mod config;
mod control;
mod daemon;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod message;
mod ports;
#[cfg(feature = "python")]
mod python;
mod server;
mod study;
mod telemetry;
mod text;

pub use cli::main;
