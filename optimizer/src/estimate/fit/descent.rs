//! Steps towards a likelier model: Fisher scoring for the powers, and Gauss–Newton for the directions and the phases.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, Vector3};
use num_complex::Complex64;

use super::aperture::WaveVector;
use super::likelihood::{Fit, Model, Wave};
use super::samples::{LEAST_NOISE, Samples};
use super::sensitivity::Sensitivity;
use crate::kernels::algebra::{
    Matrix, column_energies, energy, inner, outer, product, row_energies, row_products, scale_rows, solve_real,
};

/// Diffuse scattering and waves are never weaker than this, relative to the noise, so that they can come back.
const LEAST_POWER: f64 = 1e-3;
/// A power falls by at most this share of itself in one step.
const STEEPEST_FALL: f64 = 0.95;

struct Adjustment {
    /// Relative changes of the waves' powers, the noise and the diffuse scattering.
    powers: Vec<f64>,
    vectors: Vec<WaveVector>,
    phases: Vec<f64>,
    /// What it takes off the cost, to second order.
    gain: f64,
}

/// The products with K⁻¹ that a step is made from.
struct Weighted {
    precision: Matrix,
    alpha: Matrix,
    /// K⁻¹A, for the waves' steering A.
    waves: Matrix,
    /// Aᴴα
    seen: Matrix,
}

impl Fit {
    /// Steps downhill until less than `tolerance` is left to gain. No wave moves by more than `reach` in a step.
    pub fn refined(mut self, samples: &Samples, reach: f64, tolerance: f64, most_steps: usize) -> Fit {
        /// Second order promises too little of a step as often as too much.
        const MARGIN: f64 = 0.5;
        for _ in 0..most_steps {
            if self.remaining_gain < MARGIN * tolerance {
                break;
            }
            let step = self.step(samples, reach);
            self.remaining_gain = step.gain;
            if step.gain < MARGIN * tolerance {
                break;
            }
            let mut tries =
                [1.0, 0.4, 0.1, 0.02].into_iter().filter_map(|size| Fit::new(self.moved(&step, size), samples));
            let Some(next) = tries.find(|next| next.cost < self.cost + 0.1 * tolerance) else { break };
            let gain = self.cost - next.cost;
            self = next;
            if gain < tolerance {
                self.remaining_gain = MARGIN * gain.abs();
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

    fn step(&self, samples: &Samples, reach: f64) -> Adjustment {
        let (y, precision) = (self.model.aligned(&samples.components.columns), self.precision());
        let (alpha, waves) = (product(&precision, &y), product(&precision, &self.steering));
        let weighted = Weighted { seen: inner(&self.steering, &alpha), precision, alpha, waves };
        let (powers, of_powers) = self.power_step(&weighted);

        // Moving wave l by dk changes a by j2π(u·dk)a, and so the cost by 2p·Re[((K⁻¹ − ααᴴ)a)ᴴda].
        let Weighted { precision, alpha, waves, seen } = weighted;
        let (misfit, points) = (waves - outer(&alpha, &seen), &samples.points);
        let columns = misfit.as_slice().chunks(points.len()).zip(self.steering.as_slice().chunks(points.len()));
        let downhill = |((misfit, steering), wave): ((&[Complex64], &[Complex64]), &Wave)| {
            let pulls =
                points.iter().zip(misfit.iter().zip(steering)).map(|(u, (misfit, a))| u * (misfit.conj() * a).im);
            pulls.sum::<WaveVector>() * (2.0 * TAU * wave.power)
        };
        let downhill: Vec<WaveVector> = columns.zip(&self.model.waves).map(downhill).collect();
        let gains = scale_rows(seen, self.model.powers());
        let sensitivity = Sensitivity::new((self, &precision), points, (&y, gains), &downhill);
        let mut slopes: Vec<f64> = sensitivity.moves.iter().map(|(wave, along)| downhill[*wave].dot(along)).collect();
        if self.model.rotations.is_some() {
            slopes.extend(row_products(&alpha, &y).iter().map(|product| 2.0 * product.im));
        }
        let mut changes = solve_real(sensitivity.information(samples.draws(), reach), slopes.clone());
        let of_moves = changes.iter().zip(slopes).map(|(change, slope)| change * slope).sum::<f64>() / 2.0;

        let phases = changes.split_off(sensitivity.moves.len());
        let mut vectors = vec![Vector3::zeros(); self.model.waves.len()];
        sensitivity.moves.iter().zip(changes).for_each(|((wave, along), change)| vectors[*wave] += along * change);
        vectors.iter_mut().for_each(|change| *change = change.cap_magnitude(reach));
        Adjustment { powers, vectors, phases, gain: samples.draws() * (of_powers + of_moves) }
    }

    /// With Kᵢ each part of K, the information is Fᵢⱼ = tr(K⁻¹KᵢK⁻¹Kⱼ). The parts add up to K, so a row of F adds up
    /// to tr(K⁻¹Kᵢ), and the diffuse part's entries follow from the others' with no product by S.
    fn power_step(&self, Weighted { precision, alpha, waves: weighted, seen }: &Weighted) -> (Vec<f64>, f64) {
        let Model { noise, diffuse, ref waves, .. } = self.model;
        let (count, gram) = (waves.len(), inner(&self.steering, weighted));
        let mut information = DMatrix::zeros(count + 2, count + 2);
        let (mut expected, mut found) = (Vec::new(), row_energies(seen));
        for (l, (wave, with_noise)) in waves.iter().zip(column_energies(weighted)).enumerate() {
            (0..count).for_each(|m| information[(m, l)] = wave.power * waves[m].power * gram[(m, l)].norm_sqr());
            information[(count, l)] = noise * wave.power * with_noise;
            information[(l, count)] = information[(count, l)];
            expected.push(wave.power * gram[(l, l)].re);
            found[l] *= wave.power;
        }
        information[(count, count)] = noise * noise * energy(precision);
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
        bounded_maximum(&information, slopes, &bounds)
    }
}

/// The x ≥ `bounds` with the greatest slopesᵀx − ½xᵀFx, by coordinate descent, and that value. Those without a bound
/// stay 0.
fn bounded_maximum(information: &DMatrix<f64>, mut slopes: Vec<f64>, bounds: &[f64]) -> (Vec<f64>, f64) {
    const SWEEPS: usize = 30;
    const SETTLED: f64 = 5e-6;
    let (mut x, mut gain) = (vec![0.0; slopes.len()], 0.0);
    for _ in 0..SWEEPS {
        let before = gain;
        for (index, (column, bound)) in information.as_slice().chunks(x.len()).zip(bounds).enumerate() {
            let change = (slopes[index] / column[index].max(1e-9)).max(bound - x[index]);
            gain += change * (slopes[index] - change * column[index] / 2.0);
            x[index] += change;
            slopes.iter_mut().zip(column).for_each(|(slope, entry)| *slope -= change * entry);
        }
        if gain - before < SETTLED {
            break;
        }
    }
    (x, gain)
}
