//! Fits the magnitude of a few plane waves to power readings.
//!
//! |Σ cₗ·exp(j2π·kₗ·u)| stays the same if every wave vector is shifted alike, or every gain turned alike. So the first
//! wave has k = 0 and a real gain, and the others are differences from it, of a length up to 2.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;

use super::aliasing::are_aliased;
use super::places::Place;
use crate::channel::Point;
use crate::estimate::input::progress::Watch;
use crate::estimate::input::sounding::box_around;
use crate::kernels::algebra::{argsort_descending, cis_turns, phasor};

const MOST_WAVES: usize = 10;
/// With more parameters than this share of the places, wrong waves fit as well as right ones.
const MOST_PARAMETERS_A_PLACE: f64 = 0.6;
/// The places that are fitted. More add little to so few parameters.
const MOST_PLACES: usize = 160;
/// An axis along which the places span less than this tells nothing of directions.
const FLAT: f64 = 0.1;
/// Wave vectors that are tried across one lobe of the aperture, and in all. A wider region gets no paths.
const TRIED_A_LOBE: f64 = 2.5;
const MOST_TRIED: f64 = 60_000.0;
/// At first a weak wave looks like its mirror image about the strong one. So several models are carried on, each with
/// several further waves.
const CARRIED: usize = 3;
const BRANCHES: usize = 3;
/// The best of n directions fits noise by about 2·ln n in the criterion. This much of that is beyond its parameters' cost.
const WAVE_COST: f64 = 1.0;
/// Adding waves ends after so many that were not worth their parameters, once a model is this close in mean square.
const PATIENCE: usize = 2;
const CLOSE: f64 = 0.005;
/// The most steps of a descent, and the share of the misfit that a step must save.
const DESCENT: (usize, f64) = (16, 0.003);
/// A wave's real and imaginary gain, and its vector.
const PARAMETERS_A_WAVE: usize = 5;
/// The deviation of each part of a gain before anything is measured. That of a vector's is 1.
const GAIN_DEVIATION: f64 = 0.4;

#[derive(Clone, Copy, Debug)]
struct Wave {
    gain: Complex64,
    vector: Point,
}

#[derive(Clone, Debug)]
pub struct FewPaths {
    /// The first wave's gain.
    level: f64,
    waves: Vec<Wave>,
    /// Where the gains hold. Elsewhere a change of direction would change the phases too.
    centre: Point,
    /// The axes that the places span.
    axes: usize,
}

impl FewPaths {
    /// The model with the least Bayesian information criterion. None if the places are too few, too far apart, or on a
    /// raster so coarse that other paths would give the same readings.
    pub fn fit(places: &[Place], watch: &Watch) -> Option<FewPaths> {
        let places = Some(scattered_choice(places)).filter(|places| !are_aliased(places))?;
        let bounds = box_around(places.iter().map(|place| place.position));
        let sides = (bounds.max - bounds.min).map(|side| if side > FLAT { side } else { 0.0 });
        let (vectors, count) = (vectors_to_try(&sides)?, places.len() as f64);
        let flat = FewPaths {
            level: places.iter().map(|place| place.amplitude).sum::<f64>() / count,
            waves: Vec::new(),
            centre: (bounds.min + bounds.max) / 2.0,
            axes: sides.iter().filter(|&&side| side > 0.0).count(),
        };
        let afforded = ((MOST_PARAMETERS_A_PLACE * count - 1.0) / (2 + flat.axes) as f64) as usize;
        let (mut carried, mut best) = (vec![(f64::INFINITY, flat)], None::<(f64, f64, FewPaths)>);
        for added in (1..=afforded.min(MOST_WAVES - 1)).take_while(|_| !watch.is_interrupted()) {
            watch.count_round();
            let extended = carried.iter().flat_map(|(_, model)| model.extensions(&places, &vectors, &sides));
            carried = extended.map(|model| model.descended(&places)).collect();
            carried.sort_by(|a, b| a.0.total_cmp(&b.0));
            carried.dedup_by(|worse, better| worse.0 < better.0 * (1.0 + 2.0 * DESCENT.1));
            carried.truncate(CARRIED);
            let (misfit, model) = carried.first()?;
            let (parameters, of_search) =
                (model.parameters() as f64, WAVE_COST * added as f64 * (vectors.len() as f64).ln());
            let criterion = count * (misfit / (count - parameters)).ln() + parameters * count.ln() + of_search;
            match &best {
                Some((least, misfit, model)) if *least <= criterion => {
                    if *misfit < CLOSE * count && added >= model.waves.len() + PATIENCE {
                        break;
                    }
                }
                _ => best = Some((criterion, *misfit, model.clone())),
            }
        }
        best.map(|(.., model)| model)
    }

    /// How many numbers the places determine.
    pub fn parameters(&self) -> usize {
        1 + self.waves.len() * (2 + self.axes)
    }

    fn field(&self, position: &Point) -> Complex64 {
        let offset = position - self.centre;
        self.waves.iter().map(|wave| wave.gain * cis_turns(wave.vector.dot(&offset))).sum::<Complex64>() + self.level
    }

    pub fn amplitude(&self, position: &Point) -> f64 {
        self.field(position).norm_sqr().sqrt()
    }

    /// The amplitude's slopes, with a column for each position and a row for each parameter, in units of its deviation
    /// before anything is measured. A change δ of the field h changes |h| by Re(δ·conj(h))/|h|.
    pub fn slopes(&self, positions: &[Point]) -> DMatrix<f64> {
        let rows = 1 + PARAMETERS_A_WAVE * self.waves.len();
        let mut slopes = Vec::with_capacity(rows * positions.len());
        for position in positions {
            let (back, offset) = (phasor(self.field(position)).conj(), position - self.centre);
            slopes.push(GAIN_DEVIATION * back.re);
            for wave in &self.waves {
                let phase = cis_turns(wave.vector.dot(&offset)) * back;
                slopes.extend([GAIN_DEVIATION * phase.re, -GAIN_DEVIATION * phase.im]);
                slopes.extend((offset * (-TAU * (wave.gain * phase).im)).iter());
            }
        }
        DMatrix::from_vec(rows, positions.len(), slopes)
    }

    fn stepped(&self, step: &DVector<f64>) -> FewPaths {
        let moved = |(wave, step): (&Wave, &[f64])| Wave {
            gain: wave.gain + Complex64::new(step[0], step[1]) * GAIN_DEVIATION,
            vector: wave.vector + Point::from_column_slice(&step[2..]),
        };
        let waves = self.waves.iter().zip(step.as_slice()[1..].chunks(PARAMETERS_A_WAVE)).map(moved).collect();
        FewPaths { level: self.level + GAIN_DEVIATION * step[0], waves, ..*self }
    }

    fn residuals(&self, places: &[&Place]) -> DVector<f64> {
        DVector::from_iterator(
            places.len(),
            places.iter().map(|place| place.amplitude - self.amplitude(&place.position)),
        )
    }

    /// Levenberg and Marquardt's descent. Gives the sum of the squared residuals too.
    fn descended(mut self, places: &[&Place]) -> (f64, FewPaths) {
        const TRIES: usize = 4;
        /// Keeps the vectors still along an axis that is nearly flat.
        const LEAST_DAMPING: f64 = 0.01;
        let positions: Vec<Point> = places.iter().map(|place| place.position).collect();
        let (mut residuals, mut damping) = (self.residuals(places), 1.0_f64);
        for _ in 0..DESCENT.0 {
            let (slopes, misfit) = (self.slopes(&positions), residuals.norm_squared());
            let (curvature, pull) = (&slopes * slopes.transpose(), &slopes * &residuals);
            for _ in 0..TRIES {
                let damped = &curvature + DMatrix::from_diagonal_element(pull.len(), pull.len(), damping);
                let Some(trial) = damped.cholesky().map(|factor| self.stepped(&factor.solve(&pull))) else { break };
                let left = trial.residuals(places);
                if left.norm_squared() < misfit {
                    (self, residuals, damping) = (trial, left, (damping / 4.0).max(LEAST_DAMPING));
                    break;
                }
                damping *= 8.0;
            }
            if residuals.norm_squared() >= (1.0 - DESCENT.1) * misfit {
                break;
            }
        }
        (residuals.norm_squared().max(f64::MIN_POSITIVE), self)
    }

    /// This model with one more wave, in each of the likeliest directions. A weak wave c·exp(j2π·k·u) adds its part along
    /// the field's phase φ, so the residuals r give c = 2·mean(r·exp(jφ − j2π·k·u)).
    fn extensions(&self, places: &[&Place], vectors: &[Point], sides: &Point) -> Vec<FewPaths> {
        let turned = |(place, residual): (&&Place, &f64)| {
            (place.position - self.centre, phasor(self.field(&place.position)) * (2.0 * residual / places.len() as f64))
        };
        let turned: Vec<(Point, Complex64)> = places.iter().zip(&self.residuals(places)).map(turned).collect();
        let gain =
            |vector: &Point| turned.iter().map(|(at, value)| value * cis_turns(-vector.dot(at))).sum::<Complex64>();
        let strengths: Vec<f64> = vectors.iter().map(|vector| gain(vector).norm_sqr()).collect();
        let mut chosen: Vec<Point> = Vec::new();
        for vector in argsort_descending(&strengths).into_iter().map(|index| vectors[index]) {
            if chosen.len() == BRANCHES {
                break;
            } else if chosen.iter().all(|other| (other - vector).component_mul(sides).norm() > 1.0) {
                chosen.push(vector);
            }
        }
        let with = |vector: Point| [&self.waves[..], &[Wave { gain: gain(&vector), vector }]].concat();
        chosen.into_iter().map(|vector| FewPaths { waves: with(vector), ..*self }).collect()
    }
}

/// At most [`MOST_PLACES`]. Strides of the golden ratio follow no raster, so the choice has no grating lobes.
fn scattered_choice(places: &[Place]) -> Vec<&Place> {
    const STRIDE: f64 = 0.618_033_988_749_895;
    let shares: Vec<f64> = (0..places.len()).map(|index| (index as f64 * STRIDE).fract()).collect();
    argsort_descending(&shares).into_iter().take(MOST_PLACES).map(|index| &places[index]).collect()
}

/// A grid over the differences of two unit vectors, as fine as a box of these `sides` resolves.
fn vectors_to_try(sides: &Point) -> Option<Vec<Point>> {
    let halves = sides.map(|side| (2.0 * TRIED_A_LOBE * side).ceil());
    let along = |axis: usize| {
        let half = halves[axis] as i32;
        (-half..=half).map(move |step| 2.0 * f64::from(step) / f64::from(half.max(1)))
    };
    let all = along(0).flat_map(|x| along(1).flat_map(move |y| along(2).map(move |z| Point::new(x, y, z))));
    let count = halves.map(|half| 2.0 * half + 1.0).product();
    (count > 1.0 && count <= MOST_TRIED).then(|| all.filter(|vector| vector.norm() <= 2.0).collect())
}
