//! The dense complex algebra of the estimator and of the rates under error, on nalgebra's matrices.
//! Products and factors are faer's, as nalgebra's complex ones are not vectorised.

use std::f64::consts::TAU;

use faer::linalg::matmul::matmul;
use faer::linalg::solvers::Solve;
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::traits::Conjugate;
use faer::{Accum, MatMut, MatRef, Par, Side};
use nalgebra::{DMatrix, Dyn};
use num_complex::Complex64;

pub type Matrix = DMatrix<Complex64>;

fn view(a: &Matrix) -> MatRef<'_, Complex64> {
    MatRef::from_column_major_slice(a.as_slice(), a.nrows(), a.ncols())
}

fn view_mut(a: &mut Matrix) -> MatMut<'_, Complex64> {
    let (rows, columns) = a.shape();
    MatMut::from_column_major_slice_mut(a.as_mut_slice(), rows, columns)
}

/// On one thread: the callers already run side by side, and the result must not depend on the number of cores.
fn multiplied<A, B>(a: MatRef<A>, b: MatRef<B>) -> Matrix
where
    A: Conjugate<Canonical = Complex64>,
    B: Conjugate<Canonical = Complex64>,
{
    let mut out = Matrix::zeros(a.nrows(), b.ncols());
    matmul(view_mut(&mut out), Accum::Replace, a, b, Complex64::ONE, Par::Seq);
    clear_wide_registers();
    out
}

/// faer's x86 kernels return with the upper halves of the vector registers in use. Until those are cleared, the scalar
/// code after them runs several times slower.
fn clear_wide_registers() {
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = pulp::x86::V3::try_new() {
        simd.avx._mm256_zeroupper();
    }
}

/// a·b
pub fn product(a: &Matrix, b: &Matrix) -> Matrix {
    multiplied(view(a), view(b))
}

/// aᴴ·b
pub fn inner(a: &Matrix, b: &Matrix) -> Matrix {
    multiplied(view(a).adjoint(), view(b))
}

/// a·bᴴ
pub fn outer(a: &Matrix, b: &Matrix) -> Matrix {
    multiplied(view(a), view(b).adjoint())
}

pub fn adjoint(a: &Matrix) -> Matrix {
    let (rows, columns) = a.shape();
    let mut entries = Vec::with_capacity(a.len());
    for row in 0..rows {
        entries.extend((0..columns).map(|column| a.as_slice()[column * rows + row].conj()));
    }
    Matrix::from_vec(columns, rows, entries)
}

/// The sum of the squared magnitudes.
pub fn energy(a: &Matrix) -> f64 {
    energy_of(a.as_slice())
}

fn energy_of(entries: &[Complex64]) -> f64 {
    // Several sums at a time do not wait for each other.
    let ((blocks, rest), mut sums) = (entries.as_chunks::<4>(), [Complex64::ZERO; 4]);
    for block in blocks {
        sums.iter_mut().zip(block).for_each(|(sum, z)| *sum += Complex64::new(z.re * z.re, z.im * z.im));
    }
    let sum = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    rest.iter().fold(sum.re + sum.im, |sum, z| sum + z.norm_sqr())
}

/// The [`energy`] of a − b.
pub fn distance(a: &Matrix, b: &Matrix) -> f64 {
    let squares = |(a, b): (&Complex64, &Complex64)| Complex64::new((a.re - b.re).powi(2), (a.im - b.im).powi(2));
    let sum: Complex64 = a.as_slice().iter().zip(b.as_slice()).map(squares).sum();
    sum.re + sum.im
}

pub fn mean_power(a: &Matrix) -> f64 {
    energy(a) / a.len().max(1) as f64
}

pub fn row_energies(a: &Matrix) -> Vec<f64> {
    let mut sums = vec![0.0; a.nrows()];
    for column in a.as_slice().chunks(a.nrows().max(1)) {
        sums.iter_mut().zip(column).for_each(|(sum, entry)| *sum += entry.norm_sqr());
    }
    sums
}

pub fn column_energies(a: &Matrix) -> Vec<f64> {
    a.as_slice().chunks(a.nrows().max(1)).map(energy_of).collect()
}

/// For each column, the real part of aᴴb.
pub fn column_products<'a>(a: &'a Matrix, b: &'a Matrix) -> impl Iterator<Item = f64> + 'a {
    let rows = a.nrows().max(1);
    a.as_slice().chunks(rows).zip(b.as_slice().chunks(rows)).map(|(a, b)| {
        let sum: Complex64 = a.iter().zip(b).map(|(a, b)| Complex64::new(a.re * b.re, a.im * b.im)).sum();
        sum.re + sum.im
    })
}

/// For each row, Σ a·conj(b) along it.
pub fn row_products(a: &Matrix, b: &Matrix) -> Vec<Complex64> {
    let (rows, mut sums) = (a.nrows().max(1), vec![Complex64::ZERO; a.nrows()]);
    for (a, b) in a.as_slice().chunks(rows).zip(b.as_slice().chunks(rows)) {
        sums.iter_mut().zip(a.iter().zip(b)).for_each(|(sum, (a, b))| *sum += a * b.conj());
    }
    sums
}

pub fn scale_rows(mut a: Matrix, factors: impl IntoIterator<Item = impl Into<Complex64>>) -> Matrix {
    let factors: Vec<Complex64> = factors.into_iter().map(Into::into).collect();
    for column in a.as_mut_slice().chunks_mut(factors.len().max(1)) {
        column.iter_mut().zip(&factors).for_each(|(entry, factor)| *entry *= factor);
    }
    a
}

pub fn scale_columns(mut a: Matrix, factors: impl IntoIterator<Item = f64>) -> Matrix {
    let rows = a.nrows().max(1);
    for (column, factor) in a.as_mut_slice().chunks_mut(rows).zip(factors) {
        column.iter_mut().for_each(|entry| *entry *= factor);
    }
    a
}

pub fn scaled(a: Matrix, factor: f64) -> Matrix {
    scale_columns(a, std::iter::repeat(factor))
}

/// The same entries, column by column, in `rows` rows.
pub fn reshaped(matrix: Matrix, rows: usize) -> Matrix {
    let columns = matrix.len() / rows;
    matrix.reshape_generic(Dyn(rows), Dyn(columns))
}

/// The index of the largest value, the first of equals. 0 if there is none.
pub fn argmax(values: &[f64]) -> usize {
    (0..values.len()).min_by(|&a, &b| values[b].total_cmp(&values[a])).unwrap_or(0)
}

/// The indices from the largest value to the smallest. Equals keep their order.
pub fn argsort_descending(values: &[f64]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..values.len()).collect();
    order.sort_by(|&a, &b| values[b].total_cmp(&values[a]));
    order
}

/// The upper median of one or more values.
pub fn median(mut values: Vec<f64>) -> f64 {
    let middle = values.len() / 2;
    *values.select_nth_unstable_by(middle, f64::total_cmp).1
}

pub fn pick_rows(a: &Matrix, rows: &[usize]) -> Matrix {
    let mut entries = Vec::with_capacity(rows.len() * a.ncols());
    a.as_slice().chunks(a.nrows().max(1)).for_each(|column| entries.extend(rows.iter().map(|&row| column[row])));
    Matrix::from_vec(rows.len(), a.ncols(), entries)
}

pub fn pick_columns(a: &Matrix, columns: impl IntoIterator<Item = usize>) -> Matrix {
    let (rows, mut entries) = (a.nrows(), Vec::new());
    columns.into_iter().for_each(|column| entries.extend_from_slice(&a.as_slice()[column * rows..][..rows]));
    Matrix::from_vec(rows, entries.len() / rows.max(1), entries)
}

/// At most `most` columns, each the sum of some of `a`'s. Whatever is strong in `a` is strong in them too.
pub fn folded(a: &Matrix, most: usize) -> Matrix {
    folded_in_rows_of(a.nrows(), a, most)
}

/// `a`, [`reshaped`] to so many `rows` and [`folded`].
pub fn folded_in_rows_of(rows: usize, a: &Matrix, most: usize) -> Matrix {
    let mut out = Matrix::zeros(rows, (a.len() / rows).min(most));
    for (index, column) in a.as_slice().chunks(rows).enumerate() {
        let (turn, sum) = (chirp(index), &mut out.as_mut_slice()[index % most * rows..]);
        sum.iter_mut().zip(column).for_each(|(sum, entry)| *sum += entry * turn);
    }
    out
}

/// The transpose of `a`, [`folded`].
pub fn folded_rows(a: &Matrix, most: usize) -> Matrix {
    let (turns, mut out): (Vec<_>, _) =
        ((0..a.nrows()).map(chirp).collect(), Matrix::zeros(a.nrows().min(most), a.ncols()));
    for (column, sums) in a.as_slice().chunks(a.nrows()).zip(out.as_mut_slice().chunks_mut(a.nrows().min(most))) {
        for (entries, turns) in column.chunks(most).zip(turns.chunks(most)) {
            sums.iter_mut().zip(entries.iter().zip(turns)).for_each(|(sum, (entry, turn))| *sum += entry * turn);
        }
    }
    out.transpose()
}

/// Weights that keep terms which are alike from cancelling or adding up.
fn chirp(index: usize) -> Complex64 {
    cis_turns((index * index) as f64 * std::f64::consts::SQRT_2)
}

/// The number of modulus 1 with the phase of `z`, or 1 if `z` is 0.
pub fn phasor(z: Complex64) -> Complex64 {
    let size = z.norm_sqr().sqrt();
    if size > 0.0 { z * size.recip() } else { Complex64::ONE }
}

/// exp(j2π·turns), to 1e-10 and several times faster than the library's sine and cosine.
#[inline(always)]
pub fn cis_turns(turns: f64) -> Complex64 {
    // Adding this pushes the fraction out of the mantissa, which rounds to a whole number.
    const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;
    let x = (turns - ((turns + ROUNDER) - ROUNDER)) * (TAU / 4.0);
    let square = x * x;
    // Taylor's series for a quarter of the angle, each term as a multiple of the one before.
    let step = |sum: f64, divisor: f64| 1.0 - sum * square * divisor.recip();
    let cos = step(step(step(step(step(step(1.0, 132.0), 90.0), 56.0), 30.0), 12.0), 2.0);
    let sin = step(step(step(step(step(1.0, 110.0), 72.0), 42.0), 20.0), 6.0) * x;
    let doubled = |z: Complex64| Complex64::new(z.re * z.re - z.im * z.im, 2.0 * z.re * z.im);
    doubled(doubled(Complex64::new(cos, sin)))
}

/// The lower triangular W for which WᴴW is the inverse of the Hermitian `k`. None unless `k` is positive definite.
pub fn whitener(k: &Matrix) -> Option<Matrix> {
    let w = view(k).llt(Side::Lower).ok().map(|factor| {
        let mut w = Matrix::zeros(k.nrows(), k.nrows());
        invert_lower_triangular(view_mut(&mut w), factor.L(), Par::Seq);
        w
    });
    clear_wide_registers();
    w
}

/// ln|k|, from its [`whitener`].
pub fn log_determinant(whitener: &Matrix) -> f64 {
    (0..whitener.nrows()).map(|index| -2.0 * whitener[(index, index)].re.ln()).sum()
}

/// k⁻¹·b for a Hermitian, positive definite `k`.
pub fn solve(k: &Matrix, b: &Matrix) -> Option<Matrix> {
    whitener(k).map(|w| inner(&w, &product(&w, b)))
}

/// The same for real numbers, from the lower triangle of `k`. Zeros if it is not positive definite.
pub fn solve_real(k: DMatrix<f64>, mut b: Vec<f64>) -> Vec<f64> {
    /// Up to this size, nalgebra is faster than faer.
    const SMALL: usize = 16;
    let size = b.len();
    if size <= SMALL {
        return k
            .cholesky()
            .map_or(vec![0.0; size], |factor| factor.solve(&nalgebra::DVector::from_vec(b)).data.into());
    }
    match MatRef::from_column_major_slice(k.as_slice(), size, size).llt(Side::Lower) {
        Ok(factor) => factor.solve_in_place(MatMut::from_column_major_slice_mut(&mut b, size, 1)),
        Err(_) => b.fill(0.0),
    }
    clear_wide_registers();
    b
}

pub fn add_to_diagonal(mut k: Matrix, value: f64) -> Matrix {
    (0..k.nrows()).for_each(|index| k[(index, index)].re += value);
    k
}

/// A Hermitian matrix's eigenvalues, largest first and none negative, and its eigenvectors.
pub fn eigen(k: Matrix) -> (Vec<f64>, Matrix) {
    let size = k.nrows();
    let Some(found) = k.try_symmetric_eigen(f64::EPSILON, 100 * size) else {
        return (vec![0.0; size], Matrix::identity(size, size));
    };
    let order = argsort_descending(found.eigenvalues.as_slice());
    (order.iter().map(|&index| found.eigenvalues[index].max(0.0)).collect(), pick_columns(&found.eigenvectors, order))
}

/// Those eigenvalues alone, which is several times faster. `k` must be finite.
pub fn eigenvalues(k: &Matrix) -> Vec<f64> {
    let mut values: Vec<f64> = k.symmetric_eigenvalues().iter().map(|value| value.max(0.0)).collect();
    values.sort_by(|a, b| b.total_cmp(a));
    values
}
