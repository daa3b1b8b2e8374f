"""What the converters share: a ray tracer's padded arrays, and the users that they describe."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._fri import User
from ._wire import Complexes, Floats, Ids, for_each_user, names

LIGHT_M_S = 299_792_458.0


@dataclass
class Traced:
    """The uplink paths to one base station, as users × paths. A gain of zero marks padding."""

    gains: Complexes
    """Antennas × users × paths if there is no `aoa`."""
    aod: Floats
    aoa: Floats | None
    """Pointing back at the source."""
    delays_s: Floats | None

    def users(self, ids: Ids | None, rate_bps_hz: ArrayLike | None) -> list[User]:
        """Less the padding. A user that no path reaches is left out, with a warning."""
        count = len(self.aod)
        is_path = self.gains != 0 if self.aoa is not None else (self.gains != 0).any(0)
        rates = for_each_user("rate_bps_hz", rate_bps_hz, count)
        users = []
        for k, (name, kept) in enumerate(zip(names(ids, count), is_path)):
            if not kept.any():
                warnings.warn(
                    f"user {name!r} has no path, and is left out. A daemon keeps its earlier FRI unless it is "
                    "named in `remove`",
                    stacklevel=3,
                )
                continue
            user = User(
                name,
                self.aod[k, kept],
                None if self.aoa is None else self.aoa[k, kept],
                self.gains[..., k, kept],
                aoa_points="to_source",
                rate_bps_hz=rates[k],
                delays_s=None if self.delays_s is None else self.delays_s[k, kept],
            )
            users.append(user)
        return users


def from_zenith(zenith: Floats, azimuth: Floats) -> Floats:
    """With a last axis of `[elevation, azimuth]`."""
    return np.stack([np.pi / 2 - zenith, azimuth], -1)


def chosen(name: str, index: int, count: int) -> int:
    if not -count <= index < count:
        raise ValueError(f"{name} is {index}, but there are only {count}: count from 0")
    return int(index)


def check_carrier(given_hz: float, traced_hz: float) -> None:
    if abs(given_hz / traced_hz - 1) > 1e-3:
        raise ValueError(f"carrier_hz is {given_hz:g}, but the paths were traced at {traced_hz:g}: leave it out")
