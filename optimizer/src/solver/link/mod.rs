//! From channels to powers, combiners and rates.
//!
//! Whatever is reported comes from the exact solver in `powers`, on a `LinkModel`: `narrow`, `wide`, or `outage` around
//! either. The searches use the models in `fast`. Channels have unit norm, so a power is the SNR of a user alone.

mod diversity;
pub mod fast;
mod narrow;
mod outage;
mod powers;
mod significance;
mod sinr;
mod uncertain;
mod wide;

pub use narrow::narrow_powers;
pub use outage::outage_powers;
pub use powers::{Powers, rates, shortfall};
pub use significance::Separation;
pub use uncertain::{CombinerKind, UncertainChannels, UncertainUser};
pub use wide::wide_powers;
