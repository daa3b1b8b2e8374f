//! What it saves to move one of the base station's antennas, whose position changes one row r of H.
//!
//! Take the row out, which leaves B = A + uuᴴ/(1 − rᴴu) with u = Ar. Another row r gives A = B − uuᴴ/(1 + rᴴu) with
//! u = Br. The cost changes by Σ ωₖ·δAₖₖ, so a place *saves* f = Σ ωₖ|uₖ|²/(1 + rᴴu) over having no antenna at all.
//! Its slope is ∂f/∂conj(r) = (BΩu − f·u)/(1 + rᴴu).

use crate::kernels::{Cx, Lanes, kernel};
use crate::solver::link::fast::ArrayLanes;

/// The link at one frequency in each lane.
pub struct RowBlock<'a, 'b, V: Lanes> {
    pub array: &'b mut ArrayLanes<'a, V>,
    /// Aᵀ, whole, and H with a row for each user.
    pub inverse: &'b mut [Cx<V>],
    pub channels: &'b mut [Cx<V>],
    /// ω
    pub sensitivities: &'b [V],
}

/// A place, with what it saves, and its row in each block.
#[derive(Clone)]
pub struct Visit<V> {
    pub position: [V; 3],
    pub score: V,
    pub rows: Vec<Cx<V>>,
}

impl<V: Lanes> Visit<V> {
    #[inline(always)]
    pub fn keep_better(&mut self, other: &Self) {
        let (mine, theirs) = (self.score, other.score);
        for (position, other) in self.position.iter_mut().zip(other.position) {
            *position = mine.if_less(theirs, other, *position);
        }
        for (entry, other) in self.rows.iter_mut().zip(&other.rows) {
            *entry = Cx { re: mine.if_less(theirs, other.re, entry.re), im: mine.if_less(theirs, other.im, entry.im) };
        }
        self.score = mine.if_less(theirs, theirs, mine);
    }
}

/// f, and 1/(1 + rᴴu).
#[inline(always)]
pub fn saving<V: Lanes>(row: &[Cx<V>], solved: &[Cx<V>], sensitivities: &[V]) -> (V, V) {
    let zero = row[0].re.splat(0.0);
    let (mut weighted, mut overlap) = (zero, Cx::real(zero));
    for ((r, u), &sensitivity) in row.iter().zip(solved).zip(sensitivities) {
        weighted = weighted.plus(u.norm_sqr(), sensitivity);
        overlap = Cx { re: overlap.re.plus(r.re, u.re), im: overlap.im.plus(r.im, u.im) };
    }
    let share = zero.splat(1.0) / (zero.splat(1.0) + overlap.re + overlap.im);
    (weighted * share, share)
}

/// out = matrix·vector
#[inline(always)]
pub fn multiply<V: Lanes>(out: &mut [Cx<V>], matrix: &[Cx<V>], vector: &[Cx<V>]) {
    // The matrix is Hermitian, so its rows are the conjugates of its columns.
    out.fill(Cx::real(vector[0].re.splat(0.0)));
    for (row, &factor) in matrix.chunks_exact(vector.len()).zip(vector) {
        for (sum, &entry) in out.iter_mut().zip(row) {
            *sum = sum.plus_conj(entry, factor);
        }
    }
}

/// Brings `inverse` up to date with H gaining a `row`, for a `sign` of 1, or losing it, for −1.
pub fn change_row<V: Lanes>(inverse: &mut [Cx<V>], row: &[Cx<V>], sign: f64, solved: &mut [Cx<V>]) {
    let zero = row[0].re.splat(0.0);
    kernel!(zero, {
        multiply(solved, inverse, row);
        let mut overlap = zero;
        for (r, u) in row.iter().zip(&*solved) {
            overlap = overlap.plus(r.re, u.re).plus(r.im, u.im);
        }
        let factor = zero.splat(-sign) / zero.splat(1.0).plus(overlap, zero.splat(sign)).max(zero.splat(V::EPSILON));
        for (entries, left) in inverse.chunks_exact_mut(row.len()).zip(&*solved) {
            let left = left.scale(factor);
            for (entry, &right) in entries.iter_mut().zip(&*solved) {
                *entry = entry.plus_conj(right, left);
            }
        }
    })
}
