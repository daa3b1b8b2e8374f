"""What a paper needs, with no daemon: a survey, scores for its own positions, and settings as keywords."""

import lab
import movant
import numpy as np
import pytest
import reference
from judge import delivered_bps_hz
from radio import SURVEY, Radio


@pytest.fixture
def message():
    return reference.generate(np.random.default_rng(5), users=4)


def test_a_survey_with_no_daemon_ends_near_the_best_in_the_lab():
    room = lab.Room(3)
    half_m = room.wavelength
    region_m = ([-half_m, -half_m, 0], [half_m, half_m, 0])
    result = movant.survey(room.measure, ids=["a", "b", "c"], region_m=region_m, **SURVEY)
    assert result.ids == ["a", "b", "c"] and (abs(result.visited_m) <= np.add(region_m[1], 1e-12)).all()
    assert room.needed_dbm(result.positions_m) < room.best_dbm(lab.table(half_m, 21)) + 0.4
    assert room.rates(result.positions_m, result.combiners, result.powers_dbm) == pytest.approx([3] * 3, abs=0.25)
    assert result.origin_power_dbm == pytest.approx(room.needed_dbm(np.zeros((3, 3))), abs=1.5)
    assert np.allclose(result.searched_m["a"], region_m)


def test_it_takes_the_daemons_own_first_tour_and_ends_as_low():
    region_m = ([-0.01] * 3, [0.01] * 3)
    local = movant.survey(Radio(2).true, ids=["ue1", "ue2"], region_m=region_m, **SURVEY)
    with movant.emulated(slides=2) as daemon:
        driven = daemon.survey(Radio(2).true, region_m=region_m, **SURVEY)
    assert np.allclose(local.visited_m[:6], driven.visited_m[:6], atol=2e-5)
    assert local.total_power_dbm == pytest.approx(driven.total_power_dbm, abs=0.1)


def test_it_refuses_as_the_daemon_does_before_it_measures():
    with pytest.raises(movant.MovantError, match="outage"):
        movant.survey(pytest.fail, solver={"algorithm": "zf-mdd"}, outage=0.05, **SURVEY)
    with pytest.raises(movant.MovantError, match="noise_dbm is missing"):
        movant.survey(pytest.fail, carrier_hz=28e9, rate_bps_hz=3)
    with pytest.raises(movant.MovantError, match="NaN"):
        movant.survey(lambda positions_m: np.full(4, np.nan, complex), **SURVEY)


def test_evaluate_scores_any_positions_as_the_oracle_does(message):
    positions_m = np.random.default_rng(0).uniform(-0.01, 0.01, (4, 3))
    scored = movant.evaluate(message, positions_m)
    assert reference.faults(message, scored.reply) == [] and np.array_equal(scored.positions_m, positions_m)
    assert scored.total_power_dbm == pytest.approx(lab.least_dbm(movant.channel(message, positions_m), 3), abs=1e-3)

    plan = movant.solve(message)
    assert movant.evaluate(message, plan.positions_m).total_power_dbm == pytest.approx(plan.total_power_dbm, abs=1e-6)
    assert plan.origin_power_dbm == pytest.approx(movant.evaluate(message, [0, 0, 0]).total_power_dbm, abs=1e-6)
    assert plan.origin_power_dbm == pytest.approx(lab.least_dbm(movant.channel(message, [0, 0, 0]), 3), abs=1e-3)
    assert 10 ** (plan.sinrs_db / 10) == pytest.approx(
        2 ** delivered_bps_hz(plan, movant.channel(message, plan.positions_m)) - 1
    )


def test_evaluate_names_positions_that_are_unfair_or_malformed(message):
    with pytest.warns(UserWarning, match="outside its region"):
        movant.evaluate(message, [0.5, 0, 0])
    for wrong, cause in ((np.zeros((3, 4)), "4 users × 3"), ([np.nan, 0, 0], "NaN")):
        with pytest.raises(ValueError, match=cause):
            movant.evaluate(message, wrong)


def test_solve_takes_its_settings_as_keywords(message, tmp_path):
    (config := tmp_path / "short.toml").write_text("solver.mdd.max_iterations = 2")
    by_keyword = movant.solve(message, "mmse-mdd", mdd={"max_iterations": np.int64(2)}, seed=1.0)
    assert by_keyword.reply["iterations"] == 2 < movant.solve(message, "mmse-mdd").reply["iterations"]
    assert by_keyword.reply["users"] == movant.solve(message, "mmse-mdd", config=config, effort=1).reply["users"]
    for wrong, cause in (({"efort": 2}, "effort"), ({"effort": -1}, "effort"), ({"effort": np.nan}, "effort")):
        with pytest.raises(movant.MovantError, match=cause):
            movant.solve(message, **wrong)


def test_only_what_solves_reads_the_solvers_settings(message, monkeypatch):
    monkeypatch.setenv("MOVANT_SOLVER__ALGORITHM", "x")
    points_m = np.random.default_rng(0).uniform(-0.01, 0.01, (24, 3))
    h = movant.channel(message, points_m[:, None])
    assert len(movant.estimate(points_m, h, wavelength_m=0.01, noise_dbm=-80, rate_bps_hz=3).users) == 4
    with pytest.raises(movant.MovantError, match="algorithm"):
        movant.solve(message)


def test_a_placement_prints_as_a_table_in_which_names_stay_text(message):
    message["users"][0]["id"], message["users"][3]["max_power_dbm"] = "<b>&", -50
    plan = movant.solve(message)
    heading, titles, first, *_, remark = repr(plan).splitlines()
    assert f"{plan.total_power_dbm:.2f} dBm" in heading and f"{plan.origin_power_dbm:.2f} dBm" in heading
    assert dict(zip(titles.split(), first.split()))["power_dbm"] == f"{plan.powers_dbm[0]:.2f}"
    assert "is not served" in remark and "<td>&lt;b&gt;&amp;</td>" in plan._repr_html_()
