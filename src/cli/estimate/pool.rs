//! Pools measurements, and turns them into one `fri`. No I/O.

use std::sync::atomic::AtomicBool;

use message::text::quoted;
use message::{Fri, MeasuredChannels, Refusal, Seq, Subcarriers, UserFri, limits, written};
use optimizer::estimate::{self, Estimate, EstimateError, Measurement, PhaseReference, Placeable, Sounding, Warning};
use serde_json::Value;

use crate::config::Config;
use crate::control::cell::Cell;

/// Over all users: half a gibibyte.
const VALUES: usize = 1 << 25;
/// Wavelengths this close are one, as when one message gives the carrier and another a rounded wavelength.
const SAME_WAVELENGTH: f64 = 1e-3;

#[derive(Default)]
pub struct Pool {
    /// Each key as the last message that had it gave it.
    pub fri: Fri,
    seq: Seq,
    subcarriers_hz: Vec<f64>,
    /// For each of `fri.users`.
    measurements: Vec<Vec<Measurement>>,
    values: usize,
}

impl Pool {
    pub fn add(&mut self, seq: Seq, measured: MeasuredChannels) -> Result<(), Refusal> {
        if self.measurements.is_empty() {
            self.subcarriers_hz.clone_from(&measured.subcarriers_hz);
        }
        self.check_same_radio(&measured)?;
        let channels = measured.channels(self.subcarriers_hz.len())?;
        let antennas = self.measurements.first().map(|own| own[0].h.nrows());
        if let Some(antennas) = antennas.filter(|antennas| *antennas != channels[0][0].nrows()) {
            return Err(Refusal::invalid(format!(
                "users[0].h has {} antennas, but earlier messages have {antennas}: pool the measurements of one array",
                channels[0][0].nrows()
            )));
        }
        let values = self.values + channels.iter().flatten().map(|channel| channel.len()).sum::<usize>();
        limits::at_most(VALUES, values, "the input", "measured values", "estimate fewer users at a time")?;
        let fri = self.fri.merged(&measured.fri);
        limits::at_most(limits::USERS, fri.users.len(), "the input", "users", "estimate one cell at a time")?;

        self.measurements.resize(fri.users.len(), Vec::new());
        let places = measured.fri.users.iter().filter_map(|user| fri.index_of(&user.id));
        for ((place, readings), channels) in places.zip(measured.readings).zip(channels) {
            let measurements = readings.positions_m.into_iter().zip(channels);
            self.measurements[place].extend(measurements.map(|(position_m, h)| Measurement { position_m, h }));
        }
        (self.fri, self.seq, self.values) = (fri, seq.or(self.seq), values);
        Ok(())
    }

    fn check_same_radio(&self, measured: &MeasuredChannels) -> Result<(), Refusal> {
        let is_other = |(old, new): &(f64, f64)| (new / old - 1.0).abs() > SAME_WAVELENGTH;
        let subcarriers_hz = &measured.subcarriers_hz;
        let fault = if !measured.has_positions() {
            "users[0].positions_m is missing: say where the antenna stood for each row of h".into()
        } else if let Some((old, new)) = self.fri.wavelength_m.zip(measured.fri.wavelength_m).filter(is_other) {
            format!("wavelength_m is {new}, but earlier messages have {old}: estimate one carrier at a time")
        } else if !subcarriers_hz.is_empty() && !Subcarriers::are_same(subcarriers_hz, &self.subcarriers_hz) {
            "subcarriers_hz differs from that of earlier messages: measure every position at the same ones".into()
        } else {
            return Ok(());
        };
        Err(Refusal::invalid(fault))
    }

    /// The `fri` message, and warnings. `config` gives the wavelength if nothing else does.
    pub fn estimate(self, config: &Config, interrupt: &AtomicBool) -> Result<(Value, Vec<String>), Refusal> {
        let Pool { mut fri, seq, subcarriers_hz, measurements, .. } = self;
        if measurements.is_empty() {
            return Err(Refusal::invalid(
                "the input holds no measurement: give measurement messages, CSV, Touchstone files or a journal",
            ));
        }
        let wavelength_m = fri.wavelength_m.or(config.radio.wavelength_m).ok_or_else(|| {
            Refusal::invalid("wavelength_m is missing: give it or carrier_hz in the input, or give --carrier-hz")
        })?;
        fri.wavelength_m = Some(wavelength_m);
        let bandwidth_hz = Subcarriers(subcarriers_hz.clone()).bandwidth_hz(fri.bandwidth_hz)?;
        fri.bandwidth_hz = (!subcarriers_hz.is_empty()).then_some(bandwidth_hz);
        let sounding = |(user, measurements): (&UserFri, _)| Sounding {
            wavelength_m,
            subcarriers_hz: subcarriers_hz.clone(),
            measurements,
            region_m: user.region_m,
        };
        let soundings: Vec<Sounding> = fri.users.iter().zip(measurements).map(sounding).collect();

        let estimates = estimate::estimate_all(&soundings, interrupt);
        let mut warnings = take_estimates(&mut fri.users, &soundings, &estimates)?;
        warnings.extend(check_solvable(&fri, config)?);
        let mut message = written(&fri, seq);
        for (index, estimate) in estimates.iter().enumerate() {
            if let Some(reference) = estimate.as_ref().ok().and_then(unshared_phase) {
                message["users"][index]["phase_reference"] = reference.into();
            }
        }
        Ok((message, warnings))
    }
}

/// Gives each user the paths and the region that a solver may use. The warnings, or the errors of all users.
fn take_estimates(
    users: &mut [UserFri],
    soundings: &[Sounding],
    estimates: &[Result<Estimate, EstimateError>],
) -> Result<Vec<String>, Refusal> {
    let (mut warnings, mut errors) = (Remarks::default(), Remarks::default());
    let has_model = estimates.iter().any(Result::is_ok);
    for ((user, sounding), estimate) in users.iter_mut().zip(soundings).zip(estimates) {
        let placeable = match estimate {
            Ok(estimate) => Ok(Placeable::new(estimate, sounding)),
            // One slide may have been held. If none has moved, a wrong unit is likelier, unless the region says so.
            Err(error @ (EstimateError::TooFewPoints { .. } | EstimateError::OnePlace { .. })) => {
                let is_meant = |held: &Placeable| has_model || held.warning != Some(Warning::OnePlace);
                Placeable::at_one_place(sounding).filter(is_meant).ok_or(error)
            }
            Err(error) => Err(error),
        };
        match placeable {
            Ok(Placeable { paths, region_m, warning, .. }) => {
                let own = estimate.iter().flat_map(|estimate| &estimate.warnings).chain(&warning);
                own.for_each(|warning| warnings.add(&user.id, warning.to_string()));
                (user.paths, user.region_m) = (paths.into(), Some(region_m));
            }
            Err(error) => errors.add(&user.id, error.to_string()),
        }
    }
    if errors.0.is_empty() { Ok(warnings.lines()) } else { Err(Refusal::invalid(errors.lines().join("; "))) }
}

/// What the user's `phase_reference` says, if the fit has given up the shared phase.
fn unshared_phase(estimate: &Estimate) -> Option<&'static str> {
    match estimate.phase_reference {
        PhaseReference::Shared => None,
        PhaseReference::PerMeasurement => Some("per_measurement"),
        PhaseReference::PerSubcarrier => Some("per_subcarrier"),
    }
}

/// Refuses an `fri` that `solve` would, and warns of keys that it will need from a configuration.
fn check_solvable(fri: &Fri, config: &Config) -> Result<Vec<String>, Refusal> {
    let mut filled = Config::default();
    (filled.radio.noise_dbm, filled.radio.rate_bps_hz) = (Some(-80.0), Some(1.0));
    Cell::default().updated(fri.clone(), &filled).map_err(|refusal| {
        Refusal::new(refusal.code, format!("the estimate would be refused, because {}", refusal.message))
    })?;
    let goal = fri.goal.or(config.radio.goal).unwrap_or_default();
    let lacks_rate =
        |user: &UserFri| !goal.is_rate() && user.rate_bps_hz.or(config.rate_bps_hz(&user.id, goal)).is_none();
    let missing = [
        (fri.noise_dbm.or(config.radio.noise_dbm).is_none(), "noise_dbm", "--noise-dbm"),
        (fri.users.iter().any(lacks_rate), "rate_bps_hz", "--rate-bps-hz"),
    ];
    let warning = |(_, key, flag)| format!("{key} is missing: give {flag}, or solve with a configuration that has it");
    Ok(missing.into_iter().filter(|(is_missing, ..)| *is_missing).map(warning).collect())
}

/// Sentences about users. One that holds for several is said once.
#[derive(Default)]
struct Remarks(Vec<(String, Vec<String>)>);

impl Remarks {
    fn add(&mut self, id: &str, sentence: String) {
        match self.0.iter_mut().find(|(known, _)| *known == sentence) {
            Some((_, ids)) => ids.push(quoted(id)),
            None => self.0.push((sentence, vec![quoted(id)])),
        }
    }

    fn lines(&self) -> Vec<String> {
        self.0.iter().map(|(sentence, ids)| format!("{}: {sentence}", ids.join(", "))).collect()
    }
}
