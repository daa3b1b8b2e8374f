#!/usr/bin/env python3
"""Measures whether `movant estimate` states its error truly, names a faulty rig, and keeps quiet on sound data.

    python3 benches/honesty.py                      # builds the `dist` binary and runs everything
    python3 benches/honesty.py --draws 8 faulty     # a quick look at one table

Needs numpy and scipy. MOVANT_BIN names a binary to use instead of building one.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from estimator import movant_and_warnings, run
from solver import Message, np, reference, table

# After `solver`, which puts the oracles on the path.
from scans import CARRIER_HZ, FAULTY, NARROW, SOUND, WAVELENGTH_M, Array, Scan, noise, sounding  # isort: skip

TOO_MUCH_DB = 6


@dataclass
class Outcome:
    # By how much `error_db` is under the true error over the measured box.
    claimed_too_much_db: float
    # The true power at the best position in that box, over that at the best one by the printed FRI.
    loss_db: float
    warnings: str


def estimated(scan: Scan) -> tuple[Message, str]:
    is_wide = scan.offsets_hz is not None
    h = reference.to_pairs(scan.h if is_wide else scan.h[:, 0])
    user = {"id": "ue1", "rate_bps_hz": 1, "positions_m": scan.positions_m.tolist(), "h": h}
    message = {"type": "measurement", "carrier_hz": CARRIER_HZ, "noise_dbm": -100, "users": [user]}
    band = {"subcarriers_hz": np.ravel(scan.offsets_hz).tolist()} if is_wide else {}
    return movant_and_warnings(message | band, "estimate")


def predicted(user: Message, at_m: Array, offsets_hz: Array) -> Array:
    leaving = sounding.waves((at_m - user["reference_m"]) / WAVELENGTH_M, reference.directions(user["aod"]))
    delayed = np.exp(-2j * np.pi * np.outer(offsets_hz, user.get("delays_s", 0)))
    return (leaving[:, None] * delayed) @ reference.to_complex(user["prm"]["elements"]).T


def power(h: Array) -> Array:
    return (abs(h) ** 2).sum((1, 2))


def judged_as_powers(scan: Scan, user: Message, warnings: str) -> Outcome:
    """Measurements with no phase give a map of the gain, and ports."""
    mapped, ports = user["gain_map"], user["ports"]
    truth, guess = np.sqrt(power(scan.field(np.array(mapped["positions_m"])))), 10 ** (np.array(mapped["gain_db"]) / 20)
    error_db = 10 * np.log10(((guess - truth) ** 2).sum() / (truth**2).sum())
    strongest = (10 ** (np.array(ports["gain_db"]) / 10)).reshape(len(ports["positions_m"]), -1).sum(1).argmax()
    loss_db = 10 * np.log10(truth.max() ** 2 / power(scan.field(np.array([ports["positions_m"][strongest]])))[0])
    return Outcome(error_db - user["error_db"], loss_db, warnings)


def judged(scan: Scan) -> Outcome:
    fri, warnings = estimated(scan)
    user, offsets_hz = fri["users"][0], NARROW if scan.offsets_hz is None else scan.offsets_hz
    if "gain_map" in user:
        return judged_as_powers(scan, user, warnings)
    at_m = np.random.default_rng(0).uniform(scan.positions_m.min(0), scan.positions_m.max(0), (1000, 3))
    truth, guess = scan.field(at_m), predicted(user, at_m, offsets_hz)
    # A phase common to a position's antennas and subcarriers matters to no one, and is forgiven.
    guess = guess * np.exp(1j * np.angle((truth * guess.conj()).sum((1, 2), keepdims=True)))
    error_db = 10 * np.log10(power(guess - truth).sum() / power(truth).sum())
    placed_m = at_m[power(guess).argmax()].clip(user["region_m"]["min"], user["region_m"]["max"])
    loss_db = 10 * np.log10(power(truth).max() / power(scan.field(placed_m[None]))[0])
    return Outcome(error_db - user["error_db"], loss_db, warnings)


def drawn(make: Callable[[Any], Scan], args: argparse.Namespace) -> Iterator[Scan]:
    return (make(np.random.default_rng([args.seed, draw])) for draw in range(args.draws))


def judge_all(title: str, kinds: dict[str, Callable[[Any], Scan]], args: argparse.Namespace) -> None:
    def row(name: str, outcomes: list[Outcome]) -> list[str]:
        too_much = [one for one in outcomes if one.claimed_too_much_db > TOO_MUCH_DB]
        counts = [outcomes, [one for one in outcomes if one.warnings], too_much]
        counts.append([one for one in too_much if not one.warnings])
        return [name, *(str(len(some)) for some in counts), f"{np.mean([one.loss_db for one in outcomes]):.2f}"]

    def rows() -> Iterator[list[str]]:
        every = []
        for name, make in kinds.items():
            every += (outcomes := [judged(scan) for scan in drawn(make, args)])
            yield row(name, outcomes)
        yield row("All", every)

    table(title, ["Scan", "Fits", "Warned", f"Claim {TOO_MUCH_DB} dB too much", "And unwarned", "Loss (dB)"], rows())


def only_noise(args: argparse.Namespace) -> None:
    plans = [movant_and_warnings(estimated(scan)[0], "solve")[0] for scan in drawn(noise, args)]
    served = sum(plan["type"] == "plan" and len(plan["users"]) > 0 for plan in plans)
    table("Measurements that are only noise", ["Fits", "Served by `solve`"], [[str(len(plans)), str(served)]])


TABLES: dict[str, Callable[[argparse.Namespace], None]] = {
    "faulty": lambda args: judge_all("Faulty rigs and awkward points", FAULTY, args),
    "sound": lambda args: judge_all("Sound measurements", SOUND, args),
    "noise": only_noise,
}


if __name__ == "__main__":
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("--seed", type=int, default=1)
    run(TABLES, options)
