//! How the fitted field changes with the waves' directions and the measurements' phases.
//!
//! Each parameter changes it by a column x over the points times a row r over the draws. For a direction, x is the
//! wave's slope and r its gains. For the phase of the measurement m, x is j at m alone and r is that measurement.

use std::f64::consts::TAU;

use nalgebra::DMatrix;
use num_complex::Complex64;

use super::aperture::WaveVector;
use super::likelihood::{Fit, Wave};
use crate::channel::Point;
use crate::kernels::algebra::{Matrix, inner, outer, product};

pub struct Sensitivity {
    /// The wave and the tangent of each of the first parameters. The rest are the measurements' phases.
    pub moves: Vec<(usize, WaveVector)>,
    /// The x of each move.
    pub slopes: Matrix,
    /// K⁻¹x for each parameter.
    pub weighted: Matrix,
    /// The different r: the waves' gains, and then the measurements if their phases are free.
    pub rows: Matrix,
    /// For each parameter, the index of its r.
    pub row_of: Vec<usize>,
    /// rows·rowsᴴ
    pub overlaps: Matrix,
}

impl Sensitivity {
    /// `y` is at a common phase, and `gains` has each wave's share of it as a row.
    pub fn new(
        (fit, precision): (&Fit, &Matrix),
        points: &[Point],
        (y, gains): (&Matrix, Matrix),
        downhill: &[WaveVector],
    ) -> Sensitivity {
        let (model, waves) = (&fit.model, gains.nrows());
        let tangents = |(index, wave): (usize, &Wave)| {
            model.domain.tangents(&wave.vector, &downhill[index]).into_iter().map(move |along| (index, along))
        };
        let moves: Vec<_> = model.waves.iter().enumerate().flat_map(tangents).collect();
        let mut slopes = Vec::with_capacity(points.len() * moves.len());
        for (wave, along) in &moves {
            let entries = fit.steering.as_slice()[wave * points.len()..].iter().zip(points);
            slopes.extend(entries.map(|(a, point)| Complex64::new(-a.im, a.re) * (TAU * along.dot(point))));
        }
        let slopes = Matrix::from_vec(points.len(), moves.len(), slopes);
        let mut row_of: Vec<usize> = moves.iter().map(|(wave, _)| *wave).collect();
        let (mut weighted, mut rows) = (product(precision, &slopes), gains);
        if model.rotations.is_some() {
            row_of.extend(waves..waves + points.len());
            let of_phases = precision.as_slice().iter().map(|entry| Complex64::new(-entry.im, entry.re));
            weighted = Matrix::from_vec(
                points.len(),
                row_of.len(),
                Vec::from(weighted.data).into_iter().chain(of_phases).collect(),
            );
            let mut stacked = Vec::with_capacity(rows.len() + y.len());
            for column in 0..y.ncols() {
                stacked.extend_from_slice(&rows.as_slice()[column * waves..][..waves]);
                stacked.extend_from_slice(&y.as_slice()[column * points.len()..][..points.len()]);
            }
            rows = Matrix::from_vec(waves + points.len(), y.ncols(), stacked);
        }
        Sensitivity { overlaps: outer(&rows, &rows), moves, slopes, weighted, rows, row_of }
    }

    /// The lower triangle of 2·Re[(xᵢᴴK⁻¹xⱼ)(rⱼrᵢᴴ)], with the belief that a wave moves by about `reach` and a phase by
    /// about a radian, for each of `draws`. That holds what the measurements leave open, such as a phase common to all.
    pub fn information(&self, draws: f64, reach: f64) -> DMatrix<f64> {
        let (moves, count, points) = (self.moves.len(), self.row_of.len(), self.slopes.nrows());
        let of_moves = inner(&self.slopes, &self.weighted.columns(0, moves).into());
        let mut information = DMatrix::zeros(count, count);
        for (j, column) in information.as_mut_slice().chunks_mut(count.max(1)).enumerate() {
            let overlaps = &self.overlaps.as_slice()[self.row_of[j] * self.rows.nrows()..];
            for i in j..moves {
                column[i] = 2.0 * (of_moves.as_slice()[j * moves + i] * overlaps[self.row_of[i]].conj()).re;
            }
            // A phase's x picks one entry, and turns it by −j.
            for i in j.max(moves)..count {
                column[i] =
                    2.0 * (self.weighted.as_slice()[j * points + i - moves] * overlaps[self.row_of[i]].conj()).im;
            }
            let deviation = if j < moves { reach } else { 1.0 };
            column[j] = column[j] * (1.0 + 1e-9) + (draws * deviation * deviation).recip();
        }
        information
    }
}
