#!/usr/bin/env python3
"""Measures plans for wide bands and for channels with error beside the NumPy oracles, and prints Markdown tables.

    python3 benches/band.py                 # builds the `dist` binary and runs everything
    python3 benches/band.py --draws 20 wide # a quick look at one table

Needs numpy and scipy. MOVANT_BIN names a binary to use instead of building one.
"""

import importlib
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from statistics import mean
from typing import Any

from solver import Message, cities, draws, main, np, reference, table

wideband = importlib.import_module("wideband")

OUTAGE = 0.05


def run(command: Sequence[str], messages: Sequence[Message]) -> list[Message]:
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("MOVANT_")}
    text = "".join(json.dumps(message) + "\n" for message in messages)
    done = subprocess.run(
        [os.environ["MOVANT_BIN"], *command], input=text, env=inherited, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stderr + done.stdout[-500:])
    return [json.loads(line) for line in done.stdout.splitlines()]


def solve(fris: Sequence[Message], algorithm: str = "global") -> list[Message]:
    return run(["solve", "--algorithm", algorithm], fris)


def average(plans: Sequence[Message], key: str) -> float:
    return float(mean(plan[key] for plan in plans))


def wide_draws(count: int, bandwidth_hz: float = 50e6, mean_delay_s: float = 20e-9) -> list[Message]:
    """The same as `wideband.py generate`."""
    rng = np.random.default_rng(1)
    return [wideband.generate(rng, seq, bandwidth_hz, mean_delay_s) for seq in range(1, count + 1)]


def needed_dbm(fris: Sequence[Message], plans: Sequence[Message]) -> float:
    """What the plans' positions need on 256 subcarriers."""
    return float(mean(wideband.needed_dbm(fri, wideband.positions(fri, plan)) for fri, plan in zip(fris, plans)))


def true_rates(truth: Message, plan: Message, gain_errors: Any = 0.0) -> Any:
    """The served users' rates on the channels of `truth`. `gain_errors` is draws × users × paths, relative."""
    by_id, served = {user["id"]: user for user in truth["users"]}, plan["users"]
    users = [{"delays_s": []} | by_id[user["id"]] for user in served]
    band = wideband.Band(truth | {"users": users}, plan.get("subbands_hz", [0.0]))
    w = reference.to_complex([user.get("combiners", [user["combiner"]]) for user in served])
    phases = band.problem.field_response(wideband.positions(truth, plan)) * band.turns
    by_path = np.einsum("kfn,jnl,fjl->fkjl", w.conj(), band.problem.basis, phases, optimize=True)
    factors = np.broadcast_to(1 + gain_errors, np.broadcast_shapes(np.shape(gain_errors), (1, *by_path.shape[2:])))
    powers = 10 ** ((np.array([user["power_dbm"] for user in served]) - 30) / 10)
    received = abs(np.einsum("fkjl,sjl->sfkj", by_path, factors, optimize=True)) ** 2 * powers
    signal = received.diagonal(0, 2, 3)
    return np.log2(1 + signal / (received.sum(3) - signal + 1)).mean(1)


def on_fresh_errors(fri: Message, plan: Message, rng: Any, count: int = 400) -> Any:
    shape = (count, len(plan["users"]), len(fri["users"][0]["aod"]))
    errors = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) * np.sqrt(fri["uncertainty"]["prm"] / 2)
    return true_rates(fri, plan, errors)


def expected(plans: Sequence[Message]) -> float:
    return float(mean(user["expected_rate_bps_hz"] for plan in plans for user in plan["users"]))


def outcome(plans: Sequence[Message], rates: Sequence[Any], target: float = 3.0) -> list[str]:
    """Users served, the expected and the true mean rate, and how often the target is missed."""
    served = mean(len(plan["users"]) for plan in plans)
    every = np.concatenate([np.ravel(some) for some in rates])
    return [f"{served:.1f}", f"{expected(plans):.2f}", f"{every.mean():.2f}", f"{100 * (every < target).mean():.1f} %"]


OUTCOME = ["Served", "Expected rate", "True mean rate", "Missed"]


def wide(count: int) -> None:
    fris = wide_draws(count)
    started = time.perf_counter()
    placed = [wideband.scipy_lbfgsb(fri) for fri in fris]
    scipy_ms = 1e3 * (time.perf_counter() - started) / count
    runs = {algorithm: solve(fris, algorithm) for algorithm in ("global", "mmse-mdd", "fixed-mmse")}
    scipy_dbm = mean(wideband.needed_dbm(fri, positions) for fri, positions in zip(fris, placed))
    rows = [["SciPy", f"{scipy_dbm:.2f}", "", f"{scipy_ms:.1f}", ""]]
    for algorithm, plans in runs.items():
        if faults := [fault for fri, plan in zip(fris, plans) for fault in wideband.faults(fri, plan)]:
            sys.exit(f"{algorithm}: {faults}")
        dbm, ms = needed_dbm(fris, plans), average(plans, "solve_ms")
        rows.append([f"`{algorithm}`", f"{dbm:.2f}", f"{scipy_dbm - dbm:.2f}", f"{ms:.1f}", f"{scipy_ms / ms:.1f}×"])
    table(f"50 MHz, a mean delay of 20 ns, {count} draws", ["", "dBm", "dB below SciPy", "ms", "Speed"], rows)


def many(count: int) -> None:
    def row(paths: int, bandwidth_hz: float) -> list[str]:
        rng, fris = np.random.default_rng(1), draws(max(count // 5, 2), paths=paths, scatterers=2 * paths)
        for fri in fris:
            users = [user | {"delays_s": rng.exponential(20e-9, paths).tolist()} for user in fri["users"]]
            fri.update(bandwidth_hz=bandwidth_hz, users=users)
        started = time.perf_counter()
        placed = [wideband.scipy_lbfgsb(fri) for fri in fris]
        scipy_ms, plans = 1e3 * (time.perf_counter() - started) / len(fris), solve(fris)
        if faults := [fault for fri, plan in zip(fris, plans) for fault in wideband.faults(fri, plan)]:
            sys.exit(f"{paths} paths: {faults}")
        lead = mean(map(wideband.needed_dbm, fris, placed)) - needed_dbm(fris, plans)
        ms = average(plans, "solve_ms")
        return [str(paths), f"{bandwidth_hz / 1e6:.0f}", f"{lead:.2f}", f"{ms:.1f}", f"{scipy_ms / ms:.1f}×"]

    rows = (row(*case) for case in [(25, 50e6), (100, 20e6), (100, 100e6)])
    table("`global` on many paths, with a mean delay of 20 ns", ["Paths", "MHz", "dB below SciPy", "ms", "Speed"], rows)


def bands(count: int) -> None:
    def row(bandwidth_hz: float, mean_delay_s: float) -> list[str]:
        fris = wide_draws(max(count // 5, 2), bandwidth_hz, mean_delay_s)
        plans, fixed = solve(fris), solve(fris, "fixed-mmse")
        if faults := [fault for fri, plan in zip(fris, plans) for fault in wideband.faults(fri, plan)]:
            sys.exit(f"{bandwidth_hz} Hz: {faults}")
        narrow = solve([fri | {"bandwidth_hz": 0} for fri in fris])
        powers = [average(narrow, "total_power_dbm"), *(needed_dbm(fris, some) for some in (narrow, plans, fixed))]
        subbands, ms = mean(len(plan["subbands_hz"]) for plan in plans), average(plans, "solve_ms")
        name = f"{bandwidth_hz / 1e6:.0f} MHz, {mean_delay_s * 1e9:.0f} ns"
        return [name, *(f"{dbm:.1f}" for dbm in powers), f"{subbands:.0f}", f"{ms:.1f}"]

    head = ["Band, mean delay", "A narrow plan claims", "Its positions need", "`global`", "Fixed", "Subbands", "ms"]
    cases = [(5e6, 20e-9), (20e6, 20e-9), (50e6, 20e-9), (100e6, 20e-9), (100e6, 100e-9)]
    table("Total power in dBm", head, (row(*case) for case in cases))


def outage(count: int) -> None:
    def row(name: str, exact: Sequence[Message], prm: float, **keys: float) -> list[str]:
        rng, fris = np.random.default_rng(2), [fri | {"uncertainty": {"prm": prm}} | keys for fri in exact]
        plans = solve(fris)
        extra = average(plans, "total_power_dbm") - average(solve(exact), "total_power_dbm")
        rates = [on_fresh_errors(fri, plan, rng) for fri, plan in zip(fris, plans)]
        setting = [name, f"{prm}", f"{keys.get('outage', '–')}"]
        return [*setting, *outcome(plans, rates), f"{extra:.2f}", f"{average(plans, 'solve_ms'):.0f}"]

    narrow, few = draws(count), wide_draws(max(count // 5, 2))
    rows = [row("Narrow", narrow, 0.01), row("Narrow", narrow, 0.01, outage=0.01)]
    rows += [row("Narrow", narrow, prm, outage=OUTAGE) for prm in (0.001, 0.01, 0.03)]
    rows += [row("50 MHz", few, 0.01), row("50 MHz", few, 0.01, outage=OUTAGE)]
    table("Errors in the gains", ["Band", "`prm`", "`outage`", *OUTCOME, "dB over exact FRI", "ms"], rows)


def measured(truth: Message, points: int, snr_db: float, rng: Any) -> Message:
    """A `measurement` at random points of each region. The SNR is that of one antenna, at the user's mean gain."""
    problem, noise_w = reference.Problem.from_fri(truth), 10 ** ((truth["noise_dbm"] - 30) / 10)
    positions = rng.uniform(problem.low, problem.high, (points, *problem.low.shape))
    h = np.array([problem.channel(placement).T for placement in positions])
    deviations = np.sqrt((abs(problem.basis) ** 2).sum(2).mean(1) * 10 ** (-snr_db / 10) / 2)[:, None]
    h = (h + deviations * (rng.normal(size=h.shape) + 1j * rng.normal(size=h.shape))) * np.sqrt(noise_w)
    users = [
        {"id": user["id"], "rate_bps_hz": 3, "positions_m": (positions[:, k] * problem.wavelength).tolist()}
        | {"h": reference.to_pairs(h[:, k])}
        for k, user in enumerate(truth["users"])
    ]
    return {"type": "measurement", "wavelength_m": problem.wavelength, "noise_dbm": truth["noise_dbm"], "users": users}


def estimates(count: int) -> None:
    def rows(name: str, truths: Sequence[Message], points: int, snr_db: float) -> list[list[str]]:
        rng = np.random.default_rng(3)
        fris = [run(["estimate"], [measured(truth, points, snr_db, rng)])[0] for truth in truths]
        runs = {"–": solve(fris), f"{OUTAGE}": solve([fri | {"outage": OUTAGE} for fri in fris])}
        setting = f"{name}, {points} points at {snr_db} dB"
        return [[setting, key, *outcome(plans, list(map(true_rates, truths, plans)))] for key, plans in runs.items()]

    drawn, traced = draws(max(count // 2, 2)), list(cities().values()) * max(count // 25, 1)
    cases = [("6 paths", drawn, 24, 20), ("6 paths", drawn, 24, 30), ("Ray-traced", traced, 32, 35)]
    table(
        "`estimate`, then `solve`", ["Channels", "`outage`", *OUTCOME], (row for case in cases for row in rows(*case))
    )


TABLES: dict[str, Callable[[int], None]] = {
    function.__name__: function for function in (wide, many, bands, outage, estimates)
}


if __name__ == "__main__":
    main(__doc__, TABLES, 100)
