#!/usr/bin/env python3
"""Measures the choice among ports, beside every combination and on real scans, and prints Markdown tables.

    python3 benches/ports.py combinations                 # builds the `dist` binary
    MOVANT_SCANS=DIRECTORY python3 benches/ports.py scans

The scans are not in the repository. Each is an .npz file with `h` (positions by antennas), `positions_m` and
`carrier_hz`. Needs numpy and scipy. MOVANT_BIN names a binary to use instead of building one.
"""

import itertools
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import Any

from band import run, solve
from estimator import far_apart, measurement_of
from solver import Message, main, np, reference, table

Array = Any
USERS, PORTS, POINTS = 4, 12, 32


def least_dbm(channels: Array, sinr: float) -> float:
    """The least total over every combination of one port a user. `channels` is users × ports × antennas."""
    picks = np.array(list(itertools.product(range(PORTS), repeat=USERS)))
    h = channels[np.arange(USERS), picks]
    gram = h.conj() @ h.swapaxes(1, 2)
    powers = sinr / gram.diagonal(0, 1, 2).real
    best = np.inf
    for _ in range(3000):
        # The powers rise to the least ones, so a combination that has passed a settled one is out.
        inverse = np.linalg.inv(gram + np.eye(USERS) / powers[:, None]).diagonal(0, 1, 2).real
        last, powers = powers, sinr / (1 / inverse - 1 / powers)
        settled = abs(powers / last - 1).max(1) < 1e-7
        best = min(best, powers[settled].sum(1).min(initial=np.inf))
        open_still = ~settled & (powers.sum(1) < best)
        gram, powers = gram[open_still], powers[open_still]
        if not len(gram):
            break
    return float(reference.dbm(best))


def with_ports(fri: Message, rng: Any, on_a_line: bool) -> tuple[Message, Array]:
    """`fri` with ports in place of its paths, and their channels over the noise's amplitude."""
    problem = reference.Problem.from_fri(fri)
    line = np.outer(np.linspace(-1, 1, PORTS), [0, 1, 0])[:, None].repeat(USERS, 1)
    positions = line if on_a_line else rng.uniform(-1, 1, (PORTS, USERS, 3))
    channels = np.array([problem.channel(at) for at in positions]).transpose(2, 0, 1)
    noise = 10 ** ((fri["noise_dbm"] - 30) / 20)

    def user(index: int) -> Message:
        at_m, h = positions[:, index] * fri["wavelength_m"], channels[index] * noise
        ports = {"positions_m": at_m.tolist(), "h": reference.to_pairs(h)}
        return {key: fri["users"][index][key] for key in ("id", "rate_bps_hz")} | {"ports": ports}

    return fri | {"users": [user(index) for index in range(USERS)]}, channels


def combinations(count: int) -> None:
    def row(side: int, on_a_line: bool) -> list[str]:
        rng = np.random.default_rng(1)
        cases = [with_ports(reference.generate(rng, seq, USERS, side=side), rng, on_a_line) for seq in range(count)]
        least = np.array([least_dbm(channels, 7) for _, channels in cases])
        runs = [solve([fri for fri, _ in cases], algorithm) for algorithm in ("global", "mmse-mdd")]
        ours, descent = (np.array([plan["total_power_dbm"] for plan in plans]) - least for plans in runs)
        ms = median(plan["solve_ms"] for plan in runs[0])
        losses = [f"{loss:.3f}" for loss in (ours.mean(), abs(ours).max(), descent.mean())]
        return [str(side**2), "On a line" if on_a_line else "In a cube", *losses, f"{ms:.1f}"]

    head = ["Antennas", "Ports", "`global`, dB over the best", "At worst", "`mmse-mdd`", "`global`, ms"]
    rows = (row(side, on_a_line) for side in (2, 4) for on_a_line in (True, False))
    table(f"{USERS} users with {PORTS} ports each, {count} draws", head, rows)


def samples(positions: Array) -> Iterator[Array]:
    """32 points spread over the whole scan, over nine windows of it, and ten random choices. In wavelengths."""
    low, high = positions[:, :2].min(0), positions[:, :2].max(0)
    yield np.array(far_apart(positions, (low + high) / 2, POINTS))
    # Two wavelengths, or as many as hold twice the points.
    half = max(1, np.sqrt(2 * POINTS * np.prod(high - low) / len(positions)) / 2)
    for shares in itertools.product((0, 0.5, 1), repeat=2):
        centre = low + half + (high - low - 2 * half) * shares
        inside = np.flatnonzero((abs(positions[:, :2] - centre) <= half).all(1))
        if len(inside) > POINTS:
            yield inside[far_apart(positions[inside], centre, POINTS)]
    rng = np.random.default_rng(1)
    yield from (rng.choice(len(positions), POINTS, replace=False) for _ in range(10))


def scans(_: int) -> None:
    def row(name: str, positions_m: Array, h: Array, wavelength_m: float) -> list[str]:
        gain_db, found, refused = 10 * np.log10((abs(h) ** 2).sum(1)), [], 0
        for given in samples(positions_m / wavelength_m):
            fri = run(["estimate"], [measurement_of(positions_m[given], h[given], wavelength_m)])
            if "ports" not in fri[0]["users"][0] and fri[0]["users"][0].get("model_error_db") == 0:
                refused += 1
                continue
            nearest = np.linalg.norm(positions_m - solve(fri)[0]["users"][0]["position_m"], axis=1).argmin()
            found.append(gain_db[nearest] - gain_db[given].max())
        return [name, str(len(found)), str(refused), *(f"{of(found):+.2f}" for of in (np.mean, np.min, np.max))]

    def rows(file: Path) -> Iterator[list[str]]:
        data = np.load(file)
        h, wavelength_m = data["h"].astype(complex), 299_792_458 / float(data["carrier_hz"])
        # The horn's columns are scans of their own.
        parts = {f"{file.stem}, {n}": h[:, [n]] for n in range(h.shape[1])} if "horn" in file.stem else {file.stem: h}
        return (row(name, data["positions_m"], part, wavelength_m) for name, part in parts.items())

    if "MOVANT_SCANS" not in os.environ:
        print("\nThe scans are left out: name their directory in MOVANT_SCANS.")
        return
    files = [file for file in sorted(Path(os.environ["MOVANT_SCANS"]).glob("*.npz")) if "h" in np.load(file)]
    files = [file for file in files if np.load(file)["h"].ndim == 2]
    title = f"`estimate` and `solve` on {POINTS} points: the scan's gain there, in dB over the best of those points"
    table(
        title,
        ["Scan", "Placed", "Taken for noise", "Mean", "Worst", "Best"],
        (row for file in files for row in rows(file)),
    )


TABLES: dict[str, Callable[[int], None]] = {function.__name__: function for function in (combinations, scans)}


if __name__ == "__main__":
    main(__doc__, TABLES, 100)
