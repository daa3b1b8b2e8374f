"""What `movant.solve` and `movant.survey` cost over their own arithmetic. Needs the wheel: `pip install .`

python benches/in_process.py [DRAWS]
"""

import json
import sys
import time
from pathlib import Path

import movant
import numpy as np
from numpy.typing import NDArray
from rig import ROOT, generate

COMMAND = Path(sys.executable).with_name("movant")
REPEATS = 10
SNR_DB = 30


def timed_ms(fri: movant.Fri, algorithm: str) -> tuple[float, float]:
    """The whole call, and its `solve_ms`."""
    started = time.perf_counter()
    plan = movant.solve(fri, algorithm)
    return 1e3 * (time.perf_counter() - started), plan.solve_ms


def compare(name: str, fris: list[movant.Fri], algorithm: str) -> None:
    """Medians over the draws, each of its fastest call: a solve that other work delays would flatter the ratio."""
    call, solve = np.transpose([min(timed_ms(fri, algorithm) for _ in range(REPEATS)) for fri in fris])
    medians = [np.median(column) for column in (solve, call, call / solve)]
    print(f"| {name} | `{algorithm}` | {medians[0]:.2f} | {medians[1]:.2f} | {medians[2]:.2f} |")


def survey_ms(fri: movant.Fri, seed: int) -> tuple[float, float]:
    """The whole call less the time spent in `measure`, and its `solve_ms`: the fitting and solving."""
    rng, measuring_s = np.random.default_rng(seed), []

    def measure(positions_m: NDArray[np.float64]) -> NDArray[np.complex128]:
        started = time.perf_counter()
        h = movant.channel(fri, positions_m)
        h += 10 ** (-SNR_DB / 20) * h.std(0) * (rng.normal(size=(*h.shape, 2)) @ [1, 1j]) / np.sqrt(2)
        measuring_s.append(time.perf_counter() - started)
        return h

    ids, started = [user.id for user in fri.users], time.perf_counter()
    result = movant.survey(measure, ids=ids, wavelength_m=fri.wavelength_m, noise_dbm=fri.noise_dbm, rate_bps_hz=3)
    return 1e3 * (time.perf_counter() - started - sum(measuring_s)), result.solve_ms


def compare_surveys(users: int, draws: int) -> None:
    fris = map(movant.Fri.from_message, generate(COMMAND, "--count", draws, "--users", users))
    call, solve = np.transpose([survey_ms(fri, seed) for seed, fri in enumerate(fris)])
    medians = [np.median(column) for column in (solve, call, call / solve)]
    print(f"| A survey of {users} | `global` | {medians[0]:.2f} | {medians[1]:.2f} | {medians[2]:.2f} |")


def main(draws: int) -> None:
    print("| FRI | Algorithm | `solve_ms` | The call, ms | Ratio |\n|---|---|---|---|---|")
    paper = [movant.Fri.from_message(message) for message in generate(COMMAND, "--count", draws)]
    for algorithm in ("global", "mmse-mdd", "fixed-mmse"):
        compare("The paper's set-up", paper, algorithm)
    munich = json.loads((ROOT / "tests/data/raytraced/munich_3p5.fri.json").read_text())
    compare("Munich, ray-traced", [movant.Fri.from_message(munich)] * 3, "global")
    for users in (1, 3, 12):
        compare_surveys(users, draws)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 30)
