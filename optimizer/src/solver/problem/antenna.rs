//! An antenna that can move: whose it is, where it may go, and where its slide stands.

use crate::channel::{Point, Region, Scene};
use crate::kernels::Lanes;

/// Whose channel an antenna's position changes.
#[derive(Clone, Copy)]
pub enum Owner {
    /// The user with this index among those being placed.
    User(usize),
    /// The base station's antenna with this index.
    Array(usize),
}

/// What keeps an antenna to a part of its region.
#[derive(Clone, Copy)]
pub enum Constraint {
    /// No further than this many wavelengths from its reference point, on each axis.
    NearReference(f64),
}

#[derive(Clone, Copy)]
pub struct Antenna {
    pub owner: Owner,
    /// Where it may stand, under all of its constraints.
    pub region: Region,
    /// Where its slide stands, if travel counts.
    pub anchor: Option<Point>,
    reference_m: Point,
    region_m: Region,
    wavelength_m: f64,
}

impl Antenna {
    /// The antenna of the scene's `user`.
    pub fn of_user(scene: &Scene, user: usize, owner: Owner, stands_m: Option<Point>) -> Antenna {
        let user = &scene.users[user];
        Antenna::new(owner, (user.paths.reference_m, scene.wavelength_m), user.region_m, stands_m)
    }

    /// The base station's antenna at `index`. Its reference point is the origin of the array's axes.
    pub fn of_array(scene: &Scene, index: usize, region_m: Region, stands_m: Option<Point>) -> Antenna {
        Antenna::new(Owner::Array(index), (Point::zeros(), scene.wavelength_m), region_m, stands_m)
    }

    fn new(
        owner: Owner,
        (reference_m, wavelength_m): (Point, f64),
        region_m: Region,
        stands_m: Option<Point>,
    ) -> Antenna {
        let inward = |point_m: Point| (point_m - reference_m) / wavelength_m;
        let region = Region { min: inward(region_m.min), max: inward(region_m.max) };
        Antenna { owner, region, anchor: stands_m.map(inward), reference_m, region_m, wavelength_m }
    }

    /// The user whose antenna it is.
    #[inline(always)]
    pub fn user(&self) -> Option<usize> {
        if let Owner::User(user) = self.owner { Some(user) } else { None }
    }

    /// Whether its region is one point.
    #[inline(always)]
    pub fn is_fixed(&self) -> bool {
        self.region.min == self.region.max
    }

    pub fn constrained(self, constraint: Constraint) -> Antenna {
        let Constraint::NearReference(reach) = constraint;
        let [min, max] = [-reach, reach].map(|corner| self.region.clamp(Point::repeat(corner)));
        Antenna { region: Region { min, max }, ..self }
    }

    /// How far from the reference point the region reaches, on any axis.
    pub fn reach(&self) -> f64 {
        self.region.min.amax().max(self.region.max.amax())
    }

    /// The nearest position that is allowed, in each lane.
    #[inline(always)]
    pub fn project<V: Lanes>(&self, mut position: [V; 3]) -> [V; 3] {
        for (axis, x) in position.iter_mut().enumerate() {
            *x = x.max(x.splat(self.region.min[axis])).min(x.splat(self.region.max[axis]));
        }
        position
    }

    pub fn in_wavelengths(&self, position_m: Point) -> Point {
        (position_m - self.reference_m) / self.wavelength_m
    }

    /// The position in metres, inside the region. A coordinate that is still that of `stood_m` comes back unchanged.
    pub fn in_metres(&self, position: Point, stood_m: Point) -> Point {
        let (moved_m, stood) = (self.reference_m + position * self.wavelength_m, self.in_wavelengths(stood_m));
        let unmoved = |axis: usize| position[axis] == stood[axis] || !moved_m[axis].is_finite();
        self.region_m.clamp(Point::from_fn(|axis, _| if unmoved(axis) { stood_m[axis] } else { moved_m[axis] }))
    }
}
