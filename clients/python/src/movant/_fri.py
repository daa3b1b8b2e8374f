"""Field-response information, and its form on the wire."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ._wire import Ids, Message, from_pairs, labels, plain, to_pairs

AoaPoints = Literal["to_source", "along_travel"]
Region = tuple[ArrayLike, ArrayLike]

# The attributes that a message holds under the same name, as they are.
_USER_KEYS = (
    *("rate_bps_hz", "reference_m", "max_power_dbm", "priority", "delays_s"),
    *("error_db", "model_error_db", "uncertainty", "phase_reference"),
)
_FRI_KEYS = ("wavelength_m", "carrier_hz", "noise_dbm", "angle_unit", "remove", "bandwidth_hz", "subbands", "outage")
_AS_A_DICT = "from_message reads only the clean form, so give this dict itself to solve or update"


@dataclass
class User:
    """One user's paths.

    `aod` and `aoa` have an `[elevation, azimuth]` row for each path. `gains` is complex: one for each
    path, or a matrix with a row for each AoA and a column for each AoD. With `aoa=None` it has a row
    for each base-station antenna, and the array's geometry is not needed.

    With an `aoa`, `aoa_points` must be given, because the wrong one gives a wrong combiner and no other
    symptom. Ray tracers and most estimators give `"to_source"`. The paper's AoAs are `"along_travel"`.
    """

    id: str | int
    aod: ArrayLike
    aoa: ArrayLike | None
    gains: ArrayLike
    _: KW_ONLY
    aoa_points: AoaPoints | None = None
    rate_bps_hz: float | None = None
    region_m: Region | None = None
    """The corners `(min, max)` of a box that narrows the slide's travel."""
    reference_m: ArrayLike | None = None
    """Where the antenna stood when the gains were measured."""
    max_power_dbm: float | None = None
    priority: int | None = None
    delays_s: ArrayLike | None = None
    """One for each AoD. The gains are those at the carrier, so they already hold each delay's phase there."""
    error_db: float | None = None
    """How far a new measurement is expected to lie from these paths' channel, relative to its power."""
    model_error_db: float | None = None
    """The same, less the measurement's own noise."""
    uncertainty: dict[str, float] | None = None
    """Its own `{"aod": μ, "prm": ν}`, in place of the `Fri`'s `aod_error` and `prm_error`."""
    phase_reference: Literal["per_measurement", "per_subcarrier"] | None = None
    """Set by `estimate` if the measurements shared no phase."""

    def __post_init__(self) -> None:
        if self.aoa is not None and self.aoa_points is None:
            raise TypeError(
                f"user {self.id!r} needs aoa_points: 'to_source' (ray tracers, most estimators) "
                "or 'along_travel' (the paper)"
            )

    def to_message(self) -> Message:
        gains = to_pairs(self.gains)
        if self.aoa is None and gains.ndim != 3:
            raise ValueError(
                f"gains of user {self.id!r} has shape {gains.shape[:-1]}: with no aoa, give antennas × paths"
            )
        if gains.ndim > 3:
            raise ValueError(f"gains of user {self.id!r} has shape {gains.shape[:-1]}: give a vector or a matrix")
        form = "elements" if self.aoa is None else "diag" if gains.ndim == 2 else "full"
        message = {
            "id": self.id,
            "aod": self.aod,
            "aoa": self.aoa,
            "prm": {form: gains},
            "region_m": box(self.region_m),
        }
        return plain(message | {key: getattr(self, key) for key in _USER_KEYS})

    @classmethod
    def from_message(cls, message: Message, aoa_points: AoaPoints = "along_travel") -> "User":
        _check_keys(message, ("id", "aod", "aoa", "prm", "region_m", *_USER_KEYS))
        ((form, pairs),) = message["prm"].items()
        if np.shape(pairs)[1 if form == "diag" else 2 :] != (2,):
            raise ValueError(f"prm.{form} of user {message['id']!r} has shape {np.shape(pairs)}: {_AS_A_DICT}")
        region = message.get("region_m")
        return cls(
            message["id"],
            np.array(message["aod"], float),
            None if form == "elements" else np.array(message["aoa"], float),
            from_pairs(pairs),
            aoa_points=aoa_points,
            region_m=region and (np.array(region["min"], float), np.array(region["max"], float)),
            **{key: message[key] for key in _USER_KEYS if key in message},
        )


def _check_keys(message: Message, known: Sequence[str]) -> None:
    for key in message:
        if key not in known:
            raise ValueError(f"unknown key {key!r}: use one of {', '.join(known)}")


def box(region_m: Region | None) -> Message | None:
    return None if region_m is None else {"min": region_m[0], "max": region_m[1]}


def upa(n1: int, n2: int, plane: Literal["xy", "xz", "yz"] = "xy", spacing_wavelengths: float = 0.5) -> Message:
    """A uniform planar array, for `Fri.bs`. Element `i * n2 + j` is at `(i, j)` spacings."""
    return plain({"upa": {"n1": n1, "n2": n2, "plane": plane, "spacing_wavelengths": spacing_wavelengths}})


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
    remove: Ids = ()
    bandwidth_hz: float | None = None
    """Places for this whole band, from the users' `delays_s`."""
    subbands: int | None = None
    """How many combiners each user gets over the band. By default it follows from the delays."""
    outage: float | None = None
    """The probability with which a rate may be missed, where the channels' error is known."""
    meta: object = None
    """Labels of your own for the journal: anything that JSON can hold."""

    def to_message(self) -> Message:
        """Ready for `json.dump`, to make a file for `movant solve` or `movant study`."""
        conventions = {user.aoa_points for user in self.users if user.aoa is not None}
        if len(conventions) > 1:
            raise ValueError("the users differ in aoa_points: send each kind in an Fri of its own")
        message = {
            "type": "fri",
            "bs": self.bs if self.bs is None or isinstance(self.bs, dict) else {"positions_m": self.bs},
            "aoa_points": next(iter(conventions), None),
            "uncertainty": {"aod": self.aod_error, "prm": self.prm_error},
        }
        message |= {key: getattr(self, key) for key in _FRI_KEYS}
        return plain(message) | labels(self.meta) | {"users": [user.to_message() for user in self.users]}

    @classmethod
    def from_message(cls, message: Message) -> "Fri":
        """From an `fri` as `movant estimate`, `movant generate fri` and `to_message` write it."""
        _check_keys(message, ("type", "seq", "meta", "users", "bs", "aoa_points", "uncertainty", *_FRI_KEYS))
        if not isinstance(message.get("users", []), list | tuple):
            raise ValueError(f"users is not a list: {_AS_A_DICT}")
        uncertainty = message.get("uncertainty", {})
        return cls(
            [User.from_message(user, message.get("aoa_points", "along_travel")) for user in message.get("users", [])],
            bs=message.get("bs"),
            aod_error=uncertainty.get("aod", 0.0),
            prm_error=uncertainty.get("prm", 0.0),
            **{key: message[key] for key in (*_FRI_KEYS, "meta") if key in message},
        )


def as_message(fri: Fri | Message) -> Message:
    if not isinstance(fri, Fri | dict):
        raise TypeError(f"fri is a {type(fri).__name__}: give a movant.Fri, or a message as a dict")
    return fri.to_message() if isinstance(fri, Fri) else fri
