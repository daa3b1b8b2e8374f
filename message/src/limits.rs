//! How large a message may be. `docs/reference/messages.md` states the same figures.

use super::Refusal;

pub const MESSAGE_BYTES: usize = 32 << 20;
pub const NESTING: usize = 16;
/// Bounds the memory of a parsed message, which its length alone does not.
pub const VALUES: usize = 4_000_000;
pub const USERS: usize = 256;
pub const ANTENNAS: usize = 1024;
pub const PATHS: usize = 2048;
pub const SUBCARRIERS: usize = optimizer::estimate::MAX_SUBCARRIERS;
/// Antennas times paths, summed over the users: the size of the solver's tables.
pub const ANTENNA_PATHS: usize = 1 << 22;
/// Entries of path-response matrices, summed over the users of a cell.
pub const GAINS: usize = 1 << 20;
/// Of one user.
pub const PORTS: usize = 1 << 16;
/// Gains at ports, summed over the users of a cell.
pub const PORT_GAINS: usize = 1 << 22;
pub const ID_BYTES: usize = 64;
/// How far a region may reach from its origin.
pub const REACH_WAVELENGTHS: f64 = 5000.0;

pub fn at_most(limit: usize, count: usize, field: &str, things: &str, cure: &str) -> Result<(), Refusal> {
    if count > limit {
        return Err(Refusal::too_large(format!("{field} has {count} {things}, over the limit of {limit}: {cure}")));
    }
    Ok(())
}
