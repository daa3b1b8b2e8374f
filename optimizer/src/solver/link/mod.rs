//! From channels to powers, combiners and rates.
//!
//! Whatever is reported comes from the exact solver in `powers`, on a `LinkModel`: `narrow`, `wide`, or `outage` around
//! either, and then the `downlink`. Under a rate goal, `allocation` chooses the powers instead. The searches use the models in `fast`. Channels have unit norm, so a power is the SNR of a user alone.

mod allocation;
mod diversity;
mod downlink;
pub mod fast;
mod narrow;
mod outage;
mod powers;
mod significance;
mod sinr;
mod uncertain;
mod uncertain_downlink;
mod wide;

pub use allocation::{Allocation, Allocator, highest_rates};
pub use downlink::{Precoded, rates_of};
pub use narrow::narrow_powers;
pub use outage::outage_powers;
pub use powers::{Powers, shortfall};
pub use significance::Separation;
pub use uncertain::{CombinerKind, UncertainChannels, UncertainUser};
pub use uncertain_downlink::mean_downlink_rates;
pub use wide::wide_powers;
