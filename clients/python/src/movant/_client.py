"""What a program can ask of a daemon."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._connection import Connection, Endpoint
from ._follow import Follower
from ._fri import Fri, Region, as_message, bs_message
from ._measured import Layout, Measure, Scan, Step, Survey, conduct, print_point, print_step, user_messages
from ._progress import is_watched
from ._readings import entries, shaped
from ._replies import MovantError, Placement, Slide, Update, pass_on_warnings
from ._wire import FilePath, Floats, Goal, Ids, Link, Message, Reads, labels, plain

Progress = bool | Callable[[Step], object] | None

# The name of a slide that carries one of the base station's antennas.
ANTENNA_NAME = re.compile(r"bs(0|[1-9]\d*)")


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
    """What the last survey or scan measured, even if it ended in an error."""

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
        progress: Progress = None,
        keep: bool = False,
        from_journal: bool = False,
        meta: object = None,
        reads: Reads | None = None,
        goal: Goal | None = None,
        link: Link | None = None,
        bs: ArrayLike | Message | None = None,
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

        With `reads="gain_db"`, `measure` returns `20·log10|h|`. Only `follow` then needs a rate and the noise.
        `goal`, `link` and `bs` are those of an `Fri`. If it is the base station's antennas that move, `ids` names the
        users, who are fixed, and `measure` gets a row for each antenna.
        """
        moves_array = self._moves_array(bs_message(bs)) or (keep and self._surveyed.bs_positions_m is not None)
        ids = self._named(ids)
        if keep:
            subcarriers_hz = self._surveyed.subcarriers_hz if subcarriers_hz is None else subcarriers_hz
        reads = reads or (self._surveyed.reads if keep else "h")
        options = {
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
            "reads": None if reads == "h" else reads,
            "goal": goal,
            "link": link,
            "bs": bs_message(bs),
        }
        if moves_array and region_m is None:
            region_m = (0, 0)
        users = user_messages(ids, region_m, rate_bps_hz=rate_bps_hz, max_power_dbm=max_power_dbm, priority=priority)

        def remember_layout(bs_positions_m: Floats | None) -> None:
            first_m = dict(zip(map(str, ids), self.steps[0].positions_m))
            left_out = {name for name, position_m in first_m.items() if np.isnan(position_m).any()}
            layout = Layout(ids, subcarriers_hz, left_out, reads, first_m, bs_positions_m if moves_array else None)
            self._surveyed = self._surveyed.joined(layout) if keep and not moves_array else layout

        try:
            settled = self._conduct(plain(options) | labels(meta) | {"users": users}, measure, progress, print_step)
        except MovantError as error:
            # The daemon keeps the models of users that it cannot serve just now, so they can be tracked.
            if error.code == "infeasible" and self.steps:
                remember_layout(self.steps[-1].bs_positions_m)
            raise
        result = Survey(**vars(settled), steps=self.steps, surveyed_ids=list(map(str, ids)))
        remember_layout(result.bs_positions_m)
        return result

    def scan(
        self,
        measure: Measure,
        *,
        step_m: ArrayLike | None = None,
        positions_m: ArrayLike | None = None,
        region_m: Region | None = None,
        resume: bool = False,
        reads: Reads = "h",
        ids: Ids | None = None,
        carrier_hz: float | None = None,
        wavelength_m: float | None = None,
        subcarriers_hz: ArrayLike | None = None,
        bandwidth_hz: float | None = None,
        subbands: int | None = None,
        noise_dbm: float | None = None,
        rate_bps_hz: ArrayLike | None = None,
        outage: float | None = None,
        max_power_dbm: ArrayLike | None = None,
        priority: ArrayLike | None = None,
        goal: Goal | None = None,
        link: Link | None = None,
        bs: Message | None = None,
        progress: Progress = None,
        meta: object = None,
    ) -> Scan:
        """Calls `measure` at each point of a raster, or of your own, along a short path, and settles on the best.

        `step_m` is the raster's spacing, one for all axes or `[x, y, z]`. It covers each slide's travel, or `region_m`.
        In its place, `positions_m` is points × 3, or points × users × 3. With the noise, and rates or a goal, the
        users' points are chosen together and measured again. Otherwise each antenna goes to its strongest point.

        After an interruption, the same call with `resume=True` measures only what is missing. It needs the daemon that
        began the scan, or one with the same journal. The other keywords are those of `survey`.
        """
        ids = self._named(ids)
        options = {
            "scan": {"step_m": step_m, "resume": resume or None},
            "reads": None if reads == "h" else reads,
            "carrier_hz": carrier_hz,
            "wavelength_m": wavelength_m,
            "subcarriers_hz": subcarriers_hz,
            "bandwidth_hz": bandwidth_hz,
            "subbands": subbands,
            "noise_dbm": noise_dbm,
            "outage": outage,
            "goal": goal,
            "link": link,
            "bs": bs,
        }
        users = user_messages(ids, region_m, rate_bps_hz=rate_bps_hz, max_power_dbm=max_power_dbm, priority=priority)
        if positions_m is not None:
            points_m = np.asarray(positions_m, float)
            if points_m.shape[1:] not in ((3,), (len(ids), 3)):
                raise ValueError(f"positions_m has shape {points_m.shape}: give points × 3, or points × {len(ids)} × 3")
            for k, user in enumerate(users):
                user["positions_m"] = (points_m if points_m.ndim == 2 else points_m[:, k]).tolist()
        settled = self._conduct(plain(options) | labels(meta) | {"users": users}, measure, progress, print_point)
        return Scan(**vars(settled), steps=self.steps, surveyed_ids=list(map(str, ids)))

    def track(
        self,
        h: ArrayLike,
        *,
        ids: Ids | None = None,
        subcarriers_hz: ArrayLike | None = None,
        meta: object = None,
        reads: Reads | None = None,
    ) -> Update:
        """Follows a drifting channel after a survey, from one measurement where the slides last settled.

        `h` is what `measure` would return. `ids`, `subcarriers_hz` and `reads` default to this client's survey's.
        """
        left_out = self._surveyed.left_out if ids is None else ()
        ids = self._named((self._surveyed.ids or None) if ids is None else ids)
        subcarriers_hz = self._surveyed.subcarriers_hz if subcarriers_hz is None else subcarriers_hz
        users = entries(ids, shaped("h", h, len(ids), subcarriers_hz, reads or self._surveyed.reads), left_out)
        message = plain({"type": "measurement", "subcarriers_hz": subcarriers_hz})
        return Update.from_replies(self._ask(message | labels(meta) | {"users": users}))

    def follow(
        self,
        measure: Measure,
        *,
        points: int | None = None,
        refinements: int | None = None,
        progress: Progress = None,
    ) -> Iterator[Placement]:
        """After a survey, a settled `Placement` for each update, for as long as it is iterated.

        An update is a refresh or, with the keywords given, a new survey of the users whose model has gone. `measure`
        always gets the positions of all the surveyed users, and returns all their channels. If nobody can be served,
        the placement has no `ids`. A slide's fault is waited out. A `stop`, or another client's taking over, raises.
        """
        _check_callable(measure)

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
                    if event["type"] in ("plan", "settled", "placed"):
                        yield Placement.from_reply(event)
                    elif event["type"] == "slide":
                        yield Slide.from_reply(event)

        list(listener.replies({"type": "subscribe"}))
        return events()

    def _open(self) -> Connection:
        return Connection(self._endpoint, self._timeout_s)

    def _named(self, ids: Ids | None) -> Ids:
        if ids is not None:
            return [ids] if isinstance(ids, str) else list(ids)
        slides = list(self.status())
        users = [name for name in slides if not ANTENNA_NAME.fullmatch(name)]
        if slides and not users:
            raise ValueError("ids is missing, and every slide is the base station's: name the users")
        return users

    def _moves_array(self, bs: Message | None) -> bool:
        """Whether a survey is of the base station's antennas, and so of users that are fixed."""
        return all(ANTENNA_NAME.fullmatch(name) for name in self.status())

    def _conduct(
        self, request: Message, measure: Measure, progress: Progress, print_line: Callable[[Step], None]
    ) -> Placement:
        """Runs a survey or a scan."""
        _check_callable(measure)
        is_shown = is_watched() if progress is None else progress
        show = progress if callable(progress) else print_line if is_shown else lambda _: None
        self.steps = []
        # The daemon ends a survey whose connection closes, so it has one of its own.
        with closing(self._open()) as connection:
            settled = conduct(connection, {"type": "survey"} | request, measure, self.steps, show)
        pass_on_warnings(settled, stacklevel=4)
        return Placement.from_reply(settled)

    def _ask(self, request: Message) -> list[Message]:
        """The replies to a request, the final one last."""
        if request.get("type") == "survey":
            raise ValueError("a survey needs a function that measures: call survey(measure)")
        replies = list(self._connection.replies(request))
        pass_on_warnings(replies[-1], stacklevel=4)
        return replies


def _check_callable(measure: Measure) -> None:
    if not callable(measure):
        raise TypeError(f"measure is a {type(measure).__name__}: give a function of positions_m")
