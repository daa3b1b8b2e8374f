"""The optimizer in this process, with no daemon."""

import importlib.util
import itertools
import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ._fri import Fri, Region, as_message
from ._measured import user_messages
from ._progress import waiting
from ._readings import Readings, copied, keyed
from ._replies import Placement, check, pass_on_warnings, refusal
from ._wire import Complexes, FilePath, Floats, Ids, Message, Reads, names, plain

IS_COMPILED = importlib.util.find_spec("movant._native") is not None
# Keeps each message under the limit on its size. The estimator pools them again.
_GAINS_A_MESSAGE = 250_000


def require_wheel(function: str) -> None:
    if not IS_COMPILED:
        raise ImportError(
            f"movant.{function} needs the whole of movant, and this is the client alone: run `pip install .` at the "
            "root of movant's repository, which needs Rust, or install a wheel built there",
            name="movant._native",
        )


def solve(
    fri: Fri | Message, algorithm: str | None = None, *, config: FilePath | None = None, **settings: object
) -> Placement:
    """The plan that `movant solve` prints. `config` is a configuration file, for its settings and travel.

    Further keywords are keys of its `[solver]` table, such as `effort=4`, `seed=1` or `mdd={"momentum": 0.8}`.
    """
    require_wheel("solve")
    from . import _native

    return Placement.from_reply(check(_native.solve(as_message(fri), config, _given(settings, algorithm), waiting())))


def evaluate(
    fri: Fri | Message,
    positions_m: ArrayLike,
    algorithm: str | None = None,
    *,
    bs_positions_m: ArrayLike | None = None,
    config: FilePath | None = None,
    **settings: object,
) -> Placement:
    """The powers and their combiners or precoders with the antennas at `positions_m`, on the same terms as `solve`.

    `positions_m` is users × 3, or one `[x, y, z]` for all. A position outside its user's region gets a warning.
    `bs_positions_m` is where the base station's antennas stand, if not where `fri` starts them. Of the `algorithm`,
    only its combining counts: MMSE or zero forcing.
    """
    require_wheel("evaluate")
    from . import _native

    message = _with_array_at(as_message(fri), bs_positions_m)
    users, given_m = _user_count(message), np.atleast_2d(np.asarray(positions_m, float))
    if users and given_m.shape not in ((users, 3), (1, 3)):
        raise ValueError(f"positions_m has shape {np.shape(positions_m)}: give {users} users × 3")
    _check_finite("positions_m", given_m)
    rows = np.broadcast_to(given_m, (users, 3)).tolist() if users else []
    reply = check(_native.placement_at(message, rows, config, _given(settings, algorithm)))
    pass_on_warnings(reply, stacklevel=3)
    return Placement.from_reply(reply)


def _with_array_at(message: Message, positions_m: ArrayLike | None) -> Message:
    if positions_m is None:
        return message
    others = {key: value for key, value in message.get("bs", {}).items() if key != "upa"}
    return message | {"bs": others | plain({"positions_m": positions_m})}


def _given(settings: Message, algorithm: str | None) -> Message:
    return {key: value for key, value in (settings | {"algorithm": algorithm}).items() if value is not None}


def _user_count(message: Message) -> int:
    return 1 if isinstance(message.get("users"), dict) else len(message.get("users", ()))


def _check_finite(name: str, values: Floats) -> None:
    if values.size == 0 or not np.isfinite(values).all():
        raise ValueError(f"{name} is empty, or holds NaN or infinity: give finite numbers")


def estimate(
    positions_m: ArrayLike,
    h: ArrayLike,
    *,
    carrier_hz: float | None = None,
    wavelength_m: float | None = None,
    noise_dbm: float | None = None,
    rate_bps_hz: ArrayLike | None = None,
    ids: Ids | None = None,
    subcarriers_hz: ArrayLike | None = None,
    bandwidth_hz: float | None = None,
    outage: float | None = None,
    region_m: Region | None = None,
    max_power_dbm: ArrayLike | None = None,
    priority: ArrayLike | None = None,
    reads: Reads = "h",
    progress: bool | Callable[[float], object] | None = None,
) -> Fri:
    """The FRI that `movant estimate` prints, from channels measured at several points.

    `h` is complex, points × antennas × users: what a survey's `measure` returns, stacked. With `subcarriers_hz`
    it is points × subcarriers × antennas × users. One user needs no last axis, nor then does one antenna. `positions_m`
    is points × users × 3, or points × 3 if they are the same for all. Each user of the result has its `error_db`, and
    its measured points as `ports`. With `reads="gain_db"`, `h` is `20·log10|h|`, and a user has a `gain_map` in place
    of paths.

    Once a fit has taken a second, `progress` is called with the share that is done. True prints that, which is the
    default on a terminal and in a notebook.
    """
    require_wheel("estimate")
    from . import _native

    points_m, channels = _soundings(np.asarray(positions_m, float), copied("h", h, reads), subcarriers_hz)
    users = user_messages(
        names(ids, channels.shape[-1]),
        region_m,
        rate_bps_hz=rate_bps_hz,
        max_power_dbm=max_power_dbm,
        priority=priority,
    )
    # A survey gives NaN for the positions of a slide that it had to leave out.
    is_located = np.asarray(~np.isnan(points_m).all(axis=(0, 2)))
    if is_located.any() and not is_located.all():
        lost = ", ".join(str(user["id"]) for user in itertools.compress(users, ~is_located))
        warnings.warn(f"{lost} is left out, since it has no position", stacklevel=2)
        users = list(itertools.compress(users, is_located))
        points_m, channels = points_m[:, is_located], channels[..., is_located]
    shared = {
        "type": "measurement",
        "carrier_hz": carrier_hz,
        "wavelength_m": wavelength_m,
        "noise_dbm": noise_dbm,
        "subcarriers_hz": subcarriers_hz,
        "bandwidth_hz": bandwidth_hz,
        "outage": outage,
    }

    def message(rows: slice) -> Message:
        measured = ({"positions_m": points_m[rows, k]} | keyed(channels[rows, ..., k]) for k in range(len(users)))
        return plain(shared) | {"users": [user | own for user, own in zip(users, measured)]}

    stride = max(1, _GAINS_A_MESSAGE // channels[0].size)
    messages = [message(slice(first, first + stride)) for first in range(0, len(channels), stride)]
    fri = check(_native.estimate(messages, waiting(progress)))
    pass_on_warnings({"warnings": fri.pop("warnings")}, stacklevel=3)
    return Fri.from_message(fri)


def _soundings(positions_m: Floats, h: Readings, subcarriers_hz: ArrayLike | None) -> tuple[Floats, Readings]:
    """Both with an axis for the users."""
    if positions_m.ndim not in (2, 3) or positions_m.shape[-1] != 3:
        raise ValueError(f"positions_m has shape {positions_m.shape}: give points × users × 3, or points × 3")
    points_m = positions_m[:, None] if positions_m.ndim == 2 else positions_m
    leading = (len(points_m),) if subcarriers_hz is None else (len(points_m), np.size(subcarriers_hz))
    channels = h.reshape(*h.shape, *[1] * (len(leading) + 2 - h.ndim))
    users = channels.shape[-1:] if positions_m.ndim == 2 else points_m.shape[1:2]
    if h.size == 0 or channels.shape[:-2] != leading or channels.shape[len(leading) + 1 :] != users:
        counts = [f"{count} {name}" for count, name in zip(leading, ("points", "subcarriers"))]
        hint = ", or set subcarriers_hz" if h.ndim == 4 and subcarriers_hz is None else ""
        raise ValueError(
            f"h has shape {h.shape}, and positions_m {positions_m.shape}: give {' × '.join(counts)} × antennas × "
            f"users, and positions_m as points × users × 3{hint}"
        )
    return np.broadcast_to(points_m, (len(points_m), *users, 3)), channels


def channel(
    fri: Fri | Message,
    positions_m: ArrayLike,
    *,
    subcarriers_hz: ArrayLike | None = None,
    bs_positions_m: ArrayLike | None = None,
) -> Complexes:
    """The channels with the antennas at `positions_m`, in the form that a survey's `measure` returns.

    From users × 3 it gives antennas × users or, with `subcarriers_hz` (offsets from the carrier), subcarriers ×
    antennas × users. Leading axes are kept, and a single `[x, y, z]` stands for every user. `bs_positions_m` is as for
    `evaluate`. A user with no paths has a channel only at its ports.
    """
    require_wheel("channel")
    from . import _native

    message = _with_array_at(as_message(fri), bs_positions_m)
    users = _user_count(message)
    given_m = np.atleast_2d(np.asarray(positions_m, float))
    if users and given_m.shape[-2:] not in ((users, 3), (1, 3)):
        raise ValueError(f"positions_m has shape {given_m.shape}: give {users} users × 3, or points × {users} × 3")
    offsets_hz = np.zeros(()) if subcarriers_hz is None else np.asarray(subcarriers_hz, float)
    _check_finite("positions_m", given_m)
    _check_finite("subcarriers_hz", offsets_hz)
    by_user_m = np.moveaxis(np.broadcast_to(given_m, (*given_m.shape[:-2], max(users, given_m.shape[-2]), 3)), -2, 0)
    table = _native.channels(message, by_user_m.tobytes(), offsets_hz.ravel().tolist())
    if isinstance(table, dict):
        raise refusal(table)
    return np.moveaxis(np.frombuffer(table, np.complex128).reshape(*by_user_m.shape[:-1], *offsets_hz.shape, -1), 0, -1)
