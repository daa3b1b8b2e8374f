//! How far the error in the channels could put the total power off.

use std::sync::Arc;

use num_complex::Complex64;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::super::cell::Cell;
use crate::channel::{Paths, Point, Scene, User};
use crate::kernels::algebra::mean_power;
use crate::solver::{Admission, Settings};

/// Errors that are drawn, each with both signs. They give a deviation to a quarter of itself.
const DRAWS: usize = 8;

/// The total power that a placement needs in dB, or under a rate goal its [`cost_db`](crate::solver::Solution::cost_db).
#[derive(Clone, Copy, Debug)]
pub struct Power {
    /// Over the channels' error.
    pub mean: f64,
    /// The rms difference from what exact channels would need.
    pub deviation: f64,
}

/// The power that `users` of `scene` need at `positions_m`, limits aside. Each one's `model_error_db` is taken to be
/// relative to its channel there. None if they cannot all be served, with one of the errors or without.
pub fn power(cell: &Cell, scene: &Scene, users: &[usize], positions_m: &[Point], settings: &Settings) -> Option<Power> {
    let settings = Settings { admission: Admission::AllOrNothing, ..settings.clone() };
    let positions_m: Vec<Point> = users.iter().map(|&user| positions_m[user]).collect();
    let offsets_hz = Some(scene.subbands_hz()).filter(|offsets| !offsets.is_empty()).unwrap_or(vec![0.0]);
    let deviation = |(&user, &position_m): (&usize, &Point)| {
        let paths = &scene.users[user].paths;
        let error = 10f64.powf(paths.model_error_db.unwrap_or(f64::NEG_INFINITY) / 10.0);
        (error * mean_power(&scene.band_channels(paths, position_m, &offsets_hz)) / 2.0).sqrt()
    };
    let deviations: Vec<f64> = users.iter().zip(&positions_m).map(deviation).collect();
    // Rates have no highest without the limits.
    let keeps_limits = cell.goal().is_rate();
    let needed_dbm = |seed: usize, sign: f64| {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed as u64);
        let perturbed = |(&user, deviation): (&usize, &f64)| {
            let user = &scene.users[user];
            let mut paths = Paths { error_db: None, model_error_db: None, ..Paths::clone(&user.paths) };
            // At one place, an error in one path's gains is as good as any.
            for gain in paths.response.gains_mut().iter_mut().take(scene.antennas()) {
                *gain += Complex64::new(rng.sample(StandardNormal), rng.sample(StandardNormal)) * (sign * deviation);
            }
            User { paths: Arc::new(paths), max_power_w: user.max_power_w.filter(|_| keeps_limits), ..user.clone() }
        };
        let drawn =
            Scene { users: users.iter().zip(&deviations).map(perturbed).collect(), outage: None, ..scene.clone() };
        cell.evaluate(drawn, &positions_m, &settings).ok().map(|solution| solution.cost_db())
    };
    let stated = needed_dbm(0, 0.0)?;
    let offs = (0..DRAWS).flat_map(|seed| [1.0, -1.0].map(|sign| (seed, sign)));
    let offs: Vec<f64> = offs.map(|(seed, sign)| Some(needed_dbm(seed, sign)? - stated)).collect::<Option<_>>()?;
    let mean = |figure: fn(&f64) -> f64| offs.iter().map(figure).sum::<f64>() / offs.len() as f64;
    Some(Power { mean: stated + mean(|off| *off), deviation: mean(|off| off * off).sqrt() })
}
