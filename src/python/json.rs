//! Between Python's objects and JSON values. Python's own `json` would take as long over the numbers as a solve does.

use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyInt, PyList, PyString, PyTuple};
use serde_json::Value;

/// Far more than a message may have, and far less than the stack holds.
const DEEPEST: usize = 100;

/// A message from Python, and its size.
pub struct Given {
    pub message: Value,
    pub size: Size,
}

#[derive(Default)]
pub struct Size {
    /// Scalars, lists and objects.
    pub values: usize,
    /// No value lies within more lists and objects than this.
    pub depth: usize,
}

pub fn from_python(message: &Bound<'_, PyDict>) -> PyResult<Given> {
    let mut size = Size::default();
    Ok(Given { message: read(message, 0, &mut size)?, size })
}

fn read(value: &Bound<'_, PyAny>, depth: usize, size: &mut Size) -> PyResult<Value> {
    if depth > DEEPEST {
        return Err(PyValueError::new_err("the message is nested too deeply: does it contain itself?"));
    }
    (size.values, size.depth) = (size.values + 1, size.depth.max(depth));
    Ok(if let Ok(float) = value.cast::<PyFloat>() {
        number(float.value())
    } else if let Ok(list) = value.cast::<PyList>() {
        let mut entries = Vec::with_capacity(list.len());
        for entry in list {
            entries.push(read(&entry, depth + 1, size)?);
        }
        Value::Array(entries)
    } else if let Ok(dict) = value.cast::<PyDict>() {
        // A copy, because PyO3 panics if another thread changes a dict that it is reading.
        let entries = dict.copy()?.iter();
        let entry = |(key, entry): (Bound<PyAny>, _)| Ok((key.str()?.extract()?, read(&entry, depth + 1, size)?));
        Value::Object(entries.map(entry).collect::<PyResult<_>>()?)
    } else if let Ok(string) = value.cast::<PyString>() {
        string.to_str()?.into()
    } else if let Ok(tuple) = value.cast::<PyTuple>() {
        read(&tuple.to_list(), depth, size)?
    } else if let Ok(flag) = value.cast::<PyBool>() {
        flag.is_true().into()
    } else if value.is_instance_of::<PyInt>() {
        let whole = value.extract::<i64>().map(Value::from).or_else(|_| value.extract::<u64>().map(Value::from));
        whole.or_else(|_| value.extract().map(number))?
    } else if value.is_none() {
        Value::Null
    } else {
        read(&value.py().import("movant._wire")?.call_method1("builtin", (value,))?, depth + 1, size)?
    })
}

/// The parser reads the words for what JSON lacks, so that its error can name the field.
fn number(value: f64) -> Value {
    match value {
        _ if value.is_nan() => "NaN".into(),
        _ if value.is_infinite() => "Infinity".into(),
        _ => value.into(),
    }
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
