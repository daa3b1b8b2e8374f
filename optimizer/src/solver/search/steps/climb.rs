//! A step towards the top of a hill, within a region.

use std::f64::consts::TAU;

use crate::kernels::Lanes;
use crate::solver::problem::Antenna;

/// Callers overstate the curvature to keep the step uphill, so it is stretched by this.
const STRETCH: f64 = 1.2;
/// No coordinate moves by more wavelengths than this.
const LONGEST_STEP: f64 = 0.3;
/// What is added to a coordinate's curvature, as a share of the trace: if it is free, and if it presses on its bound.
const FREE_LOADING: f64 = 1e-3;
const HELD_LOADING: f64 = 1e4;

/// Newton's step from `position`. `slope` is the gradient and `curvature` the negated Hessian (xx, yy, zz, xy, xz, yz),
/// both by the radian: a wavelength is 2π.
#[inline(always)]
pub fn newton_step<V: Lanes>(antenna: &Antenna, mut position: [V; 3], mut slope: [V; 3], curvature: [V; 6]) -> [V; 3] {
    let (zero, [xx, yy, zz, xy, xz, yz]) = (position[0].splat(0.0), curvature);
    let (one, tiny) = (zero.splat(1.0), zero.splat(1e-30));
    let scale = one / (xx + yy + zz + tiny);
    let mut diagonal = [xx, yy, zz];
    for axis in 0..3 {
        let (low, high) = (zero.splat(antenna.region.min[axis]), zero.splat(antenna.region.max[axis]));
        let room = slope[axis].if_less(zero, position[axis] - low, high - position[axis]);
        diagonal[axis] =
            zero.if_less(room, zero.splat(FREE_LOADING), zero.splat(HELD_LOADING)).plus(diagonal[axis], scale);
        slope[axis] = slope[axis] * scale;
    }
    let ([xx, yy, zz], xy, xz, yz) = (diagonal, xy * scale, xz * scale, yz * scale);
    let (a, b, c) = ((yy * zz).minus(yz, yz), (xx * zz).minus(xz, xz), (xx * yy).minus(xy, xy));
    let (d, e, f) = ((xz * yz).minus(xy, zz), (xy * yz).minus(xz, yy), (xy * xz).minus(xx, yz));
    let factor = zero.splat(STRETCH / TAU) / (xx * a).plus(xy, d).plus(xz, e);
    for (x, [a, b, c]) in position.iter_mut().zip([[a, d, e], [d, b, f], [e, f, c]]) {
        let step = factor * (a * slope[0]).plus(b, slope[1]).plus(c, slope[2]);
        *x += step.max(zero.splat(-LONGEST_STEP)).min(zero.splat(LONGEST_STEP));
    }
    antenna.project(position)
}
