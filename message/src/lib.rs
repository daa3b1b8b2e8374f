//! The wire format: framing, requests and their validation, and replies. No I/O.
//!
//! This is a part of the `movant` program, and promises nothing to any other.
#![allow(missing_docs, reason = "only movant uses these items, and docs/reference/messages.md describes the messages")]

#[cfg(test)]
extern crate self as message;

mod base_station;
mod brackets;
mod canonical;
mod frame;
mod fri;
mod gains;
mod keys;
mod lenient;
pub mod limits;
mod measured;
mod numbers;
mod paths;
mod placement;
mod ports;
pub mod radio;
mod reply;
mod request;
mod shared;
mod subcarriers;
mod survey;
mod table;
#[cfg(test)]
mod tests;
pub mod text;

pub use canonical::{canonical, canonical_measurement, meta_value, written};
pub use frame::{Frame, Framer};
pub use fri::FriMessage;
pub use gains::{GainMap, Placed, PlacedUser, RecalledUser};
pub use keys::{Fri, Meta, Places, UserFri};
pub use lenient::UserId;
pub use measured::MeasuredChannels;
pub use placement::{Corners, PlacedArray, Placement, ServedUser, UnservedUser, pairs};
pub use reply::*;
pub use request::{Refused, Request, parse};
pub use subcarriers::{Subcarriers, is_same_carrier};
pub use survey::{ScanPoints, SurveyRequest};
pub use table::{
    NamePattern, SParameter, Table, TableOptions, Tables, is_sweep_folder, is_touchstone_extension, length_unit,
};

/// The client's number for a request, repeated in the replies to it.
pub type Seq = Option<u64>;
