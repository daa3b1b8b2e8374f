"""The daemon's survey and scan in this process, with no slides."""

import itertools
from collections import deque
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from ._client import Client
from ._connection import Connection
from ._fri import Region
from ._measured import Layout, Measure, Scan, Step, Survey
from ._offline import require_wheel
from ._progress import Waiting, waiting
from ._wire import FilePath, Floats, Ids, Message

if TYPE_CHECKING:
    from ._native import LocalControl


def survey(
    measure: Measure,
    *,
    ids: Ids = ("ue1",),
    region_m: Region | None = None,
    config: FilePath | None = None,
    solver: Mapping[str, object] | None = None,
    **keywords: Any,
) -> Survey:
    """The survey that a daemon would run, with no daemon: for a simulation, or a script that moves its own stage.

    `measure(positions_m)` must bring the antennas there before it reads the radio. The survey ends on a placement that
    it has measured, which need not be the last, so go to the result's `positions_m` afterwards. `region_m` is the
    travel, by default one wavelength to each side of the origin. `solver` holds settings, as `solve` takes them. The
    other keywords are those of `Client.survey`.
    """
    require_wheel("survey")
    return LocalClient(config, solver, _waiting(keywords)).survey(measure, ids=ids, region_m=region_m, **keywords)


def scan(
    measure: Measure,
    *,
    ids: Ids = ("ue1",),
    earlier: Sequence[Step] = (),
    config: FilePath | None = None,
    solver: Mapping[str, object] | None = None,
    **keywords: Any,
) -> Scan:
    """The scan that a daemon would run, with no daemon. `measure` must move the antennas, as for `survey`.

    The travel is `region_m`, or the box around `positions_m`, or else one wavelength to each side of the origin. To be
    able to take a scan up again, collect its steps with `progress=steps.append`, and give them as `earlier`. The other
    keywords are those of `Client.scan`.
    """
    require_wheel("scan")
    if keywords.get("resume"):
        raise ValueError("resume needs a daemon: give the steps that were measured as earlier")
    known = {step.positions_m.tobytes(): step.h for step in earlier if step.stage == "scanning"}

    def measure_unless_known(positions_m: Floats) -> ArrayLike:
        return known.pop(positions_m.tobytes()) if positions_m.tobytes() in known else measure(positions_m)

    client = LocalClient(config, solver, _waiting(keywords))
    return client.scan(measure_unless_known if known else measure, ids=ids, **keywords)


def _waiting(keywords: Mapping[str, Any]) -> Waiting | None:
    """Long fits are printed where the steps are."""
    progress = keywords.get("progress")
    return None if callable(progress) else waiting(progress)


class LocalClient(Client):
    """A client of the daemon's control logic, whose first survey says which slides there are."""

    def __init__(
        self,
        config: FilePath | None = None,
        solver: Mapping[str, object] | None = None,
        progress: Waiting | None = None,
    ) -> None:
        from . import _native

        self._control = _native.LocalControl(config, dict(solver or {}))
        self._progress = progress
        self._connection = self._open()
        self._surveyed = Layout()
        self.steps = []

    def _open(self) -> Connection:
        return _LocalConnection(self._control, self._progress)

    def _moves_array(self, bs: Message | None) -> bool:
        return bs is not None and "regions_m" in bs


class _LocalConnection(Connection):
    def __init__(self, control: "LocalControl", progress: Waiting | None) -> None:
        self._seqs, self._control, self._progress = itertools.count(1), control, progress
        self._unread: deque[Message] = deque()

    def close(self) -> None:
        self._unread.clear()

    def send(self, message: Message) -> None:
        self._unread.extend(self._control.request(message, self._progress))

    def read(self) -> Message:
        return self._unread.popleft()
