//! The wire format: framing, requests and their validation, and replies. No I/O.

mod brackets;
mod canonical;
mod frame;
mod fri;
mod lenient;
pub mod limits;
mod measured;
mod numbers;
mod paths;
pub mod radio;
mod reply;
mod request;
mod schema;
mod shared;
mod subcarriers;
mod table;
#[cfg(test)]
pub mod tests;

pub use canonical::{canonical, canonical_measurement, written};
pub use frame::{Frame, Framer};
#[cfg(feature = "python")]
pub use fri::FriMessage;
pub use lenient::UserId;
pub use measured::{MeasuredChannels, SurveyRequest};
pub use reply::*;
pub use request::{Refused, Request, parse};
pub use schema::schema;
pub use shared::{Fri, UserFri};
pub use subcarriers::Subcarriers;
pub use table::{TableOptions, length_unit, read_table};

/// The client's number for a request, repeated in the replies to it.
pub type Seq = Option<u64>;
