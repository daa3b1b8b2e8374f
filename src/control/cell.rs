//! What is known of the cell: the newest FRI of each user, completed from the configuration.

mod array;
#[cfg(test)]
mod problem_tests;
mod size;
#[cfg(test)]
mod tests;
mod user;

use message::radio::LIGHT_M_S;
use message::text::{quoted, suggestion};
use message::{Fri, Places, Refusal, UserFri};
use optimizer::channel::{Scene, Uncertainty, watts_from_dbm};
use optimizer::solver::{Goal, Link, Problem};
pub use size::paths_left;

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
    /// What a message asks of the solver when it stands alone, and so has nobody from before to remove.
    pub fn alone(fri: Fri, config: &Config) -> Result<Problem, Refusal> {
        Ok(Cell::default().updated(Fri { remove: Vec::new(), ..fri }, config)?.1)
    }

    /// The cell after `fri`, and what it asks of the solver. A refusal leaves `self` as it was.
    pub fn updated(&self, fri: Fri, config: &Config) -> Result<(Cell, Problem), Refusal> {
        self.check_removals(&fri, config)?;
        let named = Places::of(&fri.users);
        let mut known = self.carried_over(&fri, &named, config).merged(&fri);
        check_band(fri.bandwidth_hz, &known.users)?;
        let kept = known.users.iter().find(|user| named.of_user(&user.id).is_none()).map(|user| quoted(&user.id));
        if kept.is_none() {
            known.users.sort_by_cached_key(|user| named.of_user(&user.id));
        }
        // The band was that of users with delays, and they are gone.
        known.bandwidth_hz.take_if(|_| fri.bandwidth_hz.is_none() && !known.users.iter().any(spans_band));

        let earlier = Fri { users: Vec::new(), meta: None, ..self.earlier.merged(&self.known) };
        let mut cell = Cell { known, earlier, known_at_m: None };
        let problem = cell.problem(&named, config)?;
        let wavelength_m = problem.scene().wavelength_m;
        cell.known_at_m = Some(wavelength_m);
        if let (Some(kept), Some(old)) = (kept, self.known_at_m)
            && (wavelength_m / old - 1.0).abs() > 0.01
        {
            return Err(Refusal::invalid(format!(
                "wavelength_m changes from {old} to {wavelength_m}, which makes the kept FRI of {kept} meaningless: \
                 name every user in this message, or remove the others"
            )));
        }
        Ok((cell, problem))
    }

    /// As `updated`, but the users that `fri` does not name are forgotten.
    pub fn replaced(&self, fri: Fri, config: &Config) -> Result<(Cell, Problem), Refusal> {
        let named = Places::of(&fri.users);
        Cell { known: self.known.only(|id| named.of_user(id).is_some()), ..self.clone() }.updated(fri, config)
    }

    /// What of the last message still holds once `fri` has come. A user that is named again keeps only its target.
    /// The others keep everything, and so the goal, the band and the outage for which they were promised their rates.
    fn carried_over(&self, fri: &Fri, named: &Places, config: &Config) -> Fri {
        let is_named = |user: &UserFri| named.of_user(&user.id).is_some();
        let Fri { ref users, goal, link, bandwidth_hz, subbands, outage, .. } = self.known;
        let keeps_any = users.iter().any(|user| !is_named(user) && !fri.remove.contains(&user.id));
        let promised = if keeps_any {
            Fri { goal, link, bandwidth_hz, subbands, outage, ..Fri::default() }
        } else {
            Fri::default()
        };
        // A floor is no target, nor a target a floor. And a floor that carried over could never be lifted.
        let keeps_targets = [goal, fri.goal.or(promised.goal)].into_iter().all(|goal| !goal_of(goal, config).is_rate());
        let carried = |user: &UserFri| match is_named(user) {
            true => {
                let is_carried = keeps_targets && config.rate_bps_hz(&user.id, Goal::LeastPower).is_none();
                UserFri { rate_bps_hz: user.rate_bps_hz.filter(|_| is_carried), ..UserFri::named(&user.id) }
            }
            false => user.clone(),
        };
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

    /// An error names a user by its place in the message, if it is among those `named` there.
    fn problem(&self, named: &Places, config: &Config) -> Result<Problem, Refusal> {
        let (known, radio) = (&self.known, &config.radio);
        let wavelength_m = self.wavelength_m(config).ok_or_else(|| missing("wavelength_m", "wavelength_m"))?;
        let noise_dbm = known.noise_dbm.or(radio.noise_dbm).or(self.earlier.noise_dbm);
        let (goal, link) = (goal_of(known.goal, config), known.link.or(radio.link).unwrap_or_default());
        let bs = self.earlier.bs.merged(&radio.bs).merged(&known.bs);
        let (antennas_m, moving_array) = array::complete(&bs, known, wavelength_m, config)?;
        size::check(&known.users, antennas_m.len())?;
        let configured_hz = radio.bandwidth_hz.filter(|_| known.users.iter().any(spans_band));
        let bandwidth_hz = known.bandwidth_hz.or(configured_hz).filter(|hertz| *hertz > 0.0);
        if let Some(hertz) = bandwidth_hz.filter(|hertz| hertz / 2.0 > LIGHT_M_S / wavelength_m) {
            return Err(Refusal::invalid(format!(
                "bandwidth_hz is {hertz:e}, over twice the carrier's frequency: give the band's width in hertz"
            )));
        }
        let complete = |user: &UserFri| {
            let place = named.of_user(&user.id).map_or_else(|| quoted(&user.id), |index| index.to_string());
            user::complete(&format!("users[{place}]"), user, (goal, link, wavelength_m), config)
        };
        let scene = Scene {
            wavelength_m,
            noise_w: watts_from_dbm(noise_dbm.ok_or_else(|| missing("noise_dbm", "noise_dbm"))?),
            antennas_m,
            users: known.users.iter().map(complete).collect::<Result<_, _>>()?,
            uncertainty: Uncertainty::default(),
            bandwidth_hz,
            subbands: bandwidth_hz.and(known.subbands.or(radio.subbands)),
            outage: known.outage.or(radio.outage),
        };
        let uncertainties = known.users.iter().map(|user| user.uncertainty);
        let mut problem = Problem::new(scene).with_uncertainties(uncertainties).with_goal(goal).with_link(link);
        // The base station's own limit is no reason to bound an uplink, unless this very message asks for that.
        if let Some(dbm) = if link == Link::Downlink { bs.max_power_dbm } else { known.bs.max_power_dbm } {
            problem = problem.with_base_station_limit_w(watts_from_dbm(dbm));
        }
        if let Some(array) = moving_array {
            problem = problem.with_moving_array(array);
        }
        let ports = known.users.iter().enumerate().filter_map(|(index, user)| Some((index, user.ports.clone()?)));
        Ok(ports.fold(problem, |problem, (user, ports)| problem.with_ports(user, ports)))
    }
}

fn goal_of(given: Option<Goal>, config: &Config) -> Goal {
    given.or(config.radio.goal).unwrap_or_default()
}

/// With no delays at all, the plan would claim for the whole band what holds only at the carrier.
fn check_band(bandwidth_hz: Option<f64>, users: &[UserFri]) -> Result<(), Refusal> {
    // A lone path is flat over any band, and needs no delay.
    let could_fade = users.iter().any(|user| user.paths.departures.len() > 1 || user.ports.is_some());
    if bandwidth_hz.is_some_and(|hertz| hertz > 0.0) && could_fade && !users.iter().any(spans_band) {
        return Err(Refusal::invalid(
            "bandwidth_hz is given, but no user has delays_s: send each path's delay or ports.subcarriers_hz, or leave \
             bandwidth_hz out",
        ));
    }
    Ok(())
}

/// Whether its channel is known away from the carrier.
fn spans_band(user: &UserFri) -> bool {
    !user.paths.delays_s.is_empty() || user.ports.as_ref().is_some_and(|ports| !ports.subcarriers_hz().is_empty())
}

fn missing(field: &str, key: &str) -> Refusal {
    Refusal::invalid(format!("{field} is missing: send it, or set radio.{key} in the configuration"))
}
