//! The channel that an estimate predicts at a position, and how sure it is of that.

use std::f64::consts::TAU;

use nalgebra::DMatrix;
use num_complex::Complex64;

use super::band::delays::Band;
use super::band::timing::{aligned, overlaps};
use super::band::wideband::MOST_TAPS;
use super::clock::reference::PhaseReference;
use super::field::{Field, Posterior, SEARCHED_POINTS};
use super::fit::aperture::{PrincipalAxes, WaveVector, steering};
use super::input::sounding::Measurement;
use super::input::warning::Warning;
use super::lead::Lead;
use crate::channel::{PathResponse, Paths, Point, Region};
use crate::kernels::algebra::{Matrix, energy, mean_power, phasor, product, scale_rows, scaled};

/// A larger error than this, relative to the power, is a poor one: −5 dB.
pub const POOR_ERROR: f64 = 0.316;

/// One user's channel, as its measurements show it.
#[derive(Clone, Debug)]
pub struct Estimate {
    /// With a channel for each antenna and path, at the origin, and with delays if there were subcarriers.
    /// Its `error_db` is how far a new measurement in the region is expected to lie from the prediction.
    pub paths: Paths,
    /// The box around the positions.
    pub measured_m: Region,
    /// The variance of the noise in one entry of a measurement.
    pub noise_variance: f64,
    /// The error of the channel itself, relative to its mean power: `error_db` without the measurements' noise.
    /// It is the same as that of `paths`.
    pub model_error_db: f64,
    /// Which phases the measurements were found to share.
    pub phase_reference: PhaseReference,
    /// Reasons to doubt the model or the measurements.
    pub warnings: Vec<Warning>,
    pub(super) sum: PathSum,
    pub(super) error_variance: ErrorVariance,
    /// The error at a measured point that the others leave, relative to the mean power.
    pub(super) held_out_error: f64,
    /// The mean power of a measured value.
    pub(super) power: f64,
    pub(super) lead: Option<Lead>,
}

/// A channel with its error.
#[derive(Clone, Debug, PartialEq)]
pub struct Prediction {
    /// A row for each antenna, and a column for each subcarrier or just one.
    pub h: DMatrix<Complex64>,
    /// The mean squared error of one entry of `h`, against the channel without noise.
    pub variance: f64,
}

/// Paths, with what it takes to compute their channel on the measured subcarriers.
#[derive(Clone, Debug)]
pub(super) struct PathSum {
    pub wavelength_m: f64,
    pub subcarriers_hz: Vec<f64>,
    pub departures: Vec<WaveVector>,
    /// Empty for a narrow band.
    pub delays_s: Vec<f64>,
    /// A row for each antenna and a column for each path, at the origin.
    pub gains: Matrix,
}

impl PathSum {
    /// Each path's phase at `position_m`: a row for each path, and a column for each subcarrier.
    pub fn phases(&self, position_m: &Point) -> Matrix {
        let leaving = steering(&self.departures, &[position_m / self.wavelength_m]);
        if self.delays_s.is_empty() {
            return leaving;
        }
        let along_x =
            |values: &[f64], sign: f64| values.iter().map(|value| Point::x() * sign * *value).collect::<Vec<_>>();
        scale_rows(
            steering(&along_x(&self.delays_s, -1.0), &along_x(&self.subcarriers_hz, 1.0)),
            leaving.iter().copied(),
        )
    }

    pub fn channel(&self, position_m: &Point) -> Matrix {
        product(&self.gains, &self.phases(position_m))
    }

    /// `errors` are those of a new measurement and of the channel itself, relative to the mean power.
    pub fn paths(&self, errors: Option<(f64, f64)>) -> Paths {
        Paths {
            departures: self.departures.clone(),
            arrivals: Vec::new(),
            response: PathResponse::Elements(self.gains.clone()),
            reference_m: Point::zeros(),
            delays_s: self.delays_s.clone(),
            error_db: errors.map(|errors| 10.0 * errors.0.log10()),
            model_error_db: errors.map(|errors| 10.0 * errors.1.log10()),
        }
    }
}

/// The model's error at any position, relative to the mean power.
#[derive(Clone, Debug)]
pub(super) struct ErrorVariance {
    posterior: Posterior,
    frame: PrincipalAxes,
    /// Turns the posterior's variance into one that the cross-validation bears out.
    calibration: f64,
    /// The error that a wave's direction brings, at a distance of the points' spread from their centre.
    of_direction: f64,
    wave_powers: Vec<f64>,
    everywhere: f64,
}

impl ErrorVariance {
    /// `unit` turns the field's variances into shares of the mean power. `more` is error that the field knows nothing of.
    pub fn new(field: &Field, frame: PrincipalAxes, unit: f64, more: f64) -> ErrorVariance {
        let (points, draws) = field.y.shape();
        // What the cross-validation finds beyond the measurements' own noise is the model's failing.
        let error_ratio = field.holdout.error_ratio.max(1.0) * field.selection_bias;
        let failing =
            error_ratio * field.model.noise - field.noise + 2.0 * field.aliased_power + field.search_check.added_error;
        ErrorVariance {
            posterior: field.posterior.clone(),
            frame,
            calibration: unit * error_ratio,
            // The Cramér–Rao bound of a lone wave's direction, times the wave's power.
            of_direction: unit * field.holdout.error / (2 * points.min(SEARCHED_POINTS) * draws) as f64,
            wave_powers: field.model.powers().map(|power| unit * power).collect(),
            everywhere: unit * (failing + field.off_curve_error) + more,
        }
    }

    /// `positions` are in wavelengths.
    pub fn variances(&self, positions: &[Point]) -> Vec<f64> {
        let local: Vec<Point> = positions.iter().map(|position| self.frame.local(position)).collect();
        let variance = |((position, local), of_gains): ((&Point, &Point), f64)| {
            let of_direction = self.of_direction * self.frame.leverage(local);
            let of_directions: f64 = self.wave_powers.iter().map(|power| of_direction.min(2.0 * power)).sum();
            // Off the measured plane, a wave may be going either way: its phase is off by up to 2π·distance.
            let off_plane = (TAU * self.frame.distance_off(position)).powi(2) * 2.0 / 3.0;
            (self.calibration * of_gains + of_directions + off_plane + self.everywhere).min(2.0)
        };
        positions.iter().zip(&local).zip(self.posterior.variances(&local)).map(variance).collect()
    }
}

impl Estimate {
    /// The channel at `position_m`, on the measured subcarriers. Without a shared phase, its own phase means nothing.
    pub fn predict(&self, position_m: Point) -> Prediction {
        let variance = self.error_variance.variances(&[position_m / self.sum.wavelength_m])[0];
        Prediction { h: self.sum.channel(&position_m), variance: variance * self.power }
    }

    /// `measurement` with a guess at each subcarrier that the fit left out as null: the nearest sound one, changed as
    /// the model changes between the two. One of another shape than the estimate's is returned as it is.
    pub fn with_nulls_filled(&self, measurement: &Measurement) -> Measurement {
        let (mut filled, hz) = (measurement.clone(), &self.sum.subcarriers_hz);
        let nulls = self.warnings.iter().find_map(|warning| match warning {
            Warning::NullSubcarriers(nulls) if filled.h.shape() == (self.sum.gains.nrows(), hz.len()) => Some(nulls),
            _ => None,
        });
        let Some(nulls) = nulls else { return filled };
        let (sound, predicted) = ((0..hz.len()).filter(|k| !nulls.contains(k)), self.sum.channel(&filled.position_m));
        for &null in nulls {
            let by_distance = |&a: &usize, &b: &usize| (hz[a] - hz[null]).abs().total_cmp(&(hz[b] - hz[null]).abs());
            let Some(near) = sound.clone().min_by(by_distance) else { break };
            let (measured, expected) = (measurement.h.column(near), predicted.column(near));
            let change = (predicted.column(null) - expected) * phasor(expected.dotc(&measured));
            filled.h.set_column(null, &(measured + change));
        }
        filled
    }

    /// The best guess at the channel where `measurement` was taken, in the model's phase and timing.
    ///
    /// That is the prediction, moved towards the measurement as far as noise cannot explain their difference.
    /// A measurement of another shape than the estimate's is returned as it is.
    pub fn denoise(&self, measurement: &Measurement) -> Prediction {
        let Prediction { h: predicted, variance } = self.predict(measurement.position_m);
        if predicted.shape() != measurement.h.shape() {
            return Prediction { h: measurement.h.clone(), variance: self.noise_variance };
        }
        let (band, measurement) = (Band::new(&self.sum.subcarriers_hz), self.with_nulls_filled(measurement));
        let missed = in_phase_with(&measurement.h, &predicted, band.as_ref(), self.phase_reference) - &predicted;
        // James and Stein's weight.
        let weight = (1.0 - self.noise_variance / mean_power(&missed)).max(0.0);
        let variance = weight * self.noise_variance + (1.0 - weight) * variance.min(self.noise_variance);
        Prediction { h: predicted + scaled(missed, weight), variance }
    }
}

/// `h` with whatever phases are its own taken from `target` instead.
pub(super) fn in_phase_with(h: &Matrix, target: &Matrix, band: Option<&Band>, reference: PhaseReference) -> Matrix {
    match band {
        _ if reference.is_shared() => h.clone(),
        Some(band) => aligned(h, overlaps(h, target, 1), band, reference),
        None => h * phasor(h.dotc(target)),
    }
}

/// Paths that give one measurement at its own position, so that powers and combiners can be computed from it.
/// They say nothing about any other position, and hold for any wavelength.
///
/// With subcarriers, up to 128 delays are fitted until what is left is noise of `noise_variance`; 0 asks for as close
/// a copy as they can make. Phases that jump from one subcarrier to the next are no delays: [`Estimate::denoise`]
/// removes them. If `subcarriers_hz` does not have one for each column, the first column is taken for a narrow band.
pub fn paths_at(measurement: &Measurement, subcarriers_hz: &[f64], noise_variance: f64) -> Paths {
    /// Closer than this to the measurement, relative to its power, is close enough.
    const CLOSE: f64 = 1e-9;
    let h = &measurement.h;
    let usable =
        subcarriers_hz.len() == h.ncols() && energy(h).is_normal() && subcarriers_hz.iter().all(|hz| hz.is_finite());
    let (delays_s, gains) = match usable.then(|| Band::new(subcarriers_hz)).flatten() {
        None => (
            vec![0.0; subcarriers_hz.len().min(1)],
            Matrix::from_fn(h.nrows(), 1, |row, _| h.get((row, 0)).copied().unwrap_or_default()),
        ),
        Some(band) => {
            let responses = h.transpose();
            let (shortlist, noise) = (band.shortlist(&responses), noise_variance.max(CLOSE * mean_power(h)));
            let delays = band.taps(&responses, &shortlist, noise, MOST_TAPS).delays;
            (delays.iter().map(|&delay| band.seconds(delay)).collect(), band.gains(&delays, &responses).transpose())
        }
    };
    let departures = vec![Point::x(); gains.ncols()];
    let sum = PathSum { wavelength_m: 1.0, subcarriers_hz: Vec::new(), departures, delays_s, gains };
    Paths { reference_m: measurement.position_m, ..sum.paths(None) }
}
