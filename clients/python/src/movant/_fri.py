"""Field-response information, and its form on the wire."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

Message = dict[str, Any]


@dataclass
class User:
    """One user's paths.

    `aod` and `aoa` have an `[elevation, azimuth]` row for each path. `gains` is complex: one for each
    path, or a matrix with a row for each AoA and a column for each AoD.

    `aoa_points` has no default, because the wrong one gives a wrong combiner and no other symptom.
    Ray tracers and most estimators give `"to_source"`. The paper's AoAs are `"along_travel"`.
    """

    id: str | int
    aod: ArrayLike
    aoa: ArrayLike
    gains: ArrayLike
    _: KW_ONLY
    aoa_points: Literal["to_source", "along_travel"]
    rate_bps_hz: float | None = None
    region_m: tuple[ArrayLike, ArrayLike] | None = None
    """The corners `(min, max)` of a box that narrows the slide's travel."""
    reference_m: ArrayLike | None = None
    """Where the antenna stood when the gains were measured."""
    max_power_dbm: float | None = None
    priority: int | None = None

    def to_message(self) -> Message:
        gains = np.atleast_1d(np.asarray(self.gains, complex))
        form = {1: "diag", 2: "full"}.get(gains.ndim)
        if form is None:
            raise ValueError(f"gains of user {self.id!r} has shape {gains.shape}: give a vector or a matrix")
        message = {
            "id": self.id,
            "aod": self.aod,
            "aoa": self.aoa,
            "prm": {form: np.stack([gains.real, gains.imag], -1)},
            "rate_bps_hz": self.rate_bps_hz,
            "region_m": None if self.region_m is None else {"min": self.region_m[0], "max": self.region_m[1]},
            "reference_m": self.reference_m,
            "max_power_dbm": self.max_power_dbm,
            "priority": self.priority,
        }
        return plain(message)


def upa(n1: int, n2: int, plane: Literal["xy", "xz", "yz"] = "xy", spacing_wavelengths: float = 0.5) -> Message:
    """A uniform planar array, for `Fri.bs`. Element `i * n2 + j` is at `(i, j)` spacings."""
    return {"upa": {"n1": n1, "n2": n2, "plane": plane, "spacing_wavelengths": spacing_wavelengths}}


@dataclass
class Fri:
    """One refresh. What is left as None comes from the daemon's configuration."""

    users: Sequence[User] = ()
    _: KW_ONLY
    bs: ArrayLike | Message | None = None
    """The base station's `[x, y, z]` rows in metres, or `upa(...)`."""
    wavelength_m: float | None = None
    carrier_hz: float | None = None
    noise_dbm: float | None = None
    angle_unit: Literal["rad", "deg"] = "rad"
    aod_error: float = 0.0
    """μ: each component of a departure direction is off by up to ±μ/2."""
    prm_error: float = 0.0
    """ν: the variance of a gain's error, relative to its power."""
    remove: Sequence[str | int] = ()

    def to_message(self) -> Message:
        """Ready for `json.dump`, to make a file for `movant solve` or `movant study`."""
        conventions = {user.aoa_points for user in self.users}
        if len(conventions) > 1:
            raise ValueError("the users differ in aoa_points: send each kind in an Fri of its own")
        message = {
            "type": "fri",
            "wavelength_m": self.wavelength_m,
            "carrier_hz": self.carrier_hz,
            "noise_dbm": self.noise_dbm,
            "bs": self.bs if self.bs is None or isinstance(self.bs, dict) else {"positions_m": self.bs},
            "angle_unit": self.angle_unit,
            "aoa_points": next(iter(conventions), None),
            "uncertainty": {"aod": self.aod_error, "prm": self.prm_error},
            "remove": self.remove,
        }
        return plain(message) | {"users": [user.to_message() for user in self.users]}


def plain(message: Message) -> Message:
    """The message in Python's own types, less its Nones."""

    def convert(key: str, value: object) -> object:
        if isinstance(value, dict):
            return plain(value)
        array = np.asarray(value)
        if np.iscomplexobj(array):
            raise ValueError(f"{key} is complex, which only gains may be: are the arguments in order?")
        return array.tolist()

    return {key: convert(key, value) for key, value in message.items() if value is not None}
