//! From all the rows to one `measurement`.

use optimizer::estimate::Reads;

use super::grid::Grid;
use super::rows::Row;
use super::{Table, TableOptions};
use crate::radio::{self, LIGHT_M_S};
use crate::subcarriers::Subcarriers;
use crate::{Fri, MeasuredChannels, Refusal, UserFri};

/// Frequencies all above this, in a band narrower than its middle is high, are no offsets.
const LOWEST_CARRIER_HZ: f64 = 3e7;

/// The rows, and what their optional columns say. Each of those has one value, but the rate has one for each user.
#[derive(Default)]
pub struct Gathered {
    pub grid: Grid,
    carrier_hz: Option<f64>,
    wavelength_m: Option<f64>,
    noise_dbm: Option<f64>,
    rates_bps_hz: Vec<Option<f64>>,
    lacks_phase: Option<bool>,
}

impl Gathered {
    pub fn add(&mut self, row: &Row) -> Result<(), Refusal> {
        if *self.lacks_phase.get_or_insert(row.lacks_phase) != row.lacks_phase {
            return Err(Refusal::invalid("some of the readings have no phase, and others have one: save all alike"));
        }
        let user = self.grid.add(row)?;
        self.rates_bps_hz.resize(self.rates_bps_hz.len().max(user + 1), None);
        let known = [&mut self.carrier_hz, &mut self.wavelength_m, &mut self.noise_dbm, &mut self.rates_bps_hz[user]];
        for ((known, given), name) in
            known.into_iter().zip(row.settings).zip(["carrier", "wavelength", "noise", "user's rate"])
        {
            if let Some(given) = given.filter(|given| known.get_or_insert(*given) != given) {
                let line = row.line;
                return Err(Refusal::invalid(format!("line {line}: the {name} changes to {given}: give one value")));
            }
        }
        Ok(())
    }

    pub fn table(self, options: &TableOptions, mut warnings: Vec<String>) -> Result<Table, Refusal> {
        let wavelength_m = options.wavelength_m.or(radio::wavelength_m("", self.wavelength_m, self.carrier_hz)?);
        let (wavelength_m, offsets_hz) = about_carrier(self.grid.frequencies_hz(), wavelength_m)?;
        let reads = if self.lacks_phase == Some(true) { Reads::GainDb } else { Reads::Channel };
        let (ids, readings): (Vec<_>, Vec<_>) = self.grid.readings(reads, &mut warnings)?.into_iter().unzip();
        if ids.is_empty() {
            return Err(options.no_row());
        }
        let user = |(id, rate): (String, Option<f64>)| {
            Ok(UserFri {
                rate_bps_hz: rate.map(|rate| radio::rate_bps_hz("the rate", rate)).transpose()?,
                ..UserFri::named(id)
            })
        };
        let fri = Fri {
            wavelength_m,
            noise_dbm: self.noise_dbm.map(|dbm| radio::noise_dbm("the noise", dbm)).transpose()?,
            users: ids.into_iter().zip(self.rates_bps_hz).map(user).collect::<Result<_, Refusal>>()?,
            ..Fri::default()
        };
        let subcarriers_hz = Subcarriers::new(offsets_hz)?.0;
        Ok((MeasuredChannels { fri, step: None, subcarriers_hz, reads, readings }, warnings))
    }
}

pub fn is_one_band(low_hz: f64, high_hz: f64) -> bool {
    low_hz >= LOWEST_CARRIER_HZ && high_hz < 3.0 * low_hz
}

/// The wavelength and the offsets, from rising frequencies that are offsets already or those of a sweep.
fn about_carrier(frequencies_hz: Vec<f64>, wavelength_m: Option<f64>) -> Result<(Option<f64>, Vec<f64>), Refusal> {
    let (low, high) = match (frequencies_hz.first(), frequencies_hz.last()) {
        (Some(&low), Some(&high)) if is_one_band(low, high) => (low, high),
        _ => return Ok((wavelength_m, frequencies_hz)),
    };
    let carrier_hz = wavelength_m.map_or((low + high) / 2.0, |metres| LIGHT_M_S / metres);
    if !(0.99 * low..=1.01 * high).contains(&carrier_hz) {
        return Err(Refusal::invalid(format!(
            "the carrier is {carrier_hz:e} Hz, but the table's frequencies are {low:e} to {high:e}: leave the carrier out"
        )));
    }
    let wavelength_m = wavelength_m.or(radio::wavelength_m("the table's ", None, Some(carrier_hz))?);
    Ok((wavelength_m, frequencies_hz.into_iter().map(|hertz| hertz - carrier_hz).collect()))
}
