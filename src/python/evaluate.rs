//! Scores positions that the caller has chosen, as the daemon scores those that it reads back.

use std::time::Instant;

use message::{Fri, Placement, Refusal};
use optimizer::channel::Point;

use crate::config::Config;
use crate::control::cell::Cell;
use crate::control::mount::{Mount, mounts, origins_m};
use crate::control::notes::ModelNotes;
use crate::control::planning::{assess, milliseconds};

/// Rounding may leave a position that was clamped into its region this far outside it.
const ROUNDING_M: f64 = 1e-9;

/// `positions_m` has each user's, and may go on with each of the array's. Otherwise the array stays where it starts.
pub fn placement_at(fri: Fri, config: &Config, positions_m: &[Point]) -> Result<Placement, Refusal> {
    let started = Instant::now();
    let problem = Cell::alone(fri, config)?;
    let (mounts, origins_m, users) = (mounts(&problem, config), origins_m(&problem), problem.scene().users.len());
    let positions_m =
        if positions_m.len() == users { &[positions_m, &origins_m[users..]].concat() } else { positions_m };
    let placement = assess(&problem, &origins_m, positions_m, &ModelNotes::default(), &config.solver)?;
    let outside = mounts.iter().zip(positions_m).filter_map(|(Mount { name, region_m, .. }, position_m)| {
        let outside_m = (region_m.clamp(*position_m) - position_m).norm();
        (outside_m > ROUNDING_M).then(|| {
            format!("{name} stands {outside_m:.3e} m outside its region, which `solve` keeps to: give its region_m")
        })
    });
    let spacing_m = problem.moving_array().map_or(0.0, |array| array.min_spacing_m());
    let mut pairs = (users..mounts.len()).flat_map(|second| (users..second).map(move |first| (first, second)));
    let too_near =
        pairs.find(|&(a, b)| (positions_m[a] - positions_m[b]).norm() < spacing_m - ROUNDING_M).map(|(a, b)| {
            format!(
                "{} and {} are nearer than bs.min_spacing_m, which `solve` keeps to",
                mounts[a].name, mounts[b].name
            )
        });
    let warnings = placement.warnings.iter().cloned().chain(outside).chain(too_near).collect();
    Ok(Placement { warnings, solve_ms: milliseconds(started.elapsed()), ..placement })
}
