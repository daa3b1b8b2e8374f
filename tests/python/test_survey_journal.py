"""Surveys and the journal: starting from it after a crash, and hearing of what it has lost."""

import json

import movant
import numpy as np
import pytest
from judge import delivered_bps_hz
from radio import SURVEY, Radio


def records(path, kind):
    return [record for record in map(json.loads, path.read_text().splitlines()) if record["record"] == kind]


def test_after_a_restart_a_survey_starts_from_the_journal_and_tracking_goes_on(tmp_path):
    radio, journal = Radio(2), tmp_path / "run.jsonl"
    options = {"slides": 2, "journal": journal, "settings": "journal.rotate_mib = 0.01"}
    with movant.emulated(**options) as daemon:
        with pytest.warns(UserWarning, match="holds no survey of ue1, ue2"):
            whole = daemon.survey(radio.measure, **SURVEY, from_journal=True)
    assert len(list(tmp_path.glob("run.*.jsonl"))) > 2
    # The second restart finds the short survey of the first, and has to look further back.
    for _ in range(2):
        with movant.emulated(**options) as daemon:
            again = daemon.survey(radio.measure, **SURVEY, from_journal=True)
            assert len(again.steps) <= len(whole.steps) / 2 and not again.warnings
            assert again.total_power_dbm < whole.total_power_dbm + 0.3
            tracked = daemon.track(radio.measure(again.positions_m)).settled
            assert delivered_bps_hz(tracked, radio.true(tracked.positions_m)) == pytest.approx([3, 3], abs=0.15)


def test_measurements_of_another_room_are_not_believed(tmp_path):
    with movant.emulated(slides=2, journal=tmp_path / "run.jsonl") as daemon:
        daemon.survey(Radio(2).measure, **SURVEY)
        radio = Radio(2, seed=9)
        with pytest.warns(UserWarning, match="earlier"):
            result = daemon.survey(radio.measure, **SURVEY, from_journal=True)
    assert result.errors_db.max() < -15
    assert delivered_bps_hz(result, radio.true(result.positions_m)) == pytest.approx([3, 3], abs=0.15)


def test_a_full_disk_is_told_to_the_client_that_measures():
    radio = Radio(1)
    with movant.emulated(slides=1, journal="/dev/full") as daemon:
        with pytest.warns(UserWarning, match="journal lacks") as warned:
            result = daemon.survey(radio.measure, **SURVEY)
        assert f"lacks {len(result.steps)} of this request's {len(result.steps)} " in str(warned[-1].message)
        with pytest.warns(UserWarning, match="lacks 1 of"):
            daemon.track(radio.measure(result.positions_m))
        with pytest.raises(movant.MovantError, match="stopped.*lacks 3 of"):
            daemon.survey(radio.measure, **SURVEY, progress=lambda step: step.index == 3 and daemon.stop())


def test_labels_reach_the_journal_and_each_result_names_its_survey(tmp_path):
    radio, journal = Radio(1), tmp_path / "run.jsonl"
    labels = {"room": "anechoic\nchamber", "trial": np.int64(3), "tags": ["a", 1]}
    with movant.emulated(slides=1, journal=journal) as daemon:
        result = daemon.survey(radio.measure, **SURVEY, meta=labels)
        daemon.track(radio.measure(result.positions_m), meta={"door": "open"})
        daemon.track(radio.measure(result.positions_m))
    assert [(record["survey"], record["meta"]) for record in records(journal, "survey")] == [(1, labels)]
    settled = [(record["survey"], record.get("meta")) for record in records(journal, "settled")]
    assert settled == [(1, labels), (1, {"door": "open"}), (1, None)]


def test_estimate_takes_a_survey_in_which_a_slide_was_held():
    radio = Radio(3)
    with movant.emulated(slides=3) as daemon:
        held_m = daemon.move("ue2", [0.002, 0, 0])
        result = daemon.survey(radio.measure, **SURVEY)
    visited_m = result.visited_m
    visited_m[:, 2] = np.nan
    with pytest.warns(UserWarning, match="ue2|ue3"):
        plan = movant.solve(movant.estimate(visited_m, result.measured, **SURVEY))
    assert plan.ids == ["ue1", "ue2"] and np.allclose(plan.positions_m[1], held_m)
    assert plan.origin_power_dbm is None
    h = radio.true(np.vstack([plan.positions_m, np.zeros(3)]))[:, :2]
    assert delivered_bps_hz(plan, h) == pytest.approx([3, 3], abs=0.15)
