//! The measurements that a model is searched for on, and what they say before any model is fitted.

use super::aperture::diffuse_correlation;
use crate::channel::Point;
use crate::kernels::algebra::{
    Matrix, adjoint, eigen, eigenvalues, energy, inner, outer, product, scale_columns, scaled,
};

/// No noise is taken to be weaker than this, relative to the mean power. It keeps covariances invertible.
pub const LEAST_NOISE: f64 = 1e-7;
/// A component is signal if it is this much stronger than the strongest that noise is expected to have.
const SIGNAL_MARGIN: f64 = 1.15;

/// The principal components of a matrix, split into signal and noise.
pub struct Components {
    /// Orthogonal columns, strongest first, whose outer product is the covariance between the rows.
    pub columns: Matrix,
    /// Each column's energy.
    pub energies: Vec<f64>,
    /// How many of them stand out from the noise.
    pub rank: usize,
    /// The variance of the rest. It is the noise if the channel has fewer paths than rows and columns, and more if not.
    pub floor: f64,
}

impl Components {
    pub fn new(y: &Matrix) -> Components {
        let (rows, count) = y.shape();
        let (energies, columns) = if count <= rows {
            let (energies, vectors) = eigen(scaled(inner(y, y), (count as f64).recip()));
            (energies, product(y, &scaled(vectors, (count as f64).sqrt().recip())))
        } else {
            let (energies, vectors) = eigen(scaled(outer(y, y), (count as f64).recip()));
            let columns = scale_columns(vectors, energies.iter().map(|energy| energy.sqrt()));
            (energies, columns)
        };
        let (rank, floor) = rank_and_floor(&energies, rows, count);
        Components { columns, energies, rank, floor }
    }

    /// The `floor` of `y`'s components, without making them.
    pub fn floor_of(y: &Matrix) -> f64 {
        let (rows, count) = y.shape();
        let gram = if count <= rows { inner(y, y) } else { outer(y, y) };
        rank_and_floor(&eigenvalues(&scaled(gram, (count as f64).recip())), rows, count).1
    }

    /// Whether the signal leaves enough dimensions empty for its rank to mean something.
    pub fn has_rank(&self) -> bool {
        (1..self.energies.len().saturating_sub(2)).contains(&self.rank)
    }

    /// The signal's orthonormal basis, a row for each component.
    pub fn signal_basis(&self) -> Matrix {
        let lengths = self.energies.iter().map(|energy| energy.sqrt().recip());
        adjoint(&scale_columns(self.columns.columns(0, self.rank).into(), lengths))
    }
}

/// Without its k strongest components, a matrix of noise has (rows − k)(count − k) degrees of freedom, and its largest
/// squared singular value is near (√(rows − k) + √(count − k))² times the variance.
fn rank_and_floor(energies: &[f64], rows: usize, count: usize) -> (usize, f64) {
    let left = |k: usize| ((rows - k) as f64, (count - k) as f64);
    let variance = |k: usize| energies[k..].iter().sum::<f64>() * count as f64 / (left(k).0 * left(k).1);
    let edge = |k: usize| (left(k).0.sqrt() + left(k).1.sqrt()).powi(2) * variance(k).max(LEAST_NOISE);
    let last = energies.len() - 1;
    let rank = (0..last).find(|&k| energies[k] * count as f64 <= SIGNAL_MARGIN * edge(k)).unwrap_or(last);
    // One or two components that are left over say little: nothing is there to compare them with.
    let (spare_rows, spare_count) = left(rank);
    let floor = if spare_rows * spare_count >= 6.0 { variance(rank) } else { variance(rank.saturating_sub(2)) };
    (rank, floor.max(LEAST_NOISE))
}

/// Measurements of a mean power near 1, a row for each point. Each column is one draw of the same random field.
pub struct Samples {
    pub points: Vec<Point>,
    pub y: Matrix,
    /// The likelihood depends on `y` through these alone.
    pub components: Components,
    pub diffuse_correlation: Matrix,
}

impl Samples {
    pub fn new(points: Vec<Point>, y: Matrix) -> Samples {
        Samples {
            components: Components::new(&y),
            diffuse_correlation: diffuse_correlation(&points, &points),
            points,
            y,
        }
    }

    pub fn draws(&self) -> f64 {
        self.y.ncols() as f64
    }

    pub fn power(&self) -> f64 {
        (self.components.energies.iter().sum::<f64>() / self.points.len() as f64).max(LEAST_NOISE)
    }

    /// Whether the components' floor is the noise, and not paths that fill all the columns.
    pub fn has_many_draws(&self) -> bool {
        const FEW: usize = 8;
        self.y.ncols() > FEW
    }

    /// Whether nothing stands out of the noise.
    pub fn is_noise(&self) -> bool {
        self.has_many_draws() && self.components.rank == 0
    }

    /// Whether points lie so near to each other that one says something of the next in any room.
    pub fn has_neighbours(&self) -> bool {
        /// The sum of a point's squared correlations with the others. Half a wavelength apart on a plane, it is 0.4.
        const LEAST_CORRELATION: f64 = 0.05;
        energy(&self.diffuse_correlation) > (1.0 + LEAST_CORRELATION) * self.points.len() as f64
    }
}
