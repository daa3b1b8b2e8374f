//! The few directions that hold most of a user's channel, on a large array.

use num_complex::Complex64;
use pulp::Simd;

use crate::kernels::dispatched;
use crate::kernels::vector::{add_scaled, inner};

/// A direction with less than this share of its length left after orthogonalising is rounding error.
const INDEPENDENT: f64 = 1e-7;

/// Up to `most` orthonormal rows that span about the strongest subspace of the rows of `paths`, which come strongest
/// first. It takes the first independent rows, and improves them by one step of the power method.
pub fn strongest_subspace(paths: &[Complex64], antennas: usize, most: usize) -> Vec<Complex64> {
    dispatched!(power_step(paths: &'a [Complex64], antennas: usize, most: usize) -> Vec<Complex64>)
}

#[inline(always)]
fn power_step<S: Simd>(simd: S, paths: &[Complex64], antennas: usize, most: usize) -> Vec<Complex64> {
    let first = orthonormal(simd, paths, antennas, most);
    if first.len() < most * antennas {
        return first;
    }
    let mut stepped = vec![Complex64::ZERO; first.len()];
    for path in paths.chunks_exact(antennas) {
        for (sum, row) in stepped.chunks_exact_mut(antennas).zip(first.chunks_exact(antennas)) {
            add_scaled(simd, sum, inner(simd, path, row), path);
        }
    }
    orthonormal(simd, &stepped, antennas, most)
}

/// Gram–Schmidt, which skips the rows that add nothing.
#[inline(always)]
fn orthonormal<S: Simd>(simd: S, rows: &[Complex64], antennas: usize, most: usize) -> Vec<Complex64> {
    let (mut basis, mut rest) = (Vec::new(), Vec::new());
    for row in rows.chunks_exact(antennas) {
        row.clone_into(&mut rest);
        for earlier in basis.chunks_exact(antennas) {
            let overlap = inner(simd, earlier, &rest);
            add_scaled(simd, &mut rest, -overlap, earlier);
        }
        let length = inner(simd, &rest, &rest).re.sqrt();
        if length > INDEPENDENT * inner(simd, row, row).re.sqrt() {
            basis.extend(rest.iter().map(|entry| entry / length));
        }
        if basis.len() == most * antennas {
            break;
        }
    }
    basis
}
