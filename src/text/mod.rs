//! Text as people's tools write it, and errors and logs as people need to read them.

mod decode;
mod explain;
mod throttle;

pub use decode::{Decoder, decode};
pub use explain::{explain, quoted, suggestion};
pub use throttle::Throttle;
