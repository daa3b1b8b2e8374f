"""What a radio reads, complex channels or gains in decibels: its shapes, and its form on the wire."""

from collections.abc import Container
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._wire import Floats, Ids, Message, Reads, from_pairs, plain, to_pairs

Readings = NDArray[Any]

# JSON has no −∞, which is what a reading of zero is in decibels.
_NO_SIGNAL_DB = -300.0


def copied(name: str, values: ArrayLike, reads: Reads) -> Readings:
    """A copy, because a radio's driver may fill the same buffer again."""
    if reads not in ("h", "gain_db"):
        raise ValueError(f"reads is {reads!r}: give 'h' for complex channels, or 'gain_db' for powers in dB")
    found = "None" if values is None else "complex" if np.iscomplexobj(values) else "real"
    if reads == "h" and found != "complex":
        raise ValueError(f"{name} is {found}: give complex channels, with their phases, or dB with reads='gain_db'")
    if reads == "gain_db" and found != "real":
        raise ValueError(f"{name} is {found}: with reads='gain_db', give 20 * log10(abs(h))")
    return np.array(values, complex) if reads == "h" else np.maximum(np.array(values, float), _NO_SIGNAL_DB)


def shaped(name: str, given: ArrayLike, users: int, subcarriers_hz: ArrayLike | None, reads: Reads) -> Readings:
    """One measurement, as antennas × users or subcarriers × antennas × users. One user or antenna needs no axis."""
    values = copied(name, given, reads)
    leading = () if subcarriers_hz is None else (np.size(subcarriers_hz),)
    if users == 1 and values.shape[: len(leading)] == leading and values.ndim < len(leading) + 2:
        values = values.reshape(*leading, -1, 1)
    elif reads == "gain_db" and values.shape == (*leading, users):
        values = values[..., None, :]
    if values.shape[:-2] != leading or values.shape[len(leading) + 1 :] != (users,):
        wanted = "".join(f"{count} subcarriers × " for count in leading) + f"antennas × {users} users"
        hint = ", or set subcarriers_hz" if values.ndim == 3 and not leading else ""
        raise ValueError(f"{name} has shape {values.shape}: give {wanted}{hint}")
    return values


def keyed(values: Readings) -> Message:
    """Under the key that says what they are."""
    return {"h": to_pairs(values)} if np.iscomplexobj(values) else {"gain_db": values}


def of_user(user: Message) -> Readings:
    """Those that a user in a message has."""
    return from_pairs(user["h"]) if "h" in user else np.array(user["gain_db"], float)


def entries(ids: Ids, values: Readings, left_out: Container[str]) -> list[Message]:
    """The `users` of a `measurement`, from readings whose last axis is the users'."""
    return [plain({"id": name} | keyed(values[..., k])) for k, name in enumerate(ids) if str(name) not in left_out]


def powers(values: Readings) -> Floats:
    """Each reading as `|h|²`."""
    return np.asarray(abs(values) ** 2 if np.iscomplexobj(values) else 10 ** (values / 10), float)
