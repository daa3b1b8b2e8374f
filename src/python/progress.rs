//! Tells a Python function how far some work has come, once that has taken long enough to be waited for.

use std::time::Instant;

use optimizer::estimate::FitProgress;
use pyo3::prelude::*;

use crate::cli::progress::{PROGRESS_PERIOD, QUIET};

pub struct ProgressCalls {
    /// Takes the seconds so far, the share that is done if a fit is running, and whether the work has ended.
    function: Option<Py<PyAny>>,
    began: Instant,
    last_call: Option<Instant>,
}

impl ProgressCalls {
    pub fn new(function: Option<Py<PyAny>>) -> ProgressCalls {
        ProgressCalls { function, began: Instant::now(), last_call: None }
    }

    pub fn call_if_due(&mut self, py: Python<'_>, fit: Option<&FitProgress>) -> PyResult<()> {
        if Instant::now() < self.last_call.map_or(self.began + QUIET, |last| last + PROGRESS_PERIOD) {
            return Ok(());
        }
        self.last_call = Some(Instant::now());
        self.call(py, fit.filter(|fit| fit.is_running()).map(FitProgress::share), false)
    }

    pub fn finish(self, py: Python<'_>) -> PyResult<()> {
        self.last_call.map_or(Ok(()), |_| self.call(py, None, true))
    }

    fn call(&self, py: Python<'_>, share: Option<f64>, has_ended: bool) -> PyResult<()> {
        let Some(function) = &self.function else { return Ok(()) };
        function.call1(py, (self.began.elapsed().as_secs_f64(), share, has_ended)).map(drop)
    }
}
