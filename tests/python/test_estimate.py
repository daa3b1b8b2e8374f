"""`movant.estimate`, judged on the oracle's channels at points that it has not seen."""

import json
import subprocess

import movant
import numpy as np
import pytest
import reference
from radio import SURVEY, Radio

OFFSETS_HZ = np.linspace(-20e6, 20e6, 9)


def sounded(users, points, offsets_hz=0.0):
    radio = Radio(users)
    positions_m = radio.rng.uniform(-0.01, 0.01, (points, users, 3))
    return radio, positions_m, np.array([radio.measure(row, offsets_hz) for row in positions_m])


def error_db(radio, fri, offsets_hz=None):
    fresh_m = radio.rng.uniform(-0.008, 0.008, (50, len(fri.users), 3))
    truth = np.array([radio.true(row, 0.0 if offsets_hz is None else offsets_hz) for row in fresh_m])
    error = movant.channel(fri, fresh_m, subcarriers_hz=offsets_hz) - truth
    return 20 * np.log10(np.linalg.norm(error) / np.linalg.norm(truth))


def test_it_is_the_commands_estimate_and_solves(binary):
    radio, positions_m, h = sounded(users=3, points=24)
    fri = movant.estimate(positions_m, h, ids=["a", "b", "c"], **SURVEY | {"rate_bps_hz": [1, 2, 3]})
    assert error_db(radio, fri) < -25 and all(-33 < user.error_db < -24 for user in fri.users)
    plan = movant.solve(fri)
    assert plan.ids == ["a", "b", "c"] and plan.rates_bps_hz == pytest.approx([1, 2, 3])

    users = [{"id": k, "positions_m": positions_m[:, k].tolist(), "h": reference.to_pairs(h[..., k])} for k in range(3)]
    message = json.dumps({"type": "measurement", "carrier_hz": 28e9, "users": users})
    printed = json.loads(subprocess.check_output([binary, "estimate"], input=message, text=True))
    assert [user["prm"] for user in printed["users"]] == [user.to_message()["prm"] for user in fri.users]


def test_one_user_needs_no_axis_of_its_own():
    radio, positions_m, h = sounded(users=1, points=24)
    assert error_db(radio, movant.estimate(positions_m[:, 0], h[..., 0].astype(np.complex64), carrier_hz=28e9)) < -25


def test_subcarriers_give_delays_and_a_band_however_many_messages_they_take(monkeypatch):
    monkeypatch.setattr("movant._offline._GAINS_A_MESSAGE", 2000)
    radio, positions_m, h = sounded(users=2, points=24, offsets_hz=OFFSETS_HZ)
    fri = movant.estimate(positions_m, h, subcarriers_hz=OFFSETS_HZ, **SURVEY)
    assert error_db(radio, fri, OFFSETS_HZ) < -25 and fri.bandwidth_hz == pytest.approx(45e6)


def test_points_that_the_model_outclasses_do_not_swell_the_estimate():
    offsets_hz = np.linspace(-20e6, 20e6, 32)
    radio, positions_m, h = sounded(users=1, points=24, offsets_hz=offsets_hz)
    (user,) = movant.estimate(positions_m, h, subcarriers_hz=offsets_hz, **SURVEY).users
    strongest = np.sort(np.argsort((abs(h) ** 2).sum((1, 2, 3)))[-2:])
    assert np.allclose(user.ports.positions_m, positions_m[strongest, 0], rtol=0, atol=1e-12)


def test_measurements_that_say_nothing_warn_or_raise():
    radio, positions_m, h = sounded(users=2, points=24)
    with pytest.warns(UserWarning, match="ue"):
        movant.estimate(positions_m, radio.rng.normal(size=(*h.shape, 2)) @ [1e-5, 1e-5j], carrier_hz=28e9)
    with pytest.raises(movant.MovantError, match="ue1"):
        movant.estimate(positions_m[:2], h[:2], carrier_hz=28e9)
    with pytest.raises(movant.MovantError, match="wavelength_m"):
        movant.estimate(positions_m, h)
    with pytest.raises(ValueError, match="24 points × antennas × users"):
        movant.estimate(positions_m, h.swapaxes(1, 2), carrier_hz=28e9)
    with pytest.raises(ValueError, match="h is real"):
        movant.estimate(positions_m, abs(h), carrier_hz=28e9)
