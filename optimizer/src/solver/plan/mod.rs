//! Whom to serve, and the exact report. Every power, combiner and rate that is returned comes from here, on the plain
//! channel model.

mod admission;
mod channels;
mod expand;
mod figure_map;
mod placer;
mod planner;
mod positions;
mod power_map;
mod report;
mod sharing;

pub use figure_map::FigureMap;
pub use planner::{place, serve_at};
