"""From NumPy's values to those of a message, and back."""

import json
import os
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

Message = dict[str, Any]
Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
FilePath = str | os.PathLike[str]
Ids = Sequence[str | int]
Reads = Literal["h", "gain_db"]
Goal = Literal["least-power", "max-min-rate", "sum-rate"]
Link = Literal["uplink", "downlink"]


def plain(message: Message) -> Message:
    """The message in Python's own types, less its Nones."""
    return {key: _plain_value(value, key) for key, value in message.items() if value is not None}


def _plain_value(value: object, key: str = "a value") -> object:
    if type(value) in (str, int, float):
        return value
    if type(value) is np.ndarray and value.dtype.char == "d":
        return value.tolist()
    if isinstance(value, dict):
        return plain(value)
    array = np.asarray(value)
    if array.dtype.kind == "c":
        raise ValueError(f"{key} is complex, which only gains may be: are the arguments in order?")
    return (array.astype(float, copy=False) if array.dtype.kind == "f" else array).tolist()


def labels(meta: object) -> Message:
    """The key `meta`, which goes as it is and not through NumPy."""
    return {} if meta is None else {"meta": meta}


def builtin(value: object) -> object:
    """What stands in JSON for a NumPy array or scalar, or for anything that NumPy can read."""
    kind = np.asarray(value).dtype.kind
    if kind == "c":
        raise ValueError("the message holds a complex number: write each as [re, im], or build it with movant.Fri")
    if kind not in "biufU":
        raise TypeError(f"the message holds a {type(value).__name__}: give numbers, text, lists, dicts and arrays")
    return _plain_value(value)


def to_line(message: Message) -> bytes:
    # NaN goes out as it is, so that the daemon's error can name the field.
    return json.dumps(message, default=builtin).encode() + b"\n"


def to_pairs(values: ArrayLike) -> Floats:
    """Complex numbers, with a last axis of `[re, im]`."""
    return np.ascontiguousarray(values, complex)[..., None].view(np.float64)


def from_pairs(pairs: ArrayLike) -> Complexes:
    return np.ascontiguousarray(pairs, float).view(np.complex128)[..., 0]


def number(name: str, value: ArrayLike) -> float:
    """Also from an array of one, which is how Dr.Jit holds a number."""
    array = np.asarray(value, float)
    if array.size != 1:
        raise ValueError(f"{name} has shape {array.shape}: give one number")
    return float(array.item())


def for_each_user(name: str, value: ArrayLike | None, users: int) -> list[Any]:
    """One value for all the users, or one for each, as a list."""
    values: list[Any] = np.ravel(np.asarray(value)).tolist()
    if len(values) not in (1, users):
        raise ValueError(f"{name} has {len(values)} values for {users} users: give one for all, or one for each")
    return values if len(values) == users else values * users


def names(ids: Ids | None, users: int) -> Ids:
    """The given ids, or else ue1, ue2, …"""
    if ids is None:
        return [f"ue{index + 1}" for index in range(users)]
    if len(ids) != users:
        raise ValueError(f"ids has {len(ids)} names for {users} users: give one for each")
    return ids
