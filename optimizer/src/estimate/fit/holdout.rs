//! Leave-one-out cross-validation: how well each measurement is predicted from all the others.
//!
//! For a fixed covariance, the error at point m is αₘ/κ, with α = K⁻¹Y and κ = (K⁻¹)ₘₘ. But the directions and the
//! phases were fitted to that point too. So they take one Gauss–Newton step to where the other points would put them.

use nalgebra::{DMatrix, Vector3};
use num_complex::Complex64;

use super::likelihood::{Fit, Sensitivity};
use super::samples::Samples;
use crate::kernels::algebra::{
    Matrix, column_energies, energy, inner, mean_power, outer, phasor, product, row_products, scale_rows, solve_real,
};

#[derive(Clone)]
pub struct Holdout {
    /// Each row as the other rows predict it.
    pub predictions: Matrix,
    /// The mean squared error of an entry.
    pub error: f64,
    /// That error over the one that the model expects of itself.
    pub error_ratio: f64,
}

impl Holdout {
    /// With the directions and the phases left as they are, which is fair if they were fitted to other points.
    pub fn of_gains(whitener: &Matrix, y: &Matrix, phase_is_free: bool) -> Holdout {
        Holdout::from_alpha(whitener, y, inner(whitener, &product(whitener, y)), phase_is_free)
    }

    /// `reach` is how far a direction may lie from the fitted one when nothing determines it.
    pub fn new(fit: &Fit, samples: &Samples, reach: f64) -> Holdout {
        let (model, w) = (&fit.model, &fit.whitener);
        let y = model.aligned(&samples.y);
        let alpha = inner(w, &product(w, &y));
        let gains = scale_rows(inner(&fit.steering, &alpha), model.powers());
        let sensitivity = Sensitivity::new(model, &samples.points, &y, &gains, &vec![Vector3::zeros(); gains.nrows()]);
        let overlaps = outer(&sensitivity.rows, &sensitivity.rows);
        let information = sensitivity.with_prior(sensitivity.information(w, &overlaps), 1.0, reach);
        let (weighted, pulls) = (inner(w, &product(w, &sensitivity.columns)), outer(&alpha, &sensitivity.rows));

        // Leaving m out takes K⁻¹eeᵀK⁻¹/κ from K⁻¹. With z the row m of K⁻¹x, the information loses
        // 2·Re[conj(zᵢ)zⱼ·rⱼrᵢᴴ]/κ, and the slope loses 2·Re[conj(zᵢ)·αₘrᵢᴴ]/κ.
        let count = overlaps.nrows();
        let slopes: Vec<f64> =
            (0..count).map(|i| 2.0 * sensitivity.columns.column(i).dotc(&pulls.column(i)).re).collect();
        let mut shifts = Matrix::zeros(y.nrows(), count);
        for (m, kappa) in column_energies(w).into_iter().enumerate() {
            let z: Vec<Complex64> = weighted.row(m).iter().copied().collect();
            let lost = |i: usize, j: usize| 2.0 * (z[i].conj() * z[j] * overlaps[(i, j)].conj()).re / kappa;
            let rest = DMatrix::from_fn(count, count, |i, j| information[(i, j)] - lost(i, j));
            let slopes = (0..count).map(|i| slopes[i] - 2.0 * (z[i].conj() * pulls[(m, i)]).re / kappa).collect();
            solve_real(rest, slopes).iter().enumerate().for_each(|(i, change)| shifts[(m, i)] = z[i] * change);
        }
        Holdout::from_alpha(w, &y, alpha - product(&shifts, &sensitivity.rows), model.rotations.is_some())
    }

    fn from_alpha(whitener: &Matrix, y: &Matrix, alpha: Matrix, phase_is_free: bool) -> Holdout {
        let variances: Vec<f64> = column_energies(whitener).iter().map(|kappa| kappa.recip()).collect();
        let mut predictions = y - scale_rows(alpha, variances.iter().copied());
        if phase_is_free {
            predictions = rotated_towards(predictions, y);
        }
        let error = mean_power(&(y - &predictions));
        Holdout { predictions, error, error_ratio: error * y.nrows() as f64 / variances.iter().sum::<f64>() }
    }

    /// The share of the error that one phase for each row of `y` would explain.
    pub fn share_of_phase(&self, y: &Matrix) -> f64 {
        1.0 - energy(&(y - rotated_towards(self.predictions.clone(), y))) / energy(&(y - &self.predictions))
    }
}

/// Each row of `rows`, turned to the phase at which it is nearest to that row of `target`.
pub fn rotated_towards(rows: Matrix, target: &Matrix) -> Matrix {
    let rotations = row_products(target, &rows);
    scale_rows(rows, rotations.into_iter().map(phasor))
}
