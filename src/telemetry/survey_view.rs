//! What the page shows of a survey: its progress, its end, the points visited and each model's error.

use std::collections::HashMap;
use std::sync::Arc;

use message::{Code, Seq, SlideStatus, SurveyStage};
use optimizer::channel::{Point, Scene};
use optimizer::estimate::FitProgress;
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::dashboard::outcome::{DatedRefusal, ends};
use crate::control::Event;

/// The page draws each of a user's points, and a scan may have tens of thousands.
const MOST_POINTS: usize = 1024;

#[derive(Debug, Serialize)]
pub struct SurveyProgress {
    #[serde(skip)]
    seq: Seq,
    step: usize,
    /// 0 until it has asked for a measurement.
    steps: usize,
    stage: SurveyStage,
    /// In a scan.
    left_s: Option<f64>,
    #[serde(serialize_with = "share_of_running_fit")]
    fitted: Option<Arc<FitProgress>>,
}

fn share_of_running_fit<S: Serializer>(fitting: &Option<Arc<FitProgress>>, serializer: S) -> Result<S::Ok, S::Error> {
    fitting.as_ref().filter(|fit| fit.is_running()).map(|fit| fit.share()).serialize(serializer)
}

pub struct SurveyEnd {
    time_s: f64,
    measured_steps: usize,
    ending: Ending,
}

enum Ending {
    Settled {
        warnings: Vec<String>,
    },
    Failed(DatedRefusal),
    Stopped,
    /// The FRI that takes over must not remove the news that it did.
    Superseded {
        outlasts_next_fri: bool,
    },
}

impl SurveyEnd {
    pub fn shown(&self, slides: &[SlideStatus]) -> Value {
        let mut shown = match &self.ending {
            Ending::Settled { warnings } => json!({"ending": "settled", "warnings": warnings}),
            Ending::Failed(failure) => json!({"ending": "failed", "failure": failure.shown(slides)}),
            Ending::Stopped => json!({"ending": "stopped"}),
            Ending::Superseded { .. } => json!({"ending": "superseded"}),
        };
        (shown["time_s"], shown["steps"]) = (json!(self.time_s), json!(self.measured_steps));
        shown
    }
}

#[derive(Default)]
pub struct SurveyView {
    /// While one is under way.
    pub progress: Option<SurveyProgress>,
    /// Of the last one, until an FRI comes from elsewhere.
    pub end: Option<SurveyEnd>,
    pub errors_db: HashMap<String, f64>,
    /// By user: a survey's number and its points, for as long as the user's FRI comes from that survey.
    visited_m: HashMap<String, (u64, Vec<Point>)>,
    measured_steps: usize,
    /// Whether the next FRI is made from measurements, and so leaves the points standing.
    is_measuring: bool,
}

impl SurveyView {
    pub fn visited_m(&self, user: &str) -> &[Point] {
        self.visited_m.get(user).map_or(&[], |(_, points)| points)
    }

    /// Says whether the event has ended a survey.
    pub fn record(&mut self, time_s: f64, event: &Event) -> bool {
        match event {
            &Event::SurveyBegun { seq, ref scan, .. } => {
                let stage = if scan.is_some() { SurveyStage::Scanning } else { SurveyStage::Sounding };
                self.progress = Some(SurveyProgress { seq, step: 0, steps: 0, stage, left_s: None, fitted: None });
                (self.end, self.measured_steps, self.is_measuring) = (None, 0, true);
            }
            &Event::Surveying { seq, step, steps, stage, left_s, ref fitting, ref errors_db } => {
                self.progress = Some(SurveyProgress { seq, step, steps, stage, left_s, fitted: fitting.clone() });
                (self.end, self.measured_steps) = (None, step);
                self.errors_db = errors_db.iter().cloned().collect();
            }
            Event::Measured(measured) => {
                // An answer that comes after its survey has ended leads to no FRI.
                self.is_measuring = measured.step.is_none() || self.progress.is_some();
                let Some(step) = measured.step else { return false };
                self.measured_steps = step + 1;
                for (user, taken) in &measured.measurements {
                    let (survey, points) = self.visited_m.entry(measured.keys.users[*user].id.clone()).or_default();
                    if std::mem::replace(survey, measured.survey) != measured.survey {
                        points.clear();
                    }
                    if points.len() == MOST_POINTS {
                        *points = points.iter().copied().step_by(2).collect();
                    }
                    points.push(taken.position_m);
                }
            }
            Event::Accepted(update) => self.take_fri(update.scene()),
            _ => {}
        }
        let Some(ending) = self.progress.as_ref().and_then(|survey| ending(survey, time_s, event)) else {
            return false;
        };
        self.end = Some(SurveyEnd { time_s, measured_steps: self.measured_steps, ending });
        (self.progress, self.is_measuring) = (None, false);
        true
    }

    fn take_fri(&mut self, scene: &Scene) {
        self.errors_db = scene.users.iter().filter_map(|user| Some((user.id.clone(), user.paths.error_db?))).collect();
        if std::mem::take(&mut self.is_measuring) {
            return self.visited_m.retain(|id, _| scene.users.iter().any(|user| user.id == *id));
        }
        self.visited_m.retain(|id, _| self.errors_db.contains_key(id));
        self.end.take_if(|end| match &mut end.ending {
            // Its warnings hold for as long as any of its models is in use.
            Ending::Settled { .. } => self.visited_m.is_empty(),
            Ending::Superseded { outlasts_next_fri } => !std::mem::take(outlasts_next_fri),
            Ending::Failed(_) | Ending::Stopped => true,
        });
    }
}

/// How the event ends the running survey, if it does.
fn ending(running: &SurveyProgress, time_s: f64, event: &Event) -> Option<Ending> {
    match event {
        Event::Settled { placement, .. } => Some(Ending::Settled { warnings: placement.warnings.clone() }),
        Event::Placed { placed, .. } => Some(Ending::Settled { warnings: placed.warnings.clone() }),
        // A survey that has just begun supersedes the update before it.
        Event::Superseded { by, .. } if running.steps == 0 && *by == running.seq => None,
        Event::Superseded { .. } => Some(Ending::Superseded { outlasts_next_fri: true }),
        Event::Stopped => Some(Ending::Stopped),
        Event::Refused { seq, refusal } if ends(running.seq, *seq, refusal) => Some(match refusal.code {
            Code::Stopped => Ending::Stopped,
            _ => Ending::Failed(DatedRefusal { time_s, seq: *seq, refusal: refusal.clone() }),
        }),
        _ => None,
    }
}
