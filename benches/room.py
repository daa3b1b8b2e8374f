#!/usr/bin/env python3
"""Follows the simulated lab through the real daemon on emulated slides, and judges it on the true channels.

    python3 benches/room.py                       # builds the `dist` binary and runs everything
    python3 benches/room.py --rooms 4 rearranged  # a quick look at one row
    python3 benches/room.py --baseline OLD_BINARY # adds a row for another binary, driven by `track`

Needs numpy, scipy and the movant package. MOVANT_BIN names a binary to use instead of building one.
"""

import argparse
import importlib
import math
import sys
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import mean

import movant
import numpy as np
from numpy.typing import NDArray
from rig import ROOT, packaged_binary, running

sys.path.insert(0, str(ROOT / "tests" / "oracle"))
lab = importlib.import_module("lab")

USERS = 3
# The emulated slides' travel to each side, and the points along it at which the best placement is sought.
HALF_TABLE_M = 0.01
GRID_POINTS = 41
# The search on the truth is slow, so the loss is taken at the last update and at every so many before it.
JUDGED_EVERY = 30
ORIGIN_TOLERANCE_DB = 1.5
Floats = NDArray[np.float64]
Figures = dict[str, list[float]]


@dataclass(frozen=True)
class Case:
    title: str
    drift: float = 0.0
    walks: float = 0.0
    """People walk through the first survey too."""
    rearranged_at: int | None = None
    judged_from: int = 20


CASES = {
    "still": Case("A still room"),
    "people": Case("`walks = 0.03`, and `drift(0.03)` an update", drift=0.03, walks=0.03),
    "rearranged": Case("From 30 updates after `rearrange()`", rearranged_at=10, judged_from=40),
    "fast": Case("`drift(0.1)` an update", drift=0.1),
}


def tracked(daemon: movant.Client, measure: Callable[[Floats], NDArray[np.complex128]]) -> Iterator[movant.Placement]:
    """Refreshes alone, for a daemon that cannot survey some users and keep the others."""
    while True:
        yield daemon.track(measure(standing_m(daemon))).settled


def standing_m(daemon: movant.Client) -> Floats:
    return np.array([slide.position_m for slide in daemon.status().values()])


def one_room(binary: Path, case: Case, seed: int, updates: int, follows: bool) -> Figures:
    warnings.simplefilter("ignore")
    room, grid = lab.Room(seed, users=USERS, walks=case.walks), lab.table(HALF_TABLE_M, GRID_POINTS)
    figures: Figures = defaultdict(list)
    best_at_unit_gain_dbm = math.nan
    with running(binary, USERS) as rig, movant.connect(rig.address) as daemon:
        rig.connect().wait_until_ready()
        region_m = ([-HALF_TABLE_M, -HALF_TABLE_M, 0], [HALF_TABLE_M, HALF_TABLE_M, 0])
        daemon.survey(room.measure, carrier_hz=28e9, noise_dbm=-80, rate_bps_hz=3, region_m=region_m, progress=False)
        surveyed_m = before_m = standing_m(daemon)
        placements = daemon.follow(room.measure, progress=False) if follows else tracked(daemon, room.measure)
        for update in range(1, updates + 1):
            room.drift(case.drift)
            if update == case.rearranged_at:
                room.rearrange()
            settled, positions_m = next(placements), standing_m(daemon)
            figures["surveys"].append(isinstance(settled, movant.Survey))
            figures["travel_m"].append(float(np.linalg.norm(positions_m - before_m, axis=1).sum()))
            figures["warned"].append(any(settled.reply.get(key) for key in ("warnings", "disturbed", "misfits")))
            before_m, origin_dbm = positions_m, settled.reply.get("origin_power_dbm")
            is_given = origin_dbm is not None and len(settled.ids) == USERS
            figures["origin"].append(is_given)
            off_db = abs(origin_dbm - room.needed_dbm(np.zeros((USERS, 3)))) if is_given else 0
            figures["origin off"].append(off_db > ORIGIN_TOLERANCE_DB)
            if update >= case.judged_from and (updates - update) % JUDGED_EVERY == 0:
                # Without drift only the receiver's gain changes, which shifts the best power by as much.
                if case.drift or math.isnan(best_at_unit_gain_dbm):
                    best_at_unit_gain_dbm = room.best_dbm(grid) + room.gain_db
                best_dbm = best_at_unit_gain_dbm - room.gain_db
                figures["loss"].append(room.needed_dbm(positions_m) - best_dbm)
                figures["stayed"].append(room.needed_dbm(surveyed_m) - best_dbm)
    return dict(figures)


def row(title: str, rooms: list[Figures]) -> str:
    def each(key: str) -> list[float]:
        return [mean(map(float, figures[key])) for figures in rooms]

    losses = f"{mean(each('loss')):.2f} | {max(each('loss')):.2f} | {mean(each('stayed')):.2f}"
    effort = f"{100 * mean(each('surveys')):.1f} | {1e3 * mean(each('travel_m')):.2f}"
    shares = " | ".join(f"{100 * mean(each(key)):.1f} %" for key in ("warned", "origin", "origin off"))
    return f"| {title} | {losses} | {effort} | {shares} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rooms", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0, help="that of the first room")
    parser.add_argument("--updates", type=int, default=100, help="at least 40")
    parser.add_argument("--jobs", type=int, default=10, help="rooms side by side; emulated slides mostly wait")
    parser.add_argument("--baseline", type=Path, metavar="BINARY", help="a peer for the row `fast`")
    parser.add_argument("cases", nargs="*", metavar="ROW", help=f"of {', '.join(CASES)}; all unless given")
    args = parser.parse_args()
    if unknown := set(args.cases) - set(CASES):
        parser.error(f"there is no row {unknown.pop()}")
    if args.updates < CASES["rearranged"].judged_from:
        parser.error("--updates is too few to judge: give 40 or more")
    binary = packaged_binary()
    runs = [(CASES[name].title, binary, CASES[name], True) for name in args.cases or CASES]
    if args.baseline:
        runs.append((f"{CASES['fast'].title}: the baseline", args.baseline, CASES["fast"], False))
    print("| Room | Loss, dB | Worst room | Staying put | Surveys in 100 updates | Travel an update, mm", end="")
    print(f" | Warned or disturbed | Origin given | Over {ORIGIN_TOLERANCE_DB} dB off |\n{'|---' * 9}|")
    seeds = range(args.seed, args.seed + args.rooms)
    with ProcessPoolExecutor(args.jobs) as pool:
        for title, program, case, follows in runs:
            rooms = [pool.submit(one_room, program, case, seed, args.updates, follows) for seed in seeds]
            print(row(title, [room.result() for room in rooms]), flush=True)


if __name__ == "__main__":
    main()
