"""Measured channels: their messages, and the steps of a survey."""

import sys
from collections.abc import Callable, Collection, Container
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ._connection import Connection
from ._fri import Region
from ._replies import Placement
from ._wire import Complexes, Floats, Ids, Message, for_each_user, plain, to_pairs

Measure = Callable[[Floats], ArrayLike]


@dataclass(frozen=True, eq=False)
class Step:
    """One measurement of a survey."""

    index: int
    most_steps: int
    """The survey takes no more steps than this, and often fewer."""
    stage: str
    """`"sounding"` until the first placement, and then `"refining"`."""
    positions_m: Floats
    """Users × 3, as read back. A slide with no known position is left out of the survey, and its row is NaN."""
    h: Complexes
    """What `measure` returned."""


@dataclass(frozen=True, eq=False, repr=False)
class Survey(Placement):
    """The placement on which a survey settled, and all that was measured on the way."""

    steps: list[Step] = field(repr=False)

    @property
    def settled(self) -> Placement:
        """Itself, so that code which reads an `Update` reads this too."""
        return self

    @property
    def visited_m(self) -> Floats:
        """Steps × users × 3, as `estimate` takes them. The users are all those surveyed, served or not."""
        return np.array([step.positions_m for step in self.steps])

    @property
    def measured(self) -> Complexes:
        """Each step's `h`, stacked."""
        return np.array([step.h for step in self.steps])


@dataclass(frozen=True)
class Layout:
    """What the axes of a survey's `h` stand for."""

    ids: Ids = ()
    subcarriers_hz: ArrayLike | None = None
    left_out: Collection[str] = ()

    def joined(self, newer: "Layout") -> "Layout":
        """After a survey that has kept these users. Those that are new come last."""
        known, named = {str(name) for name in self.ids}, {str(name) for name in newer.ids}
        left_out = {*(set(self.left_out) - named), *(set(newer.left_out) - (known - set(self.left_out)))}
        ids = [*self.ids, *(name for name in newer.ids if str(name) not in known)]
        return Layout(ids, newer.subcarriers_hz, left_out)


def user_messages(ids: Ids, region_m: Region | None = None, **values: ArrayLike | None) -> list[Message]:
    """Each value, and each corner of the region, is given once for all the users or once for each."""
    columns = {key: for_each_user(key, value, len(ids)) for key, value in values.items()}
    if region_m is not None:
        try:
            low, high = (np.broadcast_to(np.asarray(corner, float), (len(ids), 3)) for corner in region_m)
        except ValueError:
            raise ValueError("region_m must be (min, max), each an [x, y, z] or one for each user") from None
        columns["region_m"] = [{"min": corners[0], "max": corners[1]} for corners in zip(low, high)]
    return [plain({"id": name} | {key: column[k] for key, column in columns.items()}) for k, name in enumerate(ids)]


def complex_copy(name: str, h: ArrayLike) -> Complexes:
    """A copy, because a radio's driver may fill the same buffer again."""
    if not np.iscomplexobj(h):
        found = "None" if h is None else "real"
        raise ValueError(f"{name} is {found}: give complex channels, with their phases")
    return np.array(h, complex)


def channels(name: str, h: ArrayLike, users: int, subcarriers_hz: ArrayLike | None) -> Complexes:
    """One measurement, checked to be antennas × users or subcarriers × antennas × users."""
    values = complex_copy(name, h)
    leading = () if subcarriers_hz is None else (np.size(subcarriers_hz),)
    if users == 1 and values.ndim == len(leading) + 1:
        values = values[..., None]
    if values.shape[:-2] != leading or values.shape[len(leading) + 1 :] != (users,):
        wanted = "".join(f"{count} subcarriers × " for count in leading) + f"antennas × {users} users"
        hint = ", or set subcarriers_hz" if values.ndim == 3 and not leading else ""
        raise ValueError(f"{name} has shape {values.shape}: give {wanted}{hint}")
    return values


def entries(ids: Ids, h: Complexes, left_out: Container[str]) -> list[Message]:
    """The `users` of a `measurement`, from channels whose last axis is the users'."""
    return [plain({"id": name, "h": to_pairs(h[..., k])}) for k, name in enumerate(ids) if str(name) not in left_out]


def conduct(connection: Connection, request: Message, measure: Measure, record: Callable[[Step], None]) -> Message:
    """Answers each `measure` of a survey, and gives its `settled`."""
    ids = [str(user["id"]) for user in request["users"]]
    for reply in connection.replies(request):
        if reply["type"] != "measure":
            continue
        standing_m = {user["id"]: user["position_m"] for user in reply["users"]}
        positions_m = np.array([standing_m.get(name, [np.nan] * 3) for name in ids], float)
        h = channels("what measure returned", measure(positions_m.copy()), len(ids), request.get("subcarriers_hz"))
        # First, so that it is kept if the daemon has gone, and the slides still stand there for `progress`.
        record(Step(reply["step"], reply["steps"], reply["stage"], positions_m, h))
        users = entries(ids, h, left_out=set(ids) - set(standing_m))
        connection.send({"type": "measurement", "step": reply["step"], "users": users})
    return reply


def print_step(step: Step) -> None:
    print(f"survey: measured step {step.index + 1} of at most {step.most_steps} ({step.stage})", file=sys.stderr)
