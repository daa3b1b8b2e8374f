//! The channels that FRI describes, at many positions and frequencies.

use std::sync::atomic::{AtomicBool, Ordering};

use message::{Fri, Refusal, Subcarriers};
use nalgebra::DMatrix;
use num_complex::Complex64;
use optimizer::channel::{PathResponse, Paths, Point, Region};
use optimizer::solver::Ports;

use crate::config::Config;
use crate::control::cell::Cell;
use crate::control::notes::is_near;

/// Native complex numbers, as users × points × offsets × antennas. `coordinates_m` is users × points × 3.
pub fn tabulate(
    fri: Fri,
    config: &Config,
    coordinates_m: &[f64],
    offsets_hz: &[f64],
    interrupt: &AtomicBool,
) -> Result<Vec<u8>, Refusal> {
    let problem = Cell::alone(fri, config)?;
    let scene = problem.scene();
    // One user with no delays is flat over the band, as it is for the solver.
    let ports_alone = |user: usize| problem.ports(user).filter(|_| scene.users[user].paths.departures.is_empty());
    let is_flat = |user: usize| scene.users[user].paths.delays_s.is_empty() && ports_alone(user).is_none();
    if offsets_hz.iter().any(|offset| *offset != 0.0) && (0..scene.users.len()).all(is_flat) {
        return Err(Refusal::invalid("delays_s is missing: subcarriers_hz needs the paths' delays"));
    }

    let points_m: Vec<Point> = coordinates_m.chunks_exact(3).map(Point::from_column_slice).collect();
    let mut table = Vec::new();
    let antennas =
        ports_alone(0).and_then(|ports| ports.channels().first()).map_or_else(|| scene.antennas(), DMatrix::nrows);
    let sizes = [points_m.len(), offsets_hz.len(), antennas, size_of::<Complex64>()];
    table
        .try_reserve_exact(sizes.into_iter().fold(1, usize::saturating_mul))
        .map_err(|_| Refusal::too_large("these channels do not fit in memory: ask for fewer positions at a time"))?;
    let points_each = points_m.len() / scene.users.len().max(1);
    let mut push = |h: &Complex64| table.extend_from_slice([h.re, h.im].map(f64::to_ne_bytes).as_flattened());
    for (index, (user, points_m)) in scene.users.iter().zip(points_m.chunks(points_each.max(1))).enumerate() {
        if let Some(ports) = ports_alone(index) {
            for point_m in points_m.iter().take_while(|_| !interrupt.load(Ordering::Relaxed)) {
                let h = at_port(ports, *point_m, offsets_hz, scene.wavelength_m);
                h.map_err(|cause| Refusal::invalid(format!("{} has only ports, and {cause}", user.id)))?
                    .iter()
                    .for_each(&mut push);
            }
            continue;
        }
        // The array's response is the same at every point, so it is worked out once.
        let response = PathResponse::Elements(scene.path_channels(&user.paths));
        let paths = Paths { response, ..Paths::clone(&user.paths) };
        for point_m in points_m.iter().take_while(|_| !interrupt.load(Ordering::Relaxed)) {
            scene.band_channels(&paths, *point_m, offsets_hz).iter().for_each(&mut push);
        }
    }
    Ok(table)
}

/// Antennas × offsets, or why that is not known.
fn at_port(ports: &Ports, point_m: Point, offsets_hz: &[f64], wavelength_m: f64) -> Result<DMatrix<Complex64>, String> {
    if ports.is_gain_only() {
        return Err("they have no phase: read their gain_db".into());
    }
    let distances_m = ports.positions_m().iter().map(|port_m| (port_m - point_m).norm()).enumerate();
    let nearest = distances_m.min_by(|a, b| a.1.total_cmp(&b.1)).map(|(port, _)| port);
    let port = nearest.filter(|&port| is_near(&Region::point(ports.positions_m()[port]), point_m, wavelength_m));
    let port = port.ok_or_else(|| format!("none is at {:?} m: give one of their positions", point_m.as_slice()))?;
    let known_hz = if ports.subcarriers_hz().is_empty() { &[0.0] } else { ports.subcarriers_hz() };
    let column = |&offset_hz: &f64| {
        let column = known_hz.iter().position(|&own_hz| Subcarriers::are_same(&[own_hz], &[offset_hz]));
        column.ok_or_else(|| format!("they lack the offset {offset_hz} Hz: give some of their subcarriers_hz"))
    };
    Ok(ports.channels()[port].select_columns(&offsets_hz.iter().map(column).collect::<Result<Vec<_>, _>>()?))
}
