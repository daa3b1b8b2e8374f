#!/usr/bin/env python3
"""Measures `movant estimate` on a simulated radio, judged by the NumPy oracle, and prints Markdown tables.

    python3 benches/estimator.py                       # builds the `dist` binary and runs everything
    python3 benches/estimator.py --draws 8 loss        # a quick look at one table
    python3 benches/estimator.py room --room FILE.npz  # with a measured room

The room is not in the repository. Its file has `h` (positions by antennas), `positions_m` and `carrier_hz`.
Needs numpy and scipy. MOVANT_BIN names a binary to use instead of building one.
"""

import argparse
import importlib
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from statistics import mean, median, stdev
from typing import Any

from rig import ROOT, packaged_binary
from solver import Message, draws, np, reference, table

sounding = importlib.import_module("sounding")

Array = Any
SCENES = ("canyon_28", "etoile_28", "munich_28", "munich_3p5")
ROOM_CREDIT = "Measured in the Techtile room by DRAMCO, KU Leuven (techtile-by-dramco/ELLIIIT-dataset-26, experiment 5)"


def movant_and_warnings(message: Message, *arguments: str) -> tuple[Message, str]:
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("MOVANT_")}
    line = [os.environ["MOVANT_BIN"], *arguments]
    done = subprocess.run(line, input=json.dumps(message), capture_output=True, text=True, env=inherited)
    if not done.stdout:
        sys.exit(f"movant {arguments[0]} failed: {done.stderr}")
    return json.loads(done.stdout), done.stderr


def movant(command: str, message: Message) -> Message:
    reply = movant_and_warnings(message, command, *(["--algorithm", "global"] if command == "solve" else []))[0]
    if reply["type"] == "error":
        sys.exit(f"movant {command} failed: {reply}")
    return reply


def traced(name: str) -> Message:
    fri: Message = json.loads((ROOT / "tests" / "data" / "raytraced" / f"{name}.fri.json").read_text())
    return fri


def with_elements(fri: Message, change: Callable[[Array], Array]) -> Message:
    """`fri` with each user's matrix of antennas by paths changed."""

    def changed(user: Message) -> Message:
        elements = reference.to_pairs(change(reference.path_channels(fri, user)))
        return {key: value for key, value in user.items() if key != "aoa"} | {"prm": {"elements": elements}}

    return {key: value for key, value in fri.items() if key != "bs"} | {"users": list(map(changed, fri["users"]))}


def scrambled(fri: Message, rng: Any) -> Message:
    """The antennas in a random order, each with a random phase and a gain within 3 dB."""
    count = len(fri["bs"]["positions_m"])
    order = rng.permutation(count)
    gains = 10 ** rng.uniform(-0.15, 0.15, (count, 1)) * np.exp(2j * np.pi * rng.random((count, 1)))
    return with_elements(fri, lambda elements: gains * elements[order])


def with_noise_db(errors_db: Array, snr_db: float) -> Array:
    return 10 * np.log10(10 ** (errors_db / 10) + 10 ** (-snr_db / 10))


def loss_row(name: str, truths: Iterable[Message], points: int, snr_db: float, random_phase: bool = False) -> list[str]:
    rng, losses, errors = np.random.default_rng(2), [], []
    said: list[float] = []
    for truth in truths:
        fri = movant("estimate", sounding.measure(truth, points, snr_db, rng, random_phase))
        # The measured box is a little smaller than the region, and both plans must have the same room to move.
        fri["users"] = [{key: value for key, value in user.items() if key != "region_m"} for user in fri["users"]]
        needed = [sounding.true_power_dbm(truth, movant("solve", seen)) for seen in (fri, truth)]
        losses.append(needed[0] - needed[1])
        errors.extend(sounding.errors_db(truth, fri))
        said.extend(user["error_db"] for user in fri["users"])
    honest = np.mean(abs(np.array(said) - with_noise_db(np.array(errors), snr_db)) <= 3)
    margin = 2 * stdev(losses) / len(losses) ** 0.5
    figures = [f"{mean(losses):.2f} ± {margin:.2f}", f"{median(errors):.1f}", f"{100 * honest:.0f} %"]
    return [name, f"{points} at {snr_db:.0f} dB", str(len(losses)), *figures]


def loss(args: argparse.Namespace) -> None:
    def rows() -> Iterator[list[str]]:
        rng, paper, repeats = np.random.default_rng(3), draws(args.draws), max(args.draws // 4, 2)
        yield loss_row("The paper's", paper, 24, 20)
        yield loss_row("The paper's", paper, 16, 30)
        yield loss_row("The paper's, antennas scrambled", [scrambled(fri, rng) for fri in paper], 24, 20)
        yield loss_row("The paper's, no clock", paper, 48, 30, random_phase=True)
        yield loss_row("The paper's, no clock", paper, 24, 30, random_phase=True)
        scenes = [traced(name) for name in SCENES] * repeats
        yield loss_row("Ray-traced", scenes, 32, 35)
        yield loss_row("Ray-traced, antennas scrambled", [scrambled(fri, rng) for fri in scenes], 32, 35)

    head = ["Channels", "Points", "Draws", "Loss (dB)", "Median error (dB)", "`error_db` within 3 dB"]
    table("Loss against exact FRI", head, rows())


def measurement_of(positions_m: Array, h: Array, wavelength_m: float) -> Message:
    user = {"id": "ue1", "rate_bps_hz": 3, "positions_m": positions_m.tolist(), "h": reference.to_pairs(h)}
    return {"type": "measurement", "seq": 1, "wavelength_m": wavelength_m, "noise_dbm": -80, "users": [user]}


def far_apart(positions: Array, centre: Array, count: int) -> list[int]:
    """The position nearest to `centre`, and then always the one farthest from those taken."""
    taken = [int(np.argmin(np.linalg.norm(positions[:, :2] - centre, axis=1)))]
    while len(taken) < count:
        taken.append(int(np.argmax(np.linalg.norm(positions[:, None] - positions[taken], axis=2).min(1))))
    return taken


def room(args: argparse.Namespace) -> None:
    if args.room is None:
        print("\nThe room is left out: give its file with --room.")
        return
    data = np.load(args.room)
    wavelength_m = 299_792_458 / float(data["carrier_hz"])
    positions, h = data["positions_m"] / wavelength_m, data["h"].astype(complex)
    low, high = positions[:, :2].min(0), positions[:, :2].max(0)

    def errors(shares: Sequence[float]) -> list[float]:
        centre = low + 1 + (high - low - 2) * shares
        inside = np.flatnonzero((abs(positions[:, :2] - centre) <= 1).all(1))
        given = inside[far_apart(positions[inside], centre, 32)]
        others = np.setdiff1d(inside, given)
        message = measurement_of(positions[given] * wavelength_m, h[given], wavelength_m)
        fris = movant("estimate", message), sounding.estimate(message)
        guesses = [sounding.true_channels(fri, fri["users"][0], positions[others]) for fri in fris]
        found = [20 * np.log10(np.linalg.norm(guess - h[others]) / np.linalg.norm(h[others])) for guess in guesses]
        return [found[0], fris[0]["users"][0]["error_db"], found[1]]

    windows = np.array([errors((x, y)) for x in (0.5, 0, 1) for y in (0.5, 0, 1)])
    worst = windows[np.argmax(windows[:, 0])]
    rows = {"The middle": windows[0], "Mean of nine, from corner to corner": windows.mean(0), "The worst": worst}
    head = ["Window", "Error at the other points (dB)", "Its `error_db`", "sounding.py (dB)"]
    cells = ([name, *(f"{value:.2f}" for value in row)] for name, row in rows.items())
    table("A measured room, 32 points over 2 × 2 wavelengths", head, cells)
    print(f"\n{ROOM_CREDIT}.")


def speed(args: argparse.Namespace) -> None:
    """The whole command, from its start to its exit, against the oracle's fit alone."""

    def row(name: str, truths: Sequence[Message], points: int, snr_db: float) -> list[str]:
        rng, ours, theirs = np.random.default_rng(2), [], []
        for truth in truths:
            message = sounding.measure(truth, points, snr_db, rng)
            with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
                json.dump(message, file)
                file.flush()
                line = [os.environ["MOVANT_BIN"], "estimate", file.name]
                runs = [milliseconds(subprocess.run, line, capture_output=True, check=True) for _ in range(5)]
            ours.append(np.median(runs, axis=0))
            theirs.append(milliseconds(sounding.estimate, message))
        pairs = zip(np.mean(ours, axis=0), np.mean(theirs, axis=0))
        return [name, *(f"{own:.1f} against {other:.0f}: {other / own:.0f}×" for own, other in pairs)]

    def rows() -> Iterator[list[str]]:
        yield row("The paper's, 24 points at 20 dB", draws(min(args.draws, 8)), 24, 20)
        yield row("Ray-traced, 32 points at 35 dB", [traced(name) for name in SCENES], 32, 35)

    table("`movant estimate` against sounding.py, 12 users", ["Channels", "Wall time (ms)", "CPU time (ms)"], rows())


def milliseconds(work: Callable[..., object], *arguments: object, **keywords: object) -> Array:
    """Wall time, and the CPU time of this process and its children."""

    def clocks() -> Array:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return 1e3 * np.array([time.perf_counter(), time.process_time() + children.ru_utime + children.ru_stime])

    started = clocks()
    work(*arguments, **keywords)
    return clocks() - started


TABLES: dict[str, Callable[[argparse.Namespace], None]] = {"loss": loss, "room": room, "speed": speed}


def run(tables: dict[str, Callable[[argparse.Namespace], None]], parser: argparse.ArgumentParser) -> None:
    """Prints the `tables` that the command line asks for. `parser` has the script's own options."""
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.add_argument("--draws", type=int, default=40)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"any of {', '.join(tables)} [default: all]")
    args = parser.parse_args()
    if args.draws < 2 or not set(args.tables) <= tables.keys():
        parser.error(f"give at least 2 draws, and tables among {', '.join(tables)}")
    os.environ["MOVANT_BIN"] = str(packaged_binary())
    for name in args.tables or tables:
        tables[name](args)


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--room", type=Path, metavar="FILE.npz")
    run(TABLES, options)
