//! The sizes that the estimator takes and gives.

/// The fewest different positions that give an estimate.
pub const MIN_POINTS: usize = 4;
/// The most measurements of one user.
pub const MAX_POINTS: usize = 16_384;
/// The most base-station antennas.
pub const MAX_ANTENNAS: usize = 1024;
/// The most subcarriers.
pub const MAX_SUBCARRIERS: usize = 4096;
/// The most measurements × antennas × subcarriers of one user.
pub const MAX_VALUES: usize = 1 << 23;
/// The longest side of the measured box.
pub const MAX_SPAN_WAVELENGTHS: f64 = 256.0;
/// The most paths in an estimate.
pub const MAX_PATHS: usize = 2048;
