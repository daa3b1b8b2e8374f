//! The `movant` program. Its interfaces are its commands, messages and files, not this library.

mod cell;
mod channel;
mod cli;
mod client;
mod config;
mod control;
mod daemon;
mod emulate;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod gain_map;
mod http;
mod journal;
mod message;
mod observer;
mod planner;
mod scenario;
mod server;
mod slide;
mod solver;
mod study;
mod text;

pub use cli::main;
