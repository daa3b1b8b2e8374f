//! Points, directions, boxes and array layouts.

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

/// A position, as x, y and z.
pub type Point = Vector3<f64>;

/// The unit vector of an elevation and an azimuth, in radians.
pub fn direction(elevation: f64, azimuth: f64) -> Vector3<f64> {
    Vector3::new(elevation.cos() * azimuth.cos(), elevation.cos() * azimuth.sin(), elevation.sin())
}

/// The box in which an antenna may move. `min == max` fixes an axis.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Region {
    /// The corner with the lowest coordinates.
    pub min: Point,
    /// The opposite corner.
    pub max: Point,
}

impl Region {
    /// A cube about the origin.
    pub fn cube(half_side: f64) -> Self {
        Region { min: Point::repeat(-half_side), max: Point::repeat(half_side) }
    }

    /// The region of an antenna that cannot move.
    pub fn point(at: Point) -> Self {
        Region { min: at, max: at }
    }

    /// The point of the region that is nearest to `point`.
    pub fn clamp(&self, point: Point) -> Point {
        point.sup(&self.min).inf(&self.max)
    }

    /// The same box, moved by `offset`.
    #[must_use]
    pub fn shifted(&self, offset: Point) -> Region {
        Region { min: self.min + offset, max: self.max + offset }
    }

    /// The least distance between a point of this box and one of the `other`.
    pub fn distance(&self, other: &Region) -> f64 {
        (self.min - other.max).sup(&(other.min - self.max)).sup(&Point::zeros()).norm()
    }

    /// What the two have in common, if anything.
    pub fn intersection(&self, other: &Region) -> Option<Region> {
        let (min, max) = (self.min.sup(&other.min), self.max.inf(&other.max));
        (min <= max).then_some(Region { min, max })
    }
}

/// The plane of a planar array.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize)]
#[cfg_attr(feature = "schemars", derive(schemars::JsonSchema))]
#[serde(rename_all = "lowercase")]
pub enum Plane {
    /// The first index runs along x, and the second along y.
    #[default]
    Xy,
    /// Along x, and then z.
    Xz,
    /// Along y, and then z.
    Yz,
}

/// An `n1` by `n2` grid that starts at the origin; the second index runs fastest.
pub fn planar_array(n1: usize, n2: usize, plane: Plane, spacing: f64) -> Vec<Point> {
    let (first, second) = match plane {
        Plane::Xy => (Point::x(), Point::y()),
        Plane::Xz => (Point::x(), Point::z()),
        Plane::Yz => (Point::y(), Point::z()),
    };
    (0..n1 * n2).map(|n| (first * (n / n2) as f64 + second * (n % n2) as f64) * spacing).collect()
}
