//! Emulated controllers with physical carriages, behind a cable that can fail.

mod bench;
mod cable;
mod controller;
mod fault;
mod generic;
mod grbl;
mod profile;
mod setup;
mod zaber;

pub use bench::{Bench, Socket};
pub use controller::Truth;
pub use fault::{Fault, Incident};
pub use setup::{Quirks, Setup};

pub use crate::grbl::Dialect;
