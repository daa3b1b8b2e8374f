//! Text as people's tools write it, and errors as people need to read them.

mod decode;
mod explain;
mod id;

pub use decode::{Decoder, decode, lines_with_ends};
pub use explain::{explain, quoted, suggestion};
pub use id::canonical_id;
