//! Finds the antenna positions that serve a [`Goal`] best: by default, every user's rate at the least total power.
//!
//! [`Solver::solve_with`] takes a [`Problem`] and [`SolveOptions`]. The other functions are short ways to call it.
//!
//! ```
//! use movant_optimizer::channel::Point;
//! use movant_optimizer::scenario::Scenario;
//! use movant_optimizer::solver::{Problem, SolveOptions, Solver};
//!
//! let (problem, solver) = (Problem::new(Scenario::PAPER.seeded(1)), Solver::default());
//! let placed = solver.solve_with(&problem, SolveOptions::new())?;
//! let fixed = solver.solve_with(&problem, SolveOptions::new().fixed_at(&[Point::zeros(); 12]))?;
//! assert_eq!(placed.served.len(), 12);
//! assert!(placed.total_power_w() < fixed.total_power_w() / 2.0);
//! # Ok::<(), movant_optimizer::solver::SolveError>(())
//! ```

// Imports run one way: `ports`, `plan`, `search`, `link`, `problem`, and then the crate's `kernels`.
mod budget;
mod failure;
mod link;
mod options;
mod plan;
mod ports;
mod problem;
mod search;
mod settings;
mod solution;
mod solve;
mod support;
#[cfg(test)]
mod tests;

pub use failure::{Infeasible, SolveError};
pub use options::SolveOptions;
pub use plan::FigureMap;
pub(crate) use ports::{Choice, Combination, Score};
pub use problem::{Goal, Link, MovingArray, NoRoom, Ports, Problem};
pub use settings::{Admission, Algorithm, MddSettings, Settings, SettingsError, UnknownAlgorithm};
pub(crate) use solution::merit;
pub use solution::{Ending, Iteration, Reason, Served, Solution, Unserved};
pub use solve::{Solver, check, check_before_measuring, check_unmeasured, evaluate};
