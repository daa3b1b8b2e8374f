//! What the daemon says.

use optimizer::channel::Scene;
use optimizer::solver::SolveError;
use serde::{Deserialize, Serialize};

use super::Seq;
use super::placement::{Placement, UnservedUser, named};
use super::{Placed, PlacedArray, RecalledUser};

/// One line from the daemon.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Reply {
    #[serde(flatten)]
    pub body: Body,
    /// The `seq` of the request, if it had one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub seq: Seq,
    /// True on what a subscriber overhears, which answers no request of its own.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub event: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Body {
    /// Where the antennas are being sent. It is not final.
    Plan(Placement),
    /// Where the antennas stand, as read back, with powers and combiners for those positions.
    Settled(Placement),
    /// In a survey: every slide is at rest, so measure now. It is not final.
    Measure {
        /// Counts from 0. The answer repeats it.
        step: usize,
        /// The most steps that the survey will take.
        steps: usize,
        stage: SurveyStage,
        /// In a scan: the time that the points after this one will take, at the pace so far.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        left_s: Option<f64>,
        users: Vec<StandingUser>,
        /// If it is the base station's antennas that move.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        bs: Option<PlacedArray>,
    },
    /// What a scan had measured before it was interrupted. It is not final.
    Recalled {
        /// As in a `measure`.
        steps: usize,
        /// The `step` of each of the users' positions.
        measured_steps: Vec<usize>,
        users: Vec<RecalledUser>,
    },
    /// The end of a scan or of a survey of power readings, if there are no powers to report.
    Placed(Placed),
    /// A newer request took over.
    Superseded {
        #[serde(default, skip_serializing_if = "Option::is_none")]
        by: Seq,
        /// That the journal has lost measurements of this request.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        warning: Option<String>,
    },
    Error(Refusal),
    Status(Overview),
    /// A `move` has arrived.
    Moved {
        user: String,
        position_m: [f64; 3],
        clamped: bool,
    },
    Homed {
        slides: Vec<SlideStatus>,
    },
    /// The stop is latched and on its way to every slide.
    Stopped {
        /// Why the stop may not outlast the daemon.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        warning: Option<String>,
    },
    Resumed {
        /// Why a restart may bring the stop back.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        warning: Option<String>,
    },
    Subscribed,
    Authenticated,
    /// To subscribers: a slide has arrived, met a fault or changed its state.
    Slide(SlideStatus),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
pub enum SurveyStage {
    /// Measuring points spread over the regions.
    Sounding,
    /// Measuring placements that the model proposes.
    Refining,
    /// Measuring a scan's points.
    Scanning,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct StandingUser {
    pub id: String,
    /// As read back.
    pub position_m: [f64; 3],
}

impl Reply {
    pub fn new(seq: Seq, body: Body) -> Self {
        Reply { body, seq, event: false }
    }

    pub fn error(seq: Seq, refusal: Refusal) -> Self {
        Reply::new(seq, Body::Error(refusal))
    }

    pub fn is_final(&self) -> bool {
        !self.event && !matches!(self.body, Body::Plan(_) | Body::Measure { .. } | Body::Recalled { .. })
    }

    pub fn to_line(&self) -> String {
        // Serialising fails only for maps with keys that are not text, and there are none.
        serde_json::to_string(self).unwrap_or_default() + "\n"
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "snake_case")]
pub enum Code {
    Invalid,
    Infeasible,
    TooLarge,
    Unauthorized,
    Stopped,
    /// Too many connections, messages or bytes just now.
    Busy,
    /// A slide could not do a `move`, a `home` or its part in a survey.
    SlideFault,
    /// A survey's client has closed its connection, or has not measured in time.
    Unanswered,
    /// A fault in movant itself.
    Internal,
}

impl Code {
    pub fn name(self) -> String {
        serde_json::to_value(self).ok().and_then(|name| name.as_str().map(str::to_owned)).unwrap_or_default()
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, thiserror::Error)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[error("{message}")]
pub struct Refusal {
    pub code: Code,
    pub message: String,
    /// With `infeasible`: the reason for each user.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unserved: Vec<UnservedUser>,
}

impl Refusal {
    pub fn new(code: Code, message: impl Into<String>) -> Self {
        Refusal { code, message: message.into(), unserved: Vec::new() }
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Refusal::new(Code::Invalid, message)
    }

    pub fn too_large(message: impl Into<String>) -> Self {
        Refusal::new(Code::TooLarge, message)
    }

    pub fn unsolved(scene: &Scene, error: &SolveError) -> Self {
        let infeasible = match error {
            SolveError::Infeasible(infeasible) => infeasible,
            SolveError::TooManySubbands { .. } => return Refusal::too_large(error.to_string()),
            _ => return Refusal::invalid(error.to_string()),
        };
        Refusal { unserved: named(scene, &infeasible.unserved), ..Refusal::new(Code::Infeasible, &infeasible.cause) }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Overview {
    pub version: String,
    /// Whether a `stop` is latched.
    pub stopped: bool,
    /// The `seq` and the age of the last accepted FRI.
    pub fri_seq: Seq,
    pub fri_age_s: Option<f64>,
    /// From the last `settled`, while the antennas still stand there.
    pub total_power_dbm: Option<f64>,
    /// The same, under a rate goal.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sum_rate_bps_hz: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub min_rate_bps_hz: Option<f64>,
    pub slides: Vec<SlideStatus>,
    /// How long the solver's thread has been on its job. It is only for the page.
    #[serde(skip)]
    pub computing_s: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct SlideStatus {
    pub user: String,
    /// `ready` when usable and at rest.
    pub state: String,
    /// As last read back. Null when unknown.
    pub position_m: Option<[f64; 3]>,
    /// Where it is going.
    pub target_m: Option<[f64; 3]>,
    /// Whether a `move` keeps it from the solver.
    pub held: bool,
    /// For a fault, what happened and what to do.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub advice: Option<String>,
}
