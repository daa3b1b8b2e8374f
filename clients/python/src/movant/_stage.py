"""A stage that a lab already has, described by the functions that move it."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ._stage_server import StageServer
from ._stage_worker import StageFunctions, StageWorker
from ._wire import Floats, number

# The daemon's own bound. A larger figure is probably in millimetres.
_LONGEST_M = 10


class Stage(StageFunctions):
    """Any stage, for `movant.serve`, or for a daemon elsewhere through `listen`. Lengths are in metres.

    `move(position_m)` goes there and returns at rest. `read()` gives the position. `min_m` and `max_m` are the travel:
    x, y and z, or fewer for a stage with fewer axes. Equal values fix an axis. `move` is never given a point outside.

    `home()` finds the reference. It is called at the start, and whenever the position is lost. Without it the first
    reading is taken to be right. `move`, `read` and `home` are called from one thread, and `read` twice a second.
    Only `stop()` comes from another, while `move` or `home` is running, and should make that return.

    A move fails if it ends over `tolerance_m` from its target on any axis, or takes over `timeout_s`. That is by
    default 15 s, and 0.4 s for each millimetre.
    """

    def __init__(
        self,
        move: Callable[[Floats], object],
        read: Callable[[], ArrayLike],
        min_m: ArrayLike,
        max_m: ArrayLike,
        *,
        stop: Callable[[], object] | None = None,
        home: Callable[[], object] | None = None,
        tolerance_m: float = 1e-4,
        timeout_s: float | None = None,
    ) -> None:
        for name, function in {"move": move, "read": read, "stop": stop, "home": home}.items():
            if not callable(function) and (function is not None or name in ("move", "read")):
                raise TypeError(f"{name} is a {type(function).__name__}: give a function, without calling it")
        tolerance_m = _within("tolerance_m", tolerance_m, 1e-6, 0.01)
        timeout_s = None if timeout_s is None else _within("timeout_s", timeout_s, 0.1, 3600)
        super().__init__(move, read, *travel(min_m, max_m), stop, home, tolerance_m, timeout_s)

    def listen(self, address: str = "127.0.0.1:7720", *, token: str | None = None, name: str | None = None) -> None:
        """Obeys one daemon at a time on `host:port`, until Ctrl-C. The functions are called from this thread.

        Any host but loopback needs a `token`, which the daemon reads from its slide's `token_file`. `name` is what
        that slide's `identity` is held against.
        """
        worker = StageWorker(self, name or "stage")
        with StageServer(worker, address, token, name) as server:
            print(f"The stage listens on tcp://{server.address}", flush=True)
            worker.run()


def travel(min_m: ArrayLike, max_m: ArrayLike) -> tuple[Floats, Floats]:
    """The checked corners of a travel, with one to three axes. Two bare numbers are a cube."""
    low, high = (
        np.array(corner, float).ravel() if np.ndim(corner) else number("a corner", corner) for corner in (min_m, max_m)
    )
    sizes = {np.size(corner) for corner in (low, high) if np.ndim(corner)} or {3}
    if len(sizes) > 1 or not sizes <= {1, 2, 3}:
        raise ValueError(
            f"min_m has {np.size(low)} values and max_m {np.size(high)}: give each one for every axis, up to 3"
        )
    first, last = (np.full(max(sizes), corner, float) for corner in (low, high))
    if not (np.abs([first, last]) <= _LONGEST_M).all():
        raise ValueError(f"min_m and max_m are {first} and {last}: give metres, within ±{_LONGEST_M}")
    if (first > last).any():
        raise ValueError(f"min_m is above max_m ({first} and {last}): swap them")
    return first, last


def _within(name: str, value: float, low: float, high: float) -> float:
    if not low <= (value := number(name, value)) <= high:
        raise ValueError(f"{name} is {value}: give a number from {low} to {high}")
    return value
