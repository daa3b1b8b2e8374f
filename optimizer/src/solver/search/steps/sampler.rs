//! Positions that cover a user's region evenly.

use crate::channel::Point;
use crate::kernels::{LaneRng, Lanes};
use crate::solver::problem::{Antenna, UserModel};

/// The strides of Roberts' sequence, whose every run covers a box evenly.
pub const STRIDES: [f64; 3] = [0.819_172_513_396_164, 0.671_043_606_703_789, 0.549_700_477_901_970];
/// The best place is often on a bound, so places reach this many wavelengths past the bounds and are brought back.
pub const OVERREACH: f64 = 0.12;
/// Far from a user's home a place seldom pays. So where its region reaches further than this many wavelengths, places
/// are drawn towards the home, most of them to within this distance.
const NEIGHBOURHOOD: f64 = 1.5;

/// The place that an antenna should keep near: where the slide stands, or else where errors of direction matter least.
#[inline(always)]
pub fn home(user: &UserModel, antenna: &Antenna) -> Option<Point> {
    antenna.anchor.or((user.uncertainty.aod > 0.0).then(|| antenna.region.clamp(Point::zeros())))
}

/// An endless supply of positions that cover a user's region.
pub struct Sampler<'a, V> {
    antenna: &'a Antenna,
    home: Option<Point>,
    /// In ±1/2.
    unit: [V; 3],
}

impl<'a, V: Lanes> Sampler<'a, V> {
    #[inline(always)]
    pub fn new(user: &UserModel, antenna: &'a Antenna, zero: V, rng: &mut LaneRng) -> Self {
        let mut unit = [zero; 3];
        for (unit, stride) in unit.iter_mut().zip(STRIDES) {
            *unit = zero.splat(rng.fraction()).plus(zero.lane_numbers(), zero.splat(stride));
        }
        Sampler { antenna, home: home(user, antenna), unit }
    }

    #[inline(always)]
    pub fn next(&mut self, rng: &mut LaneRng) -> [V; 3] {
        let (region, zero, mut position) = (&self.antenna.region, self.unit[0].splat(0.0), self.unit);
        let mut share = None;
        for (axis, (unit, position)) in self.unit.iter_mut().zip(&mut position).enumerate() {
            *unit += zero.splat(STRIDES[axis] * V::COUNT as f64);
            *unit = *unit - unit.round();
            let (middle, half) =
                ((region.min[axis] + region.max[axis]) / 2.0, (region.max[axis] - region.min[axis]) / 2.0);
            *position = zero.splat(middle).plus(*unit, zero.splat(2.0 * (half + OVERREACH * half.min(1.0))));
            if let Some(home) = self.home.filter(|_| half > NEIGHBOURHOOD) {
                let random = if let Some(random) = share { random } else { *share.insert(rng.uniform(zero)) };
                let share = ((random * random) * (random * random)).max(zero.splat(NEIGHBOURHOOD / half));
                *position = zero.splat(home[axis]).plus(*position - zero.splat(home[axis]), share);
            }
        }
        self.antenna.project(position)
    }
}
