//! Whether a cell's users agree on the number of antennas, and fit in memory together.

use message::text::quoted;
use message::{Refusal, UserFri, limits};
use optimizer::channel::{PathResponse, Paths};

/// `placed` is how many antennas `bs` has, or 0.
pub fn check(users: &[UserFri], placed: usize) -> Result<(), Refusal> {
    let antennas = antenna_count(users, placed)?;
    let paths: usize = users.iter().map(|user| path_count(&user.paths)).sum();
    let gains = users.iter().map(|user| user.paths.response.gains().len());
    let at_ports = users.iter().flat_map(|user| &user.ports).flat_map(|ports| ports.channels()).map(|h| h.len());
    let cure = "keep each user's strongest paths";
    limits::at_most(limits::USERS, users.len(), "the cell", "users", "remove some")?;
    limits::at_most(limits::ANTENNA_PATHS, antennas * paths, "users", "antennas × paths in all", cure)?;
    limits::at_most(limits::GAINS, gains.sum(), "users", "prm entries in all", cure)?;
    limits::at_most(limits::PORT_GAINS, at_ports.sum(), "users", "gains at ports in all", "keep the strongest ports")
}

/// Each of a user's keys that has a row for each antenna, with their number.
fn rows(user: &UserFri) -> impl Iterator<Item = (&'static str, usize)> {
    let of_paths = match &user.paths.response {
        PathResponse::Elements(channels) if !channels.is_empty() => Some(("prm.elements", channels.nrows())),
        _ => None,
    };
    let of_ports = user.ports.iter().filter_map(|ports| Some(("ports.h", ports.channels().first()?.nrows())));
    of_paths.into_iter().chain(of_ports)
}

/// The number of base-station antennas, on which `bs` and every user's rows must agree.
fn antenna_count(users: &[UserFri], placed: usize) -> Result<usize, Refusal> {
    let mut agreed = (placed > 0).then(|| (placed, "bs".to_owned()));
    for user in users {
        for (key, rows) in rows(user) {
            let field = format!("{key} of {}", quoted(&user.id));
            let (count, source) = agreed.get_or_insert_with(|| (rows, field.clone()));
            if rows != *count {
                return Err(Refusal::invalid(format!(
                    "{field} has {rows} antennas, but {source} has {count}: give every user a row for each antenna. \
                     If the array has changed, name or remove every user"
                )));
            }
        }
    }
    Ok(agreed.map_or(0, |(count, _)| count))
}

/// How many paths with a gain for each antenna can join the `others`, before `check` would refuse the cell.
pub fn paths_left<'a>(others: impl Iterator<Item = &'a Paths> + Clone, antennas: usize) -> usize {
    let gains: usize = others.clone().map(|paths| paths.response.gains().len()).sum();
    let antenna_paths = antennas * others.map(path_count).sum::<usize>();
    limits::GAINS.saturating_sub(gains).min(limits::ANTENNA_PATHS.saturating_sub(antenna_paths)) / antennas.max(1)
}

fn path_count(paths: &Paths) -> usize {
    paths.departures.len().max(paths.arrivals.len())
}
