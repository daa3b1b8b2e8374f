"""Goals, the downlink and a moving array against the NumPy oracle: `MOVANT_BIN=… pytest tests/oracle`."""

import json
import os
import runpy
import subprocess
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

HERE = Path(__file__).parent
# A benchmark has the same name, so the oracle is loaded by its path.
oracle = SimpleNamespace(**runpy.run_path(str(HERE / "goals.py")))


def draws(setup, count):
    rng = np.random.default_rng(2)
    return [oracle.generate(rng, seq, setup) for seq in range(1, count + 1)]


def replies(fris, algorithm):
    env = {key: value for key, value in os.environ.items() if not key.startswith("MOVANT_")}
    command = [Path(os.environ["MOVANT_BIN"]).resolve(), "solve", "--algorithm", algorithm]
    done = subprocess.run(command, input="\n".join(map(json.dumps, fris)), env=env, capture_output=True, text=True)
    return [json.loads(line) for line in done.stdout.splitlines()]


def merits(fris, plans):
    """The figures of plans that pass the check, with the sign that makes more better."""
    figures, faults = zip(*(oracle.judge(fri, plan) for fri, plan in zip(fris, plans, strict=True)))
    assert not any(faults)
    return np.array(figures) * (-1 if fris[0]["goal"] == "least-power" else 1)


@pytest.mark.parametrize("setup", oracle.SETUPS)
def test_every_plan_passes_the_check_and_global_beats_scipy(setup):
    fris = draws(setup, 4)
    fixed, descent, ours = (merits(fris, replies(fris, name)) for name in ("fixed-mmse", "mmse-mdd", "global"))
    scipy_fixed, scipy = (merits(fris, [oracle.solve(fri, name) for fri in fris]) for name in ("fixed", "scipy"))
    assert (fixed > scipy_fixed - 1e-3).all()
    assert (descent > fixed).all()
    assert ours.mean() > scipy.mean()


def test_a_sum_rate_with_floors_is_about_scipys():
    """Each finds a local optimum, and on a single draw either may be the higher."""
    for fri in draws("users-sum", 3):
        cell = oracle.Cell(fri)

        def rates(logs, cell=cell):
            values, _, slopes = cell.rates(cell.start, np.exp(logs))
            return values, slopes

        floor = 0.7 * replies([fri | {"goal": "max-min-rate"}], "fixed-mmse")[0]["min_rate_bps_hz"]
        floors = {"type": "ineq", "fun": lambda logs, floor=floor: rates(logs)[0] - floor, "jac": lambda z: rates(z)[1]}
        bounds = [(-30, most) for most in np.log(cell.limits)]
        found = oracle.minimize(lambda z: -rates(z)[0].sum(), np.log(cell.limits), bounds=bounds, constraints=floors)
        floored = fri | {"users": [user | {"rate_bps_hz": floor} for user in fri["users"]]}
        (plan,) = replies([floored], "fixed-mmse")
        assert min(user["rate_bps_hz"] for user in plan["users"]) == pytest.approx(floor, abs=1e-3)
        assert found.success and merits([floored], [plan])[0] > -0.998 * found.fun


def with_users(fri, edit):
    return fri | {"users": [edit(user) for user in fri["users"]]}


def with_rate_goal(fri):
    fri = fri | {"goal": "sum-rate", "bs": fri["bs"] | {"max_power_dbm": 40}}
    return with_users(fri, lambda user: user | {"max_power_dbm": 35})


def with_moving_array(fri):
    square = {"min": [-0.015, -0.015, 0], "max": [0.015, 0.015, 0]}
    return fri | {"bs": fri["bs"] | {"regions_m": [square] * 4, "min_spacing_m": 0.005}}


def with_elements(user):
    gains = np.random.default_rng(len(user["id"]) + int(user["id"][-1])).normal(size=(4, 10, 2)) * 1e-5
    return {key: value for key, value in user.items() if key != "aoa"} | {"prm": {"elements": gains.tolist()}}


def with_ports(user):
    h = np.random.default_rng(int(user["id"][-1])).normal(size=(1, 4, 2)) * 1e-5
    return user | {"ports": {"positions_m": [[0, 0, 0]], "h": h.tolist()}}


def over_a_band(fri):
    return with_users(fri | {"bandwidth_hz": 5e7}, lambda user: user | {"delays_s": [4e-9 * n for n in range(10)]})


# The rows and the columns of the manual's table, each with how a message gets it and its name in a refusal.
FEATURES = {
    "A rate goal": (with_rate_goal, "sum-rate"),
    "The downlink": (lambda fri: fri | {"link": "downlink"}, "the downlink"),
    "An array that moves": (with_moving_array, "an array that moves"),
    "A wide band": (over_a_band, "bandwidth_hz"),
    "`uncertainty`": (lambda fri: fri | {"uncertainty": {"prm": 0.001}}, "uncertainty"),
    "`outage`": (lambda fri: fri | {"uncertainty": {"prm": 0.001}, "outage": 0.1}, "outage"),
    "`elements`": (lambda fri: with_users(fri, with_elements), "prm.elements"),
    "`ports`": (lambda fri: with_users(fri, with_ports), "ports"),
}
ALGORITHMS = {
    "`global`, `mmse-mdd`, `fixed-mmse`": ["global", "mmse-mdd", "fixed-mmse"],
    "`as-mmse`, `mcp-mmse`": ["as-mmse", "mcp-mmse"],
    "The other five": ["zf-mdd", "fixed-zf", "as-zf", "mcp-zf", "mmse-no-iteration"],
}


def test_the_manuals_table_says_what_is_served_and_the_rest_is_refused_by_name():
    section = (HERE.parent.parent / "docs/methods/solver.md").read_text().split("## What is served")[1]
    lines = [line for line in section.split("\n## ")[0].splitlines() if line.startswith("|")]
    head, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in lines)
    assert [row[0] for row in rows] == [*ALGORITHMS, *FEATURES][: len(rows)] and len(rows) >= len(ALGORITHMS) + 3
    (plain,) = draws("array-sum", 1)
    plain = plain | {"goal": "least-power", "link": "uplink", "bs": {"positions_m": plain["bs"]["positions_m"]}}
    plain["users"] = [user | {"rate_bps_hz": 1} for user in plain["users"][:2]]
    for name, *cells in rows:
        edit, word = FEATURES.get(name, (lambda fri: fri, None))
        fris = [FEATURES[column][0](edit(plain)) for column in head[1:]]
        for algorithm in ALGORITHMS.get(name, ["global"]):
            for column, cell, reply in zip(head[1:], cells, replies(fris, algorithm), strict=True):
                assert reply["type"] == {"yes": "plan", "": "plan", "no": "error"}[cell], (name, column, reply)
                if cell == "no":
                    assert (word or algorithm) in reply["message"] and FEATURES[column][1] in reply["message"]
