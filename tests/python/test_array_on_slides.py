"""The daemon with the array on emulated slides, judged by the oracle and by the emulator's carriages."""

import json
import subprocess
import urllib.request

import goals
import numpy as np
import pytest
from rig import eventually, running

ORIGINS_M = np.array([[0, 0, 0], [0.03, 0, 0], [0, 0.03, 0], [0.03, 0.03, 0]])
SETTINGS = f"journal.path = 'journal.jsonl'\nradio.bs = {{ positions_m = {ORIGINS_M.tolist()}, min_spacing_m = 0.005 }}"


def draw(seed, goal="sum-rate"):
    """Four fixed users, with each antenna's box that of its slide."""
    fri = goals.generate(np.random.default_rng(seed), seed, "array-sum") | {"goal": goal}
    boxes = [{"min": (origin - 0.01).tolist(), "max": (origin + 0.01).tolist()} for origin in ORIGINS_M]
    fri["bs"] |= {"positions_m": ORIGINS_M.tolist(), "regions_m": boxes}
    if goal == "least-power":
        del fri["bs"]["max_power_dbm"]
        fri["users"] = [user | {"rate_bps_hz": 2} for user in fri["users"]]
    return fri


@pytest.fixture
def array(binary):
    with running(binary, 0, SETTINGS, antennas=4) as rig:
        client = rig.connect()
        client.wait_until_ready()
        yield rig, client


def test_each_goal_settles_where_the_carriages_are_and_is_journalled(binary, array):
    rig, client = array
    for seed, goal in enumerate(["least-power", "max-min-rate", "sum-rate"], 1):
        settled = client.ask(draw(seed, goal))
        figure, faults = goals.judge(draw(seed, goal), settled)
        assert faults == []
        true_m = ORIGINS_M + np.array([slide["position_mm"] for slide in rig.tell("truth all")]) / 1e3
        assert np.allclose(settled["bs"]["positions_m"], true_m, rtol=0, atol=1e-6)
    assert settled["sum_rate_bps_hz"] == pytest.approx(figure, abs=1e-4)
    fixed = goals.judge(draw(seed), goals.solve(draw(seed), "fixed"))[0]
    assert fixed - 0.05 < settled["origin_rate_bps_hz"] < figure - 1

    def metrics():
        lines = urllib.request.urlopen(f"http://{rig.http}/metrics").read().decode().splitlines()
        found = dict(line.rsplit(" ", 1) for line in lines if not line.startswith("#"))
        return found if 'movant_goal{goal="sum-rate",link="downlink"}' in found else None

    found = eventually(metrics)
    assert float(found["movant_sum_rate_bps_hz"]) == pytest.approx(figure, abs=1e-4)
    assert float(found['movant_bs_position_meters{antenna="3",axis="y"}']) == pytest.approx(true_m[3, 1], abs=1e-6)

    journal = rig.directory / "journal.jsonl"
    eventually(lambda: journal.read_text().count('"record":"settled"') == 3)
    for line in subprocess.check_output([binary, "replay", "--json", journal]).splitlines():
        recorded, replayed = (json.loads(line)[key]["bs"]["positions_m"] for key in ("recorded", "replayed"))
        assert np.allclose(recorded, replayed, rtol=0, atol=2e-5)
    assert "1 of 1 sum-rate plans compared" in subprocess.check_output([binary, "replay", journal], text=True)


def test_a_shared_box_is_narrowed_to_each_slides_travel(array):
    rig, client = array
    fri = draw(1)
    fri["bs"]["regions_m"] = [{"min": [0, 0, 0], "max": [0.03, 0.03, 0]}] * 4
    settled = client.ask(fri)
    assert goals.judge(fri, settled)[1] == []
    assert abs(settled["bs"]["positions_m"] - ORIGINS_M).max() <= 0.01 + 1e-9
