//! Estimates of simulated radios, judged by the plain channel model on the true paths.

mod accuracy;
mod effort;
mod faults;
mod kernels;
mod ports;
mod rig;
mod tracking;

use std::f64::consts::TAU;
use std::sync::atomic::AtomicBool;

use nalgebra::DMatrix;
use num_complex::Complex64;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::channel::{Paths, Point, Region, Scene};
use crate::scenario::Scenario;

static NEVER: AtomicBool = AtomicBool::new(false);
const WAVELENGTH_M: f64 = Scenario::PAPER.wavelength_m;
const BANDWIDTH_HZ: f64 = 50e6;

struct Radio {
    truth: Scene,
    snr_db: f64,
    subcarriers_hz: Vec<f64>,
    reference: PhaseReference,
    rng: Xoshiro256PlusPlus,
}

fn db(ratio: f64) -> f64 {
    10.0 * ratio.log10()
}

/// The squared distance between two channels, with a phase forgiven on each subcarrier.
fn distance(a: &DMatrix<Complex64>, b: &DMatrix<Complex64>) -> f64 {
    let columns = a.column_iter().zip(b.column_iter());
    columns.map(|(a, b)| (a - b * Complex64::cis(b.dotc(&a).arg())).norm_squared()).sum()
}

impl Radio {
    fn new(scenario: Scenario, seed: u64) -> Radio {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let truth = scenario.draw(&mut rng);
        Radio { truth, snr_db: 30.0, subcarriers_hz: Vec::new(), reference: PhaseReference::Shared, rng }
    }

    /// One user of the paper's set-up.
    fn lone(seed: u64) -> Radio {
        Radio::new(Scenario { users: 1, ..Scenario::PAPER }, seed)
    }

    /// With delays of up to 80 ns, measured on `count` subcarriers that are listed as an FFT gives them.
    fn wide(mut self, count: usize) -> Radio {
        self.subcarriers_hz =
            (0..count).map(|k| ((k as f64 / count as f64 + 0.5).fract() - 0.5) * BANDWIDTH_HZ).collect();
        for user in &mut self.truth.users {
            let paths = std::sync::Arc::make_mut(&mut user.paths);
            paths.delays_s = paths.departures.iter().map(|_| self.rng.random_range(0.0..80e-9)).collect();
        }
        self
    }

    /// With only the first `axes` free to move.
    fn flattened(mut self, axes: usize) -> Radio {
        for user in &mut self.truth.users {
            user.region_m.min.as_mut_slice()[axes..].fill(0.003);
            user.region_m.max.as_mut_slice()[axes..].fill(0.003);
        }
        self
    }

    fn channel(&self, paths: &Paths, position_m: Point, offsets_hz: &[f64]) -> DMatrix<Complex64> {
        let leaving = self.truth.field_response(paths, position_m);
        let delayed = |path, k: usize| {
            offsets_hz.get(k).map_or(Complex64::ONE, |hz| Complex64::cis(-TAU * hz * paths.delays_s[path]))
        };
        let phases =
            DMatrix::from_fn(leaving.len(), offsets_hz.len().max(1), |path, k| leaving[path] * delayed(path, k));
        self.truth.path_channels(paths) * phases
    }

    fn mean_gain(&self, user: usize) -> f64 {
        self.truth.path_channels(&self.truth.users[user].paths).norm_squared() / self.truth.antennas() as f64
    }

    fn noise_variance(&self, user: usize) -> f64 {
        self.mean_gain(user) * 10f64.powf(-self.snr_db / 10.0)
    }

    fn measure(&mut self, user: usize, position_m: Point) -> Measurement {
        let mut h = self.channel(&self.truth.users[user].paths, position_m, &self.subcarriers_hz);
        let (deviation, rng) = ((self.noise_variance(user) / 2.0).sqrt(), &mut self.rng);
        let (phase, timing_s): (f64, f64) = (rng.random(), rng.random_range(0.0..100e-9));
        for (k, mut column) in h.column_iter_mut().enumerate() {
            let turns = match self.reference {
                PhaseReference::Shared => 0.0,
                PhaseReference::PerMeasurement => phase + timing_s * self.subcarriers_hz.get(k).unwrap_or(&0.0),
                PhaseReference::PerSubcarrier => rng.random(),
            };
            for value in &mut column {
                let noise = Complex64::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) * deviation;
                *value = (*value + noise) * Complex64::cis(TAU * turns);
            }
        }
        Measurement { position_m, h }
    }

    fn within(&self, user: usize, shares: Point) -> Point {
        let Region { min, max } = self.truth.users[user].region_m;
        min + (max - min).component_mul(&shares)
    }

    /// At the points of the oracle's lattice, which has strong grating lobes.
    fn sound(&mut self, user: usize, points: usize) -> Sounding {
        let strides = Point::new(0.819172513396164, 0.671043606703789, 0.549700477901970);
        let at = |index: usize| self.within(user, strides.map(|stride| (0.5 + stride * index as f64).fract()));
        self.sound_at(user, (0..points).map(at).collect())
    }

    fn sound_at(&mut self, user: usize, positions_m: Vec<Point>) -> Sounding {
        let measurements = positions_m.into_iter().map(|position_m| self.measure(user, position_m)).collect();
        Sounding {
            wavelength_m: WAVELENGTH_M,
            subcarriers_hz: self.subcarriers_hz.clone(),
            measurements,
            region_m: None,
        }
    }

    fn sound_all(&mut self, points: usize) -> Vec<Sounding> {
        (0..self.truth.users.len()).map(|user| self.sound(user, points)).collect()
    }

    /// Over the region, and between the measured subcarriers.
    fn error_db(&self, user: usize, paths: &Paths) -> f64 {
        let offsets_hz = if self.subcarriers_hz.is_empty() { Vec::new() } else { vec![-23e6, -7.1e6, 0.9e6, 19.3e6] };
        let (mut rng, mut error, mut power) = (Xoshiro256PlusPlus::seed_from_u64(0), 0.0, 0.0);
        for _ in 0..60 {
            let position_m = self.within(user, Point::from_fn(|_, _| rng.random()));
            let h = self.channel(&self.truth.users[user].paths, position_m, &offsets_hz);
            error += distance(&h, &self.channel(paths, position_m, &offsets_hz));
            power += h.norm_squared();
        }
        db(error / power)
    }

    /// Checks the estimate's error, and that its `error_db` is within 3 dB of the truth with the noise.
    #[track_caller]
    fn assert_within(&self, user: usize, found: &Estimate, most_db: f64) {
        let error_db = self.error_db(user, &found.paths);
        let with_noise = db(10f64.powf(error_db / 10.0) + 10f64.powf(-self.snr_db / 10.0));
        assert!(error_db < most_db, "user {user} is off by {error_db:.1} dB: {:?}", found.warnings);
        let said = found.paths.error_db.unwrap();
        assert!((said - with_noise).abs() < 3.0, "user {user} says {said:.1} dB for {with_noise:.1}");
    }
}
