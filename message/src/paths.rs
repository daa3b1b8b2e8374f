//! A user's angles and gains, with the checks that catch a mistaken convention.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use nalgebra::{DMatrix, Vector3};
use num_complex::Complex64;
use optimizer::channel::{PathResponse, direction};
use serde::Deserialize;

use super::numbers::Numbers;
use super::{Refusal, limits, radio};

/// Room for angles that were rounded, or held in single precision.
const ANGLE_SLACK: f64 = 1e-3;
const LARGEST_GAIN: f64 = 1e12;
/// 300 km of path. Anything longer is in another unit.
const LONGEST_DELAY_S: f64 = 1e-3;

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
pub enum AngleUnit {
    #[default]
    #[serde(alias = "radians")]
    Rad,
    #[serde(alias = "degrees")]
    Deg,
}

/// The path-response matrix: give one of the three keys.
#[derive(Debug, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Prm {
    /// One `[re, im]` gain for each path.
    #[serde(default)]
    #[cfg_attr(test, schemars(with = "Vec<[f64; 2]>"))]
    diag: Numbers,
    /// A row for each AoA and a column for each AoD.
    #[serde(default)]
    #[cfg_attr(test, schemars(with = "Vec<Vec<[f64; 2]>>"))]
    full: Numbers,
    /// A row for each base-station antenna and a column for each AoD. It needs no `aoa` and no `bs`.
    #[serde(default)]
    #[cfg_attr(test, schemars(with = "Vec<Vec<[f64; 2]>>"))]
    elements: Numbers,
}

pub fn directions(field: &str, angles: &Numbers, unit: AngleUnit) -> Result<Vec<Vector3<f64>>, Refusal> {
    let Some(paths) = angles.rows(2) else {
        let cure = match angles.shape[..] {
            [2, _] => "transpose it, to one [elevation, azimuth] row for each path",
            [0] => "send at least one path, or drop the user with `remove`",
            _ => "send one [elevation, azimuth] row for each path",
        };
        return Err(Refusal::invalid(format!("{field} is {}: {cure}", angles.describe())));
    };
    limits::at_most(limits::PATHS, paths, field, "paths", "keep the strongest")?;
    let to_radians = if unit == AngleUnit::Deg { PI / 180.0 } else { 1.0 };
    let pairs = || angles.values.chunks(2).map(|pair| (pair[0] * to_radians, pair[1] * to_radians));
    let is_wrong = |(elevation, azimuth): (f64, f64)| {
        elevation.abs() > FRAC_PI_2 + ANGLE_SLACK || azimuth.abs() > TAU + ANGLE_SLACK
    };
    let Some(wrong) = pairs().position(is_wrong) else {
        return Ok(pairs().map(|(elevation, azimuth)| direction(elevation, azimuth)).collect());
    };
    let (quarter, whole) = if unit == AngleUnit::Deg { ("90°", "360°") } else { ("π/2", "2π") };
    let beyond_a_turn = angles.values.iter().any(|angle| (angle * to_radians).abs() > TAU + ANGLE_SLACK);
    let cause = if beyond_a_turn && unit == AngleUnit::Rad {
        "these look like degrees, so send radians or add \"angle_unit\": \"deg\"".into()
    } else if beyond_a_turn {
        "wrap the angles into that range".into()
    } else if pairs().all(|(elevation, _)| (-ANGLE_SLACK..PI + ANGLE_SLACK).contains(&elevation)) {
        format!("these look like zenith angles, so send {quarter} − zenith")
    } else {
        "azimuth and elevation may be swapped, or be degrees that need \"angle_unit\": \"deg\"".into()
    };
    Err(Refusal::invalid(format!(
        "{field}[{wrong}] is {:?}, but an elevation lies within ±{quarter} and an azimuth within ±{whole}: {cause}",
        &angles.values[2 * wrong..2 * wrong + 2]
    )))
}

/// One delay for each of `departures`, or none at all.
pub fn delays_s(user: &str, delays: &Numbers, departures: usize) -> Result<Vec<f64>, Refusal> {
    if !delays.is_absent() && !delays.fits(&[departures]) {
        return Err(Refusal::invalid(format!(
            "{user}.delays_s is {}, but aod has {departures} paths: send one delay for each",
            delays.describe()
        )));
    }
    if let Some(wrong) = delays.values.iter().position(|delay| delay.abs() > LONGEST_DELAY_S) {
        let (field, cure) = (format!("{user}.delays_s[{wrong}]"), "give it in seconds (20 ns is 20e-9)");
        radio::within(&field, delays.values[wrong], -LONGEST_DELAY_S, LONGEST_DELAY_S, cure)?;
    }
    Ok(delays.values.clone())
}

impl Prm {
    pub fn needs_arrivals(&self) -> bool {
        self.elements.is_absent()
    }

    /// `user` is the owner's place in the message, such as `users[2]`.
    pub fn response(&self, user: &str, arrivals: usize, departures: usize) -> Result<PathResponse, Refusal> {
        match [&self.diag, &self.full, &self.elements].map(|gains| !gains.is_absent()) {
            [true, false, false] => self.diagonal(user, arrivals, departures),
            [false, true, false] => self.full(user, arrivals, departures),
            [false, false, true] => self.elements(user, departures),
            _ => Err(Refusal::invalid(format!("{user}.prm needs diag, full or elements: give exactly one"))),
        }
    }

    fn diagonal(&self, user: &str, arrivals: usize, departures: usize) -> Result<PathResponse, Refusal> {
        if arrivals != departures {
            return Err(Refusal::invalid(format!(
                "{user}.aod has {departures} paths but aoa has {arrivals}: prm.diag needs as many of each, \
                 so even them up or send prm.full"
            )));
        }
        let mismatch = || match self.diag.rows(2) {
            Some(count) => {
                format!("{user}.aod has {departures} paths but prm.diag has {count}: send one [re, im] for each path")
            }
            None => format!(
                "{user}.prm.diag is {}: send a [re, im] row for each of the {departures} paths",
                self.diag.describe()
            ),
        };
        gains(&format!("{user}.prm.diag"), &self.diag, &[departures], mismatch).map(PathResponse::Diagonal)
    }

    fn full(&self, user: &str, arrivals: usize, departures: usize) -> Result<PathResponse, Refusal> {
        let mismatch = || {
            format!(
                "{user}.prm.full is {}, but aoa has {arrivals} paths and aod has {departures}: \
                 send {arrivals}×{departures}×2, a row for each AoA and a [re, im] for each AoD",
                self.full.describe()
            )
        };
        let gains = gains(&format!("{user}.prm.full"), &self.full, &[arrivals, departures], mismatch)?;
        Ok(PathResponse::Full(DMatrix::from_row_slice(arrivals, departures, &gains)))
    }

    fn elements(&self, user: &str, departures: usize) -> Result<PathResponse, Refusal> {
        let field = format!("{user}.prm.elements");
        let mismatch = || {
            format!(
                "{field} is {}, but aod has {departures} paths: send antennas×{departures}×2, \
                 a row for each antenna and a [re, im] for each AoD",
                self.elements.describe()
            )
        };
        let antennas = self.elements.complex_count().div_ceil(departures);
        let gains = gains(&field, &self.elements, &[antennas, departures], mismatch)?;
        limits::at_most(limits::ANTENNAS, antennas, &field, "antennas", "use a sub-array")?;
        Ok(PathResponse::Elements(DMatrix::from_row_slice(antennas, departures, &gains)))
    }
}

/// The complex numbers of an array of `shape`, with its last index running fastest.
pub fn gains(
    field: &str,
    numbers: &Numbers,
    shape: &[usize],
    mismatch: impl Fn() -> String,
) -> Result<Vec<Complex64>, Refusal> {
    // Two numbers for two paths in nested lists are one gain too few, not two real gains.
    let is_nested_pair = numbers.shape.len() > shape.len() && numbers.shape.last() == Some(&2);
    if numbers.fits(shape) && !is_nested_pair {
        return Err(Refusal::invalid(format!(
            "{field} has one real number for each complex gain, so the imaginary parts were dropped, as jsonencode \
             does: send each gain as [re, im] (in MATLAB, [real(g(:)), imag(g(:))])"
        )));
    }
    // Only MATLAB's collapsing is forgiven, not a matrix that is given in full but transposed.
    let expected = [shape, &[2]].concat();
    if !numbers.fits(&expected)
        || (shape.len() > 1 && numbers.shape.len() == expected.len() && numbers.shape != expected)
    {
        return Err(Refusal::invalid(mismatch()));
    }
    if let Some(value) = numbers.values.iter().find(|value| value.abs() > LARGEST_GAIN) {
        return Err(Refusal::invalid(format!(
            "{field} holds {value:e}: send linear amplitudes, below {LARGEST_GAIN:e}"
        )));
    }
    Ok(numbers.values.chunks(2).map(|pair| Complex64::new(pair[0], pair[1])).collect())
}

/// The channel at each of so many `positions`, with a row for each antenna and a column for each subcarrier. A count of
/// zero means that `h` lacks that level.
pub fn channels(
    field: &str,
    h: &Numbers,
    positions: usize,
    subcarriers: usize,
) -> Result<Vec<DMatrix<Complex64>>, Refusal> {
    let levels = [(positions, "positions"), (subcarriers, "subcarriers")].into_iter().filter(|level| level.0 > 0);
    let mut shape: Vec<usize> = levels.clone().map(|(length, _)| length).collect();
    let antennas = h.complex_count().div_ceil(shape.iter().product()).max(1);
    shape.push(antennas);
    let mismatch = || {
        let levels: String = levels.clone().map(|(length, name)| format!("{length} {name} × ")).collect();
        let has_further_level = subcarriers == 0 && h.shape.len() > shape.len() + 1;
        format!(
            "{field} is {}: send {levels}antennas × 2, each gain as [re, im]{}",
            h.describe(),
            if has_further_level { ". Subcarriers need subcarriers_hz, and positions need positions_m" } else { "" }
        )
    };
    let gains = gains(field, h, &shape, mismatch)?;
    limits::at_most(limits::ANTENNAS, antennas, field, "antennas", "use a sub-array")?;
    let columns = subcarriers.max(1);
    Ok(gains.chunks(antennas * columns).map(|gains| DMatrix::from_column_slice(antennas, columns, gains)).collect())
}

/// As `channels`, for `20·log10|h|`.
pub fn magnitudes(
    field: &str,
    gains_db: &Numbers,
    positions: usize,
    subcarriers: usize,
) -> Result<Vec<DMatrix<f64>>, Refusal> {
    let levels = [(positions, "positions"), (subcarriers, "subcarriers")].into_iter().filter(|level| level.0 > 0);
    let mut shape: Vec<usize> = levels.clone().map(|(length, _)| length).collect();
    let antennas = gains_db.values.len().div_ceil(shape.iter().product()).max(1);
    shape.push(antennas);
    // Only MATLAB's collapsing is forgiven, not a matrix that is given in full but transposed.
    if !gains_db.fits(&shape) || (gains_db.shape.len() == shape.len() && gains_db.shape != shape) {
        let levels: String = levels.map(|(length, name)| format!("{length} {name} × ")).collect();
        let found = gains_db.describe();
        return Err(Refusal::invalid(format!(
            "{field} is {found}: send {levels}antennas, each gain as one number in dB"
        )));
    }
    limits::at_most(limits::ANTENNAS, antennas, field, "antennas", "use a sub-array")?;
    let (cure, columns) = ("give 20·log10|h|, such as -90", subcarriers.max(1));
    let magnitude =
        |&db: &f64| radio::within(field, db, -400.0, 20.0 * LARGEST_GAIN.log10(), cure).map(|db| 10f64.powf(db / 20.0));
    let all: Vec<f64> = gains_db.values.iter().map(magnitude).collect::<Result<_, _>>()?;
    Ok(all.chunks(antennas * columns).map(|own| DMatrix::from_column_slice(antennas, columns, own)).collect())
}
