"""A real daemon on the user's own stages, for as long as a `with` block lasts."""

import json
import secrets
import threading
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from numpy.typing import ArrayLike

from ._client import Client
from ._own_daemon import OwnDaemon, radio_keys, require_daemon, scratch_directory, slide_owner, start_daemon
from ._replies import MovantError, Slide
from ._stage import Stage
from ._stage_server import StageServer
from ._stage_worker import StageWorker, in_3d, log
from ._wire import FilePath, Message

# The daemon gives up on homing and on moves by itself, and sooner.
_READY_TIMEOUT_S = 3 * 3600
# A radio's or a stage's driver may hold the interpreter's lock, and no stage can answer meanwhile.
_PATIENCE_S = 3600
_END_TIMEOUT_S = 2
_POLL_S = 0.02
# The states in which the daemon no longer waits for a stage.
_GIVEN_UP = ("alarm", "hold", "homing_failed", "misconfigured", "move_failed")


class Served(OwnDaemon):
    """A client whose daemon ends, with its stages at rest, when it is closed. Make it with `serve`."""


def serve(
    stages: Mapping[str, Stage],
    *,
    journal: FilePath | None = None,
    settings: str = "",
    slide_settings: str = "",
    bs: ArrayLike | Message | None = None,
) -> Served:
    """Starts the real daemon on free loopback ports, with a `Stage` for each user, homed and ready.

    Each stage has a thread of its own, so functions that share a link need a lock. `journal` and `settings` are as for
    `emulated`. `slide_settings` is TOML for every `[[slide]]`, such as `"backlash_mm = 0.1"`.

    A stage named `bs0`, `bs1`, … carries that antenna of `bs`, which is then a `base_station` with `min_spacing_m`. The
    antenna's position in `bs` is where the stage reads zero.
    """
    require_daemon("serve")
    _check(stages)
    owners = {str(user): slide_owner(str(user), bs) for user in stages}
    with ExitStack() as stack:
        directory = scratch_directory(stack)
        # Other accounts on this machine can reach loopback too.
        token, token_file = secrets.token_hex(), directory / "token"
        token_file.write_text(token)
        workers = {str(user): StageWorker(stage, str(user)) for user, stage in stages.items()}
        tables = [_table(owners[user], own, _start(stack, own, token), token_file) for user, own in workers.items()]
        for user in (user for user, worker in workers.items() if worker.stage.stop is None):
            log.warning("%s: the stage has no stop, so it finishes its move even after a stop or Ctrl-C", user)

        config = "\n".join([radio_keys(bs), settings, *(table + slide_settings for table in tables)])
        client, daemon = start_daemon(Served, stack, directory, config, journal)
        stack.callback(_bring_to_rest, client.address, workers)
        daemon.wait_for(
            lambda: all([_is_ready(slide, workers[user]) for user, slide in client.status().items()]), _READY_TIMEOUT_S
        )
        client._take_over(stack)
    return client


def _check(stages: Mapping[str, Stage]) -> None:
    if not isinstance(stages, Mapping) or not all(isinstance(stage, Stage) for stage in stages.values()):
        raise TypeError("stages must give a movant.Stage for each user, as in {'ue1': stage}")
    if not stages or len({id(stage) for stage in stages.values()}) < len(stages):
        raise ValueError("stages must have at least one user, and a Stage of its own for each")


def _start(stack: ExitStack, worker: StageWorker, token: str) -> str:
    """Gives the address at which the stage listens."""
    server = StageServer(worker, "127.0.0.1:0", token, None, _PATIENCE_S)
    thread = threading.Thread(target=worker.run, daemon=True)
    thread.start()
    stack.callback(thread.join, _END_TIMEOUT_S)
    return stack.enter_context(server).address


def _table(owner: Message, worker: StageWorker, address: str, token_file: Path) -> str:
    keys = owner | {
        "protocol": "generic",
        "port": f"tcp://{address}",
        "token_file": str(token_file),
        "origin_mm": [0, 0, 0],
        "min_mm": (1e3 * in_3d(worker.stage.min_m)).round(9).tolist(),
        "max_mm": (1e3 * in_3d(worker.stage.max_m)).round(9).tolist(),
        "homing": "none" if worker.stage.home is None else "auto",
    }
    # Strings, numbers and lists of them are the same in JSON and in TOML.
    return "[[slide]]\n" + "".join(f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in keys.items())


def _is_ready(slide: Slide, worker: StageWorker) -> bool:
    """Raises if it never will be."""
    stage = worker.stage
    if slide.state == "unhomed" and stage.home is None:
        raise MovantError(
            "invalid",
            f"{slide.user}: read gives {worker.reading_m} m, outside the travel of {stage.min_m} to {stage.max_m} m: "
            "check that all are in metres, and move the stage inside first or give it a home",
        )
    if slide.state in _GIVEN_UP:
        raise MovantError("invalid", f"{slide.user} is {slide.state}: {slide.advice}")
    return slide.state == "ready"


def _bring_to_rest(address: str, workers: dict[str, StageWorker]) -> None:
    """Lets no function run on after the block, where its port may be closed, unless it hangs."""
    if any(worker.is_busy for worker in workers.values()):
        # Ctrl-C may have cut the user's own connection off in mid-line.
        with suppress(OSError, MovantError), Client(address, None, None, _END_TIMEOUT_S * 5) as client:
            client.stop()
            while any(
                workers[user].is_busy and slide.state not in _GIVEN_UP for user, slide in client.status().items()
            ):
                time.sleep(_POLL_S)
