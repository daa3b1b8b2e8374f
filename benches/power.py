#!/usr/bin/env python3
"""Searches and maps from power readings alone, beside the lab's own baseline. Every reading counts.

    python3 benches/power.py                    # the simulated lab
    python3 benches/power.py --scans FOLDER     # and measured scans, replayed

FOLDER has `techtile*.npz`, each with `positions_m`, `carrier_hz`, and `h` (positions × antennas) or `power_db`. They
are not ours to give. Needs numpy, scipy and the movant package.
"""

import argparse
import importlib
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import movant
import numpy as np
from rig import ROOT

sys.path.insert(0, str(ROOT / "tests" / "oracle"))
lab = importlib.import_module("lab")

Array = Any
LIGHT_M_S = 299_792_458
NOISE_DB = 0.2
COUNTS = (20, 40)


def searched_m(read_db: Callable[[Array], float], points_m: Array, wavelength_m: float, count: int) -> Array:
    """Where a survey of at most `count` readings ends, in the box around `points_m`."""
    readings = []

    def measure(positions_m: Array) -> Array:
        readings.append(read_db(positions_m[0]))
        return np.array([[readings[-1]]])

    region_m = (points_m.min(0), points_m.max(0))
    half = count // 2
    found = movant.survey(
        measure, region_m=region_m, wavelength_m=wavelength_m, reads="gain_db", points=half, refinements=half
    )
    if len(readings) > count:
        raise SystemExit(f"the survey took {len(readings)} readings, and was allowed {count}")
    return found.positions_m[0]


def gains_db(room: Any, at_m: Array) -> Array:
    return 20 * np.log10(abs(room.channels(at_m[..., None, :])[..., 0, 0]))


def lab_losses_db(seed: int, count: int) -> tuple[float, float]:
    """Ours and the baseline's, as `lab.py` reckons them."""
    room, rng = lab.Room(seed, users=1, antennas=1), np.random.default_rng(seed)
    grid_m = lab.table(room.wavelength, 41)
    truth = gains_db(room, grid_m)
    ours_m = searched_m(lambda at_m: gains_db(room, at_m) + rng.normal(0, NOISE_DB), grid_m, room.wavelength, count)
    theirs = lab.strongest(grid_m / room.wavelength, lambda index: truth[index] + rng.normal(0, NOISE_DB), count)
    return truth.max() - gains_db(room, ours_m), truth.max() - truth[theirs]


def searches(seeds: range) -> None:
    print("| 2 × 2 wavelengths | dB under the peak | Median | `lab.strongest` |\n|---|---|---|---|")
    for count in COUNTS:
        ours, theirs = np.transpose([lab_losses_db(seed, count) for seed in seeds])
        print(f"| {count} readings | {ours.mean():.2f} | {np.median(ours):.2f} | {theirs.mean():.2f} |", flush=True)


def map_errors(seed: int, count: int) -> tuple[float, float, float]:
    """The share of the map that is within two deviations of the truth, and its stated and true error."""
    room, rng = lab.Room(seed, users=1, antennas=1), np.random.default_rng(seed)
    at_m = rng.uniform(-1, 1, (count, 3)) * [1, 1, 0] * room.wavelength
    read_db = gains_db(room, at_m) + rng.normal(0, NOISE_DB, count)
    user = movant.estimate(at_m, read_db, wavelength_m=room.wavelength, reads="gain_db").users[0]
    found = user.gain_map
    if found is None or found.deviation_db is None or user.error_db is None:
        raise SystemExit("the estimate has no map of the gain")
    true_db = gains_db(room, found.positions_m)
    mapped, read = 10 ** (found.gain_db / 20), 10 ** ((true_db + rng.normal(0, NOISE_DB, len(true_db))) / 20)
    error_db = 10 * np.log10(((mapped - read) ** 2).sum() / (read**2).sum())
    return np.mean(abs(found.gain_db - true_db) < 2 * found.deviation_db), user.error_db, error_db


def maps(seeds: range) -> None:
    print("| Map from | Within two deviations | `error_db` | True error |\n|---|---|---|---|")
    for count in (20, 40, 100):
        covered, stated, true = np.mean([map_errors(seed, count) for seed in seeds], 0)
        print(f"| {count} random points | {100 * covered:.0f} % | {stated:.1f} | {true:.1f} |", flush=True)


def replayed_losses_db(points_m: Array, truth: Array, wavelength_m: float, count: int) -> tuple[float, float]:
    """Ours and the baseline's. A reading is that of the nearest point of the scan."""

    def read_db(at_m: Array) -> float:
        return float(truth[np.linalg.norm(points_m - at_m, axis=1).argmin()])

    theirs = lab.strongest(points_m / wavelength_m, truth.__getitem__, count)
    return truth.max() - read_db(searched_m(read_db, points_m, wavelength_m, count)), truth.max() - truth[theirs]


def replays(folder: Path, every: int) -> None:
    print("| Scan | 20 readings | `lab.strongest` | 40 readings | `lab.strongest` |\n" + "|---" * 5 + "|")
    for path in sorted(folder.glob("techtile*.npz")):
        scan = np.load(path)
        points_m, wavelength_m = scan["positions_m"], LIGHT_M_S / float(scan["carrier_hz"])
        # About the middle of the table, which is flat to a few millimetres.
        points_m = (points_m - (points_m.min(0) + points_m.max(0)) / 2) * [1, 1, 0]
        truths = 20 * np.log10(abs(scan["h"].T[::every])) if "h" in scan else [scan["power_db"]]
        losses = [[replayed_losses_db(points_m, truth, wavelength_m, count) for count in COUNTS] for truth in truths]
        print(f"| {path.stem} |" + "".join(f" {loss:.2f} |" for loss in np.mean(losses, 0).ravel()), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--draws", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scans", type=Path, metavar="FOLDER")
    parser.add_argument("--every", type=int, default=1, help="replay only one antenna in so many")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for table in (searches, maps):
        table(range(args.seed, args.seed + args.draws))
        print()
    if args.scans:
        replays(args.scans, args.every)


if __name__ == "__main__":
    main()
