//! What the HTTP port shows, kept up to date from events.

mod array;
mod map;
pub(super) mod outcome;

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::SystemTime;

use message::{Overview, Placement, SlideStatus, UnservedUser};
use optimizer::channel::Point;
use optimizer::solver::Problem;
use serde_json::{Value, json};

use super::history::History;
use super::journal::JournalHealth;
use super::metrics::Metrics;
use super::survey_view::SurveyView;
use crate::config::Config;
use crate::control::Event;
pub use map::MapKind;
use outcome::Outcomes;

pub struct Dashboard {
    config: Arc<Config>,
    /// Tells this run of the daemon from the last, to a page that has stayed open.
    started_s: f64,
    metrics: Metrics,
    journal: OnceLock<Arc<JournalHealth>>,
    latest: Mutex<Latest>,
}

#[derive(Default)]
struct Latest {
    /// Counts plans, so that the page knows when to fetch new maps.
    plans: u64,
    planned: Option<(Arc<Problem>, Arc<Placement>)>,
    /// For the metrics, which keep it through a failure.
    settled: Option<Arc<Placement>>,
    outcomes: Outcomes,
    history: History,
    survey: SurveyView,
}

impl Latest {
    fn set_plan(&mut self, planned: Option<(Arc<Problem>, Arc<Placement>)>) {
        self.plans += 1;
        self.planned = planned;
    }

    /// What a card shows, apart from the slide's travel.
    fn card(&self, slide: &SlideStatus) -> Value {
        let standing = self.outcomes.standing.as_deref();
        let served = standing.and_then(|settled| settled.users.iter().find(|user| user.id == slide.user));
        let visited_m = self.survey.visited_m(&slide.user).iter();
        let mut card = json!(slide);
        card["visited_mm"] = visited_m.map(|point| json!(millimetres(*point).map(|mm| rounded(mm, 3)))).collect();
        card["error_db"] = json!(self.survey.errors_db.get(&slide.user));
        card["misfit"] = json!(standing.is_some_and(|settled| settled.misfits.contains(&slide.user)));
        card["disturbed"] = json!(standing.is_some_and(|settled| settled.disturbed.contains(&slide.user)));
        card["power_dbm"] = json!(served.map(|user| user.power_dbm));
        card["rate_bps_hz"] = json!(served.map(|user| user.rate_bps_hz));
        card["expected_rate_bps_hz"] = json!(served.and_then(|user| user.expected_rate_bps_hz));
        let is_off = |user: &UnservedUser| user.id == slide.user && user.is_switched_off();
        card["switched_off"] = json!(standing.is_some_and(|settled| settled.unserved.iter().any(is_off)));
        card["unserved"] = json!(self.outcomes.why_unserved(slide).filter(|_| card["switched_off"] == false));
        card
    }
}

impl Dashboard {
    pub fn new(config: Arc<Config>) -> prometheus::Result<Self> {
        let (metrics, started_s) = (Metrics::new(&config)?, unix_s(SystemTime::now()));
        Ok(Dashboard { metrics, started_s, config, journal: OnceLock::new(), latest: Mutex::default() })
    }

    pub fn watch_journal(&self, health: Arc<JournalHealth>) {
        self.journal.get_or_init(|| health);
    }

    fn latest(&self) -> MutexGuard<'_, Latest> {
        self.latest.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn record(&self, time: SystemTime, event: &Event) {
        self.metrics.record(event);
        let (mut latest, time_s) = (self.latest(), unix_s(time));
        let ends_survey = latest.survey.record(time_s, event);
        if latest.outcomes.record(time_s, event, ends_survey) {
            latest.set_plan(None);
            latest.history.fail(time_s);
        }
        match event {
            Event::SurveyBegun { .. } => latest.set_plan(None),
            Event::Planned { update, placement, .. } => {
                latest.set_plan(Some((update.problem.clone(), placement.clone())))
            }
            Event::Settled { update, placement, .. } => {
                // A survey settles with no plan before it.
                if !latest.planned.as_ref().is_some_and(|(problem, _)| Arc::ptr_eq(problem, &update.problem)) {
                    latest.set_plan(Some((update.problem.clone(), placement.clone())));
                }
                latest.history.settle(time_s, placement);
                latest.settled = Some(placement.clone());
            }
            _ => {}
        }
    }

    pub fn metrics(&self, overview: &Overview) -> String {
        let settled = self.latest().settled.clone();
        let journal = self.journal.get().map(|health| health.figures());
        self.metrics.text(overview, settled.as_deref(), journal).unwrap_or_else(|error| format!("# {error}\n"))
    }

    pub fn state(&self, overview: &Overview) -> Value {
        let latest = self.latest();
        let slides = overview.slides.iter().zip(&self.config.slides).map(|(slide, config)| {
            let mut card = latest.card(slide);
            (card["min_mm"], card["max_mm"]) = (json!(config.min_mm), json!(config.max_mm));
            card["antenna"] = json!(config.antenna);
            card
        });
        let standing = latest.outcomes.standing.as_deref();
        let planned = latest.planned.as_ref().map(|(problem, _)| &**problem);
        let ids = |settled: &Placement, is_off: bool| -> Vec<String> {
            settled
                .unserved
                .iter()
                .filter(|user| user.is_switched_off() == is_off)
                .map(|user| user.id.clone())
                .collect()
        };
        json!({
            "stopped": overview.stopped,
            "fri_seq": overview.fri_seq,
            "fri_age_s": overview.fri_age_s,
            "computing_s": overview.computing_s,
            "started_s": self.started_s,
            "plans": latest.plans,
            "survey": latest.survey.progress,
            "survey_end": latest.survey.end.as_ref().map(|end| end.shown(&overview.slides)),
            "failure": latest.outcomes.failure.as_ref().map(|failure| failure.shown(&overview.slides)),
            "refused": latest.outcomes.refused(&overview.slides).map(|refused| refused.shown(&overview.slides)),
            "still_settled": overview.total_power_dbm.is_some(),
            "settled": standing.map(|settled| json!({
                "algorithm": settled.algorithm,
                "total_dbm": settled.total_power_dbm,
                "origin_dbm": settled.origin_power_dbm,
                "goal": settled.goal,
                "link": settled.link,
                "figure": settled.figure(),
                "origin_rate_bps_hz": settled.origin_rate_bps_hz,
                "served": settled.users.len(),
                "unserved": ids(settled, false),
                "switched_off": ids(settled, true),
                "solve_ms": settled.solve_ms,
                "settle_ms": settled.settle_ms,
                "warnings": settled.warnings,
            })),
            "slides": slides.collect::<Vec<_>>(),
            "array": array::antennas(planned, &overview.slides, &self.config),
            "fixed_users": standing.map_or_else(Vec::new, |settled| array::fixed_users(settled, &self.config)),
            "history": latest.history.samples(),
        })
    }

    pub fn map(&self, kind: MapKind, slide: usize, axes: [usize; 2]) -> Option<Value> {
        let (problem, plan) = self.latest().planned.clone()?;
        map::of_slide(&problem, &plan, &self.config, slide, (kind, axes))
    }
}

fn unix_s(time: SystemTime) -> f64 {
    time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}

fn millimetres(point_m: Point) -> [f64; 3] {
    (point_m * 1e3).into()
}

/// Fewer digits make a shorter answer.
fn rounded(value: f64, decimals: i32) -> f64 {
    (value * 10f64.powi(decimals)).round() / 10f64.powi(decimals)
}
