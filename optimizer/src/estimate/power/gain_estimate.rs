//! What power readings show: the gain at any position with its error, and the strongest position.

use std::f64::consts::LN_10;
use std::sync::atomic::AtomicBool;

use nalgebra::DMatrix;

use super::map::{Amplitude, AmplitudeMap};
use super::peak::{GRID_STEP, Raster, grid};
use super::places::{Place, Places};
use super::readings::gain_db;
use crate::channel::{Point, Region};
use crate::estimate::fit::site::{ENOUGH_POINTS, ONE_PLACE};
use crate::estimate::input::error::EstimateError;
use crate::estimate::input::limits::MAX_SPAN_WAVELENGTHS;
use crate::estimate::input::progress::{FitProgress, Watch};
use crate::estimate::input::sounding::{Sounding, box_around};
use crate::estimate::input::warning::Warning;
use crate::kernels::on_all_cores;
use crate::solver::Ports;

/// The most points of [`GainEstimate::map`].
const MOST_MAPPED: usize = 4096;
/// The map corrects a reading by at most so many deviations of the noise. What is beyond that may be real and repeat.
const MOST_CORRECTION: f64 = 1.5;
/// The strongest places, near which a search looks closely.
const SEARCHED_PLACES: usize = 3;
/// The most measured places that are offered as ports: the strongest.
const MOST_PORTS: usize = 1024;
/// A position that was not measured must be stronger than any that was by this share of the amplitude, 0.05 dB, even
/// when it falls short of the map by its deviation.
const USEFUL_LEAD: f64 = 0.006;

/// The gain at one position, summed over the base station's antennas and averaged over the subcarriers.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Gain {
    /// Where.
    pub position_m: Point,
    /// 20·log10‖h‖.
    pub gain_db: f64,
    /// The standard deviation of that, without the noise of a new reading.
    pub deviation_db: f64,
}

/// A measured place.
#[derive(Clone, Debug)]
struct Measured {
    position_m: Point,
    amplitude: Amplitude,
    /// How its newest reading's amplitude is spread over the subcarriers, with an rms of 1.
    spectrum: DMatrix<f64>,
}

/// One user's gain over a region, as its power readings show it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct GainEstimate {
    /// How far a new reading's amplitude in the region is expected to lie from the map: a mean square over the mean
    /// power, in dB.
    pub error_db: f64,
    /// The standard deviation of one reading about the true gain.
    pub noise_db: f64,
    /// The box around the positions.
    pub measured_m: Region,
    /// The sounding's region, or else that box.
    pub region_m: Region,
    /// Reasons to doubt the map or the readings.
    pub warnings: Vec<Warning>,
    wavelength_m: f64,
    subcarriers_hz: Vec<f64>,
    /// The rms amplitude, which is the map's unit.
    unit: f64,
    map: AmplitudeMap,
    raster: Raster,
    /// Those in the region, or all if none is, from the strongest down.
    measured: Vec<Measured>,
}

/// Maps one user's gain from the magnitudes of its measurements. Setting `interrupt` from another thread ends it.
///
/// # Errors
///
/// If the measurements are malformed, too large or all zero. One is enough.
pub fn estimate_gain(sounding: &Sounding, interrupt: &AtomicBool) -> Result<GainEstimate, EstimateError> {
    watched(sounding, &Watch::new(interrupt, &FitProgress::default()))
}

/// [`estimate_gain`] for several users, on all cores. Another thread can follow it in `progress`.
pub fn estimate_gains_watched(
    soundings: &[Sounding],
    interrupt: &AtomicBool,
    progress: &FitProgress,
) -> Vec<Result<GainEstimate, EstimateError>> {
    progress.begin(soundings.len());
    on_all_cores(soundings.len(), |index| {
        let watch = Watch::new(interrupt, progress);
        let estimate = watched(&soundings[index], &watch);
        watch.count_user();
        estimate
    })
}

fn watched(sounding: &Sounding, watch: &Watch) -> Result<GainEstimate, EstimateError> {
    sounding.checked_shape()?;
    let (wavelength_m, places) = (sounding.wavelength_m, Places::new(sounding));
    let measured_m = box_around(sounding.measurements.iter().map(|reading| reading.position_m));
    let span_wavelengths = (measured_m.max - measured_m.min).max() / wavelength_m;
    if span_wavelengths > MAX_SPAN_WAVELENGTHS {
        return Err(EstimateError::TooWide { span_wavelengths });
    } else if !places.unit.is_normal() {
        return Err(EstimateError::NoSignal);
    }
    let map = AmplitudeMap::fit(&places, watch);
    if watch.is_interrupted() {
        return Err(EstimateError::Interrupted);
    }
    let (map, region_m) = (map.ok_or(EstimateError::Degenerate)?, sounding.region_m.unwrap_or(measured_m));
    let raster = Raster::new(&map, Region { min: region_m.min / wavelength_m, max: region_m.max / wavelength_m });
    let variances = raster.amplitudes().iter().map(|amplitude| amplitude.deviation.powi(2));
    let error =
        variances.sum::<f64>() / raster.amplitudes().len() as f64 + map.noise_variance.min(places.noise.powi(2));
    Ok(GainEstimate {
        error_db: 10.0 * error.log10(),
        noise_db: decibels(map.noise_variance.sqrt()),
        warnings: warnings(sounding, &places, &map, &measured_m),
        measured: measured_places(sounding, &places, &map),
        subcarriers_hz: sounding.subcarriers_hz.clone(),
        unit: places.unit,
        measured_m,
        region_m,
        wavelength_m,
        map,
        raster,
    })
}

/// A small share of an amplitude, in decibels.
fn decibels(share: f64) -> f64 {
    20.0 / LN_10 * share
}

fn measured_places(sounding: &Sounding, places: &Places, map: &AmplitudeMap) -> Vec<Measured> {
    let sound = (0..places.all.len()).filter(|index| !map.glitches.contains(index));
    let sound: Vec<&Place> = sound.map(|index| &places.all[index]).collect();
    let mapped = map.amplitudes(&sound.iter().map(|place| place.position).collect::<Vec<_>>());
    let measured = |(place, mapped): (&Place, Amplitude)| {
        let newest = &sounding.measurements[place.readings[place.readings.len() - 1]];
        let most = MOST_CORRECTION * places.noise * place.noise_weight(1.0).sqrt();
        let mean = (place.amplitude + (mapped.mean - place.amplitude).clamp(-most, most)).max(place.amplitude / 2.0);
        let norms = DMatrix::from_fn(1, newest.h.ncols(), |_, subcarrier| newest.h.column(subcarrier).norm());
        let rms = (norms.norm_squared() / norms.len() as f64).sqrt().max(f64::MIN_POSITIVE);
        let deviation = mapped.deviation.min(most / MOST_CORRECTION);
        Measured { position_m: newest.position_m, amplitude: Amplitude { mean, deviation }, spectrum: norms / rms }
    };
    let mut all: Vec<Measured> = sound.into_iter().zip(mapped).map(measured).collect();
    let is_inside = |place: &Measured| {
        let nearest_m = sounding.region_m.map_or(place.position_m, |region_m| region_m.clamp(place.position_m));
        (nearest_m - place.position_m).norm() < ONE_PLACE * sounding.wavelength_m
    };
    if all.iter().any(is_inside) {
        all.retain(is_inside);
    }
    all.sort_by(|a, b| b.amplitude.mean.total_cmp(&a.amplitude.mean));
    all
}

fn warnings(sounding: &Sounding, places: &Places, map: &AmplitudeMap, measured_m: &Region) -> Vec<Warning> {
    let mut left_out: Vec<usize> = map.glitches.iter().flat_map(|&place| places.all[place].readings.clone()).collect();
    left_out.sort_unstable();
    let (points, margin_m) =
        (places.all.len(), Point::repeat(sounding.wavelength_m / 2.0).sup(&((measured_m.max - measured_m.min) / 2.0)));
    let is_beyond =
        |region_m: Region| !(region_m.min >= measured_m.min - margin_m && region_m.max <= measured_m.max + margin_m);
    let may_move = sounding.region_m.is_none_or(|region_m| region_m.min != region_m.max);
    let is_wide = (measured_m.max - measured_m.min).max() > sounding.wavelength_m;
    let is_level = places.all.iter().all(|place| (place.amplitude - 1.0).abs() < 3.0 * places.noise);
    let checks = [
        (may_move && is_wide && points < ENOUGH_POINTS / 2, Warning::FewPoints { points }),
        (is_wide && is_level && points >= ENOUGH_POINTS / 2 && places.antennas == 1, Warning::Unchanging),
        (sounding.region_m.is_some_and(is_beyond), Warning::BeyondMeasured),
        (!left_out.is_empty(), Warning::LeftOut(left_out)),
    ];
    checks.into_iter().filter_map(|(holds, warning)| holds.then_some(warning)).collect()
}

impl GainEstimate {
    /// The gain at each of `positions_m`.
    pub fn predict(&self, positions_m: &[Point]) -> Vec<Gain> {
        let positions: Vec<Point> = positions_m.iter().map(|position_m| position_m / self.wavelength_m).collect();
        positions_m
            .iter()
            .zip(self.map.amplitudes(&positions))
            .map(|(&at_m, amplitude)| self.gain(at_m, amplitude))
            .collect()
    }

    /// The gain on a grid of at most 4096 points over the region, with x slowest and z fastest.
    pub fn map(&self) -> Vec<Gain> {
        /// A picture needs this many points along its longer side.
        const FEWEST: f64 = 32.0;
        let longest_m = (self.region_m.max - self.region_m.min).max().max(ONE_PLACE * self.wavelength_m);
        let step_m = (GRID_STEP * self.wavelength_m / self.map.spread).min(longest_m / FEWEST);
        self.predict(&grid(&self.region_m, step_m, MOST_MAPPED))
    }

    /// The strongest position in the region. It is a measured one, unless the map is sure of a better.
    pub fn strongest(&self) -> Gain {
        let (position_m, amplitude) = self.stronger_than_measured().unwrap_or_else(|| self.strongest_measured());
        self.gain(position_m, amplitude)
    }

    /// The measured places in the region as a solver takes them, each with one gain for all antennas together. If
    /// [`Self::strongest`] was not measured it is among them too, with its gain lowered by its deviation.
    pub fn ports(&self) -> Ports {
        let flat = DMatrix::repeat(1, 1, 1.0);
        let unmeasured =
            self.stronger_than_measured().map(|(at_m, amplitude)| (at_m, amplitude.mean - amplitude.deviation, &flat));
        let measured = self
            .measured
            .iter()
            .take(MOST_PORTS)
            .map(|place| (place.position_m, place.amplitude.mean, &place.spectrum));
        let port =
            |(at_m, amplitude, spectrum): (Point, f64, &DMatrix<f64>)| (at_m, spectrum * (amplitude * self.unit));
        let (positions_m, magnitudes) = unmeasured.into_iter().chain(measured).map(port).unzip();
        Ports::of_gains(positions_m, magnitudes, self.subcarriers_hz.clone())
    }

    /// In a null, the amplitude is no smaller than its error lets it be known.
    fn gain(&self, position_m: Point, Amplitude { mean, deviation }: Amplitude) -> Gain {
        let amplitude = mean.max(deviation).max(f64::MIN_POSITIVE);
        Gain { position_m, gain_db: gain_db(amplitude * self.unit), deviation_db: decibels(deviation / amplitude) }
    }

    /// The map says nothing of single subcarriers, so over a band only measured places count.
    fn stronger_than_measured(&self) -> Option<(Point, Amplitude)> {
        let (position_m, assured) = self.highest(|_, amplitude| amplitude.mean - amplitude.deviation);
        let is_stronger = assured > (1.0 + USEFUL_LEAD) * self.strongest_measured().1.mean;
        (is_stronger && self.subcarriers_hz.len() <= 1).then(|| (position_m, self.amplitude_at(position_m)))
    }

    pub(crate) fn strongest_measured(&self) -> (Point, Amplitude) {
        (self.measured[0].position_m, self.measured[0].amplitude)
    }

    /// As it was measured there, if it was.
    pub(crate) fn measured_at(&self, position_m: Point) -> Amplitude {
        let there = self.measured.iter().find(|place| place.position_m == position_m);
        there.map_or_else(|| self.amplitude_at(position_m), |place| place.amplitude)
    }

    /// In units of the rms amplitude, as every [`Amplitude`] is.
    pub(crate) fn amplitude_at(&self, position_m: Point) -> Amplitude {
        self.map.amplitudes(&[position_m / self.wavelength_m])[0]
    }

    /// The position in the region with the highest `score`, and that score.
    pub(crate) fn highest(&self, score: impl Fn(Point, Amplitude) -> f64) -> (Point, f64) {
        let starts: Vec<Point> =
            self.measured.iter().take(SEARCHED_PLACES).map(|place| place.position_m / self.wavelength_m).collect();
        let (position, best) = self
            .raster
            .highest(&self.map, &starts, |position, amplitude| score(position * self.wavelength_m, amplitude));
        (self.region_m.clamp(position * self.wavelength_m), best)
    }

    /// The distance to the nearest measured place, in wavelengths.
    pub(crate) fn clearance(&self, position_m: Point) -> f64 {
        let squares = self.measured.iter().map(|place| (place.position_m - position_m).norm_squared());
        squares.fold(f64::INFINITY, f64::min).sqrt() / self.wavelength_m
    }

    /// How far apart the measured places and so many `more` would be if they filled the region evenly, in wavelengths.
    pub(crate) fn even_spacing(&self, more: usize) -> f64 {
        let sides = (self.region_m.max - self.region_m.min) / self.wavelength_m;
        let wide = sides.iter().filter(|&&side| side > GRID_STEP);
        (wide.clone().product::<f64>() / (self.measured.len() + more) as f64).powf((wide.count().max(1) as f64).recip())
    }

    /// The standard deviation of the amplitude from place to place.
    pub(crate) fn fading(&self) -> f64 {
        let mean = |figure: fn(f64) -> f64| {
            self.measured.iter().map(|place| figure(place.amplitude.mean)).sum::<f64>() / self.measured.len() as f64
        };
        (mean(|amplitude| amplitude * amplitude) - mean(|amplitude| amplitude).powi(2)).max(0.0).sqrt()
    }
}
