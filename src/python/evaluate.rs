//! Scores positions that the caller has chosen, as the daemon scores those that it reads back.

use std::time::Instant;

use message::{Fri, Placement, Refusal};
use optimizer::channel::Point;

use crate::config::Config;
use crate::control::cell::Cell;
use crate::control::notes::{ModelNotes, origin};
use crate::control::planning::{assess, milliseconds};

/// Rounding may leave a position that was clamped into its region this far outside it.
const ROUNDING_M: f64 = 1e-9;

pub fn placement_at(mut fri: Fri, config: &Config, positions_m: &[Point]) -> Result<Placement, Refusal> {
    let started = Instant::now();
    // On its own, a message has nobody from before to remove.
    fri.remove.clear();
    let (_, problem) = Cell::default().updated(fri, config)?;
    let users = &problem.scene().users;
    let origins_m: Vec<Point> = users.iter().map(|user| origin(&user.region_m)).collect();
    let placement = assess(&problem, &origins_m, positions_m, &ModelNotes::default(), &config.solver)?;
    let warnings = users.iter().zip(positions_m).filter_map(|(user, position_m)| {
        let outside_m = (user.region_m.clamp(*position_m) - position_m).norm();
        (outside_m > ROUNDING_M).then(|| {
            format!(
                "{} stands {outside_m:.3e} m outside its region, which `solve` keeps to: give its region_m",
                user.id
            )
        })
    });
    Ok(Placement { warnings: warnings.collect(), solve_ms: milliseconds(started.elapsed()), ..placement })
}
