"""A real daemon that belongs to this process: what `emulated` and `serve` share."""

import json
import os
import subprocess
import sys
import tempfile
import time
import weakref
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TypeVar

from numpy.typing import ArrayLike

from ._client import ANTENNA_NAME, Client
from ._fri import bs_message
from ._offline import require_wheel
from ._replies import MovantError
from ._wire import FilePath, Message, builtin

_START_TIMEOUT_S = 120
_END_TIMEOUT_S = 10
_POLL_S = 0.01
# What would tie the daemon to a real rig's settings, or to the service manager that started this process.
_FOREIGN = ("MOVANT_", "STATE_DIRECTORY", "JOURNAL_STREAM", "NOTIFY_SOCKET", "WATCHDOG_")
T = TypeVar("T")
Own = TypeVar("Own", bound="OwnDaemon")


class OwnDaemon(Client):
    """A client whose daemon ends when it is closed."""

    page_url: str
    """The daemon's live page."""

    def __init__(self, listening: Message) -> None:
        self._processes = ExitStack()
        weakref.finalize(self, self._processes.close)
        self.page_url = f"http://{listening['http']}/"
        super().__init__(listening["address"], None, None, 300)

    def __enter__(self: Own) -> Own:
        return self

    def close(self) -> None:
        super().close()
        self._processes.close()

    def _take_over(self, stack: ExitStack) -> None:
        """From now on, what `stack` would end is ended with this client."""
        self._processes.push(stack.pop_all())


def require_daemon(function: str) -> None:
    if os.name != "posix":
        raise OSError(
            f"movant.{function} starts a daemon, which needs Linux. Reach one on another machine with "
            "movant.connect('HOST:7710', token=...), and let a stage here serve it through Stage.listen. "
            "movant.survey and movant.scan need no daemon"
        )
    require_wheel(function)


def scratch_directory(stack: ExitStack) -> Path:
    return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="movant-")))


def radio_keys(bs: ArrayLike | Message | None) -> str:
    """TOML for the base station, which the daemon must know before it moves any of its antennas."""

    def toml(value: object) -> str:
        # Strings, numbers and lists of them are the same in JSON and in TOML.
        if not isinstance(value, dict):
            return json.dumps(value, default=builtin)
        return "{" + ", ".join(f"{key} = {toml(inner)}" for key, inner in value.items()) + "}"

    message = bs_message(bs)
    if message is not None and "regions_m" in message:
        raise ValueError("bs has regions_m: leave it out here, since each antenna's region is its slide's travel")
    return "" if message is None else f"radio.bs = {toml(message)}\n"


def slide_owner(name: str, bs: ArrayLike | Message | None) -> Message:
    """The key of a `[[slide]]` that says whose antenna it carries."""
    antenna = ANTENNA_NAME.fullmatch(name)
    if antenna and bs is None:
        raise ValueError(f"{name} is an antenna of the base station: give bs=movant.base_station(…, min_spacing_m=…)")
    return {"antenna": int(antenna[1])} if antenna else {"user": name}


def start_daemon(
    kind: type[Own], stack: ExitStack, directory: Path, toml: str, journal: FilePath | None
) -> tuple[Own, "Command"]:
    """Runs a daemon with this configuration on free loopback ports, until `stack` ends. Its slides may not be ready."""
    config = directory / "movant.toml"
    config.write_text(toml, encoding="utf-8")
    overrides = {"LISTEN": "127.0.0.1:0", "HTTP__LISTEN": "127.0.0.1:0", "LOG__LEVEL": "info"}
    overrides |= {"JOURNAL__PATH": os.path.abspath(journal)} if journal else {}
    daemon = Command(stack, directory, "run", ["--config", config], overrides)
    client = kind(daemon.wait_for(lambda: daemon.logged("address")))
    stack.callback(client._connection.close)
    return client, daemon


class Command:
    """A `movant` command in a process of its own, which ends with `stack` or with this process."""

    def __init__(
        self, stack: ExitStack, directory: Path, name: str, options: list[object], overrides: dict[str, str]
    ) -> None:
        self._name, self._log = name, directory / f"{name}.log"
        environment = {key: value for key, value in os.environ.items() if not key.startswith(_FOREIGN)}
        environment |= {f"MOVANT_{key}": value for key, value in overrides.items()}
        lifeline, held = os.pipe()
        stack.callback(os.close, held)
        # The child must find this very package, wherever it was imported from.
        start = f"import sys; sys.path[0] = {str(Path(__file__).parent.parent)!r}; import _movant_command as command"
        with open(lifeline), self._log.open("wb") as log:
            self._process = subprocess.Popen(
                [sys.executable, "-c", f"{start}; command.main({lifeline})", name, *map(str, options)],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=environment,
                pass_fds=[lifeline],
                # Ctrl-C is for the user's own code, and a notebook goes on after it.
                start_new_session=True,
            )
        stack.callback(self._end)

    def logged(self, key: str) -> Message | None:
        """The first whole line of JSON that has `key`."""
        lines = self._log.read_text(encoding="utf-8", errors="replace").split("\n")[:-1]
        return next((event for line in lines if line.startswith("{") and key in (event := json.loads(line))), None)

    def wait_for(self, look: Callable[[], T | None], timeout_s: float = _START_TIMEOUT_S) -> T:
        deadline = time.monotonic() + timeout_s
        while not (found := look()):
            if self._process.poll() is not None:
                raise MovantError("invalid", self._log.read_text(encoding="utf-8", errors="replace").strip())
            if time.monotonic() > deadline:
                raise TimeoutError(f"`movant {self._name}` was not ready after {timeout_s} s")
            time.sleep(_POLL_S)
        return found

    def _end(self) -> None:
        self._process.terminate()
        try:
            self._process.wait(_END_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
