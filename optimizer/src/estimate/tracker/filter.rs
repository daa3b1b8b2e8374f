//! An extended Kalman filter on the paths' factors, for one speed of drift.
//!
//! The channel is Σ fₗ·aₗ(u) + r. The residual r is the model's own error where the antenna stands. It is no noise: it
//! stays the same from one measurement to the next, until the antenna moves or the paths drift.
//!
//! The error in a factor is taken along it and across it, so that drift in phase leaves amplitudes alone. The covariance
//! has the factors' radial parts and the residual's real ones, and then their tangential and imaginary ones. Outside
//! the paths' subspace there is only the residual, with one variance for all its entries.
//! All variances are relative to the estimate's mean power.

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;

use super::span::{Span, Split};
use crate::kernels::algebra::{Matrix, energy, phasor, product, scale_rows};

/// The variance of the receiver's step in gain from one measurement to the next: 0.05 dB rms.
const GAIN_STEP: f64 = 3e-5;
/// The variance of a measurement's own phase about the one that fits best, which leaves it free.
const FREE_PHASE: f64 = 1.0;
/// A step of more square radians is no longer nearly straight.
const LARGEST_STEP: f64 = 0.3;
/// A path that has faded away can still come back, as if it had this share of its power.
const FAINTEST: f64 = 0.1;
/// Less noise than this makes the covariance lose its digits.
pub const LEAST_NOISE: f64 = 1e-9;
/// The survey's noise counts as so many measured values, and no more than the second number are remembered.
const NOISE_MEMORY: (f64, f64) = (16.0, 200.0);
/// What is known of the model's error counts as so many values.
const ERROR_MEMORY: f64 = 8.0;
/// The values outside the subspace say little about drift, so the likelihood counts no more than these.
const COUNTED_OUTSIDE: f64 = 8.0;
/// The share of the power that is in waves which the survey took for one, and which drift apart. The residual shows
/// it only if a measurement has more values than there are paths.
const UNRESOLVED: f64 = 0.1;
/// The share of a change that may hide in the paths' factors falls by this for each value that would show it.
const HIDDEN_SHARE: f64 = 0.25;

/// How the paths change from one measurement to the next.
#[derive(Clone, Copy, Debug)]
pub struct Drift {
    /// The variance of a path's step in phase, in square radians.
    pub speed: f64,
    /// The variance of its step in amplitude, relative to that.
    pub fading: f64,
}

/// One variance for each value inside the subspace, and one for each outside.
#[derive(Clone, Copy, Debug)]
struct Variances {
    inside: f64,
    outside: f64,
}

#[derive(Clone, Debug)]
pub struct Filter {
    pub factors: Vec<Complex64>,
    pub residual: Split,
    covariance: DMatrix<f64>,
    outside_variance: f64,
    /// The variance of the residual at a place where it has not been measured, and the least that this is taken to be.
    model_error: Variances,
    least_error: Variances,
    pub noise: f64,
    noise_values: f64,
    /// The variance of each path's phase since the survey.
    pub drifted: f64,
}

/// The real matrix that acts on real parts above imaginary parts as `complex` does on complex numbers.
fn as_real(complex: &Matrix) -> DMatrix<f64> {
    let (rows, columns) = complex.shape();
    DMatrix::from_fn(2 * rows, 2 * columns, |row, column| {
        let entry = complex[(row % rows, column % columns)];
        [[entry.re, -entry.im], [entry.im, entry.re]][row / rows][column / columns]
    })
}

fn stacked(column: &Matrix) -> DVector<f64> {
    let parts = column.iter().map(|entry| entry.re).chain(column.iter().map(|entry| entry.im));
    DVector::from_iterator(2 * column.len(), parts)
}

impl Filter {
    /// Half of the model's error is taken to be in its directions, which lies inside the subspace, and half to be white.
    pub fn new(span: &Span, model_error: f64, noise: f64) -> Filter {
        let (paths, inside, (antennas, subcarriers)) = (span.energies.len(), span.dimensions(), span.shape());
        let crowding = (antennas * subcarriers) as f64 / inside as f64;
        let error = Variances { inside: model_error * (1.0 + crowding) / 2.0, outside: model_error / 2.0 };
        let mut filter = Filter {
            factors: vec![Complex64::ONE; paths],
            residual: Split { inside: Matrix::zeros(inside, 1), outside: Matrix::zeros(antennas, subcarriers) },
            covariance: DMatrix::zeros(2 * (paths + inside), 2 * (paths + inside)),
            outside_variance: 0.0,
            model_error: error,
            least_error: error,
            noise: noise.max(LEAST_NOISE),
            noise_values: NOISE_MEMORY.0,
            drifted: 0.0,
        };
        filter.add_to_residual(error);
        filter
    }

    /// How many complex numbers the covariance is about.
    fn states(&self) -> usize {
        self.covariance.nrows() / 2
    }

    /// How many values a measurement has inside the subspace, and outside it.
    fn values(&self) -> (f64, f64) {
        let inside = self.residual.inside.len();
        (inside as f64, self.residual.outside.len().saturating_sub(inside) as f64)
    }

    fn mean(&self, variances: Variances) -> f64 {
        let (inside, outside) = self.values();
        (inside * variances.inside + outside * variances.outside) / (inside + outside)
    }

    /// The variance of the residual at a place where it has not been measured.
    pub fn model_error(&self) -> f64 {
        self.mean(self.model_error)
    }

    fn add_to_state(&mut self, state: usize, real: f64, imaginary: f64) {
        let second = self.states() + state;
        self.covariance[(state, state)] += real;
        self.covariance[(second, second)] += imaginary;
    }

    fn add_to_residual(&mut self, Variances { inside, outside }: Variances) {
        (self.factors.len()..self.states()).for_each(|state| self.add_to_state(state, inside / 2.0, inside / 2.0));
        self.outside_variance += outside;
    }

    /// The state that scales all paths alike (`first` = 0) or turns them alike (`first` = `states()`), with `weights`.
    fn common(&self, first: usize, weights: impl Fn(usize) -> f64) -> DVector<f64> {
        let entry = |path: usize| self.factors.get(path).map_or(0.0, |factor| factor.norm() * weights(path));
        DVector::from_fn(2 * self.states(), |index, _| index.checked_sub(first).map_or(0.0, entry))
    }

    /// Moves to a place where the residual has this correlation with the present one.
    pub fn travel(&mut self, correlation: f64) {
        let (paths, states) = (self.factors.len(), self.states());
        let kept = |index: usize| if index % states < paths { 1.0 } else { correlation };
        self.covariance = self.covariance.map_with_location(|row, column, entry| entry * kept(row) * kept(column));
        self.outside_variance *= correlation * correlation;
        self.residual.inside.scale_mut(correlation);
        self.residual.outside.scale_mut(correlation);
        let (Variances { inside, outside }, fresh) = (self.model_error, 1.0 - correlation * correlation);
        self.add_to_residual(Variances { inside: fresh * inside, outside: fresh * outside });
    }

    /// Lets the time of `steps` measurements pass. `scattered` is the power of the paths that have no factor.
    pub fn wait(&mut self, span: &Span, drift: Drift, steps: f64, scattered: f64) {
        let step = (drift.speed * steps).min(LARGEST_STEP);
        // A path's step times the error in its factor is an error that the factor's straight line does not hold.
        let second = self.states();
        let doubt = |(path, energy): (usize, &f64)| energy * self.covariance[(second + path, second + path)];
        let curvature = step * span.energies.iter().enumerate().map(doubt).sum::<f64>() / self.values().0;
        for path in 0..self.factors.len() {
            let power = self.factors[path].norm_sqr();
            self.add_to_state(path, step * drift.fading * power.max(FAINTEST), step * power);
        }
        let gain = self.common(0, |_| 1.0);
        self.covariance.ger(GAIN_STEP * steps, &gain, &gain, 1.0);

        let unresolved = UNRESOLVED * HIDDEN_SHARE.powf(self.values().1);
        let unknown = step * (scattered + unresolved) * (-self.drifted).exp();
        self.distrust(unknown);
        self.travel((-step / 2.0).exp());
        self.add_to_residual(Variances { inside: unknown + curvature, outside: unknown });
        self.drifted += drift.speed * steps;
    }

    /// Allows for a sudden change of this power in the paths, of which `y` is the first measurement.
    pub fn jump(&mut self, span: &Span, power: f64, y: &Split) {
        let (inside, outside) = self.values();
        let variance = power * (inside + outside) / span.energies.iter().sum::<f64>();
        (0..self.factors.len()).for_each(|path| self.add_to_state(path, variance / 2.0, variance / 2.0));
        let seen = energy(&(&y.outside - &self.residual.outside)) / outside.max(1.0) - self.noise;
        let unexplained = seen.max(0.0) + power * HIDDEN_SHARE.powf(1.0 + outside);
        self.add_to_residual(Variances { inside: unexplained, outside: unexplained });
        self.model_error.inside += unexplained;
        self.model_error.outside += unexplained;
        self.drifted += power;
    }

    /// Takes the model to be off by this much more at any place where it has not been measured.
    pub fn distrust(&mut self, error: f64) {
        for variances in [&mut self.model_error, &mut self.least_error] {
            (variances.inside, variances.outside) = (variances.inside + error, variances.outside + error);
        }
    }

    /// Multiplies the whole channel by `gain`.
    pub fn amplify(&mut self, gain: f64) {
        self.factors.iter_mut().for_each(|factor| *factor *= gain);
        self.residual.inside.scale_mut(gain);
        self.residual.outside.scale_mut(gain);
        self.covariance *= gain * gain;
        self.outside_variance *= gain * gain;
        for error in [&mut self.model_error, &mut self.least_error] {
            (error.inside, error.outside) = (error.inside * gain * gain, error.outside * gain * gain);
        }
    }

    /// The coordinates of the paths' sum, where they have `coordinates`.
    pub fn sum(&self, coordinates: &Matrix) -> Matrix {
        product(coordinates, &Matrix::from_column_slice(self.factors.len(), 1, &self.factors))
    }

    /// H: how the coordinates of the channel depend on the state, with this share of the residual.
    fn jacobian(&self, coordinates: &Matrix, correlation: f64) -> DMatrix<f64> {
        let paths = self.factors.len();
        let turned = scale_rows(coordinates.transpose(), self.factors.iter().map(|&factor| phasor(factor)));
        as_real(&Matrix::from_fn(coordinates.nrows(), self.states(), |row, state| match state.checked_sub(paths) {
            None => turned[(state, row)],
            Some(own) => (correlation * f64::from(own == row)).into(),
        }))
    }

    /// The mean variance of a value that the state's error causes, with this share of the residual, and whatever the
    /// channel's own phase.
    pub fn variance(&self, coordinates: &Matrix, correlation: f64) -> f64 {
        let jacobian = self.jacobian(coordinates, correlation);
        let spread = &jacobian * &self.covariance * jacobian.transpose();
        let turn = stacked(&(self.sum(coordinates) * Complex64::I));
        let of_phase = turn.dot(&(&spread * &turn)) / turn.norm_squared().max(f64::MIN_POSITIVE);
        let inside = (spread.trace() - of_phase).max(0.0) / self.values().0;
        self.mean(Variances { inside, outside: correlation * correlation * self.outside_variance })
    }

    /// Takes in `y`, measured where the paths have `coordinates` and turned to the predicted phase. Gives its
    /// log-likelihood, up to a constant, and the channel there.
    pub fn correct(&mut self, span: &Span, coordinates: &Matrix, y: &Split, change: Change) -> Option<(f64, Split)> {
        let (jacobian, predicted) = (self.jacobian(coordinates, 1.0), self.sum(coordinates) + &self.residual.inside);
        let innovation = stacked(&(&y.inside - &predicted));
        let cross = &self.covariance * jacobian.transpose();
        let mut spread =
            &jacobian * &cross + DMatrix::identity(innovation.len(), innovation.len()) * (self.noise / 2.0);
        if matches!(change, Change::Drift { .. }) {
            let turn = stacked(&(&predicted * Complex64::I));
            spread.ger(FREE_PHASE, &turn, &turn, 1.0);
        }
        let spread = spread.cholesky()?;
        let inverse = spread.inverse();
        let weighted = &inverse * &innovation;
        let step = &cross * &weighted;
        let covariance = &self.covariance - &cross * &inverse * cross.transpose();
        self.covariance = (&covariance + covariance.transpose()) / 2.0;
        self.shift(&step, change);
        self.fix_phase(span);

        let (inside, outside) = self.values();
        let (missed, expected) = (&y.outside - &self.residual.outside, self.outside_variance + self.noise);
        let (surprise, noise_share) = (energy(&missed) / outside.max(1.0) / expected, self.noise / expected);
        self.residual.outside += missed.scale(1.0 - noise_share);
        self.outside_variance *= noise_share;

        // Expectation-maximisation: the mean square of the noise, given the measurement, over what it was taken to be.
        let excess = self.noise / 4.0 * (weighted.norm_squared() - inverse.trace());
        let excess = (excess + outside * noise_share * (surprise - 1.0)) / (inside + outside);
        let weight = ((inside + outside) / (inside + outside + self.noise_values)).min(0.5);
        self.noise = (self.noise * (1.0 + weight * excess)).max(LEAST_NOISE);
        self.noise_values = (self.noise_values + inside + outside).min(NOISE_MEMORY.1);
        if let Change::Drift { fresh } = change {
            self.learn_model_error(fresh);
        }

        let likelihood = -(innovation.dot(&weighted) + spread.ln_determinant()) / 2.0
            - outside.min(COUNTED_OUTSIDE) * (expected.ln() + surprise);
        let moved = jacobian * step;
        let moved =
            Matrix::from_fn(predicted.len(), 1, |row, _| Complex64::new(moved[row], moved[predicted.len() + row]));
        let channel = Split { inside: predicted + moved, outside: self.residual.outside.clone() };
        likelihood.is_finite().then_some((likelihood, channel))
    }

    fn shift(&mut self, step: &DVector<f64>, change: Change) {
        let (paths, states) = (self.factors.len(), self.states());
        let part = |state: usize| Complex64::new(step[state], step[states + state]);
        for (path, factor) in self.factors.iter_mut().enumerate() {
            let straight = factor.norm() + part(path);
            let is_turned = matches!(change, Change::Drift { .. }) && straight.im.abs() < straight.re;
            let curved = || Complex64::from_polar(straight.re, straight.im / straight.re);
            *factor = phasor(*factor) * if is_turned { curved() } else { straight };
        }
        self.residual.inside.iter_mut().zip(paths..).for_each(|(entry, state)| *entry += part(state));
    }

    /// No measurement shows the paths' common phase, so its variance would grow for ever. This projects it out.
    fn fix_phase(&mut self, span: &Span) {
        let turn = self.common(self.states(), |_| 1.0);
        let weights = self.common(self.states(), |path| span.energies[path]);
        let weights = &weights / weights.dot(&turn).max(f64::MIN_POSITIVE);
        let with_phase = &self.covariance * &weights;
        self.covariance.ger(-1.0, &turn, &with_phase, 1.0);
        self.covariance.ger(-1.0, &with_phase, &turn, 1.0);
        self.covariance.ger(weights.dot(&with_phase), &turn, &turn, 1.0);
    }

    /// Moves the model's error towards the residual's mean square, as far as that is a new sample of it.
    fn learn_model_error(&mut self, fresh: f64) {
        let ((inside, outside), paths, states) = (self.values(), self.factors.len(), self.states());
        let doubt: f64 = (0..2 * states).filter(|i| i % states >= paths).map(|i| self.covariance[(i, i)]).sum();
        let towards = |error: f64, least: f64, square: f64, values: f64| {
            (error + (square - error) * fresh * values / (values + ERROR_MEMORY)).max(least)
        };
        let squares = Variances {
            inside: (energy(&self.residual.inside) + doubt) / inside,
            outside: energy(&self.residual.outside) / outside.max(1.0) + self.outside_variance,
        };
        self.model_error = Variances {
            inside: towards(self.model_error.inside, self.least_error.inside, squares.inside, inside),
            outside: towards(self.model_error.outside, self.least_error.outside, squares.outside, outside),
        };
    }
}

/// What has happened since the last measurement.
#[derive(Clone, Copy)]
pub enum Change {
    /// `fresh` is the share of the residual's variance that travel and drift have renewed.
    Drift {
        fresh: f64,
    },
    Jump,
}
