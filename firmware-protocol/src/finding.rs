//! What a controller is judged against, and the objections that come of it.

use std::fmt;
use std::time::Duration;

use crate::spec::{AXIS_NAMES, Spec};

/// Settings are listed to a micrometre.
pub(crate) const LISTED_TO_MM: f64 = 1e-3;

/// How much a [`Finding`] matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    /// The slide works, but less well or less safely than it could.
    Warning,
    /// Some moves will fail, because the controller refuses them.
    Error,
    /// The slide cannot be used.
    Fatal,
}

/// Something that the operator should know, and that no state says.
#[derive(Clone, Debug, PartialEq)]
pub struct Finding {
    /// How much it matters.
    pub severity: Severity,
    /// Its name in logs.
    pub event: &'static str,
    /// What is wrong and what to do.
    pub message: String,
}

impl Finding {
    pub(crate) fn new(severity: Severity, event: &'static str, message: impl Into<String>) -> Self {
        Finding { severity, event, message: message.into() }
    }

    /// A warning if `homing_timeout_s` is shorter than homing from the far end takes.
    pub(crate) fn homing_cut_short(timeout: Option<Duration>, needed_s: f64) -> Option<Self> {
        let timeout_s = timeout?.as_secs_f64();
        let message = format!(
            "homing from the far end takes {needed_s:.0} s, but homing_timeout_s is {timeout_s}; raise it, or remove it"
        );
        (timeout_s < needed_s).then(|| Finding::new(Severity::Warning, "homing_slow", message))
    }
}

/// What tells one slide's controller from others like it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Identity {
    /// The text stored with Grbl's `$I=`, or a FluidNC machine's name. Case and spaces do not count.
    Label(String),
    /// The serial numbers of a Zaber slide's devices, for X, Y and Z. Those left out are not checked.
    SerialNumbers(Vec<u32>),
}

impl fmt::Display for Identity {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Identity::Label(label) => write!(formatter, "{label:?}"),
            Identity::SerialNumbers(numbers) => write!(formatter, "{numbers:?}"),
        }
    }
}

/// What a slide's controller has to meet before it is driven, besides suiting the slide's geometry.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Requirements {
    /// The controller must say that it is this one.
    pub identity: Option<Identity>,
    /// For a Zaber slide's X, Y and Z, the `resolution` setting at which its microstep size holds.
    pub resolutions: [u32; 3],
    /// Refuse a controller whose limits cut off part of the travel. Otherwise that is a
    /// [`Severity::Error`], and only the moves that go there fail.
    pub whole_travel: bool,
    /// Where homing is taken to go, in machine coordinates, for a slide that must keep clear of others. A controller
    /// that would go beyond both this and the travel is refused before it homes.
    pub home_mm: Option<[f64; 3]>,
}

impl Requirements {
    /// The resolution that Zaber's data sheets assume.
    pub const USUAL_RESOLUTION: u32 = 64;

    /// How much it matters that the travel leaves the machine. `guarded` says that the controller
    /// refuses to go there.
    pub(crate) fn severity_of_overtravel(&self, guarded: bool) -> Severity {
        if guarded && !self.whole_travel { Severity::Error } else { Severity::Fatal }
    }

    /// The objection if homing can take this axis to `end_mm`, and that was not allowed for.
    pub(crate) fn homing_strays(&self, spec: &Spec, axis: usize, end_mm: f64) -> Option<Finding> {
        let (home_mm, travel) = (self.home_mm?[axis], spec.travel());
        let allowed = travel.low[axis].min(home_mm) - LISTED_TO_MM..=travel.high[axis].max(home_mm) + LISTED_TO_MM;
        let message = format!(
            "homing can take {} to {end_mm} in machine coordinates, but the antennas' spacing was checked for a home \
             at {home_mm}; set home_mm to where its switches are",
            AXIS_NAMES[axis]
        );
        (!allowed.contains(&end_mm)).then(|| Finding::new(Severity::Fatal, "home_elsewhere", message))
    }
}

impl Default for Requirements {
    fn default() -> Self {
        let resolutions = [Requirements::USUAL_RESOLUTION; 3];
        Requirements { identity: None, resolutions, whole_travel: false, home_mm: None }
    }
}
