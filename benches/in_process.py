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


def compare(name: str, fris: list[movant.Fri], algorithm: str) -> None:
    calls_ms, solves_ms = [], []
    for fri in [fris[0], *fris]:
        started = time.perf_counter()
        plan = movant.solve(fri, algorithm)
        calls_ms.append(1e3 * (time.perf_counter() - started))
        solves_ms.append(plan.solve_ms)
    call, solve = np.array(calls_ms[1:]), np.array(solves_ms[1:])
    medians = [np.median(column) for column in (solve, call, call / solve)]
    print(f"| {name} | `{algorithm}` | {medians[0]:.2f} | {medians[1]:.2f} | {medians[2]:.2f} |")


def main(draws: int) -> None:
    print("| FRI | Algorithm | `solve_ms` | The call, ms | Ratio |\n|---|---|---|---|---|")
    paper = [movant.Fri.from_message(message) for message in generate(COMMAND, "--count", draws)]
    for algorithm in ("global", "mmse-mdd", "fixed-mmse"):
        compare("The paper's set-up", paper, algorithm)
    munich = json.loads((ROOT / "tests/data/raytraced/munich_3p5.fri.json").read_text())
    compare("Munich, ray-traced", [movant.Fri.from_message(munich)] * 10, "global")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
