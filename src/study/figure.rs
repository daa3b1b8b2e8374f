//! What a study finds, and its form as CSV.

use optimizer::solver::{Algorithm, Goal};

use super::statistics::Draws;

pub struct Figure {
    /// The stem of its files' names.
    pub name: &'static str,
    pub title: String,
    pub caption: String,
    pub content: Content,
}

pub enum Content {
    /// One point for each algorithm.
    Ranking(Quantity, Vec<Curve>),
    Curves {
        x: Axis,
        y: Axis,
        curves: Vec<Curve>,
    },
    Map(Map),
}

#[derive(Clone, Copy)]
pub struct Axis {
    pub label: &'static str,
    pub column: &'static str,
}

pub const POWER: Axis = Axis { label: "Total transmit power (dBm)", column: "total_power_dbm" };

/// How a goal's own figure is shown.
#[derive(Clone, Copy)]
pub struct Quantity {
    /// In a figure's title, and over a table.
    pub name: &'static str,
    pub full_name: &'static str,
    pub unit: &'static str,
    pub axis: Axis,
    /// For what is gained over fixed antennas, and for what is lost by placing on an estimate.
    pub gain: Axis,
    pub loss: Axis,
    /// 1 if more is better, and −1 if less is.
    pub sign: f64,
}

impl Quantity {
    pub fn of(goal: Goal) -> Quantity {
        let rate = |name, label, column| Quantity {
            name,
            full_name: name,
            unit: "bps/Hz",
            axis: Axis { label, column },
            gain: Axis { label: "Rate gained over fixed antennas (bps/Hz)", column: "gain_bps_hz" },
            loss: Axis { label: "Rate under that on exact FRI (bps/Hz)", column: "loss_bps_hz" },
            sign: 1.0,
        };
        match goal {
            Goal::MaxMinRate => rate("Least rate", "Least rate of any user (bps/Hz)", "min_rate_bps_hz"),
            Goal::SumRate => rate("Sum rate", "Sum rate (bps/Hz)", "sum_rate_bps_hz"),
            _ => Quantity {
                name: "Power",
                full_name: "Total transmit power",
                unit: "dBm",
                axis: POWER,
                gain: Axis { label: "Power saved over fixed antennas (dB)", column: "gain_db" },
                loss: Axis { label: "Power over that on exact FRI (dB)", column: "loss_db" },
                sign: -1.0,
            },
        }
    }
}

pub struct Curve {
    pub algorithm: Algorithm,
    /// Which of several quantities of one algorithm this is.
    pub part: Option<&'static str>,
    pub points: Vec<(f64, Draws)>,
}

/// Channel gain over a plane. Lengths are in wavelengths.
pub struct Map {
    pub axis_names: [char; 2],
    pub ranges: [[f64; 2]; 2],
    pub side: usize,
    pub gain_db: Vec<f64>,
    pub marks: Vec<Mark>,
}

pub struct Mark {
    pub algorithm: Algorithm,
    pub at: [f64; 2],
    pub gain_db: f64,
}

impl Map {
    /// The place of sample number `step` along the first or second axis.
    pub fn coordinate(&self, axis: usize, step: f64) -> f64 {
        let [low, high] = self.ranges[axis];
        low + (high - low) * step / (self.side - 1) as f64
    }
}

impl Curve {
    pub fn label(&self) -> String {
        self.part.map_or(self.algorithm.name().into(), |part| format!("{}, {part}", self.algorithm.name()))
    }
}

impl Figure {
    pub fn curves(&self) -> &[Curve] {
        match &self.content {
            Content::Ranking(_, curves) | Content::Curves { curves, .. } => curves,
            Content::Map(_) => &[],
        }
    }

    pub fn csv(&self) -> String {
        let (x_column, y_column) = match &self.content {
            Content::Ranking(quantity, _) => (None, quantity.axis.column),
            Content::Curves { x, y, .. } => (Some(x.column), y.column),
            Content::Map(map) => return map_csv(map),
        };
        let keys = |algorithm: &str, part: Option<&str>, x: Option<&str>| {
            [Some(algorithm), part, x].into_iter().flatten().collect::<Vec<_>>().join(",")
        };
        let part_column = self.curves().iter().any(|curve| curve.part.is_some()).then_some("quantity");
        let mut text =
            format!("{},{y_column},ci95_low,ci95_high,draws,infeasible\n", keys("algorithm", part_column, x_column));
        for curve in self.curves() {
            for (x, samples) in &curve.points {
                let estimate = samples.estimate();
                let interval =
                    estimate.filter(|estimate| estimate.margin.is_some()).map(|estimate| estimate.interval());
                let values = [
                    estimate.map(|estimate| estimate.mean),
                    interval.map(|ends| ends[0]),
                    interval.map(|ends| ends[1]),
                ];
                let values = values.map(|value| value.map_or(String::new(), |value| format!("{value:.4}"))).join(",");
                let keys = keys(curve.algorithm.name(), curve.part, x_column.and(Some(&x.to_string())));
                text += &format!("{keys},{values},{},{}\n", samples.0.len(), samples.infeasible());
            }
        }
        text
    }
}

fn map_csv(map: &Map) -> String {
    let rows = map.gain_db.iter().enumerate().map(|(index, gain_db)| {
        let (first, second) =
            (map.coordinate(0, (index % map.side) as f64), map.coordinate(1, (index / map.side) as f64));
        format!("{first:.4},{second:.4},{gain_db:.3}\n")
    });
    format!("{}_wavelengths,{}_wavelengths,gain_db\n", map.axis_names[0], map.axis_names[1]) + &rows.collect::<String>()
}
