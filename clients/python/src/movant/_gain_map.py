"""A user's gain over its region."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._wire import Floats, Message, plain

# A raster's rows are read back to a motor step. Coordinates this share of the region's size apart are the same.
_SAME_SHARE = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class GainMap:
    """The gain `20·log10‖h‖` at many positions: the antennas' powers add up, and the subcarriers' are averaged."""

    positions_m: Floats
    """Points × 3."""
    gain_db: Floats
    deviation_db: Floats | None = None
    """For a model, the standard deviation of each gain. Measured gains have none."""

    @classmethod
    def from_message(cls, message: Message) -> "GainMap":
        return cls(**{key: np.array(values, float) for key, values in message.items()})

    @classmethod
    def of_readings(cls, positions_m: ArrayLike, powers: ArrayLike) -> "GainMap":
        """`powers` are values of `|h|²`. Those of one position are averaged, and those with no position left out."""
        points_m, given = np.asarray(positions_m, float), np.asarray(powers, float)
        is_located = ~np.isnan(points_m).any(axis=1)
        places_m, place = np.unique(points_m[is_located], axis=0, return_inverse=True)
        means = np.bincount(place.ravel(), given[is_located]) / np.bincount(place.ravel())
        with np.errstate(divide="ignore"):
            return cls(places_m, 10 * np.log10(means))

    def to_message(self) -> Message:
        return plain(vars(self))

    def levels_m(self, axis: int) -> tuple[Floats, NDArray[np.intp]]:
        """The distinct coordinates along an axis, rising, and which of them each point has."""
        along_m = self.positions_m[:, axis]
        order = np.argsort(along_m)
        is_new = np.diff(along_m[order]) > _SAME_SHARE * np.ptp(self.positions_m, axis=0).max()
        level = np.empty(len(order), np.intp)
        level[order] = np.concatenate([[0], np.cumsum(is_new)])
        return np.bincount(level, along_m) / np.bincount(level), level

    def __repr__(self) -> str:
        return f"<GainMap: {len(self.gain_db)} points, from {self.gain_db.min():.1f} to {self.gain_db.max():.1f} dB>"
