"""A real daemon on emulated slides, for as long as a `with` block lasts."""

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
from typing import Literal, TypeVar

from ._client import Client
from ._offline import require_wheel
from ._replies import MovantError
from ._wire import FilePath, Message

_START_TIMEOUT_S = 120
_END_TIMEOUT_S = 10
_POLL_S = 0.01
# What would tie the daemon to a real rig's settings, or to the service manager that started this process.
_FOREIGN = ("MOVANT_", "STATE_DIRECTORY", "JOURNAL_STREAM", "NOTIFY_SOCKET", "WATCHDOG_")
T = TypeVar("T")


class Emulated(Client):
    """A client whose daemon and slides end when it is closed. Make it with `emulated`."""

    page_url: str
    """The daemon's live page."""

    def __init__(self, listening: Message) -> None:
        self._processes = ExitStack()
        weakref.finalize(self, self._processes.close)
        self.page_url = f"http://{listening['http']}/"
        super().__init__(listening["address"], None, None, 300)

    def __enter__(self) -> "Emulated":
        return self

    def close(self) -> None:
        super().close()
        self._processes.close()


def emulated(
    slides: int = 12,
    *,
    controller: Literal["grbl", "grblhal", "fluidnc", "zaber", "zaber6"] = "grbl",
    speed_mm_s: float = 50,
    journal: FilePath | None = None,
    settings: str = "",
) -> Emulated:
    """Starts the real daemon on free loopback ports, with emulated slides for ue1, ue2, …, homed and ready.

    `journal` is a file to record in. `settings` is TOML for the daemon's configuration, such as
    `"solver.algorithm = 'mmse-mdd'"`. `MOVANT_*` variables are meant for a real rig, and are ignored.
    """
    require_wheel("emulated")
    with ExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="movant-")))
        tables, config = directory / "slides.toml", directory / "movant.toml"
        options = ["--slides", slides, "--controller", controller, "--speed-mm-s", speed_mm_s, "--write-config", tables]
        emulator = _Command(stack, directory, "emulate", options, {})
        emulator.wait_for(lambda: emulator.logged("ready"))

        config.write_text(f"{settings}\n{tables.read_text()}", encoding="utf-8")
        overrides = {"LISTEN": "127.0.0.1:0", "HTTP__LISTEN": "127.0.0.1:0", "LOG__LEVEL": "info"}
        overrides |= {"JOURNAL__PATH": os.path.abspath(journal)} if journal else {}
        daemon = _Command(stack, directory, "run", ["--config", config], overrides)
        client = Emulated(daemon.wait_for(lambda: daemon.logged("address")))
        stack.callback(client._connection.close)
        daemon.wait_for(lambda: all(slide.state == "ready" for slide in client.status().values()))
        client._processes.push(stack.pop_all())
    return client


class _Command:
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

    def wait_for(self, look: Callable[[], T | None]) -> T:
        deadline = time.monotonic() + _START_TIMEOUT_S
        while not (found := look()):
            if self._process.poll() is not None:
                raise MovantError("invalid", self._log.read_text(encoding="utf-8", errors="replace").strip())
            if time.monotonic() > deadline:
                raise TimeoutError(f"`movant {self._name}` was not ready after {_START_TIMEOUT_S} s")
            time.sleep(_POLL_S)
        return found

    def _end(self) -> None:
        self._process.terminate()
        try:
            self._process.wait(_END_TIMEOUT_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
