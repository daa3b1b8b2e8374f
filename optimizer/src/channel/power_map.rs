//! The total power that a cell needs, as one of its antennas moves over a plane and the others stand still.
//!
//! Let H hold the channels over the noise's amplitude, and A = (HᴴH + diag(1/p))⁻¹. With MMSE combiners, user k's
//! 1 + SINR is p_k / A_kk. So with x = ln p, its surplus of rate in nats is s_k = x_k − ln A_kk − target_k, as a mean
//! over the subbands. Since ∂A/∂x_j = A e_j e_jᵀ A / p_j, the Jacobian is δ_kj − |A_kj|² / (A_kk p_j). Newton's method
//! on s = 0 takes two or three steps from the powers of the sample before.

use std::f64::consts::LN_2;

use nalgebra::{DMatrix, DVector};

use super::gain_map::plane_points;
use super::{Point, Region, Scene, centres, dbm_from_watts};
use crate::algebra::{Matrix, inner, product, scaled, whitener};

/// Complex multiplications that a map may take. Large scenes get a coarser one.
const WORK: usize = 120_000_000;
/// A map with fewer samples a side would mislead.
const LEAST_SIDE: usize = 12;
const MOST_SUBBANDS: usize = 8;
const MOST_STEPS: usize = 30;
/// In ln p. Newton's error is the square of its last step, so this leaves under 0.005 dB.
const LAST_STEP: f64 = 0.01;
const LONGEST_STEP: f64 = 2.0;
/// Above this SNR, rounding alone could seem to separate users that the array cannot.
const HIGHEST_SNR: f64 = 1e13;

/// The least total power, with MMSE combiners and exact channels and with no power limits, on a square grid.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PowerMap {
    /// Samples along each side, both edges included.
    pub side: usize,
    /// None where the rates cannot be met. The first of the two axes runs fastest.
    pub total_dbm: Vec<Option<f64>>,
}

impl PowerMap {
    /// Moves `user` over the plane of `axes` through its own position, with at most `side` samples a side.
    /// `positions_m` has one for each user. None if the scene is too large for a useful map.
    pub fn new(
        scene: &Scene,
        positions_m: &[Point],
        user: usize,
        region_m: &Region,
        axes: [usize; 2],
        side: usize,
    ) -> Option<PowerMap> {
        let (paths, through_m) = (&scene.users.get(user)?.paths, *positions_m.get(user)?);
        let offsets_hz: Vec<f64> = match scene.bandwidth_hz {
            Some(hertz) => centres(scene.subbands_hz().len().min(MOST_SUBBANDS)).map(|at| at * hertz).collect(),
            None => vec![0.0],
        };
        let (users, antennas) = (scene.users.len(), scene.antennas());
        let work = offsets_hz.len() * (8 * users.pow(3) + antennas * (users * users + paths.departures.len()));
        let side = side.max(LEAST_SIDE).min((WORK / work.max(1)).isqrt());
        if side < LEAST_SIDE {
            return None;
        }

        let per_noise = |channels| scaled(channels, scene.noise_w.sqrt().recip());
        let mut subbands = vec![Matrix::zeros(antennas, users); offsets_hz.len()];
        let mut place = |user: usize, channels: Matrix| {
            subbands.iter_mut().zip(channels.column_iter()).for_each(|(all, own)| all.set_column(user, &own));
            subbands.clone()
        };
        for (index, (other, position_m)) in scene.users.iter().zip(positions_m).enumerate() {
            place(index, per_noise(scene.band_channels(&other.paths, *position_m, &offsets_hz)));
        }
        let path_channels = per_noise(scene.path_channels(paths));
        let delays =
            Matrix::from_fn(paths.departures.len(), offsets_hz.len(), |l, f| paths.delay_phase(l, offsets_hz[f]));
        let targets = DVector::from_iterator(users, scene.users.iter().map(|user| user.rate_bps_hz * LN_2));
        let mut log_powers = None;
        let total_dbm = plane_points(region_m, axes, through_m, side).map(|at| {
            let leaving = scene.field_response(paths, at);
            let phases = delays.map_with_location(|path, _, delay| delay * leaving[path]);
            let grams: Vec<Matrix> =
                place(user, product(&path_channels, &phases)).iter().map(|h| inner(h, h)).collect();
            log_powers = least_log_powers(&grams, &targets, log_powers.take());
            log_powers.as_ref().map(|logs| dbm_from_watts(logs.iter().map(|log| log.exp()).sum()))
        });
        Some(PowerMap { side, total_dbm: total_dbm.collect() })
    }
}

#[inline(never)]
fn least_log_powers(grams: &[Matrix], targets: &DVector<f64>, start: Option<DVector<f64>>) -> Option<DVector<f64>> {
    let (users, share) = (targets.len(), 1.0 / grams.len() as f64);
    let gain = |k: usize| grams.iter().map(|gram| share * gram[(k, k)].re).sum::<f64>();
    let mut logs = start.unwrap_or_else(|| DVector::from_fn(users, |k, _| (targets[k].exp_m1() / gain(k)).ln()));
    for _ in 0..MOST_STEPS {
        let inverse_powers = logs.map(|log| (-log).exp());
        let (mut surplus, mut jacobian) = (&logs - targets, DMatrix::identity(users, users));
        for gram in grams {
            let mut loaded = gram.clone();
            (0..users).for_each(|k| loaded[(k, k)].re += inverse_powers[k]);
            let a = whitener(&loaded).map(|w| inner(&w, &w))?;
            for k in 0..users {
                surplus[k] -= share * a[(k, k)].re.ln();
                (0..users)
                    .for_each(|j| jacobian[(k, j)] -= share * a[(k, j)].norm_sqr() * inverse_powers[j] / a[(k, k)].re);
            }
        }
        let step = jacobian.lu().solve(&surplus).filter(|step| step.iter().all(|part| part.is_finite()))?;
        logs -= step.map(|part| part.clamp(-LONGEST_STEP, LONGEST_STEP));
        if (0..users).any(|k| logs[k].exp() * gain(k) > HIGHEST_SNR) {
            return None;
        }
        if step.amax() < LAST_STEP {
            return Some(logs);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::scenario::Scenario;
    use crate::solver::{Settings, evaluate};

    #[test]
    fn each_sample_is_what_the_solver_needs_with_the_antenna_there() {
        let narrow = Scenario { users: 8, ..Scenario::PAPER }.seeded(3);
        let mut wide = Scene { bandwidth_hz: Some(5e7), subbands: Some(4), ..narrow.clone() };
        for user in &mut wide.users {
            Arc::make_mut(&mut user.paths).delays_s = (0..6).map(|path| 7e-9 * f64::from(path)).collect();
        }
        for scene in [narrow, wide] {
            let (mut positions_m, region_m) = (vec![Point::new(0.001, 0.002, 0.003); 8], scene.users[2].region_m);
            let map = PowerMap::new(&scene, &positions_m, 2, &region_m, [0, 2], 12).unwrap();
            for (at, total_dbm) in plane_points(&region_m, [0, 2], positions_m[2], 12).zip(map.total_dbm).step_by(7) {
                positions_m[2] = at;
                let needed = evaluate(&scene, &positions_m, &Settings::default()).unwrap().total_power_w();
                assert!((total_dbm.unwrap() - dbm_from_watts(needed)).abs() < 0.01, "{total_dbm:?} at {at}");
            }
        }
    }

    #[test]
    fn rates_that_cannot_be_met_have_no_power() {
        let scene = Scenario { n1: 1, n2: 1, users: 2, ..Scenario::PAPER }.seeded(1);
        let map = PowerMap::new(&scene, &[Point::zeros(); 2], 0, &scene.users[0].region_m, [0, 1], 12).unwrap();
        assert_eq!(map.total_dbm, [None; 144]);
    }
}
