"""The `movant` command. It stands outside the `movant` package, so that `movant stop` never waits for NumPy to load."""

import importlib.machinery
import importlib.util
import os
import signal
import sys
import threading


def main(lifeline: int | None = None) -> None:
    """`lifeline` is a pipe from the parent. Its closing ends the command, even if the parent was killed."""
    package = importlib.util.find_spec("movant")
    spec = package and importlib.machinery.PathFinder.find_spec("movant._native", package.submodule_search_locations)
    if spec is None or spec.loader is None:
        sys.exit("movant: the compiled part is missing: run `pip install .` at the root of movant's repository")
    native = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(native)

    # Python's own handler would only take note of Ctrl-C, and wait for the command to return.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    if lifeline is not None:
        threading.Thread(target=_end_with_parent, args=(lifeline,), daemon=True).start()
    sys.exit(0 if native.command(["movant", *sys.argv[1:]]) else 1)


def _end_with_parent(lifeline: int) -> None:
    os.read(lifeline, 1)
    os.kill(os.getpid(), signal.SIGTERM)
