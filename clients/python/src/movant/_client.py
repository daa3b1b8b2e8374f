"""What a program can ask of a daemon."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._connection import Connection, Endpoint
from ._follow import Follower
from ._fri import Fri, Region, as_message
from ._measured import Layout, Measure, Step, Survey, channels, conduct, entries, print_step, user_messages
from ._replies import MovantError, Placement, Slide, Update, pass_on_warnings
from ._wire import FilePath, Ids, Message, labels, plain


def connect(
    address: str | None = None,
    *,
    token: str | None = None,
    token_file: FilePath | None = None,
    tls_ca: FilePath | None = None,
    timeout_s: float | None = 300,
) -> "Client":
    """Connects to `host:port`. `tls_ca` turns on TLS, and is the certificate to trust.

    As for the commands, the defaults are `MOVANT_ADDRESS` (or else 127.0.0.1:7710), `MOVANT_TOKEN_FILE`
    and `MOVANT_TLS_CA`. `timeout_s` bounds the wait for each reply.
    """
    token_file = token_file or os.environ.get("MOVANT_TOKEN_FILE")
    if token is None and token_file:
        raw = Path(token_file).read_bytes()
        token = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig").strip()
    address = address or os.environ.get("MOVANT_ADDRESS", "127.0.0.1:7710")
    return Client(address, token, tls_ca or os.environ.get("MOVANT_TLS_CA"), timeout_s)


class Client:
    """One connection, for one thread at a time. Make it with `connect`."""

    steps: list[Step]
    """What the last survey measured, even if it ended in an error."""

    def __init__(self, address: str, token: str | None, tls_ca: FilePath | None, timeout_s: float | None) -> None:
        self._endpoint, self._timeout_s = Endpoint(address, token, tls_ca), timeout_s
        self._connection = self._open()
        self._surveyed = Layout()
        self.steps = []

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def address(self) -> str:
        """The daemon's `host:port`."""
        return self._endpoint.address

    def close(self) -> None:
        self._connection.close()

    def update(self, fri: Fri | Message) -> Update:
        """Sends FRI and waits until the slides have settled. A message as a dict will do too."""
        return Update.from_replies(self._ask(as_message(fri)))

    def survey(
        self,
        measure: Measure,
        *,
        carrier_hz: float | None = None,
        wavelength_m: float | None = None,
        noise_dbm: float | None = None,
        rate_bps_hz: ArrayLike | None = None,
        ids: Ids | None = None,
        points: int | None = None,
        refinements: int | None = None,
        subcarriers_hz: ArrayLike | None = None,
        bandwidth_hz: float | None = None,
        subbands: int | None = None,
        outage: float | None = None,
        region_m: Region | None = None,
        max_power_dbm: ArrayLike | None = None,
        priority: ArrayLike | None = None,
        progress: bool | Callable[[Step], object] | None = None,
        keep: bool = False,
        from_journal: bool = False,
        meta: object = None,
    ) -> Survey:
        """Tours the slides, calls `measure` at each stop, and settles on the best placement that it measured.

        `measure(positions_m)` gets a row for each user, with every slide at rest. It returns the complex channels
        as antennas × users or, with `subcarriers_hz` (offsets from the carrier), as subcarriers × antennas × users.
        The users are `ids`, by default every slide in the order of `status()`. If `measure` raises, the survey
        ends and the exception is passed on.

        `points` and `refinements` bound the steps before and after the first placement. `progress` is called
        with each `Step`. True prints a line for each, which is the default on a terminal and in a notebook.

        With `keep`, the users that are not in `ids` stay where they are and are served too, and what is not given is
        as in the last survey. With `from_journal`, it starts from the measurements in the daemon's journal, as far as
        they still hold. `meta` is labels of your own for the journal.
        """
        if not callable(measure):
            raise TypeError(f"measure is a {type(measure).__name__}: give a function of positions_m")
        ids = self._named(ids)
        if keep and subcarriers_hz is None:
            subcarriers_hz = self._surveyed.subcarriers_hz
        options = {
            "type": "survey",
            "carrier_hz": carrier_hz,
            "wavelength_m": wavelength_m,
            "noise_dbm": noise_dbm,
            "points": points,
            "refinements": refinements,
            "subcarriers_hz": subcarriers_hz,
            "bandwidth_hz": bandwidth_hz,
            "subbands": subbands,
            "outage": outage,
            "keep": keep or None,
            "from_journal": from_journal or None,
        }
        users = user_messages(ids, region_m, rate_bps_hz=rate_bps_hz, max_power_dbm=max_power_dbm, priority=priority)
        if progress is None:
            progress = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        steps = self.steps = []

        def record(step: Step) -> None:
            steps.append(step)
            if progress:
                (progress if callable(progress) else print_step)(step)

        def remember_layout() -> None:
            left_out = {str(name) for name, position_m in zip(ids, steps[0].positions_m) if np.isnan(position_m).any()}
            layout = Layout(ids, subcarriers_hz, left_out)
            self._surveyed = self._surveyed.joined(layout) if keep else layout

        # The daemon ends a survey whose connection closes, so it has one of its own.
        with closing(self._open()) as connection:
            try:
                settled = conduct(connection, plain(options) | labels(meta) | {"users": users}, measure, record)
            except MovantError as error:
                # The daemon keeps the models of users that it cannot serve just now, so they can be tracked.
                if error.code == "infeasible" and steps:
                    remember_layout()
                raise
        remember_layout()
        pass_on_warnings(settled, stacklevel=3)
        return Survey(**vars(Placement.from_reply(settled)), steps=steps)

    def track(
        self, h: ArrayLike, *, ids: Ids | None = None, subcarriers_hz: ArrayLike | None = None, meta: object = None
    ) -> Update:
        """Follows a drifting channel after a survey, from one measurement where the slides last settled.

        `h` is what `measure` would return. `ids` and `subcarriers_hz` default to those of this client's survey.
        """
        left_out = self._surveyed.left_out if ids is None else ()
        ids = self._named((self._surveyed.ids or None) if ids is None else ids)
        subcarriers_hz = self._surveyed.subcarriers_hz if subcarriers_hz is None else subcarriers_hz
        users = entries(ids, channels("h", h, len(ids), subcarriers_hz), left_out)
        message = plain({"type": "measurement", "subcarriers_hz": subcarriers_hz})
        return Update.from_replies(self._ask(message | labels(meta) | {"users": users}))

    def follow(
        self,
        measure: Measure,
        *,
        points: int | None = None,
        refinements: int | None = None,
        progress: bool | Callable[[Step], object] | None = None,
    ) -> Iterator[Placement]:
        """After a survey, a settled `Placement` for each update, for as long as it is iterated.

        An update is a refresh or, with the keywords given, a new survey of the users whose model has gone. `measure`
        always gets the positions of all the surveyed users, and returns all their channels. If nobody can be served,
        the placement has no `ids`. A slide's fault is waited out. A `stop`, or another client's taking over, raises.
        """
        if not callable(measure):
            raise TypeError(f"measure is a {type(measure).__name__}: give a function of positions_m")

        def survey(of_some: Measure, ids: list[str]) -> Placement:
            return self.survey(of_some, ids=ids, points=points, refinements=refinements, progress=progress, keep=True)

        def track(h: ArrayLike, ids: list[str]) -> Placement:
            return self.track(h, ids=ids).settled

        return Follower(measure, lambda: self._surveyed, self.status, track, survey).updates()

    def move(self, user: str | int, position_m: ArrayLike) -> NDArray[np.float64]:
        """Moves a slide as near as its travel allows, holds it until `resume`, and gives the position read back."""
        moved = self._ask(plain({"type": "move", "user": user, "position_m": position_m}))[-1]
        return np.array(moved["position_m"], float)

    def home(self, user: str | int | None = None) -> None:
        """Homes one slide or all of them, and waits for it."""
        self._ask(plain({"type": "home", "user": user}))

    def stop(self) -> None:
        """Halts every slide. Nothing moves until `resume`."""
        self._ask({"type": "stop"})

    def resume(self) -> None:
        """Lifts a stop and every hold. The antennas go back to their places for the last FRI."""
        self._ask({"type": "resume"})

    def status(self) -> dict[str, Slide]:
        """Each user's slide."""
        return {slide["user"]: Slide.from_reply(slide) for slide in self._ask({"type": "status"})[-1]["slides"]}

    def subscribe(self, timeout_s: float | None = None) -> Iterator[Placement | Slide]:
        """Every plan, `settled`, arrival and fault from now on, over a connection of its own."""
        listener = Connection(self._endpoint, timeout_s)

        def events() -> Iterator[Placement | Slide]:
            with closing(listener):
                while True:
                    event = listener.read()
                    if event["type"] in ("plan", "settled"):
                        yield Placement.from_reply(event)
                    elif event["type"] == "slide":
                        yield Slide.from_reply(event)

        list(listener.replies({"type": "subscribe"}))
        return events()

    def _open(self) -> Connection:
        return Connection(self._endpoint, self._timeout_s)

    def _named(self, ids: Ids | None) -> Ids:
        return [ids] if isinstance(ids, str) else list(self.status() if ids is None else ids)

    def _ask(self, request: Message) -> list[Message]:
        """The replies to a request, the final one last."""
        if request.get("type") == "survey":
            raise ValueError("a survey needs a function that measures: call survey(measure)")
        replies = list(self._connection.replies(request))
        pass_on_warnings(replies[-1], stacklevel=4)
        return replies
