//! The radio's parameters, checked alike whether a message or the configuration gives them.

use optimizer::channel::{MAX_SUBBANDS, OUTAGE_RANGE, Plane, Point, planar_array};
use serde::Deserialize;

use super::lenient::{Maybe, Object, Whole};
use super::numbers::{Number, Numbers};
use super::{Refusal, limits};

pub const LIGHT_M_S: f64 = 299_792_458.0;

/// The base station's array: give one of the two keys.
#[derive(Debug, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Bs {
    /// Each element's `[x, y, z]`.
    #[serde(default)]
    #[cfg_attr(test, schemars(with = "Vec<[f64; 3]>"))]
    positions_m: Numbers,
    #[serde(default)]
    upa: Maybe<Object<Upa>>,
}

/// A uniform planar array. Element `i * n2 + j` is at `(i, j)` spacings along the plane's axes.
#[derive(Debug, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
struct Upa {
    n1: Whole,
    n2: Whole,
    #[serde(default)]
    plane: Maybe<Plane>,
    /// 0.5 unless given.
    #[serde(default)]
    spacing_wavelengths: Maybe<Number>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Array {
    Metres(Vec<Point>),
    Wavelengths(Vec<Point>),
}

impl Array {
    pub fn positions_m(&self, wavelength_m: f64) -> Result<Vec<Point>, Refusal> {
        let positions = match self {
            Array::Metres(positions) => positions.clone(),
            Array::Wavelengths(positions) => positions.iter().map(|at| at * wavelength_m).collect(),
        };
        let span = positions.iter().map(|at| (at - positions[0]).amax()).fold(0.0, f64::max) / wavelength_m;
        let reach = positions.iter().map(Point::amax).fold(0.0, f64::max) / wavelength_m;
        if (positions.len() > 1 && span < 0.01) || reach > 1e7 {
            return Err(Refusal::invalid(format!(
                "bs.positions_m spans {span:.1e} wavelengths of {wavelength_m} m, and reaches {reach:.1e} from its \
                 origin: give wavelength_m and the positions in metres, about the array"
            )));
        }
        Ok(positions)
    }
}

impl Bs {
    pub fn array(&self, field: &str) -> Result<Array, Refusal> {
        let at_most = |count| limits::at_most(limits::ANTENNAS, count, field, "antennas", "use a sub-array");
        match (&self.upa.0, self.positions_m.is_absent()) {
            (None, false) => {
                at_most(self.positions_m.rows(3).ok_or_else(|| {
                    Refusal::invalid(format!(
                        "{field}.positions_m is {}: send a row [x, y, z] for each antenna",
                        self.positions_m.describe()
                    ))
                })?)?;
                Ok(Array::Metres(self.positions_m.values.chunks(3).map(Point::from_column_slice).collect()))
            }
            (Some(Object(upa)), true) => {
                let [n1, n2] = [upa.n1, upa.n2].map(|side| usize::try_from(side.0).unwrap_or(usize::MAX));
                if n1 == 0 || n2 == 0 {
                    return Err(Refusal::invalid(format!("{field}.upa is {n1}×{n2}: make n1 and n2 at least 1")));
                }
                at_most(n1.saturating_mul(n2))?;
                let spacing = upa.spacing_wavelengths.0.map_or(0.5, |spacing| spacing.0);
                let field = format!("{field}.upa.spacing_wavelengths");
                within(&field, spacing, 0.01, 1000.0, "give it in wavelengths, such as 0.5")?;
                Ok(Array::Wavelengths(planar_array(n1, n2, upa.plane.0.unwrap_or_default(), spacing)))
            }
            _ => Err(Refusal::invalid(format!("{field} needs either positions_m or upa: give exactly one"))),
        }
    }
}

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
