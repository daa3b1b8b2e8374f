//! Places movable antennas so that every user meets its rate with the least total transmit power.
//!
//! ```
//! use movant_optimizer::{channel::dbm_from_watts, scenario::Scenario, solver::{Settings, Solver}};
//! use rand::SeedableRng;
//!
//! let scene = Scenario::PAPER.draw(&mut rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1));
//! let solution = Solver::new(Settings::default()).solve(&scene, None, &false.into())?;
//! println!("{:.1} dBm in all", dbm_from_watts(solution.total_power_w()));
//! assert_eq!(solution.served.len(), 12);
//! # Ok::<(), movant_optimizer::solver::Infeasible>(())
//! ```

pub mod channel;
pub mod estimate;
pub mod scenario;
pub mod solver;
