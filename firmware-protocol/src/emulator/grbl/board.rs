//! What survives a reset: the settings, and the machine that the controller is wired to.

use std::array::from_fn;
use std::collections::BTreeMap;

use crate::emulator::setup::{Quirks, Setup};
use crate::grbl::Dialect;
use crate::spec::{AXIS_NAMES, Homing, PointMm, Spec};

/// Grbl's settings as shipped.
#[rustfmt::skip]
const FACTORY: [(u16, f64); 34] = [
    (0, 10.0), (1, 25.0), (2, 0.0), (3, 0.0), (4, 0.0), (5, 0.0), (6, 0.0), (10, 1.0), (11, 0.01), (12, 0.002),
    (13, 0.0), (20, 0.0), (21, 0.0), (22, 0.0), (23, 0.0), (24, 25.0), (25, 500.0), (26, 250.0), (27, 1.0),
    (30, 1000.0), (31, 0.0), (32, 0.0), (100, 250.0), (101, 250.0), (102, 250.0), (110, 500.0), (111, 500.0),
    (112, 500.0), (120, 10.0), (121, 10.0), (122, 10.0), (130, 200.0), (131, 200.0), (132, 200.0),
];
/// Some of those that grblHAL adds or changes.
const GRBLHAL_FACTORY: [(u16, f64); 8] =
    [(10, 511.0), (39, 1.0), (40, 0.0), (44, 4.0), (45, 3.0), (46, 0.0), (398, 100.0), (680, 0.0)];
/// How far from its home switches the carriage stands at first.
const START_MM: PointMm = [4.0, 3.0, 2.0];

#[derive(Clone, Debug)]
pub(crate) struct Hardware {
    pub dialect: Dialect,
    pub quirks: Quirks,
    /// The machine axis in each column of its reports and settings.
    pub columns: Vec<usize>,
    settings: BTreeMap<u16, f64>,
    /// Often needed, so kept apart: `$100` to `$102`.
    pub steps_per_mm: PointMm,
    /// Where the carriage stands at first, and where the switches close, in steps.
    pub start: [i64; 3],
    pub switches: [(i64, i64); 3],
}

impl Hardware {
    /// A board as shipped, but for these settings, with no switch in reach.
    pub fn new(dialect: Dialect, settings: impl IntoIterator<Item = (u16, f64)>) -> Self {
        let extra = if dialect == Dialect::GrblHal { &GRBLHAL_FACTORY[..] } else { &[] };
        let switches = [(i64::MIN / 2, i64::MAX / 2); 3];
        let mut board = Hardware {
            dialect,
            quirks: Quirks::default(),
            columns: vec![0, 1, 2],
            settings: BTreeMap::new(),
            steps_per_mm: [1.0; 3],
            start: [0; 3],
            switches,
        };
        for (number, value) in FACTORY.into_iter().chain(extra.iter().copied()).chain(settings) {
            board.set(number, value);
        }
        board
    }

    /// A brisk machine with room for the slide's travel. Its switches are placed so that the
    /// carriage's steps are true machine coordinates.
    pub fn suiting(spec: &Spec, setup: &Setup, quirks: &Quirks) -> Self {
        let homes = f64::from(spec.homing != Homing::None);
        let locking = if setup.dialect == Dialect::GrblHal { 5.0 } else { 1.0 };
        let general =
            [(1, 255.0), (20, homes), (21, homes), (22, homes * locking), (24, 3000.0), (25, 9000.0), (26, 5.0)];
        let (travel, home_mm) = (spec.travel(), quirks.home_mm.unwrap_or(0.0));
        let per_axis = (0..3).flat_map(|i| {
            let (axis, rate) = (i as u16, (60.0 * spec.speed_mm_s).max(9000.0));
            let reach = (home_mm - travel.low[i]).max(travel.high[i] - home_mm);
            [(110 + axis, rate), (120 + axis, 1000.0), (130 + axis, (reach + 5.0).max(10.0).ceil())]
        });
        let mut board =
            Hardware::new(setup.dialect, general.into_iter().chain(per_axis).chain(setup.settings.iter().copied()));
        board.quirks = quirks.clone();
        if let Some(letters) = &quirks.axis_order {
            board.columns =
                letters.chars().filter_map(|name| AXIS_NAMES.iter().position(|&known| known == name)).collect();
        }
        for axis in 0..3 {
            if spec.homing != Homing::None && board.homes(axis) {
                board.place_switches(axis);
            }
        }
        board
    }

    fn place_switches(&mut self, axis: usize) {
        let steps = |mm: f64| self.to_steps([mm; 3])[axis];
        let inwards = if self.bit(23, axis) { 1.0 } else { -1.0 };
        let near = steps(self.home(axis)) - steps(inwards * self.get(27));
        let (far, start) =
            (near + steps(inwards * (self.per_axis(130)[axis] + 1.0)), near + steps(inwards * START_MM[axis]));
        (self.start[axis], self.switches[axis]) = (start, (near.min(far), near.max(far)));
    }

    /// Whether the homing cycle includes an axis.
    pub fn homes(&self, axis: usize) -> bool {
        let in_a_phase = self.dialect != Dialect::GrblHal || (44..=46).any(|phase| self.bit(phase, axis));
        in_a_phase && !self.quirks.unhomed[axis] && self.columns.contains(&axis)
    }

    /// The home position, where the controller is set to count from it.
    fn chosen_home(&self) -> Option<f64> {
        match self.dialect {
            Dialect::Grbl => None,
            Dialect::GrblHal => self.bit(22, 3).then_some(0.0),
            Dialect::FluidNc => self.quirks.home_mm,
        }
    }

    /// The machine coordinate at which homing ends.
    pub fn home(&self, axis: usize) -> f64 {
        let pull_off = self.get(27);
        self.chosen_home().unwrap_or(if self.bit(23, axis) { pull_off - self.per_axis(130)[axis] } else { -pull_off })
    }

    /// The range that soft limits allow.
    pub fn range(&self, axis: usize) -> (f64, f64) {
        let length = self.per_axis(130)[axis];
        // With hard limits on, grblHAL keeps the pull-off clear of the switches.
        let clear = if self.dialect == Dialect::GrblHal && self.bit(21, 0) { self.get(27) } else { 0.0 };
        match self.chosen_home() {
            Some(home) if self.bit(23, axis) => (home, home + length - clear),
            Some(home) => (home - length + clear, home),
            None => (clear - length, -clear),
        }
    }

    pub fn guards(&self, axis: usize) -> bool {
        self.bit(20, 0) && !self.quirks.unguarded[axis] && (self.dialect == Dialect::Grbl || self.homes(axis))
    }

    /// Whether it starts locked. grblHAL has an option for that.
    pub fn locks(&self) -> bool {
        self.bit(22, 0) && (self.dialect != Dialect::GrblHal || self.bit(22, 2))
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

    pub fn per_axis(&self, first: u16) -> PointMm {
        from_fn(|i| self.get(first + i as u16))
    }

    /// The settings that `$$` shows. It numbers axes by their columns.
    pub fn listed(&self) -> impl Iterator<Item = (u16, f64)> {
        let shown = |number| self.dialect != Dialect::FluidNc || matches!(number, 10 | 20..=23 | 30 | 32 | 100..);
        let mask = |is_set: &dyn Fn(usize) -> bool| {
            self.columns.iter().enumerate().map(|(column, &axis)| f64::from(u8::from(is_set(axis)) << column)).sum()
        };
        self.settings.iter().filter(move |&(&number, _)| shown(number)).filter_map(move |(&number, &value)| {
            let value = match number {
                20 if self.dialect == Dialect::FluidNc => f64::from(self.guards(0)),
                23 => mask(&|axis| self.bit(23, axis)),
                44..=46 => mask(&|axis| self.bit(number, axis) && self.homes(axis)),
                100..=132 => self.get(number - number % 10 + *self.columns.get(usize::from(number % 10))? as u16),
                _ => value,
            };
            Some((number, value))
        })
    }

    /// The nearest steps, halves away from zero.
    pub fn to_steps(&self, mm: PointMm) -> [i64; 3] {
        from_fn(|i| (mm[i] * self.steps_per_mm[i]).round().clamp(f64::from(i32::MIN), f64::from(i32::MAX)) as i64)
    }

    pub fn to_mm(&self, steps: [i64; 3]) -> PointMm {
        from_fn(|i| steps[i] as f64 / self.steps_per_mm[i])
    }
}
