//! A slide's geometry and habits, and the mapping between its user's and its controller's axes.

use std::array::from_fn;
use std::time::Duration;

/// Three coordinates in millimetres.
pub(crate) type PointMm = [f64; 3];

/// The controller's names for its axes.
pub(crate) const AXIS_NAMES: [char; 3] = ['X', 'Y', 'Z'];

/// How a slide finds its position.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Homing {
    /// It homes whenever its position is unknown.
    Auto,
    /// It homes on request.
    Manual,
    /// It has no switches: the controller's counters are all there is.
    None,
}

/// One slide, whatever its controller speaks. The numbers must be finite.
#[derive(Clone, Debug, PartialEq)]
pub struct Spec {
    /// Machine coordinates of the user's origin, in the controller's axis order.
    pub origin_mm: [f64; 3],
    /// The lower end of the travel on the user's axes.
    pub min_mm: [f64; 3],
    /// The upper end of the travel on the user's axes.
    pub max_mm: [f64; 3],
    /// For each of the user's axes, the controller's axis that moves it: a permutation of 0, 1, 2.
    pub axes: [usize; 3],
    /// For each of the user's axes, whether the controller counts the other way.
    pub reversed: [bool; 3],
    /// The speed of a move.
    pub speed_mm_s: f64,
    /// How the position is found.
    pub homing: Homing,
    /// How long homing may take, if not what the controller's settings suggest.
    pub homing_timeout: Option<Duration>,
    /// How long vibration takes to die down after a move.
    pub settle: Duration,
    /// Every target is approached over at least this distance along the user's positive axes.
    pub backlash_mm: f64,
}

impl Default for Spec {
    /// A cube of ±10 mm in the middle of a 30 mm Grbl machine.
    fn default() -> Self {
        Spec {
            origin_mm: [-15.0; 3],
            min_mm: [-10.0; 3],
            max_mm: [10.0; 3],
            axes: [0, 1, 2],
            reversed: [false; 3],
            speed_mm_s: 20.0,
            homing: Homing::Auto,
            homing_timeout: None,
            settle: Duration::ZERO,
            backlash_mm: 0.0,
        }
    }
}

impl Spec {
    /// Machine coordinates of a point given about the user's origin.
    pub fn to_machine(&self, user_mm: [f64; 3]) -> [f64; 3] {
        let mut machine = self.origin_mm;
        for (axis, offset) in user_mm.into_iter().enumerate() {
            machine[self.axes[axis]] += self.sign(axis) * offset;
        }
        machine
    }

    /// The inverse of [`Spec::to_machine`], to the picometre so that the travel's ends come out exact.
    pub fn to_user(&self, machine_mm: [f64; 3]) -> [f64; 3] {
        from_fn(|axis| {
            let offset = machine_mm[self.axes[axis]] - self.origin_mm[self.axes[axis]];
            (self.sign(axis) * offset * 1e9).round() / 1e9 + 0.0
        })
    }

    /// The travel in machine coordinates.
    pub(crate) fn travel(&self) -> Bounds {
        Bounds::spanning(self.to_machine(self.min_mm), self.to_machine(self.max_mm))
    }

    /// Which of the controller's axes have any travel. The others are fixed.
    pub(crate) fn moving_axes(&self) -> [bool; 3] {
        let Bounds { low, high } = self.travel();
        from_fn(|i| low[i] < high[i])
    }

    /// Whether every axis that has a travel is within `margin_mm` of it.
    pub(crate) fn is_inside_travel(&self, at: PointMm, margin_mm: f64) -> bool {
        let Bounds { low, high } = self.travel();
        (0..3).all(|i| low[i] == high[i] || (low[i] - margin_mm..=high[i] + margin_mm).contains(&at[i]))
    }

    /// The same slide with these fixed axes at machine zero, which is how an ignored axis reads.
    pub(crate) fn ignoring(&self, ignored: [bool; 3]) -> Spec {
        let fixed_at = self.travel().low;
        let origin_mm = from_fn(|i| self.origin_mm[i] - if ignored[i] { fixed_at[i] } else { 0.0 });
        Spec { origin_mm, ..self.clone() }
    }

    /// The direction of the final approach on each of the controller's axes.
    pub(crate) fn approach(&self) -> PointMm {
        let mut direction = [1.0; 3];
        for axis in 0..3 {
            direction[self.axes[axis]] = self.sign(axis);
        }
        direction
    }

    fn sign(&self, axis: usize) -> f64 {
        if self.reversed[axis] { -1.0 } else { 1.0 }
    }
}

/// A box along the axes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bounds {
    pub low: PointMm,
    pub high: PointMm,
}

impl Bounds {
    pub fn spanning(a: PointMm, b: PointMm) -> Self {
        Bounds { low: from_fn(|i| a[i].min(b[i])), high: from_fn(|i| a[i].max(b[i])) }
    }

    pub fn contains(&self, point: PointMm, margin: f64) -> bool {
        (0..3).all(|i| point[i] >= self.low[i] - margin && point[i] <= self.high[i] + margin)
    }
}

/// Whether two points differ by at most `margin` on every axis.
pub(crate) fn near(a: PointMm, b: PointMm, margin: f64) -> bool {
    (0..3).all(|i| (a[i] - b[i]).abs() <= margin)
}

pub(crate) fn distance(a: PointMm, b: PointMm) -> f64 {
    (0..3).map(|i| (a[i] - b[i]).powi(2)).sum::<f64>().sqrt()
}

/// A duration from a figure that a controller may have made absurd: at most a day.
pub(crate) fn seconds(value: f64) -> Duration {
    const DAY_S: f64 = 86_400.0;
    Duration::from_nanos((value.clamp(0.0, DAY_S) * 1e9).ceil() as u64)
}
