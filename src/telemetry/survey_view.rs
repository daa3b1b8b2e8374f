//! What the page shows of a survey: its progress, the points visited and each model's error.

use std::collections::HashMap;

use message::{Code, Seq, SurveyStage};
use optimizer::channel::{Point, Scene};
use serde::Serialize;

use crate::control::Event;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct SurveyProgress {
    #[serde(skip)]
    seq: Seq,
    step: usize,
    steps: usize,
    stage: SurveyStage,
}

#[derive(Default)]
pub struct SurveyView {
    /// While one is under way.
    pub progress: Option<SurveyProgress>,
    /// By user, for as long as its FRI comes from that survey.
    pub visited_m: HashMap<String, Vec<Point>>,
    pub errors_db: HashMap<String, f64>,
    /// Whether the next FRI is made from measurements, and so leaves the points standing.
    is_measuring: bool,
}

impl SurveyView {
    pub fn record(&mut self, event: &Event) {
        match event {
            &Event::Surveying { seq, step, steps, stage, ref errors_db } => {
                if step == 0 {
                    self.visited_m.clear();
                }
                self.progress = Some(SurveyProgress { seq, step, steps, stage });
                self.errors_db = errors_db.iter().cloned().collect();
            }
            Event::Measured(measured) => {
                self.is_measuring = true;
                for (user, taken) in measured.measurements.iter().filter(|_| measured.step.is_some()) {
                    let id = measured.scene.users[*user].id.clone();
                    self.visited_m.entry(id).or_default().push(taken.position_m);
                }
            }
            Event::Accepted(update) => self.take_fri(&update.scene),
            Event::Refused { seq, refusal } if self.progress.is_some_and(|survey| survey.seq == *seq) => {
                // With no `seq` to tell them apart, a message that is turned away is taken for some other one.
                let is_turned_away = matches!(refusal.code, Code::Invalid | Code::TooLarge | Code::Busy);
                self.progress.take_if(|_| seq.is_some() || !is_turned_away);
            }
            Event::Settled { .. } | Event::Superseded { .. } | Event::Stopped => self.progress = None,
            _ => {}
        }
    }

    fn take_fri(&mut self, scene: &Scene) {
        self.errors_db = scene.users.iter().filter_map(|user| Some((user.id.clone(), user.paths.error_db?))).collect();
        if !std::mem::take(&mut self.is_measuring) {
            self.visited_m.retain(|id, _| self.errors_db.contains_key(id));
        }
    }
}
