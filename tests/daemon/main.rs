//! The built binary from the outside: its commands, its sockets, and emulated slides on ptys.
#![allow(clippy::unwrap_used, reason = "a failed test should panic")]

mod access;
mod commands;
mod estimate;
mod faults;
mod harness;
mod imports;
mod journal;
mod latches;
mod oracle;
mod service;
mod surveys;
mod updates;
