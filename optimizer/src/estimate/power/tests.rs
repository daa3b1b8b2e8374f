//! Maps of simulated gains, judged by the plain channel model.

use std::sync::atomic::AtomicBool;

use nalgebra::DMatrix;
use num_complex::Complex64;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::channel::{Point, Region, Scene};
use crate::estimate::{
    EstimateError, GainEstimate, Measurement, Sounding, Warning, are_power_readings, estimate, estimate_gain,
};
use crate::scenario::Scenario;

static NEVER: AtomicBool = AtomicBool::new(false);
const WAVELENGTH_M: f64 = Scenario::PAPER.wavelength_m;
const LINE: [f64; 3] = [6.0, 0.0, 0.0];
const PLANE: [f64; 3] = [2.0, 2.0, 0.0];
const BOX: [f64; 3] = [1.5, 1.5, 1.5];

struct Meter {
    truth: Scene,
    /// In wavelengths.
    sides: Point,
    rng: Xoshiro256PlusPlus,
}

impl Meter {
    fn new(paths: usize, antennas: usize, sides: [f64; 3], seed: u64) -> Meter {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let truth = Scenario { users: 1, n1: antennas, n2: 1, paths, ..Scenario::PAPER }.draw(&mut rng);
        Meter { truth, sides: sides.into(), rng }
    }

    fn points_m(&mut self, count: usize) -> Vec<Point> {
        (0..count).map(|_| self.sides.map(|side| side * WAVELENGTH_M * self.rng.random_range(-0.5..0.5))).collect()
    }

    fn channel(&self, position_m: Point) -> Measurement {
        let h = self.truth.channel(&self.truth.users[0].paths, position_m);
        Measurement { position_m, h: DMatrix::from_column_slice(h.len(), 1, h.as_slice()) }
    }

    /// With 0.2 dB of noise.
    fn read(&mut self, count: usize) -> Sounding {
        let points_m = self.points_m(count);
        let read = |position_m: Point| {
            let noise_db = 0.2 * self.rng.sample::<f64, _>(StandardNormal);
            Measurement::of_gains_db(position_m, &self.channel(position_m).gains_db().add_scalar(noise_db))
        };
        let readings = sounding(points_m.into_iter().map(read).collect());
        let corner_m = self.sides * WAVELENGTH_M / 2.0;
        Sounding { region_m: Some(Region { min: -corner_m, max: corner_m }), ..readings }
    }

    /// At new points: the share that the map has within two deviations, and its error as `error_db` reckons it.
    fn judge(&mut self, map: &GainEstimate) -> (f64, f64) {
        let amplitude = |gain_db: f64| 10f64.powf(gain_db / 20.0);
        let (gains, mut covered, mut error, mut power) = (map.predict(&self.points_m(200)), 0.0, 0.0, 0.0);
        for gain in &gains {
            let true_db = self.channel(gain.position_m).total_gain_db();
            covered += f64::from((gain.gain_db - true_db).abs() < 2.0 * gain.deviation_db) / gains.len() as f64;
            error += (amplitude(gain.gain_db) - amplitude(true_db)).powi(2);
            power += amplitude(true_db).powi(2);
        }
        (covered, 10.0 * (error / power + 0.023f64.powi(2)).log10())
    }
}

fn sounding(measurements: Vec<Measurement>) -> Sounding {
    Sounding { wavelength_m: WAVELENGTH_M, subcarriers_hz: Vec::new(), measurements, region_m: None }
}

#[test]
fn the_stated_errors_hold_on_lines_planes_and_boxes() {
    for (paths, antennas, sides, points) in [(20, 1, LINE, 24), (20, 1, PLANE, 40), (6, 4, PLANE, 40), (6, 1, BOX, 30)]
    {
        let (mut covered, mut understated_db) = (0.0, 0.0);
        for seed in 0..6 {
            let mut meter = Meter::new(paths, antennas, sides, seed);
            let map = estimate_gain(&meter.read(points), &NEVER).unwrap();
            let (share, error_db) = meter.judge(&map);
            (covered, understated_db) = (covered + share / 6.0, understated_db + (error_db - map.error_db) / 6.0);
        }
        assert!(covered > 0.8 && understated_db.abs() < 3.0, "{sides:?}: {covered} {understated_db}");
    }
}

#[test]
fn a_few_paths_are_found_between_points_too_far_apart_to_interpolate() {
    let errors_db = (0..5).map(|seed| {
        let mut meter = Meter::new(3, 1, [5.0, 5.0, 0.0], seed);
        let map = estimate_gain(&meter.read(60), &NEVER).unwrap();
        meter.judge(&map).1
    });
    let errors_db: Vec<f64> = errors_db.collect();
    assert!(errors_db.iter().filter(|&&error_db| error_db < -25.0).count() >= 4, "{errors_db:?}");
}

#[test]
fn a_scan_of_many_points_is_mapped_to_its_noise_and_its_glitch_is_not_the_peak() {
    let mut meter = Meter::new(20, 1, [3.0, 3.0, 0.0], 1);
    let mut scan = meter.read(1200);
    let peak_db =
        scan.measurements.iter().map(|at| meter.channel(at.position_m).total_gain_db()).fold(f64::MIN, f64::max);
    scan.measurements[700].h.fill(10f64.powf((peak_db + 3.0) / 20.0).into());
    let map = estimate_gain(&scan, &NEVER).unwrap();
    let (covered, error_db) = meter.judge(&map);
    assert!(covered > 0.85 && error_db < -24.0, "{covered} {error_db}");
    assert!(
        matches!(&map.warnings[..], [Warning::LeftOut(left_out)] if left_out.contains(&700) && left_out.len() < 6),
        "{:?}",
        map.warnings
    );
    assert!(meter.channel(map.strongest().position_m).total_gain_db() > peak_db - 0.1);
    assert!(map.map().iter().all(|gain| gain.gain_db < peak_db + 0.5));
}

#[test]
fn a_position_between_the_points_is_offered_only_when_the_map_is_sure_of_it() {
    let beam = |step_m: f64| {
        let reading = |index: i32| {
            let x_m = (f64::from(index) + 0.5) * step_m;
            Measurement::of_gains_db(Point::x() * x_m, &DMatrix::repeat(1, 1, -60.0 - (x_m / 0.02).powi(2) * 10.0))
        };
        estimate_gain(&sounding((-6..6).map(reading).collect()), &NEVER).unwrap()
    };
    let (close, far) = (beam(0.01), beam(0.2));
    assert!(close.strongest().position_m.norm() < 0.002 && (close.strongest().gain_db + 60.0).abs() < 0.3);
    let ports = close.ports();
    assert!(
        ports.positions_m().len() == 13 && ports.channels()[0][0].re < 10f64.powf(close.strongest().gain_db / 20.0)
    );
    assert_eq!((far.strongest().position_m.x.abs(), far.ports().positions_m().len()), (0.1, 12));
}

#[test]
fn one_reading_gives_its_own_place_and_none_heard_is_refused() {
    let one = Measurement::of_gains_db(Point::x() * 0.003, &DMatrix::repeat(2, 1, -70.0));
    let strongest = estimate_gain(&sounding(vec![one.clone()]), &NEVER).unwrap().strongest();
    assert!(strongest.position_m == one.position_m && (strongest.gain_db + 66.99).abs() < 0.05, "{strongest:?}");
    let silent = sounding(vec![Measurement { h: DMatrix::zeros(2, 1), ..one }; 5]);
    assert_eq!(estimate_gain(&silent, &NEVER).err(), Some(EstimateError::NoSignal));
    assert_eq!(
        estimate_gain(&Meter::new(3, 1, PLANE, 0).read(20), &true.into()).err(),
        Some(EstimateError::Interrupted)
    );
}

#[test]
fn values_with_no_phase_and_one_antenna_with_no_clock_are_power_readings_and_channels_are_not() {
    for seed in 0..3 {
        let is_power = |antennas: usize, change: fn(Complex64, f64) -> Complex64| {
            let mut meter = Meter::new(6, antennas, PLANE, seed);
            let measure = |position_m: Point| {
                let (channel, phase) = (meter.channel(position_m), meter.rng.random_range(-3.2..3.2));
                Measurement { position_m, h: channel.h.map(|value| change(value, phase)) }
            };
            let scan = sounding(Meter::new(1, 1, PLANE, 9).points_m(40).into_iter().map(measure).collect());
            are_power_readings(&scan, estimate(&scan, &NEVER).ok().as_ref())
        };
        let no_clock = |value: Complex64, phase: f64| value * Complex64::cis(phase);
        assert!(is_power(4, |value, _| value.norm().into()) && is_power(1, no_clock), "{seed}");
        assert!(!is_power(4, no_clock) && !is_power(1, |value, _| value), "{seed}");
    }
}

#[test]
fn one_antennas_noise_is_no_power_reading() {
    for seed in 0..20 {
        let mut meter = Meter::new(1, 1, PLANE, seed);
        let points_m = meter.points_m(24);
        let mut normal = || meter.rng.sample::<f64, _>(StandardNormal);
        let noise =
            |position_m| Measurement { position_m, h: DMatrix::from_element(1, 1, Complex64::new(normal(), normal())) };
        let scan = sounding(points_m.into_iter().map(noise).collect());
        assert!(!are_power_readings(&scan, estimate(&scan, &NEVER).ok().as_ref()), "{seed}");
    }
}

#[test]
fn a_raster_that_aliases_the_power_claims_no_more_than_it_knows() {
    let (mut covered, mut mapped) = (0, 0);
    for seed in 0..6 {
        let meter = Meter::new(3, 1, PLANE, seed);
        let step_m = 0.35 * sounding(Vec::new()).wavelength_m;
        let at_m = |index: i32| Point::new((index % 7 - 3).into(), (index / 7 - 3).into(), 0.0) * step_m;
        let found =
            estimate_gain(&sounding((0..49).map(|index| meter.channel(at_m(index))).collect()), &NEVER).unwrap();
        for gain in found.map() {
            let true_db = meter.channel(gain.position_m).total_gain_db();
            covered += usize::from((gain.gain_db - true_db).abs() < 2.0 * gain.deviation_db + 0.1);
            mapped += 1;
        }
    }
    assert!(covered * 10 > mapped * 8, "{covered} of {mapped}");
}
