//! The `movant` program. Its interfaces are its commands, messages and files, not this library.

mod channel;
mod solver;
