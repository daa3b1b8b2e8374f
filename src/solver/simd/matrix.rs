//! Dense linear algebra, a matrix in each lane. Matrices are slices, a row after a row.

use super::{Cx, Lanes, kernel};

/// Which entries of a product are wanted.
#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    Whole,
    /// The diagonal and what is below it. Some entries above it are written too.
    Lower,
}

/// out[i][j] = Σₙ a[i][n]·conj(b[j][n]), where `widen` turns an entry of `a` into lanes.
#[inline(always)]
fn product_of<V: Lanes, A: Copy, const ROWS: usize, const COLUMNS: usize>(
    out: &mut [Cx<V>],
    (a, widen): (&[A], impl Fn(A) -> Cx<V>),
    b: &[Cx<V>],
    length: usize,
    part: Part,
) {
    let (rows, columns) = (a.len() / length, b.len() / length);
    let zero = Cx::real(b[0].re.splat(0.0));
    // Blocks keep both FMA units busy. One that overhangs the edge repeats the last row or column.
    for top in (0..rows).step_by(ROWS) {
        let mut left = [&a[..length]; ROWS];
        for (i, row) in left.iter_mut().enumerate() {
            *row = &a[(top + i).min(rows - 1) * length..][..length];
        }
        let end = if part == Part::Lower { columns.min(top + ROWS) } else { columns };
        for first in (0..end).step_by(COLUMNS) {
            let mut right = [&b[..length]; COLUMNS];
            for (j, row) in right.iter_mut().enumerate() {
                *row = &b[(first + j).min(columns - 1) * length..][..length];
            }
            let mut sums = [[zero; COLUMNS]; ROWS];
            for n in 0..length {
                for (sums, left) in sums.iter_mut().zip(left) {
                    let left = widen(left[n]);
                    for (sum, right) in sums.iter_mut().zip(right) {
                        *sum = sum.plus_conj(right[n], left);
                    }
                }
            }
            for (i, sums) in sums.iter().enumerate() {
                for (j, sum) in sums.iter().enumerate() {
                    out[(top + i).min(rows - 1) * columns + (first + j).min(columns - 1)] = *sum;
                }
            }
        }
    }
}

/// out = a·bᴴ, where the rows of both have `length` entries.
pub fn product<V: Lanes>(out: &mut [Cx<V>], a: &[Cx<V>], b: &[Cx<V>], length: usize, part: Part) {
    let a = (a, std::convert::identity);
    match part {
        Part::Whole => {
            kernel!(b[0].re, { product_of::<V, _, 3, 2>(out, a, b, length, Part::Whole) })
        }
        Part::Lower => {
            kernel!(b[0].re, { product_of::<V, _, 2, 2>(out, a, b, length, Part::Lower) })
        }
    }
}

/// out = a·bᴴ, for an `a` that all lanes share, taking `COLUMNS` rows of `b` at a time.
pub fn shared_product<V: Lanes, const COLUMNS: usize>(
    out: &mut [Cx<V>],
    a: &[Cx<V::Scalar>],
    b: &[Cx<V>],
    length: usize,
) {
    let like = b[0].re;
    kernel!(like, {
        let a = (
            a,
            #[inline(always)]
            |entry| Cx::shared(like, entry),
        );
        product_of::<V, _, 3, COLUMNS>(out, a, b, length, Part::Whole)
    })
}

/// out = Σᵢ weights[i]·rows[i], for rows that all lanes share.
#[inline(always)]
pub fn combine<V: Lanes>(out: &mut [Cx<V>], rows: &[Cx<V::Scalar>], weights: &[Cx<V>]) {
    let (length, like) = (out.len(), weights[0].re);
    let zero = Cx::real(like.splat(0.0));
    let (blocks, rest) = out.as_chunks_mut::<4>();
    for (block, out) in blocks.iter_mut().enumerate() {
        let mut sums = [zero; 4];
        for (row, &weight) in weights.iter().enumerate() {
            let entries = &rows[row * length + 4 * block..][..4];
            for (sum, entry) in sums.iter_mut().zip(entries) {
                *sum = sum.plus(weight, Cx::shared(like, *entry));
            }
        }
        *out = sums;
    }
    for (n, out) in (length / 4 * 4..).zip(rest) {
        *out = zero;
        for (row, &weight) in weights.iter().enumerate() {
            *out = out.plus(weight, Cx::shared(like, rows[row * length + n]));
        }
    }
}

/// Completes a Hermitian matrix from its lower triangle.
#[inline(always)]
pub fn mirror<V: Lanes>(matrix: &mut [Cx<V>], size: usize) {
    for i in 0..size {
        for j in 0..i {
            matrix[j * size + i] = matrix[i * size + j].conj();
        }
    }
}

/// Inverts the lower triangle of a Hermitian matrix in place, by Gauss–Jordan sweeps, and returns the least pivot.
/// The matrix is positive definite where that is above zero. `column` is scratch space for one column.
#[inline(always)]
pub fn invert<V: Lanes>(matrix: &mut [Cx<V>], column: &mut [Cx<V>]) -> V {
    let size = column.len();
    let one = matrix[0].re.splat(1.0);
    let mut least = matrix[0].re;
    // Sweeping the negated matrix leaves the inverse itself.
    for i in 0..size {
        for entry in &mut matrix[i * size..][..=i] {
            *entry = Cx { re: -entry.re, im: -entry.im };
        }
    }
    for k in 0..size {
        let pivot = -matrix[k * size + k].re;
        least = least.min(pivot);
        let reciprocal = one / pivot;
        for (i, entry) in column.iter_mut().enumerate() {
            *entry = if i < k { matrix[k * size + i].conj() } else { matrix[i * size + k] };
        }
        for i in (0..size).filter(|&i| i != k) {
            let factor = column[i].scale(reciprocal);
            for (entry, &other) in matrix[i * size..][..=i].iter_mut().zip(&*column) {
                *entry = entry.plus_conj(other, factor);
            }
            if i > k {
                matrix[i * size + k] = factor;
            } else {
                matrix[k * size + i] = factor.conj();
            }
        }
        matrix[k * size + k] = Cx::real(reciprocal);
    }
    least
}

/// Factors the lower triangle of a real symmetric matrix as LLᵀ in place, with reciprocals on the diagonal.
/// Where the matrix is not positive definite the factor holds NaN.
#[inline(always)]
pub fn cholesky<V: Lanes>(matrix: &mut [V], size: usize) {
    for j in 0..size {
        let (above, below) = matrix.split_at_mut((j + 1) * size);
        let (known, diagonal) = above[j * size..].split_at_mut(j);
        let mut pivot = diagonal[0];
        for &entry in &*known {
            pivot = pivot.minus(entry, entry);
        }
        diagonal[0] = pivot.splat(1.0) / pivot.sqrt();
        for row in below.chunks_exact_mut(size) {
            let mut sum = row[j];
            for (&a, &b) in row.iter().zip(&*known) {
                sum = sum.minus(a, b);
            }
            row[j] = sum * diagonal[0];
        }
    }
}

/// Solves LLᵀx = b in place, with the factor from [`cholesky`].
#[inline(always)]
pub fn solve<V: Lanes>(factor: &[V], b: &mut [V]) {
    let size = b.len();
    for i in 0..size {
        let row = &factor[i * size..][..=i];
        let mut sum = b[i];
        for (&entry, &known) in row.iter().zip(&b[..i]) {
            sum = sum.minus(entry, known);
        }
        b[i] = sum * row[i];
    }
    for i in (0..size).rev() {
        let row = &factor[i * size..][..=i];
        let known = b[i] * row[i];
        b[i] = known;
        for (rest, &entry) in b[..i].iter_mut().zip(row) {
            *rest = rest.minus(entry, known);
        }
    }
}
