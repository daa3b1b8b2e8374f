"""A real daemon on emulated slides, for as long as a `with` block lasts."""

import json
import re
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ._fri import Region
from ._own_daemon import Command, OwnDaemon, radio_keys, require_daemon, scratch_directory, slide_owner, start_daemon
from ._stage import travel
from ._stage_worker import in_3d
from ._wire import FilePath, Message, number


class Emulated(OwnDaemon):
    """A client whose daemon and slides end when it is closed. Make it with `emulated`."""


def emulated(
    slides: int | Sequence[str] = 12,
    *,
    controller: Literal["grbl", "grblhal", "fluidnc", "zaber", "zaber6", "generic"] = "grbl",
    speed_mm_s: float = 50,
    travel_m: float | Region = 0.01,
    axes: str = "xyz",
    journal: FilePath | None = None,
    settings: str = "",
    bs: ArrayLike | Message | None = None,
) -> Emulated:
    """Starts the real daemon on free loopback ports, with emulated slides for ue1, ue2, …, homed and ready.

    `travel_m` is how far each slide reaches either way, or its two corners. It moves along `axes`, such as `"xy"` for
    a table. `journal` is a file to record in. `settings` is TOML for the daemon's configuration, such as
    `"solver.algorithm = 'mmse-mdd'"`. `MOVANT_*` variables are meant for a real rig, and are ignored.

    `slides` may be their names. One named `bs0`, `bs1`, … carries that antenna of `bs`, which is then a `base_station`
    with `min_spacing_m`.
    """
    require_daemon("emulated")
    names = [f"ue{k + 1}" for k in range(slides)] if isinstance(slides, int | np.integer) else list(slides)
    owners = [slide_owner(str(name), bs) for name in names]
    min_mm, max_mm = _corners_mm(travel_m, axes)
    with ExitStack() as stack:
        directory = scratch_directory(stack)
        tables = directory / "slides.toml"
        options = ["--slides", len(names), "--controller", controller, "--speed-mm-s", speed_mm_s]
        options += ["--write-config", tables, "--min-mm", min_mm, "--max-mm", max_mm]
        emulator = Command(stack, directory, "emulate", options, {})
        emulator.wait_for(lambda: emulator.logged("ready"))

        config = "\n".join([radio_keys(bs), settings, _with_owners(tables.read_text(), owners)])
        client, daemon = start_daemon(Emulated, stack, directory, config, journal)
        daemon.wait_for(lambda: all(slide.state == "ready" for slide in client.status().values()))
        client._take_over(stack)
    return client


def _with_owners(tables: str, owners: list[Message]) -> str:
    """The emulator's tables, which are for ue1, ue2, …, with these keys in place of `user`."""
    lines = (f"{key} = {json.dumps(value, ensure_ascii=False)}" for owner in owners for key, value in owner.items())
    return re.sub(r"(?m)^user = .*$", lambda _: next(lines), tables)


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
