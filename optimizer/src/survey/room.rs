//! A simulated room that does not follow the field-response model, to try surveys and tracking on.

use std::f64::consts::TAU;

use nalgebra::DMatrix;
use num_complex::Complex64;
use rand::{Rng, RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::channel::{Paths, Point, Region, Scene, User, direction, watts_from_dbm};
use crate::estimate::Measurement;
use crate::scenario::Scenario;

/// 28 GHz.
const WAVELENGTH_M: f64 = 299_792_458.0 / 28e9;
const NOISE_DBM: f64 = -80.0;
const RATE_BPS_HZ: f64 = 3.0;
/// How far the users are from the base station, and how far its array is above them.
const DISTANCE_M: f64 = 3.0;
const HEIGHT_M: f64 = 0.5;
const REFLECTORS: usize = 8;
/// The amplitude gain of all of a user's reflections together, and the line of sight's beside that.
const AMPLITUDE: f64 = 3e-5;
const LINE_OF_SIGHT: f64 = 0.5;
/// The noise of one measurement at one antenna, 30 dB under [`AMPLITUDE`].
const NOISE_AMPLITUDE: f64 = 0.0316 * AMPLITUDE;
/// The step of the receiver's gain from one measurement to the next.
const GAIN_DRIFT_DB: f64 = 0.03;
const BACKLASH_M: f64 = 1e-4;
/// The rms phase of a cable that is bent by two wavelengths, in radians.
const CABLE_PHASE: f64 = 0.15;
/// A passer-by disturbs so many measurements, and in each shadows this share of the paths.
const DISTURBED_MEASUREMENTS: usize = 2;
const SHADOWED_SHARE: f64 = 0.35;
/// What a shadow leaves of a path's amplitude.
const SHADOW: f64 = 0.2;
/// How many reflections a rearrangement turns over.
const REARRANGED: usize = 3;

/// A room with users 3 m from a line of antennas, and a radio that measures in it at an SNR of 30 dB.
///
/// Waves are spherical, from reflectors 1 to 3 m away. The users' antennas have a pattern, their cables' phases change
/// as they bend, their slides have backlash, and the receiver's gain drifts.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Room {
    /// The chance, at each measurement, that somebody starts to walk through. It is 0 at first.
    pub walks: f64,
    /// The users whose measurements are only noise.
    pub blocked: Vec<usize>,
    array_m: Vec<Point>,
    transmitters: Vec<Transmitter>,
    gain_db: f64,
    /// How many more measurements a passer-by disturbs.
    disturbed: usize,
    rng: Xoshiro256PlusPlus,
}

#[derive(Clone, Debug)]
struct Transmitter {
    origin_m: Point,
    reflectors_m: Vec<Point>,
    /// That of the line of sight, and then one for each reflector.
    gains: Vec<Complex64>,
    /// The cable's phase is linear and quadratic in the position, with these weights.
    cable: [Point; 2],
    /// Where the slide was last sent, and how far the antenna lags behind that.
    sent_m: Point,
    lag_m: Point,
}

fn normal(rng: &mut impl Rng) -> f64 {
    rng.sample(StandardNormal)
}

/// CN(0, 1)
fn complex_normal(rng: &mut impl Rng) -> Complex64 {
    Complex64::new(normal(rng), normal(rng)) / 2f64.sqrt()
}

/// The wave that a user's antenna sends along `way_m`. Its pattern is a vertical dipole's, and stronger towards −x.
fn spherical_wave(way_m: Point) -> Complex64 {
    let towards = way_m.normalize();
    let pattern = towards.xy().norm() * (1.0 - 0.4 * towards.x);
    Complex64::from_polar(pattern / way_m.norm(), -TAU * way_m.norm() / WAVELENGTH_M)
}

impl Transmitter {
    fn new(rng: &mut impl Rng) -> Transmitter {
        let origin_m = direction(0.0, rng.random_range(-0.8..0.8)) * DISTANCE_M;
        let mut reflector_m = |_| {
            origin_m + direction(rng.random_range(-0.4..0.7), rng.random_range(0.0..TAU)) * rng.random_range(1.0..3.0)
        };
        let reflectors_m = (0..REFLECTORS).map(&mut reflector_m).collect();
        let reflections = (0..REFLECTORS).map(|_| complex_normal(rng) / (REFLECTORS as f64).sqrt());
        let gains = std::iter::once(LINE_OF_SIGHT.into()).chain(reflections).collect();
        let cable = [(); 2].map(|()| Point::from_fn(|_, _| CABLE_PHASE * normal(rng)));
        Transmitter { origin_m, reflectors_m, gains, cable, sent_m: Point::zeros(), lag_m: Point::zeros() }
    }

    /// The paths of an antenna at `position_m`, as the plane waves that touch the spherical ones there.
    fn paths(&self, position_m: Point, array_m: &[Point], amplitude: f64) -> Paths {
        let (at_m, bend) = (self.origin_m + position_m, position_m / (2.0 * WAVELENGTH_M));
        let cable = self.cable[0].dot(&bend) + self.cable[1].dot(&bend.component_mul(&bend));
        let wave = |antenna: usize, path: usize| match path.checked_sub(1).map(|index| self.reflectors_m[index]) {
            None => DISTANCE_M * spherical_wave(array_m[antenna] - at_m),
            Some(reflector_m) => {
                let onward = Complex64::cis(-TAU * (array_m[antenna] - reflector_m).norm() / WAVELENGTH_M);
                (reflector_m - self.origin_m).norm() * spherical_wave(reflector_m - at_m) * onward
            }
        };
        let channels = DMatrix::from_fn(array_m.len(), self.gains.len(), |antenna, path| {
            wave(antenna, path) * self.gains[path] * Complex64::from_polar(amplitude, cable)
        });
        let ends_m = std::iter::once(Point::z() * HEIGHT_M).chain(self.reflectors_m.iter().copied());
        let departures: Vec<Point> = ends_m.map(|end_m| (end_m - at_m).normalize()).collect();
        Paths { reference_m: position_m, ..Paths::elements(departures, channels) }
    }
}

impl Room {
    /// The room that `seed` stands for.
    pub fn new(users: usize, antennas: usize, seed: u64) -> Room {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let along_m = |antenna: usize| (antenna as f64 - (antennas as f64 - 1.0) / 2.0) * WAVELENGTH_M / 2.0;
        Room {
            walks: 0.0,
            blocked: Vec::new(),
            array_m: (0..antennas).map(|antenna| Point::new(0.0, along_m(antenna), HEIGHT_M)).collect(),
            transmitters: (0..users).map(|_| Transmitter::new(&mut rng)).collect(),
            gain_db: 0.0,
            disturbed: 0,
            rng,
        }
    }

    /// The true channels with an antenna at each of `positions_m`, exact there and close nearby. Nobody shadows them.
    /// Each user wants 3 bps/Hz, and has a table of 2 × 2 wavelengths.
    pub fn truth(&self, positions_m: &[Point]) -> Scene {
        let corner_m = Point::new(WAVELENGTH_M, WAVELENGTH_M, 0.0);
        let user = |(index, &position_m): (usize, &Point)| {
            let region_m = Region { min: -corner_m, max: corner_m };
            User::new(Scenario::user_id(index), RATE_BPS_HZ, self.paths(index, position_m), region_m)
        };
        let users = positions_m.iter().take(self.transmitters.len()).enumerate().map(user).collect();
        Scene::new(WAVELENGTH_M, watts_from_dbm(NOISE_DBM), Vec::new(), users)
    }

    fn paths(&self, user: usize, position_m: Point) -> Paths {
        self.transmitters[user].paths(position_m, &self.array_m, AMPLITUDE * 10f64.powf(self.gain_db / 20.0))
    }

    /// What the radio reads of each user, after their slides have been sent to `positions_m`.
    pub fn measure(&mut self, positions_m: &[Point]) -> Vec<Measurement> {
        self.gain_db += GAIN_DRIFT_DB * normal(&mut self.rng);
        if self.disturbed == 0 && self.rng.random::<f64>() < self.walks {
            self.walk_through();
        }
        let users = positions_m.iter().take(self.transmitters.len()).enumerate();
        let measurements = users.map(|(user, &position_m)| self.measure_user(user, position_m)).collect();
        self.disturbed = self.disturbed.saturating_sub(1);
        measurements
    }

    fn measure_user(&mut self, user: usize, position_m: Point) -> Measurement {
        let transmitter = &mut self.transmitters[user];
        let lag_m = transmitter.lag_m + position_m - transmitter.sent_m;
        (transmitter.sent_m, transmitter.lag_m) = (position_m, Region::cube(BACKLASH_M / 2.0).clamp(lag_m));
        let reached_m = position_m - transmitter.lag_m;
        let (paths, mut h) = (self.paths(user, reached_m), DMatrix::<Complex64>::zeros(self.array_m.len(), 1));
        for path in paths.response.gains().chunks(h.len().max(1)).filter(|_| !self.blocked.contains(&user)) {
            let is_shadowed = self.disturbed > 0 && self.rng.random::<f64>() < SHADOWED_SHARE;
            let shadow = if is_shadowed {
                Complex64::from_polar(SHADOW, self.rng.random_range(0.0..TAU))
            } else {
                Complex64::ONE
            };
            h.iter_mut().zip(path).for_each(|(sum, gain)| *sum += gain * shadow);
        }
        Measurement { position_m, h: h.map(|gain| gain + complex_normal(&mut self.rng) * NOISE_AMPLITUDE) }
    }

    /// Somebody walks through during the next two measurements, and shadows about a third of the paths in each.
    pub fn walk_through(&mut self) {
        self.disturbed = DISTURBED_MEASUREMENTS;
    }

    /// Each reflection's phase takes a random step of `radians` rms.
    pub fn drift(&mut self, radians: f64) {
        for gain in self.transmitters.iter_mut().flat_map(|transmitter| &mut transmitter.gains[1..]) {
            *gain *= Complex64::cis(radians * normal(&mut self.rng));
        }
    }

    /// Furniture is moved: every line of sight is shadowed for good, and three of each user's reflections change sign.
    pub fn rearrange(&mut self) {
        for transmitter in &mut self.transmitters {
            transmitter.gains[0] *= SHADOW;
            transmitter.gains[1..=REARRANGED].iter_mut().for_each(|gain| *gain = -*gain);
        }
    }
}
