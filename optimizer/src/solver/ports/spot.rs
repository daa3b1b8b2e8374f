//! A position that a user may take, and what is known of its channel there.

use std::sync::Arc;

use super::band::{offsets_hz, paths_through, resampled};
use crate::channel::{Paths, Point, Region, Scene, User};
use crate::kernels::algebra::{Matrix, mean_power, scaled};
use crate::solver::problem::{Ports, Problem};

/// Where the channel at a spot comes from.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Source {
    /// The user's port of this index.
    Port(usize),
    /// The user's paths. A choice believes only this share of their amplitude.
    Model { credit: f64 },
    /// Nothing is known, so the user is left out.
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spot {
    pub position_m: Point,
    pub source: Source,
}

impl Spot {
    /// On a model that is taken at its word.
    pub fn on_model(position_m: Point) -> Spot {
        Spot { position_m, source: Source::Model { credit: 1.0 } }
    }

    pub fn is_on_model(&self) -> bool {
        matches!(self.source, Source::Model { .. })
    }

    /// The channel that a choice counts on for `user` here, a column for each of `offsets_hz`.
    pub fn bid(&self, problem: &Problem, user: usize, offsets_hz: &[f64]) -> Matrix {
        let scene = problem.scene();
        match (self.source, problem.ports(user)) {
            (Source::Port(port), Some(ports)) => resampled(ports, port, offsets_hz),
            (Source::Model { credit }, _) => {
                scaled(scene.band_channels(&scene.users[user].paths, self.position_m, offsets_hz), credit)
            }
            _ => Matrix::zeros(scene.antennas(), offsets_hz.len()),
        }
    }

    /// `user` as a plan sees it here. On its model it is unchanged, and free to move.
    pub fn user(&self, problem: &Problem, user: usize) -> User {
        let scene = problem.scene();
        if self.is_on_model() {
            return scene.users[user].clone();
        }
        let ports = problem.ports(user).filter(|_| self.source != Source::Unknown);
        let is_flat = ports.is_none_or(|ports| ports.subcarriers_hz().len() < 2);
        let channels = self.bid(problem, user, &offsets_hz(scene, if is_flat { 1 } else { usize::MAX }));
        let error_db = ports.and_then(|ports| error_db_of(ports, &channels));
        let paths = Paths { error_db, model_error_db: error_db, ..self.paths(scene, channels) };
        User { paths: Arc::new(paths), region_m: Region::point(self.position_m), ..scene.users[user].clone() }
    }

    pub fn paths(&self, scene: &Scene, channels: Matrix) -> Paths {
        paths_through(channels, scene.bandwidth_hz, self.position_m)
    }
}

/// The ports' noise relative to the power of one of them. Noise is as strong at a weak port as at any.
fn error_db_of(ports: &Ports, channels: &Matrix) -> Option<f64> {
    let weakness = ports.mean_power() / mean_power(channels);
    ports.error_db().filter(|_| weakness.is_normal()).map(|error_db| error_db + 10.0 * weakness.log10())
}
