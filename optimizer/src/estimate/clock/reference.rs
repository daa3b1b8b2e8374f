//! Which phases the measurements share.

/// Which phases the measurements share. Placing antennas needs none but those between the base station's antennas.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PhaseReference {
    /// The user and the base station share a clock.
    Shared,
    /// Each measurement has a phase of its own, and with subcarriers perhaps a timing of its own.
    PerMeasurement,
    /// Each subcarrier of each measurement has a phase of its own, as in a sweep with no shared clock.
    PerSubcarrier,
}

impl PhaseReference {
    /// Whether the phase of one measurement can be compared with another's.
    pub fn is_shared(self) -> bool {
        self == Self::Shared
    }
}
