//! Text as people's tools write it, and errors as people need to read them.

mod decode;
mod explain;

pub use decode::{Decoder, decode, lines_with_ends};
pub use explain::{explain, quoted, suggestion};
