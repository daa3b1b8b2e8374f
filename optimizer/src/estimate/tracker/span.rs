//! The channels that drift can make of an estimate's paths.
//!
//! Drift and travel multiply each path by a factor, so all such channels lie in one subspace, with at most as many
//! dimensions as there are paths. A filter needs matrices only there, however many antennas and subcarriers there are.

use num_complex::Complex64;

use super::super::prediction::PathSum;
use crate::channel::Point;
use crate::kernels::algebra::{
    Matrix, add_to_diagonal, adjoint, column_energies, eigen, inner, outer, pick_columns, product, row_products,
    scale_rows, solve,
};

/// A direction with less than this share of the strongest one's energy is rounding error.
const NEGLIGIBLE: f64 = 1e-9;
/// Keeps paths of nearly one delay from being given large gains that cancel, as a share of one path's energy.
const RIDGE: f64 = 1e-3;

/// A channel as its coordinates in the subspace, and what is left of it.
#[derive(Clone, Debug)]
pub struct Split {
    /// A column.
    pub inside: Matrix,
    /// Shaped as a measurement.
    pub outside: Matrix,
}

/// The subspace of some paths. With A for their channels at the origin, a column each, AᴴA = VΛVᴴ, and AVΛ^(−1/2) is
/// an orthonormal basis. A itself is never formed.
#[derive(Debug)]
pub struct Span {
    pub paths: PathSum,
    /// Λ^(1/2)Vᴴ: each path's coordinates.
    coordinates: Matrix,
    /// Λ^(−1/2)Vᴴ, which turns Aᴴy into the coordinates of y.
    projection: Matrix,
    /// The energy of each column of A.
    pub energies: Vec<f64>,
}

impl Span {
    pub fn new(paths: PathSum) -> Span {
        let delays = paths.phases(&Point::zeros());
        let gram = inner(&paths.gains, &paths.gains).component_mul(&outer(&delays, &delays).conjugate());
        let (values, vectors) = eigen(gram);
        let rank = values.iter().filter(|&&value| value > NEGLIGIBLE * values[0]).count().max(1);
        let roots = || values[..rank].iter().map(|value| value.max(f64::MIN_POSITIVE).sqrt());
        let basis = adjoint(&pick_columns(&vectors, 0..rank));
        let coordinates = scale_rows(basis.clone(), roots());
        let projection = scale_rows(basis, roots().map(f64::recip));
        Span { energies: column_energies(&coordinates), coordinates, projection, paths }
    }

    pub fn dimensions(&self) -> usize {
        self.coordinates.nrows()
    }

    /// The antennas and the subcarriers of a measurement.
    pub fn shape(&self) -> (usize, usize) {
        (self.paths.gains.nrows(), self.paths.subcarriers_hz.len().max(1))
    }

    /// Each path's coordinates with the antenna at `position_m`, a column each.
    pub fn coordinates_at(&self, position_m: Point) -> Matrix {
        let turns = self.paths.departures.iter().map(|path| path.dot(&position_m) / self.paths.wavelength_m);
        let phases = turns.map(|turns| Complex64::cis(std::f64::consts::TAU * turns));
        scale_rows(self.coordinates.transpose(), phases).transpose()
    }

    pub fn split(&self, h: &Matrix) -> Split {
        let overlaps = row_products(&inner(&self.paths.gains, h), &self.paths.phases(&Point::zeros()));
        let inside = product(&self.projection, &Matrix::from_vec(overlaps.len(), 1, overlaps));
        Split { outside: h - self.channel(&inside), inside }
    }

    /// The channel that has these coordinates.
    pub fn channel(&self, inside: &Matrix) -> Matrix {
        let factors = inner(&self.projection, inside);
        product(&self.paths.gains, &scale_rows(self.paths.phases(&Point::zeros()), factors.iter().copied()))
    }

    /// The least change of the paths' gains that adds `change` to the channel at `position_m`, as far as their delays can.
    pub fn gains_for(&self, change: &Matrix, position_m: Point) -> Option<Matrix> {
        let phases = self.paths.phases(&position_m);
        let gram = add_to_diagonal(outer(&phases, &phases), RIDGE * phases.ncols() as f64);
        solve(&gram, &outer(&phases, change)).map(|gains| adjoint(&gains))
    }
}
