#!/usr/bin/env python3
"""Measures the solver beside the NumPy reference, checks every plan, and prints Markdown tables.

    python3 benches/solver.py                  # builds the `dist` binary and runs everything
    python3 benches/solver.py --draws 30 power # a quick look at one table

Needs numpy and scipy. MOVANT_BIN names a binary to use instead of building one.
"""

import argparse
import importlib
import json
import os
import platform
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import mean, median
from typing import Any

from rig import ROOT, packaged_binary

sys.path.insert(0, str(ROOT / "tests" / "oracle"))
# These pin OpenBLAS to older kernels, which would flatter us.
for variable in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
    os.environ.pop(variable, None)
reference = importlib.import_module("reference")
np = reference.np

Message = dict[str, Any]
# How often `paths` times the solver and its peer, in turn.
TURNS = 3


@dataclass
class Run:
    plans: list[Message]
    peak_mb: float | None = None

    @property
    def dbm(self) -> float:
        return float(mean(plan["total_power_dbm"] for plan in self.plans))

    @property
    def ms(self) -> float:
        return float(median(plan["solve_ms"] for plan in self.plans))

    @property
    def served(self) -> float:
        return mean(len(plan["users"]) for plan in self.plans)

    def travel(self, wavelength_m: float) -> float:
        """The wavelengths that all slides together move in an update, the first aside."""
        positions = np.array([[user["position_m"] for user in plan["users"]] for plan in self.plans])
        return float(np.linalg.norm(np.diff(positions, axis=0), axis=2).sum(1).mean() / wavelength_m)


def quickest(runs: Sequence[Run]) -> Run:
    """Each draw's quickest plan, which is the one that the machine's other work has held up least."""
    plans = [min(own, key=lambda plan: plan["solve_ms"]) for own in zip(*(run.plans for run in runs))]
    return Run(plans, runs[0].peak_mb)


def check(fri: Message, plan: Message) -> None:
    """Stops the benchmark unless the plan is true for the users that it serves, and within their limits."""
    if plan["type"] != "plan":
        sys.exit(f"seq {fri['seq']}: {plan}")
    powers = {user["id"]: user["power_dbm"] for user in plan["users"]}
    users = [user for user in fri["users"] if user["id"] in powers]
    faults = reference.faults(fri | {"users": users}, plan)
    if any(powers[user["id"]] > user.get("max_power_dbm", np.inf) + 1e-9 for user in users):
        faults.append("a power is over its limit")
    if len(users) < len(fri["users"]) and not any("max_power_dbm" in user for user in fri["users"]):
        faults.append("a user is left out")
    if faults:
        sys.exit(f"seq {fri['seq']}: {'; '.join(faults)}")


def peak_mb(pid: int) -> float | None:
    status = Path(f"/proc/{pid}/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((int(line.split()[1]) / 1024 for line in lines if line.startswith("VmHWM")), None)


def movant(fris: Sequence[Message], algorithm: str, *flags: str, **settings: float) -> Run:
    command = [os.environ["MOVANT_BIN"], "solve", "--algorithm", algorithm, *flags]
    overrides = {f"MOVANT_SOLVER__{key.upper()}": str(value) for key, value in settings.items()}
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("MOVANT_")}
    text = "".join(json.dumps(fri) + "\n" for fri in fris).encode()
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=inherited | overrides) as child:
        assert child.stdin and child.stdout
        stdin = child.stdin

        def feed() -> None:
            stdin.write(text)
            stdin.flush()

        threading.Thread(target=feed, daemon=True).start()
        # Parsing waits until the end, so that it does not compete for a core.
        lines = [child.stdout.readline() for _ in fris]
        peak = peak_mb(child.pid)
    run = Run([json.loads(line) for line in lines], peak)
    for fri, plan in zip(fris, run.plans):
        check(fri, plan)
    return run


def draws(count: int, seed: int = 1, **shape: int) -> list[Message]:
    """The same as `reference.py generate`."""
    rng = np.random.default_rng(seed)
    return [reference.generate(rng, seq, **shape) for seq in range(1, count + 1)]


def each_user(fris: Iterable[Message], **fields: object) -> list[Message]:
    return [fri | {"users": [user | fields for user in fri["users"]]} for fri in fris]


def cities() -> dict[str, Message]:
    files = sorted((ROOT / "tests" / "data" / "raytraced").glob("*.fri.json"))
    return {file.name.split(".")[0]: json.loads(file.read_text()) for file in files}


def table(title: str, head: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n### {title}\n\n| {' | '.join(head)} |\n|{'---|' * len(head)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def power(count: int) -> None:
    fris = draws(count)
    scipy, numpy_mdd = (Run([reference.solve(fri, name) for fri in fris]) for name in ("scipy", "mmse-mdd"))
    mdd = movant(fris, "mmse-mdd")
    runs = {
        "reference `scipy`": scipy,
        "reference `mmse-mdd`": numpy_mdd,
        "`mmse-mdd`": mdd,
        "`global`": movant(fris, "global"),
        "`global`, 1 thread": movant(fris, "global", threads=1),
    }
    runs |= {f"`global`, effort {effort}": movant(fris, "global", effort=effort) for effort in (0.2, 0.4, 4, 30)}
    others = ("zf-mdd", "mmse-no-iteration", "as-mmse", "as-zf", "mcp-mmse", "mcp-zf", "fixed-mmse", "fixed-zf")
    runs |= {f"`{name}`": movant(fris, name) for name in others}
    head = ["", "dBm", "dB below `mmse-mdd`", "ms", "Speed over `scipy`", "Speed over reference `mmse-mdd`"]
    rows = (
        [name, f"{run.dbm:.2f}", f"{mdd.dbm - run.dbm:.2f}", f"{run.ms:.2f}"]
        + [f"{baseline.ms / run.ms:.1f}×" for baseline in (scipy, numpy_mdd)]
        for name, run in runs.items()
    )
    table(f"Power and speed, {count} draws", head, rows)


def paths(count: int) -> None:
    def row(paths: int) -> list[str]:
        fris = draws(max(2, min(count // 5, 16000 // paths)), paths=paths, scatterers=max(20, 2 * paths))
        turns = [(Run([reference.solve(fri, "scipy") for fri in fris]), movant(fris, "global")) for _ in range(TURNS)]
        (scipy, run), mdd = map(quickest, zip(*turns)), movant(fris, "mmse-mdd")
        powers = [f"{baseline.dbm - run.dbm:.2f}" for baseline in (scipy, mdd)]
        times = [f"{scipy.ms:.1f}", f"{run.ms:.2f}", f"{scipy.ms / run.ms:.1f}×"]
        return [f"{paths:,}", str(len(fris)), *powers, *times, f"{run.peak_mb:.0f}" if run.peak_mb else "–"]

    head = ["Paths", "Draws", "dB below `scipy`", "dB below `mmse-mdd`", "`scipy`, ms", "ms", "Speed", "Peak MB"]
    table("`global` on many paths", head, map(row, (6, 25, 100, 460, 2048)))


def tracking(count: int) -> None:
    rng = np.random.default_rng(1)
    fris = [reference.generate(rng)]
    while len(fris) < count:
        fris.append(reference.drift(rng, fris[-1]))
    afresh = movant(fris, "mmse-mdd")
    runs = {
        "`mmse-mdd` from the origin": afresh,
        "`mmse-mdd --track`": movant(fris, "mmse-mdd", "--track"),
        "`global` from the origin": movant(fris, "global"),
        "`global --track`": movant(fris, "global", "--track"),
    }
    for price in (0.02, 0.05, 0.3):
        name = f"`global --track`, {price} dB a wavelength"
        runs[name] = movant(fris, "global", "--track", travel_db_per_wavelength=price)
    travels = {name: run.travel(fris[0]["wavelength_m"]) for name, run in runs.items()}
    most = afresh.travel(fris[0]["wavelength_m"])
    rows = (
        [name, f"{run.dbm:.2f}", f"{travels[name]:.2f}", f"{100 * travels[name] / most:.1f} %", f"{run.ms:.2f}"]
        for name, run in runs.items()
    )
    table(f"Tracking, {count} updates", ["", "dBm", "Wavelengths an update", "Share", "ms"], rows)


def traced(_: int) -> None:
    algorithms = ("fixed-mmse", "mmse-mdd", "global")

    def row(name: str, fri: Message) -> list[str]:
        free = [movant([fri], algorithm) for algorithm in algorithms]
        limited = [movant(each_user([fri], max_power_dbm=23), algorithm) for algorithm in algorithms]
        served = " / ".join(f"{run.served:.0f}" for run in limited)
        return [name, *(f"{run.dbm:.2f}" for run in free), f"{free[2].ms:.1f}", served, f"{limited[2].ms:.1f}"]

    head = ["", *(f"`{name}`, dBm" for name in algorithms), "`global`, ms", "Served at 23 dBm", "`global` then, ms"]
    table("Ray-traced scenes", head, (row(name, fri) for name, fri in cities().items()))


def estimate(rng: Any, fri: Message, aod: float, prm: float) -> Message:
    """The FRI with the paper's errors. A message holds angles, so directions come back to unit length."""

    def wrong(user: Message) -> Message:
        x, y, z = (reference.directions(user["aod"]) + rng.uniform(-aod / 2, aod / 2, (len(user["aod"]), 3))).T
        gains = reference.to_complex(user["prm"]["diag"])
        gains *= 1 + reference.to_complex(rng.normal(0, np.sqrt(prm / 2), (len(gains), 2)))
        angles = np.c_[np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]
        return user | {"aod": angles.tolist(), "prm": {"diag": reference.to_pairs(gains)}}

    return fri | {"users": [wrong(user) for user in fri["users"]]}


def true_dbm(truths: Sequence[Message], run: Run) -> Any:
    """The least power on each true channel, at the planned positions."""

    def least(fri: Message, plan: Message) -> float:
        problem = reference.Problem.from_fri(fri)
        positions = np.array([user["position_m"] for user in plan["users"]]) / problem.wavelength
        return float(reference.dbm(reference.mmse_powers(problem, problem.channel(positions))[0].sum()))

    return np.array([least(fri, plan) for fri, plan in zip(truths, run.plans)])


def uncertainty(count: int) -> None:
    truths = draws(count)

    def row(aod: float, prm: float, algorithm: str) -> list[str]:
        rng = np.random.default_rng(2)
        unaware = [estimate(rng, fri, aod, prm) for fri in truths]
        aware = movant([fri | {"uncertainty": {"aod": aod, "prm": prm}} for fri in unaware], algorithm)
        without, given = true_dbm(truths, movant(unaware, algorithm)), true_dbm(truths, aware)
        gain = f"{(without - given).mean():.2f} ± {1.96 * (without - given).std(ddof=1) / np.sqrt(count):.2f}"
        powers = [f"{dbm.mean():.2f}" for dbm in (without, given)]
        return [f"μ = {aod}, ν = {prm}", f"`{algorithm}`", *powers, gain, f"{aware.ms:.1f}"]

    head = ["Error", "", "True dBm without `uncertainty`", "With it", "Gain, dB (95 %)", "ms with it"]
    errors = ((0.2, 0), (0, 0.2), (0.2, 0.2))
    rows = (row(aod, prm, algorithm) for aod, prm in errors for algorithm in ("mmse-mdd", "global"))
    table(f"Uncertainty, {count} draws", head, rows)


def scaling(_: int) -> None:
    scenes = {
        "12 users, 16 antennas, 6 paths": draws(20),
        "The same in cubes of 50 wavelengths": each_user(draws(20), region_m={"min": [-0.25] * 3, "max": [0.25] * 3}),
        "48 users, 64 antennas, 25 paths": draws(5, users=48, side=8, paths=25, scatterers=100),
        "120 users, 256 antennas, 6 paths": draws(3, users=120, side=16, scatterers=300),
        "256 users, 1,024 antennas, 16 paths": draws(1, users=256, side=32, paths=16, scatterers=2000),
    }

    def row(name: str, algorithm: str) -> list[str]:
        run = movant(scenes[name], algorithm)
        memory = f"{run.peak_mb:.0f}" if run.peak_mb else "–"
        endings = ", ".join(sorted({f"`{plan['ended']}`" for plan in run.plans}))
        return [name, f"`{algorithm}`", f"{run.dbm:.2f}", f"{run.ms:.1f}", memory, endings]

    rows = (row(name, algorithm) for name in scenes for algorithm in ("mmse-mdd", "global"))
    table("Growth", ["Scene", "", "dBm", "ms", "Peak MB", "Ended"], rows)


TABLES: dict[str, Callable[[int], None]] = {
    function.__name__: function for function in (power, paths, tracking, traced, uncertainty, scaling)
}


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.machine())
    return name + (" with AVX-512" if any("avx512f" in line for line in lines) else "")


def main(description: str | None, tables: dict[str, Callable[[int], None]], default_draws: int) -> None:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--draws", type=int, default=default_draws)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"any of {', '.join(tables)} [default: all]")
    args = parser.parse_args()
    if args.draws < 2 or not set(args.tables) <= tables.keys():
        parser.error(f"give at least 2 draws, and tables among {', '.join(tables)}")
    os.environ["MOVANT_BIN"] = str(packaged_binary())
    scipy = importlib.import_module("scipy")
    print(f"{processor()}, {os.cpu_count()} logical cores; NumPy {np.__version__}, SciPy {scipy.__version__}.")
    for name in args.tables or tables:
        tables[name](args.draws)


if __name__ == "__main__":
    main(__doc__, TABLES, 300)
