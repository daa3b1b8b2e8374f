//! `[radio]` and `[[user]]`: what an `fri` message may leave out.

use message::radio::{self, BaseStation, Bs};
use message::{Refusal, UserId};
use optimizer::solver::{Goal, Link};
use serde::Deserialize;

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(try_from = "RadioTable")]
pub struct RadioConfig {
    pub wavelength_m: Option<f64>,
    pub noise_dbm: Option<f64>,
    pub goal: Option<Goal>,
    pub link: Option<Link>,
    pub bs: BaseStation,
    pub rate_bps_hz: Option<f64>,
    pub max_power_dbm: Option<f64>,
    pub bandwidth_hz: Option<f64>,
    pub subbands: Option<usize>,
    pub outage: Option<f64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RadioTable {
    wavelength_m: Option<f64>,
    carrier_hz: Option<f64>,
    noise_dbm: Option<f64>,
    goal: Option<Goal>,
    link: Option<Link>,
    bs: Option<Bs>,
    rate_bps_hz: Option<f64>,
    max_power_dbm: Option<f64>,
    bandwidth_hz: Option<f64>,
    subbands: Option<u64>,
    outage: Option<f64>,
}

impl TryFrom<RadioTable> for RadioConfig {
    type Error = Refusal;

    fn try_from(table: RadioTable) -> Result<Self, Refusal> {
        check_service("radio", table.rate_bps_hz, table.max_power_dbm)?;
        Ok(RadioConfig {
            wavelength_m: radio::wavelength_m("radio.", table.wavelength_m, table.carrier_hz)?,
            noise_dbm: table.noise_dbm.map(|dbm| radio::noise_dbm("radio.noise_dbm", dbm)).transpose()?,
            goal: table.goal,
            link: table.link,
            bs: table.bs.map(|bs| bs.check("radio.bs")).transpose()?.unwrap_or_default(),
            rate_bps_hz: table.rate_bps_hz,
            max_power_dbm: table.max_power_dbm,
            bandwidth_hz: table.bandwidth_hz.map(|hz| radio::bandwidth_hz("radio.bandwidth_hz", hz)).transpose()?,
            subbands: table.subbands.map(|count| radio::subbands("radio.subbands", count)).transpose()?,
            outage: table.outage.map(|outage| radio::outage("radio.outage", outage)).transpose()?,
        })
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct UserConfig {
    pub id: String,
    pub rate_bps_hz: Option<f64>,
    pub max_power_dbm: Option<f64>,
    pub priority: Option<i32>,
}

impl UserConfig {
    pub(super) fn validate(&self, table: &str) -> Result<(), Refusal> {
        UserId::check(&self.id).map_err(|fault| Refusal::invalid(format!("{table}.id {fault}")))?;
        check_service(table, self.rate_bps_hz, self.max_power_dbm)
    }
}

fn check_service(table: &str, rate_bps_hz: Option<f64>, max_power_dbm: Option<f64>) -> Result<(), Refusal> {
    rate_bps_hz.map(|rate| radio::rate_bps_hz(&format!("{table}.rate_bps_hz"), rate)).transpose()?;
    max_power_dbm.map(|dbm| radio::max_power_dbm(&format!("{table}.max_power_dbm"), dbm)).transpose()?;
    Ok(())
}
