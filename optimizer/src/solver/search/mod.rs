//! The searches for positions. They only propose: nothing that they compute is reported.
//!
//! `run` takes an algorithm through its stages. `global` first runs `chains`, in which `anneal` sweeps the `steps` of a
//! `narrow` or `wide` band (`wide_array` if the array moves), and
//! every algorithm but the baselines ends in the `descent`.

mod anneal;
mod chains;
mod descent;
mod narrow;
mod objective;
mod penalties;
mod polish;
mod run;
mod selection;
pub mod steps;
mod strongest;
mod wide;
mod wide_array;

pub use objective::Candidate;
pub use run::PositionSearch;
pub use selection::selectable_elements;
pub use strongest::strongest_positions;
#[cfg(test)]
pub use {narrow::narrow_objective, objective::BalanceSteps, objective::Objective, strongest::peak};
