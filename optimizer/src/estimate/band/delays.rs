//! Responses over subcarriers as sums of delays.
//!
//! A delay τ is a plane wave over the points −f. Here f is in units of the band's width, and τ in their inverse.

use std::f64::consts::{PI, TAU};

use nalgebra::Vector3;
use num_complex::Complex64;

use crate::channel::Point;
use crate::estimate::fit::aperture::{Dictionary, steering};
use crate::kernels::algebra::{
    Matrix, add_to_diagonal, argmax, argsort_descending, column_energies, energy, folded, inner, outer, pick_columns,
    product, row_energies, scale_rows, scaled, solve, solve_real,
};

/// Grid points in the delay that the band just resolves.
const OVERSAMPLING: f64 = 2.0;
/// The delays that are weighed exactly, after a look at all of them.
const SHORTLIST: usize = 320;
/// Responses are folded to this many before delays are chosen for them.
const SCREENED_COLUMNS: usize = 32;
/// A delay whose wave has less than this share outside the span of those chosen would only make the gains huge.
const LEAST_NEW: f64 = 1e-6;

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
        let profile = self.grid.strengths(&scale_rows(folded(responses, SCREENED_COLUMNS), taper));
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
    pub fn single_delays(&self, responses: &Matrix) -> Vec<f64> {
        let (mut peaks, mut first) = (vec![(0.0, 0.0); responses.ncols()], 0);
        self.grid.correlate(responses, |block| {
            for (peak, column) in peaks.iter_mut().zip(block.column_iter()) {
                let strengths: Vec<f64> = column.iter().map(Complex64::norm_sqr).collect();
                let best = argmax(&strengths);
                if strengths[best] > peak.0 {
                    *peak = (strengths[best], self.grid.vectors[first + best].x);
                }
            }
            first += block.nrows();
        });
        let refined =
            |(index, peak): (usize, &(f64, f64))| self.refined(vec![peak.1], &pick_columns(responses, [index]))[0];
        peaks.iter().enumerate().map(refined).collect()
    }

    /// Up to `most` of `shortlist` that leave only noise of `responses`, by orthogonal least squares.
    /// The noise's variance is at most `noise`, and is taken to be less once less is left.
    pub fn taps(&self, responses: &Matrix, shortlist: &[f64], noise: f64, most: usize) -> Taps {
        let (rows, mut left) = (self.len(), folded(responses, SCREENED_COLUMNS));
        let noise = noise * responses.ncols() as f64 / left.ncols() as f64;
        let mut candidates = self.waves(shortlist);
        let mut overlaps = inner(&candidates, &left);
        let (mut delays, mut basis) = (Vec::new(), Vec::new());
        while delays.len() < most.min(rows) {
            let lengths = column_energies(&candidates);
            let gain =
                |(seen, length): (f64, &f64)| if *length > LEAST_NEW * rows as f64 { seen / length } else { 0.0 };
            let gains: Vec<f64> = row_energies(&overlaps).into_iter().zip(&lengths).map(gain).collect();
            let best = argmax(&gains);
            let variance = noise.min(energy(&left) / ((rows - delays.len()) * left.ncols()) as f64);
            if gains[best] <= variance * significant(left.ncols()) && !delays.is_empty() {
                break;
            }
            let unit = scaled(pick_columns(&candidates, [best]), lengths[best].sqrt().recip());
            let (in_candidates, in_left) = (inner(&unit, &candidates), inner(&unit, &left));
            overlaps -= inner(&in_candidates, &in_left);
            candidates -= product(&unit, &in_candidates);
            left -= product(&unit, &in_left);
            delays.push(shortlist[best]);
            basis.extend_from_slice(unit.as_slice());
        }
        Taps { basis: Matrix::from_vec(rows, delays.len(), basis), delays }
    }

    /// Up to `most` delays, off the grid, that leave only noise of the variance `noise`. None if more are needed.
    pub fn few_delays(&self, responses: &Matrix, shortlist: &[f64], noise: f64, most: usize) -> Option<Vec<f64>> {
        let candidates = self.waves(shortlist);
        let (mut delays, mut left) = (Vec::new(), responses.clone());
        loop {
            let mut more = delays.clone();
            more.push(shortlist[argmax(&row_energies(&inner(&candidates, &left)))]);
            let more = self.refined(more, responses);
            let rest = self.left_over(&more, responses);
            if energy(&left) - energy(&rest) <= noise * significant(responses.ncols()) && !delays.is_empty() {
                return (energy(&left) <= 2.0 * noise * left.len() as f64).then_some(delays);
            }
            if delays.len() >= most {
                return None;
            }
            (delays, left) = (more, rest);
        }
    }

    /// The least-squares gains of `delays`, a row for each.
    pub fn gains(&self, delays: &[f64], responses: &Matrix) -> Matrix {
        let waves = self.waves(delays);
        let gram = add_to_diagonal(inner(&waves, &waves), 1e-11 * self.len() as f64);
        solve(&gram, &inner(&waves, responses)).unwrap_or_else(|| Matrix::zeros(delays.len(), responses.ncols()))
    }

    fn left_over(&self, delays: &[f64], responses: &Matrix) -> Matrix {
        responses - product(&self.waves(delays), &self.gains(delays, responses))
    }

    /// Gauss–Newton steps on the delays, with the gains always at their best.
    fn refined(&self, mut delays: Vec<f64>, responses: &Matrix) -> Vec<f64> {
        const LONGEST_STEP: f64 = 0.25;
        const STEPS: usize = 12;
        let mut left = self.left_over(&delays, responses);
        for _ in 0..STEPS {
            let slopes =
                scale_rows(self.waves(&delays), self.points.iter().map(|point| Complex64::new(0.0, TAU * point.x)));
            let (slopes, gains) = (self.left_over(&delays, &slopes), self.gains(&delays, responses));
            let curvature = inner(&slopes, &slopes).zip_map(&outer(&gains, &gains), |a, b| (a * b.conj()).re);
            let pull = outer(&inner(&slopes, &left), &gains);
            let step = solve_real(curvature, (0..delays.len()).map(|index| pull[(index, index)].re).collect());
            let longest = step.iter().fold(0.0, |longest: f64, change| longest.max(change.abs()));
            let tried = |size: f64| {
                let size = size * (LONGEST_STEP / longest).min(1.0);
                let moved: Vec<f64> = delays.iter().zip(&step).map(|(delay, change)| delay + size * change).collect();
                Some((self.left_over(&moved, responses), moved)).filter(|(rest, _)| energy(rest) < energy(&left))
            };
            let Some(better) = (longest > 1e-5).then(|| [1.0, 0.3].into_iter().find_map(tried)).flatten() else {
                break;
            };
            (left, delays) = better;
        }
        delays
    }
}

/// The energy, in variances, that noise in so many columns rarely has along any one delay.
fn significant(columns: usize) -> f64 {
    columns as f64 + 4.0 * (columns as f64).sqrt() + 5.0
}
