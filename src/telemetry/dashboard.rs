//! What the HTTP port shows, kept up to date from events.

pub(super) mod outcome;

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::SystemTime;

use message::{Overview, Placement, SlideStatus};
use optimizer::channel::{GainMap, Point, PowerMap, Region, Scene};
use serde_json::{Value, json};

use super::history::History;
use super::journal::JournalHealth;
use super::metrics::Metrics;
use super::survey_view::SurveyView;
use crate::config::Config;
use crate::control::Event;
use outcome::Outcomes;

/// The most samples along a side of a map.
const MAP_SIDE: usize = 64;
/// A map of the total power is dearer, so it gets only as many as it needs.
const POWER_SAMPLES_PER_WAVELENGTH: f64 = 20.0;

/// What a map's colours stand for.
#[derive(Clone, Copy, PartialEq)]
pub enum MapKind {
    /// What the cell would need if the antenna stood there.
    TotalPower,
    /// The user's own channel gain.
    Gain,
}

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
    planned: Option<(Arc<Scene>, Arc<Placement>)>,
    /// For the metrics, which keep it through a failure.
    settled: Option<Arc<Placement>>,
    outcomes: Outcomes,
    history: History,
    survey: SurveyView,
}

impl Latest {
    fn set_plan(&mut self, planned: Option<(Arc<Scene>, Arc<Placement>)>) {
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
        card["unserved"] = json!(self.outcomes.why_unserved(slide));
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
                latest.set_plan(Some((update.scene.clone(), placement.clone())))
            }
            Event::Settled { update, placement, .. } => {
                // A survey settles with no plan before it.
                if !latest.planned.as_ref().is_some_and(|(scene, _)| Arc::ptr_eq(scene, &update.scene)) {
                    latest.set_plan(Some((update.scene.clone(), placement.clone())));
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
            card
        });
        json!({
            "stopped": overview.stopped,
            "fri_seq": overview.fri_seq,
            "fri_age_s": overview.fri_age_s,
            "started_s": self.started_s,
            "plans": latest.plans,
            "survey": latest.survey.progress,
            "survey_end": latest.survey.end.as_ref().map(|end| end.shown(&overview.slides)),
            "failure": latest.outcomes.failure.as_ref().map(|failure| failure.shown(&overview.slides)),
            "refused": latest.outcomes.refused(&overview.slides).map(|refused| refused.shown(&overview.slides)),
            "still_settled": overview.total_power_dbm.is_some(),
            "settled": latest.outcomes.standing.as_ref().map(|settled| json!({
                "algorithm": settled.algorithm,
                "total_dbm": settled.total_power_dbm,
                "origin_dbm": settled.origin_power_dbm,
                "served": settled.users.len(),
                "unserved": settled.unserved.iter().map(|user| &user.id).collect::<Vec<_>>(),
                "solve_ms": settled.solve_ms,
                "settle_ms": settled.settle_ms,
                "warnings": settled.warnings,
            })),
            "slides": slides.collect::<Vec<_>>(),
            "history": latest.history.samples(),
        })
    }

    /// Over what a survey searched, or else the slide's travel, in the plane through its last planned position.
    /// A cell that is too large for a map of its total power gets one of the gain.
    pub fn map(&self, kind: MapKind, slide: usize, axes: [usize; 2]) -> Option<Value> {
        let id = &self.config.slides.get(slide)?.user;
        let (scene, plan) = self.latest().planned.clone()?;
        let user = scene.users.iter().find(|user| user.id == *id)?;
        let searched_m = plan.users.iter().find(|user| user.id == *id).and_then(|user| user.searched_m);
        let searched_m = searched_m.map(|corners| Region { min: corners.min.into(), max: corners.max.into() });
        let area_m = searched_m.unwrap_or(self.config.travel_m(slide));
        let planned_m =
            |id: &str| plan.users.iter().find(|user| user.id == id).map(|user| Point::from(user.position_m));
        let through_m = planned_m(id).unwrap_or(area_m.clamp(Point::zeros()));
        let power_map = || {
            let others = scene.users.iter().filter(|other| other.id != *id);
            let others = others.filter_map(|other| Some((other.clone(), planned_m(&other.id)?)));
            let (users, positions_m): (_, Vec<Point>) = [(user.clone(), through_m)].into_iter().chain(others).unzip();
            let wavelengths = (area_m.max - area_m.min).max() / scene.wavelength_m;
            let side = ((POWER_SAMPLES_PER_WAVELENGTH * wavelengths) as usize).clamp(MAP_SIDE / 2, MAP_SIDE);
            PowerMap::new(&Scene { users, ..Scene::clone(&scene) }, &positions_m, 0, &area_m, axes, side)
        };
        let mut map = match (kind == MapKind::TotalPower).then(power_map).flatten() {
            Some(PowerMap { side, total_dbm, .. }) => {
                let total_dbm: Vec<_> = total_dbm.iter().map(|dbm| dbm.map(|dbm| rounded(dbm, 3))).collect();
                json!({"side": side, "total_dbm": total_dbm})
            }
            None => {
                let GainMap { side, gain_db, .. } =
                    GainMap::new(&scene, &user.paths, &area_m, axes, through_m, MAP_SIDE);
                json!({"side": side, "gain_db": gain_db.iter().map(|db| rounded(*db, 2)).collect::<Vec<_>>()})
            }
        };
        map["wavelength_mm"] = json!(scene.wavelength_m * 1e3);
        map["through_mm"] = json!(millimetres(through_m));
        let corners = |region_m: Region| json!([millimetres(region_m.min), millimetres(region_m.max)]);
        // While it is tracked, a user's region may be the one point at which it is to stay.
        (map["area_mm"], map["region_mm"]) = (corners(area_m), corners(searched_m.unwrap_or(user.region_m)));
        Some(map)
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
