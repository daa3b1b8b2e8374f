//! `movant._native`, the compiled part of the Python wheel.
//!
//! Each function takes a message as a dict and gives a reply as one, a refusal included. In between it runs
//! the command's own code, so that both accept, refuse and answer alike.

mod channel;
mod json;
mod worker;

use std::ffi::OsString;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use optimizer::solver::UnknownAlgorithm;
use pyo3::prelude::*;
use pyo3::types::PyByteArray;
use serde_json::json;

use crate::cli::Offline;
use crate::config::Config;
use crate::message::{self, Body, Framer, Fri, Refusal, Reply, Request};

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(command, module)?)?;
    module.add_function(wrap_pyfunction!(solve, module)?)?;
    module.add_function(wrap_pyfunction!(channels, module)?)
}

/// Runs the `movant` command, and says whether it succeeded.
#[pyfunction]
fn command(py: Python<'_>, arguments: Vec<OsString>) -> bool {
    py.detach(|| {
        let status = crate::cli::run(arguments);
        // Rust flushes only at the end of its own `main`. A reader that has gone is no failure.
        let _ = std::io::stdout().flush();
        status == ExitCode::SUCCESS
    })
}

/// What `movant solve` prints for one message.
#[pyfunction]
fn solve<'py>(
    fri: &Bound<'py, PyAny>,
    algorithm: Option<String>,
    config: Option<PathBuf>,
) -> PyResult<Bound<'py, PyAny>> {
    let text = json::from_python(fri)?;
    let plan = worker::run(fri.py(), move |interrupt| {
        let mut config = load(config.as_deref())?;
        if let Some(name) = algorithm {
            let unknown = |error: UnknownAlgorithm| Refusal::invalid(error.to_string());
            config.solver.algorithm = name.to_lowercase().parse().map_err(unknown)?;
        }
        Offline::new(config, false).solve(parse_fri(&text)?, interrupt)
    })?;
    reply(fri.py(), plan.map_or_else(Body::Error, Body::Plan))
}

/// The bytes of [`channel::tabulate`]'s table, or an `error`. `positions_m` holds native `f64`s.
#[pyfunction]
fn channels<'py>(fri: &Bound<'py, PyAny>, positions_m: &[u8], offsets_hz: Vec<f64>) -> PyResult<Bound<'py, PyAny>> {
    let text = json::from_python(fri)?;
    let coordinates: Vec<f64> = positions_m.as_chunks().0.iter().copied().map(f64::from_ne_bytes).collect();
    let table = worker::run(fri.py(), move |interrupt| {
        channel::tabulate(parse_fri(&text)?, load(None)?, &coordinates, &offsets_hz, interrupt)
    })?;
    match table {
        Ok(bytes) => Ok(PyByteArray::new(fri.py(), &bytes).into_any()),
        Err(refusal) => reply(fri.py(), Body::Error(refusal)),
    }
}

fn load(path: Option<&Path>) -> Result<Config, Refusal> {
    Config::load(path).map_err(|error| Refusal::invalid(format!("{error:#}")))
}

/// The framer applies the limits on a message's size.
fn parse(text: &[u8]) -> Result<Request, Refusal> {
    let mut framer = Framer::default();
    let frame = framer.push(text).into_iter().next().or_else(|| framer.finish().into_iter().next());
    let frame = frame.ok_or_else(|| Refusal::invalid("there is no message: give an Fri or a dict"))?;
    message::parse(frame).map(|(_, request)| request).map_err(|refused| refused.refusal)
}

fn parse_fri(text: &[u8]) -> Result<Fri, Refusal> {
    match parse(text)? {
        Request::Fri(fri) => Ok(fri),
        _ => Err(Refusal::invalid("type must be \"fri\": send the others to a daemon")),
    }
}

fn reply(py: Python<'_>, body: Body) -> PyResult<Bound<'_, PyAny>> {
    json::to_python(py, &json!(Reply::new(None, body)))
}
