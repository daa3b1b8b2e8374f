//! Between Python's objects and JSON. Python's own `json` would take as long over the numbers as a solve does.

use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyInt, PyList, PyString, PyTuple};
use serde::Serialize;
use serde_json::Value;

/// Far more than a message may have, and far less than the stack holds.
const DEEPEST: usize = 100;

/// What the client would send to a daemon.
#[derive(Default)]
pub struct Written {
    pub text: Vec<u8>,
    /// No value lies within more lists and objects than this.
    pub depth: usize,
}

pub fn from_python(message: &Bound<'_, PyDict>) -> PyResult<Written> {
    let mut written = Written::default();
    write(&mut written, message, 0)?;
    Ok(written)
}

fn write(out: &mut Written, value: &Bound<'_, PyAny>, depth: usize) -> PyResult<()> {
    if depth > DEEPEST {
        return Err(PyValueError::new_err("the message is nested too deeply: does it contain itself?"));
    }
    out.depth = out.depth.max(depth);
    if let Ok(float) = value.cast::<PyFloat>() {
        match float.value() {
            finite if finite.is_finite() => write_scalar(&mut out.text, finite),
            // As Python writes them, so that the error can name the field.
            other => out.text.extend(if other.is_nan() { "NaN" } else { "Infinity" }.bytes()),
        }
    } else if let Ok(list) = value.cast::<PyList>() {
        out.text.push(b'[');
        for (index, entry) in list.iter().enumerate() {
            out.text.extend((index > 0).then_some(b','));
            write(out, &entry, depth + 1)?;
        }
        out.text.push(b']');
    } else if let Ok(dict) = value.cast::<PyDict>() {
        out.text.push(b'{');
        for (index, (key, entry)) in dict.copy()?.iter().enumerate() {
            out.text.extend((index > 0).then_some(b','));
            write_scalar(&mut out.text, key.str()?.to_str()?);
            out.text.push(b':');
            write(out, &entry, depth + 1)?;
        }
        out.text.push(b'}');
    } else if let Ok(string) = value.cast::<PyString>() {
        write_scalar(&mut out.text, string.to_str()?);
    } else if let Ok(tuple) = value.cast::<PyTuple>() {
        write(out, &tuple.to_list(), depth)?;
    } else if let Ok(flag) = value.cast::<PyBool>() {
        write_scalar(&mut out.text, flag.is_true());
    } else if value.is_instance_of::<PyInt>() {
        write_scalar(&mut out.text, value.extract::<i128>()?);
    } else if value.is_none() {
        write_scalar(&mut out.text, ());
    } else {
        write(out, &value.py().import("movant._wire")?.call_method1("builtin", (value,))?, depth + 1)?;
    }
    Ok(())
}

fn write_scalar(text: &mut Vec<u8>, scalar: impl Serialize) {
    // Neither a scalar nor a vector's writer can fail.
    let _ = serde_json::to_writer(text, &scalar);
}

pub fn to_python<'py>(py: Python<'py>, value: &Value) -> PyResult<Bound<'py, PyAny>> {
    match value {
        Value::Null => py.None().into_bound_py_any(py),
        Value::Bool(flag) => flag.into_bound_py_any(py),
        Value::Number(number) if number.is_f64() => number.as_f64().into_bound_py_any(py),
        Value::Number(number) => number.as_i128().into_bound_py_any(py),
        Value::String(string) => string.into_bound_py_any(py),
        Value::Array(entries) => {
            let list = PyList::empty(py);
            entries.iter().try_for_each(|entry| list.append(to_python(py, entry)?))?;
            Ok(list.into_any())
        }
        Value::Object(entries) => {
            let dict = PyDict::new(py);
            entries.iter().try_for_each(|(key, entry)| dict.set_item(key, to_python(py, entry)?))?;
            Ok(dict.into_any())
        }
    }
}
