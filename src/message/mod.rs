//! The wire format: framing, requests and their validation, and replies. No I/O.

mod canonical;
mod frame;
mod fri;
mod lenient;
pub mod limits;
mod numbers;
mod paths;
pub mod radio;
mod reply;
mod request;
mod schema;
#[cfg(test)]
mod tests;

pub use canonical::canonical;
pub use frame::{Frame, Framer};
pub use fri::{Fri, UserFri};
pub use lenient::UserId;
pub use reply::*;
pub use request::{Refused, Request, parse};
pub use schema::schema;

/// The client's number for a request, repeated in the replies to it.
pub type Seq = Option<u64>;
