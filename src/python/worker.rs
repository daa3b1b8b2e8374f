//! Long work that leaves Python free to run its other threads and to obey Ctrl-C.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use message::{Code, Refusal};
use optimizer::estimate::FitProgress;
use pyo3::prelude::*;

use super::progress::ProgressCalls;

const SIGNAL_POLL: Duration = Duration::from_millis(20);
/// As large as a main thread's, on which the commands run the same code.
const STACK_BYTES: usize = 8 << 20;

/// Runs `job` on a thread of its own, because Python handles signals only on the caller's. When a handler raises,
/// the job's flag is set and it is left to end by itself.
pub fn run<T: Send + 'static>(
    py: Python<'_>,
    job: impl FnOnce(&AtomicBool) -> Result<T, Refusal> + Send + 'static,
) -> PyResult<Result<T, Refusal>> {
    wait(py, job, |_| Ok(()))
}

/// The same, telling `progress` of a long job and of the `fit` that it has under way. If that raises, it counts as
/// Ctrl-C does.
pub fn run_shown<T: Send + 'static>(
    py: Python<'_>,
    job: impl FnOnce(&AtomicBool) -> Result<T, Refusal> + Send + 'static,
    progress: Option<Py<PyAny>>,
    fit: impl Fn() -> Option<Arc<FitProgress>> + Sync,
) -> PyResult<Result<T, Refusal>> {
    let mut calls = ProgressCalls::new(progress);
    let outcome = wait(py, job, |py| calls.call_if_due(py, fit().as_deref()))?;
    calls.finish(py).map(|()| outcome)
}

fn wait<T: Send + 'static>(
    py: Python<'_>,
    job: impl FnOnce(&AtomicBool) -> Result<T, Refusal> + Send + 'static,
    mut watch: impl FnMut(Python<'_>) -> PyResult<()> + Send,
) -> PyResult<Result<T, Refusal>> {
    let interrupt = Arc::new(AtomicBool::new(false));
    let (flag, (finish, finished)) = (interrupt.clone(), mpsc::channel());
    std::thread::Builder::new().name("movant".into()).stack_size(STACK_BYTES).spawn(move || finish.send(job(&flag)))?;
    py.detach(move || {
        loop {
            match finished.recv_timeout(SIGNAL_POLL) {
                Ok(outcome) => return Ok(outcome),
                Err(RecvTimeoutError::Disconnected) => {
                    return Ok(Err(Refusal::new(Code::Internal, "movant panicked: please report the message above")));
                }
                Err(RecvTimeoutError::Timeout) => {
                    // There is no interpreter to ask once it has begun to exit.
                    let signals =
                        Python::try_attach(|py| py.check_signals().and_then(|()| watch(py))).unwrap_or(Ok(()));
                    signals.inspect_err(|_| interrupt.store(true, Ordering::Relaxed))?;
                }
            }
        }
    })
}
