//! Where events end up: the log, the metrics, the page's figures and the journal. Nothing here calls back.

mod board;
mod history;
pub mod journal;
mod log;
mod metrics;
mod observer;
mod throttle;

pub use board::Board;
pub use observer::Observer;
pub use throttle::Throttle;
