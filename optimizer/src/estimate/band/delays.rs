//! Responses over subcarriers as sums of delays.
//!
//! A delay τ is a plane wave over the points −f. Here f is in units of the band's width, and τ in their inverse.

use std::f64::consts::{PI, TAU};

use nalgebra::Vector3;
use num_complex::Complex64;

use crate::channel::Point;
use crate::estimate::fit::aperture::{Dictionary, steering};
use crate::kernels::algebra::{
    Matrix, add_to_diagonal, argmax, argsort_descending, column_energies, energy, folded, inner, pick_columns, product,
    scale_rows, solve,
};

/// Grid points in the delay that the band just resolves.
const OVERSAMPLING: f64 = 2.0;
/// The delays that are weighed exactly, after a look at all of them.
const SHORTLIST: usize = 320;
/// Responses are folded to this many before delays are chosen for them.
pub const SCREENED_COLUMNS: usize = 32;
/// A delay whose wave has less than this share outside the span of those chosen would only make the gains huge.
const LEAST_NEW: f64 = 1e-6;
/// A step of a delay stays within the main lobe.
pub const LONGEST_STEP: f64 = 0.25;

pub struct Band {
    points: Vec<Point>,
    width_hz: f64,
    /// Delays that differ by this look the same on evenly spaced subcarriers.
    period: f64,
    /// Delays over one period.
    grid: Dictionary,
}

/// Delays that together can make some responses.
#[derive(Clone)]
pub struct Taps {
    /// The most useful first.
    pub delays: Vec<f64>,
    /// Orthonormal columns, of which the first k span the first k delays.
    pub basis: Matrix,
}

fn as_vectors(delays: impl IntoIterator<Item = f64>) -> Vec<Vector3<f64>> {
    delays.into_iter().map(|delay| Vector3::new(delay, 0.0, 0.0)).collect()
}

impl Band {
    /// None for fewer than two different subcarriers.
    pub fn new(subcarriers_hz: &[f64]) -> Option<Band> {
        let mut rising = subcarriers_hz.to_vec();
        rising.sort_by(f64::total_cmp);
        let mut gaps: Vec<f64> = rising.windows(2).map(|pair| pair[1] - pair[0]).collect();
        gaps.sort_by(f64::total_cmp);
        let spacing = *gaps.get(gaps.len().checked_sub(1)? / 2).filter(|gap| gap.is_normal())?;
        let width_hz = rising.last()? - rising.first()? + spacing;
        let period = (width_hz / spacing).min(4.0 * rising.len() as f64);
        let points: Vec<Point> = as_vectors(subcarriers_hz.iter().map(|hz| -hz / width_hz));
        // A narrow band is cheap, and gets a finer grid.
        let count = (period * OVERSAMPLING).round().max(64.0);
        let delays = (0..count as usize).map(|index| period * (index as f64 / count - 0.25));
        Some(Band { grid: Dictionary::new(&points, as_vectors(delays)), points, width_hz, period })
    }

    pub fn len(&self) -> usize {
        self.points.len()
    }

    pub fn seconds(&self, delay: f64) -> f64 {
        delay / self.width_hz
    }

    /// The subcarriers' indices in order of frequency.
    pub fn order(&self) -> Vec<usize> {
        argsort_descending(&self.points.iter().map(|point| point.x).collect::<Vec<_>>())
    }

    /// A row for each subcarrier, and a column for each delay.
    pub fn waves(&self, delays: &[f64]) -> Matrix {
        steering(&self.points, &as_vectors(delays.iter().copied()))
    }

    /// The delays at which `responses`, a column each, are strongest.
    ///
    /// The subcarriers fix a delay only up to the period, and the choice decides what lies between them. Real delays
    /// keep together, so the period is cut in the longest stretch that has none.
    pub fn shortlist(&self, responses: &Matrix) -> Vec<f64> {
        /// Delays weaker than this, relative to the strongest, may be side lobes.
        const FAINT: f64 = 0.003;
        let middle = self.points.iter().map(|point| point.x).sum::<f64>() / self.len() as f64;
        let taper = self.points.iter().map(|point| 0.08 + 0.92 * (PI * (point.x - middle)).cos().powi(2));
        let profile = self.grid.strengths(&scale_rows(folded(responses, self.profiled_columns()), taper));
        let (order, count) = (argsort_descending(&profile), profile.len());
        let (peak, quiet) = (profile[order[0]], profile[order[count - 1 - count / 8]]);
        let level = (FAINT * peak).max(2.0 * quiet).min(peak);
        let loud: Vec<usize> = (0..count).filter(|&index| profile[index] >= level).collect();
        let gap_before = |at: usize| (loud[at] + count - 1 - loud[(at + loud.len() - 1) % loud.len()]) % count;
        let first = argmax(&(0..loud.len()).map(|at| gap_before(at) as f64).collect::<Vec<_>>());
        // Weak paths come late more often than early.
        let cut = loud.get(first).map_or(0, |at| (at + count - gap_before(first) / 4) % count);
        let unwrapped = |index: usize| self.grid.vectors[index].x + if index < cut { self.period } else { 0.0 };
        let shift = unwrapped(order[0]) - self.grid.vectors[order[0]].x;
        order.iter().take(SHORTLIST).map(|&index| unwrapped(index) - shift).collect()
    }

    /// For each column, the one delay that explains it best.
    ///
    /// With c = Σ conj(wave)·response, Newton's steps lead from the grid to the top of |c|².
    pub fn single_delays(&self, responses: &Matrix) -> Vec<f64> {
        const STEPS: usize = 4;
        let mut delays: Vec<f64> = self.grid.best_matches(responses).map(|peak| peak.x).collect();
        for _ in 0..STEPS {
            let waves = self.waves(&delays);
            let columns = waves.as_slice().chunks(self.len()).zip(responses.as_slice().chunks(self.len()));
            for (delay, (wave, response)) in delays.iter_mut().zip(columns) {
                let [mut sum, mut first, mut second] = [Complex64::ZERO; 3];
                for ((wave, response), point) in wave.iter().zip(response).zip(&self.points) {
                    let term = wave.conj() * response;
                    (sum, first, second) = (sum + term, first + term * point.x, second + term * (point.x * point.x));
                }
                let curvature = TAU * ((sum.conj() * second).re - first.norm_sqr());
                if curvature > 0.0 {
                    *delay += ((sum.conj() * first).im / curvature).clamp(-LONGEST_STEP, LONGEST_STEP);
                }
            }
        }
        delays
    }

    /// Up to `most` of `shortlist` that leave only noise of `responses`, by orthogonal least squares.
    /// The noise's variance is at most `noise`, and is taken to be less once less is left.
    pub fn taps(&self, responses: &Matrix, shortlist: &[f64], noise: f64, most: usize) -> Taps {
        let (rows, few, candidates) = (self.len(), folded(responses, SCREENED_COLUMNS), self.waves(shortlist));
        let noise = noise * responses.ncols() as f64 / few.ncols() as f64;
        // Of the candidates and the responses, only what lies outside the basis counts. These are its products.
        let (mut overlaps, mut lengths, mut left) =
            (inner(&few, &candidates), column_energies(&candidates), energy(&few));
        let mut taps = Taps { delays: Vec::new(), basis: Matrix::zeros(rows, 0) };
        for count in 0..most.min(rows) {
            let gain =
                |(seen, length): (f64, &f64)| if *length > LEAST_NEW * rows as f64 { seen / length } else { 0.0 };
            let gains: Vec<f64> = column_energies(&overlaps).into_iter().zip(&lengths).map(gain).collect();
            let best = argmax(&gains);
            let variance = noise.min(left.max(0.0) / ((rows - count) * few.ncols()) as f64);
            if gains[best] <= variance * significant(few.ncols()) && count > 0 {
                break;
            }
            // The second pass removes what rounding has left of the basis.
            let outside = |wave: Matrix| &wave - product(&taps.basis, &inner(&taps.basis, &wave));
            let unit = outside(outside(pick_columns(&candidates, [best]))).normalize();
            let (in_candidates, in_responses) = (inner(&candidates, &unit), inner(&few, &unit));
            let columns = overlaps.as_mut_slice().chunks_mut(few.ncols()).zip(&mut lengths);
            for ((overlaps, length), share) in columns.zip(in_candidates.as_slice()) {
                overlaps
                    .iter_mut()
                    .zip(in_responses.as_slice())
                    .for_each(|(overlap, own)| *overlap -= own * share.conj());
                *length -= share.norm_sqr();
            }
            left -= energy(&in_responses);
            taps.delays.push(shortlist[best]);
            taps.basis.extend(unit.as_slice().iter().copied());
        }
        taps
    }

    /// The least-squares gains of `delays`, a row for each.
    pub fn gains(&self, delays: &[f64], responses: &Matrix) -> Matrix {
        let waves = self.waves(delays);
        let gram = add_to_diagonal(inner(&waves, &waves), 1e-11 * self.len() as f64);
        solve(&gram, &inner(&waves, responses)).unwrap_or_else(|| Matrix::zeros(delays.len(), responses.ncols()))
    }

    /// How each of the `waves` changes with its delay.
    pub fn slopes(&self, waves: &Matrix) -> Matrix {
        scale_rows(waves.clone(), self.points.iter().map(|point| Complex64::new(0.0, TAU * point.x)))
    }

    /// How many sums of the responses show where their delays lie. A wide band averages the noise by itself.
    fn profiled_columns(&self) -> usize {
        const VALUES: usize = 4096;
        (VALUES / self.len()).clamp(SCREENED_COLUMNS / 4, SCREENED_COLUMNS)
    }
}

/// The energy, in variances, that noise in so many columns rarely has along any one delay.
pub fn significant(columns: usize) -> f64 {
    columns as f64 + 4.0 * (columns as f64).sqrt() + 5.0
}
