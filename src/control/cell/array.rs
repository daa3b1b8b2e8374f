//! The base station's array, completed from the slides that carry it.

use message::radio::BaseStation;
use message::{Fri, Refusal, UserFri};
use optimizer::channel::{Point, Region};
use optimizer::solver::MovingArray;

use super::missing;
use super::user::{check_reach, narrowed};
use crate::config::Config;

/// The antennas' positions, and where they may go if any may move. There are no positions if nothing needs them and the
/// message gives none. `bs` has the keys from every source, and `known` those of the newest messages.
pub fn complete(
    bs: &BaseStation,
    known: &Fri,
    wavelength_m: f64,
    config: &Config,
) -> Result<(Vec<Point>, Option<MovingArray>), Refusal> {
    let is_asked_for = known.bs.array.is_some() || known.bs.regions_m.is_some() || config.moves_array();
    if !is_asked_for && known.users.iter().all(|user| user.paths.arrivals.is_empty()) {
        return Ok((Vec::new(), None));
    }
    let positions_m = bs.array.as_ref().ok_or_else(|| missing("bs", "bs"))?.positions_m(wavelength_m)?;
    if bs.regions_m.is_none() && !config.moves_array() {
        return Ok((positions_m, None));
    }
    if let Some(regions) = bs.regions_m.as_ref().map(Vec::len).filter(|regions| *regions != positions_m.len()) {
        return Err(Refusal::invalid(format!(
            "bs.regions_m has {regions} entries, but the array has {} antennas: give each a box, or null if it is fixed",
            positions_m.len()
        )));
    }
    let spacing_m = bs.min_spacing_m.unwrap_or(0.0);
    if config.moves_array() {
        config.check_clearance("bs", &positions_m, spacing_m).map_err(Refusal::invalid)?;
    }
    // Such a channel is that of the array at its positions. The users of a survey have none yet.
    let is_measured =
        |user: &UserFri| user.ports.is_some() || (user.paths.arrivals.is_empty() && !user.paths.departures.is_empty());
    let lacks_geometry = known.users.iter().any(is_measured);
    let region = |(antenna, &origin_m): (usize, &Point)| {
        let field = format!("bs.regions_m[{antenna}]");
        let travel = config.slide_of_antenna(antenna).map(|slide| config.travel_m(slide).shifted(origin_m));
        let region_m = match (bs.regions_m.as_ref().map(|regions| regions[antenna]), travel) {
            (None, Some(travel)) if lacks_geometry => Some(narrowed(&field, &travel, &Region::point(origin_m))?),
            (None, travel) => travel,
            (Some(asked), None) => asked,
            (Some(asked), Some(travel)) => Some(narrowed(&field, &travel, &asked.unwrap_or(Region::point(origin_m)))?),
        };
        for corner_m in region_m.iter().flat_map(|region_m| [region_m.min, region_m.max]) {
            check_reach(&field, corner_m - origin_m, wavelength_m, "the array's origin")?;
        }
        Ok(region_m)
    };
    let regions_m = positions_m.iter().enumerate().map(region).collect::<Result<_, Refusal>>()?;
    Ok((positions_m, Some(MovingArray::new(regions_m, spacing_m))))
}
