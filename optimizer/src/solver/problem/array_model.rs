//! The channels of an array that moves, free of units.

use nalgebra::Vector3;
use num_complex::Complex64;

use super::array::MovingArray;
use super::user::UserModel;
use crate::channel::{PathResponse, Paths, Scene};
use crate::kernels::algebra::cis_turns;

/// Plane waves across the array: at the position t, wave a has the phase e^(j2π·dₐ·t).
pub struct Waves {
    /// d
    pub directions: Vec<Vector3<f64>>,
    /// How the waves' amplitudes follow from their sources, or add up to their channels.
    pub gains: Vec<Complex64>,
    /// Where waves are an antenna's own, each one's delay in turns across the band.
    pub delays: Vec<f64>,
    /// Whether `gains` has one entry for each wave, and is not a matrix.
    pub is_diagonal: bool,
}

pub struct ArrayModel {
    /// Whether `waves` has an entry for each antenna, whose gains have a row for each wave and a column for each user.
    /// If not, it has one for each user: its arrivals, with a row for each of its paths and a column for each wave.
    pub by_antenna: bool,
    pub waves: Vec<Waves>,
    /// The least distance between two antennas, in wavelengths.
    pub spacing: f64,
}

impl ArrayModel {
    /// For these `users` of the scene, who have these `models`.
    pub fn new(scene: &Scene, array: &MovingArray, users: &[usize], models: &[&UserModel]) -> ArrayModel {
        let of_user = |(&user, model): (&usize, &&UserModel)| arrivals(&scene.users[user].paths, model);
        let of_antenna = |paths: &Paths| {
            let mut gains = Vec::with_capacity(paths.departures.len() * users.len());
            for (direction, column) in
                paths.departures.iter().zip(paths.response.gains().chunks_exact(scene.users.len()))
            {
                let at_origin = cis_turns(-direction.dot(&paths.reference_m) / scene.wavelength_m);
                gains.extend(users.iter().zip(models).map(|(&user, model)| column[user] * at_origin / model.norm));
            }
            let delay =
                |path: usize| paths.delays_s.get(path).zip(scene.bandwidth_hz).map_or(0.0, |(s, hertz)| s * hertz);
            let delays = (0..paths.departures.len()).map(delay).collect();
            Waves { directions: paths.departures.clone(), gains, delays, is_diagonal: false }
        };
        let waves = match array.channels() {
            [] => users.iter().zip(models).map(of_user).collect(),
            channels => channels.iter().map(|paths| of_antenna(paths)).collect(),
        };
        ArrayModel {
            by_antenna: !array.channels().is_empty(),
            waves,
            spacing: array.min_spacing_m() / scene.wavelength_m,
        }
    }

    /// The work of making one antenna's channels to so many users.
    pub fn row_work(&self, users: usize) -> f64 {
        // A phasor takes about as long as six complex multiply-adds.
        let waves = self.waves.iter().map(|waves| waves.directions.len()).sum::<usize>() as f64;
        if self.by_antenna { waves * (6 + users) as f64 / self.waves.len() as f64 } else { 7.0 * waves }
    }
}

/// The paths are in the order of `model`.
fn arrivals(paths: &Paths, model: &UserModel) -> Waves {
    let (gains, is_diagonal) = (paths.response.gains(), matches!(paths.response, PathResponse::Diagonal(_)));
    let (width, order) = if is_diagonal {
        (1, model.order.clone())
    } else {
        (paths.arrivals.len(), (0..paths.arrivals.len()).collect())
    };
    Waves {
        directions: order.into_iter().map(|arrival| -paths.arrivals[arrival]).collect(),
        gains: model
            .order
            .iter()
            .flat_map(|&path| &gains[path * width..][..width])
            .map(|gain| gain / model.norm)
            .collect(),
        delays: Vec::new(),
        is_diagonal,
    }
}
