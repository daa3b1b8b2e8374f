"""What the daemon answers, as NumPy arrays."""

import warnings
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ._display import Rows, as_html, as_text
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


@dataclass(frozen=True, eq=False, repr=False)
class Placement:
    """A `plan` or a `settled`. The arrays follow `ids`, which holds only the users that are served."""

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
    """W, with a unit-norm column for each user. Apply it as `W.conj().T @ y`."""
    unserved: dict[str, str]
    """The reason for each user that is left out."""
    reply: Message = field(repr=False)
    """The message as it came, with its further fields."""

    @classmethod
    def from_reply(cls, reply: Message) -> "Placement":
        def column(key: str) -> NDArray[np.float64]:
            return np.array([user[key] for user in reply["users"]], float)

        pairs = column("combiner") if reply["users"] else np.zeros((0, 0, 2))
        return cls(
            seq=reply.get("seq"),
            is_settled=reply["type"] == "settled",
            algorithm=reply["algorithm"],
            total_power_dbm=reply["total_power_dbm"],
            solve_ms=reply["solve_ms"],
            ids=[user["id"] for user in reply["users"]],
            positions_m=column("position_m").reshape(-1, 3),
            powers_dbm=column("power_dbm"),
            rates_bps_hz=column("rate_bps_hz"),
            combiners=from_pairs(pairs).T,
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
        if self.subbands_hz is None or not self.ids:
            return None
        return np.moveaxis(from_pairs([user["combiners"] for user in self.reply["users"]]), 0, -1)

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
        total = "nobody is served" if self.total_power_dbm is None else f"{self.total_power_dbm:.2f} dBm in all"
        heading = f"{type(self).__name__} ({'settled' if self.is_settled else 'plan'}, {self.algorithm}): {total}"
        if self.origin_power_dbm is not None:
            heading += f"; fixed antennas need {self.origin_power_dbm:.2f} dBm"
        columns = {
            **{f"{axis}_mm": 1e3 * self.positions_m[:, index] for index, axis in enumerate("xyz")},
            "power_dbm": self.powers_dbm,
            "sinr_db": self.sinrs_db,
            "rate_bps_hz": self.rates_bps_hz,
            "expected": self.expected_rates_bps_hz,
            "error_db": self.errors_db,
        }
        known = {title: values for title, values in columns.items() if values is not None}
        rows = [[name, *(f"{values[k]:.2f}" for values in known.values())] for k, name in enumerate(self.ids)]
        remarks = [f"{name} is not served: {reason}" for name, reason in self.unserved.items()]
        return heading, [["user", *known], *rows], remarks + [f"warning: {text}" for text in self.warnings]

    def _optional(self, key: str) -> NDArray[np.float64] | None:
        values = [user.get(key) for user in self.reply["users"]]
        return np.array(values, float) if any(value is not None for value in values) else None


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
