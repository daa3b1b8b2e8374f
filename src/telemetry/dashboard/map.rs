//! The map behind a slide's card.

use message::Placement;
use optimizer::channel::{GainMap, Point, PowerMap, Region, Scene};
use optimizer::solver::{Goal, Problem};
use serde_json::{Value, json};

use super::{millimetres, rounded};
use crate::config::Config;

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

/// Over what a survey searched, or else the slide's travel, in the plane through its last planned position.
/// A cell that is too large for a map of its total power gets one of the gain.
pub fn of_slide(
    problem: &Problem,
    plan: &Placement,
    config: &Config,
    slide: usize,
    (kind, axes): (MapKind, [usize; 2]),
) -> Option<Value> {
    let id = &config.slides.get(slide)?.user;
    let antennas_m = if plan.bs.is_some() { plan.array_m().collect() } else { problem.scene().antennas_m.clone() };
    let scene = Scene { antennas_m, ..problem.scene().clone() };
    let kind = if problem.goal() == Goal::LeastPower { kind } else { MapKind::Gain };
    let user = scene.users.iter().find(|user| user.id == *id && !user.paths.departures.is_empty())?;
    let searched_m = plan.users.iter().find(|user| user.id == *id).and_then(|user| user.searched_m);
    let searched_m = searched_m.map(|corners| Region { min: corners.min.into(), max: corners.max.into() });
    let area_m = searched_m.unwrap_or(config.travel_m(slide));
    let planned_m = |id: &str| plan.users.iter().find(|user| user.id == id).map(|user| Point::from(user.position_m));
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
            let GainMap { side, gain_db, .. } = GainMap::new(&scene, &user.paths, &area_m, axes, through_m, MAP_SIDE);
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
