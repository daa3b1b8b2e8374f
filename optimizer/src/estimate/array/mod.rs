//! What the users' paths together show of the base station's antennas.

pub mod pooling;
pub mod regularities;
