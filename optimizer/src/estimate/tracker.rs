//! Follows a drifting channel from single measurements, with no travel.
//!
//! Drift turns and scales each path as a whole. A measurement has a number for each antenna, so it tells the factors
//! of all the paths at once, and a Kalman filter carries them from one to the next. How fast the channel drifts is not
//! known, so there is a filter for each of several speeds, and the one that has lately predicted best is believed.

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;

use super::algebra::{
    Matrix, column_energies, energy, inner, mean_power, outer, phasor, pick_columns, pick_rows, product, scale_rows,
    scaled,
};
use super::delays::Band;
use super::prediction::{PathSum, in_phase_with};
use super::wideband::reshaped;
use super::{Estimate, EstimateError, Measurement, PhaseReference};
use crate::channel::Paths;
use crate::order::{largest, largest_first};

/// The strongest paths have a factor each, and all others share the last.
const MOST_FACTORS: usize = 24;
/// Variances of a path's step in phase from one measurement to the next, in square radians.
const SPEEDS: [f64; 6] = [1e-5, 1e-4, 1e-3, 1e-2, 6e-2, 0.4];
/// Variances of the step in amplitude, relative to that in phase: a moving scatterer, and fading.
const FADING: [f64; 2] = [0.02, 1.0];
/// The weight of a filter's earlier record at each step.
const MEMORY: f64 = 0.9;
/// A model that is off by less than this share of the mean power always fits: −17 dB.
const TOLERATED: f64 = 0.02;
/// A prediction that is off by this share of the mean power was no better than a guess.
const JUMP: f64 = 0.5;

/// One user's model, kept up to date.
#[derive(Clone, Debug)]
pub struct Tracker {
    /// The estimate's paths, in units of the root of `power`.
    surveyed: PathSum,
    /// Their gains, corrected by what the factors could not explain.
    corrected: Matrix,
    /// The paths that each factor multiplies.
    groups: Vec<Vec<usize>>,
    filters: Vec<Filter>,
    phase_reference: PhaseReference,
    power: f64,
    noise: f64,
    model_error: f64,
}

/// The model after a measurement.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Tracked {
    /// The channel as it is now. If the model no longer fits, this holds only where the measurement was taken.
    pub paths: Paths,
    /// False once drift of the paths cannot explain the measurement. It is then time for a new survey.
    pub fits: bool,
    /// What that drift leaves unexplained, noise included, relative to the estimate's mean power.
    pub misfit_db: f64,
}

/// A Kalman filter on the factors' real parts, followed by their imaginary parts.
#[derive(Clone, Debug)]
struct Filter {
    speed: f64,
    fading: f64,
    mean: DVector<f64>,
    covariance: DMatrix<f64>,
    /// The log-likelihood of recent measurements.
    record: f64,
}

impl Tracker {
    /// Starts from the channel as it was when `estimate` was measured.
    pub fn new(estimate: &Estimate) -> Tracker {
        let surveyed = PathSum {
            gains: scaled(estimate.sum.gains.clone(), estimate.power.sqrt().recip()),
            ..estimate.sum.clone()
        };
        let order = largest_first(&column_energies(&surveyed.gains));
        let (strong, weak) = order.split_at(order.len().min(MOST_FACTORS - 1));
        let groups: Vec<Vec<usize>> =
            strong.chunks(1).chain((!weak.is_empty()).then_some(weak)).map(Vec::from).collect();
        let size = 2 * groups.len();
        let filter = |speed, fading| Filter {
            speed,
            fading,
            mean: DVector::from_fn(size, |index, _| f64::from(index < groups.len())),
            covariance: DMatrix::zeros(size, size),
            record: 0.0,
        };
        Tracker {
            filters: SPEEDS.iter().flat_map(|&speed| FADING.map(|fading| filter(speed, fading))).collect(),
            corrected: surveyed.gains.clone(),
            surveyed,
            groups,
            phase_reference: estimate.phase_reference,
            power: estimate.power,
            noise: estimate.noise_variance / estimate.power,
            model_error: 10f64.powf(estimate.model_error_db / 10.0),
        }
    }

    /// Takes in a measurement, made anywhere in the region. One that does not fit leaves the tracker as it was,
    /// so a single glitch does no lasting harm.
    ///
    /// # Errors
    ///
    /// If the measurement is not finite, or has other antennas or subcarriers than the estimate's.
    pub fn update(&mut self, measurement: &Measurement) -> Result<Tracked, EstimateError> {
        measurement.check(0, (self.corrected.nrows(), self.surveyed.subcarriers_hz.len().max(1)))?;
        let phases = self.surveyed.phases(&measurement.position_m);
        let predicted = product(&self.corrected, &self.turned(&phases, &self.filters));
        let band = Band::new(&self.surveyed.subcarriers_hz);
        let y = scaled(
            in_phase_with(&measurement.h, &predicted, band.as_ref(), self.phase_reference),
            self.power.sqrt().recip(),
        );
        let turn = phasor(predicted.dotc(&y));
        let y = y * turn.conj();

        let parts = self.parts(&phases);
        let (gram, seen) = (inner(&parts, &parts), inner(&parts, &reshaped(y.clone(), y.len())));
        let filters: Option<Vec<Filter>> =
            self.filters.iter().map(|filter| filter.updated(&gram, &seen, self.noise + self.model_error)).collect();
        let filters = filters.ok_or(EstimateError::Degenerate)?;
        let moving = self.turned(&phases, &filters);
        let misfit = mean_power(&(&y - product(&self.surveyed.gains, &moving)));
        let fits = self.still_fits(&y, &predicted, misfit);
        let corrected = self.corrected_towards(&y, &moving);

        let model_error = self.model_error.max(misfit - self.noise) + believed(&filters).error(&gram) / y.len() as f64;
        let model_error = if fits { model_error } else { model_error.max(JUMP) };
        let gains = scale_rows(
            corrected.transpose(),
            self.factors(believed(&filters)).iter().map(|factor| factor * turn * self.power.sqrt()),
        )
        .transpose();
        let paths = PathSum { gains, ..self.surveyed.clone() }.paths(Some((model_error + self.noise, model_error)));
        if fits {
            (self.filters, self.corrected) = (filters, corrected);
        }
        Ok(Tracked { paths, fits, misfit_db: 10.0 * misfit.max(f64::MIN_POSITIVE).log10() })
    }

    fn still_fits(&self, y: &Matrix, predicted: &Matrix, misfit: f64) -> bool {
        // The fewer numbers a measurement has, the more its error varies by chance.
        let allowed = (self.noise + self.model_error) * (2.0 + 6.0 / (y.len() as f64).sqrt()) + TOLERATED;
        // After a jump, a small misfit proves nothing if the factors could explain anything, or if nothing is there.
        let jumped = mean_power(&(y - predicted)) > JUMP + allowed;
        let provable = y.len() >= 2 * self.groups.len() && mean_power(y) > 4.0 * allowed;
        misfit < allowed && (provable || !jumped)
    }

    /// The gains with what the factors leave of `y`, as far as that is the model's error and not noise.
    fn corrected_towards(&self, y: &Matrix, moving: &Matrix) -> Matrix {
        let missed = y - product(&self.corrected, moving);
        let off = self.model_error.max(mean_power(&missed) - self.noise);
        let step = off / (off + self.noise) / energy(moving).max(f64::MIN_POSITIVE);
        &self.corrected + scaled(outer(&missed, moving), step)
    }

    /// The paths' `phases` times the factors that `filters` believe in.
    fn turned(&self, phases: &Matrix, filters: &[Filter]) -> Matrix {
        scale_rows(phases.clone(), self.factors(believed(filters)))
    }

    /// Each path's factor.
    fn factors(&self, filter: &Filter) -> Vec<Complex64> {
        let mut factors = vec![Complex64::ONE; self.corrected.ncols()];
        for (group, paths) in self.groups.iter().enumerate() {
            paths.iter().for_each(|&path| factors[path] = filter.factor(group));
        }
        factors
    }

    /// What each group adds to a measurement for a factor of 1, as a column.
    fn parts(&self, phases: &Matrix) -> Matrix {
        let part = |paths: &Vec<usize>| {
            product(&pick_columns(&self.corrected, paths.iter().copied()), &pick_rows(phases, paths))
        };
        let entries = self.groups.iter().flat_map(|paths| Vec::from(part(paths).data)).collect();
        Matrix::from_vec(self.corrected.nrows() * phases.ncols(), self.groups.len(), entries)
    }
}

fn believed(filters: &[Filter]) -> &Filter {
    &filters[largest(&filters.iter().map(|filter| filter.record).collect::<Vec<_>>())]
}

/// The real matrix that acts on real parts above imaginary parts as `complex` does on complex numbers.
fn as_real(complex: &Matrix) -> DMatrix<f64> {
    let (rows, columns) = complex.shape();
    DMatrix::from_fn(2 * rows, 2 * columns, |row, column| {
        let entry = complex[(row % rows, column % columns)];
        [[entry.re, -entry.im], [entry.im, entry.re]][row / rows][column / columns]
    })
}

impl Filter {
    fn factor(&self, group: usize) -> Complex64 {
        Complex64::new(self.mean[group], self.mean[self.mean.len() / 2 + group])
    }

    /// After a step of drift, and a measurement y = A·factors + noise with `gram` = AᴴA and `seen` = Aᴴy.
    #[inline(never)]
    fn updated(&self, gram: &Matrix, seen: &Matrix, noise: f64) -> Option<Filter> {
        /// A path that has faded away can still come back.
        const FAINTEST: f64 = 0.1;
        let (count, mut drifted) = (self.mean.len() / 2, self.covariance.clone());
        for group in 0..count {
            let (along, power) = (phasor(self.factor(group)), self.factor(group).norm_sqr().max(FAINTEST));
            // A step φ along the circle also leaves the tangent by φ²/2, whose mean square is 3/4 of the variance squared.
            let radial = self.speed * (self.fading + 0.75 * self.speed);
            for (step, variance) in [(along * Complex64::I, self.speed), (along, radial)] {
                let parts = [(group, step.re), (count + group, step.im)];
                for ((row, a), (column, b)) in parts.into_iter().flat_map(|a| parts.map(|b| (a, b))) {
                    drifted[(row, column)] += variance * power * a * b;
                }
            }
        }
        // With the information H and the slope s of the log-likelihood at the mean, the covariance P becomes
        // (P⁻¹ + H)⁻¹ and the mean moves by that times s. Up to a constant, the log-likelihood of the measurement is
        // that at the mean, plus half of s times the move, less half of ln|I + PH|.
        let information = as_real(gram) * (2.0 / noise);
        let pull = as_real(seen).column(0) * (2.0 / noise);
        let slope = &pull - &information * &self.mean;
        let before = drifted.cholesky()?;
        let after = (before.inverse() + information).cholesky()?;
        let change = after.solve(&slope);
        let at_mean = (pull + &slope).dot(&self.mean) / 2.0;
        let likelihood = at_mean + (slope.dot(&change) - before.ln_determinant() - after.ln_determinant()) / 2.0;
        let record = MEMORY * self.record + likelihood;
        record.is_finite().then(|| Filter { mean: &self.mean + change, covariance: after.inverse(), record, ..*self })
    }

    /// The squared error that the factors' doubt puts into the channel at another position, where the paths' phases
    /// are unrelated.
    fn error(&self, gram: &Matrix) -> f64 {
        (0..self.mean.len())
            .map(|index| self.covariance[(index, index)] * gram[(index % gram.nrows(), index % gram.nrows())].re)
            .sum()
    }
}
