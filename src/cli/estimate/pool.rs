//! Pools measurements, and turns them into one `fri`. No I/O.

use std::sync::atomic::AtomicBool;

use message::{Fri, MeasuredChannels, Refusal, Seq, Subcarriers, UserFri, is_same_carrier, limits, written};
use optimizer::estimate::{FitProgress, Measurement, Reads, Sounding};
use serde_json::Value;

use super::fitted::{self, Fitted};
use crate::config::Config;
use crate::control::cell::Cell;

/// Over all users: half a gibibyte.
const VALUES: usize = 1 << 25;

#[derive(Default)]
pub struct Pool {
    /// Each key as the last message that had it gave it.
    pub fri: Fri,
    seq: Seq,
    subcarriers_hz: Vec<f64>,
    reads: Reads,
    /// For each of `fri.users`.
    measurements: Vec<Vec<Measurement>>,
    values: usize,
}

impl Pool {
    pub fn add(&mut self, seq: Seq, measured: MeasuredChannels) -> Result<(), Refusal> {
        if self.measurements.is_empty() {
            self.subcarriers_hz.clone_from(&measured.subcarriers_hz);
            self.reads = measured.reads;
        }
        self.check_same_radio(&measured)?;
        let channels = measured.channels(self.subcarriers_hz.len())?;
        let antennas = self.measurements.first().map(|own| own[0].h.nrows());
        if let Some(antennas) = antennas.filter(|antennas| *antennas != channels[0][0].nrows()) {
            return Err(Refusal::invalid(format!(
                "users[0].{} has {} antennas, but earlier messages have {antennas}: pool the measurements of one array",
                measured.key(),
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
        let is_other = |(old, new): &(f64, f64)| !is_same_carrier(*old, *new);
        let subcarriers_hz = &measured.subcarriers_hz;
        let fault = if !measured.has_positions() {
            "users[0].positions_m is missing: say where the antenna stood for each row of h".into()
        } else if let Some((old, new)) = self.fri.wavelength_m.zip(measured.fri.wavelength_m).filter(is_other) {
            format!("wavelength_m is {new}, but earlier messages have {old}: estimate one carrier at a time")
        } else if !subcarriers_hz.is_empty() && !Subcarriers::are_same(subcarriers_hz, &self.subcarriers_hz) {
            "subcarriers_hz differs from that of earlier messages: measure every position at the same ones".into()
        } else if measured.reads != self.reads {
            "some of the input has phases, and some only powers: estimate each kind on its own".into()
        } else if self.fri.bs.array.as_ref().zip(measured.fri.bs.array.as_ref()).is_some_and(|(old, new)| old != new) {
            "bs.positions_m differs from that of earlier messages: only users' antennas may move in an estimate".into()
        } else {
            return Ok(());
        };
        Err(Refusal::invalid(fault))
    }

    /// The `fri` message, and warnings. `config` gives the wavelength if nothing else does.
    pub fn estimate(
        self,
        config: &Config,
        interrupt: &AtomicBool,
        progress: &FitProgress,
    ) -> Result<(Value, Vec<String>), Refusal> {
        let Pool { mut fri, seq, subcarriers_hz, reads, measurements, .. } = self;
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

        let (users, mut warnings) = fitted::users(&fri.users, &soundings, reads, interrupt, progress)?;
        let notes: Vec<_>;
        (fri.users, notes) = users.into_iter().map(|Fitted { user, notes }| (user, notes)).unzip();
        warnings.extend(check_solvable(&fri, config)?);
        let mut message = written(&fri, seq);
        for (index, notes) in notes.into_iter().enumerate() {
            notes.into_iter().for_each(|(key, value)| message["users"][index][key] = value);
        }
        Ok((message, warnings))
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
