#!/usr/bin/env python3
"""Surveys a simulated radio through the real daemon on emulated slides, and judges the result on the true channels.

    python3 benches/survey.py                     # builds the `dist` binary and runs everything
    python3 benches/survey.py --draws 3 surveys   # a quick look at one table

Needs numpy, scipy and the movant package, which runs `rooms` with no daemon. MOVANT_BIN names a binary to use
instead of building one.
"""

import argparse
import importlib
import json
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from statistics import mean
from typing import Any

import movant
import numpy as np
from numpy.typing import NDArray
from rig import ROOT, Connection, Message, packaged_binary, running

sys.path.insert(0, str(ROOT / "tests" / "oracle"))
goals = importlib.import_module("goals")
lab = importlib.import_module("lab")
reference = importlib.import_module("reference")
sounding = importlib.import_module("sounding")

RATE_BPS_HZ = 3.0
UPDATES = 100
ORIGIN_TOLERANCE_DB = 1.5
Channels = NDArray[np.complex128]


@dataclass
class Radio:
    truth: Message
    rng: np.random.Generator
    snr_db: float = 30
    has_clock: bool = True

    def measurement(self, standing: Sequence[Message]) -> Message:
        users = {user["id"]: user for user in self.truth["users"]}

        def measured(user: Message) -> Message:
            at = np.array([user["position_m"]]) / self.truth["wavelength_m"]
            h = sounding.sound(self.truth, users[user["id"]], at, self.snr_db, self.rng, not self.has_clock)
            return {"id": user["id"], "h": reference.to_pairs(h[0])}

        return {"type": "measurement", "users": [measured(user) for user in standing]}

    def survey(self, daemon: Connection, **keys: Any) -> tuple[Message, int]:
        """Gives `settled`, and the number of steps."""
        users = [{"id": user["id"], "rate_bps_hz": RATE_BPS_HZ} for user in self.truth["users"]]
        radio = {key: self.truth[key] for key in ("wavelength_m", "noise_dbm")}
        reply, steps = daemon.ask({"type": "survey", "users": users, **radio, **keys}), 0
        while reply["type"] == "measure":
            reply, steps = daemon.ask(self.measurement(reply["users"]) | {"step": reply["step"]}), steps + 1
        if reply["type"] != "settled":
            raise SystemExit(f"the survey failed: {reply}")
        return reply, steps


def drawn(seed: int, snr_db: float = 30, has_clock: bool = True) -> Radio:
    rng = np.random.default_rng(seed)
    return Radio(reference.generate(rng), rng, snr_db, has_clock)


def exact_dbm(binary: Path, truths: Sequence[Message], *options: str) -> list[float]:
    """What `global` needs on the exact FRI."""
    lines = subprocess.check_output([binary, "solve", *options], input="\n".join(map(json.dumps, truths)), text=True)
    return [json.loads(line)["total_power_dbm"] for line in lines.splitlines()]


@contextmanager
def twelve_slides(binary: Path) -> Iterator[Connection]:
    with running(binary, 12) as rig:
        daemon = rig.connect()
        daemon.wait_until_ready()
        yield daemon


def surveys(binary: Path, seeds: range) -> None:
    cases: list[tuple[str, Message, Message]] = [
        ("16 points and 4 refinements", {}, {"points": 16, "refinements": 4}),
        ("8 points and 4 refinements", {}, {"points": 8, "refinements": 4}),
        ("The defaults", {}, {}),
        ("The defaults, at 20 dB", {"snr_db": 20}, {}),
        ("The defaults, with no shared clock", {"has_clock": False}, {}),
    ]
    print("| Survey | Steps | Loss, dB | Worst | True mean rate | Expected |\n|---|---|---|---|---|---|")
    with twelve_slides(binary) as daemon:
        for name, set_up, keys in cases:
            rows = []
            for radio in (drawn(seed, **set_up) for seed in seeds):
                settled, steps = radio.survey(daemon, **keys)
                loss = sounding.true_power_dbm(radio.truth, settled) - exact_dbm(binary, [radio.truth])[0]
                expected = mean(user["expected_rate_bps_hz"] for user in settled["users"])
                rows.append((steps, loss, sounding.true_rates(radio.truth, settled).mean(), expected))
            (steps, loss, rate, expected), worst = np.mean(rows, 0), max(row[1] for row in rows)
            print(f"| {name} | {steps:.0f} | {loss:.2f} | {worst:.2f} | {rate:.3f} | {expected:.3f} |", flush=True)


def outage(binary: Path, seeds: range) -> None:
    with twelve_slides(binary) as daemon:
        ends = [(radio, radio.survey(daemon, points=16, refinements=4, outage=0.05)[0]) for radio in map(drawn, seeds)]
    rates = np.concatenate([sounding.true_rates(radio.truth, settled) for radio, settled in ends])
    print(f"With an outage of 0.05, {(rates < RATE_BPS_HZ).sum()} of {len(rates)} true rates miss their target.")


def tracking(binary: Path, seeds: range) -> None:
    print("| Tracking | Loss, dB | Without tracking | Misfits |\n|---|---|---|---|")
    with twelve_slides(binary) as daemon:
        for name, has_clock in [("A shared clock", True), ("No shared clock", False)]:
            rows = []
            for radio in (drawn(seed, has_clock=has_clock) for seed in seeds[: max(1, len(seeds) // 4)]):
                surveyed = settled = radio.survey(daemon)[0]
                truths, needed, stale, misfits = [], [], [], 0
                for _ in range(UPDATES):
                    radio.truth = reference.drift(radio.rng, radio.truth)
                    settled = daemon.ask(radio.measurement(settled["users"]))
                    truths.append(radio.truth)
                    needed.append(sounding.true_power_dbm(radio.truth, settled))
                    stale.append(sounding.true_power_dbm(radio.truth, surveyed))
                    misfits += len(settled.get("misfits", []))
                exact = mean(exact_dbm(binary, truths, "--track"))
                rows.append((mean(needed) - exact, mean(stale) - exact, 100 * misfits / (12 * UPDATES)))
            print("| {} | {:.2f} | {:.1f} | {:.1f} % |".format(name, *np.mean(rows, 0)), flush=True)


@dataclass(frozen=True)
class Lab:
    """Three users and four antennas in the simulated lab."""

    title: str
    carrier_hz: float = 28e9
    half_table_m: float = 0.01
    walks: float = 0.0
    # What the radio returns, from all that it has read so far.
    returned: Callable[[list[Channels]], Channels] = lambda read: read[-1]
    one_draw_in: int = 1


LABS = [
    Lab("A still room"),
    Lab("People walk through", walks=0.03),
    Lab("3.5 GHz, tables of ±100 mm", 3.5e9, 0.1),
    Lab("3.5 GHz, tables of ±300 mm", 3.5e9, 0.3, one_draw_in=4),
    Lab("Four stale buffers", returned=lambda read: read[max(0, len(read) - 5)]),
    Lab("The gain doubles at step 15", returned=lambda read: read[-1] * (2 if len(read) > 15 else 1)),
]


@cache
def best_dbm(seed: int, carrier_hz: float, half_table_m: float) -> float:
    room = lab.Room(seed, carrier_hz=carrier_hz)
    points = min(61, round(32 * half_table_m / room.wavelength) + 1)
    return float(room.best_dbm(lab.table(half_table_m, points)))


def survey_lab(case: Lab, seed: int) -> tuple[float, ...]:
    """The steps, the loss, the lowest true rate, whether the baseline is off, and whether it warned."""
    room = lab.Room(seed, carrier_hz=case.carrier_hz, walks=case.walks)
    read: list[Channels] = []

    def measure(positions_m: NDArray[np.float64]) -> Channels:
        read.append(room.measure(positions_m))
        return case.returned(read)

    corner_m = np.array([case.half_table_m, case.half_table_m, 0])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = movant.survey(
            measure,
            ids=["ue1", "ue2", "ue3"],
            region_m=(-corner_m, corner_m),
            carrier_hz=case.carrier_hz,
            noise_dbm=lab.NOISE_DBM,
            rate_bps_hz=RATE_BPS_HZ,
        )
    at_m, origin_dbm = result.positions_m, result.origin_power_dbm
    # The best is that of the room before its gain drifted.
    loss = room.needed_dbm(at_m) + room.gain_db - best_dbm(seed, case.carrier_hz, case.half_table_m)
    is_off = origin_dbm is not None and abs(origin_dbm - room.needed_dbm(0 * at_m)) > ORIGIN_TOLERANCE_DB
    rates = room.rates(at_m, result.combiners, result.powers_dbm)
    return len(read), loss, rates.min(), is_off, bool(result.warnings)


def rooms(_: Path, seeds: range) -> None:
    print("| Lab | Rooms | Steps | Loss, dB | Worst | Lowest true rate | Baselines off | Warned |\n" + "|---" * 8 + "|")
    for case in LABS:
        steps, loss, rate, off, warned = np.transpose([survey_lab(case, seed) for seed in seeds[:: case.one_draw_in]])
        figures = f"{steps.mean():.0f} | {loss.mean():.2f} | {loss.max():.2f} | {rate.min():.2f}"
        print(f"| {case.title} | {len(steps)} | {figures} | {off.sum():.0f} | {warned.sum():.0f} |", flush=True)


@dataclass(frozen=True)
class MovingArray:
    """Four antennas on tables of ±1 wavelength, for three of the paper's users. No receive chain is calibrated."""

    title: str
    goal: str = "least-power"
    link: str = "uplink"
    fixed: int = 0
    has_clock: bool = True


MOVING_ARRAYS = [
    MovingArray("Least power"),
    MovingArray("The sum rate in the downlink", "sum-rate", "downlink"),
    MovingArray("No shared clock, and one antenna fixed", fixed=1, has_clock=False),
    MovingArray("No shared clock, and none fixed", has_clock=False),
]


def survey_array(binary: Path, case: MovingArray, seed: int) -> tuple[float, ...]:
    """The steps, the loss, and how far the true rates fall short of the stated ones at most."""
    rng = np.random.default_rng(seed)
    fri = reference.generate(rng)
    wavelength_m, origin = fri["wavelength_m"], {"min": [0, 0, 0], "max": [0, 0, 0]}
    starts_m, corner_m = np.outer(range(4), [2.5 * wavelength_m, 0, 0]), np.array([wavelength_m, wavelength_m, 0])
    boxes_m = [None if n < case.fixed else (at - corner_m, at + corner_m) for n, at in enumerate(starts_m)]
    limit_dbm = 30 if case.link == "downlink" else None
    bs = movant.base_station(starts_m, regions_m=boxes_m, min_spacing_m=wavelength_m / 2, max_power_dbm=limit_dbm)
    rate_bps_hz = RATE_BPS_HZ if case.goal == "least-power" else None
    users = [user | {"region_m": origin} for user in fri["users"][:3]]
    if rate_bps_hz is None:
        users = [{key: value for key, value in user.items() if key != "rate_bps_hz"} for user in users]
    fri |= {"bs": bs, "users": users, "goal": case.goal, "link": case.link}
    cell, chains, steps = goals.Cell(fri), np.exp(2j * np.pi * rng.random((4, 1))), []

    def channels(at_m: NDArray[np.float64]) -> Channels:
        """Over the noise's amplitude."""
        return np.asarray(chains * cell.paths(np.r_[at_m / wavelength_m, np.zeros((3, 3))]).sum(2))

    def measure(at_m: NDArray[np.float64]) -> Channels:
        steps.append(at_m)
        noise = reference.to_complex(rng.normal(size=(4, 3, 2))) * np.linalg.norm(cell.gains, axis=1) / np.sqrt(2e3)
        turns = np.exp(2j * np.pi * rng.random(3) * (not case.has_clock))
        return np.asarray((channels(at_m) + noise) * turns * np.sqrt(goals.watts(fri["noise_dbm"])))

    def cost_db(plan: Message) -> float:
        """The total power, or minus the SINR that gives the mean rate."""
        rates = [user["rate_bps_hz"] for user in plan["users"]]
        return float(plan["total_power_dbm"] if rate_bps_hz else -10 * np.log10(2 ** (sum(rates) / 3) - 1))

    def solved(fri: Message) -> Message:
        plan: Message = json.loads(subprocess.check_output([binary, "solve"], input=json.dumps(fri), text=True))
        return plan

    keys = {key: fri[key] for key in ("wavelength_m", "noise_dbm", "goal", "link", "bs")}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = movant.survey(measure, ids=[user["id"] for user in users], rate_bps_hz=rate_bps_hz, **keys)
    at_m = np.asarray(found.bs_positions_m)
    standing = movant.base_station(at_m, max_power_dbm=limit_dbm)
    served = [[user["id"] for user in users].index(name) for name in found.ids]
    weights = found.precoders if case.link == "downlink" else found.combiners
    rates = goals.link_rates(cell, channels(at_m)[:, served], goals.watts(found.powers_dbm), weights)
    return len(steps), cost_db(solved(fri | {"bs": standing})) - cost_db(solved(fri)), max(found.rates_bps_hz - rates)


def arrays(binary: Path, seeds: range) -> None:
    print("| A moving array | Steps | Loss, dB | Worst | Most under a stated rate |\n" + "|---" * 5 + "|")
    for case in MOVING_ARRAYS:
        steps, loss, short = np.transpose([survey_array(binary, case, seed) for seed in seeds])
        print(
            f"| {case.title} | {steps.mean():.0f} | {loss.mean():.2f} | {loss.max():.2f} | {short.max():.2f} |",
            flush=True,
        )


def main() -> None:
    tables = {table.__name__: table for table in (surveys, outage, tracking, rooms, arrays)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--draws", type=int, default=8, help="tracking takes a quarter of them")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(tables)}; all unless given")
    args = parser.parse_args()
    if unknown := set(args.tables) - set(tables):
        parser.error(f"there is no table {unknown.pop()}")
    binary = packaged_binary()
    for name in args.tables or tables:
        tables[name](binary, range(args.seed, args.seed + args.draws))
        print()


if __name__ == "__main__":
    main()
