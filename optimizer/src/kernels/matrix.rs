//! Dense linear algebra, a matrix in each lane. Matrices are slices, a row after a row.

use super::complex::Cx;
use super::lanes::{Lanes, kernel};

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
        Part::Whole => kernel!(b[0].re, { product_of::<V, _, 3, 2>(out, a, b, length, Part::Whole) }),
        Part::Lower => kernel!(b[0].re, { product_of::<V, _, 2, 2>(out, a, b, length, Part::Lower) }),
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

/// out = Σᵢ weights[i]·rows[i], where `widen` turns an entry of `rows` into lanes.
#[inline(always)]
fn combination_of<V: Lanes, A: Copy>(out: &mut [Cx<V>], (rows, widen): (&[A], impl Fn(A) -> Cx<V>), weights: &[Cx<V>]) {
    let (length, like) = (out.len(), weights[0].re);
    let zero = Cx::real(like.splat(0.0));
    let (blocks, rest) = out.as_chunks_mut::<4>();
    for (block, out) in blocks.iter_mut().enumerate() {
        let mut sums = [zero; 4];
        for (row, &weight) in weights.iter().enumerate() {
            let entries = &rows[row * length + 4 * block..][..4];
            for (sum, entry) in sums.iter_mut().zip(entries) {
                *sum = sum.plus(weight, widen(*entry));
            }
        }
        *out = sums;
    }
    for (n, out) in (length / 4 * 4..).zip(rest) {
        *out = zero;
        for (row, &weight) in weights.iter().enumerate() {
            *out = out.plus(weight, widen(rows[row * length + n]));
        }
    }
}

/// out = Σᵢ weights[i]·rows[i], for rows that all lanes share.
#[inline(always)]
pub fn combine<V: Lanes>(out: &mut [Cx<V>], rows: &[Cx<V::Scalar>], weights: &[Cx<V>]) {
    let like = weights[0].re;
    let rows = (
        rows,
        #[inline(always)]
        |entry| Cx::shared(like, entry),
    );
    combination_of(out, rows, weights);
}

/// out = Σᵢ weights[i]·rows[i], for rows that differ from lane to lane.
pub fn combine_own<V: Lanes>(out: &mut [Cx<V>], rows: &[Cx<V>], weights: &[Cx<V>]) {
    kernel!(weights[0].re, { combination_of(out, (rows, std::convert::identity), weights) })
}

/// out = a·bᴴ, for an `a` of one row.
pub fn row_product<V: Lanes>(out: &mut [Cx<V>], a: &[Cx<V>], b: &[Cx<V>]) {
    kernel!(a[0].re, { product_of::<V, _, 1, 4>(out, (a, std::convert::identity), b, a.len(), Part::Whole) })
}

/// ‖vector‖²
#[inline(always)]
pub fn norm_sqr<V: Lanes>(vector: &[Cx<V>]) -> V {
    let mut sum = Cx::real(vector[0].re.splat(0.0));
    for entry in vector {
        sum = Cx { re: sum.re.plus(entry.re, entry.re), im: sum.im.plus(entry.im, entry.im) };
    }
    sum.re + sum.im
}

/// Lane j of `to[i]` becomes lane i of `from[j]`. Neither is longer than a register has lanes.
#[inline(always)]
pub fn transpose<V: Lanes>(to: &mut [Cx<V>], from: &[Cx<V>]) {
    for (i, to) in to.iter_mut().enumerate().take(V::COUNT) {
        for (j, from) in from.iter().enumerate().take(V::COUNT) {
            to.set_lane(j, from.lane(i));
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

/// out = aᴴ, where the rows of `a` have `length` entries.
#[inline(always)]
pub fn adjoint<V: Lanes>(out: &mut [Cx<V>], a: &[Cx<V>], length: usize) {
    let rows = a.len() / length;
    for (i, row) in a.chunks_exact(length).enumerate() {
        for (n, entry) in row.iter().enumerate() {
            out[n * rows + i] = entry.conj();
        }
    }
}

/// out = a·diag(weights)
#[inline(always)]
pub fn scale_columns<V: Lanes>(out: &mut [Cx<V>], a: &[Cx<V>], weights: &[V]) {
    for (out, row) in out.chunks_exact_mut(weights.len()).zip(a.chunks_exact(weights.len())) {
        for ((out, entry), &weight) in out.iter_mut().zip(row).zip(weights) {
            *out = entry.scale(weight);
        }
    }
}

/// Adds Σᵢ factors[i]·columns[i]·columns[i]ᴴ to the lower triangle of a Hermitian matrix.
#[inline(always)]
pub fn add_rank_two<V: Lanes>(matrix: &mut [Cx<V>], columns: [&[Cx<V>]; 2], factors: [V; 2]) {
    let size = columns[0].len();
    let [first, second] = [columns[0], &columns[1][..size]];
    // Two rows at a time share the loads of the columns. Each pair also writes one entry above the diagonal.
    for (pair, rows) in matrix[..size * size].chunks_mut(2 * size).enumerate() {
        let (i, j) = (2 * pair, (2 * pair + 1).min(size - 1));
        let (a, b) = (first[i].scale(factors[0]), second[i].scale(factors[1]));
        let (c, d) = (first[j].scale(factors[0]), second[j].scale(factors[1]));
        let (upper, lower) = rows.split_at_mut(size);
        if lower.is_empty() {
            for ((entry, &first), &second) in upper.iter_mut().zip(first).zip(second) {
                *entry = entry.plus_conj(first, a).plus_conj(second, b);
            }
        }
        for (((upper, lower), &first), &second) in upper[..=j].iter_mut().zip(lower).zip(first).zip(second) {
            *upper = upper.plus_conj(first, a).plus_conj(second, b);
            *lower = lower.plus_conj(first, c).plus_conj(second, d);
        }
    }
}

/// Moves column `k` of a Hermitian matrix out of its lower triangle, and leaves zeros.
#[inline(always)]
fn take_column<V: Lanes>(matrix: &mut [Cx<V>], k: usize, column: &mut [Cx<V>]) {
    let (size, zero) = (column.len(), Cx::real(column[0].re.splat(0.0)));
    let (above, below) = column.split_at_mut(k);
    for (to, from) in above.iter_mut().zip(&mut matrix[k * size..]) {
        *to = std::mem::replace(from, zero).conj();
    }
    for (i, to) in (k..).zip(below) {
        *to = std::mem::replace(&mut matrix[i * size + k], zero);
    }
}

/// Makes the lower triangle of (G + diag(loading))⁻¹ from that of a Hermitian G, and returns the least pivot: the sum is
/// positive definite where that is above zero. Gauss–Jordan sweeps on its negative, two at a time.
#[inline(always)]
pub fn invert_loaded<V: Lanes>(matrix: &mut [Cx<V>], gram: &[Cx<V>], loading: &[V], scratch: &mut [Cx<V>]) -> V {
    let size = loading.len();
    for (k, &loading) in loading.iter().enumerate() {
        for (entry, &gram) in matrix[k * size..][..=k].iter_mut().zip(&gram[k * size..]) {
            *entry = Cx { re: -gram.re, im: -gram.im };
        }
        matrix[k * size + k].re += -loading;
    }
    let (first, second) = scratch[..2 * size].split_at_mut(size);
    let (zero, one) = (matrix[0].re.splat(0.0), matrix[0].re.splat(1.0));
    let mut least = -matrix[0].re;
    for k in (0..first.len()).step_by(2) {
        take_column(matrix, k, first);
        let pivot = -std::mem::replace(&mut first[k], Cx::real(one)).re;
        let mut factors = [one / pivot, zero];
        least = least.min(pivot);
        if k + 1 < first.len() {
            take_column(matrix, k + 1, second);
            let coupling = first[k + 1].scale(factors[0]);
            for (entry, &first) in second.iter_mut().zip(&*first) {
                *entry = entry.plus_conj(coupling, first);
            }
            first[k + 1] = Cx::real(zero);
            let pivot = -std::mem::replace(&mut second[k + 1], Cx::real(one)).re;
            factors[1] = one / pivot;
            least = least.min(pivot);
        } else {
            second.fill(Cx::real(zero));
        }
        add_rank_two(matrix, [first, second], factors);
    }
    least
}

/// Factors the lower triangle of a real symmetric matrix in place as LD⁻¹Lᵀ, where D is the diagonal of L and is
/// kept as its reciprocal. Where the matrix is not positive definite the factor holds NaN.
#[inline(always)]
pub fn factor<V: Lanes>(matrix: &mut [V], scratch: &mut [V]) {
    let size = scratch.len();
    let (zero, one) = (matrix[0].splat(0.0), matrix[0].splat(1.0));
    for j in 0..size {
        let mut pivot = matrix[j * size + j];
        for (i, scaled) in scratch[..j].iter_mut().enumerate() {
            *scaled = matrix[j * size + i] * matrix[i * size + i];
            pivot = pivot.minus(*scaled, matrix[j * size + i]);
        }
        matrix[j * size + j] = zero.if_less(pivot, one / pivot, zero.splat(f64::NAN));
        for row in matrix[(j + 1) * size..].chunks_exact_mut(size) {
            let mut sum = row[j];
            for (&a, &b) in row.iter().zip(&scratch[..j]) {
                sum = sum.minus(a, b);
            }
            row[j] = sum;
        }
    }
}

/// Solves Ax = b in place, with A as [`factor`] left it.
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
        let mut sum = b[i].splat(0.0);
        for j in (i + 1..size).rev() {
            sum = sum.plus(factor[j * size + i], b[j]);
        }
        b[i] = b[i].minus(sum, factor[i * size + i]);
    }
}
