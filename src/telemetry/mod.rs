//! Where events end up: the log, the metrics, the page's figures and the journal. Nothing here calls back.

mod dashboard;
mod history;
pub mod journal;
mod log;
mod metrics;
mod observer;
mod survey_view;

pub use dashboard::{Dashboard, MapKind};
pub use observer::Observer;
