//! The field over position that the measurements imply: a model searched for on some, and its gains from all.

use num_complex::Complex64;

use super::clock::choice::{ClockChoice, ONLY_NOISE_LEFT, choose, resume};
use super::clock::reference::PhaseReference;
use super::fit::aperture::{WaveVector, steering};
use super::fit::holdout::Holdout;
use super::fit::likelihood::{MOST_WAVES, Model};
use super::fit::samples::Samples;
use super::fit::search::Search;
use super::fit::site::Site;
use super::input::error::EstimateError;
use super::input::limits::MAX_PATHS;
use super::validate::coverage::error_off_the_points;
use super::validate::search_check::SearchCheck;
use crate::channel::Point;
use crate::kernels::algebra::{
    Matrix, add_to_diagonal, column_energies, inner, outer, phasor, pick_columns, product, row_products, scale_columns,
    scale_rows, solve, whitener,
};

/// The search takes the first so many points. Its cost grows with their cube.
pub const SEARCHED_POINTS: usize = 128;
/// Diffuse scattering is given as paths only if that is expected to remove this share of the model's error.
const WORTH_PATHS: f64 = 0.03;

/// Plane waves with Gaussian gains, given the measurements.
#[derive(Clone, Debug)]
pub struct Posterior {
    /// The model's own waves, then those that stand for diffuse scattering.
    pub vectors: Vec<WaveVector>,
    pub powers: Vec<f64>,
    /// W·A·diag(p), for the waves' steering A. Its Gram matrix is what the measurements take from the prior covariance.
    pub learned: Matrix,
    /// The power of scattering that has no waves.
    pub unmodelled: f64,
}

impl Posterior {
    /// The variance of the field at each of `points`, if the directions are right.
    pub fn variances(&self, points: &[Point]) -> Vec<f64> {
        let known = column_energies(&outer(&self.learned, &steering(points, &self.vectors)));
        let prior: f64 = self.powers.iter().sum();
        known.iter().map(|known| (prior - known).max(0.0) + self.unmodelled).collect()
    }
}

/// Where a search begins.
pub enum Start {
    /// From nothing. If the phases `may_be_unshared`, only a fit down to the noise settles that they are shared.
    Anew { may_be_unshared: bool },
    /// From a model of much the same measurements. If that leads nowhere, from nothing.
    From(Model),
}

pub struct Field {
    pub model: Model,
    pub posterior: Posterior,
    /// A row for each of the posterior's waves, and a column for each of the measurements'.
    pub gains: Matrix,
    /// The variance that noise puts into the gains of each of the model's own waves.
    pub gain_noise: Vec<f64>,
    /// The measurements, at a common phase.
    pub y: Matrix,
    pub holdout: Holdout,
    /// The variance of the measurements' own noise.
    pub noise: f64,
    /// The inverse covariance of the rows of `y`. Empty once the user's measurements have been screened.
    pub precision: Matrix,
    /// The first rows, as they were given.
    pub samples: Samples,
    /// What the search found on them, until [`Field::check_search`].
    choice: Option<ClockChoice>,
    /// See [`error_off_the_points`].
    pub off_curve_error: f64,
    /// The power of the waves that could have other directions.
    pub aliased_power: f64,
    /// See [`Search::selection_bias`].
    pub selection_bias: f64,
    /// Empty until [`Field::check_search`].
    pub search_check: SearchCheck,
    /// Whether each antenna was given wave powers of its own.
    pub antennas_differ: bool,
    /// The error that pooling with other users has since removed from `gains`.
    pub pooled_saving: f64,
}

/// A fitted field as paths. Variances are relative to the measurements' mean power.
pub struct PathGains {
    /// For each path, the index of its wave in the field's posterior.
    pub waves: Vec<usize>,
    pub delays_s: Vec<f64>,
    /// A row for each path and a column for each antenna, at the points' centre.
    pub gains: Matrix,
    pub reference: PhaseReference,
    pub noise: f64,
    /// Turns a variance of the field into one of a measured value.
    pub unit: f64,
    /// Error that the field's own cross-validation does not see.
    pub added_error: f64,
    /// Error that it sees, but that has since been removed.
    pub saved_error: f64,
}

impl Field {
    /// Whether nothing is left for a better model to explain.
    pub fn leaves_only_noise(&self) -> bool {
        self.samples.has_many_draws() && self.holdout.error < ONLY_NOISE_LEFT * self.samples.components.floor
    }

    /// Whether no model at all could leave less than this `error`.
    pub fn has_noise_over(&self, error: f64) -> bool {
        let components = &self.samples.components;
        self.samples.has_many_draws() && (components.rank == 0 || components.has_rank()) && components.floor > error
    }

    /// `y` has a row for each point, and a mean power near 1.
    pub fn fit(site: &Site, y: Matrix, start: Start) -> Result<Field, EstimateError> {
        let searched = site.points.len().min(SEARCHED_POINTS);
        let samples = Samples::new(site.points[..searched].to_vec(), y.rows(0, searched).into());
        let search = Search::new(&samples, &site.frame, site.frame.physical(), site.watch);
        let choice = match start {
            Start::Anew { may_be_unshared } => choose(&search, may_be_unshared),
            Start::From(earlier) => resume(&search, earlier).or_else(|| choose(&search, true)),
        };
        if search.interrupted() {
            return Err(EstimateError::Interrupted);
        }
        let choice = choice.ok_or(EstimateError::Degenerate)?;
        let (fit, error) = (&choice.best.fit, choice.best.holdout.error);
        let off_curve_error = error_off_the_points(site, &samples.points, &fit.model, error, samples.y.len());
        let selection_bias = if searched < y.nrows() { 1.0 } else { search.selection_bias(fit) };
        let (aliased_power, mut model) = (search.aliased_power(fit).max(choice.ambiguous_power), fit.model.clone());

        let (vectors, powers, unmodelled) = all_waves(&model, site);
        let steering = steering(&site.points, &vectors);
        let weighted = scale_columns(steering.clone(), powers.iter().copied());
        let covariance = add_to_diagonal(outer(&weighted, &steering), model.noise + unmodelled);
        let w = whitener(&covariance).ok_or(EstimateError::Degenerate)?;
        if let Some(rotations) = model.rotations.as_mut().filter(|rotations| rotations.len() < y.nrows()) {
            rotations.extend(further_rotations(rotations, &covariance, &w, &y));
        }
        drop(covariance);
        let y = model.rotations.iter().fold(y, |y, rotations| scale_rows(y, rotations.iter().copied()));
        let (learned, precision) = (product(&w, &weighted), inner(&w, &w));
        let (of_gains, to_gains) = (Holdout::of_gains(&precision, &y, model.rotations.is_some()), inner(&w, &learned));
        let is_all_searched = searched == y.nrows() && of_gains.error <= error;
        // What a poor model cannot explain, it takes for noise. The floor does not depend on the model.
        let floor = samples.components.floor;
        let has_scattering = vectors.len() > model.waves.len();
        let own_gains = has_scattering.then(|| gains_by_antenna(&steering, &powers, model.noise, &w, &y)).flatten();
        Ok(Field {
            antennas_differ: own_gains.is_some(),
            pooled_saving: 0.0,
            gains: own_gains.unwrap_or_else(|| inner(&to_gains, &y)),
            gain_noise: column_energies(&to_gains)[..model.waves.len()]
                .iter()
                .map(|energy| energy * model.noise)
                .collect(),
            holdout: if is_all_searched { choice.best.predictor.holdout(&y, samples.draws()) } else { of_gains },
            noise: if floor < model.noise / 2.0 { floor } else { model.noise },
            posterior: Posterior { vectors, powers, learned, unmodelled },
            precision,
            samples,
            choice: Some(choice),
            off_curve_error,
            search_check: SearchCheck::default(),
            aliased_power,
            selection_bias,
            model,
            y,
        })
    }

    /// This may repeat the search several times, so it waits until the field is the one that is kept.
    pub fn check_search(&mut self, site: &Site) {
        if let Some(choice) = self.choice.take() {
            self.search_check = SearchCheck::new(site, &self.samples, &choice);
        }
    }
}

/// The rotations of the rows of `y` beyond the first, which have `rotations`: each is rotated to what those predict for it.
fn further_rotations(rotations: &[Complex64], covariance: &Matrix, w: &Matrix, y: &Matrix) -> Vec<Complex64> {
    // W is triangular, so its corner whitens the first rows alone.
    let known = rotations.len();
    let corner: Matrix = w.view((0, 0), (known, known)).into();
    let alpha = inner(&corner, &product(&corner, &scale_rows(y.rows(0, known).into(), rotations.iter().copied())));
    let predicted = product(&covariance.columns(0, known).into(), &alpha);
    row_products(&predicted, y).into_iter().skip(known).map(phasor).collect()
}

/// The vectors and powers of the model's waves and of those for its scattering, and the power that is left out.
fn all_waves(model: &Model, site: &Site) -> (Vec<WaveVector>, Vec<f64>, f64) {
    let (mut vectors, mut powers): (_, Vec<f64>) = (model.vectors(), model.powers().collect());
    let (count, points) = (site.frame.diffuse_count(site.span), site.points.len() as f64);
    // Each point reveals about one of the scattering's waves, as far as the noise lets it.
    let revealed = (points / count as f64).min(1.0);
    let gained = model.diffuse * revealed * model.diffuse / (model.diffuse + model.noise * revealed);
    let error = model.diffuse + model.noise * model.waves.len() as f64 / points;
    if gained <= WORTH_PATHS * error || count + MOST_WAVES > MAX_PATHS {
        return (vectors, powers, model.diffuse);
    }
    vectors.extend(site.frame.diffuse_vectors(count));
    powers.resize(vectors.len(), model.diffuse / count as f64);
    (vectors, powers, 0.0)
}

/// The gains with wave powers for each column of `y` alone, if the columns see the room too differently to share them,
/// as the antennas of a base station that is spread over it do.
///
/// Along a wave, the energy seen over that expected is exponential if the powers are shared, with a mean square of 2.
/// Where it is clearly more, each column's powers are scaled by that ratio, which is one step of the iterative adaptive
/// approach to spectra.
fn gains_by_antenna(steering: &Matrix, powers: &[f64], noise: f64, w: &Matrix, y: &Matrix) -> Option<Matrix> {
    const UNEQUAL: f64 = 2.4;
    /// The share of the common powers that every column keeps.
    const COMMON: f64 = 0.25;
    /// Powers that were fitted to the column itself have taken up some of its noise.
    const NOISE_FACTOR: f64 = 2.0;
    /// Multiplications that this may take.
    const WORK: usize = 1 << 30;
    let (points, columns) = y.shape();
    if columns * points * points * (points + powers.len()) > WORK {
        return None;
    }
    let (waves, whitened) = (product(w, steering), product(w, y));
    let (expected, levels) = (column_energies(&waves), column_energies(&whitened));
    let ratios = inner(&waves, &whitened).map_with_location(|wave, column, seen| {
        seen.norm_sqr() * points as f64 / (expected[wave] * levels[column]).max(f64::MIN_POSITIVE)
    });
    let live = levels.iter().filter(|&&level| level > 0.0).count() as f64;
    let mean_square = |wave: usize| live * ratios.row(wave).norm_squared() / ratios.row(wave).sum().powi(2);
    let unequal = (0..powers.len()).map(mean_square).sum::<f64>() > UNEQUAL * powers.len() as f64;
    let mut gains = Vec::new();
    for column in 0..unequal.then_some(columns)? {
        let own = powers
            .iter()
            .zip(ratios.column(column))
            .map(|(power, ratio)| power * (COMMON + (1.0 - COMMON) * ratio))
            .collect::<Vec<_>>();
        let weighted = scale_columns(steering.clone(), own);
        let alpha =
            solve(&add_to_diagonal(outer(&weighted, steering), NOISE_FACTOR * noise), &pick_columns(y, [column]))?;
        gains.extend_from_slice(inner(&weighted, &alpha).as_slice());
    }
    Some(Matrix::from_vec(powers.len(), columns, gains))
}
