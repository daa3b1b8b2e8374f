//! Grbl 1.1, and its descendants grblHAL and FluidNC.

mod answers;
pub(crate) mod codec;
mod description;
mod dialect;
mod driver;
mod judge;
mod poller;
mod position;

pub use dialect::Dialect;
pub(crate) use driver::Grbl;
