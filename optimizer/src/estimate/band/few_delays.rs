//! The few delays of one wave, off any grid.

use super::delays::{Band, LONGEST_STEP, significant};
use crate::kernels::algebra::{
    Matrix, add_to_diagonal, argmax, column_energies, energy, inner, outer, product, solve_real, whitener,
};

/// Gauss–Newton steps end once one would gain under this share of one value's noise.
const SETTLED: f64 = 0.02;
const MOST_STEPS: usize = 12;

/// Finds delays for responses that lie in the span of some taps.
pub struct DelaySearch<'a> {
    band: &'a Band,
    basis: &'a Matrix,
    shortlist: &'a [f64],
    /// The shortlist's waves in the basis.
    candidates: Matrix,
}

/// Delays with their gains at their best, and the step that they should take.
struct Delays {
    delays: Vec<f64>,
    /// What they leave of the responses' coordinates, and the energy of all that they leave.
    left: Matrix,
    left_energy: f64,
    step: Vec<f64>,
    promised_gain: f64,
}

impl<'a> DelaySearch<'a> {
    pub fn new(band: &'a Band, basis: &'a Matrix, shortlist: &'a [f64]) -> DelaySearch<'a> {
        DelaySearch { band, basis, shortlist, candidates: inner(basis, &band.waves(shortlist)) }
    }

    /// Up to `most` delays that leave only noise of the variance `noise`. None if more are needed.
    /// The responses are the basis times `coordinates`.
    pub fn few(&self, coordinates: &Matrix, noise: f64, most: usize) -> Option<Vec<f64>> {
        let mut found: Option<Delays> = None;
        loop {
            let (delays, left) = found.as_ref().map_or((&[][..], coordinates), |found| (&found.delays, &found.left));
            let next = self.shortlist[argmax(&column_energies(&inner(left, &self.candidates)))];
            let more = self.refined([delays, &[next]].concat(), coordinates, noise)?;
            match found {
                Some(found) if found.left_energy - more.left_energy <= noise * significant(coordinates.ncols()) => {
                    let values = self.band.len() * coordinates.ncols();
                    return (found.left_energy <= 2.0 * noise * values as f64).then_some(found.delays);
                }
                _ if more.delays.len() > most => return None,
                _ => found = Some(more),
            }
        }
    }

    fn refined(&self, delays: Vec<f64>, coordinates: &Matrix, noise: f64) -> Option<Delays> {
        let mut now = self.at(delays, coordinates)?;
        for _ in 0..MOST_STEPS {
            // Far above the noise, another delay is to come and will move these again.
            let values = (self.basis.ncols() * coordinates.ncols()) as f64;
            if now.promised_gain < SETTLED * noise.max(now.left_energy / values) {
                break;
            }
            let longest = now.step.iter().fold(0.0, |longest: f64, change| longest.max(change.abs()));
            let tried = |size: f64| {
                let size = size * (LONGEST_STEP / longest).min(1.0);
                let moved = now.delays.iter().zip(&now.step).map(|(delay, change)| delay + size * change).collect();
                self.at(moved, coordinates).filter(|moved| moved.left_energy < now.left_energy)
            };
            let Some(better) = [1.0, 0.3].into_iter().find_map(tried) else { break };
            now = better;
        }
        Some(now)
    }

    /// With the waves A, their slopes S and the gains G = (AᴴA)⁻¹AᴴY, the curvature is that of S outside A's span,
    /// times G·Gᴴ entry by entry, and a delay's pull is the diagonal of Sᴴ(Y − AG)Gᴴ.
    fn at(&self, delays: Vec<f64>, coordinates: &Matrix) -> Option<Delays> {
        let waves = self.band.waves(&delays);
        let w = whitener(&add_to_diagonal(inner(&waves, &waves), 1e-11 * self.band.len() as f64))?;
        let (slopes, orthonormal) = (self.band.slopes(&waves), outer(&waves, &w));
        let outside = &slopes - product(&orthonormal, &inner(&orthonormal, &slopes));
        let in_basis = inner(self.basis, &orthonormal);
        let shares = inner(&in_basis, coordinates);
        let gains = inner(&w, &shares);
        let curvature = inner(&outside, &outside).zip_map(&outer(&gains, &gains), |a, b| (a * b.conj()).re);
        let pull = outer(&product(&inner(&outside, self.basis), coordinates), &gains);
        let pulls: Vec<f64> = (0..delays.len()).map(|index| pull[(index, index)].re).collect();
        let step = solve_real(curvature, pulls.clone());
        Some(Delays {
            left: coordinates - product(&in_basis, &shares),
            left_energy: energy(coordinates) - energy(&shares),
            promised_gain: step.iter().zip(pulls).map(|(change, pull)| change * pull).sum(),
            delays,
            step,
        })
    }
}
