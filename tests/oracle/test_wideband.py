"""Wide bands and outage against the NumPy oracles: `MOVANT_BIN=target/debug/movant pytest tests/oracle`."""

import band
import numpy as np
import pytest
import wideband


def checked(fris, algorithm):
    plans = band.solve(fris, algorithm)
    assert [wideband.faults(fri, plan) for fri, plan in zip(fris, plans, strict=True)] == [[]] * len(fris)
    return plans


def test_global_needs_less_than_scipy_and_the_descent_about_as_much():
    fris = band.wide_draws(10)
    scipy_dbm = np.mean([wideband.needed_dbm(fri, wideband.scipy_lbfgsb(fri)) for fri in fris])
    assert band.needed_dbm(fris, checked(fris, "global")) < scipy_dbm - 0.2
    assert band.needed_dbm(fris, checked(fris, "mmse-mdd")) < scipy_dbm + 0.4


@pytest.mark.parametrize(("bandwidth_hz", "mean_delay_s"), [(3e5, 20e-9), (5e6, 20e-9), (100e6, 100e-9), (4e8, 3e-7)])
def test_rates_hold_on_bands_from_flat_to_very_wide(bandwidth_hz, mean_delay_s):
    checked(band.wide_draws(3, bandwidth_hz, mean_delay_s), "global")


def test_fixed_antennas_need_the_oracles_power_on_the_subbands_asked_for():
    fris = [fri | {"subbands": 256} for fri in band.wide_draws(3)]
    for fri, plan in zip(fris, checked(fris, "fixed-mmse")):
        assert plan["subbands_hz"] == pytest.approx(wideband.centres_hz(fri, 256))
        assert plan["total_power_dbm"] == pytest.approx(wideband.needed_dbm(fri, np.zeros((12, 3))), abs=1e-5)


@pytest.mark.parametrize(
    ("exact", "most_db"), [(band.draws(10), 2.2), (band.wide_draws(3), 2.6)], ids=["narrow", "wide"]
)
def test_an_outage_holds_on_fresh_errors(exact, most_db):
    rng, fris = np.random.default_rng(1), [fri | {"uncertainty": {"prm": 0.01}, "outage": 0.05} for fri in exact]
    plans = band.solve(fris)
    rates = np.array([band.on_fresh_errors(fri, plan, rng) for fri, plan in zip(fris, plans)])
    assert 0.035 < (rates < 3).mean() < 0.06
    assert band.expected(plans) == pytest.approx(rates.mean(), abs=0.01)
    assert band.average(plans, "total_power_dbm") < band.average(band.solve(exact), "total_power_dbm") + most_db


def test_a_plan_from_an_estimate_expects_the_rates_that_it_gets():
    rng, truths = np.random.default_rng(1), band.draws(6)
    plans = band.solve([band.run(["estimate"], [band.measured(truth, 24, 30, rng)])[0] for truth in truths])
    assert band.expected(plans) == pytest.approx(np.mean(list(map(band.true_rates, truths, plans))), abs=0.1)
