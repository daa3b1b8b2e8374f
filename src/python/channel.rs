//! The channels that FRI describes, at many positions and frequencies.

use std::sync::atomic::{AtomicBool, Ordering};

use message::{Fri, Refusal};
use num_complex::Complex64;
use optimizer::channel::{PathResponse, Paths, Point};

use crate::config::Config;
use crate::control::cell::Cell;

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
    if offsets_hz.iter().any(|offset| *offset != 0.0) && scene.users.iter().all(|user| user.paths.delays_s.is_empty()) {
        return Err(Refusal::invalid("delays_s is missing: subcarriers_hz needs the paths' delays"));
    }

    let points_m: Vec<Point> = coordinates_m.chunks_exact(3).map(Point::from_column_slice).collect();
    let mut table = Vec::new();
    let sizes = [points_m.len(), offsets_hz.len(), scene.antennas(), size_of::<Complex64>()];
    table
        .try_reserve_exact(sizes.into_iter().fold(1, usize::saturating_mul))
        .map_err(|_| Refusal::too_large("these channels do not fit in memory: ask for fewer positions at a time"))?;
    let points_each = points_m.len() / scene.users.len().max(1);
    for (user, points_m) in scene.users.iter().zip(points_m.chunks(points_each.max(1))) {
        // The array's response is the same at every point, so it is worked out once.
        let response = PathResponse::Elements(scene.path_channels(&user.paths));
        let paths = Paths { response, ..Paths::clone(&user.paths) };
        for point_m in points_m.iter().take_while(|_| !interrupt.load(Ordering::Relaxed)) {
            for h in &scene.band_channels(&paths, *point_m, offsets_hz) {
                table.extend_from_slice([h.re, h.im].map(f64::to_ne_bytes).as_flattened());
            }
        }
    }
    Ok(table)
}
