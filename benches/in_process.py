"""What `movant.solve` costs over the solve itself. Needs the wheel: `pip install .`

python benches/in_process.py [DRAWS]
"""

import json
import sys
import time
from pathlib import Path

import movant
import numpy as np
from rig import ROOT, generate

COMMAND = Path(sys.executable).with_name("movant")
REPEATS = 10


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


def main(draws: int) -> None:
    print("| FRI | Algorithm | `solve_ms` | The call, ms | Ratio |\n|---|---|---|---|---|")
    paper = [movant.Fri.from_message(message) for message in generate(COMMAND, "--count", draws)]
    for algorithm in ("global", "mmse-mdd", "fixed-mmse"):
        compare("The paper's set-up", paper, algorithm)
    munich = json.loads((ROOT / "tests/data/raytraced/munich_3p5.fri.json").read_text())
    compare("Munich, ray-traced", [movant.Fri.from_message(munich)] * 3, "global")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 30)
