//! Whether the journal keeps up, and what it has lost. The log and the metrics both read it.

use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use tracing::{error, info};

use crate::throttle::Throttle;

/// A write that takes longer is reported, though nothing is lost until the queue is full.
const STALLED_AFTER: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Default)]
pub struct JournalFigures {
    pub lost_records: u64,
    pub waiting_records: u64,
    pub waiting_bytes: usize,
    pub is_failing: bool,
}

pub struct JournalHealth {
    path: PathBuf,
    state: Mutex<HealthState>,
}

#[derive(Default)]
struct HealthState {
    figures: JournalFigures,
    writing_since: Option<Instant>,
    throttle: Throttle,
}

impl JournalHealth {
    pub(super) fn new(path: PathBuf) -> Self {
        JournalHealth { path, state: Mutex::default() }
    }

    fn state(&self) -> MutexGuard<'_, HealthState> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn figures(&self) -> JournalFigures {
        self.state().figures
    }

    pub(super) fn enqueued(&self, bytes: usize) {
        let figures = &mut self.state().figures;
        figures.waiting_records += 1;
        figures.waiting_bytes += bytes;
    }

    pub(super) fn dequeued(&self, bytes: usize) {
        let figures = &mut self.state().figures;
        figures.waiting_records -= 1;
        figures.waiting_bytes -= bytes;
    }

    /// Runs a write, so that `look_for_stall` can see if it never ends.
    pub(super) fn timed<T>(&self, write: impl FnOnce() -> T) -> T {
        self.state().writing_since = Some(Instant::now());
        let outcome = write();
        self.state().writing_since = None;
        outcome
    }

    pub(super) fn look_for_stall(&self) {
        if self.state().writing_since.take_if(|since| since.elapsed() > STALLED_AFTER).is_some() {
            self.failed(0, "a write does not end");
        }
    }

    pub(super) fn failed(&self, lost: u64, cause: &str) {
        let mut state = self.state();
        state.figures.lost_records += lost;
        state.figures.is_failing = true;
        if let Some(suppressed) = state.throttle.admit(Instant::now(), "failed") {
            self.log_failure(state.figures.lost_records, suppressed, cause);
        }
    }

    /// What still waits at the end is lost. This last count is never held back.
    pub(super) fn abandoned(&self) {
        let figures = self.figures();
        if figures.waiting_records > 0 {
            self.log_failure(figures.lost_records + figures.waiting_records, 0, "the daemon is ending");
        }
    }

    fn log_failure(&self, lost: u64, suppressed: u64, cause: &str) {
        error!(
            event = "journal_failed",
            path = %self.path.display(), lost, suppressed,
            "cannot write the journal ({cause}), and {lost} records are lost so far: free some space or mend \
             journal.path. The slides go on"
        );
    }

    pub(super) fn succeeded(&self) {
        let mut state = self.state();
        if std::mem::take(&mut state.figures.is_failing) && state.throttle.admit(Instant::now(), "resumed").is_some() {
            info!(event = "journal_resumed", path = %self.path.display(), "the journal is being written again");
        }
    }
}
