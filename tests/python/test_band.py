"""Wide bands and channel error through both clients, judged on the oracle's channels."""

import movant
import numpy as np
import pytest
from judge import delivered_bps_hz, matlab_rates
from octave import octave
from radio import WAVELENGTH_M, Radio

CELL = {"carrier_hz": 28e9, "noise_dbm": -80, "bandwidth_hz": 50e6}


def departures(radio):
    x, y, z = np.moveaxis(radio.wave_vectors * WAVELENGTH_M / (2 * np.pi), -1, 0)
    return np.stack([np.arcsin(z), np.arctan2(y, x)], -1)


def users(radio, **keys):
    paths = zip(departures(radio), radio.elements, radio.delays_s)
    return [
        movant.User(f"ue{k + 1}", aod, None, elements, delays_s=delays_s, rate_bps_hz=3, **keys)
        for k, (aod, elements, delays_s) in enumerate(paths)
    ]


def test_each_subbands_combiners_deliver_the_rates(rig):
    radio = Radio(5)
    with movant.connect(rig.address) as daemon:
        settled = daemon.update(movant.Fri(users(radio), **CELL, subbands=24)).settled
    assert settled.subband_combiners.shape == (24, 16, 5) and settled.expected_rates_bps_hz is None
    rates = delivered_bps_hz(settled, radio.true(settled.positions_m, settled.subbands_hz))
    assert rates == pytest.approx(settled.rates_bps_hz, abs=1e-6) and rates.min() > 3 - 1e-4


def test_an_outage_buys_back_the_rate_that_error_costs():
    fri = movant.Fri(users(Radio(12), error_db=-30), carrier_hz=28e9, noise_dbm=-80)
    plain = movant.solve(fri)
    fri.outage = np.float32(0.05)
    guarded = movant.solve(fri)
    assert plain.subbands_hz is None and plain.subband_combiners is None
    assert plain.expected_rates_bps_hz.max() < 3 < guarded.expected_rates_bps_hz.min()
    assert guarded.ids == plain.ids and guarded.total_power_dbm > plain.total_power_dbm


def test_matlab_sends_elements_and_delays_and_reads_every_subband(rig):
    radio = Radio(3)
    script = f"""for k = 1:3
            users(k) = struct('id', sprintf('ue%d', k), 'aod', squeeze(aod(k, :, :)), 'rate_bps_hz', 3, ...
                              'elements', radio.elements(:, :, k), 'delays_s', delays_s(k, :), 'error_db', []);
        end
        users(2).error_db = -40;
        out = Movant('{rig.address}').update(users, 'carrier_hz', 28e9, 'noise_dbm', -80, 'bandwidth_hz', 50e6);
        out = rmfield(out, 'unserved')"""
    out = octave(rig.directory, script, radio=radio.for_matlab(), aod=departures(radio), delays_s=radio.delays_s)
    assert matlab_rates(out, radio.true(out["positions_m"], out["subbands_hz"])) == pytest.approx(out["rates_bps_hz"])
    assert out["expected_rates_bps_hz"][1] == pytest.approx(3, abs=0.1) and np.isnan(out["errors_db"][0])
