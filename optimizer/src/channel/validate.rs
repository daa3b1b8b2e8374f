//! What makes a scene well formed.

use std::fmt::Arguments;
use std::ops::RangeInclusive;

use super::geometry::Point;
use super::scene::{PathResponse, Scene, Uncertainty, User};

/// The most subbands that a band is divided into.
pub const MAX_SUBBANDS: usize = 1024;

/// The outage probabilities that can be planned for. A rarer miss would depend on the tail of an error model more than
/// any radio's error is known.
pub const OUTAGE_RANGE: RangeInclusive<f64> = 0.001..=0.5;

/// Why a scene is malformed. Each `field` is a path from the scene, such as `users[2].paths.delays_s`.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum SceneError {
    /// A number is not finite, or lies outside its range.
    #[error("{field} must be {expected}")]
    Value {
        /// Where the number is.
        field: String,
        /// What it may be, in words.
        expected: &'static str,
    },
    /// Two sizes that must agree do not.
    #[error("{field} has {found} where {expected} are needed, one for each {each}")]
    Size {
        /// What has the wrong size.
        field: String,
        /// The size that it has.
        found: usize,
        /// The size that it needs.
        expected: usize,
        /// What that counts.
        each: &'static str,
    },
    /// There are users, but no antenna to receive them.
    #[error("the base station has no antenna: fill antennas_m, or give every user PathResponse::Elements")]
    NoAntennas,
}

const POSITIVE: &str = "finite and above zero";
const FINITE: &str = "finite";

fn is_positive(value: f64) -> bool {
    value > 0.0 && value.is_finite()
}

fn are_finite(points: &[Point]) -> bool {
    points.iter().flatten().all(|coordinate| coordinate.is_finite())
}

/// The first of these fields that does not hold what is expected of it.
fn first_wrong(prefix: Arguments, checks: &[(&str, bool, &'static str)]) -> Result<(), SceneError> {
    match checks.iter().find(|(_, holds, _)| !holds) {
        Some(&(field, _, expected)) => Err(SceneError::Value { field: format!("{prefix}{field}"), expected }),
        None => Ok(()),
    }
}

fn is_spread(value: f64) -> bool {
    (0.0..f64::INFINITY).contains(&value)
}

impl Uncertainty {
    pub(crate) fn validate(&self, field: impl FnOnce() -> String) -> Result<(), SceneError> {
        let wrong = || SceneError::Value { field: field(), expected: "finite, from zero up" };
        (is_spread(self.aod) && is_spread(self.prm)).then_some(()).ok_or_else(wrong)
    }
}

impl Scene {
    /// Checks that the numbers are finite and in range and that the sizes agree. The solver does this itself.
    ///
    /// # Errors
    ///
    /// Names the first field that is wrong.
    pub fn validate(&self) -> Result<(), SceneError> {
        self.validate_with_floors(false)
    }

    /// Where the users' rates are `floors`, they may be 0.
    pub(crate) fn validate_with_floors(&self, floors: bool) -> Result<(), SceneError> {
        self.validate_options()?;
        let antennas = self.antennas();
        if antennas == 0 && !self.users.is_empty() {
            return Err(SceneError::NoAntennas);
        }
        self.users.iter().enumerate().try_for_each(|(index, user)| {
            let prefix = format_args!("users[{index}].");
            check_values(prefix, user, floors)?;
            self.check_sizes(prefix, user, antennas)
        })
    }

    /// Checks what does not depend on the users.
    pub(crate) fn validate_options(&self) -> Result<(), SceneError> {
        let checks = [
            ("wavelength_m", is_positive(self.wavelength_m), POSITIVE),
            ("noise_w", is_positive(self.noise_w), POSITIVE),
            ("antennas_m", are_finite(&self.antennas_m), FINITE),
            ("bandwidth_hz", self.bandwidth_hz.is_none_or(is_spread), "finite, from zero up"),
            ("subbands", self.subbands.is_none_or(|count| (1..=MAX_SUBBANDS).contains(&count)), "from 1 to 1024"),
            ("outage", self.outage.is_none_or(|outage| OUTAGE_RANGE.contains(&outage)), "from 0.001 to 0.5"),
        ];
        first_wrong(format_args!(""), &checks)?;
        self.uncertainty.validate(|| "uncertainty".into())
    }

    fn check_sizes(&self, prefix: Arguments, user: &User, antennas: usize) -> Result<(), SceneError> {
        let size = |field: &str, found: usize, expected: usize, each: &'static str| {
            let wrong = || SceneError::Size { field: format!("{prefix}paths.{field}"), found, expected, each };
            if found == expected { Ok(()) } else { Err(wrong()) }
        };
        let (paths, departures) = (&user.paths, user.paths.departures.len());
        match &paths.response {
            PathResponse::Diagonal(gains) => {
                size("response", gains.len(), departures, "departure")?;
                size("arrivals", paths.arrivals.len(), departures, "departure")?;
            }
            PathResponse::Full(gains) => {
                size("response's rows", gains.nrows(), paths.arrivals.len(), "arrival")?;
                size("response's columns", gains.ncols(), departures, "departure")?;
            }
            PathResponse::Elements(gains) => {
                size("response's rows", gains.nrows(), antennas, "antenna")?;
                size("response's columns", gains.ncols(), departures, "departure")?;
            }
        }
        if !matches!(paths.response, PathResponse::Elements(_)) && self.antennas_m.len() != antennas {
            let (field, each) = ("antennas_m".into(), "row of PathResponse::Elements");
            return Err(SceneError::Size { field, found: self.antennas_m.len(), expected: antennas, each });
        }
        if paths.delays_s.is_empty() { Ok(()) } else { size("delays_s", paths.delays_s.len(), departures, "departure") }
    }
}

fn check_values(prefix: Arguments, user: &User, floors: bool) -> Result<(), SceneError> {
    let (paths, region) = (&user.paths, &user.region_m);
    let is_box = are_finite(&[region.min, region.max]) && region.min <= region.max;
    let checks = [
        ("rate_bps_hz", floors || is_positive(user.rate_bps_hz), POSITIVE),
        ("rate_bps_hz", is_spread(user.rate_bps_hz), "finite, from zero up"),
        ("region_m", is_box, "finite, with no min above its max"),
        ("max_power_w", user.max_power_w.is_none_or(|watts| watts >= 0.0), "zero or more"),
        ("paths.departures", are_finite(&paths.departures), FINITE),
        ("paths.arrivals", are_finite(&paths.arrivals), FINITE),
        ("paths.response", paths.response.gains().iter().all(|gain| gain.is_finite()), FINITE),
        ("paths.reference_m", are_finite(&[paths.reference_m]), FINITE),
        ("paths.delays_s", paths.delays_s.iter().all(|delay| delay.is_finite()), FINITE),
        ("paths.error_db", paths.error_db.is_none_or(|db| db < f64::INFINITY), "a number below infinity"),
        ("paths.model_error_db", paths.model_error_db.is_none_or(|db| db < f64::INFINITY), "a number below infinity"),
    ];
    first_wrong(prefix, &checks)
}
