//! The paper's baseline of antenna selection.

use super::objective::{Candidate, Objective};
use crate::channel::Point;
use crate::solver::budget::WorkBudget;
use crate::solver::link::fast::FastLink;
use crate::solver::problem::Antenna;
use crate::solver::solution::Ending;

/// Four elements half a wavelength apart, the first at the origin, in a line along the region's longest axis.
/// Of equal axes y is taken: broadside to the paper's departures, which lie in front of x.
pub fn selectable_elements(antenna: &Antenna) -> [Point; 4] {
    let (region, sides) = (antenna.region, antenna.region.max - antenna.region.min);
    let longer = |best: usize, axis: usize| {
        if sides[axis] > sides[best] * (1.0 + 1e-9) { axis } else { best }
    };
    let axis = [2, 0].into_iter().fold(1, longer);
    let origin = region.clamp(antenna.in_wavelengths(Point::zeros()));
    // The line keeps its spacing wherever it fits, and is squeezed against the bounds where it does not.
    let fitting = |room: f64| (2.0 * room + 1e-9).floor();
    let (below, above) = (fitting(origin[axis] - region.min[axis]), fitting(region.max[axis] - origin[axis]));
    let behind = (3.0 - above).max(1.0).min(below.max(if above == 0.0 { 1.0 } else { 0.0 })).min(3.0);
    [0.0, 1.0, 2.0, 3.0].map(|element| {
        let place = if element + behind > 3.0 { element - 4.0 } else { element };
        region.clamp(origin + Point::ith(axis, place / 2.0))
    })
}

/// Gives each antenna in turn the element that needs the least total power.
pub fn select_elements(
    objective: &mut Objective<impl FastLink>,
    at: &mut Candidate,
    budget: &mut WorkBudget,
) -> Ending {
    for (index, antenna) in objective.problem.antennas.iter().enumerate() {
        if let Some(ending) = budget.ending() {
            return ending;
        }
        objective.relocate(at, index, &selectable_elements(antenna), budget);
    }
    Ending::Direct
}
