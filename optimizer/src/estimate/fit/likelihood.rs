//! A model of the field, and how likely it makes the measurements.
//!
//! Each antenna's measurements are Gaussian with the covariance K = σ²I + d·S + Σ pₗaₗaₗᴴ: noise, diffuse scattering
//! with the correlation S, and plane waves aₗ. For the sample covariance YYᴴ, an antenna's negative log-likelihood is
//! ln|K| + tr(YᴴK⁻¹Y). With α = K⁻¹Y, a change dK changes that by tr((K⁻¹ − ααᴴ)·dK).

use std::borrow::Cow;

use num_complex::Complex64;

use super::aperture::{Domain, WaveVector, steering};
use super::samples::Samples;
use crate::kernels::algebra::{
    Matrix, add_to_diagonal, column_energies, energy, inner, log_determinant, outer, product, scale_columns,
    scale_rows, whitener,
};

/// No model has more waves than this. Further paths count as diffuse scattering.
pub const MOST_WAVES: usize = 32;

#[derive(Clone, Copy, Debug)]
pub struct Wave {
    pub vector: WaveVector,
    pub power: f64,
}

#[derive(Clone, Debug)]
pub struct Model {
    pub noise: f64,
    /// Zero leaves diffuse scattering out.
    pub diffuse: f64,
    pub waves: Vec<Wave>,
    pub domain: Domain,
    /// What each measurement is multiplied by to bring it to a common phase. None if they have one already.
    pub rotations: Option<Vec<Complex64>>,
}

impl Model {
    pub fn vectors(&self) -> Vec<WaveVector> {
        self.waves.iter().map(|wave| wave.vector).collect()
    }

    pub fn powers(&self) -> impl Iterator<Item = f64> {
        self.waves.iter().map(|wave| wave.power)
    }

    pub fn aligned<'a>(&self, y: &'a Matrix) -> Cow<'a, Matrix> {
        let turned = |rotations: &Vec<Complex64>| Cow::Owned(scale_rows(y.clone(), rotations.iter().copied()));
        self.rotations.as_ref().map_or(Cow::Borrowed(y), turned)
    }
}

/// A model with what its likelihood was computed from.
#[derive(Clone)]
pub struct Fit {
    pub model: Model,
    /// The negative log-likelihood of all the samples.
    pub cost: f64,
    /// W, with WᴴW = K⁻¹.
    pub whitener: Matrix,
    /// W times the samples' components, at a common phase.
    pub whitened_y: Matrix,
    /// A column for each wave.
    pub steering: Matrix,
    /// What a further step is expected to take off the cost. Infinite until one has been worked out.
    pub remaining_gain: f64,
}

impl Fit {
    /// None if the covariance is too near to singular.
    pub fn new(model: Model, samples: &Samples) -> Option<Fit> {
        let steering = steering(&samples.points, &model.vectors());
        let mut covariance = outer(&scale_columns(steering.clone(), model.powers()), &steering);
        let pairs = covariance.as_mut_slice().iter_mut().zip(samples.diffuse_correlation.as_slice());
        pairs.for_each(|(entry, correlation)| entry.re += model.diffuse * correlation.re);
        let whitener = whitener(&add_to_diagonal(covariance, model.noise))?;
        let whitened_y = product(&whitener, &model.aligned(&samples.components.columns));
        let cost = samples.draws() * (log_determinant(&whitener) + energy(&whitened_y));
        cost.is_finite().then_some(Fit { model, cost, whitener, whitened_y, steering, remaining_gain: f64::INFINITY })
    }

    /// α = K⁻¹Y: what the model leaves unexplained, weighted by its inverse covariance.
    pub fn alpha(&self) -> Matrix {
        inner(&self.whitener, &self.whitened_y)
    }

    /// K⁻¹
    pub fn precision(&self) -> Matrix {
        inner(&self.whitener, &self.whitener)
    }

    /// For each of `waves`: aᴴK⁻¹a, the energy that the model expects along it.
    pub fn expected(&self, waves: &Matrix) -> Vec<f64> {
        column_energies(&product(&self.whitener, waves))
    }
}
