"""Tracking that runs unattended: refreshes, and a new survey of each user whose model has gone."""

import itertools
import time
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field

import numpy as np

from ._measured import Layout, Measure
from ._readings import Readings, shaped
from ._replies import MovantError, Placement, Slide
from ._wire import Floats, Message

# A user that a survey leaves with no model is surveyed again after so many updates. Each failure multiplies the wait.
_FIRST_WAIT = 8
_WAIT_FACTOR = 4
_LONGEST_WAIT = 2048
# A refusal names no misfits, and may be one's doing. So all are surveyed after so many refusals, and each doubling.
_REFUSALS_BEFORE_SURVEY = 64
# So many measurements in a row may hold NaN before that is an error.
_MOST_GLITCHES = 10
_PAUSE_S = 0.1
_UNDER_WAY = ("moving", "homing")
# The refusals that pass by themselves.
_PASSING = ("busy", "slide_fault", "unanswered")


@dataclass
class _Schedule:
    """When each user may be surveyed again, in updates."""

    due: dict[str, int] = field(default_factory=dict)
    waits: dict[str, int] = field(default_factory=dict)

    def postpone(self, names: Collection[str], update: int) -> None:
        for name in names:
            has_failed = name in self.due and update < self.due[name] + _FIRST_WAIT
            self.waits[name] = min(_WAIT_FACTOR * self.waits[name], _LONGEST_WAIT) if has_failed else _FIRST_WAIT
            self.due[name] = update + self.waits[name]

    def is_due(self, name: str, update: int) -> bool:
        return update >= self.due.get(name, 0)


@dataclass
class Follower:
    """What `Client.follow` iterates, given the client's own calls."""

    measure: Measure
    layout: Callable[[], Layout]
    status: Callable[[], dict[str, Slide]]
    track: Callable[[Readings, list[str]], Placement]
    survey: Callable[[Measure, list[str]], Placement]
    """Keeps the users that it does not name."""

    def updates(self) -> Iterator[Placement]:
        ids = [str(name) for name in self.layout().ids] or list(self.status())
        schedule, refusals, algorithm = _Schedule(), 0, ""
        wanted: list[str] = []
        for update in itertools.count():
            try:
                settled = self._next(ids, wanted, schedule, update)
            except MovantError as error:
                if error.code != "infeasible":
                    raise
                settled = _nobody_served(algorithm, error.unserved, error.message)
            if update == 0:
                # The survey has only just failed to model these.
                schedule.postpone(settled.misfits, update)
            refusals, algorithm = 0 if settled.ids else refusals + 1, settled.algorithm
            is_stuck = refusals >= _REFUSALS_BEFORE_SURVEY and refusals.bit_count() == 1
            wanted = ids if is_stuck else settled.misfits
            yield settled

    def _next(self, ids: list[str], wanted: list[str], schedule: _Schedule, update: int) -> Placement:
        glitches = 0
        while True:
            slides, left_out = self._at_rest(), self.layout().left_out
            free = [name for name in ids if slides[name].state == "ready" and not slides[name].held]
            due = [name for name in free if (name in wanted or name in left_out) and schedule.is_due(name, update)]
            located = [name for name in ids if slides[name].position_m is not None and name not in left_out]
            array_m = self.layout().bs_positions_m
            if array_m is not None:
                # The array is surveyed for all the users at once.
                is_free = all(slides[name].state == "ready" and not slides[name].held for name in slides.keys() - ids)
                due = ids if is_free and any(schedule.is_due(name, update) for name in wanted) else []
            try:
                if due:
                    schedule.postpone(due, update)
                    of_some = self._of_some(ids, due, _positions_m(ids, slides))
                    return self.survey(of_some if array_m is None else self.measure, due)
                if not located:
                    time.sleep(_PAUSE_S)
                    reasons = {name: slides[name].advice or f"its slide is {slides[name].state}" for name in ids}
                    raise MovantError("infeasible", "no surveyed slide has a position", reasons)
                h = self._measured(ids, located, _positions_m(ids, slides) if array_m is None else array_m.copy())
                if not np.isfinite(h).all() and glitches < _MOST_GLITCHES:
                    glitches += 1
                # A slide that heals goes back to its place unasked, perhaps during the measurement.
                elif self._still_stand(slides):
                    return self.track(h, located)
            except MovantError as error:
                if error.code not in _PASSING:
                    raise
                time.sleep(_PAUSE_S)

    def _slides(self) -> dict[str, Slide]:
        """A user that is fixed has no slide, and stands here as one that is held."""
        fixed = {name: Slide(name, "ready", at_m, True, None) for name, at_m in self.layout().first_m.items()}
        return fixed | self.status()

    def _at_rest(self) -> dict[str, Slide]:
        while _is_under_way(slides := self._slides()):
            time.sleep(_PAUSE_S)
        return slides

    def _still_stand(self, before: dict[str, Slide]) -> bool:
        now, names = self._slides(), list(before)
        is_same = np.array_equal(_positions_m(names, now), _positions_m(names, before), equal_nan=True)
        return is_same and not _is_under_way(now)

    def _measured(self, ids: list[str], some: list[str], positions_m: Floats) -> Readings:
        """The channels of `some`, from a measurement of all."""
        layout = self.layout()
        h = shaped("what measure returned", self.measure(positions_m), len(ids), layout.subcarriers_hz, layout.reads)
        return h[..., [ids.index(name) for name in some]]

    def _of_some(self, ids: list[str], some: list[str], standing_m: Floats) -> Measure:
        """`measure` for a survey of `some`, while the others stay."""

        def measure(positions_m: Floats) -> Readings:
            all_m = standing_m.copy()
            all_m[[ids.index(name) for name in some]] = positions_m
            return self._measured(ids, some, all_m)

        return measure


def _is_under_way(slides: dict[str, Slide]) -> bool:
    return any(slide.state in _UNDER_WAY for slide in slides.values())


def _positions_m(ids: list[str], slides: dict[str, Slide]) -> Floats:
    known = (slides[name].position_m for name in ids)
    return np.array([[np.nan] * 3 if position_m is None else position_m for position_m in known], float)


def _nobody_served(algorithm: str, reasons: dict[str, str], why: str) -> Placement:
    """Stands for a refusal, so that the caller does not go on with the last powers and combiners."""
    unserved = [{"id": name, "reason": reason} for name, reason in reasons.items()]
    reply: Message = {"type": "settled", "algorithm": algorithm, "total_power_dbm": None, "solve_ms": 0.0}
    return Placement.from_reply(reply | {"users": [], "unserved": unserved, "warnings": [why]})
