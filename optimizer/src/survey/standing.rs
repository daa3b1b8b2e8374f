//! Users whose channels are known only as they were last measured: from power readings, or at an array that has moved.

use std::f64::consts::LN_10;
use std::sync::Arc;

use super::cell::Cell;
use crate::channel::{Paths, Region, Scene, User};
use crate::estimate::{Measurement, paths_at};
use crate::kernels::algebra::mean_power;
use crate::solver::{Ports, Problem};

/// No error at all has no logarithm.
const LEAST_ERROR: f64 = 1e-12;

/// How far a user's measurements are from its channel.
#[derive(Clone, Copy, Debug)]
pub enum Noise {
    /// They are complex, with this variance in each value if that is known.
    OfChannel(Option<f64>),
    /// They are power readings, with this deviation in dB.
    OfGain(f64),
}

#[derive(Clone, Debug)]
pub struct Standing {
    pub measured: Measurement,
    pub noise: Noise,
}

/// The problem in which the first users of `scene` are held where they are `standing`, with what was measured there.
pub fn problem(cell: &Cell, mut scene: Scene, standing: &[Standing], subcarriers_hz: &[f64]) -> Problem {
    let decibels = |error: f64| 10.0 * error.clamp(LEAST_ERROR, 1.0).log10();
    let mut ports = Vec::new();
    for (index, (user, Standing { measured, noise })) in scene.users.iter_mut().zip(standing).enumerate() {
        let paths = match *noise {
            Noise::OfChannel(variance) => {
                let error_db =
                    variance.map(|variance| decibels(variance / mean_power(&measured.h).max(f64::MIN_POSITIVE)));
                Paths {
                    error_db,
                    model_error_db: error_db,
                    ..paths_at(measured, subcarriers_hz, variance.unwrap_or(0.0))
                }
            }
            Noise::OfGain(deviation_db) => {
                let magnitudes = vec![measured.h.map(|value| value.norm())];
                // Half of a complex error changes the magnitude.
                let error_db = decibels(2.0 * (deviation_db * LN_10 / 20.0).powi(2));
                let own = Ports::of_gains(vec![measured.position_m], magnitudes, subcarriers_hz.to_vec());
                ports.push((index, Arc::new(own.with_error_db(Some(error_db)))));
                Paths::default()
            }
        };
        *user = User { paths: Arc::new(paths), region_m: Region::point(measured.position_m), ..user.clone() };
    }
    ports.into_iter().fold(cell.for_users(scene), |problem, (user, ports)| problem.with_ports(user, ports))
}
