//! The link models of the searches. They work in SIMD lanes and in K×K, which is fast but loses as many digits as the
//! highest SNR has, and they give the gradient by the antennas' positions.

mod array;
mod channels;
mod model;
mod narrow;
mod spline;
mod wide;

pub use array::ArrayLanes;
pub use channels::{LaneChannels, field_response, narrow_vector};
pub use model::FastLink;
pub use narrow::NarrowLanes;
pub use spline::{ChannelSpline, SplineGrid};
pub use wide::WideLanes;
