//! What a solver may be given of each user: paths and measured points, or the gains of power readings.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use message::text::quoted;
use message::{GainMap, Refusal, UserFri, limits};
use optimizer::estimate::{
    self, Estimate, EstimateError, FitProgress, GainEstimate, PhaseReference, Placeable, Reads, Sounding, Warning,
    are_power_readings,
};
use optimizer::solver::Ports;
use serde_json::{Value, json};

/// The gains of all users' ports together. At 50 bytes each they take half of a message, and leave the rest to the paths.
const PORT_GAINS: usize = limits::MESSAGE_BYTES / 100;

/// The same for ports whose model is so much better that no solver will take them: those of one user, and of all.
const OUTCLASSED_PORT_GAINS: (usize, usize) = (1024, 8192);

const ONLY_PORTS: &str =
    "no model predicts the channel between the measured points, so the antenna may stand only at those";

pub struct Fitted {
    pub user: UserFri,
    /// Further keys, which are for the reader.
    pub notes: Vec<(&'static str, Value)>,
}

/// A user with its warnings.
type Outcome = Result<(Fitted, Vec<String>), EstimateError>;

/// Each of `users` with its channel, and the warnings. Or else the errors of all users.
pub fn users(
    users: &[UserFri],
    soundings: &[Sounding],
    reads: Reads,
    interrupt: &AtomicBool,
    progress: &FitProgress,
) -> Result<(Vec<Fitted>, Vec<String>), Refusal> {
    let lacks_phases = reads == Reads::GainDb || soundings.iter().any(|sounding| are_power_readings(sounding, None));
    let estimates =
        if lacks_phases { Vec::new() } else { estimate::estimate_all_watched(soundings, interrupt, progress) };
    let are_powers =
        lacks_phases || soundings.iter().zip(&estimates).any(|(own, fit)| are_power_readings(own, fit.as_ref().ok()));
    let has_model = estimates.iter().any(Result::is_ok);
    let maps = if are_powers { estimate::estimate_gains_watched(soundings, interrupt, progress) } else { Vec::new() };

    let (mut fitted, mut warnings, mut errors) = (Vec::new(), Remarks::default(), Remarks::default());
    for (index, (user, sounding)) in users.iter().zip(soundings).enumerate() {
        if are_powers && reads != Reads::GainDb {
            warnings.add(&user.id, Warning::PowerOnly.to_string());
        }
        let outcome = match are_powers {
            true => of_powers(user, &maps[index]),
            false => of_channels(user, sounding, &estimates[index], has_model, users.len()),
        };
        match outcome {
            Ok((own, sentences)) => {
                fitted.push(own);
                sentences.into_iter().for_each(|sentence| warnings.add(&user.id, sentence));
            }
            Err(error) => errors.add(&user.id, error.to_string()),
        }
    }
    if !errors.0.is_empty() {
        return Err(Refusal::invalid(errors.lines().join("; ")));
    }
    let interference = (are_powers && users.len() > 1).then(|| estimate::NO_INTERFERENCE.to_owned());
    Ok((fitted, warnings.lines().into_iter().chain(interference).collect()))
}

fn of_powers(user: &UserFri, estimate: &Result<GainEstimate, EstimateError>) -> Outcome {
    let estimate = estimate.as_ref().map_err(Clone::clone)?;
    let region_m = user.region_m.or(Some(estimate.measured_m));
    let user = UserFri { ports: Some(Arc::new(estimate.ports())), region_m, ..user.clone() };
    let notes = vec![("error_db", json!(estimate.error_db)), ("gain_map", json!(GainMap::from(estimate)))];
    Ok((Fitted { user, notes }, estimate.warnings.iter().map(ToString::to_string).collect()))
}

/// `has_model` is whether any of all the `users` has one.
fn of_channels(
    user: &UserFri,
    sounding: &Sounding,
    estimate: &Result<Estimate, EstimateError>,
    has_model: bool,
    users: usize,
) -> Outcome {
    let Placeable { paths, mut region_m, mut warning, .. } = match estimate {
        Ok(estimate) => Placeable::new(estimate, sounding),
        // One slide may have been held. If none has moved, a wrong unit is likelier, unless the region says so.
        Err(error @ (EstimateError::TooFewPoints { .. } | EstimateError::OnePlace { .. })) => {
            let is_meant = |held: &Placeable| has_model || held.warning != Some(Warning::OnePlace);
            Placeable::at_one_place(sounding).filter(is_meant).ok_or_else(|| error.clone())?
        }
        Err(error) => return Err(error.clone()),
    };
    let estimate = estimate.as_ref().ok();
    let ports = estimate
        .filter(|_| warning != Some(Warning::OnlyNoise))
        .and_then(|fit| estimate::measured_ports(sounding, Some(fit)));
    let ports = ports.map(|ports| match ports.are_outclassed_by(&paths, 1) {
        true => strongest(ports, OUTCLASSED_PORT_GAINS.0.min(OUTCLASSED_PORT_GAINS.1 / users)),
        false => strongest(ports, PORT_GAINS / users),
    });
    let mut only_ports = None;
    if let Some(ports) = ports.as_ref().filter(|_| warning == Some(Warning::Pinned)) {
        (warning, only_ports) = (None, Some(ONLY_PORTS.to_owned()));
        // The error of a measurement that stands in for a model tells the solver to use the ports alone.
        region_m = user.region_m.unwrap_or(ports.bounds_m());
    }
    let user = UserFri { paths: paths.into(), ports: ports.map(Arc::new), region_m: Some(region_m), ..user.clone() };
    let notes = estimate.and_then(unshared_phase).map(|reference| ("phase_reference", reference.into()));
    let warnings = estimate.iter().flat_map(|estimate| &estimate.warnings).chain(&warning);
    Ok((
        Fitted { user, notes: notes.into_iter().collect() },
        warnings.map(ToString::to_string).chain(only_ports).collect(),
    ))
}

/// As many of the ports as have `most_gains` between them, and at least one.
fn strongest(ports: Ports, most_gains: usize) -> Ports {
    let (channels, positions_m) = (ports.channels(), ports.positions_m());
    let mut kept: Vec<(usize, f64)> = channels.iter().map(|h| h.norm_squared()).enumerate().collect();
    kept.sort_by(|a, b| b.1.total_cmp(&a.1));
    kept.truncate((most_gains / channels.first().map_or(1, |h| h.len())).max(1));
    kept.sort_by_key(|(port, _)| *port);
    let (positions_m, channels) = kept.iter().map(|&(port, _)| (positions_m[port], channels[port].clone())).unzip();
    Ports::new(positions_m, channels, ports.subcarriers_hz().to_vec()).with_error_db(ports.error_db())
}

/// What the user's `phase_reference` says, if the fit has given up the shared phase.
fn unshared_phase(estimate: &Estimate) -> Option<&'static str> {
    match estimate.phase_reference {
        PhaseReference::Shared => None,
        PhaseReference::PerMeasurement => Some("per_measurement"),
        PhaseReference::PerSubcarrier => Some("per_subcarrier"),
    }
}

/// Sentences about users. One that holds for several is said once.
#[derive(Default)]
struct Remarks(Vec<(String, Vec<String>)>);

impl Remarks {
    fn add(&mut self, id: &str, sentence: String) {
        match self.0.iter_mut().find(|(known, _)| *known == sentence) {
            Some((_, ids)) if ids.last() == Some(&quoted(id)) => {}
            Some((_, ids)) => ids.push(quoted(id)),
            None => self.0.push((sentence, vec![quoted(id)])),
        }
    }

    fn lines(&self) -> Vec<String> {
        self.0.iter().map(|(sentence, ids)| format!("{}: {sentence}", ids.join(", "))).collect()
    }
}
