//! The paper's simpler ways to place an antenna.

use pulp::{Arch, Simd, WithSimd};

use super::budget::WorkBudget;
use super::objective::{Candidate, Objective};
use super::path_forms::{PathForms, ScanTable, table_work};
use super::place::PositionSearch;
use super::problem::{PlacementProblem, Uplink};
use super::simd::{Cx, Double, LaneRng, Lanes, kernel};
use super::threads::SearchThreads;
use super::{Ending, Settings};
use crate::channel::{Point, Scene, Uncertainty};

/// In each round, the search for a peak climbs from the best points of a scan and from random ones. A scan alone
/// overlooks peaks on the faces of the region.
const ROUNDS: usize = 16;
const SCANNED: usize = 4;
const STREWN: usize = 8;
const CLIMBS: usize = 8;
/// That search works on pairs of paths, which are too many beyond this.
const MOST_PAIRED_PATHS: usize = 256;

/// Four elements half a wavelength apart, the first at the origin, in a line along the region's longest axis.
/// Of equal axes y is taken: broadside to the paper's departures, which lie in front of x.
pub fn elements(uplink: &Uplink) -> [Point; 4] {
    let Uplink { region, .. } = uplink;
    let sides = region.max - region.min;
    let longer = |best: usize, axis: usize| {
        if sides[axis] > sides[best] * (1.0 + 1e-9) { axis } else { best }
    };
    let axis = [2, 0].into_iter().fold(1, longer);
    let origin = region.clamp(uplink.to_wavelengths(Point::zeros()));
    // The line keeps its spacing wherever it fits, and is squeezed against the bounds where it does not.
    let fitting = |room: f64| (2.0 * room + 1e-9).floor();
    let (below, above) = (fitting(origin[axis] - region.min[axis]), fitting(region.max[axis] - origin[axis]));
    let behind = (3.0 - above).max(1.0).min(below.max(if above == 0.0 { 1.0 } else { 0.0 })).min(3.0);
    [0.0, 1.0, 2.0, 3.0].map(|element| {
        let place = if element + behind > 3.0 { element - 4.0 } else { element };
        region.clamp(origin + Point::ith(axis, place / 2.0))
    })
}

/// Gives each user in turn the element that needs the least total power.
pub fn select_antennas<V: Lanes>(
    objective: &mut Objective<V>,
    candidate: &mut Candidate,
    budget: &mut WorkBudget,
) -> Ending {
    for (user, uplink) in objective.problem.uplinks.iter().enumerate() {
        if let Some(ending) = budget.ending() {
            return ending;
        }
        objective.relocate(candidate, user, &elements(uplink), budget);
    }
    Ending::Direct
}

/// Moves each of `positions_m` to where its user's channel is strongest, and says why it stopped.
pub fn strongest_positions(
    scene: &Scene,
    settings: &Settings,
    mut positions_m: Vec<Point>,
    budget: &mut WorkBudget,
) -> (Vec<Point>, Ending) {
    for (user, position_m) in scene.users.iter().zip(&mut positions_m) {
        if let Some(ending) = budget.ending() {
            return (positions_m, ending);
        }
        let uplink = Uplink::new(scene, user);
        if !uplink.unit_power_w.is_finite() {
            continue;
        }
        let from = uplink.to_wavelengths(*position_m);
        let peak = if uplink.departures.len() > MOST_PAIRED_PATHS {
            place_alone(scene, &uplink, from, settings.seed, budget)
        } else {
            budget.spend(table_work(&uplink) + 600.0 * uplink.departures.len().pow(2) as f64);
            Arch::new().dispatch(PeakSearch { uplink: &uplink, from, rng: LaneRng::new(settings.seed, 0) })
        };
        *position_m = uplink.to_metres(peak, *position_m);
    }
    (positions_m, Ending::Direct)
}

/// With the cell to itself, a user needs the least power where its channel is strongest. So `global` finds that place.
fn place_alone(scene: &Scene, uplink: &Uplink, from: Point, seed: u64, budget: &mut WorkBudget) -> Point {
    let settings = &Settings { seed, ..Settings::default() };
    let exact = Scene { uncertainty: Uncertainty::default(), ..scene.clone() };
    let problem = &PlacementProblem::new(&exact, settings, vec![uplink], None);
    let candidate =
        &mut Candidate { coordinates: from.as_slice().into(), powers: vec![uplink.target], cost: f64::INFINITY };
    let (threads, observe) = (&SearchThreads::new(1), &mut |_, _: &Candidate| {});
    Arch::new().dispatch(PositionSearch { problem, settings, threads, candidate, budget, observe });
    candidate.position(0)
}

/// The search for the maximum of ‖h‖² = gᴴBᴴBg. It stays at `from` if that is as good.
#[derive(Clone)]
pub struct PeakSearch<'a> {
    pub uplink: &'a Uplink,
    pub from: Point,
    pub rng: LaneRng,
}

impl WithSimd for PeakSearch<'_> {
    type Output = Point;

    fn with_simd<S: Simd>(mut self, simd: S) -> Point {
        let (uplink, zero) = (self.uplink, Double::zero(simd));
        let (table, paths) = (ScanTable::new(uplink, zero), uplink.departures.len());
        let mut forms = PathForms::new(paths, zero);
        kernel!(zero, {
            for (gain, &overlap) in forms.gain.iter_mut().zip(&table.overlaps) {
                *gain = Cx::shared(zero, overlap);
            }
            forms.set_level(&table, zero.splat(1.0));
            forms.visit(&table, zero.splat_point(&self.from));
            let mut best = (forms.values(&table)[0].ripple.get(0) + 1e-12, self.from);
            for _ in 0..ROUNDS.div_ceil(Double::<S>::COUNT) {
                let mut starts = [[zero; 3]; SCANNED + STREWN];
                let (scanned, strewn) = starts.split_at_mut(SCANNED);
                forms.scan(&table, table.centre(self.rng.point(zero)), scanned);
                for start in strewn {
                    *start = table.strew(self.rng.point(zero));
                }
                for mut peak in starts {
                    forms.visit(&table, peak);
                    for _ in 0..CLIMBS {
                        peak = forms.climb(&table, peak);
                        forms.visit(&table, peak);
                    }
                    let heights = forms.values(&table)[0].ripple;
                    let lane = (-heights).lowest();
                    if heights.get(lane) > best.0 {
                        best = (heights.get(lane), Point::from_fn(|axis, _| peak[axis].get(lane)));
                    }
                }
            }
            best.1
        })
    }
}
