//! Which combinations of an algorithm and a problem are served. The manual has them as a table.

use super::failure::SolveError;
use super::problem::{Link, MovingArray, Problem};
use super::settings::{Algorithm, Settings};
use crate::channel::PathResponse;

/// Bounds the memory of a solve and the size of its solution: subbands × users × the more of antennas and users.
const MAX_BAND_ENTRIES: usize = 1 << 20;

/// Refuses, by name, what is not served. A band has so many `subbands`.
pub fn check_support(
    problem: &Problem,
    settings: &Settings,
    subbands: usize,
    has_outage: bool,
) -> Result<(), SolveError> {
    let (scene, algorithm) = (problem.scene(), settings.algorithm);
    let goal = problem.goal().is_rate().then(|| problem.goal().name());
    let link = (problem.link() == Link::Downlink).then_some("the downlink");
    let array = array_moves(problem).then_some("an array that moves");
    let is_general = matches!(algorithm, Algorithm::Global | Algorithm::MmseMdd | Algorithm::FixedMmse);
    if let Some(feature) = goal.or(link).or(array).filter(|_| !is_general) {
        Err(SolveError::NotServed { feature, with: algorithm.name(), cure: "use global, mmse-mdd or fixed-mmse" })
    } else if let Some(feature) = goal.or(link).filter(|_| has_outage) {
        Err(SolveError::NotServed { feature, with: "outage", cure: "leave out outage, and read expected_rate_bps_hz" })
    } else if subbands > 1 && !algorithm.handles_wide_bands() {
        Err(SolveError::NarrowBandOnly(algorithm))
    } else if has_outage && !algorithm.handles_outage() {
        Err(SolveError::ExactChannelsOnly(algorithm))
    } else if subbands > 1 && subbands * scene.entries_per_subband() > MAX_BAND_ENTRIES {
        Err(SolveError::TooManySubbands { subbands, most: (MAX_BAND_ENTRIES / scene.entries_per_subband()).max(1) })
    } else {
        check_power_bounds(problem)
    }
}

fn array_moves(problem: &Problem) -> bool {
    problem.moving_array().is_some_and(MovingArray::moves)
}

/// Without a bound on the power, rates have no highest.
fn check_power_bounds(problem: &Problem) -> Result<(), SolveError> {
    let is_bound = |limit_w: Option<f64>| limit_w.is_some_and(f64::is_finite);
    let (goal, users) = (problem.goal(), &problem.scene().users);
    let unbounded = match problem.link() {
        _ if !goal.is_rate() => None,
        Link::Uplink => {
            users.iter().find(|user| !is_bound(user.max_power_w)).map(|user| format!("{}'s max_power_dbm", user.id))
        }
        Link::Downlink => (!is_bound(problem.base_station_limit_w())).then(|| "bs.max_power_dbm".into()),
    };
    unbounded.map_or(Ok(()), |key| Err(SolveError::NoPowerBound { goal, key }))
}

/// Whether ports go with the rest of the problem.
pub fn check_ports(problem: &Problem) -> Result<(), SolveError> {
    let gain_only = problem.all_ports().filter(|(_, ports)| ports.is_gain_only()).count();
    if array_moves(problem) && problem.all_ports().next().is_some() {
        let cure = "those hold only for the array as it was measured, so leave out ports or bs.regions_m";
        Err(SolveError::NotServed { feature: "an array that moves", with: "ports", cure })
    } else if (1..problem.scene().users.len()).contains(&gain_only) {
        let cure = "its interference is unknown, so give every user gain_db, or every user h or paths";
        Err(SolveError::NotServed { feature: "a user that has only gain_db", with: "users that have phases", cure })
    } else {
        Ok(())
    }
}

/// Whether an array that moves has arrivals to move in, and room.
pub fn check_array(problem: &Problem) -> Result<(), SolveError> {
    let (scene, Some(array)) = (problem.scene(), problem.moving_array()) else { return Ok(()) };
    if array.moves()
        && array.channels().is_empty()
        && scene.users.iter().any(|user| matches!(user.paths.response, PathResponse::Elements(_)))
    {
        let cure = "those have no geometry, so give aoa with prm.diag or prm.full, or leave out bs.regions_m";
        return Err(SolveError::NotServed { feature: "an array that moves", with: "prm.elements", cure });
    }
    array.layout(&scene.antennas_m).arrange(&scene.antennas_m)?;
    Ok(())
}
