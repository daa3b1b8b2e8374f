//! Finds the subcarriers that carry no channel: the guard bands and the carrier of an OFDM radio, which its driver
//! fills with zeros, noise or constants.

use num_complex::Complex64;

use super::sounding::{Measurement, Sounding};
use crate::kernels::algebra::{argsort_descending, median};

/// On fewer subcarriers there is no telling what is typical, and only zeros are left out.
const FEWEST_JUDGED: usize = 8;
/// A subcarrier whose mean power is this factor from the median is null: 20 dB. Fading moves with the antenna, so it
/// averages out over the positions.
const LEVEL_FACTOR: f64 = 100.0;
/// One that changes with position by under this share of what the others do holds a constant.
const CONSTANT: f64 = 1e-3;
/// The band is smooth if typical neighbours are less unlike than this. Unrelated ones have nearly 1.
const SMOOTH: f64 = 0.15;
/// In a smooth band, neighbours that are more unlike than this are not both channel. A step of 8 dB gives 0.3.
const BREAK: f64 = 0.3;
/// Between breaks, a run of under this share of the longest is null.
const SHORT_RUN: f64 = 0.25;

/// Their indices, in rising order. At least two subcarriers are kept.
pub fn null_subcarriers(sounding: &Sounding) -> Vec<usize> {
    let (count, all) = (sounding.subcarriers_hz.len(), &sounding.measurements);
    let product_at = |at: &Measurement, k, l| column(at, k).iter().zip(column(at, l)).map(|(a, b)| a.conj() * b).sum();
    let product = |k: usize, l: usize| all.iter().map(|at| -> Complex64 { product_at(at, k, l) }).sum::<Complex64>();
    let energies: Vec<f64> = (0..count).map(|k| product(k, k).re).collect();
    let mut is_null: Vec<bool> = energies.iter().map(|energy| !energy.is_normal()).collect();
    let live: Vec<usize> = (0..count).filter(|&k| !is_null[k]).collect();
    if live.len() >= FEWEST_JUDGED {
        let change_at =
            |at, k| column(at, k).iter().zip(column(&all[0], k)).map(|(a, b)| (a - b).norm_sqr()).sum::<f64>();
        let change = |k: usize| all.iter().map(|at| change_at(at, k)).sum::<f64>();
        let changes: Vec<f64> = (0..count).map(|k| change(k) / energies[k]).collect();
        let typical = |values: &[f64]| median(live.iter().map(|&k| values[k]).collect());
        let (level, typical_change) = (typical(&energies), typical(&changes));
        for &k in &live {
            let is_level = (level / LEVEL_FACTOR..level * LEVEL_FACTOR).contains(&energies[k]);
            is_null[k] = !is_level || changes[k] < CONSTANT * typical_change;
        }
        // 0 for equal columns at any phase, and 1 for orthogonal ones or for levels far apart.
        let unlike = |k, l| 1.0 - 2.0 * product(k, l).norm() / (energies[k] + energies[l]).max(f64::MIN_POSITIVE);
        short_runs(&sounding.subcarriers_hz, unlike).into_iter().for_each(|k| is_null[k] = true);
    }
    let nulls: Vec<usize> = (0..count).filter(|&k| is_null[k]).collect();
    if nulls.len() + 2 <= count { nulls } else { Vec::new() }
}

fn column(at: &Measurement, subcarrier: usize) -> &[Complex64] {
    &at.h.as_slice()[subcarrier * at.h.nrows()..][..at.h.nrows()]
}

/// The subcarriers of a smooth band that breaks cut off from the rest.
fn short_runs(subcarriers_hz: &[f64], unlike: impl Fn(usize, usize) -> f64) -> Vec<usize> {
    /// Across a gap of this many spacings a subcarrier is missing, and the channel may well differ.
    const WIDE_GAP: f64 = 1.5;
    let order = argsort_descending(subcarriers_hz);
    let links: Vec<(f64, f64)> = (order.windows(2))
        .map(|pair| (subcarriers_hz[pair[0]] - subcarriers_hz[pair[1]], unlike(pair[0], pair[1])))
        .collect();
    let (gaps, differences) = links.iter().copied().unzip();
    let spacing = median(gaps);
    if median(differences) > SMOOTH {
        return Vec::new();
    }
    let mut runs = vec![vec![order[0]]];
    for (&next, (gap, difference)) in order[1..].iter().zip(links) {
        match runs.last_mut() {
            Some(run) if difference < BREAK || gap > WIDE_GAP * spacing => run.push(next),
            _ => runs.push(vec![next]),
        }
    }
    let longest = runs.iter().map(Vec::len).max().unwrap_or(0) as f64;
    runs.into_iter().filter(|run| run.len() == 1 || (run.len() as f64) < SHORT_RUN * longest).flatten().collect()
}

/// `sounding` without the subcarriers `nulls`.
pub fn without_subcarriers(sounding: &Sounding, nulls: &[usize]) -> Sounding {
    let kept: Vec<usize> = (0..sounding.subcarriers_hz.len()).filter(|k| nulls.binary_search(k).is_err()).collect();
    let measurement = |at: &Measurement| Measurement { position_m: at.position_m, h: at.h.select_columns(&kept) };
    Sounding {
        subcarriers_hz: kept.iter().map(|&k| sounding.subcarriers_hz[k]).collect(),
        measurements: sounding.measurements.iter().map(measurement).collect(),
        ..*sounding
    }
}
