//! The error in the parts of the measured box that lie far from every point, as beside an arc.
//!
//! Leaving one point out tests the model only on the points' curve. There, the curved wavefront of a near source can
//! look exactly like a plane wave from another direction: a source at an arc's centre gives one phase all along it.
//! So each wave is given as much curvature as the points could have missed, and that counts as error beside them.

use std::f64::consts::TAU;

use nalgebra::{Matrix4, Vector4};

use crate::channel::Point;
use crate::estimate::fit::likelihood::{Model, Wave};
use crate::estimate::fit::site::{ONE_PLACE, Site};

/// The box is not covered if it is this many times farther from the points than they are from each other. A grid has
/// 0.4, and points at random 1.1.
const UNCOVERED: f64 = 1.5;
/// Within this many wavelengths of a point, any field is near its value there.
const NEAR: f64 = 0.1;
/// A point is on a curve if the directions to its three nearest neighbours have cosines beyond this.
const IN_LINE: f64 = 0.85;
/// No source is taken to be nearer than this many times the size of the box.
const NEAREST_SOURCE: f64 = 3.0;
/// A misfit goes unnoticed while its energy is under that of this many values of the error. Noise alone passes three
/// one time in twenty.
const UNNOTICED: f64 = 4.0;

/// 0 if `points` cover their box. `error` is the model's error at them, which was found on so many `values`.
///
/// A source at the distance r in the direction k adds a phase of π(|u|² − (k·u)²)/r at the position u. The part of that
/// which is linear over the points passes for another direction. The rest bounds 1/r at the points, and gives the error
/// at the probes.
pub fn error_off_the_points(site: &Site, points: &[Point], model: &Model, error: f64, values: usize) -> f64 {
    if site.frame.dimensions < 2 || covers(points, &site.inner_probes) {
        return 0.0;
    }
    let affine = |u: &Point| Vector4::new(u.x, u.y, u.z, 1.0);
    let mut moments: Matrix4<f64> = points.iter().map(|u| affine(u) * affine(u).transpose()).sum();
    moments[(2, 2)] += f64::from(site.frame.dimensions == 2);
    let Some(inverse) = moments.try_inverse() else { return 0.0 };
    let size = 2.0 * points.iter().map(Point::norm).fold(0.0, f64::max);
    let of_wave = |wave: &Wave| {
        let phase = |u: &Point| TAU / 2.0 * (u.norm_squared() - wave.vector.dot(u).powi(2));
        let linear = inverse * points.iter().map(|u| affine(u) * phase(u)).sum::<Vector4<f64>>();
        let rest = |at: &[Point]| {
            at.iter().map(|u| (phase(u) - linear.dot(&affine(u))).powi(2)).sum::<f64>() / at.len() as f64
        };
        let unnoticed = UNNOTICED * error / (values as f64 * wave.power * rest(points));
        // A wave at a random phase is off by twice its power.
        wave.power * (unnoticed.min((NEAREST_SOURCE * size).powi(-2)) * rest(&site.inner_probes)).min(2.0)
    };
    model.waves.iter().map(of_wave).sum()
}

fn covers(points: &[Point], probes: &[Point]) -> bool {
    let gap = |probe: &Point| points.iter().map(|point| (point - probe).norm_squared()).fold(f64::INFINITY, f64::min);
    let gap = (probes.iter().map(gap).sum::<f64>() / probes.len() as f64).sqrt();
    let (mut spacing, mut in_line) = (0.0, 0);
    for point in points {
        let mut steps: Vec<Point> = points.iter().map(|other| other - point).collect();
        steps.retain(|step| step.norm() > ONE_PLACE);
        let by_length = |a: &Point, b: &Point| a.norm_squared().total_cmp(&b.norm_squared());
        if steps.len() > 3 {
            steps.select_nth_unstable_by(3, by_length);
            steps.truncate(3);
        }
        steps.sort_by(by_length);
        let Some((nearest, others)) = steps.split_first() else { continue };
        spacing += nearest.norm() / points.len() as f64;
        let is_in_line = |step: &Point| step.normalize().dot(&nearest.normalize()).abs() > IN_LINE;
        in_line += usize::from(others.iter().take(2).all(is_in_line));
    }
    let is_curve = 4 * in_line >= 3 * points.len();
    gap < NEAR || (gap < UNCOVERED * spacing && !is_curve)
}
