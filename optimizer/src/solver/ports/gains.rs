//! Ports that hold power readings. With no phases, nothing is known of interference or of a combiner.

use std::sync::Arc;

use crate::channel::{Paths, Scene};
use crate::kernels::algebra::{Matrix, column_energies};
use crate::solver::problem::{Ports, Problem};

/// `problem` with an antenna for each user, which hears that user alone and with all its gain. None unless the ports
/// hold gains only.
pub fn apart(problem: &Problem) -> Option<Problem> {
    let users = problem.scene().users.len();
    let gains = |user: usize| problem.ports(user).filter(|ports| ports.is_gain_only());
    let all: Vec<&Arc<Ports>> = (0..users).map(gains).collect::<Option<_>>()?;
    let mut scene = Scene { antennas_m: Vec::new(), ..problem.scene().clone() };
    scene.users.iter_mut().for_each(|user| user.paths = Arc::new(Paths::default()));
    let apart = Problem::new(scene).with_goal(problem.goal()).with_link(problem.link());
    let apart = problem.base_station_limit_w().into_iter().fold(apart, Problem::with_base_station_limit_w);
    let mut apart = apart.with_uncertainties(problem.uncertainties().iter().copied());
    for (user, ports) in all.into_iter().enumerate() {
        let channel = |magnitudes: &Matrix| {
            let powers = column_energies(magnitudes);
            Matrix::from_fn(users, powers.len(), |row, at| if row == user { powers[at].sqrt() } else { 0.0 }.into())
        };
        let channels = ports.channels().iter().map(channel).collect();
        let alone = Ports::new(ports.positions_m().to_vec(), channels, ports.subcarriers_hz().to_vec());
        // The error is relative to the mean over the antennas, of which only one hears this user.
        let error_db = ports.error_db().map(|db| db + 10.0 * (users as f64).log10());
        apart = apart.with_ports(user, Arc::new(alone.with_error_db(error_db)));
    }
    Some(apart)
}
