//! What a survey of the base station's antennas needs beyond one of the users'.

pub mod choice;
mod clock;
pub mod rows;
