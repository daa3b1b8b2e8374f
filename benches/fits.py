#!/usr/bin/env python3
"""Compares this build's estimator with a released one, for time, memory and error, and prints Markdown tables.

    MOVANT_RELEASED=/usr/bin/movant python3 benches/fits.py
    MOVANT_RELEASED=/usr/bin/movant python3 benches/fits.py --draws 4 rich

Each cell has the released figure and then this build's. Needs Linux, numpy and scipy. MOVANT_BIN names a binary to use
instead of building one.
"""

import importlib
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from estimator import milliseconds
from rig import running
from solver import Message, main, np, reference, table

sounding = importlib.import_module("sounding")
wideband = importlib.import_module("wideband")

Array = Any
BANDWIDTH_HZ = 50e6
MEAN_DELAY_S = 20e-9
SNR_DB = 30
# A run that is over within this is repeated, and its least time counts.
SHORT_MS = 500
REPEATS = 5
# A survey is given up once it has taken this much processor time.
PATIENCE_S = 60


@dataclass(frozen=True)
class Radio:
    """The paper's cell, with delays, as a radio measures it."""

    users: int = 12
    paths: int = 6
    points: int = 24
    subcarriers: int = 64
    side_wavelengths: float = 2
    has_clock: bool = True
    snr_db: float = SNR_DB

    def drawn(self, rng: Any) -> Message:
        fri = reference.generate(rng, users=self.users, paths=self.paths, scatterers=max(20, 2 * self.paths))
        users = [user | {"delays_s": rng.exponential(MEAN_DELAY_S, self.paths).tolist()} for user in fri["users"]]
        return dict(fri, bandwidth_hz=BANDWIDTH_HZ, users=users)

    @property
    def offsets_hz(self) -> Array:
        return wideband.centres_hz({"bandwidth_hz": BANDWIDTH_HZ}, self.subcarriers)

    @property
    def band(self) -> Message:
        return {"subcarriers_hz": self.offsets_hz.tolist()} if self.subcarriers > 1 else {}

    def channels(self, fri: Message, user: Message, at_m: Array) -> Array:
        """Positions × subcarriers × antennas."""
        offsets = (at_m - user.get("reference_m", 0)) / fri["wavelength_m"]
        leaving = sounding.waves(offsets, reference.directions(user["aod"]))
        delayed = np.exp(-2j * np.pi * np.outer(self.offsets_hz, user.get("delays_s", 0)))
        return (leaving[:, None] * delayed) @ reference.path_channels(fri, user).T

    def read(self, truth: Message, user: Message, at_m: Array, rng: Any) -> Any:
        h, gain = self.channels(truth, user, at_m), (abs(reference.path_channels(truth, user)) ** 2).sum(1).mean()
        h = h + np.sqrt(gain / 2) * 10 ** (-self.snr_db / 20) * (rng.normal(size=(*h.shape, 2)) @ [1, 1j])
        h = h if self.has_clock else h * np.exp(2j * np.pi * rng.random((len(h), 1, 1)))
        return reference.to_pairs(h if self.band else h[:, 0])

    def scan(self, truth: Message, rng: Any) -> Message:
        corner_m = np.full(3, self.side_wavelengths / 2 * truth["wavelength_m"])
        at_m = sounding.spread(self.points, -corner_m, corner_m)
        users = [
            {"id": user["id"], "rate_bps_hz": 3, "positions_m": at_m.tolist(), "h": self.read(truth, user, at_m, rng)}
            for user in truth["users"]
        ]
        return {"type": "measurement", **radio_keys(truth), **self.band, "users": users}

    def error_db(self, truth: Message, fri: Message) -> float:
        """Over the box, with a phase forgiven at each position and subcarrier."""
        at_m = np.random.default_rng(0).uniform(-0.5, 0.5, (50, 3)) * self.side_wavelengths * truth["wavelength_m"]

        def of_user(true: Message, fitted: Message) -> Array:
            h, guess = self.channels(truth, true, at_m), self.channels(fri, fitted, at_m)
            guess = guess * np.exp(1j * np.angle((h * guess.conj()).sum(2, keepdims=True)))
            return 20 * np.log10(np.linalg.norm(guess - h) / np.linalg.norm(h))

        return float(np.mean(list(map(of_user, truth["users"], fri["users"]))))


def radio_keys(truth: Message) -> Message:
    return {key: truth[key] for key in ("wavelength_m", "noise_dbm")}


def binaries() -> list[Path]:
    return [Path(os.environ[name]) for name in ("MOVANT_RELEASED", "MOVANT_BIN")]


def both(old: float, new: float, digits: int = 0) -> str:
    return f"{old:,.{digits}f} → {new:,.{digits}f}"


def faster(old: float, new: float, digits: int = 0) -> str:
    return f"{both(old, new, digits)}: {old / new:.1f}×"


def own_peak_mb(pid: int) -> float:
    """Less the program's code. How much of that counts as resident depends on how its file happens to be cached."""
    try:
        sizes_kb = dict(re.findall(r"(VmHWM|RssFile):\s+(\d+)", Path(f"/proc/{pid}/status").read_text()))
        return (int(sizes_kb["VmHWM"]) - int(sizes_kb["RssFile"])) / 1024
    except (OSError, KeyError):
        return 0.0


def estimate(binary: Path, file: str, cores: set[int] | None = None) -> tuple[Array, float, Message]:
    """The whole command's wall and processor time in ms, its peak memory in MB, and what it printed."""
    line = ["taskset", "-c", ",".join(map(str, cores))] if cores else []
    line += [str(binary), "estimate", file]
    quiet: Message = {"stderr": subprocess.DEVNULL, "env": {"PATH": os.defpath}}
    peaks_mb = [0.0]

    def watched(output: Any) -> None:
        with subprocess.Popen(line, stdout=output, **quiet) as child:
            while child.poll() is None:
                time.sleep(0.001)
                peaks_mb.append(own_peak_mb(child.pid))
        if child.returncode:
            sys.exit(f"{binary} refused the measurements")

    with tempfile.TemporaryFile() as output:
        times_ms = [milliseconds(watched, output)]
        output.seek(0)
        fri = json.load(output)
    if times_ms[0][0] < SHORT_MS:
        times_ms += [milliseconds(subprocess.run, line, stdout=subprocess.DEVNULL, **quiet) for _ in range(REPEATS)]
    return np.min(times_ms, axis=0), max(peaks_mb), fri


def on_scan(radio: Radio, seed: int, work: Callable[[Message, str], Any]) -> Any:
    """Gives `work` the truth, and the name of a file with its scan: a message for each user."""
    rng = np.random.default_rng(seed)
    truth = radio.drawn(rng)
    with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
        for user in truth["users"]:
            print(json.dumps(radio.scan(truth | {"users": [user]}, rng)), file=file, flush=True)
        return work(truth, file.name)


def compare(title: str, radios: dict[str, Radio], draws: int) -> None:
    def row(name: str, radio: Radio) -> list[str]:
        def figures(truth: Message, file: str) -> list[list[float]]:
            runs = [estimate(binary, file) for binary in binaries()]
            return [[*times_ms, peak, radio.error_db(truth, fri)] for times_ms, peak, fri in runs]

        wall, cpu, memory, error = np.mean([on_scan(radio, seed, figures) for seed in range(draws)], axis=0).T
        return [name, faster(*wall), faster(*cpu), both(memory[0], memory[1], 1), both(error[0], error[1], 1)]

    head = ["", "Wall time, ms", "Processor time, ms", "Peak memory, MB", "Error, dB"]
    table(title, head, (row(name, radio) for name, radio in radios.items()))


def rich(draws: int) -> None:
    radios = {f"{paths} paths": Radio(users=1, paths=paths, points=48) for paths in (30, 60)}
    compare("One user at 48 points, on 16 antennas and 64 subcarriers", radios, draws)


def sizes(_: int) -> None:
    narrow, wide = Radio(subcarriers=1), Radio()
    radios = {
        "One frequency": narrow,
        "120 users": replace(narrow, users=120),
        "240 points": replace(narrow, points=240),
    }
    radios |= {"64 subcarriers": wide, "And 120 users": replace(wide, users=120)}
    radios |= {"And 240 points": replace(wide, points=240), "640 subcarriers": replace(wide, subcarriers=640)}
    compare("12 users of 6 paths at 24 points, and ten times as much", radios, 1)


def hopeless(_: int) -> None:
    wide_box = Radio(users=1, points=48, subcarriers=1, side_wavelengths=30)
    radios = {
        "30 wavelengths, no clock": replace(wide_box, has_clock=False),
        "And 64 subcarriers": replace(wide_box, has_clock=False, subcarriers=64),
        "30 wavelengths, 200 paths": replace(wide_box, paths=200),
        "Only noise": replace(wide_box, snr_db=-60),
    }
    compare("What cannot be fitted", radios, 1)


def threads(_: int) -> None:
    """The last column is what the machine gives: two commands at once, each on a core of its own."""
    cores, binary = sorted(os.sched_getaffinity(0))[:2], binaries()[1]

    def speed_ups(_: Message, file: str) -> list[str]:
        one, two = (estimate(binary, file, set(some))[0][0] for some in (cores[:1], cores))
        with ThreadPoolExecutor() as pool:
            at_once = max(pool.map(lambda core: float(estimate(binary, file, {core})[0][0]), cores))
        return [faster(one, two), f"{len(cores) * one / at_once:.1f}×"]

    radios = {
        "One frequency": Radio(subcarriers=1),
        "64 subcarriers": Radio(),
        "And 30 paths": Radio(paths=30, points=48),
    }
    rows = ([name, *on_scan(radio, 0, speed_ups)] for name, radio in radios.items())
    table("This build on 12 users", ["", "One core and two, ms", "Two commands"], rows)


def survey(binary: Path, radio: Radio, seed: int) -> Sequence[float]:
    """The arithmetic and the rest in s, the steps, the peak memory in MB, and the power that the positions need."""
    rng = np.random.default_rng(seed)
    truth = radio.drawn(rng)
    by_id = {user["id"]: user for user in truth["users"]}
    with running(binary, radio.users) as rig:
        daemon, steps, measuring_s = rig.connect(), 0, 0.0
        daemon.wait_until_ready()
        users = [{"id": name, "rate_bps_hz": 3} for name in by_id]
        reply = daemon.ask({"type": "survey", "users": users, **radio_keys(truth), **radio.band})
        while reply["type"] == "measure" and rig.cpu_s() < PATIENCE_S:
            began, standing = (
                time.perf_counter(),
                {user["id"]: np.array([user["position_m"]]) for user in reply["users"]},
            )
            read = [{"id": name, "h": radio.read(truth, by_id[name], at_m, rng)[0]} for name, at_m in standing.items()]
            daemon.send({"type": "measurement", "step": reply["step"], "users": read})
            measuring_s, steps = measuring_s + time.perf_counter() - began, steps + 1
            while (reply := daemon.read())["type"] == "plan":
                pass
        if reply["type"] == "measure":
            return [np.inf, np.nan, steps, own_peak_mb(rig.daemon.pid), np.nan]
        if reply["type"] != "settled":
            sys.exit(f"the survey failed: {reply}")
        arithmetic_s, needed_dbm = reply["solve_ms"] / 1e3, wideband.needed_dbm(truth, wideband.positions(truth, reply))
        travel_s = reply["settle_ms"] / 1e3 - arithmetic_s - measuring_s
        return [arithmetic_s, travel_s, steps, own_peak_mb(rig.daemon.pid), needed_dbm]


def surveys(draws: int) -> None:
    """Through the daemon, on emulated slides. A survey that is given up counts as endless."""

    def row(name: str, radio: Radio, count: int) -> list[str]:
        runs = [[survey(binary, radio, seed) for binary in binaries()] for seed in range(count)]
        arithmetic, travel, steps, memory, needed = np.mean(runs, axis=0).T
        times = [faster(arithmetic[0], arithmetic[1], 2), both(travel[0], travel[1], 1)]
        return [name, *times, both(*steps), both(*memory), both(needed[0], needed[1], 2)]

    cases = [("12 users, 64 subcarriers", Radio(), draws), ("2 users of 30 paths", Radio(users=2, paths=30), 1)]
    cases.append(("2 users, 1,024 subcarriers", Radio(users=2, subcarriers=1024), 1))
    head = ["", "Arithmetic, s", "Travel, s", "Steps", "Peak memory, MB", "Needed, dBm"]
    table("A survey with the defaults", head, (row(*case) for case in cases))


TABLES: dict[str, Callable[[int], None]] = {
    function.__name__: function for function in (rich, surveys, sizes, hopeless, threads)
}


if __name__ == "__main__":
    if "MOVANT_RELEASED" not in os.environ and not {"-h", "--help"} & set(sys.argv):
        sys.exit("Set MOVANT_RELEASED to the released binary to compare with.")
    main(__doc__, TABLES, 2)
