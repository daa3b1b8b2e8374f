//! What a placement costs whatever its channels: travel, and antennas of the array that are too near. Each adds its own
//! slopes to a gradient.

use crate::kernels::Lanes;
use crate::solver::problem::PlacementProblem;

/// Two antennas that are too near by o wavelengths cost this times o², over the number of antennas. That is about ten
/// times as stiff as a hill, and leaves an overlap of a few thousandths, which is taken out in the end.
const SPACING_STIFFNESS: f64 = 200.0;
/// A shorter spacing, in wavelengths, is left to that last step, as its square would vanish in single precision.
const LEAST_SPACING: f64 = 1e-6;

/// Distances shorter than `smoothing` are rounded off.
#[inline(always)]
pub fn travel<V: Lanes>(
    problem: &PlacementProblem,
    smoothing: f64,
    positions: &[[V; 3]],
    gradient: &mut [[V; 3]],
) -> V {
    let zero = positions[0][0].splat(0.0);
    let (weight, smoothing, mut cost) = (zero.splat(problem.travel_weight), zero.splat(smoothing), zero);
    for ((antenna, position), gradient) in problem.antennas.iter().zip(positions).zip(gradient) {
        let Some(anchor) = &antenna.anchor else { continue };
        let (mut offset, mut squared) = ([zero; 3], smoothing * smoothing);
        for (axis, offset) in offset.iter_mut().enumerate() {
            *offset = position[axis] - zero.splat(anchor[axis]);
            squared = squared.plus(*offset, *offset);
        }
        let distance = squared.sqrt();
        cost = cost.plus(weight, distance - smoothing);
        for (gradient, offset) in gradient.iter_mut().zip(offset) {
            *gradient += weight * offset / distance;
        }
    }
    cost
}

/// At the distance d and the spacing s, the overlap is taken as (s² − d²)/2s, which needs no root.
#[inline(always)]
pub fn crowding<V: Lanes>(problem: &PlacementProblem, positions: &[[V; 3]], gradient: &mut [[V; 3]]) -> V {
    let (zero, spacing) = (positions[0][0].splat(0.0), problem.array.as_ref().map_or(0.0, |array| array.spacing));
    if spacing < LEAST_SPACING {
        return zero;
    }
    let (positions, gradient) = (&positions[problem.users.len()..], &mut gradient[problem.users.len()..]);
    let stiffness = zero.splat(SPACING_STIFFNESS / positions.len() as f64 / (2.0 * spacing).powi(2));
    let mut cost = zero;
    for (second, here) in positions.iter().enumerate() {
        for (first, there) in positions[..second].iter().enumerate() {
            let [x, y, z] = [here[0] - there[0], here[1] - there[1], here[2] - there[2]];
            let missing = zero.splat(spacing * spacing).minus(x, x).minus(y, y).minus(z, z).max(zero);
            cost = cost.plus(stiffness * missing, missing);
            let push = stiffness * missing * zero.splat(4.0);
            for (axis, apart) in [x, y, z].into_iter().enumerate() {
                gradient[second][axis] = gradient[second][axis].minus(push, apart);
                gradient[first][axis] = gradient[first][axis].plus(push, apart);
            }
        }
    }
    cost
}
