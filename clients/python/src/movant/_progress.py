"""Lines that show how far long work has come."""

import sys
from collections.abc import Callable

# Hears of work that has taken over a second: its seconds, the share of a running fit, and whether it has ended.
Waiting = Callable[[float, float | None, bool], object]


def is_watched() -> bool:
    """Whether somebody sees standard error as it is written: on a terminal, or in a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def rewrite(line: str, is_last: bool = False) -> None:
    """Writes over the line before, where that is watched."""
    if is_watched():
        print(f"\r{line:<60}", end="\n" * is_last, file=sys.stderr, flush=True)
    else:
        print(line, file=sys.stderr)


def duration(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min {seconds} s" if minutes else f"{seconds} s"


def waiting(progress: bool | Callable[[float], object] | None = None) -> Waiting | None:
    """A function is told the share of a fit, and 1 at the end. True prints progress, as None does where it is seen."""
    if not callable(progress):
        return _print_wait if (is_watched() if progress is None else progress) else None

    def tell(_: float, share: float | None, has_ended: bool) -> None:
        if has_ended or share is not None:
            progress(1.0 if share is None else min(share, 0.99))

    return tell


def _print_wait(seconds: float, share: float | None, has_ended: bool) -> None:
    doing = "computed in" if has_ended else "computing:" if share is None else f"fitting: {share:.0%} in"
    rewrite(f"{doing} {duration(seconds)}", has_ended)
