"""Calls a stage's functions one at a time, and can say at any moment how the stage stands."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ._wire import Floats

# A younger reading is not taken again.
_FRESH_S = 0.05
# A slower reading goes out with the next answer. The daemon asks again after 0.2 s.
_READING_WAIT_S = 0.15
_READING_TIMEOUT_S = 15
# The daemon asks twice a second.
_PAUSE_S = 1
# Reading moves nothing, so a single lost reply need not end a night's run.
_READING_TRIES = 3
# A stop may come before the move has set off, so it is repeated after each of these pauses.
_STOP_PAUSES_S = (0.25, 0.5, 1, 2, 0)
# A target may be outside the travel by the rounding of the figures on the wire.
_ROUNDING_M = 2e-6
# On Windows, Ctrl-C does not interrupt a wait.
_WAKE_S = 0.2

log = logging.getLogger("movant")


@dataclass(eq=False)
class StageFunctions:
    """What `Stage` is given, once that has been checked."""

    move: Callable[[Floats], object]
    read: Callable[[], ArrayLike]
    min_m: Floats
    max_m: Floats
    stop: Callable[[], object] | None
    home: Callable[[], object] | None
    tolerance_m: float
    timeout_s: float | None


@dataclass
class _Motion:
    target_m: Floats | None
    """None for homing."""
    from_m: Floats
    """The last reading that the daemon can have seen."""
    has_begun: bool = False
    is_called_off: bool = False
    returned: threading.Event = field(default_factory=threading.Event)
    stopper: threading.Thread | None = None


def in_3d(values: Floats) -> Floats:
    """Axes that a stage lacks are at zero."""
    return np.pad(values, (0, 3 - len(values)))


class StageWorker:
    """`run` calls the functions. The other methods are for other threads, and never wait for the stage to move."""

    def __init__(self, stage: StageFunctions, label: str) -> None:
        self.stage, self._label = stage, label
        self._changed = threading.Condition()
        self._motion: _Motion | None = None
        self._is_homed = self._wants_reading = self._is_closed = False
        self._error: str | None = None
        self._reading_m, self._read_at = np.zeros(len(stage.min_m)), -np.inf
        self._reading_since: float | None = None
        self._asked_at = self._resumed_at = time.monotonic()

    @property
    def is_busy(self) -> bool:
        return self._motion is not None

    @property
    def reading_m(self) -> Floats:
        return self._reading_m

    def state(self) -> tuple[str, Floats | str | None]:
        """A state of the generic protocol, with its position or its text."""
        with self._changed:
            if self._is_homed and not self._motion and not self._is_fresh():
                self._wants_reading = True
                self._changed.notify_all()
                self._changed.wait_for(lambda: not self._wants_reading, _READING_WAIT_S)
            if self._notice_hung_reading() or (self._error and not self._motion):
                return "error", self._error
            if self._motion:
                return "busy", None
            return ("idle", in_3d(self._reading_m)) if self._is_homed else ("unhomed", None)

    def move(self, target_m: Floats) -> None:
        low, high = in_3d(self.stage.min_m), in_3d(self.stage.max_m)
        with self._changed:
            if self._motion or not self._is_homed:
                return
            if not ((low - _ROUNDING_M <= target_m) & (target_m <= high + _ROUNDING_M)).all():
                return self._fail(f"the target {target_m} m is outside min_m and max_m")
            self._motion = _Motion(target_m.clip(low, high)[: len(self.stage.min_m)], self._reading_m)
            self._changed.notify_all()

    def home(self) -> None:
        with self._changed:
            if not self._motion and not self._notice_hung_reading():
                self._motion, self._is_homed, self._error = _Motion(None, self._reading_m), False, None
                self._changed.notify_all()

    def halt(self) -> None:
        """Drops a motion that has not begun, and stops one that has if the stage can."""
        with self._changed:
            motion = self._motion
            if not motion or motion.is_called_off or motion.returned.is_set():
                return
            motion.is_called_off = not motion.has_begun or self.stage.stop is not None
            if motion.is_called_off and motion.has_begun:
                motion.stopper = threading.Thread(target=self._keep_stopping, args=(motion,), daemon=True)
                motion.stopper.start()

    def close(self) -> None:
        """Makes `run` return, once the function that it is in has."""
        with self._changed:
            self.halt()
            self._is_closed = True
            self._changed.notify_all()

    def run(self) -> None:
        while True:
            with self._changed:
                while not (self._is_closed or self._motion or self._wants_reading):
                    self._changed.wait(_WAKE_S)
                if self._is_closed:
                    return
                motion = self._motion
            try:
                if motion:
                    self._carry_out(motion)
                else:
                    self._read()
            except _StageFailure as failure:
                self._fail(str(failure), failure.__cause__)
            with self._changed:
                self._motion, self._wants_reading = None if motion else self._motion, False
                self._changed.notify_all()

    def _carry_out(self, motion: _Motion) -> None:
        stage, target_m = self.stage, motion.target_m
        if target_m is None:
            if stage.home:
                self._drive("home", stage.home, motion)
            if not motion.is_called_off:
                self._read()
                with self._changed:
                    self._is_homed = self._error is None
            return
        if not self._is_fresh():
            self._read()
        # Each of two readings may be off by the tolerance. Beyond that, the stage has restarted or been moved.
        if np.abs(self._reading_m - motion.from_m).max() > 2 * stage.tolerance_m:
            self._is_homed = False
        elif self._is_homed:
            self._drive("move", lambda: stage.move(target_m), motion)
            self._read()

    def _drive(self, name: str, function: Callable[[], object], motion: _Motion) -> None:
        with self._changed:
            if motion.is_called_off:
                return
            motion.has_begun = True
        try:
            _call(name, function)
        except BaseException as error:
            # Many libraries raise from a move that was stopped.
            if motion.is_called_off and isinstance(error, _StageFailure):
                return
            # Nothing waits for the motors any more, and they may still be turning.
            self._end(motion)
            self._stop()
            raise
        finally:
            self._end(motion)

    def _end(self, motion: _Motion) -> None:
        with self._changed:
            motion.returned.set()
        if motion.stopper:
            motion.stopper.join()

    def _keep_stopping(self, motion: _Motion) -> None:
        for pause_s in _STOP_PAUSES_S:
            self._stop()
            if motion.returned.wait(pause_s):
                return

    def _stop(self) -> None:
        try:
            if self.stage.stop:
                _call("stop", self.stage.stop)
        except _StageFailure as failure:
            self._fail(str(failure), failure.__cause__)

    def _read(self) -> None:
        self._reading_since = time.monotonic()
        try:
            for tries_left in reversed(range(_READING_TRIES)):
                try:
                    reading_m = _position(_call("read", self.stage.read), self.stage)
                    break
                except _StageFailure as failure:
                    if not tries_left:
                        raise
                    log.info("%s: %s; trying again", self._label, failure)
        finally:
            self._reading_since = None
        with self._changed:
            self._reading_m, self._read_at = reading_m, time.monotonic()

    def _is_fresh(self) -> bool:
        return time.monotonic() - self._read_at < _FRESH_S

    def _notice_hung_reading(self) -> bool:
        now, since, timeout_s = time.monotonic(), self._reading_since, self.stage.timeout_s or _READING_TIMEOUT_S
        # After a pause of the whole interpreter, `read` may have had no chance to return.
        if now - self._asked_at > _PAUSE_S and not self._error:
            self._resumed_at = now
        self._asked_at = now
        is_hung = since is not None and now - max(since, self._resumed_at) > timeout_s
        if is_hung and not self._error:
            self._fail(f"read has not returned after {timeout_s:g} s")
            self.halt()
        return is_hung

    def _fail(self, text: str, cause: BaseException | None = None) -> None:
        log.error("%s: %s", self._label, text, exc_info=cause)
        with self._changed:
            self._error, self._is_homed = text, False


class _StageFailure(Exception):
    """One of the stage's functions has failed."""


def _call(name: str, function: Callable[[], object]) -> object:
    try:
        return function()
    except BaseException as error:
        # Ctrl-C and `sys.exit` end a program only from its main thread.
        if not isinstance(error, Exception) and threading.current_thread() is threading.main_thread():
            raise
        raise _StageFailure(f"{name} raised {type(error).__name__}: {error}") from error


def _position(value: object, stage: StageFunctions) -> Floats:
    """What `read` gave, as an array of its own. Fixed axes at the end may have been left out."""
    axes = len(stage.min_m)
    try:
        given = np.array(value).ravel()
        position_m = (
            np.concatenate([given.astype(float), stage.min_m[given.size :]]) if given.dtype.kind != "c" else None
        )
    except (TypeError, ValueError):
        position_m = None
    if (
        position_m is None
        or given.size > axes
        or (stage.min_m < stage.max_m)[given.size :].any()
        or not np.isfinite(position_m).all()
    ):
        raise _StageFailure(f"read gave {value!r:.80}, and not {axes} finite numbers in metres")
    return position_m
