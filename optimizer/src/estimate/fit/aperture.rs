//! The points that were measured, as an array: which plane waves it can tell apart. Lengths are in wavelengths.

use std::f64::consts::{PI, TAU};

use nalgebra::{Matrix3, Vector3};

use crate::channel::Point;
use crate::kernels::algebra::{Matrix, argsort_descending, cis_turns};
use crate::kernels::waves;
pub use crate::kernels::waves::steering;

/// A direction of departure, or its part along the axes on which the points are spread.
pub type WaveVector = Vector3<f64>;

/// Points that lie this close to a plane or a line, as a root mean square, are taken to lie on it.
const FLAT: f64 = 0.004;
/// The step of a search grid times the points' spread. A wave between grid points loses about 1 dB.
const STEP_BY_SPREAD: f64 = 0.11;
/// The coarsest step, which small apertures get.
const COARSEST_STEP: f64 = 0.3;
const MOST_CANDIDATES: f64 = 300_000.0;

/// The principal axes of the points. In this frame a line lies along x, and a plane in x and y.
#[derive(Clone, Debug)]
pub struct PrincipalAxes {
    pub centre: Point,
    /// A column for each axis, the widest first.
    axes: Matrix3<f64>,
    /// The root mean square of the points along each axis.
    spread: Vector3<f64>,
    /// 0 for one place, 1 for a line, 2 for a plane, 3 for a box.
    pub dimensions: usize,
}

impl PrincipalAxes {
    pub fn new(points: &[Point]) -> PrincipalAxes {
        let count = points.len() as f64;
        let centre = points.iter().sum::<Point>() / count;
        let moments: Matrix3<f64> = points.iter().map(|point| (point - centre) * (point - centre).transpose()).sum();
        let found = nalgebra::DMatrix::from_column_slice(3, 3, (moments / count).as_slice()).symmetric_eigen();
        let order = argsort_descending(found.eigenvalues.as_slice());
        let spread = Vector3::from_fn(|axis, _| found.eigenvalues[order[axis]].max(0.0).sqrt());
        let axes = Matrix3::from_fn(|row, axis| found.eigenvectors[(row, order[axis])]);
        PrincipalAxes { centre, axes, spread, dimensions: spread.iter().filter(|&&spread| spread > FLAT).count() }
    }

    /// `point` in this frame, moved on to the line or the plane.
    pub fn local(&self, point: &Point) -> Point {
        let mut local = self.axes.tr_mul(&(point - self.centre));
        local.as_mut_slice()[self.dimensions..].fill(0.0);
        local
    }

    /// How far `point` is from the line or the plane.
    pub fn distance_off(&self, point: &Point) -> f64 {
        (point - self.centre - self.axes * self.local(point)).norm()
    }

    /// A unit vector in the user's frame with `vector` as its part along the line or the plane.
    pub fn departure(&self, mut vector: WaveVector) -> WaveVector {
        if self.dimensions < 3 {
            vector.as_mut_slice()[self.dimensions..].fill(0.0);
            vector[self.dimensions] = (1.0 - vector.norm_squared()).max(0.0).sqrt();
        }
        (self.axes * vector).normalize()
    }

    /// Where the wave vectors of real waves lie.
    pub fn physical(&self) -> Domain {
        if self.dimensions == 3 { Domain::Sphere } else { Domain::Ball { dimensions: self.dimensions, radius: 1.0 } }
    }

    /// Where the differences between them lie.
    pub fn differences(&self) -> Domain {
        Domain::Ball { dimensions: self.dimensions, radius: 2.0 }
    }

    /// The distance between wave vectors that a search must not step over.
    pub fn step(&self) -> f64 {
        self.step_along(0)
    }

    fn step_along(&self, axis: usize) -> f64 {
        (STEP_BY_SPREAD / self.spread[axis]).min(COARSEST_STEP)
    }

    /// Whether two waves that differ by `offset` are beyond each other's main lobe.
    pub fn resolves(&self, offset: &WaveVector) -> bool {
        TAU * offset.component_mul(&self.spread).norm() > 2.0
    }

    /// The top of the lobe of the points' array factor that `offset` is on: a line fitted to the phases left over.
    pub fn nearest_lobe(&self, points: &[Point], mut offset: WaveVector) -> WaveVector {
        for _ in 0..4 {
            let wave = steering(points, &[offset]);
            // Where the points mostly agree, a phase is near its sine over their mean cosine.
            let mean = wave.mean();
            let weight = mean.conj() / mean.norm_sqr().max(0.5);
            let tilt: Point = points.iter().zip(&wave).map(|(point, entry)| point * (entry * weight).im).sum();
            offset -= tilt.zip_map(&self.spread, |tilt, spread| tilt / spread.max(FLAT).powi(2))
                / (TAU * points.len() as f64);
        }
        offset
    }

    /// The square of `local`'s distance from the centre, in units of the points' spread along each axis.
    pub fn leverage(&self, local: &Point) -> f64 {
        local.zip_map(&self.spread, |along, spread| along / spread.max(FLAT)).norm_squared()
    }

    /// How many steps a grid over a ball takes from its centre along each axis, and its points over the most allowed.
    fn steps_in_ball(&self, dimensions: usize, radius: f64) -> (Vector3<f64>, f64) {
        // A grid in three dimensions has so many points that a somewhat coarser one pays.
        let step = |axis| self.step_along(axis) * if dimensions == 3 { 1.3 } else { 1.0 };
        let steps = Vector3::from_fn(|axis, _| if axis < dimensions { radius / step(axis) } else { 0.0 });
        (steps, (steps.map(|steps| 2.0 * steps + 1.0).product() / MOST_CANDIDATES).max(1.0))
    }

    /// Whether a grid over the differences of wave vectors can be fine enough: in a cube, up to about 10 wavelengths.
    pub fn can_search_differences(&self) -> bool {
        self.steps_in_ball(self.dimensions, 2.0).1 < 2.0
    }

    /// A grid over `domain`, fine enough to find any wave unless that takes too many points.
    pub fn candidates(&self, domain: Domain) -> Vec<WaveVector> {
        let Domain::Ball { dimensions, radius } = domain else {
            return sphere((2.0 * TAU / self.step().powi(2)).min(MOST_CANDIDATES) as usize);
        };
        let (steps, excess) = self.steps_in_ball(dimensions, radius);
        let steps = steps.map(|steps| (steps / excess.powf((dimensions as f64).recip())).ceil() as i32);
        let along =
            |axis: usize| (-steps[axis]..=steps[axis]).map(move |i| f64::from(i) / f64::from(steps[axis].max(1)));
        let cube = along(0).flat_map(|x| along(1).flat_map(move |y| along(2).map(move |z| Vector3::new(x, y, z))));
        cube.filter(|k| k.norm() < 1.0 + 0.5 / f64::from(steps.x)).map(|k| domain.nearest(k * radius)).collect()
    }

    /// How many waves of equal power stand for scattering from all directions, between points up to `span` apart.
    ///
    /// Waves a distance s apart on the sphere repeat themselves over 1/s wavelengths, and each covers an area of s².
    pub fn diffuse_count(&self, span: f64) -> usize {
        let reach = span + 0.3;
        match self.dimensions {
            1 => (2.0 * reach) as usize + 4,
            _ => (TAU * reach * reach) as usize * self.sides() + 8,
        }
    }

    /// Those waves.
    pub fn diffuse_vectors(&self, count: usize) -> Vec<WaveVector> {
        match self.dimensions {
            1 => sphere(count).iter().map(|k| Vector3::new(k.z, 0.0, 0.0)).collect(),
            _ => sphere(2 * count / self.sides())[..count].to_vec(),
        }
    }

    /// Points in or near a plane cannot tell its two sides apart, so half of the sphere will do.
    fn sides(&self) -> usize {
        if self.spread.z < 2.0 * FLAT { 1 } else { 2 }
    }
}

/// Unit vectors spread evenly, on a Fibonacci spiral from +z to −z.
fn sphere(count: usize) -> Vec<WaveVector> {
    let golden = (1.0 + 5f64.sqrt()) / 2.0;
    let at = |index: f64| {
        let z = 1.0 - 2.0 * index / count as f64;
        let around = cis_turns(golden * index) * (1.0 - z * z).sqrt();
        Vector3::new(around.re, around.im, z)
    };
    (0..count).map(|index| at(index as f64 + 0.5)).collect()
}

/// The correlation between points of scattering that comes evenly from all directions: sinc(2·distance).
pub fn diffuse_correlation(rows: &[Point], columns: &[Point]) -> Matrix {
    Matrix::from_fn(rows.len(), columns.len(), |row, column| {
        let distance = (rows[row] - columns[column]).norm();
        if distance < 1e-6 { 1.0 } else { cis_turns(distance).im / (2.0 * PI * distance) }.into()
    })
}

/// The wave vectors that a model may use.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Domain {
    Sphere,
    Ball { dimensions: usize, radius: f64 },
}

impl Domain {
    pub fn nearest(self, vector: WaveVector) -> WaveVector {
        match self {
            Self::Sphere => vector.try_normalize(0.0).unwrap_or(Vector3::x()),
            Self::Ball { radius, .. } => vector.cap_magnitude(radius),
        }
    }

    /// The directions in which `vector` can move, if it would like to go along `downhill`.
    pub fn tangents(self, vector: &WaveVector, downhill: &WaveVector) -> Vec<WaveVector> {
        let dimensions = match self {
            Self::Ball { dimensions, radius } if vector.norm() < radius - 1e-9 || downhill.dot(vector) <= 0.0 => {
                return (0..dimensions).map(|axis| Vector3::ith(axis, 1.0)).collect();
            }
            Self::Ball { dimensions, .. } => dimensions,
            Self::Sphere => 3,
        };
        let across = vector.cross(&if vector.z.abs() < 0.9 { Vector3::z() } else { Vector3::x() }).normalize();
        [across, vector.cross(&across).normalize()][..dimensions - 1].to_vec()
    }
}

/// Many waves to be tried on the same points.
pub struct Dictionary {
    points: Vec<Point>,
    pub vectors: Vec<WaveVector>,
}

impl Dictionary {
    pub fn new(points: &[Point], vectors: Vec<WaveVector>) -> Dictionary {
        Dictionary { points: points.to_vec(), vectors }
    }

    /// ‖aᴴ·`columns`‖² for every wave a.
    pub fn strengths(&self, columns: &Matrix) -> Vec<f64> {
        waves::strengths(&self.points, &self.vectors, columns)
    }

    /// For each column y, the waves a with an |aᴴy|² above `least`, from the greatest down.
    pub fn matches(&self, columns: &Matrix, least: f64) -> impl Iterator<Item = Vec<WaveVector>> {
        waves::matches(&self.points, &self.vectors, columns, least).into_iter().map(|mut found| {
            found.sort_by(|a, b| b.0.total_cmp(&a.0));
            found.into_iter().map(|(_, index)| self.vectors[index]).collect()
        })
    }

    /// For each column, the wave that is strongest in it.
    pub fn best_matches(&self, columns: &Matrix) -> impl Iterator<Item = WaveVector> {
        waves::best_matches(&self.points, &self.vectors, columns).into_iter().map(|index| self.vectors[index])
    }

    /// The `count` waves that are strongest in `columns`.
    pub fn strongest(&self, columns: &Matrix, count: usize) -> Vec<WaveVector> {
        let strengths = self.strengths(columns);
        let mut order: Vec<usize> = (0..strengths.len()).collect();
        if count < order.len() {
            order.select_nth_unstable_by(count, |&a, &b| strengths[b].total_cmp(&strengths[a]));
        }
        order.iter().take(count).map(|&index| self.vectors[index]).collect()
    }
}
