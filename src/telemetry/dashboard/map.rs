//! The map behind a slide's card.

use message::Placement;
use optimizer::channel::{GainMap, Point, Region, Scene};
use optimizer::solver::{FigureMap, Problem};
use serde_json::{Value, json};

use super::{millimetres, rounded};
use crate::config::Config;
use crate::control::mount::{Mount, mounts};

/// The most samples along a side of a map.
const MAP_SIDE: usize = 64;
/// A map of the goal's figure is dearer, so it gets only as many as it needs.
const FIGURE_SAMPLES_PER_WAVELENGTH: f64 = 20.0;

/// What a map's colours stand for.
#[derive(Clone, Copy, PartialEq)]
pub enum MapKind {
    /// The goal's own figure if the antenna stood there.
    Figure,
    /// The user's own channel gain.
    Gain,
}

/// Over what a survey searched, or else the slide's travel, in the plane through its last planned position. Lengths are
/// about the slide's origin. A cell that is too large for a map of its goal's figure gets one of the gain.
pub fn of_slide(
    problem: &Problem,
    plan: &Placement,
    config: &Config,
    slide: usize,
    (kind, axes): (MapKind, [usize; 2]),
) -> Option<Value> {
    let (all, scene) = (mounts(problem, config), problem.scene());
    let own = all.iter().position(|mount| mount.slide == Some(slide))?;
    let Mount { ref name, origin_m, region_m, .. } = all[own];
    let searched_m = plan.users.iter().find(|user| user.id == *name).and_then(|user| user.searched_m);
    let searched_m = searched_m.map(|corners| Region { min: corners.min.into(), max: corners.max.into() });
    let area_m = searched_m.unwrap_or(config.travel_m(slide).shifted(origin_m));
    let through_m = all[own].placed_m(plan).unwrap_or(area_m.clamp(origin_m));

    let figure_map = || {
        let placed_m = |index: usize| if index == own { Some(through_m) } else { all[index].placed_m(plan) };
        let (indices, positions_m): (Vec<usize>, Vec<Point>) =
            (0..all.len()).filter_map(|index| Some((index, placed_m(index)?))).unzip();
        let users = &indices[..indices.partition_point(|index| *index < scene.users.len())];
        let wavelengths = (area_m.max - area_m.min).max() / scene.wavelength_m;
        let side = ((FIGURE_SAMPLES_PER_WAVELENGTH * wavelengths) as usize).clamp(MAP_SIDE / 2, MAP_SIDE);
        let antenna = indices.binary_search(&own).ok()?;
        let FigureMap { side, figures, .. } =
            FigureMap::new(&on_paths(&problem.of_users(users))?, &positions_m, antenna, &area_m, axes, side)?;
        let figures: Vec<_> = figures.iter().map(|figure| figure.map(|figure| rounded(figure, 3))).collect();
        let key = if problem.goal().is_rate() { "rate_bps_hz" } else { "total_dbm" };
        Some(json!({"side": side, key: figures}))
    };
    let gain_map = || {
        let paths = &scene.users.get(own).filter(|user| !user.paths.departures.is_empty())?.paths;
        let antennas_m = if plan.bs.is_some() { plan.array_m().collect() } else { scene.antennas_m.clone() };
        let GainMap { side, gain_db, .. } =
            GainMap::new(&Scene { antennas_m, ..scene.clone() }, paths, &area_m, axes, through_m, MAP_SIDE);
        Some(json!({"side": side, "gain_db": gain_db.iter().map(|db| rounded(*db, 2)).collect::<Vec<_>>()}))
    };
    // An antenna of the array has no channel of its own to show.
    let is_figure = kind == MapKind::Figure || all[own].antenna.is_some();
    let mut map = is_figure.then(figure_map).flatten().or_else(gain_map)?;
    map["wavelength_mm"] = json!(scene.wavelength_m * 1e3);
    map["through_mm"] = json!(millimetres(through_m - origin_m));
    let corners = |region_m: Region| json!([region_m.min, region_m.max].map(|corner| millimetres(corner - origin_m)));
    // While it is tracked, a user's region may be the one point at which it is to stay.
    (map["area_mm"], map["region_mm"]) = (corners(area_m), corners(searched_m.unwrap_or(region_m)));
    Some(map)
}

/// The problem on its users' paths alone, since a map runs between their ports. None if some user has only ports.
fn on_paths(problem: &Problem) -> Option<Problem> {
    problem.scene().users.iter().all(|user| !user.paths.departures.is_empty()).then(|| problem.without_ports())
}
