"""Lines that show how far long work has come."""

import sys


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


def print_fit(share: float) -> None:
    """For a fit that has taken over a second. It is called with 1 at the end."""
    rewrite(f"fitting: {share:.0%}", is_last=share >= 1)
