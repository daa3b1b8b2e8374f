//! Plane waves exp(j2π·k·u) at many points u, for many vectors k.

use nalgebra::Vector3;
use num_complex::Complex64;
use pulp::Simd;

use super::algebra::{Matrix, energy};
use super::complex::Cx;
use super::lanes::{Double, Lanes, Single, dispatched};
use super::matrix::shared_product;

type Vector = Vector3<f64>;

/// Registers of waves that a scan takes at a time.
const REGISTERS: usize = 2;

/// Each coordinate of the first of `vectors`, one in each lane. Lanes beyond the last hold zeros.
#[inline(always)]
fn side_by_side<V: Lanes>(zero: V, vectors: &[Vector]) -> [V; 3] {
    let mut lanes = [zero; 3];
    for (lane, vector) in vectors.iter().take(V::COUNT).enumerate() {
        (0..3).for_each(|axis| lanes[axis].set(lane, vector[axis]));
    }
    lanes
}

#[inline(always)]
fn wave<V: Lanes>([x, y, z]: [V; 3], [u, v, w]: [V; 3]) -> Cx<V> {
    Cx::phasor((x * u).plus(y, v).plus(z, w))
}

/// The waves, with a row for each point and a column for each vector.
pub fn steering(points: &[Vector], vectors: &[Vector]) -> Matrix {
    #[inline(always)]
    fn with<S: Simd>(simd: S, points: &[Vector], vectors: &[Vector]) -> Matrix {
        let (zero, mut waves) = (Double::zero(simd), Matrix::zeros(points.len(), vectors.len()));
        for (block, some) in points.chunks(S::F64_LANES).enumerate() {
            let lanes = side_by_side(zero, some);
            for (vector, column) in vectors.iter().zip(waves.as_mut_slice().chunks_exact_mut(points.len())) {
                let wave = wave(lanes, zero.splat_point(vector));
                let entries = column[block * S::F64_LANES..].iter_mut().zip(0..S::F64_LANES);
                entries.for_each(|(entry, lane)| *entry = wave.get(lane));
            }
        }
        waves
    }
    dispatched!(with(points: &'a [Vector], vectors: &'a [Vector]) -> Matrix)
}

/// Shows `visit` |aᴴy|² for the wave a of each of `vectors` and each of `columns` y, over the energy of all columns.
/// Each call has the index of a first vector and of a column, and the values from that vector on.
///
/// Single precision finds a peak well enough, and twice as fast. Making the waves anew costs less than fetching them.
#[inline(always)]
fn scan<S: Simd>(
    simd: S,
    (points, vectors): (&[Vector], &[Vector]),
    columns: &Matrix,
    mut visit: impl FnMut(usize, usize, Single<S>),
) {
    if columns.is_empty() {
        return;
    }
    let (zero, scale) = (Single::zero(simd), energy(columns).max(f64::MIN_POSITIVE).sqrt().recip());
    let single = |entry: &Complex64| Cx { re: (entry.re * scale) as f32, im: (entry.im * scale) as f32 };
    let shared: Vec<Cx<f32>> = columns.as_slice().iter().map(single).collect();
    let coordinates: Vec<[f32; 3]> = points.iter().map(|point| point.map(|along| along as f32).into()).collect();
    let (mut waves, mut sums) =
        (Cx::zeros(zero, REGISTERS * points.len()), Cx::zeros(zero, REGISTERS * columns.ncols()));
    for (block, some) in vectors.chunks(REGISTERS * S::F32_LANES).enumerate() {
        for (some, waves) in some.chunks(S::F32_LANES).zip(waves.chunks_exact_mut(points.len())) {
            let lanes = side_by_side(zero, some);
            for (entry, &[x, y, z]) in waves.iter_mut().zip(&coordinates) {
                *entry = wave(lanes, [zero.broadcast(x), zero.broadcast(y), zero.broadcast(z)]);
            }
        }
        shared_product::<_, REGISTERS>(&mut sums, &shared, &waves, points.len());
        for register in 0..some.len().div_ceil(S::F32_LANES) {
            let first = (block * REGISTERS + register) * S::F32_LANES;
            for (column, sums) in sums.chunks_exact(REGISTERS).enumerate() {
                visit(first, column, sums[register].norm_sqr());
            }
        }
    }
}

/// ‖aᴴ·`columns`‖² for the wave a of each of `vectors`, to single precision.
pub fn strengths(points: &[Vector], vectors: &[Vector], columns: &Matrix) -> Vec<f64> {
    #[inline(always)]
    fn with<S: Simd>(simd: S, points: &[Vector], vectors: &[Vector], columns: &Matrix) -> Vec<f64> {
        let (mut sums, whole) = (Single::zero(simd).repeated(vectors.len().div_ceil(S::F32_LANES)), energy(columns));
        scan(
            simd,
            (points, vectors),
            columns,
            #[inline(always)]
            |first, _, shares| sums[first / S::F32_LANES] += shares,
        );
        (0..vectors.len()).map(|index| sums[index / S::F32_LANES].get(index % S::F32_LANES) * whole).collect()
    }
    dispatched!(with(points: &'a [Vector], vectors: &'a [Vector], columns: &'a Matrix) -> Vec<f64>)
}

/// For each column y, the indices of the `vectors` whose wave a has an |aᴴy|² above `least`, each after that value.
pub fn matches(points: &[Vector], vectors: &[Vector], columns: &Matrix, least: f64) -> Vec<Vec<(f64, usize)>> {
    type Matches = Vec<Vec<(f64, usize)>>;
    #[inline(always)]
    fn with<S: Simd>(simd: S, points: &[Vector], vectors: &[Vector], columns: &Matrix, least: f64) -> Matches {
        let (mut found, whole) = (vec![Vec::new(); columns.ncols()], energy(columns));
        scan(
            simd,
            (points, vectors),
            columns,
            #[inline(always)]
            |first, column, shares| {
                if f64::from(shares.greatest()) * whole > least {
                    let all = shares.lanes().iter().map(|&share| f64::from(share) * whole).zip(first..vectors.len());
                    found[column].extend(all.filter(|(value, _)| *value > least));
                }
            },
        );
        found
    }
    dispatched!(with(points: &'a [Vector], vectors: &'a [Vector], columns: &'a Matrix, least: f64) -> Matches)
}

/// For each column y, the index of the one of `vectors` whose wave a has the greatest |aᴴy|.
pub fn best_matches(points: &[Vector], vectors: &[Vector], columns: &Matrix) -> Vec<usize> {
    #[inline(always)]
    fn with<S: Simd>(simd: S, points: &[Vector], vectors: &[Vector], columns: &Matrix) -> Vec<usize> {
        let mut best = vec![(0.0, 0); columns.ncols()];
        scan(
            simd,
            (points, vectors),
            columns,
            #[inline(always)]
            |first, column, shares| {
                if shares.greatest() > best[column].0 {
                    let all = shares.lanes().iter().copied().zip(first..vectors.len());
                    best[column] = all.fold(best[column], |best, next| if next.0 > best.0 { next } else { best });
                }
            },
        );
        best.into_iter().map(|(_, index)| index).collect()
    }
    dispatched!(with(points: &'a [Vector], vectors: &'a [Vector], columns: &'a Matrix) -> Vec<usize>)
}
