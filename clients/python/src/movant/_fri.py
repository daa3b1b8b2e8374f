"""Field-response information, and its form on the wire."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ._gain_map import GainMap
from ._ports import Ports
from ._wire import Goal, Ids, Link, Message, from_pairs, labels, plain, to_pairs

AoaPoints = Literal["to_source", "along_travel"]
Region = tuple[ArrayLike, ArrayLike]

# The attributes that a message holds under the same name, as they are.
_USER_KEYS = (
    *("rate_bps_hz", "reference_m", "max_power_dbm", "priority", "delays_s"),
    *("error_db", "model_error_db", "uncertainty", "phase_reference"),
)
_FRI_KEYS = (
    *("wavelength_m", "carrier_hz", "noise_dbm", "angle_unit", "remove"),
    *("bandwidth_hz", "subbands", "outage", "goal", "link"),
)
_AS_A_DICT = "from_message reads only the clean form, so give this dict itself to solve or update"


@dataclass
class User:
    """One user's paths, or its `ports`, or both.

    `aod` and `aoa` have an `[elevation, azimuth]` row for each path. `gains` is complex: one for each
    path, or a matrix with a row for each AoA and a column for each AoD. With `aoa=None` it has a row
    for each base-station antenna, and the array's geometry is not needed.

    With an `aoa`, `aoa_points` must be given, because the wrong one gives a wrong combiner and no other
    symptom. Ray tracers and most estimators give `"to_source"`. The paper's AoAs are `"along_travel"`.
    """

    id: str | int
    aod: ArrayLike = ()
    aoa: ArrayLike | None = None
    gains: ArrayLike = ()
    _: KW_ONLY
    aoa_points: AoaPoints | None = None
    rate_bps_hz: float | None = None
    region_m: Region | None = None
    """The corners `(min, max)` of a box that narrows the slide's travel. With both the same, the user is fixed."""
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
    ports: Ports | None = None
    """The channels at listed positions. With no paths, the antenna may stand only there."""
    gain_map: GainMap | None = None
    """Set by `estimate` from power readings. It is for the reader, and changes nothing."""

    def __post_init__(self) -> None:
        if not isinstance(self.ports, Ports | None):
            raise TypeError(f"ports of user {self.id!r} is a {type(self.ports).__name__}: give a movant.Ports")
        if self.aoa is not None and self.aoa_points is None:
            raise TypeError(
                f"user {self.id!r} needs aoa_points: 'to_source' (ray tracers, most estimators) "
                "or 'along_travel' (the paper)"
            )

    def to_message(self) -> Message:
        message = {"id": self.id, "region_m": box(self.region_m)} | {key: getattr(self, key) for key in _USER_KEYS}
        if self.ports is None or np.size(self.aod) or np.size(self.gains):
            message |= {"aod": self.aod, "aoa": self.aoa, "prm": self._prm()}
        listed = {"ports": self.ports, "gain_map": self.gain_map}
        return plain(message) | {key: value.to_message() for key, value in listed.items() if value is not None}

    def _prm(self) -> Message:
        if not np.size(self.aod) and not np.size(self.gains) and self.aoa is None:
            raise ValueError(f"user {self.id!r} has no channel: give aod, aoa and gains, or ports")
        gains = to_pairs(self.gains)
        if self.aoa is None and gains.ndim != 3:
            raise ValueError(
                f"gains of user {self.id!r} has shape {gains.shape[:-1]}: with no aoa, give antennas × paths"
            )
        if gains.ndim > 3:
            raise ValueError(f"gains of user {self.id!r} has shape {gains.shape[:-1]}: give a vector or a matrix")
        return {"elements" if self.aoa is None else "diag" if gains.ndim == 2 else "full": gains}

    @classmethod
    def from_message(cls, message: Message, aoa_points: AoaPoints = "along_travel") -> "User":
        _check_keys(message, ("id", "aod", "aoa", "prm", "region_m", "ports", "gain_map", *_USER_KEYS))
        region = message.get("region_m")
        user = cls(
            message["id"],
            aoa_points=aoa_points,
            region_m=region and (np.array(region["min"], float), np.array(region["max"], float)),
            ports=Ports.from_message(message["ports"]) if "ports" in message else None,
            gain_map=GainMap.from_message(message["gain_map"]) if "gain_map" in message else None,
            **{key: message[key] for key in _USER_KEYS if key in message},
        )
        if "prm" in message or user.ports is None:
            ((form, pairs),) = message["prm"].items()
            if np.shape(pairs)[1 if form == "diag" else 2 :] != (2,):
                raise ValueError(f"prm.{form} of user {message['id']!r} has shape {np.shape(pairs)}: {_AS_A_DICT}")
            user.aod, user.gains = np.array(message["aod"], float), from_pairs(pairs)
            user.aoa = None if form == "elements" else np.array(message["aoa"], float)
        return user


def _check_keys(message: Message, known: Sequence[str]) -> None:
    for key in message:
        if key not in known:
            raise ValueError(f"unknown key {key!r}: use one of {', '.join(known)}")


def box(region_m: Region | None) -> Message | None:
    return None if region_m is None else {"min": region_m[0], "max": region_m[1]}


def upa(n1: int, n2: int, plane: Literal["xy", "xz", "yz"] = "xy", spacing_wavelengths: float = 0.5) -> Message:
    """A uniform planar array, for `Fri.bs`. Element `i * n2 + j` is at `(i, j)` spacings."""
    return plain({"upa": {"n1": n1, "n2": n2, "plane": plane, "spacing_wavelengths": spacing_wavelengths}})


def base_station(
    antennas: ArrayLike | Message | None = None,
    *,
    regions_m: Sequence[Region | None] | None = None,
    min_spacing_m: float | None = None,
    max_power_dbm: float | None = None,
) -> Message:
    """For `bs`: a base station whose antennas may move, or whose power is bounded.

    `antennas` is their `[x, y, z]` rows in metres, where they start, or `upa(...)`. `regions_m` has the corners
    `(min, max)` of a box for each antenna, in the same axes, or None for one that is fixed. No two come nearer than
    `min_spacing_m`. `max_power_dbm` bounds the sum of the powers in the downlink.
    """
    message = (bs_message(antennas) or {}) | plain({"min_spacing_m": min_spacing_m, "max_power_dbm": max_power_dbm})
    if regions_m is None:
        return message
    if any(region is not None and np.array(region, object).shape != (2, 3) for region in regions_m):
        raise ValueError(
            "regions_m must have (min, max) or None for each antenna: for a shared box, give [box] * count"
        )
    return message | {"regions_m": [None if region is None else plain(box(region) or {}) for region in regions_m]}


def bs_message(bs: ArrayLike | Message | None) -> Message | None:
    return bs if bs is None or isinstance(bs, dict) else plain({"positions_m": bs})


@dataclass
class Fri:
    """One refresh. What is left as None comes from the daemon's configuration."""

    users: Sequence[User] = ()
    _: KW_ONLY
    bs: ArrayLike | Message | None = None
    """The base station's `[x, y, z]` rows in metres, or `upa(...)`, or `base_station(...)`."""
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
    goal: Goal | None = None
    """By default `"least-power"`. Under the others, a user's `rate_bps_hz` is a floor that may be left out."""
    link: Link | None = None
    """By default `"uplink"`."""

    def to_message(self) -> Message:
        """Ready for `json.dump`, to make a file for `movant solve` or `movant study`."""
        conventions = {user.aoa_points for user in self.users if user.aoa is not None}
        if len(conventions) > 1:
            raise ValueError("the users differ in aoa_points: send each kind in an Fri of its own")
        message = {
            "type": "fri",
            "bs": bs_message(self.bs),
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
