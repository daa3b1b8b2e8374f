#!/usr/bin/env python3
"""Measures the rate goals, the downlink and a moving array beside the NumPy oracle, and prints Markdown tables.

    python3 benches/problems.py                  # builds the `dist` binary and runs everything, for minutes
    python3 benches/problems.py --draws 4 setups # a quick look at one table

Needs numpy and scipy. MOVANT_BIN names a binary to use instead of building one.
"""

import importlib
import json
import os
import subprocess
import sys
from collections.abc import Sequence
from statistics import mean, median
from typing import Any

from band import solve
from solver import Message, main, np, peak_mb, table

oracle = importlib.import_module("goals")

LARGE_SIDE, LARGE_USERS, LARGE_DRAWS = 8, 32, 3


def figure(fris: Sequence[Message], plans: Sequence[Message]) -> float:
    """The mean of the goal's true figure. Stops the benchmark unless every plan passes the oracle's check."""
    judged = [oracle.judge(fri, plan) for fri, plan in zip(fris, plans, strict=True)]
    if faults := [f"seq {fri['seq']}: {fault}" for fri, (_, found) in zip(fris, judged) for fault in found]:
        sys.exit("\n".join(faults))
    return float(mean(value for value, _ in judged))


def ms(plans: Sequence[Message]) -> float:
    return float(median(plan["solve_ms"] for plan in plans))


def title(setup: str) -> str:
    return f"`{setup}`, {'dBm' if oracle.SETUPS[setup][0] == 'least-power' else 'bps/Hz'}"


def setups(count: int) -> None:
    def row(setup: str) -> list[str]:
        rng = np.random.default_rng(1)
        fris = [oracle.generate(rng, seq, setup) for seq in range(1, count + 1)]
        scipy, best_of = ([oracle.solve(fri, name) for fri in fris] for name in ("scipy", "scipy-20"))
        fixed, descent, ours = (solve(fris, name) for name in ("fixed-mmse", "mmse-mdd", "global"))
        figures = [figure(fris, plans) for plans in (fixed, scipy, descent, best_of, ours)]
        theirs, mine = figures[-2:]
        lead = f"{theirs - mine:.2f} dB" if fris[0]["goal"] == "least-power" else f"{100 * (mine / theirs - 1):.1f} %"
        speed = [f"{ms(ours):.1f}", f"{ms(scipy) / ms(ours):.1f}×"]
        return [title(setup), *(f"{value:.2f}" for value in figures), lead, *speed]

    head = ["Set-up", "`fixed-mmse`", "`scipy`", "`mmse-mdd`", "`scipy-20`", "`global`", "Lead over `scipy-20`"]
    table(f"{count} draws, all checked", [*head, "ms", "Speed over `scipy`"], map(row, oracle.SETUPS))


def large_draw(rng: Any, seq: int, setup: str) -> Message:
    """`setup` with 64 antennas and 32 users. The square grows with the array, to 6 wavelengths."""
    goal, link, _, _, *rest = oracle.SETUPS[setup]
    oracle.SETUPS["large"] = (goal, link, LARGE_SIDE**2, LARGE_USERS, *rest)
    fri: Message = oracle.generate(rng, seq, "large")
    del oracle.SETUPS["large"]
    grid = 0.005 * np.array([[n // LARGE_SIDE, n % LARGE_SIDE, 0] for n in range(LARGE_SIDE**2)], float)
    square = {"min": [-0.03, -0.03, 0], "max": [0.03, 0.03, 0]}
    fri["bs"] |= {"positions_m": (grid - grid.mean(0)).tolist(), "regions_m": [square] * len(grid)}
    return fri


def solve_alone(fri: Message) -> tuple[Message, float]:
    """The plan, and the peak memory in MB of a process that solves only this."""
    env = {key: value for key, value in os.environ.items() if not key.startswith("MOVANT_")}
    command = [os.environ["MOVANT_BIN"], "solve"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=env, text=True) as child:
        assert child.stdin and child.stdout
        print(json.dumps(fri), file=child.stdin, flush=True)
        return json.loads(child.stdout.readline()), peak_mb(child.pid) or float("nan")


def large(count: int) -> None:
    def row(setup: str) -> list[str]:
        rng = np.random.default_rng(1)
        fris = [large_draw(rng, seq, setup) for seq in range(1, min(count, LARGE_DRAWS) + 1)]
        plans, peaks = zip(*map(solve_alone, fris))
        figures = [figure(fris, found) for found in (solve(fris, "fixed-mmse"), solve(fris, "mmse-mdd"), plans)]
        slowest = max(plan["solve_ms"] for plan in plans)
        return [title(setup), *(f"{value:.2f}" for value in figures), f"{slowest:.0f}", f"{max(peaks):.0f}"]

    head = ["Set-up", "`fixed-mmse`", "`mmse-mdd`", "`global`", "Longest, ms", "Peak MB"]
    moving = [setup for setup, (*_, array_moves) in oracle.SETUPS.items() if array_moves]
    table(f"{LARGE_SIDE**2} antennas and {LARGE_USERS} users", head, map(row, moving))


if __name__ == "__main__":
    main(__doc__, {"setups": setups, "large": large}, 40)
