//! Codecs, drivers and emulators for motion controllers. Nothing here does I/O or reads a clock.

mod slide;

pub use slide::{Command, State, Status};
