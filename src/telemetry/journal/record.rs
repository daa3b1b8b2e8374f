//! The journal's lines, and which of them an event calls for.

use std::sync::Arc;
use std::time::SystemTime;

use anyhow::{Context, ensure};
use message::{Fri, Placed, Placement, Refusal, Seq, SlideStatus, meta_value, written};
use optimizer::solver::Settings;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::config::Config;
use crate::control::mount::mounts;
use crate::control::{Event, MeasuredStep, PlanInput, Update};

const VERSION: u32 = 1;
/// How every line begins.
pub const OPENING: &str = "{\"version\":";

#[derive(Serialize)]
struct Line {
    version: u32,
    time_s: f64,
    #[serde(flatten)]
    record: Record,
}

#[derive(Serialize, Deserialize)]
#[serde(tag = "record", rename_all = "snake_case")]
pub enum Record {
    Settings {
        movant: String,
        solver: Settings,
        slides: Value,
    },
    Fri {
        update: u64,
        seq: Seq,
        /// True if it is only said again, so that this file can be read on its own.
        repeated: bool,
        message: Value,
    },
    Plan {
        update: u64,
        seq: Seq,
        asked: bool,
        antennas: Vec<Antenna>,
        #[serde(default)]
        may_be_brief: bool,
        #[serde(flatten)]
        placement: Placement,
    },
    Settled {
        update: u64,
        seq: Seq,
        asked: bool,
        /// The survey that this ends, or that the refresh follows.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        survey: Option<u64>,
        #[serde(default, skip_serializing_if = "Value::is_null")]
        meta: Value,
        #[serde(flatten)]
        placement: Placement,
    },
    Survey {
        survey: u64,
        seq: Seq,
        #[serde(default, skip_serializing_if = "Value::is_null")]
        meta: Value,
        /// The name of the scan, if it is one.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        scan: Option<String>,
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        resumed: bool,
    },
    Placed {
        survey: u64,
        seq: Seq,
        #[serde(default, skip_serializing_if = "Value::is_null")]
        meta: Value,
        #[serde(flatten)]
        placed: Placed,
    },
    Measurement {
        survey: u64,
        seq: Seq,
        /// None in a refresh.
        step: Option<usize>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        scan: Option<String>,
        /// Which of that scan's points it is.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        point: Option<usize>,
        #[serde(default, skip_serializing_if = "Value::is_null")]
        meta: Value,
        message: Value,
    },
    Superseded {
        seq: Seq,
        by: Seq,
    },
    Error {
        seq: Seq,
        code: String,
        reason: String,
    },
    Slide(SlideStatus),
    Stop,
    Resume,
    Gap {
        lost: u64,
    },
    /// A kind that a later release has added. It changes the meaning of no other.
    #[serde(other)]
    Unknown,
}

impl Record {
    pub fn read(line: Value) -> anyhow::Result<Record> {
        let version = line["version"].as_u64().context("it has no version, so it is not from a movant journal")?;
        ensure!(version == u64::from(VERSION), "its version is {version}, and this movant reads {VERSION}: upgrade");
        Ok(serde_json::from_value(line)?)
    }
}

/// What the solver was given for one antenna, beyond the FRI. The users' come first, and then the array's.
#[derive(Serialize, Deserialize)]
pub struct Antenna {
    pub id: String,
    /// Its place in the array, if it is the base station's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub antenna: Option<usize>,
    pub start_m: [f64; 3],
    pub min_m: [f64; 3],
    pub max_m: [f64; 3],
}

/// Sees to it that each plan has its settings and its FRI before it in the same file.
pub struct LineComposer {
    config: Arc<Config>,
    /// The file has the FRI of this update and of all later ones.
    complete_from: Option<u64>,
    repeated: Option<u64>,
    lost: u64,
}

impl LineComposer {
    pub fn new(config: Arc<Config>) -> Self {
        LineComposer { config, complete_from: None, repeated: None, lost: 0 }
    }

    pub fn lose(&mut self, events: u64) {
        self.lost += events;
    }

    /// The lines last given are in the file.
    pub fn written(&mut self) {
        self.lost = 0;
    }

    pub fn lines(&mut self, time: SystemTime, event: Option<&Event>, file_is_fresh: bool) -> String {
        let mut records = Vec::new();
        if file_is_fresh || self.lost > 0 {
            (self.complete_from, self.repeated) = (None, None);
        }
        let mut settings_are_due = file_is_fresh;
        if let Some(Event::Planned { input, .. }) = event {
            settings_are_due |= input.config.solver != self.config.solver;
            self.config = input.config.clone();
        }
        records.extend(settings_are_due.then(|| Record::Settings {
            movant: env!("CARGO_PKG_VERSION").into(),
            solver: self.config.solver.clone(),
            slides: serde_json::to_value(&self.config.slides).unwrap_or_default(),
        }));
        records.extend((self.lost > 0).then_some(Record::Gap { lost: self.lost }));
        if let Some(Event::Planned { update, .. }) = event
            && self.complete_from.is_none_or(|first| update.number < first)
            && self.repeated.replace(update.number) != Some(update.number)
        {
            records.push(fri(update, true));
        }
        records.extend(event.and_then(|event| self.record(event)));
        let time_s = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_micros() as f64 / 1e6;
        let line = |record| serde_json::to_string(&Line { version: VERSION, time_s, record });
        records.into_iter().filter_map(|record| line(record).ok()).map(|line| line + "\n").collect()
    }

    fn record(&mut self, event: &Event) -> Option<Record> {
        Some(match event.clone() {
            Event::Accepted(update) => {
                self.complete_from.get_or_insert(update.number);
                fri(&update, false)
            }
            Event::Planned { update: Update { number: update, seq, .. }, asked, input, placement } => Record::Plan {
                update,
                seq,
                asked,
                antennas: antennas(&input),
                may_be_brief: placement.may_be_brief,
                placement: Arc::unwrap_or_clone(placement),
            },
            Event::Settled { update: Update { number: update, seq, source, .. }, asked, placement } => {
                let (survey, meta) = (source.survey, meta_value(&source.meta));
                Record::Settled { update, seq, asked, survey, meta, placement: Arc::unwrap_or_clone(placement) }
            }
            Event::SurveyBegun { survey, seq, meta, scan, resumes } => {
                Record::Survey { survey, seq, meta: meta_value(&meta), scan, resumed: resumes }
            }
            Event::Placed { survey, seq, meta, placed } => {
                Record::Placed { survey, seq, meta: meta_value(&meta), placed: Arc::unwrap_or_clone(placed) }
            }
            Event::Measured(measured) => {
                let MeasuredStep { survey, seq, step, point, ref scan, ref meta, .. } = *measured;
                Record::Measurement {
                    survey,
                    seq,
                    step,
                    scan: scan.clone(),
                    point,
                    meta: meta_value(meta),
                    message: measured.message(),
                }
            }
            Event::Surveying { .. } => return None,
            Event::Superseded { seq, by } => Record::Superseded { seq, by },
            Event::Refused { seq, refusal: Refusal { code, message, .. } } => {
                Record::Error { seq, code: code.name(), reason: message }
            }
            Event::Arrived { slide, .. } | Event::StateChanged { slide, .. } => Record::Slide(slide),
            Event::Stopped => Record::Stop,
            Event::Resumed => Record::Resume,
        })
    }
}

pub fn is_recorded(event: &Event) -> bool {
    match event {
        // A `settled` or a `measurement` has the other arrivals.
        Event::Arrived { slide, .. } => slide.held,
        Event::Surveying { .. } => false,
        _ => true,
    }
}

fn fri(update: &Update, repeated: bool) -> Record {
    let fri = Fri { meta: update.source.meta.clone(), ..Fri::from(&*update.problem) };
    let message = written(&fri, update.seq);
    Record::Fri { update: update.number, seq: update.seq, repeated, message }
}

fn antennas(input: &PlanInput) -> Vec<Antenna> {
    let mounts = mounts(&input.problem, &input.config).into_iter().zip(&input.start_m);
    mounts
        .map(|(mount, start_m)| Antenna {
            id: mount.name,
            antenna: mount.antenna,
            start_m: (*start_m).into(),
            min_m: mount.region_m.min.into(),
            max_m: mount.region_m.max.into(),
        })
        .collect()
}
