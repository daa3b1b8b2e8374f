#![doc = include_str!("../README.md")]

mod algebra;
pub mod channel;
pub mod estimate;
mod order;
pub mod scenario;
pub mod solver;
pub mod survey;

pub use nalgebra::{DMatrix, DVector, Vector3};
pub use num_complex::Complex64;
