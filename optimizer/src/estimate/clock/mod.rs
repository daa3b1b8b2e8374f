//! Whether the measurements share a phase, and the fit if they do not.

pub mod choice;
pub mod reference;
