"""Ports, goals, the downlink and an array that moves, as both clients give and show them."""

import os

import movant
import numpy as np
import pytest
from octave import octave
from radio import WAVELENGTH_M, Radio
from rig import running

ARRAY_M = 2.5 * WAVELENGTH_M * np.array([[0, 0, 0], [1, 0, 0], [2, 0, 0]])
REACH_M = WAVELENGTH_M * np.array([0.9, 0.9, 0])
DOWNLINK = {"carrier_hz": 28e9, "noise_dbm": -80, "goal": "sum-rate", "link": "downlink"}


def downlink_rates(h, precoders, powers_dbm):
    received = abs(h.T @ precoders) ** 2 * 10 ** ((np.ravel(powers_dbm) + 80) / 10)
    return np.log2(1 + received.diagonal() / (received.sum(1) - received.diagonal() + 1))


class Waves:
    """Two fixed users, whose three waves each arrive at the array."""

    def __init__(self):
        rng = np.random.default_rng(5)
        self.aoa, self.gains = rng.uniform(-1.2, 1.2, (2, 3, 2)), 3e-5 * rng.normal(size=(2, 3, 2)) @ [1, 1j]

    def at(self, antennas_m):
        el, az = np.moveaxis(self.aoa, -1, 0)
        toward = np.stack([np.cos(el) * np.cos(az), np.cos(el) * np.sin(az), np.sin(el)], -1)
        turns = np.einsum("nd,kld->nkl", antennas_m, toward) / WAVELENGTH_M
        return (self.gains * np.exp(-2j * np.pi * turns)).sum(-1)

    def fri(self, bs):
        fixed = {"aoa_points": "along_travel", "region_m": ([0, 0, 0], [0, 0, 0])}
        users = [movant.User(name, self.aoa[k], self.aoa[k], self.gains[k], **fixed) for k, name in enumerate("ab")]
        return movant.Fri(users, bs=bs, **DOWNLINK)


def station(**keys):
    return movant.base_station(ARRAY_M, min_spacing_m=WAVELENGTH_M / 2, max_power_dbm=20, **keys)


def assert_true_in_the_downlink(placement, waves, within):
    rates = downlink_rates(waves.at(placement.bs_positions_m), placement.precoders, placement.powers_dbm)
    assert placement.rates_bps_hz == pytest.approx(rates, abs=within)
    assert placement.sum_rate_bps_hz == pytest.approx(rates.sum(), abs=2 * within)


def test_a_user_may_have_only_ports():
    points_m = np.random.default_rng(0).uniform(-0.01, 0.01, (5, 3))
    h = np.array([Radio(1).true([at])[:, 0] for at in points_m])
    fri = movant.Fri([movant.User("a", ports=movant.Ports(points_m, h), rate_bps_hz=1)], carrier_hz=28e9, noise_dbm=-80)
    powers_dbm = -80 - 20 * np.log10(np.linalg.norm(h, axis=1))
    plan = movant.solve(movant.Fri.from_message(fri.to_message()))
    assert np.allclose(plan.positions_m, points_m[powers_dbm.argmin()])
    assert movant.evaluate(fri, points_m[2]).total_power_dbm == pytest.approx(powers_dbm[2], abs=1e-3)
    assert np.array_equal(movant.channel(fri, points_m[:, None])[..., 0], h)
    with pytest.raises(movant.MovantError, match="none is at"):
        movant.channel(fri, [0, 0, 0])


def test_an_array_is_placed_and_evaluated_in_the_downlink():
    waves = Waves()
    fri = waves.fri(station(regions_m=[None, *((at - REACH_M, at + REACH_M) for at in ARRAY_M[1:])]))
    plan, fixed = movant.solve(fri), movant.evaluate(fri, [0, 0, 0])
    assert_true_in_the_downlink(plan, waves, 1e-6)
    assert plan.sum_rate_bps_hz > fixed.sum_rate_bps_hz and np.array_equal(plan.bs_positions_m[0], ARRAY_M[0])
    again = movant.evaluate(fri, [0, 0, 0], bs_positions_m=plan.bs_positions_m)
    assert again.sum_rate_bps_hz == pytest.approx(plan.sum_rate_bps_hz, abs=0.01)
    assert np.allclose(
        movant.channel(fri, [0, 0, 0], bs_positions_m=plan.bs_positions_m), waves.at(plan.bs_positions_m)
    )
    assert f"a sum rate of {plan.sum_rate_bps_hz:.2f} bps/Hz" in repr(plan) and "bs2" in repr(plan)


def test_an_array_on_stages_is_surveyed_and_then_stays():
    waves, offsets_m = Waves(), np.zeros((3, 3))
    stages = {
        f"bs{n}": movant.Stage(move=lambda to, at=at: at.put(range(3), to), read=at.copy, min_m=-REACH_M, max_m=REACH_M)
        for n, at in enumerate(offsets_m)
    }

    def measure(antennas_m):
        assert np.allclose(antennas_m, ARRAY_M + offsets_m, atol=1e-6)
        return waves.at(ARRAY_M + offsets_m)

    with movant.serve(stages, bs=station()) as daemon:
        exact = daemon.update(waves.fri(None)).settled
        result = daemon.survey(measure, ids=["a", "b"], **DOWNLINK)
        refreshed = next(daemon.follow(measure))
    assert_true_in_the_downlink(result, waves, 0.01)
    assert result.sum_rate_bps_hz > exact.sum_rate_bps_hz - 0.5
    assert np.allclose([result.bs_positions_m, refreshed.bs_positions_m], ARRAY_M + offsets_m, atol=1e-6)


def test_an_array_is_surveyed_with_no_daemon():
    waves, bs = Waves(), station(regions_m=[(at - REACH_M, at + REACH_M) for at in ARRAY_M])
    result = movant.survey(waves.at, ids=["a", "b"], bs=bs, **DOWNLINK)
    assert_true_in_the_downlink(result, waves, 0.01)
    assert result.sum_rate_bps_hz > movant.solve(waves.fri(bs)).sum_rate_bps_hz - 0.5


def test_emulated_slides_may_carry_the_array():
    waves, bs = Waves(), movant.base_station(8 * ARRAY_M, min_spacing_m=WAVELENGTH_M / 2, max_power_dbm=20)
    with movant.emulated(["bs1", "bs2"], bs=bs, speed_mm_s=500) as daemon:
        assert list(daemon.status()) == ["bs1", "bs2"]
        assert_true_in_the_downlink(daemon.update(waves.fri(None)).settled, waves, 1e-6)


def test_a_survey_of_users_takes_the_goal():
    radio = Radio(2, snr_db=50)
    result = movant.survey(radio.measure, ids=["a", "b"], bs=movant.base_station(max_power_dbm=10), **DOWNLINK)
    rates = downlink_rates(radio.true(result.positions_m), result.precoders, result.powers_dbm)
    assert result.rates_bps_hz == pytest.approx(rates, abs=0.05) and result.total_power_dbm == pytest.approx(
        10, abs=0.01
    )


def test_a_daemon_of_ones_own_says_that_it_needs_linux(monkeypatch):
    for start in (movant.emulated, lambda: movant.serve({})):
        with pytest.raises(OSError, match="needs Linux.*movant.connect"), monkeypatch.context() as patch:
            patch.setattr(os, "name", "nt")
            start()


def test_matlab_sends_ports_and_a_goal_and_gets_precoders(binary, tmp_path):
    points_m = np.array([[0, 0, 0], [0.002, 0, 0], [0, -0.004, 0]])
    h = np.array([Radio(2).true([at, at]) for at in points_m])
    script = """daemon = Movant(address);
    ports = @(k) struct('positions_m', points_m, 'h', h(:, :, k));
    users = struct('id', {'ue1', 'ue2'}, 'ports', {ports(1), ports(2)});
    out.settled = daemon.update(users, 'carrier_hz', 28e9, 'noise_dbm', -80, 'goal', 'max-min-rate', ...
                                'link', 'downlink', 'bs', struct('max_power_dbm', 10));
    bs = struct('positions_m', [0, 0, 0; 1, 0, 0], 'regions_m', {{[], [1, 0, 0; 2, 0, 0]}});
    out.text = movant_json(movant_fri(users, 'bs', bs).bs)"""
    with running(binary, 2) as rig:
        rig.connect().wait_until_ready()
        out = octave(tmp_path, script, address=rig.address, points_m=points_m, h=h)
    settled = out["settled"]
    rates = downlink_rates(Radio(2).true(settled["positions_m"]), settled["P"], settled["powers_dbm"])
    assert rates == pytest.approx([settled["min_rate_bps_hz"]] * 2, abs=0.01)
    assert '"regions_m":[[],{"min":[[1,0,0]],"max":[[2,0,0]]}]' in out["text"]
