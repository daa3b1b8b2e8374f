//! Places antennas from measurements alone: says where to measure next, and ends on a placement that was measured.
//!
//! A survey *sounds* the channels along short tours until more points stop helping. Then it *refines*: it places the
//! antennas on the fitted model, has them measured there, and fits again. The caller moves and measures.

mod choice;
mod evidence;
mod steps;
#[cfg(test)]
mod tests;
mod tour;
mod tracking;

use std::collections::VecDeque;
use std::sync::Arc;

use evidence::Evidence;
use steps::ModelPlacement;
use tour::Window;
pub use tracking::{Refreshed, Tracking};

use crate::channel::{Paths, Point, Scene, User};
use crate::estimate::{Estimate, Measurement, Sounding};
use crate::solver::{Settings, Solution, SolveError, evaluate};

/// The most steps before the first placement.
pub const MAX_POINTS: usize = 512;
/// The most steps after it.
pub const MAX_REFINEMENTS: usize = 64;
const DEFAULT_POINTS: usize = 48;
const DEFAULT_REFINEMENTS: usize = 6;
/// Complex numbers kept for all users together, 128 MiB. A survey with very large measurements takes fewer steps.
const MAX_VALUES: usize = 1 << 23;

/// Upper bounds on a survey's steps. It ends sooner when more stop helping.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct StepLimits {
    /// Before the first placement: 48 unless given.
    pub points: Option<usize>,
    /// From the first placement on: 6 unless given.
    pub refinements: Option<usize>,
}

/// What the caller is to do next. There is a position for each user, in the scene's order.
#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    /// Move the antennas, measure them at rest, and [`Survey::record`] that.
    Measure {
        /// Why it is measured.
        stage: Stage,
        /// Where.
        positions_m: Vec<Point>,
    },
    /// Move the antennas, and [`Survey::conclude`].
    Finish {
        /// The best placement measured.
        positions_m: Vec<Point>,
    },
}

/// The two parts of a survey.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stage {
    /// Measuring points spread over the regions.
    Sounding,
    /// Measuring placements that the model proposes.
    Refining,
}

/// How well one user's channel is known.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct UserFit {
    /// How far a new measurement is expected to lie from the model, relative to its power. None with no model.
    pub error_db: Option<f64>,
    /// What is wrong with the measurements, and the cure.
    pub warnings: Vec<String>,
}

/// Why a survey cannot take a measurement or go on.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message explains its variant and fields")]
pub enum SurveyError {
    #[error("{given} users were measured, but the survey has {expected}: measure each of them once")]
    UserCount { given: usize, expected: usize },
    #[error(
        "h of {id:?} has {} antennas and {} subcarriers, but the survey has {} and {}: measure all alike",
        given.0, given.1, expected.0, expected.1
    )]
    Shape { id: String, given: (usize, usize), expected: (usize, usize) },
    #[error("h or the position of {id:?} is not finite: measure it again")]
    NotFinite { id: String },
    #[error("{id:?} does not stand where it was measured: survey again")]
    NotMeasuredThere { id: String },
    #[error("user {user} has not been surveyed: survey it first")]
    NotSurveyed { user: usize },
    #[error("the survey was interrupted")]
    Interrupted,
    #[error(transparent)]
    Unsolved(#[from] SolveError),
}

/// The state of one survey. Alternate [`Survey::next_step`] and [`Survey::record`] until the step is [`Step::Finish`].
#[derive(Clone, Debug)]
pub struct Survey {
    scene: Scene,
    evidence: Vec<Evidence>,
    windows: Vec<Window>,
    points: usize,
    refinements: usize,
    standing_m: Vec<Point>,
    /// The steps that are decided and not yet recorded.
    ahead: VecDeque<Step>,
    progress: Progress,
    /// How many steps the models have seen.
    fitted_steps: usize,
}

/// The stage, with the model's newest proposal.
#[derive(Clone, Debug)]
enum Progress {
    Sounding { proposal: Option<ModelPlacement> },
    Refining { first_step: usize, proposal: Option<ModelPlacement> },
}

impl Survey {
    /// A survey of the users of `scene`, whose paths are ignored and whose antennas stand at `start_m`.
    /// `subcarriers_hz` are the offsets from the carrier at which each is measured; none means the carrier alone.
    pub fn new(scene: Scene, subcarriers_hz: Vec<f64>, limits: StepLimits, mut start_m: Vec<Point>) -> Survey {
        let wavelength_m = scene.wavelength_m;
        let windows: Vec<Window> = scene.users.iter().map(|user| Window::new(user.region_m, wavelength_m)).collect();
        let sounding = Sounding { wavelength_m, subcarriers_hz, measurements: Vec::new(), region_m: None };
        // With nowhere to go, one measurement gives the channels and a second their noise.
        let most_points = if windows.iter().all(Window::is_point) { 2 } else { MAX_POINTS };
        start_m.resize(windows.len(), Point::zeros());
        Survey {
            evidence: vec![Evidence { sounding, fit: None }; windows.len()],
            points: limits.points.unwrap_or(DEFAULT_POINTS).clamp(1, most_points),
            refinements: limits.refinements.unwrap_or(DEFAULT_REFINEMENTS).min(MAX_REFINEMENTS),
            standing_m: start_m,
            ahead: windows.is_empty().then(|| Step::Finish { positions_m: Vec::new() }).into_iter().collect(),
            progress: Progress::Sounding { proposal: None },
            fitted_steps: 0,
            windows,
            scene,
        }
    }

    /// Takes one measurement for each user, with the position at which it was really made.
    ///
    /// # Errors
    ///
    /// If they differ in number or shape from what the survey needs, or are not finite. Nothing changes then.
    pub fn record(&mut self, measurements: Vec<Measurement>) -> Result<(), SurveyError> {
        let (given, expected) = (measurements.len(), self.evidence.len());
        let (Some(first), true) = (measurements.first(), given == expected) else {
            return Err(SurveyError::UserCount { given, expected });
        };
        let antennas = self.measurements(0).first().unwrap_or(first).h.nrows().max(1);
        let shape = (antennas, self.evidence[0].sounding.subcarriers_hz.len().max(1));
        self.scene.users.iter().zip(&measurements).try_for_each(|(user, measured)| check(user, measured, shape))?;

        let most_steps = (MAX_VALUES / (given * shape.0 * shape.1)).max(2);
        self.refinements = self.refinements.min(most_steps / 2);
        self.points = self.points.min(most_steps - self.refinements);
        self.standing_m = measurements.iter().map(|measured| measured.position_m).collect();
        self.evidence.iter_mut().zip(measurements).for_each(|(user, new)| user.sounding.measurements.push(new));
        self.ahead.pop_front();
        if self.steps() >= self.points {
            self.ahead.clear();
        }
        Ok(())
    }

    /// The powers and combiners for antennas at `positions_m`, from the newest measurement of each there.
    ///
    /// # Errors
    ///
    /// If an antenna was never measured where it stands, or the users cannot be served.
    pub fn conclude(&self, positions_m: &[Point], settings: &Settings) -> Result<Solution, SurveyError> {
        let mut scene = self.scene.clone();
        for ((user, evidence), &position_m) in scene.users.iter_mut().zip(&self.evidence).zip(positions_m) {
            let measured = evidence.measured_at(position_m);
            *user = evidence.pinned(user, measured.ok_or(SurveyError::NotMeasuredThere { id: user.id.clone() })?);
        }
        Ok(evaluate(&scene, positions_m, settings)?)
    }

    /// The channels as last fitted, each over the part of its region that was surveyed. A user whose model predicts
    /// badly is held where the survey leaves it, with the channel measured there.
    pub fn model(&self) -> Scene {
        self.scene_of(Evidence::trusted)
    }

    fn scene_of(&self, model: impl Fn(&Evidence) -> Option<&Estimate>) -> Scene {
        let resting_m = match self.ahead.front() {
            Some(Step::Finish { positions_m }) => positions_m,
            _ => &self.standing_m,
        };
        let mut scene = self.scene.clone();
        for (index, (user, evidence)) in scene.users.iter_mut().zip(&self.evidence).enumerate() {
            if let Some(model) = model(evidence) {
                (user.paths, user.region_m) = (Arc::new(model.paths.clone()), self.windows[index].bounds_m());
            } else if let Some(measured) = evidence.measured_at(resting_m[index]) {
                *user = evidence.pinned(user, measured);
            }
        }
        scene
    }

    /// Each user's fit, as of the last [`Survey::next_step`].
    pub fn fits(&self) -> Vec<UserFit> {
        let fit = |(user, window): (&Evidence, &Window)| {
            let mut warnings = match &user.fit {
                Some(Ok(estimate)) => estimate.warnings.iter().map(ToString::to_string).collect(),
                Some(Err(error)) if !window.is_point() => vec![error.to_string()],
                _ => Vec::new(),
            };
            if user.is_only_noise() {
                warnings = vec![
                    "its measurements hold no more signal than noise: check that it sends, or average longer".into(),
                ];
            }
            UserFit { error_db: user.estimate().and_then(|estimate| estimate.paths.error_db), warnings }
        };
        self.evidence.iter().zip(&self.windows).map(fit).collect()
    }

    /// One user's measurements, a step each.
    pub fn measurements(&self, user: usize) -> &[Measurement] {
        self.evidence.get(user).map_or(&[], |user| &user.sounding.measurements)
    }

    /// How many steps have been recorded.
    pub fn steps(&self) -> usize {
        self.measurements(0).len()
    }

    /// How many steps there can be at most, in all.
    pub fn most_steps(&self) -> usize {
        self.refinements
            + match self.progress {
                Progress::Sounding { .. } => self.points,
                Progress::Refining { first_step, .. } => first_step,
            }
    }

    /// Follows the channels from here on.
    pub fn tracking(&self) -> Tracking {
        Tracking::new(self.model(), self.evidence.iter().cloned().zip(self.windows.iter().map(Window::bounds_m)))
    }
}

fn check(user: &User, measured: &Measurement, expected: (usize, usize)) -> Result<(), SurveyError> {
    let (id, given) = (user.id.clone(), measured.h.shape());
    if given != expected {
        Err(SurveyError::Shape { id, given, expected })
    } else if !(measured.h.norm_squared() + measured.position_m.sum()).is_finite() {
        Err(SurveyError::NotFinite { id })
    } else {
        Ok(())
    }
}

/// Comparing placements needs no expected rates, which are slow to compute.
fn without_error(paths: Paths) -> Paths {
    Paths { error_db: None, model_error_db: None, ..paths }
}
