//! What the HTTP port shows, kept up to date from events.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::SystemTime;

use optimizer::channel::GainMap;
use optimizer::channel::{Point, Scene};
use serde_json::{Value, json};

use super::history::{History, Sample};
use super::journal::JournalHealth;
use super::metrics::Metrics;
use crate::config::Config;
use crate::control::Event;
use crate::message::{Overview, Placement};

pub struct Board {
    config: Arc<Config>,
    metrics: Metrics,
    journal: OnceLock<Arc<JournalHealth>>,
    latest: Mutex<Latest>,
}

#[derive(Default)]
struct Latest {
    /// Counts plans, so that the page knows when to fetch new maps.
    plans: u64,
    planned: Option<(Arc<Scene>, Arc<Placement>)>,
    settled: Option<Arc<Placement>>,
    history: History,
}

impl Board {
    pub fn new(config: Arc<Config>) -> prometheus::Result<Self> {
        Ok(Board { metrics: Metrics::new(&config)?, config, journal: OnceLock::new(), latest: Mutex::default() })
    }

    pub fn watch_journal(&self, health: Arc<JournalHealth>) {
        self.journal.get_or_init(|| health);
    }

    fn latest(&self) -> MutexGuard<'_, Latest> {
        self.latest.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn record(&self, time: SystemTime, event: &Event) {
        self.metrics.record(event);
        let mut latest = self.latest();
        match event {
            Event::Planned { update, placement, .. } => {
                latest.plans += 1;
                latest.planned = Some((update.scene.clone(), placement.clone()));
            }
            Event::Settled { placement, .. } => {
                let time_s = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs_f64();
                let (total_dbm, origin_dbm) = (placement.total_power_dbm, placement.origin_power_dbm);
                latest.history.push(Sample { time_s, total_dbm, origin_dbm });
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
        let settled = latest.settled.as_deref();
        let slides = overview.slides.iter().zip(&self.config.slides).map(|(slide, config)| {
            let served = settled.and_then(|settled| settled.users.iter().find(|user| user.id == slide.user));
            let unserved = settled.and_then(|settled| settled.unserved.iter().find(|user| user.id == slide.user));
            let mut slide = json!(slide);
            slide["min_mm"] = json!(config.min_mm);
            slide["max_mm"] = json!(config.max_mm);
            slide["power_dbm"] = json!(served.map(|user| user.power_dbm));
            slide["rate_bps_hz"] = json!(served.map(|user| user.rate_bps_hz));
            slide["unserved"] = json!(unserved.map(|user| &user.reason));
            slide
        });
        json!({
            "stopped": overview.stopped,
            "fri_seq": overview.fri_seq,
            "fri_age_s": overview.fri_age_s,
            "plans": latest.plans,
            "still_settled": overview.total_power_dbm.is_some(),
            "settled": settled.map(|settled| json!({
                "algorithm": settled.algorithm,
                "total_dbm": settled.total_power_dbm,
                "origin_dbm": settled.origin_power_dbm,
                "solve_ms": settled.solve_ms,
                "settle_ms": settled.settle_ms,
            })),
            "slides": slides.collect::<Vec<_>>(),
            "history": latest.history.samples(),
        })
    }

    /// Over the slide's travel, in the plane through its last planned position.
    pub fn gain_map(&self, slide: usize, axes: [usize; 2]) -> Option<Value> {
        let id = &self.config.slides.get(slide)?.user;
        let (scene, plan) = self.latest().planned.clone()?;
        let user = scene.users.iter().find(|user| user.id == *id)?;
        let travel_m = self.config.travel_m(slide);
        let planned_m = plan.users.iter().find(|user| user.id == *id).map(|user| Point::from(user.position_m));
        let through_m = planned_m.unwrap_or(travel_m.clamp(Point::zeros()));
        let map = GainMap::new(&scene, &user.paths, &travel_m, axes, through_m, 64);
        let millimetres = |point: Point| <[f64; 3]>::from(point * 1e3);
        Some(json!({
            "side": map.side,
            "gain_db": map.gain_db.iter().map(|db| (db * 100.0).round() / 100.0).collect::<Vec<_>>(),
            "through_mm": millimetres(through_m),
            "region_mm": [millimetres(user.region_m.min), millimetres(user.region_m.max)],
        }))
    }
}
