//! One user, completed from the configuration.

use message::{Refusal, UserFri, limits};
use optimizer::channel::{Point, Region, User, watts_from_dbm};
use optimizer::solver::{Goal, Link};

use super::missing;
use crate::config::Config;

/// `place` is what an error calls the user.
pub fn complete(
    place: &str,
    user: &UserFri,
    (goal, link, wavelength_m): (Goal, Link, f64),
    config: &Config,
) -> Result<User, Refusal> {
    let field = |key: &str| format!("{place}.{key}");
    let own = config.users.iter().find(|own| own.id == user.id);
    let slide = config.slide_of(&user.id).map(|slide| &config.slides[slide]);
    if slide.is_some_and(|slide| slide.antenna.is_some()) {
        let message =
            format!("{} is {}, the name of a base-station antenna: give the user another", field("id"), user.id);
        return Err(Refusal::invalid(message));
    }
    let region_m = match (user.region_m, slide.map(|slide| slide.travel_m())) {
        (Some(asked), Some(travel)) => narrowed(&field("region_m"), &travel, &asked)?,
        (asked, travel) => asked.or(travel).unwrap_or_else(|| default_region(user, wavelength_m)),
    };
    let corners = [("region_m", region_m.min), ("region_m", region_m.max), ("reference_m", user.paths.reference_m)];
    for (key, point) in corners {
        check_reach(&field(key), point, wavelength_m, "the user's own origin")?;
    }
    let rate_bps_hz = user.rate_bps_hz.or(config.rate_bps_hz(&user.id, goal)).or(goal.is_rate().then_some(0.0));
    // The configuration's limits are those of the users' transmitters.
    let configured_dbm = own.and_then(|own| own.max_power_dbm).or(config.radio.max_power_dbm);
    let max_power_dbm = user.max_power_dbm.or(configured_dbm.filter(|_| link == Link::Uplink));
    Ok(User {
        id: user.id.clone(),
        rate_bps_hz: rate_bps_hz.ok_or_else(|| missing(&field("rate_bps_hz"), "rate_bps_hz"))?,
        paths: user.paths.clone(),
        region_m,
        max_power_w: max_power_dbm.map(watts_from_dbm),
        priority: user.priority.or(own.and_then(|own| own.priority)).unwrap_or(0),
    })
}

/// A cube of ±1 wavelength for paths, and room for every port.
fn default_region(user: &UserFri, wavelength_m: f64) -> Region {
    let cube = Region::cube(wavelength_m);
    match user.ports.as_ref().map(|ports| ports.bounds_m()) {
        None => cube,
        Some(ports) if user.paths.departures.is_empty() => ports,
        Some(ports) => Region { min: cube.min.inf(&ports.min), max: cube.max.sup(&ports.max) },
    }
}

/// `origin` names the point from which `offset_m` counts.
pub fn check_reach(field: &str, offset_m: Point, wavelength_m: f64, origin: &str) -> Result<(), Refusal> {
    let reach = offset_m.amax() / wavelength_m;
    if reach > limits::REACH_WAVELENGTHS {
        return Err(Refusal::too_large(format!(
            "{field} reaches {reach:.3e} wavelengths from the origin, over the limit of {}: give it in metres, \
             about {origin}",
            limits::REACH_WAVELENGTHS
        )));
    }
    Ok(())
}

/// The part of `travel` within `asked`. A fixed axis given once in millimetres and once in metres
/// may differ in its last digit, so they need only touch to within a nanometre.
pub fn narrowed(field: &str, travel: &Region, asked: &Region) -> Result<Region, Refusal> {
    let slack = Point::repeat(1e-9);
    match travel.intersection(&Region { min: asked.min - slack, max: asked.max + slack }) {
        Some(_) => Ok(Region { min: travel.clamp(asked.min), max: travel.clamp(asked.max) }),
        None => Err(Refusal::invalid(format!(
            "{field} lies outside the slide's travel of {:?} to {:?} m: it can only narrow that, and is in metres",
            travel.min.as_slice(),
            travel.max.as_slice()
        ))),
    }
}
