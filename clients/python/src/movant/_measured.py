"""The steps of a survey or a scan, and their result."""

import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._connection import Connection
from ._fri import Region
from ._progress import duration, rewrite
from ._readings import Readings, entries, of_user, shaped
from ._replies import Placement
from ._wire import FilePath, Floats, Ids, Message, Reads, for_each_user, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Measure = Callable[[Floats], ArrayLike]


@dataclass(frozen=True, eq=False)
class Step:
    """One measurement of a survey or a scan."""

    index: int
    most_steps: int
    """A survey takes no more steps than this, and often fewer. While `"scanning"`, it is the number of points."""
    stage: str
    """`"sounding"` or `"scanning"` until the first placement, and then `"refining"`."""
    positions_m: Floats
    """Users × 3, as read back. A slide with no known position is left out of the survey, and its row is NaN."""
    h: Readings
    """What `measure` returned: complex channels, or gains in dB."""
    left_s: float | None = None
    """In a scan, the time that the remaining points will take, once that is known."""
    bs_positions_m: Floats | None = None
    """Antennas × 3, as read back, if it is the base station's antennas that move."""


@dataclass(frozen=True, eq=False, repr=False)
class Survey(Placement):
    """The placement on which a survey settled, and all that was measured on the way."""

    steps: list[Step] = field(repr=False)
    surveyed_ids: list[str] = field(default_factory=list, repr=False)
    """The users along the axes of `visited_m` and `measured`, served or not."""

    @property
    def settled(self) -> Placement:
        """Itself, so that code which reads an `Update` reads this too."""
        return self

    @property
    def visited_m(self) -> Floats:
        """Steps × users × 3, as `estimate` takes them. The users are all those surveyed, served or not."""
        return np.array([step.positions_m for step in self._mapped_steps()])

    @property
    def measured(self) -> Readings:
        """Each step's `h`, stacked."""
        return np.array([step.h for step in self._mapped_steps()])

    def plot(self, path: FilePath | None = None, **keywords: Any) -> "Figure":
        """Draws each user's gain over its region, with the chosen position on it. See `plot_map`."""
        from ._plot import plot_map

        return plot_map(self, path, **keywords)

    def _mapped_steps(self) -> list[Step]:
        return self.steps


@dataclass(frozen=True, eq=False, repr=False)
class Scan(Survey):
    """The placement that a scan chose. `visited_m` and `measured` have each of its points once, in the path's order."""

    def _mapped_steps(self) -> list[Step]:
        return [step for step in self.steps if step.stage == "scanning"]


@dataclass(frozen=True)
class Layout:
    """What a survey's readings are, and what their axes stand for."""

    ids: Ids = ()
    subcarriers_hz: ArrayLike | None = None
    left_out: Collection[str] = ()
    reads: Reads = "h"
    first_m: Mapping[str, Floats] = field(default_factory=dict)
    """Where each user stood at the first step. One that has no slide is there still."""
    bs_positions_m: Floats | None = None
    """Where the base station's antennas were left, if it was they that moved."""

    def joined(self, newer: "Layout") -> "Layout":
        """After a survey that has kept these users. Those that are new come last."""
        known, named = {str(name) for name in self.ids}, {str(name) for name in newer.ids}
        left_out = {*(set(self.left_out) - named), *(set(newer.left_out) - (known - set(self.left_out)))}
        ids = [*self.ids, *(name for name in newer.ids if str(name) not in known)]
        return Layout(ids, newer.subcarriers_hz, left_out, newer.reads, {**self.first_m, **newer.first_m})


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


def conduct(
    connection: Connection, request: Message, measure: Measure, steps: list[Step], show: Callable[[Step], object]
) -> Message:
    """Answers each `measure` of a survey or a scan, adds it to `steps`, and gives the `settled`."""
    ids, subcarriers_hz = [str(user["id"]) for user in request["users"]], request.get("subcarriers_hz")
    for reply in connection.replies(request):
        if reply["type"] == "recalled":
            steps.extend(_recalled(reply, subcarriers_hz))
        if reply["type"] != "measure":
            continue
        standing_m = {user["id"]: user["position_m"] for user in reply["users"]}
        positions_m = np.array([standing_m.get(name, [np.nan] * 3) for name in ids], float)
        bs_m = np.array(reply["bs"]["positions_m"], float) if "bs" in reply else None
        returned = measure((positions_m if bs_m is None else bs_m).copy())
        h = shaped("what measure returned", returned, len(ids), subcarriers_hz, request.get("reads", "h"))
        # First, so that it is kept if the daemon has gone.
        steps.append(Step(reply["step"], reply["steps"], reply["stage"], positions_m, h, reply.get("left_s"), bs_m))
        answer = {"type": "measurement", "step": reply["step"], "users": entries(ids, h, set(ids) - set(standing_m))}
        try:
            # The slides still stand there.
            show(steps[-1])
        except BaseException:
            # A scan that is ended from here is not to measure this point again.
            if "scan" in request:
                connection.send(answer)
            raise
        connection.send(answer)
    return reply


def _recalled(reply: Message, subcarriers_hz: ArrayLike | None) -> Iterator[Step]:
    """The steps that a scan had taken before it was interrupted."""
    positions_m = np.stack([user["positions_m"] for user in reply["users"]], axis=1)
    leading = () if subcarriers_hz is None else (np.size(subcarriers_hz),)
    readings = np.stack([of_user(user).reshape(len(positions_m), *leading, -1) for user in reply["users"]], axis=-1)
    for index, at_m, h in zip(reply["measured_steps"], positions_m, readings):
        yield Step(index, reply["steps"], "scanning", at_m, h)


def print_step(step: Step) -> None:
    print(f"survey: measured step {step.index + 1} of at most {step.most_steps} ({step.stage})", file=sys.stderr)


def print_point(step: Step) -> None:
    if step.stage == "scanning":
        is_last = step.index + 1 == step.most_steps
        left = "" if step.left_s is None or is_last else f", {duration(step.left_s)} left"
        rewrite(f"scan: measured point {step.index + 1} of {step.most_steps}{left}", is_last)
