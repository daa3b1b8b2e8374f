//! Where events end up: the log, the metrics, the page's figures and the journal. Nothing here calls back.
//!
//! A system with no daemon only reads journals.

#[cfg(unix)]
mod dashboard;
#[cfg(unix)]
mod history;
pub mod journal;
#[cfg(unix)]
mod log;
#[cfg(unix)]
mod metrics;
#[cfg(unix)]
mod observer;
#[cfg(unix)]
mod survey_view;

#[cfg(unix)]
pub use {
    dashboard::{Dashboard, MapKind},
    observer::Observer,
};
