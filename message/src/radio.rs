//! The radio's parameters, checked alike whether a message or the configuration gives them.

use optimizer::channel::{MAX_SUBBANDS, OUTAGE_RANGE};

use super::Refusal;
pub use super::base_station::{Array, BaseStation, Bs};

pub const LIGHT_M_S: f64 = 299_792_458.0;

pub fn within(field: &str, value: f64, low: f64, high: f64, cure: &str) -> Result<f64, Refusal> {
    if !(low..=high).contains(&value) {
        return Err(Refusal::invalid(format!("{field} is {value:?}, outside {low:?} to {high:?}: {cure}")));
    }
    Ok(value)
}

/// `prefix` is what stands before the keys in an error, such as `radio.`.
pub fn wavelength_m(prefix: &str, wavelength_m: Option<f64>, carrier_hz: Option<f64>) -> Result<Option<f64>, Refusal> {
    let cure = "give it in metres (28 GHz is 0.0107), or give a frequency as carrier_hz";
    let given = wavelength_m.map(|metres| within(&format!("{prefix}wavelength_m"), metres, 1e-5, 10.0, cure));
    let cure = "give it in hertz, not MHz or GHz (28 GHz is 28e9)";
    let carrier = carrier_hz.map(|hertz| within(&format!("{prefix}carrier_hz"), hertz, 3e7, 3e13, cure));
    match (given.transpose()?, carrier.transpose()?.map(|hertz| LIGHT_M_S / hertz)) {
        (Some(given), Some(derived)) if (given / derived - 1.0).abs() > 0.01 => Err(Refusal::invalid(format!(
            "{prefix}wavelength_m is {given} but {prefix}carrier_hz means {derived:.6}: give only one"
        ))),
        (given, derived) => Ok(given.or(derived)),
    }
}

pub fn noise_dbm(field: &str, dbm: f64) -> Result<f64, Refusal> {
    if dbm > 0.0 && dbm <= 1e-3 {
        return Err(Refusal::invalid(format!(
            "{field} is {dbm:?}, which looks like watts or milliwatts: give it in dBm (1e-11 W is -80)"
        )));
    }
    within(field, dbm, -250.0, 50.0, "give the noise power in dBm, with its sign, such as -80")
}

pub fn rate_bps_hz(field: &str, rate: f64) -> Result<f64, Refusal> {
    within(field, rate, 1e-6, 40.0, "give bits a second for each hertz, such as 3, and remove a user that needs none")
}

/// Zero stands for the carrier alone.
pub fn bandwidth_hz(field: &str, hertz: f64) -> Result<f64, Refusal> {
    if hertz == 0.0 {
        return Ok(0.0);
    }
    within(field, hertz, 1e3, 1e13, "give it in hertz, not MHz or GHz (50 MHz is 50e6)")
}

pub fn outage(field: &str, outage: f64) -> Result<f64, Refusal> {
    let cure = "give the probability of missing a rate, such as 0.05 to meet it 95 % of the time";
    within(field, outage, *OUTAGE_RANGE.start(), *OUTAGE_RANGE.end(), cure)
}

pub fn subbands(field: &str, count: u64) -> Result<usize, Refusal> {
    usize::try_from(count).ok().filter(|count| (1..=MAX_SUBBANDS).contains(count)).ok_or_else(|| {
        Refusal::invalid(format!(
            "{field} is {count}: use 1 to {MAX_SUBBANDS}, or leave it to be chosen from the delays"
        ))
    })
}

pub fn max_power_dbm(field: &str, dbm: f64) -> Result<f64, Refusal> {
    within(field, dbm, -300.0, 300.0, "give it in dBm, such as 23, or leave it out for no limit")
}
