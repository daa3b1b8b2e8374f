//! Tells a Python function how far a fit has come, once that has taken long enough to be waited for.

use std::time::Instant;

use optimizer::estimate::FitProgress;
use pyo3::prelude::*;

use crate::cli::estimate::{PROGRESS_PERIOD, QUIET};

pub struct ProgressCalls {
    /// Takes the share that is done.
    function: Option<Py<PyAny>>,
    due: Instant,
    has_called: bool,
}

impl ProgressCalls {
    pub fn new(function: Option<Py<PyAny>>) -> ProgressCalls {
        ProgressCalls { function, due: Instant::now() + QUIET, has_called: false }
    }

    pub fn call_if_due(&mut self, py: Python<'_>, progress: &FitProgress) -> PyResult<()> {
        /// 1 is kept for the last call.
        const NEARLY: f64 = 0.99;
        if let Some(function) = self.function.as_ref().filter(|_| Instant::now() >= self.due && progress.is_running()) {
            (self.due, self.has_called) = (Instant::now() + PROGRESS_PERIOD, true);
            function.call1(py, (progress.share().min(NEARLY),))?;
        }
        Ok(())
    }

    pub fn finish(self, py: Python<'_>) -> PyResult<()> {
        self.function.filter(|_| self.has_called).map_or(Ok(()), |function| function.call1(py, (1.0,)).map(drop))
    }
}
