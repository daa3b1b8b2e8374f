//! Maps over a plane of one user's region. The solver makes those of the power.

use super::geometry::{Point, Region};
use super::scene::{Paths, Scene};

/// Complex multiplications that a map may take. Large scenes get a coarser one.
const WORK: usize = 50_000_000;

/// A user's channel power gain at the carrier, on a square grid.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct GainMap {
    /// Samples along each side, both edges included.
    pub side: usize,
    /// ‖h‖² in decibels. The first of the two axes runs fastest.
    pub gain_db: Vec<f64>,
}

impl GainMap {
    /// The plane of `axes` that passes through `through_m`, with at most `side` samples a side.
    pub fn new(
        scene: &Scene,
        paths: &Paths,
        region_m: &Region,
        axes: [usize; 2],
        through_m: Point,
        side: usize,
    ) -> Self {
        let path_channels = scene.path_channels(paths);
        let side = side.min((WORK / path_channels.len().max(1)).isqrt()).max(2);
        let gain_db = plane_points(region_m, axes, through_m, side)
            .map(|at| 10.0 * (&path_channels * scene.field_response(paths, at)).norm_squared().max(1e-40).log10());
        GainMap { side, gain_db: gain_db.collect() }
    }
}

/// The least total power, with MMSE combiners and exact channels and with no power limits, on a square grid.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct PowerMap {
    /// Samples along each side, both edges included.
    pub side: usize,
    /// None where the rates cannot be met. The first of the two axes runs fastest.
    pub total_dbm: Vec<Option<f64>>,
}

/// A square grid over the region, in the plane of `axes` through `through_m`. The first axis runs fastest.
pub(crate) fn plane_points(
    region_m: &Region,
    axes: [usize; 2],
    through_m: Point,
    side: usize,
) -> impl Iterator<Item = Point> + use<> {
    let Region { min, max } = *region_m;
    (0..side * side).map(move |index| {
        let mut at = through_m;
        for (axis, step) in axes.into_iter().zip([index % side, index / side]) {
            at[axis] = min[axis] + (max[axis] - min[axis]) * step as f64 / (side - 1) as f64;
        }
        at
    })
}
