//! Between Python's objects and JSON. Python's own `json` would take as long over the numbers as a solve does.

use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyInt, PyList, PyString, PyTuple};
use serde::Serialize;
use serde_json::Value;

/// Far more than a message may have, and far less than the stack holds.
const DEEPEST: usize = 100;

/// The text that the client would send to a daemon.
pub fn from_python(message: &Bound<'_, PyAny>) -> PyResult<Vec<u8>> {
    let mut text = Vec::new();
    write(&mut text, message, 0)?;
    Ok(text)
}

fn write(text: &mut Vec<u8>, value: &Bound<'_, PyAny>, depth: usize) -> PyResult<()> {
    if depth > DEEPEST {
        return Err(PyValueError::new_err("the message is nested too deeply: does it contain itself?"));
    }
    if let Ok(float) = value.cast::<PyFloat>() {
        match float.value() {
            finite if finite.is_finite() => write_scalar(text, finite),
            // As Python writes them, so that the error can name the field.
            other => text.extend(if other.is_nan() { "NaN" } else { "Infinity" }.bytes()),
        }
    } else if let Ok(list) = value.cast::<PyList>() {
        text.push(b'[');
        for (index, entry) in list.iter().enumerate() {
            text.extend((index > 0).then_some(b','));
            write(text, &entry, depth + 1)?;
        }
        text.push(b']');
    } else if let Ok(dict) = value.cast::<PyDict>() {
        text.push(b'{');
        for (index, (key, entry)) in dict.copy()?.iter().enumerate() {
            text.extend((index > 0).then_some(b','));
            write_scalar(text, key.str()?.to_str()?);
            text.push(b':');
            write(text, &entry, depth + 1)?;
        }
        text.push(b'}');
    } else if let Ok(string) = value.cast::<PyString>() {
        write_scalar(text, string.to_str()?);
    } else if let Ok(tuple) = value.cast::<PyTuple>() {
        write(text, &tuple.to_list(), depth)?;
    } else if let Ok(flag) = value.cast::<PyBool>() {
        write_scalar(text, flag.is_true());
    } else if value.is_instance_of::<PyInt>() {
        write_scalar(text, value.extract::<i128>()?);
    } else if value.is_none() {
        write_scalar(text, ());
    } else {
        write(text, &value.py().import("movant._wire")?.call_method1("builtin", (value,))?, depth + 1)?;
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
