#!/usr/bin/env python3
"""Compares this build's solver with a released one, for power and for time, and prints Markdown tables.

    MOVANT_RELEASED=/usr/bin/movant python3 benches/released.py
    MOVANT_RELEASED=/usr/bin/movant python3 benches/released.py --draws 30 narrow

The two take turns on the draws of solver.py and band.py. A draw's time is its least in all rounds, which leaves out
most of what other programs cost. Needs numpy and scipy. MOVANT_BIN names a binary to use instead of building one.
"""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Sequence

from band import wide_draws
from solver import Message, cities, draws, each_user, main, np, reference, table

ROUNDS = 5
NARROW = ["global", "mmse-mdd", "zf-mdd", "mmse-no-iteration"]
NARROW += [f"{placing}-{combining}" for placing in ("as", "mcp", "fixed") for combining in ("mmse", "zf")]
WIDE = ["global", "mmse-mdd", "fixed-mmse"]
HEAD = ["", "Released, dBm", "dB more", "Most in one draw", "Users more", "Released, ms", "Speed"]


def solve(binary: str, text: str, flags: Sequence[str]) -> list[Message]:
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("MOVANT_")}
    done = subprocess.run([binary, "solve", *flags], input=text, env=inherited, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{binary}: {done.stderr}{done.stdout[-500:]}")
    return [json.loads(line) for line in done.stdout.splitlines()]


def row(name: str, fris: Sequence[Message], algorithm: str = "global", *flags: str) -> list[str]:
    text = "".join(json.dumps(fri) + "\n" for fri in fris)
    binaries = os.environ["MOVANT_RELEASED"], os.environ["MOVANT_BIN"]
    rounds = [[solve(binary, text, ["--algorithm", algorithm, *flags]) for binary in binaries] for _ in range(ROUNDS)]
    old_ms, new_ms = np.min([[[plan["solve_ms"] for plan in plans] for plans in both] for both in rounds], axis=0)
    old_dbm, new_dbm = np.array([[plan["total_power_dbm"] for plan in plans] for plans in rounds[0]])
    old_users, new_users = (sum(len(plan["users"]) for plan in plans) for plans in rounds[0])
    more = new_dbm - old_dbm
    powers = [f"{old_dbm.mean():.2f}", f"{more.mean():+.3f}", f"{more.max():+.3f}", f"{new_users - old_users:+}"]
    return [name, *powers, f"{np.median(old_ms):.3f}", f"{np.median(old_ms / new_ms):.2f}×"]


def narrow(count: int) -> None:
    fris = draws(count)
    table(f"One frequency, {count} draws", HEAD, (row(f"`{name}`", fris, name) for name in NARROW))


def wide(count: int) -> None:
    fris = wide_draws(max(count // 3, 2))
    table(f"50 MHz, {len(fris)} draws", HEAD, (row(f"`{name}`", fris, name) for name in WIDE))


def variants(count: int) -> None:
    few, rng = max(count // 10, 2), np.random.default_rng(1)
    drifting = [reference.generate(rng)]
    while len(drifting) < count:
        drifting.append(reference.drift(rng, drifting[-1]))
    error = {"uncertainty": {"aod": 0.05, "prm": 0.01}}
    cases = {
        "25 paths": draws(5 * count, paths=25, scatterers=50),
        "100 paths": draws(5 * count, paths=100, scatterers=200),
        "Ray-traced": list(cities().values()),
        "Limits of 15 dBm": each_user(draws(few), max_power_dbm=15),
        "`uncertainty`": [fri | error for fri in draws(few)],
        "`outage`": [fri | error | {"outage": 0.05} for fri in draws(few)],
        "5 MHz": wide_draws(few, 5e6),
        "50 MHz, `outage`": [fri | error | {"outage": 0.05} for fri in wide_draws(max(few // 3, 2))],
    }
    rows = [row(name, fris) for name, fris in cases.items()] + [row("`--track`", drifting, "global", "--track")]
    table("`global` on other problems", HEAD, rows)


TABLES: dict[str, Callable[[int], None]] = {function.__name__: function for function in (narrow, wide, variants)}


if __name__ == "__main__":
    if "MOVANT_RELEASED" not in os.environ and not {"-h", "--help"} & set(sys.argv):
        sys.exit("Set MOVANT_RELEASED to the released binary to compare with.")
    main(__doc__, TABLES, 300)
