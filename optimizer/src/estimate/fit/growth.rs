//! The wave that a fit lacks most.
//!
//! Adding p·aaᴴ to K, where s = aᴴK⁻¹a is expected along a and q = ‖aᴴα‖² is seen, lowers a draw's cost by
//! pq/(1 + ps) − ln(1 + ps). That is greatest at p = (q − s)/s², where it is ρ − 1 − ln ρ with ρ = q/s.

use super::aperture::{Dictionary, WaveVector, steering};
use super::likelihood::{Fit, Wave};
use super::samples::Samples;
use crate::kernels::algebra::{argmax, column_energies, folded, inner, product};

/// The waves that are weighed exactly, after a cheaper look at all of them.
const SHORTLIST: usize = 32;
/// The cheaper look takes this many columns, or half as many if the shortlist is a good part of so few waves.
const SCREENED_COLUMNS: usize = 16;
const FEW_WAVES: usize = 1024;
/// Waves are also tried so many steps of the grid beside those of the fit.
const BESIDE: f64 = 0.7;

/// What a wave takes off one draw's cost, at the `ratio` ρ.
pub fn gain_at(ratio: f64) -> f64 {
    ratio - 1.0 - ratio.ln()
}

/// The wave that gains most, at its best power, and that gain. The dictionary's waves are a `step` apart.
pub fn likeliest_wave(fit: &Fit, samples: &Samples, dictionary: &Dictionary, step: f64) -> (Wave, f64) {
    let columns = if dictionary.vectors.len() <= FEW_WAVES { SCREENED_COLUMNS / 2 } else { SCREENED_COLUMNS };
    let mut vectors = dictionary.strongest(&folded(&fit.alpha(), columns), SHORTLIST);
    // A wave often stands for two paths. Beside it little is expected and little seen, so the cheaper look passes by.
    let domain = fit.model.domain;
    for wave in &fit.model.waves {
        for along in domain.tangents(&wave.vector, &WaveVector::zeros()) {
            vectors.extend([BESIDE, -BESIDE].map(|steps| domain.nearest(wave.vector + along * (steps * step))));
        }
    }
    let whitened = product(&fit.whitener, &steering(&samples.points, &vectors));
    let (expected, seen) = (column_energies(&whitened), column_energies(&inner(&fit.whitened_y, &whitened)));
    let ratios: Vec<f64> = seen.iter().zip(&expected).map(|(seen, expected)| (seen / expected).max(1.0)).collect();
    let best = argmax(&ratios);
    (
        Wave { vector: vectors[best], power: (ratios[best] - 1.0) / expected[best] },
        samples.draws() * gain_at(ratios[best]),
    )
}
