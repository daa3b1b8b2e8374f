//! Plane waves, diffuse scattering and noise, fitted to measurements by likelihood.

pub mod aperture;
pub mod grating_lobes;
pub mod holdout;
pub mod likelihood;
pub mod samples;
pub mod search;
pub mod site;
pub mod subspace;
