//! What the page shows of an array on slides, and of the users that have no slide and so no card.

use message::{Placement, SlideStatus};
use optimizer::channel::{Point, Region};
use optimizer::solver::Problem;
use serde_json::{Value, json};

use super::millimetres;
use crate::config::Config;
use crate::config::slide::antenna_name;

/// Each antenna as its slide was last read, in the array's axes. Those are the configuration's until something is planned.
pub fn antennas(planned: Option<&Problem>, slides: &[SlideStatus], config: &Config) -> Option<Value> {
    let own = config.radio.bs.array.as_ref().filter(|_| config.moves_array())?;
    let origins_m = match planned {
        Some(problem) => problem.scene().antennas_m.clone(),
        None => own.unchecked_positions_m(config.radio.wavelength_m)?,
    };
    let spacing_m = planned.and_then(Problem::moving_array).map(|array| array.min_spacing_m());
    let antenna = |(antenna, &origin_m): (usize, &Point)| {
        let slide = config.slide_of_antenna(antenna);
        let travel_m = slide.map_or(Region::point(origin_m), |slide| config.travel_m(slide).shifted(origin_m));
        let offset_m = slide.map_or(Some([0.0; 3]), |slide| slides.get(slide)?.position_m);
        json!({
            "name": antenna_name(antenna),
            "position_mm": offset_m.map(|offset_m| millimetres(origin_m + Point::from(offset_m))),
            "min_mm": millimetres(travel_m.min),
            "max_mm": millimetres(travel_m.max),
        })
    };
    Some(json!({
        "spacing_mm": spacing_m.or(config.radio.bs.min_spacing_m)? * 1e3,
        "antennas": origins_m.iter().enumerate().map(antenna).collect::<Vec<_>>(),
    }))
}

pub fn fixed_users(settled: &Placement, config: &Config) -> Vec<Value> {
    let served = settled.users.iter().filter(|user| config.slide_of(&user.id).is_none()).map(|user| {
        json!({
            "id": user.id,
            "power_dbm": user.power_dbm,
            "rate_bps_hz": user.rate_bps_hz,
            "expected_rate_bps_hz": user.expected_rate_bps_hz,
        })
    });
    served
        .chain(settled.unserved.iter().filter(|user| config.slide_of(&user.id).is_none()).map(|user| json!(user)))
        .collect()
}
