//! The part of a tracker that its survey has fixed.

use num_complex::Complex64;

use super::super::clock::reference::PhaseReference;
use super::super::prediction::PathSum;
use super::filter::Filter;
use super::span::Span;
use crate::channel::{Point, Region};
use crate::kernels::algebra::{Matrix, argsort_descending, column_energies, mean_power, pick_columns, scaled};

/// The strongest paths have a factor each. The others follow the mean of those.
const MOST_FACTORS: usize = 24;
/// Points of a region over which powers and errors are averaged.
const PROBES: usize = 16;

/// What drift does not change. Gains are in units of the root of `power`.
#[derive(Debug)]
pub struct Surveyed {
    pub span: Span,
    /// The paths that have no factor, and their mean power.
    pub scattered: PathSum,
    pub scattered_power: f64,
    probes_m: Vec<Point>,
    pub phase_reference: PhaseReference,
    pub power: f64,
}

fn some_of(sum: &PathSum, paths: &[usize]) -> PathSum {
    PathSum {
        departures: paths.iter().map(|&path| sum.departures[path]).collect(),
        delays_s: paths.iter().filter_map(|&path| sum.delays_s.get(path).copied()).collect(),
        gains: pick_columns(&sum.gains, paths.iter().copied()),
        subcarriers_hz: sum.subcarriers_hz.clone(),
        wavelength_m: sum.wavelength_m,
    }
}

impl Surveyed {
    pub fn new(sum: &PathSum, region_m: Region, phase_reference: PhaseReference, power: f64) -> Surveyed {
        let sum = PathSum { gains: scaled(sum.gains.clone(), power.sqrt().recip()), ..sum.clone() };
        let order = argsort_descending(&column_energies(&sum.gains));
        let (strong, weak) = order.split_at(order.len().min(MOST_FACTORS));
        // Multiples of the roots of primes cover a box evenly.
        let shares = |index: usize| Point::new(2.0, 3.0, 5.0).map(|prime: f64| (prime.sqrt() * index as f64).fract());
        let probe_m = |index| region_m.min + (region_m.max - region_m.min).component_mul(&shares(index));
        let mut surveyed = Surveyed {
            span: Span::new(some_of(&sum, strong)),
            scattered: some_of(&sum, weak),
            scattered_power: 0.0,
            probes_m: (1..=PROBES).map(probe_m).collect(),
            phase_reference,
            power,
        };
        surveyed.scattered_power = surveyed.mean_over_probes(|at_m| mean_power(&surveyed.scattered_at(at_m)));
        surveyed
    }

    pub fn mean_over_probes(&self, figure: impl Fn(Point) -> f64) -> f64 {
        self.probes_m.iter().copied().map(figure).sum::<f64>() / PROBES as f64
    }

    pub fn scattered_at(&self, position_m: Point) -> Matrix {
        let (antennas, subcarriers) = self.span.shape();
        let is_empty = self.scattered.departures.is_empty();
        if is_empty { Matrix::zeros(antennas, subcarriers) } else { self.scattered.channel(&position_m) }
    }

    /// The mean of `figure` over the factors, each weighted by its path's energy.
    pub fn mean_of(&self, filter: &Filter, figure: fn(&Complex64) -> Complex64) -> Complex64 {
        let weighted = filter.factors.iter().zip(&self.span.energies).map(|(factor, energy)| figure(factor) * energy);
        weighted.sum::<Complex64>() / self.span.energies.iter().sum::<f64>().max(f64::MIN_POSITIVE)
    }
}
