//! What is known of the cell: the newest FRI of each user, completed from the configuration.

#[cfg(test)]
mod tests;

use message::radio::LIGHT_M_S;
use message::text::{quoted, suggestion};
use message::{Fri, Refusal, UserFri, limits};
use optimizer::channel::{PathResponse, Paths, Point, Region, Scene, Uncertainty, User, watts_from_dbm};
use optimizer::solver::Problem;

use crate::config::Config;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Cell {
    /// The newest message, with the users that it did not name carried over.
    known: Fri,
    /// The radio's parameters as the messages before it last gave them.
    earlier: Fri,
    /// The wavelength at which `known` was taken, whatever the configuration has become since.
    known_at_m: Option<f64>,
}

impl Cell {
    /// The cell after `fri`, and what it asks of the solver. A refusal leaves `self` as it was.
    pub fn updated(&self, fri: Fri, config: &Config) -> Result<(Cell, Problem), Refusal> {
        self.check_removals(&fri, config)?;
        let mut known = self.carried_over(&fri, config).merged(&fri);
        check_band(fri.bandwidth_hz, &known.users)?;
        let kept = known.users.iter().find(|user| fri.index_of(&user.id).is_none()).map(|user| quoted(&user.id));
        if kept.is_none() {
            known.users.sort_by_cached_key(|user| fri.index_of(&user.id));
        }
        // The band was that of users with delays, and they are gone.
        known.bandwidth_hz.take_if(|_| fri.bandwidth_hz.is_none() && !known.users.iter().any(has_delays));

        let earlier = Fri { users: Vec::new(), meta: None, ..self.earlier.merged(&self.known) };
        let mut cell = Cell { known, earlier, known_at_m: None };
        let scene = cell.scene(&fri, config)?;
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
        let problem = Problem::new(scene).with_uncertainties(cell.known.users.iter().map(|user| user.uncertainty));
        Ok((cell, problem))
    }

    /// As `updated`, but the users that `fri` does not name are forgotten.
    pub fn replaced(&self, fri: Fri, config: &Config) -> Result<(Cell, Problem), Refusal> {
        Cell { known: self.known.only(|id| fri.index_of(id).is_some()), ..self.clone() }.updated(fri, config)
    }

    /// What of the last message still holds once `fri` has come. A user that is named again keeps only its rate.
    /// The others keep everything, and so the band and the outage for which they were promised their rates.
    fn carried_over(&self, fri: &Fri, config: &Config) -> Fri {
        let is_named = |user: &UserFri| fri.index_of(&user.id).is_some();
        let carried = |user: &UserFri| match is_named(user) {
            true => UserFri {
                rate_bps_hz: user.rate_bps_hz.filter(|_| config.rate_bps_hz(&user.id).is_none()),
                ..UserFri::named(&user.id)
            },
            false => user.clone(),
        };
        let Fri { ref users, bandwidth_hz, subbands, outage, .. } = self.known;
        let keeps_any = users.iter().any(|user| !is_named(user) && !fri.remove.contains(&user.id));
        let promised =
            if keeps_any { Fri { bandwidth_hz, subbands, outage, ..Fri::default() } } else { Fri::default() };
        Fri { users: users.iter().map(carried).collect(), ..promised }
    }

    pub fn ids(&self) -> impl Iterator<Item = &str> {
        self.known.users.iter().map(|user| user.id.as_str())
    }

    fn check_removals(&self, fri: &Fri, config: &Config) -> Result<(), Refusal> {
        let is_unknown = |id: &String| self.ids().all(|known| known != id) && config.slide_of(id).is_none();
        let Some(index) = fri.remove.iter().position(is_unknown) else { return Ok(()) };
        let id = &fri.remove[index];
        Err(Refusal::invalid(format!(
            "remove[{index}] names the unknown user {}: {}",
            quoted(id),
            suggestion(id, self.ids())
        )))
    }

    fn wavelength_m(&self, config: &Config) -> Option<f64> {
        self.known.wavelength_m.or(config.radio.wavelength_m).or(self.earlier.wavelength_m)
    }

    /// An error names a user by its place in `message`, if it is there.
    fn scene(&self, message: &Fri, config: &Config) -> Result<Scene, Refusal> {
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
        let complete = |user: &UserFri| {
            let place = message.index_of(&user.id).map_or_else(|| quoted(&user.id), |index| index.to_string());
            complete(&format!("users[{place}]"), user, wavelength_m, config)
        };
        Ok(Scene {
            wavelength_m,
            noise_w: watts_from_dbm(noise_dbm.ok_or_else(|| missing("noise_dbm", "noise_dbm"))?),
            antennas_m,
            users: known.users.iter().map(complete).collect::<Result<_, _>>()?,
            uncertainty: Uncertainty::default(),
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
fn check_band(bandwidth_hz: Option<f64>, users: &[UserFri]) -> Result<(), Refusal> {
    // A lone path is flat over any band, and needs no delay.
    let could_fade = users.iter().any(|user| user.paths.departures.len() > 1);
    if bandwidth_hz.is_some_and(|hertz| hertz > 0.0) && could_fade && !users.iter().any(has_delays) {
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
    let paths: usize = users.iter().map(|user| path_count(&user.paths)).sum();
    let gains = users.iter().map(|user| user.paths.response.gains().len());
    let cure = "keep each user's strongest paths";
    limits::at_most(limits::USERS, users.len(), "the cell", "users", "remove some")?;
    limits::at_most(limits::ANTENNA_PATHS, antennas * paths, "users", "antennas × paths in all", cure)?;
    limits::at_most(limits::GAINS, gains.sum(), "users", "prm entries in all", cure)
}

/// How many paths with a gain for each antenna can join the `others`, before `check_size` would refuse the cell.
pub fn paths_left<'a>(others: impl Iterator<Item = &'a Paths> + Clone, antennas: usize) -> usize {
    let gains: usize = others.clone().map(|paths| paths.response.gains().len()).sum();
    let antenna_paths = antennas * others.map(path_count).sum::<usize>();
    limits::GAINS.saturating_sub(gains).min(limits::ANTENNA_PATHS.saturating_sub(antenna_paths)) / antennas.max(1)
}

fn path_count(paths: &Paths) -> usize {
    paths.departures.len().max(paths.arrivals.len())
}

fn complete(place: &str, user: &UserFri, wavelength_m: f64, config: &Config) -> Result<User, Refusal> {
    let field = |key: &str| format!("{place}.{key}");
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
