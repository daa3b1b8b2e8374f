"""The optimizer in this process, with no daemon."""

import importlib.util

import numpy as np
from numpy.typing import ArrayLike

from ._fri import Fri, as_message
from ._replies import Placement, check, refusal
from ._wire import Complexes, FilePath, Message

IS_COMPILED = importlib.util.find_spec("movant._native") is not None


def require_wheel(function: str) -> None:
    if not IS_COMPILED:
        raise ImportError(
            f"movant.{function} needs the whole of movant, and this is the client alone: run `pip install .` at the "
            "root of movant's repository, which needs Rust, or install a wheel built there",
            name="movant._native",
        )


def solve(fri: Fri | Message, algorithm: str | None = None, *, config: FilePath | None = None) -> Placement:
    """The plan that `movant solve` prints. `config` is a configuration file, for its settings and travel."""
    require_wheel("solve")
    from . import _native

    return Placement.from_reply(check(_native.solve(as_message(fri), algorithm, config)))


def channel(fri: Fri | Message, positions_m: ArrayLike, *, subcarriers_hz: ArrayLike | None = None) -> Complexes:
    """The channels with the antennas at `positions_m`, in the form that a survey's `measure` returns.

    From users × 3 it gives antennas × users or, with `subcarriers_hz` (offsets from the carrier), subcarriers ×
    antennas × users. Leading axes are kept, and a single `[x, y, z]` stands for every user.
    """
    require_wheel("channel")
    from . import _native

    message = as_message(fri)
    users = 1 if isinstance(message.get("users"), dict) else len(message.get("users", ()))
    given_m = np.atleast_2d(np.asarray(positions_m, float))
    if users and given_m.shape[-2:] not in ((users, 3), (1, 3)):
        raise ValueError(f"positions_m has shape {given_m.shape}: give {users} users × 3, or points × {users} × 3")
    offsets_hz = np.zeros(()) if subcarriers_hz is None else np.asarray(subcarriers_hz, float)
    for name, values in (("positions_m", given_m), ("subcarriers_hz", offsets_hz)):
        if values.size == 0 or not np.isfinite(values).all():
            raise ValueError(f"{name} is empty, or holds NaN or infinity: give finite numbers")
    by_user_m = np.moveaxis(np.broadcast_to(given_m, (*given_m.shape[:-2], max(users, given_m.shape[-2]), 3)), -2, 0)
    table = _native.channels(message, by_user_m.tobytes(), offsets_hz.ravel().tolist())
    if isinstance(table, dict):
        raise refusal(table)
    return np.moveaxis(np.frombuffer(table, np.complex128).reshape(*by_user_m.shape[:-1], *offsets_hz.shape, -1), 0, -1)
