//! Grbl 1.1, and its descendants grblHAL and FluidNC.

mod codec;
mod driver;
pub(crate) mod emulator;
mod gauge;
mod poller;
mod settings;

pub(crate) use driver::Grbl;
