//! `movant._native`, the compiled part of the Python wheel.
//!
//! Each function takes a message as a dict and gives a reply as one, a refusal included. In between it runs
//! the command's own code, so that both accept, refuse and answer alike.

mod channel;
mod evaluate;
mod ideal_rig;
mod json;
mod progress;
mod worker;

use std::ffi::OsString;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, PoisonError};

use ideal_rig::{IdealRig, SurveyFit};
use json::Given;
use message::{Body, Frame, Framer, Fri, FriMessage, Refusal, Reply, Request, Seq, limits};
use optimizer::channel::Point;
use optimizer::estimate::FitProgress;
use optimizer::solver::UnknownAlgorithm;
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyDict};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::cli::Offline;
use crate::cli::estimate::Pool;
use crate::config::Config;

/// In bytes, with its comma.
const LONGEST_NUMBER: usize = 25;

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(command, module)?)?;
    module.add_function(wrap_pyfunction!(solve, module)?)?;
    module.add_function(wrap_pyfunction!(placement_at, module)?)?;
    module.add_class::<LocalControl>()?;
    module.add_function(wrap_pyfunction!(estimate, module)?)?;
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

/// What `movant solve` prints for one message. `settings` are keys of the configuration's `[solver]` table.
#[pyfunction]
fn solve<'py>(
    fri: &Bound<'py, PyDict>,
    config: Option<PathBuf>,
    settings: &Bound<'py, PyDict>,
    progress: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyAny>> {
    let (given, settings) = (json::from_python(fri)?, json::from_python(settings)?.message);
    let job = move |interrupt: &AtomicBool| {
        let config = load(config.as_deref(), settings)?;
        let (seq, fri) = parse_fri(&given)?;
        Ok(Reply::new(seq, Body::Plan(Offline::new(config, false).solve(fri, interrupt)?)))
    };
    let plan = worker::run_shown(fri.py(), job, progress, || None)?;
    reply(fri.py(), plan.unwrap_or_else(|refusal| Reply::error(None, refusal)))
}

/// As `solve`, with the antennas at `positions_m`.
#[pyfunction]
fn placement_at<'py>(
    fri: &Bound<'py, PyDict>,
    positions_m: Vec<[f64; 3]>,
    config: Option<PathBuf>,
    settings: &Bound<'py, PyDict>,
) -> PyResult<Bound<'py, PyAny>> {
    let (given, settings) = (json::from_python(fri)?, json::from_python(settings)?.message);
    let plan = worker::run(fri.py(), move |_| {
        let config = load(config.as_deref(), settings)?;
        let (seq, fri) = parse_fri(&given)?;
        let positions_m: Vec<Point> = positions_m.into_iter().map(Point::from).collect();
        Ok(Reply::new(seq, Body::Plan(evaluate::placement_at(fri, &config, &positions_m)?)))
    })?;
    reply(fri.py(), plan.unwrap_or_else(|refusal| Reply::error(None, refusal)))
}

/// Answers requests as a daemon would. The first must be a survey, which says what slides there are.
#[pyclass(frozen)]
struct LocalControl {
    config: Option<PathBuf>,
    settings: Value,
    rig: Arc<Mutex<Option<IdealRig>>>,
    fit: SurveyFit,
}

#[pymethods]
impl LocalControl {
    #[new]
    fn new(config: Option<PathBuf>, settings: &Bound<'_, PyDict>) -> PyResult<Self> {
        let settings = json::from_python(settings)?.message;
        Ok(LocalControl { config, settings, rig: Arc::default(), fit: SurveyFit::default() })
    }

    /// The replies up to the next one that needs an answer.
    fn request<'py>(&self, message: &Bound<'py, PyDict>, progress: Option<Py<PyAny>>) -> PyResult<Bound<'py, PyAny>> {
        let given = json::from_python(message)?;
        let (rig, config, settings) = (self.rig.clone(), self.config.clone(), self.settings.clone());
        let fit = self.fit.clone();
        let job = move |interrupt: &AtomicBool| {
            let (seq, request) = parse(&given)?;
            let mut rig = rig.lock().unwrap_or_else(PoisonError::into_inner);
            let rig = match (&mut *rig, &request) {
                (Some(rig), _) => rig,
                (unmade, Request::Survey(survey)) => {
                    unmade.insert(IdealRig::new(survey, load(config.as_deref(), settings)?, fit)?)
                }
                (None, _) => return Err(Refusal::invalid("there are no slides yet: run a survey first")),
            };
            Ok(rig.request(seq, request, interrupt))
        };
        let replies = worker::run_shown(message.py(), job, progress, || self.fit.get())?;
        json::to_python(message.py(), &json!(replies.unwrap_or_else(|refusal| vec![Reply::error(None, refusal)])))
    }
}

/// What `movant estimate` prints for these messages, with its `warnings` as a further key. `progress` hears of a long fit.
#[pyfunction]
fn estimate<'py>(
    py: Python<'py>,
    measurements: Vec<Bound<'py, PyDict>>,
    progress: Option<Py<PyAny>>,
) -> PyResult<Bound<'py, PyAny>> {
    let messages: Vec<Given> = measurements.iter().map(json::from_python).collect::<PyResult<_>>()?;
    let fitting = Arc::new(FitProgress::default());
    let watched = fitting.clone();
    let fit = move |interrupt: &AtomicBool| {
        let mut pool = Pool::default();
        for given in messages {
            let (_, Request::Measurement(measured)) = parse(&given)? else {
                return Err(Refusal::invalid("type must be \"measurement\""));
            };
            pool.add(None, measured)?;
        }
        pool.estimate(&for_channels_alone()?, interrupt, &fitting)
    };
    match worker::run_shown(py, fit, progress, || Some(watched.clone()))? {
        Ok((mut fri, warnings)) => {
            fri["warnings"] = warnings.into();
            json::to_python(py, &fri)
        }
        Err(refusal) => reply(py, Reply::error(None, refusal)),
    }
}

/// The bytes of [`channel::tabulate`]'s table, or an `error`. `positions_m` holds native `f64`s.
#[pyfunction]
fn channels<'py>(fri: &Bound<'py, PyDict>, positions_m: &[u8], offsets_hz: Vec<f64>) -> PyResult<Bound<'py, PyAny>> {
    let given = json::from_python(fri)?;
    let coordinates: Vec<f64> = positions_m.as_chunks().0.iter().copied().map(f64::from_ne_bytes).collect();
    let table = worker::run(fri.py(), move |interrupt| {
        channel::tabulate(parse_fri(&given)?.1, &for_channels_alone()?, &coordinates, &offsets_hz, interrupt)
    })?;
    match table {
        Ok(bytes) => Ok(PyByteArray::new(fri.py(), &bytes).into_any()),
        Err(refusal) => reply(fri.py(), Reply::error(None, refusal)),
    }
}

fn load(path: Option<&Path>, mut settings: Value) -> Result<Config, Refusal> {
    let mut config = Config::load(path).map_err(|error| Refusal::invalid(format!("{error:#}")))?;
    if let Some(name) = settings.as_object_mut().and_then(|keys| keys.remove("algorithm")) {
        let name = name.as_str().map_or_else(|| name.to_string(), str::to_lowercase);
        let unknown = |error: UnknownAlgorithm| Refusal::invalid(error.to_string());
        config.solver.algorithm = name.parse().map_err(unknown)?;
    }
    match settings.as_object().is_some_and(|keys| keys.is_empty()) {
        true => Ok(config),
        false => config.with_solver_keys(settings).map_err(Refusal::invalid),
    }
}

/// A channel depends on neither the noise nor a rate, so any value may stand in for those that a message lacks.
fn for_channels_alone() -> Result<Config, Refusal> {
    let mut config = Config::load_radio(None).map_err(|error| Refusal::invalid(format!("{error:#}")))?;
    (config.radio.noise_dbm, config.radio.rate_bps_hz) = (Some(0.0), Some(1.0));
    Ok(config)
}

/// Reads the message as text, as the commands do.
fn parse(given: &Given) -> Result<(Seq, Request), Refusal> {
    let text = given.message.to_string().into_bytes();
    let frame = Framer::default().push(&text).into_iter().next().unwrap_or(Frame::Message(text));
    message::parse(frame).map_err(|refused| refused.refusal)
}

fn parse_fri(given: &Given) -> Result<(Seq, Fri), Refusal> {
    if let Some(accepted) = accept_at_once(given) {
        return Ok(accepted);
    }
    match parse(given)? {
        (seq, Request::Fri(fri)) => Ok((seq, fri)),
        _ => Err(Refusal::invalid("type must be \"fri\": send the others to a daemon")),
    }
}

/// The parser's own checks, less the detour through text, which takes as long as a small solve.
/// It leaves anything unusual, and so every refusal, to `parse`.
fn accept_at_once(Given { message, size }: &Given) -> Option<(Seq, Fri)> {
    let is_small = size.values < limits::MESSAGE_BYTES / LONGEST_NUMBER && size.depth < limits::NESTING;
    if !is_small || message["type"] != "fri" {
        return None;
    }
    let seq = message.get("seq").map_or(Some(None), |seq| seq.as_u64().map(Some))?;
    Some((seq, FriMessage::deserialize(message).ok()?.check().ok()?))
}

fn reply(py: Python<'_>, reply: Reply) -> PyResult<Bound<'_, PyAny>> {
    json::to_python(py, &json!(reply))
}
