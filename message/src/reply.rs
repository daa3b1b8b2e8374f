//! What the daemon says.

use num_complex::Complex64;
use optimizer::channel::{Region, Scene, dbm_from_watts};
use optimizer::solver::{self, Algorithm, Solution, SolveError};
use serde::{Deserialize, Serialize};

use super::Seq;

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
        users: Vec<StandingUser>,
    },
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
        !self.event && !matches!(self.body, Body::Plan(_) | Body::Measure { .. })
    }

    pub fn to_line(&self) -> String {
        // Serialising fails only for maps with keys that are not text, and there are none.
        serde_json::to_string(self).unwrap_or_default() + "\n"
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Placement {
    pub algorithm: Algorithm,
    /// Null when nobody is served.
    pub total_power_dbm: Option<f64>,
    /// Wall time from the parsed message to the finished plan.
    pub solve_ms: f64,
    /// Why the search ended.
    pub ended: String,
    pub iterations: usize,
    /// The distance from the old positions to these, summed over the served users.
    pub travel_m: f64,
    /// In `settled`: the time from the parsed message to the last arrival.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub settle_ms: Option<f64>,
    /// What the same users would need with every antenna at its origin, if they could all be served there. After
    /// a survey it comes from a measurement there, and only while that is fresh. A daemon's `plan` has none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub origin_power_dbm: Option<f64>,
    /// With `bandwidth_hz`: the centre of each subband, as an offset from the carrier.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub subbands_hz: Vec<f64>,
    pub users: Vec<ServedUser>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unserved: Vec<UnservedUser>,
    /// After a survey or a refresh: reasons to doubt the measurements or the model.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// After a survey or a refresh: the users whom no model fits, and who need a new survey.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub misfits: Vec<String>,
    /// After a refresh: the users whose channel has changed in a way that later refreshes must confirm.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub disturbed: Vec<String>,
    /// Whether the search was allowed to be brief. The journal keeps that, so that a replay searches alike.
    #[serde(skip)]
    pub may_be_brief: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct ServedUser {
    pub id: String,
    pub position_m: [f64; 3],
    pub power_dbm: f64,
    /// The rate achieved if the FRI is exact. Over a band, the mean over the subbands.
    pub rate_bps_hz: f64,
    /// Where the FRI's error is known: the mean rate over that error.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expected_rate_bps_hz: Option<f64>,
    /// For an estimated channel: how far a new measurement is expected to lie from it, relative to its power.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error_db: Option<f64>,
    /// For a surveyed user: the part of its region that was searched.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub searched_m: Option<Corners>,
    /// The unit-norm `w`, applied as `w^H y`. Over a band, that of the subband nearest the carrier.
    pub combiner: Vec<[f64; 2]>,
    /// With `bandwidth_hz`: the `w` of each of `subbands_hz`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub combiners: Vec<Vec<[f64; 2]>>,
}

/// A box about a user's origin.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Corners {
    pub min: [f64; 3],
    pub max: [f64; 3],
}

impl From<Region> for Corners {
    fn from(region: Region) -> Corners {
        Corners { min: region.min.into(), max: region.max.into() }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct UnservedUser {
    pub id: String,
    pub reason: String,
}

impl Placement {
    /// Roughly the memory that it holds.
    pub fn bytes(&self) -> usize {
        const ENTRY: usize = 256;
        let combiners = |user: &ServedUser| (1 + user.combiners.len()) * size_of_val(&user.combiner[..]);
        let entries = self.users.len() + self.unserved.len() + self.warnings.len();
        ENTRY * entries + self.users.iter().map(combiners).sum::<usize>()
    }

    /// With no time or travel filled in.
    pub fn new(scene: &Scene, solution: &Solution, algorithm: Algorithm) -> Self {
        let users = solution.served.iter().map(|served| ServedUser {
            id: scene.users[served.user].id.clone(),
            position_m: served.position_m.into(),
            power_dbm: dbm_from_watts(served.power_w),
            rate_bps_hz: served.rate_bps_hz,
            expected_rate_bps_hz: served.expected_rate_bps_hz,
            error_db: scene.users[served.user].paths.error_db,
            searched_m: None,
            combiner: pairs(&served.combiner),
            combiners: served.combiners.iter().map(pairs).collect(),
        });
        Placement {
            algorithm,
            total_power_dbm: (!solution.served.is_empty()).then(|| dbm_from_watts(solution.total_power_w())),
            solve_ms: 0.0,
            ended: solution.ended.name().into(),
            iterations: solution.iterations,
            travel_m: 0.0,
            may_be_brief: false,
            settle_ms: None,
            origin_power_dbm: None,
            subbands_hz: solution.subbands_hz.clone(),
            users: users.collect(),
            unserved: named(scene, &solution.unserved),
            warnings: Vec::new(),
            misfits: Vec::new(),
            disturbed: Vec::new(),
        }
    }
}

fn named(scene: &Scene, unserved: &[solver::Unserved]) -> Vec<UnservedUser> {
    let name = |left_out: &solver::Unserved| scene.users[left_out.user].id.clone();
    unserved.iter().map(|left_out| UnservedUser { id: name(left_out), reason: left_out.to_string() }).collect()
}

pub fn pairs<'a>(values: impl IntoIterator<Item = &'a Complex64>) -> Vec<[f64; 2]> {
    values.into_iter().map(|value| [value.re, value.im]).collect()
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
    pub slides: Vec<SlideStatus>,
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
