//! Power readings, gathered by the place where they were taken.

use std::collections::HashMap;

use crate::channel::Point;
use crate::estimate::input::sounding::{Measurement, Sounding};

/// Readings in one cell of this side are of one place. The gain differs by under 0.2 dB across it, except in a null.
const CELL: f64 = 0.005;
/// The noise of a power meter, as a share of the amplitude, unless the readings show another: 0.25 dB.
const USUAL_NOISE: f64 = 0.029;

#[derive(Clone, Debug)]
pub struct Place {
    pub position: Point,
    /// The mean of its readings.
    pub amplitude: f64,
    /// Their indices in the sounding.
    pub readings: Vec<usize>,
}

impl Place {
    /// The variance of its amplitude, over that of one reading of the mean `power`. A meter's noise is even in
    /// decibels and a receiver's in amplitude, so each is taken to be a half.
    pub fn noise_weight(&self, power: f64) -> f64 {
        (self.amplitude.powi(2) / power + 1.0) / (2 * self.readings.len()) as f64
    }
}

#[derive(Clone, Debug)]
pub struct Places {
    pub all: Vec<Place>,
    /// The rms amplitude, which is the unit of the places' own.
    pub unit: f64,
    /// The deviation of one reading, as a share of its amplitude: that of the repeats, or the usual if that is more.
    pub noise: f64,
    /// How many gains are summed in a reading. The more, the less it fades.
    pub antennas: usize,
}

/// The root of the gain summed over the antennas, and averaged over the subcarriers.
pub fn amplitude(reading: &Measurement) -> f64 {
    (reading.h.norm_squared() / reading.h.ncols().max(1) as f64).sqrt()
}

impl Places {
    pub fn new(sounding: &Sounding) -> Places {
        let amplitudes: Vec<f64> = sounding.measurements.iter().map(amplitude).collect();
        let (mut all, mut cells) = (Vec::<Place>::new(), HashMap::new());
        for (index, reading) in sounding.measurements.iter().enumerate() {
            let position = reading.position_m / sounding.wavelength_m;
            let place = *cells.entry(position.map(|along| (along / CELL).round() as i64)).or_insert_with(|| {
                all.push(Place { position, amplitude: 0.0, readings: Vec::new() });
                all.len() - 1
            });
            all[place].readings.push(index);
        }
        for place in &mut all {
            place.amplitude =
                place.readings.iter().map(|&index| amplitudes[index]).sum::<f64>() / place.readings.len() as f64;
        }
        let unit = (all.iter().map(|place| place.amplitude.powi(2)).sum::<f64>() / all.len() as f64).sqrt();
        // The usual noise counts as one more repeat.
        let mut squares = USUAL_NOISE.powi(2);
        for place in &mut all {
            place.amplitude /= unit;
            let scatter = place.readings.iter().map(|&index| (amplitudes[index] / unit - place.amplitude).powi(2));
            squares += scatter.sum::<f64>() / (place.noise_weight(1.0) * place.readings.len() as f64);
        }
        let noise = (squares / (amplitudes.len() - all.len() + 1) as f64).sqrt().max(USUAL_NOISE);
        Places { all, unit, noise, antennas: sounding.measurements.first().map_or(1, |first| first.h.nrows()) }
    }
}
