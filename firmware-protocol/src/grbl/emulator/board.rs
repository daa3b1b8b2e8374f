//! What survives a reset: the settings, and the machine that the controller is wired to.

use std::array::from_fn;
use std::collections::BTreeMap;

use crate::emulator::{Dialect, Setup};
use crate::spec::Point;
use crate::{Homing, Spec};

/// Grbl's settings as shipped.
#[rustfmt::skip]
const FACTORY: [(u16, f64); 34] = [
    (0, 10.0), (1, 25.0), (2, 0.0), (3, 0.0), (4, 0.0), (5, 0.0), (6, 0.0), (10, 1.0), (11, 0.01), (12, 0.002),
    (13, 0.0), (20, 0.0), (21, 0.0), (22, 0.0), (23, 0.0), (24, 25.0), (25, 500.0), (26, 250.0), (27, 1.0),
    (30, 1000.0), (31, 0.0), (32, 0.0), (100, 250.0), (101, 250.0), (102, 250.0), (110, 500.0), (111, 500.0),
    (112, 500.0), (120, 10.0), (121, 10.0), (122, 10.0), (130, 200.0), (131, 200.0), (132, 200.0),
];

#[derive(Clone, Debug)]
pub(crate) struct Board {
    pub dialect: Dialect,
    settings: BTreeMap<u16, f64>,
    /// Often needed, so kept apart: `$100` to `$102`.
    pub steps_per_mm: Point,
    /// Where the carriage stands at first, and where the switches close, in steps.
    pub start: [i64; 3],
    pub switches: [(i64, i64); 3],
}

impl Board {
    /// A board as shipped, but for these settings, with no switch in reach.
    pub fn new(dialect: Dialect, settings: impl IntoIterator<Item = (u16, f64)>) -> Self {
        let extra: &[_] =
            if dialect == Dialect::GrblHal { &[(10, 511.0), (40, 0.0), (398, 100.0), (680, 0.0)] } else { &[] };
        let switches = [(i64::MIN / 2, i64::MAX / 2); 3];
        let mut board = Board { dialect, settings: BTreeMap::new(), steps_per_mm: [1.0; 3], start: [0; 3], switches };
        for (number, value) in FACTORY.into_iter().chain(extra.iter().copied()).chain(settings) {
            board.set(number, value);
        }
        board
    }

    /// A brisk machine with room for the slide's travel. Its home switches close at machine zero,
    /// so that the carriage's steps are true machine coordinates.
    pub fn suiting(spec: &Spec, setup: &Setup) -> Self {
        let homes = f64::from(spec.homing != Homing::None);
        let general = [(1, 255.0), (20, homes), (21, homes), (22, homes), (24, 3000.0), (25, 9000.0), (26, 5.0)];
        let lowest = spec.travel().low;
        let per_axis = (0..3).flat_map(|i| {
            let (axis, rate) = (i as u16, (60.0 * spec.speed_mm_s).max(9000.0));
            [(110 + axis, rate), (120 + axis, 1000.0), (130 + axis, (5.0 - lowest[i]).max(10.0).ceil())]
        });
        let mut board =
            Board::new(setup.dialect, general.into_iter().chain(per_axis).chain(setup.settings.iter().copied()));
        if spec.homing != Homing::None {
            board.switches = from_fn(|i| (-board.to_steps(board.per_axis(130).map(|length| length + 1.0))[i], 0));
            board.start = board.to_steps([-4.0, -3.0, -2.0]);
        }
        board
    }

    pub fn knows(&self, number: u16) -> bool {
        self.settings.contains_key(&number)
    }

    pub fn set(&mut self, number: u16, value: f64) {
        self.settings.insert(number, value);
        if let 100..=102 = number {
            self.steps_per_mm[usize::from(number - 100)] = value.clamp(1e-3, 1e6);
        }
    }

    pub fn get(&self, number: u16) -> f64 {
        self.settings.get(&number).copied().unwrap_or(0.0)
    }

    pub fn bit(&self, number: u16, bit: usize) -> bool {
        self.get(number) as u64 >> bit & 1 == 1
    }

    pub fn per_axis(&self, first: u16) -> Point {
        from_fn(|i| self.get(first + i as u16))
    }

    /// The settings that `$$` shows.
    pub fn listed(&self) -> impl Iterator<Item = (u16, f64)> {
        let shown = |number| self.dialect != Dialect::FluidNc || matches!(number, 10 | 20..=23 | 30 | 32 | 100..);
        self.settings.iter().map(|(&number, &value)| (number, value)).filter(move |&(number, _)| shown(number))
    }

    /// The nearest steps, halves away from zero.
    pub fn to_steps(&self, mm: Point) -> [i64; 3] {
        from_fn(|i| (mm[i] * self.steps_per_mm[i]).round().clamp(f64::from(i32::MIN), f64::from(i32::MAX)) as i64)
    }

    pub fn to_mm(&self, steps: [i64; 3]) -> Point {
        from_fn(|i| steps[i] as f64 / self.steps_per_mm[i])
    }
}
