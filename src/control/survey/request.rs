//! From a `survey` to its setup. Whatever can be known to fail is refused here, before anything moves.

use std::sync::Arc;

use message::{Fri, Refusal, Subcarriers, SurveyRequest};
use optimizer::channel::{Point, Scene, User};
use optimizer::survey::StepLimits;

use super::setup::SurveySetup;
use crate::config::Config;
use crate::control::cell::Cell;
use crate::control::mount::check_driven;
use crate::control::planning::check_measurable;

pub struct AcceptedSurvey {
    pub setup: SurveySetup,
    pub limits: StepLimits,
    /// With `keep`: the cell's other users, who are neither measured nor moved.
    pub kept: Option<Vec<User>>,
    pub from_journal: bool,
    /// What of the request had to be cut down.
    pub warnings: Vec<String>,
}

/// `last` is the setup of the users that are being tracked.
pub fn accept(
    request: SurveyRequest,
    number: u64,
    last: Option<&SurveySetup>,
    cell: &Cell,
    config: &Config,
) -> Result<AcceptedSurvey, Refusal> {
    let SurveyRequest { fri, mut subcarriers_hz, points, refinements, keep, from_journal } = request;
    if from_journal && config.journal.is_none() {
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

    let (_, problem) = if keep { cell.updated(keys.clone(), config)? } else { cell.replaced(keys.clone(), config)? };
    check_driven(&problem, &fri, config)?;
    let scene = problem.scene();
    check_measurable(scene, &config.solver)?;
    let (mut users, kept): (Vec<User>, Vec<User>) = scene.users.iter().cloned().partition(|user| is_named(&user.id));
    users.sort_by_cached_key(|user| fri.index_of(&user.id));
    let mut antennas = None;
    if !kept.is_empty() {
        let (_, before) = cell.updated(Fri::default(), config)?;
        check_same_band(before.scene(), scene)?;
        antennas = Some(before.scene().antennas());
    }
    let warnings = users.iter().zip(&fri.users).filter_map(|(user, asked)| {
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
    let warnings = warnings.collect();
    // The models hold at this wavelength, whatever a later message or a reload says.
    let keys = Fri { wavelength_m: Some(scene.wavelength_m), ..keys };
    let scene = Arc::new(Scene { users, ..scene.clone() });
    Ok(AcceptedSurvey {
        setup: SurveySetup { number, keys, scene, subcarriers_hz, antennas, left_out: Vec::new() },
        limits: StepLimits { points, refinements },
        kept: keep.then_some(kept),
        from_journal,
        warnings,
    })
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
