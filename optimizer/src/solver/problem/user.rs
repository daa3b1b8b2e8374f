//! One user's channel, target and limit, free of units.

use nalgebra::Vector3;
use num_complex::Complex64;

use super::statement::Problem;
use crate::channel::{PathResponse, Scene, Uncertainty, User};

/// The kernels find an SINR as 1/x − 1, which loses one that is smaller than this.
pub const LEAST_KERNEL_TARGET: f64 = 1e-6;

/// η = 2ʳ − 1
pub fn sinr_target(user: &User) -> f64 {
    (user.rate_bps_hz * std::f64::consts::LN_2).exp_m1()
}

/// The Euclidean norm, for entries whose squares may overflow or vanish.
pub fn safe_norm(entries: &[Complex64]) -> f64 {
    let largest = entries.iter().fold(f64::MIN_POSITIVE, |largest, z| z.l1_norm().max(largest));
    largest * entries.iter().map(|z| (z / largest).norm_sqr()).sum::<f64>().sqrt()
}

/// σ²/‖h‖²: the power that gives a channel of this norm an SNR of 1. Infinite if there is no usable channel.
pub fn unit_power_w(scene: &Scene, norm: f64) -> f64 {
    Some((scene.noise_w.sqrt() / norm).powi(2)).filter(|power| (1e-200..1e200).contains(power)).unwrap_or(f64::INFINITY)
}

pub fn limit_w(user: &User) -> f64 {
    user.max_power_w.unwrap_or(f64::INFINITY)
}

pub struct UserModel {
    /// The channel of each path, a row a path, the strongest first.
    pub basis: Vec<Complex64>,
    pub departures: Vec<Vector3<f64>>,
    /// Each path's index in the scene, and what its channel has been divided by.
    pub order: Vec<usize>,
    pub norm: f64,
    /// Each path's delay after the strongest's, in turns across the band.
    pub delays: Vec<f64>,
    pub target: f64,
    /// The error that a search averages over. An outage is priced instead, so under one there is none.
    pub uncertainty: Uncertainty,
    /// The watts in one unit of this user's power.
    pub unit_power_w: f64,
    /// The power limit, in that unit.
    pub limit: f64,
    /// False if no position could serve this user, even with the cell to itself.
    pub has_a_chance: bool,
}

impl UserModel {
    pub fn new(problem: &Problem, index: usize) -> UserModel {
        let (scene, user) = (problem.scene(), &problem.scene().users[index]);
        let mut channels = scene.path_channels(&user.paths);
        let norm = safe_norm(channels.as_slice());
        channels.unscale_mut(norm);
        let amplitudes: Vec<f64> = channels.column_iter().map(|column| column.norm()).collect();
        let mut paths: Vec<usize> = (0..amplitudes.len()).collect();
        paths.sort_by(|&a, &b| amplitudes[b].total_cmp(&amplitudes[a]));
        let (unit_power_w, bandwidth_hz) = (unit_power_w(scene, norm), scene.bandwidth_hz.unwrap_or(0.0));
        let delay = |path: usize| user.paths.delays_s.get(path).map_or(0.0, |delay_s| delay_s * bandwidth_hz);
        // No position gives a larger ‖h‖² than all paths in phase do.
        let (most_gain, limit) = (amplitudes.iter().sum::<f64>().powi(2), limit_w(user) / unit_power_w);
        // An array that moves changes a path's own channel too, unless that is one plane wave.
        let may_gain_more =
            problem.moving_array().is_some() && !matches!(user.paths.response, PathResponse::Diagonal(_));
        UserModel {
            basis: channels.select_columns(&paths).data.into(),
            departures: paths.iter().map(|&path| user.paths.departures[path]).collect(),
            delays: paths.iter().map(|&path| delay(path) - delay(paths[0])).collect(),
            target: sinr_target(user).max(LEAST_KERNEL_TARGET),
            uncertainty: if scene.outage.is_some() { Uncertainty::default() } else { problem.uncertainties()[index] },
            unit_power_w,
            limit,
            has_a_chance: unit_power_w.is_finite()
                && limit > 0.0
                && (may_gain_more || sinr_target(user) / most_gain <= limit),
            order: paths,
            norm,
        }
    }

    /// Each path's share of the power.
    pub fn path_shares(&self) -> impl Iterator<Item = f64> {
        let channels = self.basis.chunks_exact(self.basis.len() / self.departures.len());
        channels.map(|channel| channel.iter().map(Complex64::norm_sqr).sum())
    }
}
