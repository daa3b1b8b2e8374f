//! Complex vectors of a single problem, with their entries side by side in a register.

use num_complex::Complex64;
use pulp::Simd;

/// aᴴb
#[inline(always)]
pub fn inner<S: Simd>(simd: S, a: &[Complex64], b: &[Complex64]) -> Complex64 {
    let ((a, a_rest), (b, b_rest)) = (S::as_simd_c64s(a), S::as_simd_c64s(b));
    let mut sum = simd.splat_c64s(Complex64::ZERO);
    for (&a, &b) in a.iter().zip(b) {
        sum = simd.add_c64s(sum, simd.conj_mul_e_c64s(a, b));
    }
    a_rest.iter().zip(b_rest).fold(simd.reduce_sum_c64s(sum), |sum, (a, b)| sum + a.conj() * b)
}

/// sum += factor·term
#[inline(always)]
pub fn add_scaled<S: Simd>(simd: S, sum: &mut [Complex64], factor: Complex64, term: &[Complex64]) {
    let ((sum, sum_rest), (term, term_rest)) = (S::as_mut_simd_c64s(sum), S::as_simd_c64s(term));
    let factors = simd.splat_c64s(factor);
    for (sum, &term) in sum.iter_mut().zip(term) {
        *sum = simd.mul_add_e_c64s(factors, term, *sum);
    }
    sum_rest.iter_mut().zip(term_rest).for_each(|(sum, term)| *sum += factor * term);
}

/// out = Σᵢ weights[i]·rows[i]
#[inline(always)]
pub fn combine<S: Simd>(simd: S, out: &mut [Complex64], rows: &[Complex64], weights: &[Complex64]) {
    // Four sums at a time stay in registers.
    let (length, block) = (out.len(), 4 * S::C64_LANES);
    let (blocks, rest) = out.split_at_mut(length / block * block);
    for (index, out) in S::as_mut_simd_c64s(blocks).0.as_chunks_mut::<4>().0.iter_mut().enumerate() {
        let mut sums = [simd.splat_c64s(Complex64::ZERO); 4];
        for (row, &weight) in weights.iter().enumerate() {
            let terms = S::as_simd_c64s(&rows[row * length + index * block..][..block]).0;
            for (sum, &term) in sums.iter_mut().zip(terms) {
                *sum = simd.mul_add_e_c64s(simd.splat_c64s(weight), term, *sum);
            }
        }
        *out = sums;
    }
    if !rest.is_empty() {
        rest.fill(Complex64::ZERO);
        for (row, &weight) in rows.chunks_exact(length).zip(weights) {
            add_scaled(simd, rest, weight, &row[blocks.len()..]);
        }
    }
}
