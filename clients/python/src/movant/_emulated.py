"""A real daemon on emulated slides, for as long as a `with` block lasts."""

from contextlib import ExitStack
from typing import Literal

import numpy as np

from ._fri import Region
from ._offline import require_wheel
from ._own_daemon import Command, OwnDaemon, scratch_directory, start_daemon
from ._stage import travel
from ._stage_worker import in_3d
from ._wire import FilePath, number


class Emulated(OwnDaemon):
    """A client whose daemon and slides end when it is closed. Make it with `emulated`."""


def emulated(
    slides: int = 12,
    *,
    controller: Literal["grbl", "grblhal", "fluidnc", "zaber", "zaber6", "generic"] = "grbl",
    speed_mm_s: float = 50,
    travel_m: float | Region = 0.01,
    axes: str = "xyz",
    journal: FilePath | None = None,
    settings: str = "",
) -> Emulated:
    """Starts the real daemon on free loopback ports, with emulated slides for ue1, ue2, …, homed and ready.

    `travel_m` is how far each slide reaches either way, or its two corners. It moves along `axes`, such as `"xy"` for
    a table. `journal` is a file to record in. `settings` is TOML for the daemon's configuration, such as
    `"solver.algorithm = 'mmse-mdd'"`. `MOVANT_*` variables are meant for a real rig, and are ignored.
    """
    require_wheel("emulated")
    min_mm, max_mm = _corners_mm(travel_m, axes)
    with ExitStack() as stack:
        directory = scratch_directory(stack)
        tables = directory / "slides.toml"
        options = ["--slides", slides, "--controller", controller, "--speed-mm-s", speed_mm_s, "--write-config", tables]
        emulator = Command(stack, directory, "emulate", [*options, "--min-mm", min_mm, "--max-mm", max_mm], {})
        emulator.wait_for(lambda: emulator.logged("ready"))

        client, daemon = start_daemon(Emulated, stack, directory, f"{settings}\n{tables.read_text()}", journal)
        daemon.wait_for(lambda: all(slide.state == "ready" for slide in client.status().values()))
        client._take_over(stack)
    return client


def _corners_mm(travel_m: float | Region, axes: str) -> list[str]:
    """As the command takes them."""
    if not axes or not set(axes) <= set("xyzXYZ"):
        raise ValueError(f"axes is {axes!r}: name some of x, y and z, as in 'xy'")
    try:
        if isinstance(travel_m, tuple | list) or np.ndim(travel_m):
            low, high = travel_m  # type: ignore[misc]
        else:
            high = number("travel_m", travel_m)
            low = -high
        corners = travel(low, high)
    except ValueError as error:
        raise ValueError(f"travel_m must be a reach in metres, or (min_m, max_m): {error}") from None
    moves = [name in axes or name.upper() in axes for name in "xyz"]
    return [",".join(f"{mm:.9f}" for mm in np.where(moves, 1e3 * in_3d(corner), 0)) for corner in corners]
