//! The `movant` program. Its interfaces are its commands, messages and files, not this library.

mod cell;
mod channel;
mod cli;
mod config;
mod control;
mod emulate;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod message;
mod planner;
mod scenario;
mod slide;
mod solver;
mod text;

pub use cli::main;
