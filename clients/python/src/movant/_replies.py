"""What the daemon answers, as NumPy arrays."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ._display import Rows, as_html, as_text
from ._gain_map import GainMap
from ._wire import Message, from_pairs


class MovantError(Exception):
    """The daemon refused a request. `code` is `invalid`, `infeasible`, `stopped` and so on."""

    def __init__(self, code: str, message: str, unserved: dict[str, str] | None = None) -> None:
        super().__init__(code, message, unserved)
        self.code, self.message, self.unserved = code, message, unserved or {}

    def __str__(self) -> str:
        return f"{self.code}: {self.message}"


class Superseded(MovantError):
    """A newer request took over."""


def refusal(error: Message) -> MovantError:
    return MovantError(error["code"], error["message"], reasons(error))


def check(reply: Message) -> Message:
    """The reply, unless it is a refusal."""
    if reply["type"] == "error":
        raise refusal(reply)
    if reply["type"] == "superseded":
        raise Superseded("superseded", "a newer request took over")
    return reply


def pass_on_warnings(reply: Message, stacklevel: int) -> None:
    for warning in [*reply.get("warnings", []), *([reply["warning"]] if "warning" in reply else [])]:
        warnings.warn(warning, stacklevel=stacklevel)


def reasons(reply: Message) -> dict[str, str]:
    return {user["id"]: user["reason"] for user in reply.get("unserved", [])}


def _columns(reply: Message, key: str) -> NDArray[np.complex128] | None:
    """The users' complex vectors of this key, with the users along the last axis. None unless all have one."""
    if not reply["users"] or not all(user.get(key) for user in reply["users"]):
        return None
    return np.moveaxis(from_pairs([user[key] for user in reply["users"]]), 0, -1)


@dataclass(frozen=True, eq=False, repr=False)
class Placement:
    """A `plan`, a `settled` or a `placed`. The arrays follow `ids`, which holds only the users that are served.

    After a scan or a power survey with no rate or no noise, the powers and the rates are NaN.
    """

    seq: int | None
    is_settled: bool
    """Whether the positions were read back from the slides, and not only planned."""
    algorithm: str
    total_power_dbm: float | None
    solve_ms: float
    ids: list[str]
    positions_m: NDArray[np.float64]
    powers_dbm: NDArray[np.float64]
    rates_bps_hz: NDArray[np.float64]
    combiners: NDArray[np.complex128]
    """W, with a unit-norm column for each user. Apply it as `W.conj().T @ y`. It has no rows in the downlink, and
    after power readings."""
    unserved: dict[str, str]
    """The reason for each user that is left out."""
    reply: Message = field(repr=False)
    """The message as it came, with its further fields."""

    @classmethod
    def from_reply(cls, reply: Message) -> "Placement":
        def column(key: str) -> NDArray[np.float64]:
            return np.array([user.get(key) for user in reply["users"]], float)

        combiners = _columns(reply, "combiner")
        return cls(
            seq=reply.get("seq"),
            is_settled=reply["type"] != "plan",
            algorithm=reply.get("algorithm", ""),
            total_power_dbm=reply.get("total_power_dbm"),
            solve_ms=reply.get("solve_ms", 0.0),
            ids=[user["id"] for user in reply["users"]],
            positions_m=column("position_m").reshape(-1, 3),
            powers_dbm=column("power_dbm"),
            rates_bps_hz=column("rate_bps_hz"),
            combiners=np.zeros((0, len(reply["users"])), complex) if combiners is None else combiners,
            unserved=reasons(reply),
            reply=reply,
        )

    @cached_property
    def subbands_hz(self) -> NDArray[np.float64] | None:
        """For a wide band, each subband's offset from the carrier."""
        return np.array(self.reply["subbands_hz"], float) if "subbands_hz" in self.reply else None

    @cached_property
    def subband_combiners(self) -> NDArray[np.complex128] | None:
        """For a wide band, a W for each subband: subbands × antennas × users."""
        return _columns(self.reply, "combiners")

    @cached_property
    def precoders(self) -> NDArray[np.complex128] | None:
        """In the downlink, a unit-norm column for each user. Send `precoders @ (np.sqrt(powers) * symbols)`."""
        return _columns(self.reply, "precoder")

    @cached_property
    def subband_precoders(self) -> NDArray[np.complex128] | None:
        """The same for a wide band: subbands × antennas × users."""
        return _columns(self.reply, "precoders")

    @cached_property
    def bs_positions_m(self) -> NDArray[np.float64] | None:
        """If the base station's antennas may move, where each stands: antennas × 3."""
        return np.array(self.reply["bs"]["positions_m"], float) if "bs" in self.reply else None

    @property
    def goal(self) -> str:
        return str(self.reply.get("goal", "least-power"))

    @property
    def link(self) -> str:
        return str(self.reply.get("link", "uplink"))

    @property
    def sum_rate_bps_hz(self) -> float:
        """Over the served users: what the goal `"sum-rate"` makes greatest."""
        return float(self.reply.get("sum_rate_bps_hz", self.rates_bps_hz.sum()))

    @property
    def min_rate_bps_hz(self) -> float:
        """Of the served users: what the goal `"max-min-rate"` makes greatest."""
        return float(self.reply.get("min_rate_bps_hz", self.rates_bps_hz.min() if self.ids else 0))

    @cached_property
    def gains_db(self) -> NDArray[np.float64] | None:
        """After power readings or a scan, each user's gain where it stands, summed over the antennas."""
        return self._optional("gain_db")

    @cached_property
    def gain_maps(self) -> dict[str, GainMap]:
        """After a survey of power readings, each user's gain over the area that was searched, with its error."""
        users = self.reply["users"]
        return {user["id"]: GainMap.from_message(user["gain_map"]) for user in users if "gain_map" in user}

    @cached_property
    def expected_rates_bps_hz(self) -> NDArray[np.float64] | None:
        """The mean rates under the channels' error, where that is known. NaN for a user whose error is not."""
        return self._optional("expected_rate_bps_hz")

    @cached_property
    def errors_db(self) -> NDArray[np.float64] | None:
        """After a survey, how far a new measurement is expected to lie from each user's model."""
        return self._optional("error_db")

    @property
    def misfits(self) -> list[str]:
        """After `survey` or `track`, the users whom no model fits. They stay where they are until a new survey."""
        return list(self.reply.get("misfits", []))

    @property
    def disturbed(self) -> list[str]:
        """After `track`, the users whose channel has changed in a way that later refreshes must confirm."""
        return list(self.reply.get("disturbed", []))

    @property
    def warnings(self) -> list[str]:
        """Reasons to doubt the measurements, and what was cut down or lost."""
        return list(self.reply.get("warnings", []))

    @property
    def sinrs_db(self) -> NDArray[np.float64]:
        """Each user's SINR. Over a band, the one SINR that would give the same rate on every subband."""
        return np.asarray(10 * np.log10(2**self.rates_bps_hz - 1), float)

    @property
    def origin_power_dbm(self) -> float | None:
        """The total power that the same users would need with fixed antennas, where that is feasible and known."""
        power_dbm: float | None = self.reply.get("origin_power_dbm")
        return power_dbm

    @property
    def searched_m(self) -> dict[str, NDArray[np.float64]]:
        """For each surveyed user that is served, the corners `(min, max)` of the area that was searched."""
        boxes = {user["id"]: user["searched_m"] for user in self.reply["users"] if "searched_m" in user}
        return {name: np.array([box["min"], box["max"]], float) for name, box in boxes.items()}

    def __repr__(self) -> str:
        return as_text(*self._table())

    def _repr_html_(self) -> str:
        return as_html(*self._table())

    def _table(self) -> tuple[str, Rows, list[str]]:
        """A heading, the rows with their titles, and remarks."""
        kind = ["settled" if self.is_settled else "plan"]
        kind += [self.algorithm] * ("algorithm" in self.reply) + ["downlink"] * (self.link == "downlink")
        columns = {
            **{f"{axis}_mm": 1e3 * self.positions_m[:, index] for index, axis in enumerate("xyz")},
            "gain_db": self.gains_db,
            "power_dbm": self.powers_dbm,
            "sinr_db": self.sinrs_db,
            "rate_bps_hz": self.rates_bps_hz,
            "expected": self.expected_rates_bps_hz,
            "error_db": self.errors_db,
        }
        known = {title: column for title, column in columns.items() if column is not None and not _is_void(column)}
        rows = [
            [name, *(f"{round(values[k], 2) + 0:.2f}" for values in known.values())] for k, name in enumerate(self.ids)
        ]
        antennas_mm = np.zeros((0, 3)) if self.bs_positions_m is None else 1e3 * self.bs_positions_m
        rows += [[f"bs{n}", *(f"{mm:.2f}" for mm in at), *[""] * (len(known) - 3)] for n, at in enumerate(antennas_mm)]
        remarks = [f"{name} is not served: {reason}" for name, reason in self.unserved.items()]
        heading = f"{type(self).__name__} ({', '.join(kind)}): {self._outcome()}"
        return heading, [["user", *known], *rows], remarks + [f"warning: {text}" for text in self.warnings]

    def _outcome(self) -> str:
        """The goal's own figure comes first."""
        if self.total_power_dbm is None:
            return "placed by gain, with no powers" if self.ids else "nobody is served"
        total = f"{self.total_power_dbm:.2f} dBm in all"
        if self.goal == "sum-rate":
            return f"a sum rate of {self.sum_rate_bps_hz:.2f} bps/Hz, with {total}"
        if self.goal == "max-min-rate":
            return f"a least rate of {self.min_rate_bps_hz:.2f} bps/Hz, with {total}"
        origin_dbm = self.origin_power_dbm
        return total if origin_dbm is None else f"{total}; fixed antennas need {origin_dbm:.2f} dBm"

    def _optional(self, key: str) -> NDArray[np.float64] | None:
        values = [user.get(key) for user in self.reply["users"]]
        return np.array(values, float) if any(value is not None for value in values) else None


def _is_void(column: NDArray[np.float64]) -> bool:
    return bool(column.size and np.isnan(column).all())


@dataclass(frozen=True)
class Update:
    plan: Placement
    settled: Placement

    @classmethod
    def from_replies(cls, replies: list[Message]) -> "Update":
        return cls(Placement.from_reply(replies[0]), Placement.from_reply(replies[-1]))


@dataclass(frozen=True, eq=False)
class Slide:
    user: str
    state: str
    """`"ready"` when usable and at rest."""
    position_m: NDArray[np.float64] | None
    held: bool
    advice: str | None
    """For a fault, what happened and what to do."""

    @classmethod
    def from_reply(cls, reply: Message) -> "Slide":
        position_m = None if reply["position_m"] is None else np.array(reply["position_m"], float)
        return cls(reply["user"], reply["state"], position_m, reply["held"], reply.get("advice"))
