//! Leave-one-out cross-validation: how well each measurement is predicted from all the others.
//!
//! For a fixed covariance, the error at point m is αₘ/κ, with α = K⁻¹Y and κ = (K⁻¹)ₘₘ. But the directions and the
//! phases were fitted to that point too. So they take one Gauss–Newton step to where the other points would put them.

use nalgebra::Vector3;
use num_complex::Complex64;

use super::likelihood::Fit;
use super::samples::Samples;
use super::sensitivity::Sensitivity;
use crate::kernels::algebra::{
    Matrix, energy, inner, outer, phasor, product, row_products, scale_columns, scale_rows, solve_real,
};

/// Predicts each measurement from the others. It is linear, so the few components and all the draws share it.
#[derive(Clone)]
pub struct Predictor {
    /// Times the measurements, it gives each one's error over its variance. For a fixed covariance it is K⁻¹.
    weights: Matrix,
    /// 1/κ
    variances: Vec<f64>,
    phase_is_free: bool,
}

#[derive(Clone)]
pub struct Holdout {
    /// Each row as the other rows predict it.
    pub predictions: Matrix,
    /// The mean squared error of an entry.
    pub error: f64,
    /// That error over the one that the model expects of itself.
    pub error_ratio: f64,
}

impl Predictor {
    /// `reach` is how far a direction may lie from the fitted one when nothing determines it.
    pub fn new(fit: &Fit, samples: &Samples, reach: f64) -> Predictor {
        let (model, precision, points) = (&fit.model, fit.precision(), samples.points.len());
        let y = model.aligned(&samples.components.columns);
        let (alpha, of_gains) =
            (product(&precision, &y), scale_columns(product(&precision, &fit.steering), model.powers()));
        let still = vec![Vector3::zeros(); model.waves.len()];
        let sensitivity = Sensitivity::new((fit, &precision), &samples.points, (&y, inner(&of_gains, &y)), &still);
        let Sensitivity { moves, weighted, rows, row_of, overlaps, .. } = &sensitivity;
        let (information, pulls) = (sensitivity.information(samples.draws(), reach), outer(&alpha, rows));
        let slope = |(i, &row): (usize, &usize)| match i.checked_sub(moves.len()) {
            None => 2.0 * sensitivity.slopes.column(i).dotc(&pulls.column(row)).re,
            Some(m) => 2.0 * pulls[(m, row)].im,
        };
        let slopes: Vec<f64> = row_of.iter().enumerate().map(slope).collect();
        let count = slopes.len();
        let overlaps = Matrix::from_fn(count, count, |i, j| overlaps[(row_of[i], row_of[j])]);

        // Leaving m out takes K⁻¹eeᵀK⁻¹/κ from K⁻¹. With z the row m of K⁻¹x, the information loses
        // 2·Re[conj(zᵢ)zⱼ·rⱼrᵢᴴ]/κ, and the slope loses 2·Re[conj(zᵢ)·αₘrᵢᴴ]/κ.
        let (variances, mut shifts) = (variances(&precision), Matrix::zeros(points, rows.nrows()));
        for (m, variance) in variances.iter().enumerate() {
            let (z, mut rest): (Vec<Complex64>, _) = (weighted.row(m).iter().copied().collect(), information.clone());
            let columns = rest.as_mut_slice().chunks_mut(count.max(1)).zip(overlaps.as_slice().chunks(count.max(1)));
            for (j, (rest, overlaps)) in columns.enumerate() {
                let own = z[j] * (2.0 * variance);
                let entries = rest[j..].iter_mut().zip(z[j..].iter().zip(&overlaps[j..]));
                entries.for_each(|(entry, (z, overlap))| *entry -= ((z * overlap).conj() * own).re);
            }
            let slopes = (0..count).map(|i| slopes[i] - 2.0 * variance * (z[i].conj() * pulls[(m, row_of[i])]).re);
            let changes = solve_real(rest, slopes.collect());
            changes.iter().enumerate().for_each(|(i, change)| shifts[(m, row_of[i])] += z[i] * change);
        }
        let mut weights = precision - outer(&shifts.columns(0, model.waves.len()).into(), &of_gains);
        if model.rotations.is_some() {
            weights -= shifts.columns(model.waves.len(), points);
        }
        Predictor { weights, variances, phase_is_free: model.rotations.is_some() }
    }

    /// Of measurements `y` at a common phase, whose columns stand for so many `draws`.
    pub fn holdout(&self, y: &Matrix, draws: f64) -> Holdout {
        Holdout::new((&self.weights, &self.variances), (y, draws), self.phase_is_free)
    }
}

fn variances(precision: &Matrix) -> Vec<f64> {
    (0..precision.nrows()).map(|m| precision[(m, m)].re.recip()).collect()
}

impl Holdout {
    /// With the directions and the phases left as they are, which is fair if they were fitted to other points.
    pub fn of_gains(precision: &Matrix, y: &Matrix, phase_is_free: bool) -> Holdout {
        Holdout::new((precision, &variances(precision)), (y, y.ncols() as f64), phase_is_free)
    }

    fn new((weights, variances): (&Matrix, &[f64]), (y, draws): (&Matrix, f64), phase_is_free: bool) -> Holdout {
        let mut predictions = y - scale_rows(product(weights, y), variances.iter().copied());
        if phase_is_free {
            predictions = rotated_towards(predictions, y);
        }
        let missed = energy(&(y - &predictions)) / draws;
        Holdout { predictions, error: missed / y.nrows() as f64, error_ratio: missed / variances.iter().sum::<f64>() }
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
