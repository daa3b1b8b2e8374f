"""Power readings through each door, judged on the truth of `lab.py`."""

import json
import subprocess

import lab
import movant
import numpy as np
import pytest
from movant._local import LocalClient

RADIO = {"carrier_hz": 28e9, "noise_dbm": -80, "rate_bps_hz": 1}
HALF_M = 299_792_458 / 28e9
SQUARE = ([-HALF_M, -HALF_M, 0], [HALF_M, HALF_M, 0])
GRID_M = lab.table(HALF_M, 41)


def true_db(room, positions_m, user=0):
    at_m = np.repeat(np.reshape(positions_m, (-1, 1, 3)), len(room.origins), axis=1)
    return 10 * np.log10((abs(room.channels(at_m)[..., user]) ** 2).sum(-1))


def loss_db(room, position_m, user=0):
    return true_db(room, GRID_M, user).max() - true_db(room, position_m, user)[0]


def in_db(room):
    return lambda positions_m: 20 * np.log10(abs(room.measure(positions_m)))


def test_a_survey_of_powers_gives_a_map_and_no_combiner(tmp_path):
    room = lab.Room(1, users=2, antennas=2)
    with movant.emulated(2, travel_m=HALF_M, axes="xy", speed_mm_s=500, journal=tmp_path / "run.jsonl") as daemon:
        with pytest.warns(match="interference"):
            result = daemon.survey(in_db(room), reads="gain_db", points=30, **RADIO)
            refreshed = next(daemon.follow(in_db(room)))
    for reply in (result.reply, refreshed.reply):
        assert all("combiner" not in user and "gain_db" in user for user in reply["users"])
        assert sum("interference" in warning for warning in reply["warnings"]) == 1
    for k, name in enumerate(result.ids):
        assert loss_db(room, result.positions_m[k], k) < 1
        assert result.powers_dbm[k] == pytest.approx(-80 - true_db(room, result.positions_m[k], k)[0], abs=0.6)
        model = result.gain_maps[name]
        missed_db = model.gain_db - true_db(room, model.positions_m, k)
        assert np.mean(abs(missed_db) < 3 * model.deviation_db + 0.3) > 0.8

    journal = movant.read_journal(tmp_path / "run.jsonl")
    rows = journal.measurements
    assert np.isnan(rows["h"]).all()
    assert np.allclose(rows["gain_db"][rows["refresh"] == 0], result.measured.transpose(0, 2, 1).ravel())
    assert np.array_equal(journal.gain_maps[1]["ue2"].gain_db, result.gain_maps["ue2"].gain_db)


def test_a_survey_of_powers_needs_no_rate_and_takes_a_bare_number():
    room = lab.Room(2, users=1, antennas=1)
    result = movant.survey(lambda at: in_db(room)(at).item(), reads="gain_db", region_m=SQUARE, carrier_hz=28e9)
    assert loss_db(room, result.positions_m) < 1 and result.total_power_dbm is None
    assert result.gains_db == pytest.approx(true_db(room, result.positions_m), abs=0.7)


def test_following_finds_the_peak_again_after_the_gain_has_fallen():
    room, client = lab.Room(3, users=1, antennas=1), LocalClient()
    first = client.survey(in_db(room), ids=["ue1"], reads="gain_db", region_m=SQUARE, **RADIO)
    room.gains *= -(1j ** np.arange(9))
    assert loss_db(room, first.positions_m) > 3
    with pytest.warns(match="gain has fallen"):
        settled = [update for _, update in zip(range(30), client.follow(in_db(room)))]
    assert loss_db(room, settled[-1].positions_m) < 1


@pytest.mark.parametrize("form", ["rssi_dbm", "gain_db", "json", "no phase"])
def test_estimate_and_solve_place_on_powers(binary, tmp_path, form):
    room = lab.Room(4, users=1, antennas=1)
    points_m = GRID_M[lab.far_apart(GRID_M, 40)]
    gains_db = true_db(room, points_m)
    columns = {"rssi_dbm": gains_db + 10, "gain_db": gains_db, "no phase": [f"{g},0" for g in 10 ** (gains_db / 20)]}
    if form == "json":
        user = {"id": "ue1", "positions_m": points_m.tolist(), "gain_db": gains_db[:, None].tolist()}
        text = json.dumps({"type": "measurement", "users": [user]})
    else:
        rows = [f"{x},{y},{value}" for (x, y, _), value in zip(points_m, columns[form])]
        text = "\n".join(["x_m,y_m," + form.replace("no phase", "re,im"), *rows])
    flags = ["--carrier-hz=28e9", "--noise-dbm=-80", "--rate-bps-hz=1", "--sent-dbm=10"]
    fri = subprocess.run([binary, "estimate", *flags], input=text, stdout=subprocess.PIPE, text=True, check=True).stdout
    (user,) = json.loads(subprocess.check_output([binary, "solve"], input=fri, text=True))["users"]
    assert true_db(room, user["position_m"])[0] > gains_db.max() - 0.2 and "combiner" not in user
    assert user["power_dbm"] == pytest.approx(-80 - true_db(room, user["position_m"])[0], abs=0.5)

    in_python = movant.estimate(points_m, gains_db, reads="gain_db", **RADIO)
    assert np.allclose(movant.solve(in_python).positions_m, user["position_m"], atol=1e-5)
    assert np.allclose(
        in_python.users[0].gain_map.gain_db, json.loads(fri)["users"][0]["gain_map"]["gain_db"], atol=0.05
    )
