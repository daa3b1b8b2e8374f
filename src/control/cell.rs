//! What is known of the cell: the newest FRI of each user, completed from the configuration.

#[cfg(test)]
mod tests;

use message::radio::LIGHT_M_S;
use message::text::{quoted, suggestion};
use message::{Fri, Refusal, UserFri, limits};
use optimizer::channel::{PathResponse, Point, Region, Scene, User, watts_from_dbm};

use crate::config::Config;

#[derive(Clone, Debug, Default)]
pub struct Cell {
    /// The newest message, with the users that it did not name carried over.
    known: Fri,
    /// The message before it that last gave each of the radio's parameters.
    earlier: Fri,
    /// The wavelength at which `known` was taken, whatever the configuration has become since.
    known_at_m: Option<f64>,
}

impl Cell {
    /// The cell after `fri`, and its scene. A refusal leaves `self` as it was.
    pub fn updated(&self, mut fri: Fri, config: &Config) -> Result<(Cell, Scene), Refusal> {
        self.check_removals(&fri, config)?;
        let named = fri.users.len();
        self.keep_other_users(&mut fri, config);
        let kept = fri.users.get(named).map(|user| quoted(&user.id));
        check_band(&fri)?;
        if kept.is_some() {
            self.keep_band(&mut fri);
        }
        let earlier = Fri {
            wavelength_m: self.known.wavelength_m.or(self.earlier.wavelength_m),
            noise_dbm: self.known.noise_dbm.or(self.earlier.noise_dbm),
            array: self.known.array.clone().or_else(|| self.earlier.array.clone()),
            ..Fri::default()
        };
        let mut cell = Cell { known: fri, earlier, known_at_m: None };
        let mut scene = cell.scene(config)?;
        cell.known_at_m = Some(scene.wavelength_m);
        if let (Some(kept), Some(old)) = (kept, self.known_at_m)
            && (scene.wavelength_m / old - 1.0).abs() > 0.01
        {
            return Err(Refusal::invalid(format!(
                "wavelength_m changes from {old} to {}, which makes the kept FRI of {kept} meaningless: \
                 name every user in this message, or remove the others",
                scene.wavelength_m
            )));
        }
        if named < scene.users.len() {
            // Users keep their places across partial messages.
            let place = |id: &str| self.known.users.iter().position(|user| user.id == id).unwrap_or(usize::MAX);
            cell.known.users.sort_by_cached_key(|user| place(&user.id));
            scene.users.sort_by_cached_key(|user| place(&user.id));
        }
        Ok((cell, scene))
    }

    fn check_removals(&self, fri: &Fri, config: &Config) -> Result<(), Refusal> {
        let known = || self.known.users.iter().map(|user| user.id.as_str());
        let is_unknown = |id: &String| known().all(|known| known != id) && config.slide_of(id).is_none();
        let Some(index) = fri.remove.iter().position(is_unknown) else { return Ok(()) };
        let id = &fri.remove[index];
        Err(Refusal::invalid(format!(
            "remove[{index}] names the unknown user {}: {}",
            quoted(id),
            suggestion(id, known())
        )))
    }

    /// The message's own users stay first and in its order, so that an error's `users[2]` is the sender's.
    fn keep_other_users(&self, fri: &mut Fri, config: &Config) {
        for earlier in self.known.users.iter().filter(|earlier| !fri.remove.contains(&earlier.id)) {
            match fri.users.iter_mut().find(|user| user.id == earlier.id) {
                Some(user) if config.rate_bps_hz(&user.id).is_none() => {
                    user.rate_bps_hz = user.rate_bps_hz.or(earlier.rate_bps_hz)
                }
                Some(_) => {}
                None => fri.users.push(earlier.clone()),
            }
        }
    }

    /// The users that are kept were promised their rates over this band, and with this probability.
    fn keep_band(&self, fri: &mut Fri) {
        fri.bandwidth_hz = fri.bandwidth_hz.or(self.known.bandwidth_hz.filter(|_| fri.users.iter().any(has_delays)));
        fri.subbands = fri.subbands.or(self.known.subbands);
        fri.outage = fri.outage.or(self.known.outage);
    }

    /// As `updated`, but the users that `fri` does not name are forgotten.
    pub fn replaced(&self, fri: Fri, config: &Config) -> Result<(Cell, Scene), Refusal> {
        let mut named = self.clone();
        named.known.users.retain(|known| fri.users.iter().any(|user| user.id == known.id));
        named.updated(fri, config)
    }

    fn wavelength_m(&self, config: &Config) -> Option<f64> {
        self.known.wavelength_m.or(config.radio.wavelength_m).or(self.earlier.wavelength_m)
    }

    pub fn scene(&self, config: &Config) -> Result<Scene, Refusal> {
        let (known, radio) = (&self.known, &config.radio);
        let wavelength_m = self.wavelength_m(config).ok_or_else(|| missing("wavelength_m", "wavelength_m"))?;
        let noise_dbm = known.noise_dbm.or(radio.noise_dbm).or(self.earlier.noise_dbm);
        let antennas_m = self.antennas_m(config, wavelength_m)?;
        check_size(&known.users, antenna_count(&known.users, &antennas_m)?)?;
        let configured_hz = radio.bandwidth_hz.filter(|_| known.users.iter().any(has_delays));
        let bandwidth_hz = known.bandwidth_hz.or(configured_hz).filter(|hertz| *hertz > 0.0);
        if let Some(hertz) = bandwidth_hz.filter(|hertz| hertz / 2.0 > LIGHT_M_S / wavelength_m) {
            return Err(Refusal::invalid(format!(
                "bandwidth_hz is {hertz:e}, over twice the carrier's frequency: give the band's width in hertz"
            )));
        }
        let users = known.users.iter().enumerate();
        Ok(Scene {
            wavelength_m,
            noise_w: watts_from_dbm(noise_dbm.ok_or_else(|| missing("noise_dbm", "noise_dbm"))?),
            antennas_m,
            users: users.map(|(index, user)| complete(index, user, wavelength_m, config)).collect::<Result<_, _>>()?,
            uncertainty: known.uncertainty,
            bandwidth_hz,
            subbands: bandwidth_hz.and(known.subbands.or(radio.subbands)),
            outage: known.outage.or(radio.outage),
        })
    }

    /// The base station's elements. There are none if no user needs them and the message gives none.
    fn antennas_m(&self, config: &Config, wavelength_m: f64) -> Result<Vec<Point>, Refusal> {
        if self.known.array.is_none() && self.known.users.iter().all(|user| user.paths.arrivals.is_empty()) {
            return Ok(Vec::new());
        }
        let array = self.known.array.as_ref().or(config.radio.array.as_ref()).or(self.earlier.array.as_ref());
        array.ok_or_else(|| missing("bs", "bs"))?.positions_m(wavelength_m)
    }
}

/// With no delays at all, the plan would claim for the whole band what holds only at the carrier.
fn check_band(fri: &Fri) -> Result<(), Refusal> {
    // A lone path is flat over any band, and needs no delay.
    let could_fade = fri.users.iter().any(|user| user.paths.departures.len() > 1);
    if fri.bandwidth_hz.is_some_and(|hertz| hertz > 0.0) && could_fade && !fri.users.iter().any(has_delays) {
        return Err(Refusal::invalid(
            "bandwidth_hz is given, but no user has delays_s: send each path's delay, or leave bandwidth_hz out",
        ));
    }
    Ok(())
}

fn has_delays(user: &UserFri) -> bool {
    !user.paths.delays_s.is_empty()
}

fn element_rows(user: &UserFri) -> Option<usize> {
    match &user.paths.response {
        PathResponse::Elements(channels) => Some(channels.nrows()),
        _ => None,
    }
}

/// The number of base-station antennas, on which `bs` and every `prm.elements` must agree.
fn antenna_count(users: &[UserFri], antennas_m: &[Point]) -> Result<usize, Refusal> {
    let mut agreed = (!antennas_m.is_empty()).then(|| (antennas_m.len(), "bs".to_owned()));
    for user in users {
        let Some(rows) = element_rows(user) else { continue };
        let field = format!("prm.elements of {}", quoted(&user.id));
        let (count, source) = agreed.get_or_insert_with(|| (rows, field.clone()));
        if rows != *count {
            return Err(Refusal::invalid(format!(
                "{field} has {rows} antennas, but {source} has {count}: give every user a row for each antenna. \
                 If the array has changed, name or remove every user"
            )));
        }
    }
    Ok(agreed.map_or(0, |(count, _)| count))
}

fn missing(field: &str, key: &str) -> Refusal {
    Refusal::invalid(format!("{field} is missing: send it, or set radio.{key} in the configuration"))
}

fn check_size(users: &[UserFri], antennas: usize) -> Result<(), Refusal> {
    let paths: usize = users.iter().map(|user| user.paths.departures.len().max(user.paths.arrivals.len())).sum();
    let gains = users.iter().map(|user| user.paths.response.gains().len());
    let cure = "keep each user's strongest paths";
    limits::at_most(limits::USERS, users.len(), "the cell", "users", "remove some")?;
    limits::at_most(limits::ANTENNA_PATHS, antennas * paths, "users", "antennas × paths in all", cure)?;
    limits::at_most(limits::GAINS, gains.sum(), "users", "prm entries in all", cure)
}

fn complete(index: usize, user: &UserFri, wavelength_m: f64, config: &Config) -> Result<User, Refusal> {
    let field = |key: &str| format!("users[{index}].{key}");
    let own = config.users.iter().find(|own| own.id == user.id);
    let region_m = match (user.region_m, config.slide_of(&user.id).map(|slide| config.travel_m(slide))) {
        (Some(asked), Some(travel)) => narrowed(&travel, &asked).ok_or_else(|| {
            Refusal::invalid(format!(
                "{} lies outside the slide's travel of {:?} to {:?} m: it can only narrow that, and is in metres",
                field("region_m"),
                travel.min.as_slice(),
                travel.max.as_slice()
            ))
        })?,
        (asked, travel) => asked.or(travel).unwrap_or(Region::cube(wavelength_m)),
    };
    let corners = [("region_m", region_m.min), ("region_m", region_m.max), ("reference_m", user.paths.reference_m)];
    for (key, point) in corners {
        let reach = point.amax() / wavelength_m;
        if reach > limits::REACH_WAVELENGTHS {
            return Err(Refusal::too_large(format!(
                "{} reaches {reach:.3e} wavelengths from the origin, over the limit of {}: give it in metres, \
                 about the user's own origin",
                field(key),
                limits::REACH_WAVELENGTHS
            )));
        }
    }
    let rate_bps_hz = user.rate_bps_hz.or(config.rate_bps_hz(&user.id));
    let max_power_dbm = user.max_power_dbm.or(own.and_then(|own| own.max_power_dbm)).or(config.radio.max_power_dbm);
    Ok(User {
        id: user.id.clone(),
        rate_bps_hz: rate_bps_hz.ok_or_else(|| missing(&field("rate_bps_hz"), "rate_bps_hz"))?,
        paths: user.paths.clone(),
        region_m,
        max_power_w: max_power_dbm.map(watts_from_dbm),
        priority: user.priority.or(own.and_then(|own| own.priority)).unwrap_or(0),
    })
}

/// The part of `travel` within `asked`. A fixed axis given once in millimetres and once in metres
/// may differ in its last digit, so they need only touch to within a nanometre.
fn narrowed(travel: &Region, asked: &Region) -> Option<Region> {
    let slack = Point::repeat(1e-9);
    travel.intersection(&Region { min: asked.min - slack, max: asked.max + slack })?;
    Some(Region { min: travel.clamp(asked.min), max: travel.clamp(asked.max) })
}
