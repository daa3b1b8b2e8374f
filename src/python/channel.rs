//! The channels that FRI describes, at many positions and frequencies.

use std::f64::consts::TAU;
use std::sync::atomic::{AtomicBool, Ordering};

use num_complex::Complex64;
use optimizer::channel::Point;

use crate::config::Config;
use crate::control::cell::Cell;
use crate::message::{Fri, Refusal};

/// Native complex numbers, as users × points × offsets × antennas. `coordinates_m` is users × points × 3.
pub fn tabulate(
    mut fri: Fri,
    mut config: Config,
    coordinates_m: &[f64],
    offsets_hz: &[f64],
    interrupt: &AtomicBool,
) -> Result<Vec<u8>, Refusal> {
    // A channel depends on none of these, so the message need not have them.
    config.radio.noise_dbm = Some(0.0);
    config.radio.rate_bps_hz = Some(1.0);
    fri.remove.clear();
    let (_, scene) = Cell::default().updated(fri, &config)?;
    let without_delays = scene.users.iter().position(|user| user.paths.delays_s.is_empty());
    if let Some(index) = without_delays.filter(|_| offsets_hz.iter().any(|offset| *offset != 0.0)) {
        return Err(Refusal::invalid(format!("users[{index}].delays_s is missing: subcarriers_hz needs the delays")));
    }

    let points_m: Vec<Point> = coordinates_m.chunks_exact(3).map(Point::from_column_slice).collect();
    let mut table = Vec::new();
    let sizes = [points_m.len(), offsets_hz.len(), scene.antennas(), size_of::<Complex64>()];
    table
        .try_reserve_exact(sizes.into_iter().fold(1, usize::saturating_mul))
        .map_err(|_| Refusal::too_large("these channels do not fit in memory: ask for fewer positions at a time"))?;
    let points_each = points_m.len() / scene.users.len().max(1);
    for (user, points_m) in scene.users.iter().zip(points_m.chunks(points_each.max(1))) {
        let path_channels = scene.path_channels(&user.paths);
        for point_m in points_m.iter().take_while(|_| !interrupt.load(Ordering::Relaxed)) {
            let at_carrier = scene.field_response(&user.paths, *point_m);
            for offset_hz in offsets_hz {
                let mut leaving = at_carrier.clone();
                for (path, delay_s) in leaving.iter_mut().zip(&user.paths.delays_s) {
                    *path *= Complex64::cis(-TAU * offset_hz * delay_s);
                }
                for h in &(&path_channels * leaving) {
                    table.extend_from_slice([h.re, h.im].map(f64::to_ne_bytes).as_flattened());
                }
            }
        }
    }
    Ok(table)
}
