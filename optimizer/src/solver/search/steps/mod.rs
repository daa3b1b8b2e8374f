//! The steps of annealing. `proposal` derives what they rest on. At one frequency a user with few paths steps
//! `on_paths` and one with many `on_table`, a pool of places with their channels. Over a band those are `on_band`
//! and `on_pool`, in a `band_chain`. An antenna of the base station steps `on_rows`.

mod band_chain;
mod band_pool;
mod band_scan;
mod climb;
mod kinds;
mod narrow;
mod on_band;
mod on_paths;
mod on_pool;
mod on_rows;
mod on_table;
mod path_forms;
mod pool;
mod proposal;
mod rows;
mod sampler;
mod scan;
mod subspace;

pub use band_chain::BandChain;
pub use band_pool::{BandPool, SCANNED, tried_places};
pub use band_scan::SCANNED_PATHS;
pub use kinds::{FEW_PATHS, SOME_PATHS, StepKind, UserTable};
pub use narrow::NarrowSteps;
pub use on_band::{BandSteps, sweep_work};
pub use on_pool::{PoolSteps, pool_sweep_work};
pub use on_rows::{RowStep, rows_work};
pub use path_forms::{PathForms, ScanTable, table_work};
pub use rows::RowBlock;
pub use sampler::STRIDES;
