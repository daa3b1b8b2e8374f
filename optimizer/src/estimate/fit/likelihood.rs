//! A model of the field, how likely it makes the measurements, and steps towards a likelier one.
//!
//! Each antenna's measurements are Gaussian with the covariance K = σ²I + d·S + Σ pₗaₗaₗᴴ: noise, diffuse scattering
//! with the correlation S, and plane waves aₗ. For the sample covariance YYᴴ, an antenna's negative log-likelihood is
//! ln|K| + tr(YᴴK⁻¹Y). With α = K⁻¹Y, a change dK changes that by tr((K⁻¹ − ααᴴ)·dK).

use std::f64::consts::TAU;

use nalgebra::{DMatrix, Vector3};
use num_complex::Complex64;

use super::aperture::{Domain, WaveVector, steering};
use super::samples::{LEAST_NOISE, Samples};
use crate::channel::Point;
use crate::kernels::algebra::{
    Matrix, add_to_diagonal, column_energies, energy, inner, outer, product, row_energies, row_products, scale_columns,
    scale_rows, solve_real, whitener,
};

/// Diffuse scattering and waves are never weaker than this, relative to the noise, so that they can come back.
const LEAST_POWER: f64 = 1e-3;
/// A power falls by at most this share of itself in one step.
const STEEPEST_FALL: f64 = 0.95;

#[derive(Clone, Copy, Debug)]
pub struct Wave {
    pub vector: WaveVector,
    pub power: f64,
}

#[derive(Clone, Debug)]
pub struct Model {
    pub noise: f64,
    /// Zero leaves diffuse scattering out.
    pub diffuse: f64,
    pub waves: Vec<Wave>,
    pub domain: Domain,
    /// What each measurement is multiplied by to bring it to a common phase. None if they have one already.
    pub rotations: Option<Vec<Complex64>>,
}

impl Model {
    pub fn vectors(&self) -> Vec<WaveVector> {
        self.waves.iter().map(|wave| wave.vector).collect()
    }

    pub fn powers(&self) -> impl Iterator<Item = f64> {
        self.waves.iter().map(|wave| wave.power)
    }

    pub fn aligned(&self, y: &Matrix) -> Matrix {
        self.rotations.iter().fold(y.clone(), |y, rotations| scale_rows(y, rotations.iter().copied()))
    }
}

/// A model with what its likelihood was computed from.
#[derive(Clone)]
pub struct Fit {
    pub model: Model,
    /// The negative log-likelihood of all the samples.
    pub cost: f64,
    /// W, with WᴴW = K⁻¹.
    pub whitener: Matrix,
    /// The samples' components, brought to a common phase.
    y: Matrix,
    whitened_y: Matrix,
    /// A column for each wave.
    pub steering: Matrix,
}

/// How the fitted field changes with the directions and the phases: by column × row, for each of them.
pub struct Sensitivity {
    pub columns: Matrix,
    pub rows: Matrix,
    /// The wave and the tangent of each of the first parameters. The rest are the measurements' phases.
    moves: Vec<(usize, WaveVector)>,
}

struct Adjustment {
    /// Relative changes of the waves' powers, the noise and the diffuse scattering.
    powers: Vec<f64>,
    vectors: Vec<WaveVector>,
    phases: Vec<f64>,
}

impl Fit {
    /// None if the covariance is too near to singular.
    pub fn new(model: Model, samples: &Samples) -> Option<Fit> {
        let steering = steering(&samples.points, &model.vectors());
        let mut covariance = outer(&scale_columns(steering.clone(), model.powers()), &steering);
        let pairs = covariance.as_mut_slice().iter_mut().zip(samples.diffuse_correlation.as_slice());
        pairs.for_each(|(entry, correlation)| entry.re += model.diffuse * correlation.re);
        let whitener = whitener(&add_to_diagonal(covariance, model.noise))?;
        let y = model.aligned(&samples.components.columns);
        let whitened_y = product(&whitener, &y);
        let log_determinant: f64 = (0..y.nrows()).map(|index| -2.0 * whitener[(index, index)].re.ln()).sum();
        let cost = samples.draws() * (log_determinant + energy(&whitened_y));
        cost.is_finite().then_some(Fit { model, cost, whitener, y, whitened_y, steering })
    }

    /// α = K⁻¹Y: what the model leaves unexplained, weighted by its inverse covariance.
    pub fn alpha(&self) -> Matrix {
        inner(&self.whitener, &self.whitened_y)
    }

    /// For each of `waves`: aᴴK⁻¹a, the energy that the model expects along it, and ‖aᴴα‖², the energy that is there.
    pub fn expected_and_seen(&self, waves: &Matrix) -> (Vec<f64>, Vec<f64>) {
        let whitened = product(&self.whitener, waves);
        (column_energies(&whitened), row_energies(&inner(&whitened, &self.whitened_y)))
    }

    /// Steps downhill until a step gains less than `tolerance`. No wave moves by more than `reach` in a step.
    pub fn refined(mut self, samples: &Samples, reach: f64, tolerance: f64, most_steps: usize) -> Fit {
        for _ in 0..most_steps {
            let step = self.step(samples, reach);
            let mut tries =
                [1.0, 0.4, 0.1, 0.02].into_iter().filter_map(|size| Fit::new(self.moved(&step, size), samples));
            let Some(next) = tries.find(|next| next.cost < self.cost + 0.1 * tolerance) else { break };
            let gain = self.cost - next.cost;
            self = next;
            if gain < tolerance {
                break;
            }
        }
        self
    }

    fn moved(&self, step: &Adjustment, size: f64) -> Model {
        let mut model = self.model.clone();
        let factor = |index: usize| 1.0 + size * step.powers[index];
        for (index, wave) in model.waves.iter_mut().enumerate() {
            wave.power *= factor(index);
            wave.vector = model.domain.nearest(wave.vector + step.vectors[index] * size);
        }
        model.noise *= factor(model.waves.len());
        model.diffuse *= factor(model.waves.len() + 1);
        for (turn, phase) in model.rotations.iter_mut().flatten().zip(&step.phases) {
            *turn *= Complex64::cis(-size * phase);
        }
        model
    }

    /// Fisher scoring for the powers, and Gauss–Newton for the directions and the phases.
    fn step(&self, samples: &Samples, reach: f64) -> Adjustment {
        let whitened = product(&self.whitener, &self.steering);
        let (alpha, weighted) = (self.alpha(), inner(&self.whitener, &whitened));
        let seen = inner(&whitened, &self.whitened_y);
        let powers = self.power_step(&alpha, &whitened, &weighted, &seen);

        // Moving wave l by dk changes a by j2π(u·dk)a, and so the cost by 2p·Re[((K⁻¹ − ααᴴ)a)ᴴda].
        let misfit = weighted - outer(&alpha, &seen);
        let downhill = |(index, wave): (usize, &Wave)| {
            let pull = |m: usize| samples.points[m] * (misfit[(m, index)].conj() * self.steering[(m, index)]).im;
            (0..samples.points.len()).map(pull).sum::<WaveVector>() * (2.0 * TAU * wave.power)
        };
        let downhill: Vec<WaveVector> = self.model.waves.iter().enumerate().map(downhill).collect();
        let gains = scale_rows(seen, self.model.powers());
        let sensitivity = Sensitivity::new(&self.model, &samples.points, &self.y, &gains, &downhill);
        let mut slopes: Vec<f64> = sensitivity.moves.iter().map(|(wave, along)| downhill[*wave].dot(along)).collect();
        if self.model.rotations.is_some() {
            slopes.extend(row_products(&alpha, &self.y).iter().map(|product| 2.0 * product.im));
        }
        let curvature = sensitivity.information(&self.whitener, &outer(&sensitivity.rows, &sensitivity.rows));
        let mut changes = solve_real(sensitivity.with_prior(curvature, samples.draws(), reach), slopes);

        let phases = changes.split_off(sensitivity.moves.len());
        let mut vectors = vec![Vector3::zeros(); self.model.waves.len()];
        sensitivity.moves.iter().zip(changes).for_each(|((wave, along), change)| vectors[*wave] += along * change);
        Adjustment { powers, vectors: vectors.iter().map(|change| change.cap_magnitude(reach)).collect(), phases }
    }

    /// With Kᵢ each part of K, the information is Fᵢⱼ = tr(K⁻¹KᵢK⁻¹Kⱼ). The parts add up to K, so a row of F adds up
    /// to tr(K⁻¹Kᵢ), and the diffuse part's entries follow from the others' with no product by S.
    fn power_step(&self, alpha: &Matrix, whitened: &Matrix, weighted: &Matrix, seen: &Matrix) -> Vec<f64> {
        let Model { noise, diffuse, ref waves, .. } = self.model;
        let (count, gram) = (waves.len(), inner(whitened, whitened));
        let mut information = DMatrix::zeros(count + 2, count + 2);
        let (mut expected, mut found) = (Vec::new(), row_energies(seen));
        for (l, (wave, with_noise)) in waves.iter().zip(column_energies(weighted)).enumerate() {
            (0..count).for_each(|m| information[(m, l)] = wave.power * waves[m].power * gram[(m, l)].norm_sqr());
            information[(count, l)] = noise * wave.power * with_noise;
            information[(l, count)] = information[(count, l)];
            expected.push(wave.power * gram[(l, l)].re);
            found[l] *= wave.power;
        }
        information[(count, count)] = noise * noise * energy(&inner(&self.whitener, &self.whitener));
        expected.push(noise * energy(&self.whitener));
        found.push(noise * energy(alpha));
        expected.push(alpha.nrows() as f64 - expected.iter().sum::<f64>());
        found.push(energy(&self.whitened_y) - found.iter().sum::<f64>());
        for part in 0..count + 2 {
            information[(count + 1, part)] = expected[part] - information.column(part).sum();
            information[(part, count + 1)] = information[(count + 1, part)];
        }

        let lowest = |power: f64, least: f64| (least / power - 1.0).max(-STEEPEST_FALL);
        let mut bounds: Vec<f64> = self.model.powers().map(|power| lowest(power, LEAST_POWER * noise)).collect();
        bounds.push(lowest(noise, LEAST_NOISE));
        bounds.extend((diffuse > 0.0).then(|| lowest(diffuse, LEAST_POWER * noise)));
        let slopes: Vec<f64> = found.iter().zip(expected).map(|(found, expected)| found - expected).collect();
        bounded_minimum(&information, &slopes, &bounds)
    }
}

/// The x ≥ `bounds` with the least ½xᵀFx − slopesᵀx, by coordinate descent. Those without a bound stay 0.
fn bounded_minimum(information: &DMatrix<f64>, slopes: &[f64], bounds: &[f64]) -> Vec<f64> {
    const SWEEPS: usize = 30;
    let mut x = vec![0.0; slopes.len()];
    for _ in 0..SWEEPS {
        let mut gain = 0.0;
        for (index, (column, bound)) in information.as_slice().chunks(x.len()).zip(bounds).enumerate() {
            let slope = slopes[index] - column.iter().zip(&x).map(|(entry, x)| entry * x).sum::<f64>();
            let next = (x[index] + slope / column[index].max(1e-9)).max(*bound);
            gain += slope * (next - x[index]);
            x[index] = next;
        }
        if gain < 1e-5 {
            break;
        }
    }
    x
}

impl Sensitivity {
    /// `y` is at a common phase, and `gains` has each wave's share of it as a row.
    pub fn new(model: &Model, points: &[Point], y: &Matrix, gains: &Matrix, downhill: &[WaveVector]) -> Sensitivity {
        let tangents = |(index, wave): (usize, &Wave)| {
            model.domain.tangents(&wave.vector, &downhill[index]).into_iter().map(move |along| (index, along))
        };
        let moves: Vec<_> = model.waves.iter().enumerate().flat_map(tangents).collect();
        let steering = steering(points, &model.vectors());
        let count = moves.len() + model.rotations.as_ref().map_or(0, Vec::len);
        let columns = Matrix::from_fn(points.len(), count, |m, index| match moves.get(index) {
            Some((wave, along)) => steering[(m, *wave)] * Complex64::new(0.0, TAU * along.dot(&points[m])),
            None => Complex64::new(0.0, f64::from(m == index - moves.len())),
        });
        let rows = Matrix::from_fn(count, y.ncols(), |index, column| match moves.get(index) {
            Some((wave, _)) => gains[(*wave, column)],
            None => y[(index - moves.len(), column)],
        });
        Sensitivity { columns, rows, moves }
    }

    /// 2·Re[(xᵢᴴK⁻¹xⱼ)(rⱼrᵢᴴ)] for the columns x and the rows r, whose products are `overlaps`.
    pub fn information(&self, whitener: &Matrix, overlaps: &Matrix) -> DMatrix<f64> {
        let whitened = product(whitener, &self.columns);
        inner(&whitened, &whitened).zip_map(overlaps, |columns, rows| 2.0 * (columns * rows.conj()).re)
    }

    /// Adds the belief that a wave moves by about `reach` and a phase by about a radian, for each of `draws`.
    /// That holds what the measurements leave open, such as a phase common to all.
    pub fn with_prior(&self, mut information: DMatrix<f64>, draws: f64, reach: f64) -> DMatrix<f64> {
        for index in 0..information.nrows() {
            let deviation = if index < self.moves.len() { reach } else { 1.0 };
            information[(index, index)] =
                information[(index, index)] * (1.0 + 1e-9) + (draws * deviation * deviation).recip();
        }
        information
    }
}
