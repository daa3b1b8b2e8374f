//! What is lost by placing on measurements, as their number grows.

use std::f64::consts::TAU;
use std::sync::Arc;

use indicatif::ProgressBar;
use nalgebra::DMatrix;
use num_complex::Complex64;
use optimizer::channel::{Paths, Point, Scene, User};
use optimizer::estimate::{Estimate, Measurement, Sounding, estimate_all};
use optimizer::solver::{Algorithm, Problem};
use rand::{Rng, RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::figure::{Axis, Content, Curve, Figure, Quantity};
use super::statistics::Draws;
use super::{Lab, each_draw, figure_of};

const POINTS: [usize; 5] = [10, 12, 16, 24, 32];
/// A draw takes many estimates and the losses spread little, so this study takes one draw in so many.
const THINNING: usize = 5;
/// The powers of the inverse of the root of x⁴ = x + 1. Their multiples fill a box evenly, however many are taken.
const STRIDES: Point = Point::new(0.819172513396164, 0.671043606703789, 0.549700477901970);

pub struct RadioQuality {
    pub label: &'static str,
    /// Of one measurement at one antenna, against the user's mean gain.
    snr_db: f64,
    has_clock: bool,
}

pub const RADIOS: [RadioQuality; 3] = [
    RadioQuality { label: "30 dB", snr_db: 30.0, has_clock: true },
    RadioQuality { label: "20 dB", snr_db: 20.0, has_clock: true },
    RadioQuality { label: "no clock", snr_db: 30.0, has_clock: false },
];

pub fn draws(lab: &Lab) -> usize {
    lab.draws.div_ceil(THINNING)
}

pub fn figure(lab: &Lab, progress: &ProgressBar) -> Figure {
    let quantity = Quantity::of(lab.goal());
    let trials = each_draw(draws(lab), progress, |draw| {
        let truth = lab.problem(draw, |_| {});
        let exact = quantity.sign * true_figure(lab, &truth, truth.scene().clone());
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(!lab.seed_of(draw));
        let mut loss = |radio, points| {
            exact - quantity.sign * true_figure(lab, &truth, estimated(truth.scene(), radio, points, &mut rng))
        };
        RADIOS.each_ref().map(|radio| POINTS.map(|points| loss(radio, points)))
    });
    let curve = |(index, radio): (usize, &RadioQuality)| {
        let samples = |at: usize| Draws(trials.iter().map(|losses| losses[index][at]).collect());
        let points = POINTS.iter().enumerate().map(|(at, &points)| (points as f64, samples(at)));
        Curve { algorithm: Algorithm::Global, part: Some(radio.label), points: points.collect() }
    };
    Figure {
        name: "points",
        title: "Loss against measured points".into(),
        caption:
            "Antennas are placed on an estimate from measurements at the carrier, and scored on the true channel. \
                  Each curve has its own signal-to-noise ratio; that with no shared clock has 30 dB."
                .into(),
        content: Content::Curves {
            x: Axis { label: "Points measured by each user", column: "points" },
            y: quantity.loss,
            curves: RADIOS.iter().enumerate().map(curve).collect(),
        },
    }
}

/// The true figure of the positions found on `seen`.
fn true_figure(lab: &Lab, truth: &Problem, seen: Scene) -> f64 {
    let placed = lab.solve(Algorithm::Global, &truth.clone().with_scene(seen));
    figure_of(placed.and_then(|placed| lab.score(Algorithm::Global, truth, &placed)))
}

/// `truth` as `radio` shows it. A user that cannot move has nothing to estimate, and keeps its channel.
fn estimated(truth: &Scene, radio: &RadioQuality, points: usize, rng: &mut impl Rng) -> Scene {
    let soundings: Vec<Sounding> = truth.users.iter().map(|user| radio.sound(truth, user, points, rng)).collect();
    let mut seen = truth.clone();
    for (user, found) in seen.users.iter_mut().zip(estimate_all(&soundings, &false.into())) {
        // The figure scores positions, so everybody is placed, even those whose estimate is too poor to serve them on.
        let without_error = |found: Estimate| Arc::new(Paths { error_db: None, model_error_db: None, ..found.paths });
        user.paths = found.map_or(user.paths.clone(), without_error);
    }
    seen
}

impl RadioQuality {
    fn sound(&self, truth: &Scene, user: &User, points: usize, rng: &mut impl Rng) -> Sounding {
        let mean_gain = truth.path_channels(&user.paths).norm_squared() / truth.antennas() as f64;
        let deviation = (mean_gain * 10f64.powf(-self.snr_db / 10.0) / 2.0).sqrt();
        let measure = |index: usize| {
            let shares = STRIDES.map(|stride| (0.5 + stride * index as f64).fract());
            let position_m = user.region_m.min + (user.region_m.max - user.region_m.min).component_mul(&shares);
            let turn = Complex64::cis(if self.has_clock { 0.0 } else { TAU * rng.random::<f64>() });
            let h = truth.channel(&user.paths, position_m);
            let mut noise = || Complex64::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) * deviation;
            Measurement { position_m, h: DMatrix::from_fn(h.len(), 1, |antenna, _| h[antenna] * turn + noise()) }
        };
        let measurements = (0..points).map(measure).collect();
        Sounding { wavelength_m: truth.wavelength_m, subcarriers_hz: Vec::new(), measurements, region_m: None }
    }
}
