//! The steps of annealing. `proposal` derives what they rest on. At one frequency a user with few paths steps
//! `on_paths` and one with many `on_table`, a pool of places with their channels. Over a band it steps `on_band`.
//! An antenna of the base station steps `on_rows`.

mod band_scan;
mod climb;
mod kinds;
mod narrow;
mod on_band;
mod on_paths;
mod on_rows;
mod on_table;
mod path_forms;
mod pool;
mod proposal;
mod rows;
mod sampler;
mod scan;
mod subspace;

pub use kinds::{FEW_PATHS, SOME_PATHS, StepKind, UserTable};
pub use narrow::NarrowSteps;
pub use on_band::{BandSteps, sweep_work};
pub use on_rows::{RowStep, rows_work};
pub use path_forms::{PathForms, ScanTable, table_work};
pub use rows::RowBlock;
pub use sampler::STRIDES;
