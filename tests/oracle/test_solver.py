"""The built binary against the NumPy oracle: `MOVANT_BIN=target/debug/movant pytest tests/oracle`."""

import json
import os
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import reference

CITIES = sorted((Path(__file__).parent.parent / "data" / "raytraced").glob("*.fri.json"))


def solve(fris, algorithm, *flags):
    """The plans, each checked by the oracle."""
    command = [Path(os.environ["MOVANT_BIN"]).resolve(), "solve", "--algorithm", algorithm, *flags]
    env = {key: value for key, value in os.environ.items() if not key.startswith("MOVANT_")}
    text = "\n".join(map(json.dumps, fris))
    output = subprocess.run(command, input=text, env=env, capture_output=True, text=True, check=True).stdout
    plans = [json.loads(line) for line in output.splitlines()]
    assert [reference.faults(fri, plan) for fri, plan in zip(fris, plans, strict=True)] == [[]] * len(fris)
    return plans


def powers(plans):
    return np.array([plan["total_power_dbm"] for plan in plans])


@cache
def draws():
    rng = np.random.default_rng(1)
    return [reference.generate(rng, seq) for seq in range(1, 301)]


@cache
def mean_dbm(algorithm):
    return powers(solve(draws(), algorithm)).mean()


@pytest.mark.parametrize(("algorithm", "expected"), [("mmse-mdd", 28.21), ("zf-mdd", 29.45)])
def test_the_descents_match_the_oracles_means(algorithm, expected):
    assert mean_dbm(algorithm) == pytest.approx(expected, abs=0.2)


def test_global_beats_the_descent():
    assert mean_dbm("mmse-mdd") - mean_dbm("global") > 0.85


@pytest.mark.parametrize("algorithm", ["fixed-mmse", "fixed-zf"])
def test_fixed_antennas_match_the_oracle_draw_by_draw(algorithm):
    expected = powers(reference.solve(fri, algorithm) for fri in draws())
    assert powers(solve(draws(), algorithm)) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("algorithm", ["as-mmse", "as-zf", "mcp-mmse", "mcp-zf", "mmse-no-iteration", "global"])
def test_plans_for_cities_and_draws_are_true(algorithm):
    fris = [json.loads(city.read_text()) for city in CITIES] + draws()[:10]
    assert len(solve(fris, algorithm)) == 14


@pytest.mark.parametrize("paths", [25, 100, 460])
def test_global_beats_scipy_on_many_paths(paths):
    rng = np.random.default_rng(1)
    fris = [reference.generate(rng, seq, paths=paths, scatterers=2 * paths) for seq in range(1, 6)]
    scipy = powers(reference.solve(fri, "scipy") for fri in fris)
    assert (scipy - powers(solve(fris, "global"))).mean() > 1.3


def test_a_cdl_channel_of_460_rays_is_solved_and_its_rate_holds():
    file = Path(__file__).parent.parent / "data" / "cdl_b_460.json"
    command = [Path(os.environ["MOVANT_BIN"]).resolve(), "solve", file]
    plan = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    # The oracle reads only the canonical form: radians, arrivals as the waves travel, and the elements' positions.
    fri = json.loads(file.read_text())
    (user,) = fri["users"]
    wavelength = 299_792_458 / fri["carrier_hz"]
    user |= {"aod": np.radians(user["aod"]), "aoa": np.radians(user["aoa"]) * [-1, 1] + [0, np.pi]}
    array = [[0, i * wavelength / 2, j * wavelength / 2] for i in range(4) for j in range(4)]
    fri |= {"seq": 1, "wavelength_m": wavelength, "bs": {"positions_m": array}}
    assert reference.faults(fri, plan) == []
    assert plan["total_power_dbm"] < reference.solve(fri, "scipy")["total_power_dbm"] + 0.01


def test_tracking_travels_a_tenth_as_far_at_no_more_power():
    rng = np.random.default_rng(1)
    fris = [reference.generate(rng)]
    for _ in range(60):
        fris.append(reference.drift(rng, fris[-1]))

    def travel(plans):
        positions = np.array([[user["position_m"] for user in plan["users"]] for plan in plans])
        return np.linalg.norm(np.diff(positions, axis=0), axis=2).sum()

    tracked, afresh = solve(fris, "global", "--track"), solve(fris, "mmse-mdd")
    assert travel(tracked) < 0.1 * travel(afresh)
    assert powers(tracked).mean() <= powers(afresh).mean()
