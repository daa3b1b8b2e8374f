#![doc = include_str!("../README.md")]

pub mod channel;
pub mod estimate;
mod kernels;
pub mod scenario;
pub mod solver;
pub mod survey;

pub use nalgebra::{DMatrix, DVector, Vector3};
pub use num_complex::Complex64;
