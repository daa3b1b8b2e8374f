//! Whether the measurements share a phase, and the fit if they do not.

pub mod aliases;
pub mod choice;
pub mod phases;
pub mod reference;
