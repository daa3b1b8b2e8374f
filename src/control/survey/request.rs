//! From a `survey` to its setup. Whatever can be known to fail is refused here, before anything moves.

use std::sync::Arc;

use message::{Fri, Refusal, Subcarriers, SurveyRequest};
use optimizer::channel::{Point, Scene};
use optimizer::estimate::Reads;
use optimizer::solver::{Goal, Link, Problem};
use optimizer::survey::StepLimits;

use super::scan::CheckedPoints;
use super::setup::SurveySetup;
use crate::config::Config;
use crate::control::cell::Cell;
use crate::control::mount::check_driven;
use crate::control::planning::check_measurable;

pub struct AcceptedSurvey {
    pub setup: SurveySetup,
    pub asked: Asked,
    /// The surveyed users, and after them those that are kept, who are neither measured nor moved.
    pub cell: Problem,
    pub keeps: bool,
    pub recalls: bool,
    /// What of the request had to be cut down.
    pub warnings: Vec<String>,
}

pub enum Asked {
    Survey(StepLimits),
    Scan(CheckedPoints),
}

/// `last` is the setup of the users that are being tracked.
pub fn accept(
    request: SurveyRequest,
    number: u64,
    last: Option<&SurveySetup>,
    cell: &Cell,
    config: &Config,
) -> Result<AcceptedSurvey, Refusal> {
    let SurveyRequest { fri, mut subcarriers_hz, reads, points, refinements, keep, recalls, scan } = request;
    if recalls && scan.is_none() && config.journal.is_none() {
        return Err(Refusal::invalid("from_journal needs a journal: set journal.path, or leave from_journal out"));
    }
    let is_named = |id: &str| fri.index_of(id).is_some();
    let mut keys = fri.clone();
    if let Some(last) = last.filter(|_| keep) {
        if subcarriers_hz.is_empty() {
            subcarriers_hz.clone_from(&last.subcarriers_hz);
        }
        if Subcarriers::are_same(&subcarriers_hz, &last.subcarriers_hz) {
            keys = last.keys.only(is_named).merged(&fri);
            keys.users.sort_by_cached_key(|user| fri.index_of(&user.id));
        } else if !last.keys.users.iter().all(|user| is_named(&user.id)) {
            return Err(Refusal::invalid(
                "subcarriers_hz differs from that of the users that are kept: leave it out, or survey every user",
            ));
        }
    }
    keys.bandwidth_hz = Some(Subcarriers(subcarriers_hz.clone()).bandwidth_hz(keys.bandwidth_hz)?);

    let posed = |keys: Fri, config| if keep { cell.updated(keys, config) } else { cell.replaced(keys, config) };
    let mut warnings = Vec::new();
    let (problem, is_rated) = match posed(keys.clone(), config) {
        Ok((_, problem)) => (problem, true),
        Err(lack) if !keep && (scan.is_some() || reads == Reads::GainDb) => {
            let is_meant = keys.noise_dbm.is_some()
                || keys.goal.is_some()
                || keys.users.iter().any(|user| user.rate_bps_hz.is_some());
            warnings.extend(is_meant.then(|| format!("no powers are given, since {lack}")));
            (cell.replaced(with_stand_ins(&keys), config)?.1, false)
        }
        Err(refusal) => return Err(refusal),
    };
    check_driven(&problem, &fri, config)?;
    check_measurable(&problem, &config.solver)?;
    let mut order: Vec<usize> = (0..problem.scene().users.len()).collect();
    order.sort_by_cached_key(|&user| fri.index_of(&problem.scene().users[user].id).unwrap_or(usize::MAX));
    let (problem, surveyed) = (problem.of_users(&order), fri.users.len());
    warnings.extend(cut_regions(problem.scene(), &fri));

    let (mut antennas, mut reads) = (None, reads);
    if order.len() > surveyed {
        let (_, before) = cell.updated(Fri::default(), config)?;
        check_same_band(before.scene(), problem.scene())?;
        (antennas, reads) = beside_kept(&problem, surveyed, before.scene(), reads)?;
    }
    let mut setup = SurveySetup {
        number,
        // The models hold at this wavelength, whatever a later message or a reload says.
        keys: Fri { wavelength_m: Some(problem.scene().wavelength_m), ..keys },
        problem: Arc::new(problem.of_users(&(0..surveyed).collect::<Vec<_>>())),
        is_rated,
        subcarriers_hz,
        reads,
        scan: None,
        antennas,
        array_m: Vec::new(),
        left_out: Vec::new(),
    };
    let asked = match scan {
        None if recalls && problem.moving_array().is_some() => {
            return Err(Refusal::invalid("from_journal is not for an array that moves: leave it out"));
        }
        None if !is_rated && problem.moving_array().is_some() => {
            return Err(Refusal::invalid(
                "a survey of an array that moves needs noise_dbm, and rates or a goal: give them",
            ));
        }
        None => Asked::Survey(StepLimits { points, refinements }),
        Some(_) if problem.moving_array().is_some() => {
            return Err(Refusal::invalid(
                "a scan moves only users' slides, and here the base station's antennas move: survey them, or give the \
                 slide a user in place of its antenna",
            ));
        }
        Some(asked) => {
            let points = CheckedPoints::new(asked, &setup)?;
            setup.scan = Some(points.name(&setup));
            Asked::Scan(points)
        }
    };
    Ok(AcceptedSurvey { setup, asked, cell: problem, keeps: keep, recalls, warnings })
}

/// The keys with a goal, rates and a noise of no meaning, for a request that needs only the rest of a problem.
pub fn with_stand_ins(keys: &Fri) -> Fri {
    let mut keys = Fri {
        goal: Some(Goal::LeastPower),
        link: Some(Link::Uplink),
        noise_dbm: Some(-250.0),
        outage: None,
        ..keys.clone()
    };
    keys.users.iter_mut().for_each(|user| user.rate_bps_hz = Some(1.0));
    keys
}

/// The antennas and the readings that go with those of the kept users, who follow the first `surveyed`.
fn beside_kept(
    problem: &Problem,
    surveyed: usize,
    before: &Scene,
    reads: Reads,
) -> Result<(Option<usize>, Reads), Refusal> {
    match problem.ports(surveyed) {
        // Gains may be summed over the antennas, and so do not tell how many there are.
        Some(ports) if ports.is_gain_only() => Ok((None, Reads::GainDb)),
        _ if reads == Reads::GainDb => Err(Refusal::invalid(
            "reads is gain_db, but the users that are kept have complex channels: survey without keep",
        )),
        Some(ports) => Ok((ports.channels().first().map(|h| h.nrows()), reads)),
        None => Ok((Some(before.antennas()), reads)),
    }
}

/// The scene begins with the users of `asked`.
fn cut_regions(scene: &Scene, asked: &Fri) -> Vec<String> {
    let warnings = scene.users.iter().zip(&asked.users).filter_map(|(user, asked)| {
        let (asked_m, travel_m) = (asked.region_m?, user.region_m);
        is_cut(asked_m.min - travel_m.min, asked_m.max - travel_m.max).then(|| {
            format!(
                "{}: region_m reaches beyond its slide's travel, and is cut to {:?} to {:?} m: check that it is in \
                 metres, about the slide's origin",
                user.id,
                travel_m.min.as_slice(),
                travel_m.max.as_slice()
            )
        })
    });
    warnings.collect()
}

/// A travel in millimetres and a region in metres may differ in their last digits.
fn is_cut(below_m: Point, above_m: Point) -> bool {
    below_m.amax().max(above_m.amax()) > 1e-9
}

/// The users that are kept were promised their rates over their band.
fn check_same_band(before: &Scene, now: &Scene) -> Result<(), Refusal> {
    let [kept_hz, asked_hz] = [before, now].map(|scene| scene.bandwidth_hz.unwrap_or(0.0));
    if kept_hz > 0.0 && asked_hz != kept_hz {
        return Err(Refusal::invalid(format!(
            "bandwidth_hz is {asked_hz:e}, but that of the users that are kept is {kept_hz:e}: give that, with \
             subcarriers_hz that cover it, or survey without keep"
        )));
    }
    Ok(())
}
