//! Plane waves, diffuse scattering and noise, fitted to measurements by likelihood.

pub mod aperture;
mod descent;
pub mod grating_lobes;
mod growth;
pub mod holdout;
pub mod likelihood;
pub mod samples;
pub mod search;
mod sensitivity;
pub mod site;
pub mod subspace;
