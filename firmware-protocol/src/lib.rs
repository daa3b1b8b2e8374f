//! Codecs, drivers and emulators for motion controllers. Nothing here does I/O or reads a clock.
//!
//! A [`Driver`] turns [`Command`]s into bytes, and bytes into [`Status`]es. [`emulator::Bench`] is
//! the other end of the cable, and [`sim::Rig`] joins the two in virtual time.

mod driver;
pub mod emulator;
mod finding;
mod generic;
mod grbl;
mod port;
mod protocol;
pub mod sim;
mod slide;
mod spec;
mod text;
mod zaber;

pub use driver::{Driver, Event, Memory};
pub use finding::{Finding, Identity, Requirements, Severity};
pub use generic::{GenericSlide, Token};
pub use port::{Equipment, Port};
pub use slide::{Abilities, Command, State, Status};
pub use spec::{Homing, Spec};
pub use zaber::{ZaberAxis, ZaberSlide};
