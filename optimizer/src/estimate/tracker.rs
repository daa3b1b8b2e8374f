//! Follows a drifting channel from single measurements, with no travel.
//!
//! Drift turns and scales each path as a whole. A measurement has a number for each antenna, so it tells of the factors
//! of all the paths at once, and a Kalman filter carries them from one to the next. With fewer antennas than paths it
//! cannot tell all. The filter then knows how much it has missed, and that is the error of the model elsewhere.

mod bank;
mod filter;
mod span;
mod surveyed;

use std::f64::consts::TAU;
use std::sync::Arc;

use bank::Bank;
use filter::{Change, Filter};
use num_complex::Complex64;
use span::Split;
use surveyed::Surveyed;

use super::band::delays::Band;
use super::clock::reference::PhaseReference;
use super::input::error::EstimateError;
use super::input::sounding::Measurement;
use super::prediction::{Estimate, PathSum, in_phase_with, paths_at};
use super::validate::noise::gamma_quantile;
use crate::channel::{Paths, Point, Region};
use crate::kernels::algebra::{Matrix, mean_power, phasor, scale_rows, scaled};

/// A measurement that is off by less than this share of the mean power is always expected: −27 dB.
const TOLERATED: f64 = 0.002;
/// One that is off by this share, beyond its noise, never is. The prediction was no better than a guess.
const GUESS: f64 = 0.5;
/// The state's error lies in a few directions, so its power varies much. It exceeds this multiple of its mean once in
/// some thousand measurements.
const STATE_TAIL: f64 = 7.0;
/// A jump is seen at one place only, and may be larger at the others by this factor.
const JUMP_ELSEWHERE: f64 = 2.0;
/// A few models are far worse than the filter knows. The error of a carried measurement is stated so many times larger.
const CARRY_MARGIN: f64 = 3.0;
/// A jump that comes with a move is the model's fault, if the move has renewed over the first share of the residual.
/// The model is off by more where all is renewed, but a short move is not taken for less than the second share.
const TRAVELLED: (f64, f64) = (0.01, 0.5);
/// A model is no longer worth following beyond this error, −10 dB, or beyond twice the one that it began with.
const WORST_ERROR: f64 = 0.1;

/// One user's model, kept up to date.
#[derive(Clone, Debug)]
pub struct Tracker {
    surveyed: Arc<Surveyed>,
    bank: Bank,
    /// The channel where the last measurement was taken, in the model's phase and in units of the root of the power.
    latest: Option<Measurement>,
    /// The phase of that measurement against the model.
    turn: Complex64,
    /// The measurements since, from which nothing was learned.
    skipped: usize,
    worst_error: f64,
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

/// The multiple of its mean that the power of so many noisy values exceeds once in 10,000 measurements.
pub(crate) fn noise_tail(values: usize) -> f64 {
    const DEVIATIONS: f64 = 3.7;
    gamma_quantile(values as f64, DEVIATIONS) / values as f64
}

fn decibels(ratio: f64) -> f64 {
    10.0 * ratio.max(f64::MIN_POSITIVE).log10()
}

impl Tracker {
    /// Starts from the channel as it was when `estimate` was measured.
    pub fn new(estimate: &Estimate) -> Tracker {
        let Estimate { sum, measured_m, phase_reference, power, .. } = estimate;
        let error = 10f64.powf(estimate.model_error_db / 10.0);
        Tracker::of(Surveyed::new(sum, *measured_m, *phase_reference, *power), error, estimate.noise_variance)
    }

    /// Follows a channel of which only one measurement is known. At any other place its error is all its power.
    pub(crate) fn without_model(measured: &Measurement, wavelength_m: f64, subcarriers_hz: &[f64], noise: f64) -> Self {
        let power = mean_power(&measured.h).max(noise).max(f64::MIN_POSITIVE.sqrt());
        let Paths { response, delays_s, departures, .. } = paths_at(measured, subcarriers_hz, noise);
        let gains = Matrix::from_column_slice(measured.h.nrows(), departures.len(), response.gains());
        let departures = vec![Point::zeros(); departures.len()];
        let sum = PathSum { wavelength_m, subcarriers_hz: subcarriers_hz.into(), departures, delays_s, gains };
        let place_m = Region::point(measured.position_m);
        Tracker::of(Surveyed::new(&sum, place_m, PhaseReference::PerSubcarrier, power), 1.0, noise)
    }

    fn of(surveyed: Surveyed, model_error: f64, noise_variance: f64) -> Tracker {
        let bank = Bank::new(&Filter::new(&surveyed.span, model_error, noise_variance / surveyed.power));
        let worst_error = WORST_ERROR.max(2.0 * model_error);
        Tracker { surveyed: Arc::new(surveyed), bank, latest: None, turn: Complex64::ONE, skipped: 0, worst_error }
    }

    /// Takes in a measurement, made anywhere in the region. One that does not fit leaves the tracker as it was,
    /// so a single glitch does no lasting harm.
    ///
    /// # Errors
    ///
    /// If the measurement is not finite, or has other antennas or subcarriers than the estimate's.
    pub fn update(&mut self, measurement: &Measurement) -> Result<Tracked, EstimateError> {
        measurement.check(0, self.surveyed.span.shape())?;
        let is_expected = self.expects(measurement);
        let next = if is_expected { self.drifted_to(measurement) } else { self.jumped_to(measurement) };
        let next = next.ok_or(EstimateError::Degenerate)?;
        let fits = next.holds();
        let (error, model) = (next.error(), next.model_at(measurement.position_m));
        let misfit = mean_power(&(next.in_phase(&measurement.h, &model).0 - &model));
        let error = if fits { error } else { error.max(GUESS) };
        let here = next.latest().unwrap_or_else(|| measurement.clone());
        let paths = Paths {
            error_db: Some(decibels(error + next.noise_share())),
            model_error_db: Some(decibels(error)),
            ..next.paths_through(&here).0
        };
        let misfit = if fits { misfit } else { misfit.max(self.innovation(measurement).1) };
        if fits {
            *self = next;
        }
        Ok(Tracked { paths, fits, misfit_db: decibels(misfit) })
    }

    fn filter(&self) -> &Filter {
        self.bank.believed().0
    }

    /// That of the residual at `position_m` with the one at the last measurement. A Gaussian with the curvature of
    /// sinc(2·distance/λ), the correlation of waves from all sides.
    fn correlation(&self, position_m: Point) -> f64 {
        let Some(latest) = &self.latest else { return 0.0 };
        let radians = TAU * (position_m - latest.position_m).norm() / self.surveyed.span.paths.wavelength_m;
        (-radians * radians / 6.0).exp()
    }

    fn scattered_at(&self, position_m: Point) -> Matrix {
        self.surveyed.scattered_at(position_m) * self.surveyed.mean_of(self.filter(), |factor| *factor)
    }

    /// The sum of the paths, without the residual.
    fn model_at(&self, position_m: Point) -> Matrix {
        let span = &self.surveyed.span;
        span.channel(&self.filter().sum(&span.coordinates_at(position_m))) + self.scattered_at(position_m)
    }

    fn predict(&self, position_m: Point) -> Matrix {
        let Split { inside, outside } = &self.filter().residual;
        self.model_at(position_m) + scaled(self.surveyed.span.channel(inside) + outside, self.correlation(position_m))
    }

    /// `h` in the units, phase and timing of `target`, and the phase that it had.
    fn in_phase(&self, h: &Matrix, target: &Matrix) -> (Matrix, Complex64) {
        let Surveyed { span, phase_reference, power, .. } = &*self.surveyed;
        let y = in_phase_with(h, target, Band::new(&span.paths.subcarriers_hz).as_ref(), *phase_reference);
        let turn = phasor(target.dotc(&y));
        (y * (turn.conj() / power.sqrt()), turn)
    }

    /// The measurement in the prediction's units and phase, and the mean power of its difference from that.
    fn innovation(&self, measurement: &Measurement) -> (Matrix, f64) {
        let predicted = self.predict(measurement.position_m);
        let y = self.in_phase(&measurement.h, &predicted).0;
        let missed = mean_power(&(&y - predicted));
        (y, missed)
    }

    /// Whether noise, the model's error and any drift that the past leaves possible can explain the measurement.
    pub(crate) fn expects(&self, measurement: &Measurement) -> bool {
        let (Surveyed { span, scattered_power, .. }, at_m) = (&*self.surveyed, measurement.position_m);
        let mut filter = self.filter().clone();
        filter.travel(self.correlation(at_m));
        filter.wait(span, self.bank.fastest(), (self.skipped + 1) as f64, *scattered_power);
        let of_state = STATE_TAIL * filter.variance(&span.coordinates_at(at_m), 1.0);
        // Where nothing is known, anything is expected.
        let most = if self.latest.is_none() && filter.model_error() > GUESS { f64::INFINITY } else { GUESS };
        let allowed =
            noise_tail(measurement.h.len()) * filter.noise + (of_state + TOLERATED).min(most) * self.gain().min(1.0);
        self.innovation(measurement).1 < allowed
    }

    /// The tracker after a measurement that drift is to explain. None if the numbers have broken down.
    pub(crate) fn drifted_to(&self, measurement: &Measurement) -> Option<Tracker> {
        let Surveyed { span, scattered_power, .. } = &*self.surveyed;
        let (correlation, steps) = (self.correlation(measurement.position_m), (self.skipped + 1) as f64);
        let (coordinates, y) = self.observed(measurement);
        let (bank, channel) = self.bank.updated(|filter, drift| {
            filter.travel(correlation);
            filter.wait(span, drift, steps, *scattered_power);
            let fresh = 1.0 - correlation * correlation * (-drift.speed * steps).exp();
            filter.correct(span, &coordinates, &y, Change::Drift { fresh })
        })?;
        Some(self.after(measurement, bank, channel))
    }

    /// The tracker after a sudden change, of which this is the first measurement. The speed of drift is unknown again.
    pub(crate) fn jumped_to(&self, measurement: &Measurement) -> Option<Tracker> {
        let (span, mut filter) = (&self.surveyed.span, self.filter().clone());
        let (y, missed) = self.innovation(measurement);
        // A step in the receiver's gain costs the model nothing.
        let gain = (mean_power(&y) / mean_power(&self.predict(measurement.position_m))).sqrt();
        if gain.is_normal() && mean_power(&y) > filter.noise / TOLERATED.sqrt() {
            let mut amplified = filter.clone();
            amplified.amplify(gain);
            let amplified = Tracker { bank: self.bank.restarted(&amplified), ..self.clone() };
            if amplified.expects(measurement) {
                return amplified.drifted_to(measurement);
            }
        }
        let (coordinates, y) = self.observed(measurement);
        let correlation = self.correlation(measurement.position_m);
        filter.travel(correlation);
        // At one place, wrong departures look like any other change of the factors. Only travel shows them.
        let travelled = 1.0 - correlation * correlation;
        if travelled > TRAVELLED.0 {
            filter.distrust(missed / travelled.max(TRAVELLED.1));
        }
        filter.jump(span, JUMP_ELSEWHERE * missed, &y);
        let (_, channel) = filter.correct(span, &coordinates, &y, Change::Jump)?;
        Some(self.after(measurement, Bank::new(&filter), channel))
    }

    /// The paths' coordinates at the measurement, and what it shows of the paths that have factors.
    fn observed(&self, measurement: &Measurement) -> (Matrix, Split) {
        let (span, at_m) = (&self.surveyed.span, measurement.position_m);
        (span.coordinates_at(at_m), span.split(&(self.innovation(measurement).0 - self.scattered_at(at_m))))
    }

    fn after(&self, measurement: &Measurement, bank: Bank, Split { inside, outside }: Split) -> Tracker {
        let position_m = measurement.position_m;
        let h = self.surveyed.span.channel(&inside) + outside + self.scattered_at(position_m);
        let turn = self.in_phase(&measurement.h, &h).1;
        let latest = Some(Measurement { position_m, h });
        Tracker { surveyed: self.surveyed.clone(), bank, latest, turn, skipped: 0, ..*self }
    }

    /// Lets the time of one measurement pass.
    pub(crate) fn skip(&mut self) {
        self.skipped += 1;
    }

    /// The paths' power, over what it was in the survey.
    fn gain(&self) -> f64 {
        self.surveyed.mean_of(self.filter(), |factor| factor.norm_sqr().into()).re.max(f64::MIN_POSITIVE.sqrt())
    }

    /// The variance of the noise in one value of a measurement.
    pub(crate) fn noise_variance(&self) -> f64 {
        self.filter().noise * self.surveyed.power
    }

    /// The same, relative to the channel's mean power.
    pub(crate) fn noise_share(&self) -> f64 {
        self.filter().noise / self.gain()
    }

    /// The mean squared error of one value of the channel at `position_m`.
    pub(crate) fn variance_at(&self, position_m: Point) -> f64 {
        let (filter, correlation) = (self.filter(), self.correlation(position_m));
        let of_state = filter.variance(&self.surveyed.span.coordinates_at(position_m), correlation);
        (of_state + (1.0 - correlation * correlation) * filter.model_error()) * self.surveyed.power
    }

    /// The mean power of one value of the channel at `position_m`.
    pub(crate) fn power_at(&self, position_m: Point) -> f64 {
        mean_power(&self.predict(position_m)) * self.surveyed.power
    }

    /// The model's error over the surveyed region, relative to the channel's mean power.
    pub(crate) fn error(&self) -> f64 {
        let of_factors = |at_m| self.filter().variance(&self.surveyed.span.coordinates_at(at_m), 0.0);
        (self.surveyed.mean_over_probes(of_factors) + self.filter().model_error()) / self.gain()
    }

    /// Whether the model is still worth following away from the last measurement.
    pub(crate) fn holds(&self) -> bool {
        self.error() < self.worst_error
    }

    /// The variance of each path's phase since the survey, with the power of every jump.
    pub(crate) fn drifted(&self) -> f64 {
        self.filter().drifted
    }

    fn in_radio_units(&self, h: Matrix) -> Matrix {
        h * (self.turn * self.surveyed.power.sqrt())
    }

    /// The best guess at the channel where the last measurement was taken.
    pub(crate) fn latest(&self) -> Option<Measurement> {
        let Measurement { position_m, h } = self.latest.clone()?;
        Some(Measurement { position_m, h: self.in_radio_units(h) })
    }

    /// The measurement as it is, but with the model's phase and timing.
    pub(crate) fn aligned(&self, measurement: &Measurement) -> Measurement {
        Measurement { position_m: measurement.position_m, h: self.in_radio_units(self.innovation(measurement).0) }
    }

    /// A measurement of the survey as it would be now, and the variance that the time since has added to it.
    pub(crate) fn carried(&self, measurement: &Measurement) -> (Measurement, f64) {
        let (Surveyed { span, power, .. }, filter, position_m) =
            (&*self.surveyed, self.filter(), measurement.position_m);
        let then = span.paths.channel(&position_m) + self.surveyed.scattered_at(position_m);
        let residual = self.in_phase(&measurement.h, &then).0 - then;
        // Two residuals of one variance and the correlation ρ differ by 2(1 − ρ) of it.
        let stale = 2.0 * (1.0 - (-filter.drifted / 2.0).exp()) * filter.model_error();
        let h = self.model_at(position_m) + residual * self.surveyed.mean_of(filter, |factor| *factor);
        let variance = filter.variance(&span.coordinates_at(position_m), 0.0) + stale;
        (Measurement { position_m, h: self.in_radio_units(h) }, CARRY_MARGIN * variance * power)
    }

    /// The model, bent to give `channel` where that was taken, and the mean power of what its delays could not give.
    /// The channel must have the model's phase. The paths have no errors.
    pub(crate) fn paths_through(&self, channel: &Measurement) -> (Paths, f64) {
        let (Surveyed { span, scattered, .. }, filter) = (&*self.surveyed, self.filter());
        let strong = scale_rows(span.paths.gains.transpose(), filter.factors.iter().copied()).transpose();
        let weak = &scattered.gains * self.surveyed.mean_of(filter, |factor| *factor);
        let missed = &channel.h - self.in_radio_units(self.model_at(channel.position_m));
        let strong = self.in_radio_units(strong);
        let strong = span.gains_for(&missed, channel.position_m).map_or(strong.clone(), |change| strong + change);
        let gains = [strong.as_slice(), self.in_radio_units(weak).as_slice()].concat();
        let departures = [&span.paths.departures[..], &scattered.departures].concat();
        let sum = PathSum {
            gains: Matrix::from_vec(strong.nrows(), departures.len(), gains),
            delays_s: [&span.paths.delays_s[..], &scattered.delays_s].concat(),
            departures,
            ..span.paths.clone()
        };
        (sum.paths(None), mean_power(&(&channel.h - sum.channel(&channel.position_m))))
    }
}
