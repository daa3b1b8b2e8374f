//! A scene as the searches see it, free of units.
//!
//! A position is in wavelengths from the user's reference point. A user's path channels have a total gain of 1, so
//! its power is about the SNR that it would have alone, and `price` turns that into its share of the bill.

use std::f64::consts::LN_10;

use nalgebra::Vector3;
use num_complex::Complex64;
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::Settings;
use super::channels::{limit_w, safe_norm, sinr_target, unit_power_w};
use super::settings::Combining;
use crate::channel::{Point, Region, Scene, Uncertainty, User};
use crate::order::largest_first;

/// The natural logarithm of a power ratio of 1 dB.
pub const PER_DB: f64 = LN_10 / 10.0;

/// The errors that stand for `uncertainty` come in this many opposite pairs.
const ERROR_PAIRS: usize = 8;

/// One user's channel, region and target, free of units.
pub struct Uplink {
    /// The channel of each path, a row a path, the strongest first.
    pub basis: Vec<Complex64>,
    pub departures: Vec<Vector3<f64>>,
    /// Each path's delay after the strongest's, in turns across the band.
    pub delays: Vec<f64>,
    pub region: Region,
    pub target: f64,
    pub uncertainty: Uncertainty,
    /// The watts in one unit of this user's power.
    pub unit_power_w: f64,
    /// The power limit, in that unit.
    pub limit: f64,
    /// No position gives a larger ‖h‖² than this.
    gain_bound: f64,
    reference_m: Point,
    region_m: Region,
    wavelength_m: f64,
}

impl Uplink {
    pub fn new(scene: &Scene, user: &User) -> Uplink {
        let mut channels = scene.path_channels(&user.paths);
        let norm = safe_norm(channels.as_slice());
        channels.unscale_mut(norm);
        let amplitudes: Vec<f64> = channels.column_iter().map(|column| column.norm()).collect();
        let paths = largest_first(&amplitudes);
        let unit_power_w = unit_power_w(scene, norm);
        let (reference_m, wavelength_m) = (user.paths.reference_m, scene.wavelength_m);
        let inward = |point_m: Point| (point_m - reference_m) / wavelength_m;
        let delay = |path: usize| {
            user.paths.delays_s.get(path).map_or(0.0, |delay_s| delay_s * scene.bandwidth_hz.unwrap_or(0.0))
        };
        Uplink {
            basis: channels.select_columns(&paths).data.into(),
            departures: paths.iter().map(|&path| user.paths.departures[path]).collect(),
            delays: paths.iter().map(|&path| delay(path) - delay(paths[0])).collect(),
            region: Region { min: inward(user.region_m.min), max: inward(user.region_m.max) },
            // The kernels find an SINR as 1/x − 1, which loses a smaller one.
            target: sinr_target(user).max(1e-6),
            uncertainty: scene.uncertainty,
            unit_power_w,
            limit: limit_w(user) / unit_power_w,
            gain_bound: paths.iter().map(|&path| amplitudes[path]).sum::<f64>().powi(2),
            reference_m,
            region_m: user.region_m,
            wavelength_m,
        }
    }

    pub fn with_uncertainty(self, uncertainty: Uncertainty) -> Uplink {
        Uplink { uncertainty, ..self }
    }

    /// Each path's share of the power.
    pub fn path_shares(&self) -> impl Iterator<Item = f64> {
        let channels = self.basis.chunks_exact(self.basis.len() / self.departures.len());
        channels.map(|channel| channel.iter().map(Complex64::norm_sqr).sum())
    }

    /// False if no position could serve this user, even with the cell to itself.
    pub fn has_a_chance(&self, user: &User) -> bool {
        self.unit_power_w.is_finite() && sinr_target(user) / self.gain_bound <= self.limit
    }

    pub fn to_wavelengths(&self, position_m: Point) -> Point {
        (position_m - self.reference_m) / self.wavelength_m
    }

    /// The position in metres, inside the region. A coordinate that is still that of `stood_m` comes back unchanged.
    pub fn to_metres(&self, position: Point, stood_m: Point) -> Point {
        let (moved_m, stood) = (self.reference_m + position * self.wavelength_m, self.to_wavelengths(stood_m));
        let unmoved = |axis: usize| position[axis] == stood[axis] || !moved_m[axis].is_finite();
        self.region_m.clamp(Point::from_fn(|axis, _| if unmoved(axis) { stood_m[axis] } else { moved_m[axis] }))
    }
}

/// One path, under one sample of the estimation error.
#[derive(Clone, Copy)]
pub struct PathSample {
    pub departure: Vector3<f64>,
    /// Multiplies the path's estimated gain.
    pub gain: Complex64,
}

/// The problem of placing some of a scene's users.
pub struct PlacementProblem<'a> {
    pub uplinks: Vec<&'a Uplink>,
    pub antennas: usize,
    pub zero_forcing: bool,
    /// The total power is Σ price·power, in units of `unit_power_w`.
    pub prices: Vec<f64>,
    /// The limits, less their margin.
    pub ceilings: Vec<f64>,
    /// Where the slides stand, when tracking.
    pub anchors: Option<Vec<Point>>,
    /// What a wavelength of travel adds to the logarithm of the power.
    pub travel_weight: f64,
    /// The largest of the users' errors, or none if the search leaves them out.
    pub uncertainty: Uncertainty,
    /// Every user's paths in a row, once for each sample of the error. The first sample is the estimate itself.
    pub samples: Vec<Vec<PathSample>>,
    /// Where each user's paths start in a sample, and at last their number.
    first_paths: Vec<usize>,
}

impl<'a> PlacementProblem<'a> {
    pub fn new(scene: &Scene, settings: &Settings, uplinks: Vec<&'a Uplink>, anchors: Option<Vec<Point>>) -> Self {
        let dearest = uplinks.iter().map(|uplink| uplink.unit_power_w).fold(0.0, f64::max);
        let margin = (-PER_DB * settings.limit_margin_db).exp();
        let mut first_paths = vec![0];
        for uplink in &uplinks {
            first_paths.push(first_paths[first_paths.len() - 1] + uplink.departures.len());
        }
        PlacementProblem {
            antennas: scene.antennas(),
            zero_forcing: settings.algorithm.combining() == Combining::ZeroForcing,
            prices: uplinks.iter().map(|uplink| (uplink.unit_power_w / dearest).max(1e-20)).collect(),
            ceilings: uplinks.iter().map(|uplink| uplink.limit * margin).collect(),
            travel_weight: if anchors.is_some() { PER_DB * settings.travel_db_per_wavelength } else { 0.0 },
            anchors,
            uncertainty: scene.uncertainty,
            samples: samples(&uplinks, scene.uncertainty, settings.seed),
            first_paths,
            uplinks,
        }
    }

    pub fn users(&self) -> usize {
        self.uplinks.len()
    }

    /// The error that the search allows for in this user's paths.
    #[inline(always)]
    pub fn uncertainty_of(&self, user: usize) -> Uncertainty {
        if self.uncertainty.is_exact() { self.uncertainty } else { self.uplinks[user].uncertainty }
    }

    /// Where this user's paths are in a sample.
    #[inline(always)]
    pub fn paths(&self, user: usize) -> std::ops::Range<usize> {
        self.first_paths[user]..self.first_paths[user + 1]
    }

    /// Whether the slides stand exactly at `coordinates`.
    pub fn stands_at(&self, coordinates: &[f64]) -> bool {
        self.anchors.as_ref().is_some_and(|anchors| anchors.iter().flatten().eq(coordinates))
    }

    pub fn most_paths(&self) -> usize {
        self.uplinks.iter().map(|uplink| uplink.departures.len()).max().unwrap_or(0)
    }

    /// The bounds of one of the 3K coordinates.
    #[inline(always)]
    pub fn bounds(&self, coordinate: usize) -> (f64, f64) {
        let region = &self.uplinks[coordinate / 3].region;
        (region.min[coordinate % 3], region.max[coordinate % 3])
    }

    /// The work of one evaluation of one sample, in the units of the budget.
    pub fn evaluation_work(&self) -> f64 {
        let (users, paths) = (self.users(), self.samples[0].len());
        (paths * (self.antennas + 8) + users * users * (self.antennas + 2 * users) / 2 + 500) as f64
    }
}

fn samples(uplinks: &[&Uplink], uncertainty: Uncertainty, seed: u64) -> Vec<Vec<PathSample>> {
    let departures = uplinks.iter().flat_map(|uplink| &uplink.departures);
    let estimate: Vec<PathSample> =
        departures.map(|&departure| PathSample { departure, gain: Complex64::ONE }).collect();
    let mut samples = vec![estimate.clone()];
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed ^ 0x5a4d_504c_4553);
    for _ in 0..if uncertainty.is_exact() { 0 } else { ERROR_PAIRS } {
        let errors: Vec<_> = uplinks
            .iter()
            .flat_map(|uplink| std::iter::repeat_n(uplink.uncertainty, uplink.departures.len()))
            .map(|own| (own.departure_error(&mut rng), own.gain_error(&mut rng)))
            .collect();
        samples.extend([1.0, -1.0].map(|sign| {
            let wrong = |(ray, (turn, gain)): (&PathSample, &(Vector3<f64>, Complex64))| PathSample {
                departure: ray.departure + turn * sign,
                gain: 1.0 + gain * sign,
            };
            estimate.iter().zip(&errors).map(wrong).collect()
        }));
    }
    samples
}
