"""A channel that is known at listed positions."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._wire import Message, from_pairs, plain, to_pairs


@dataclass
class Ports:
    """A fluid antenna's ports, or the points of a scan.

    `positions_m` is points × 3. `h` is complex, points × antennas or, with `subcarriers_hz` (offsets from the carrier),
    points × subcarriers × antennas. A radio that reads only power gives `gain_db`, of the same shape, in its place.
    """

    positions_m: ArrayLike
    h: ArrayLike | None = None
    _: KW_ONLY
    gain_db: ArrayLike | None = None
    subcarriers_hz: ArrayLike | None = None
    error_db: float | None = None
    """The error in each channel, relative to its power."""

    def to_message(self) -> Message:
        if (self.h is None) == (self.gain_db is None):
            raise ValueError("ports needs either h or gain_db: give exactly one")
        name, values = ("gain_db", np.asarray(self.gain_db)) if self.h is None else ("h", np.asarray(self.h))
        points_m = np.atleast_2d(np.asarray(self.positions_m, float))
        leading = (len(points_m),) if self.subcarriers_hz is None else (len(points_m), np.size(self.subcarriers_hz))
        values = values[..., None] if values.shape == leading else values
        if values.shape[:-1] != leading:
            counts = " × ".join(f"{count} {level}" for count, level in zip(leading, ("points", "subcarriers")))
            raise ValueError(f"{name} of the ports has shape {values.shape}: give {counts} × antennas")
        shared = {"positions_m": points_m, "subcarriers_hz": self.subcarriers_hz, "error_db": self.error_db}
        return plain(shared | {name: to_pairs(values) if name == "h" else values})

    @classmethod
    def from_message(cls, message: Message) -> "Ports":
        arrays = {key: np.array(value, float) for key, value in message.items() if key not in ("h", "error_db")}
        return cls(h=from_pairs(message["h"]) if "h" in message else None, error_db=message.get("error_db"), **arrays)
